"""What every prior has, and the check of one that a user has written."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from dsgejax.core.errors import ModelError

# Where a user's two descriptions of one prior are compared.
_CHECKED_QUANTILES = (0.01, 0.2, 0.5, 0.8, 0.99)


@dataclass(frozen=True, repr=False)
class Prior:
    """The base class of all priors. For a prior of your own, define `log_density` and `distribution`.

    A subclass is usually a frozen dataclass, whose fields are its arguments. Runs that use it can be saved,
    opened and continued like any other.

    Attributes:
        lower: cuts the prior off below. As in Dynare, what is left is not rescaled.
        upper: cuts it off above.
        mean: the mean, without those cuts.
        std: the standard deviation, without those cuts.
    """

    _: KW_ONLY
    lower: float = -math.inf
    upper: float = math.inf
    # Whether the density is defined at the ends of the support.
    _closed: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, no_cut in (("lower", -math.inf), ("upper", math.inf)):
            if getattr(self, name) is None:
                object.__setattr__(self, name, no_cut)
            self._convert(name)
        self._check()
        lower, upper = self.bounds
        if not lower < upper:
            self._refuse(f"its bounds leave nothing of its support {self._support}. Widen them")

    def log_density(self, x: ArrayLike) -> Array:
        """Return the log density at `x`, in JAX. Your own need only take one number within the bounds."""
        raise ModelError(f"The prior {type(self).__name__} lacks `log_density(self, x)`. Define it with JAX.")

    def distribution(self) -> Any:
        """Return the same distribution from SciPy, such as `scipy.stats.norm(0, 1)`. It gives the draws."""
        raise ModelError(
            f"The prior {type(self).__name__} lacks `distribution(self)`. Define it to return the same "
            "distribution from SciPy, such as `scipy.stats.norm(0, 1)`."
        )

    def __getattr__(self, name: str) -> Any:
        # These are no properties, so that a subclass may have arguments of the same names.
        if name in ("mean", "std"):
            return float(getattr(self.distribution(), name)())
        raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")

    def __repr__(self) -> str:
        given = [field for field in fields(self) if getattr(self, field.name) != field.default]
        given.sort(key=lambda field: field.kw_only is True)
        arguments = ", ".join(f"{field.name}={getattr(self, field.name)}" for field in given)
        return f"{type(self).__name__}({arguments})"

    @property
    def bounds(self) -> tuple[float, float]:
        """The interval where the density is positive: the support, cut by `lower` and `upper`."""
        start, end = self._support
        return max(self.lower, start), min(self.upper, end)

    @cached_property
    def mass(self) -> float:
        """The probability that the bounds keep."""
        below_lower, below_upper = self.distribution().cdf(self.bounds)
        return float(below_upper - below_lower)

    def quantile(self, probability: Any) -> np.ndarray:
        """Return quantiles of the prior within its bounds, in NumPy."""
        distribution = self.distribution()
        share = np.asarray(probability)
        below = distribution.cdf(self.bounds)
        if below[0] > 0.5:  # The upper tail is accurate only in the survival function.
            above = distribution.sf(self.bounds)
            values = distribution.isf(above[0] + share * (above[1] - above[0]))
        else:
            values = distribution.ppf(below[0] + share * (below[1] - below[0]))
        lower, upper = self.bounds
        return np.asarray(np.clip(values, np.nextafter(lower, upper), np.nextafter(upper, lower)))

    @property
    def _support(self) -> tuple[float, float]:
        start, end = self.distribution().support()
        if math.isnan(start):
            self._refuse("SciPy's distribution does not accept these arguments")
        return float(start), float(end)

    def _check(self) -> None:
        """Refuse arguments that no such distribution has."""

    def _refuse(self, reason: str) -> NoReturn:
        raise ModelError(f"{self!r} cannot exist: {reason}.")

    def _convert(self, name: str, many: bool = False) -> None:
        """Turn an argument into a float, or into a tuple of `many`, or refuse it."""
        value = getattr(self, name)
        try:
            number = tuple(map(float, value)) if many else float(value)
        except (TypeError, ValueError):
            number = math.nan
        if np.isnan(number).any():
            raise ModelError(f"{type(self).__name__}: `{name}` must be a number, not {value!r}.")
        object.__setattr__(self, name, number)


def masked_log_densities(priors: Sequence[Prior], x: Array, formula: Callable[[Array], Array]) -> Array:
    """Return `formula(x)` within each prior's bounds, and -inf with a zero gradient outside them.

    The priors are of one class, and the last axis of `x` has a value for each.
    """
    lower, upper = np.array([prior.bounds for prior in priors]).T
    inside = (x >= lower) & (x <= upper) & jnp.isfinite(x)
    if not priors[0]._closed:
        start, end = np.array([prior._support for prior in priors]).T
        inside &= (x > start) & (x < end)
    harmless = np.array([_interior(*prior.bounds) for prior in priors])
    return jnp.where(inside, formula(jnp.where(inside, x, harmless)), -jnp.inf)


def _interior(lower: float, upper: float) -> float:
    """Return some number strictly between the bounds."""
    if math.isfinite(lower) and math.isfinite(upper):
        return (lower + upper) / 2
    return max(lower + 1, min(upper - 1, 0.0))


def is_users_own(prior: Prior) -> bool:
    """Return whether a prior's class was defined outside this package."""
    return type(prior).__module__.partition(".")[0] != "dsgejax"


def check_prior(name: str, prior: object) -> None:
    """Refuse anything but a prior, and a user's prior whose two descriptions disagree.

    Samplers use `log_density`, and prior draws use `distribution`. A difference would go unnoticed.
    """
    if not isinstance(prior, Prior):
        raise ModelError(f"The prior of '{name}' is {prior!r}. Use dj.Normal, dj.Beta or their kin.")
    methods = type(prior).log_density, type(prior).distribution
    if not is_users_own(prior) or all(method.__module__ == "dsgejax.model.priors" for method in methods):
        return
    points = prior.quantile(_CHECKED_QUANTILES)
    try:
        with jax.core.eval_context():
            found = np.asarray(jax.jit(jax.vmap(lambda x: prior.log_density(x)))(points))
    except jax.errors.JAXTypeError as error:
        raise ModelError(
            f"JAX cannot trace the `log_density` of the prior of '{name}'. Write it with `jax.numpy` or "
            "`jax.scipy`, and with `jnp.where` in place of `if`."
        ) from error
    expected = prior.distribution().logpdf(points)
    if found.shape != expected.shape or not np.allclose(found, expected, rtol=1e-6, atol=1e-6):
        raise ModelError(
            f"The prior of '{name}' has two densities. At {np.round(points, 4).tolist()}, `log_density` "
            f"gives {np.round(found, 4).tolist()}, and `distribution` {np.round(expected, 4).tolist()}. "
            "Make them agree, the normalizing constant included."
        )
