"""What every sampler must do, and may say about its draws."""

import abc
import dataclasses
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from dsgejax.core import ModelError
from dsgejax.core.arguments import checked_count
from dsgejax.core.memory import check_fits
from dsgejax.filtering import Likelihood
from dsgejax.inference.convergence import Diagnostics, mixing_problems
from dsgejax.inference.density import Density
from dsgejax.inference.evidence import Estimate
from dsgejax.inference.samplers.state import Arrays, SamplerState

State = TypeVar("State", bound=SamplerState)

NO_GRADIENT = "The particle filter's likelihood is noisy and has no gradient"


class Draws(NamedTuple):
    """A finished run's points, their log density, and the sampler's statistics under ArviZ's names."""

    points: Float[np.ndarray, "chains draws parameters"]
    log_density: Float[np.ndarray, "chains draws"]
    statistics: Arrays


class Wording(NamedTuple):
    """The words that messages and the report use for a kind of sampler.

    Attributes:
        chain: what one independent set of draws is called.
        first_task: what `begin` does.
        good_traces: what a plot of the draws in their order should look like.
        cure_for_disagreement: what to try if R-hat is high.
    """

    chain: str
    first_task: str
    good_traces: str
    cure_for_disagreement: str


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sampler(abc.ABC, Generic[State]):
    """A way to draw from a density, with its options. `estimate` describes them.

    A sampler works in rounds, and its state can be saved after any round. Its random numbers depend only
    on the seed, the chain and the step. So neither an interruption nor the division of the work among
    cores changes a draw.
    """

    draws: int
    chains: int
    seed: int
    warmup: int
    target_acceptance: float

    name: ClassVar[str]
    state_class: ClassVar[type[SamplerState]]
    wording: ClassVar[Wording]
    fewest_draws: ClassVar[int] = 4
    fewest_chains: ClassVar[int] = 1
    # Whether a finished run can go on to more draws.
    extendable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        least = {"draws": self.fewest_draws, "chains": self.fewest_chains, "seed": 0, "warmup": 20}
        for name, fewest in least.items():
            object.__setattr__(self, name, checked_count(getattr(self, name), name, fewest))
        if self.seed >= 2**63:
            raise ModelError(f"`seed` must be below 2**63, not {self.seed}.")
        if not isinstance(self.target_acceptance, float) or not 0 < self.target_acceptance < 1:
            raise ModelError(f"`target_acceptance` must lie between 0 and 1, not {self.target_acceptance!r}.")

    def settings(self) -> dict[str, Any]:
        """Return the arguments of `estimate` that choose this sampler and its options."""
        return {"sampler": self.name, **dataclasses.asdict(self)}

    def check_memory(self, coordinates: int) -> None:
        """Refuse a run whose draws alone cannot fit in memory."""
        numbers_a_draw = 2 * (coordinates + 1)  # Both the points and the values are kept.
        check_fits(self.chains, "`chains`", each=self.fewest_draws * numbers_a_draw)
        check_fits(self.draws, "`draws`", each=self.chains * numbers_a_draw)
        check_fits(self.warmup, "`warmup`", each=self.chains * numbers_a_draw // 5)

    def suited_to(self, likelihood: Likelihood) -> "Sampler":
        """Return this sampler, or one that stands in for it, or raise if it cannot take the likelihood."""
        if likelihood.noisy:
            raise ModelError(
                f'{NO_GRADIENT}, which `sampler="{self.name}"` needs. Use `sampler="metropolis"`.'
            )
        return self

    @abc.abstractmethod
    def begin(self, density: Density) -> State:
        """Return the first state."""

    @abc.abstractmethod
    def advance(self, density: Density, state: State) -> State:
        """Do one round of work, and return the next state."""

    @abc.abstractmethod
    def progress(self, state: State) -> tuple[int, int]:
        """Return the work done and the work in all. The run has finished when they are equal."""

    @abc.abstractmethod
    def some_point(self, state: State) -> np.ndarray:
        """Return a point that the sampler is at, by whose likelihood a saved run recognizes its model."""

    @abc.abstractmethod
    def result(self, state: State) -> Draws:
        """Return the draws of a finished state."""

    def marginal_likelihoods(self, state: State) -> dict[str, Estimate]:
        """Return the estimates that only this sampler can give, by the name of their method."""
        return {}

    def problems(self, density: Density, state: State, measures: Diagnostics) -> list[str]:
        """Return what speaks against trusting a finished run, and what to try, in a sentence or two each."""
        return mixing_problems(density.names, measures, self.draws, self.wording.cure_for_disagreement)

    def notes(self, density: Density, state: State) -> list[str]:
        """Return what else there is to know about a finished run."""
        return []
