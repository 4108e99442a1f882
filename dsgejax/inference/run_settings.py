"""What a sampling run was asked to do."""

from dataclasses import dataclass

from dsgejax.core import ModelError, suggestion
from dsgejax.core.arguments import checked_count

SAMPLERS = ("nuts", "surrogate", "chees", "smc", "metropolis")
_FEWEST_CHEES_CHAINS = 16
_FEWEST_PARTICLES = 50


@dataclass(frozen=True)
class RunSettings:
    """The arguments of `estimate` that decide its draws.

    A new one needs a default that gives the draws of before, since saved runs that lack it take that.
    """

    draws: int
    chains: int
    seed: int
    presample: int
    sampler: str
    warmup: int
    target_acceptance: float
    order: int = 1
    piecewise: int = False  # how many periods ahead regimes may change
    filter: str = "kalman"
    particles: int | None = None

    def __post_init__(self) -> None:
        if self.sampler not in SAMPLERS:
            raise ModelError(f"There is no sampler '{self.sampler}'. {suggestion(self.sampler, SAMPLERS)}")
        least = {"draws": 4, "chains": 1, "seed": 0, "presample": 0, "warmup": 20}
        least |= {"chees": {"chains": _FEWEST_CHEES_CHAINS}, "smc": {"draws": _FEWEST_PARTICLES}}.get(
            self.sampler, {}
        )
        for name, fewest in least.items():
            object.__setattr__(self, name, checked_count(getattr(self, name), name, fewest))
        if self.seed >= 2**63:
            raise ModelError(f"`seed` must be below 2**63, not {self.seed}.")
        if not isinstance(self.target_acceptance, float) or not 0 < self.target_acceptance < 1:
            raise ModelError(f"`target_acceptance` must lie between 0 and 1, not {self.target_acceptance!r}.")
