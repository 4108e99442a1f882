"""Priors, given by mean and standard deviation as in Dynare.

`lower` and `upper` cut a prior off without rescaling it.
"""

import math
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from dsgejax.core.errors import ModelError


@dataclass(frozen=True, repr=False)
class Prior:
    """What every prior has. Subclasses give the density's coefficients and SciPy's twin of it."""

    _: KW_ONLY
    lower: float = -math.inf
    upper: float = math.inf
    # Whether the density is defined at the ends of the support.
    _closed: ClassVar[bool] = False

    if TYPE_CHECKING:  # each family has these, as arguments or otherwise

        @property
        def mean(self) -> float: ...
        @property
        def std(self) -> float: ...

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and field.name in ("lower", "upper"):
                value = -math.inf if field.name == "lower" else math.inf
            try:
                number = tuple(map(float, value)) if field.name == "support" else float(value)
            except (TypeError, ValueError):
                number = math.nan
            if np.isnan(number).any():
                raise ModelError(f"{type(self).__name__}: `{field.name}` must be a number, not {value!r}.")
            object.__setattr__(self, field.name, number)
        self._check()
        if not self.bounds[0] < self.bounds[1]:
            self._refuse(f"its bounds leave nothing of its support {self._support}. Widen them")

    def __repr__(self) -> str:
        given = [f for f in fields(self) if getattr(self, f.name) != f.default]
        given.sort(key=lambda field: field.kw_only is True)
        return f"{type(self).__name__}({', '.join(f'{f.name}={getattr(self, f.name)}' for f in given)})"

    @property
    def bounds(self) -> tuple[float, float]:
        """The interval where the density is positive: the support, cut by `lower` and `upper`."""
        return max(self.lower, self._support[0]), min(self.upper, self._support[1])

    @cached_property
    def mass(self) -> float:
        """The probability that the bounds keep."""
        return float(np.diff(self._distribution().cdf(self.bounds))[0])

    def log_density(self, x: ArrayLike) -> Array:
        """The log density at `x`: `-inf`, with a zero gradient, outside the bounds."""
        return joint_log_density([self], jnp.asarray(x, dtype=float)[..., None])

    def quantile(self, probability: Any) -> np.ndarray:
        """Quantiles of the prior within its bounds, in NumPy."""
        distribution, share = self._distribution(), np.asarray(probability)
        below, above = distribution.cdf(self.bounds), distribution.sf(self.bounds)
        if below[0] > 0.5:  # the upper tail is accurate only in the survival function
            values = distribution.isf(above[0] + share * (above[1] - above[0]))
        else:
            values = distribution.ppf(below[0] + share * (below[1] - below[0]))
        lower, upper = self.bounds
        return np.asarray(np.clip(values, np.nextafter(lower, upper), np.nextafter(upper, lower)))

    def _refuse(self, reason: str) -> None:
        raise ModelError(f"{self!r} cannot exist: {reason}.")

    def _check(self) -> None:
        """Refuse arguments that no such distribution has."""

    @property
    def _support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def _coefficients(self) -> tuple[float, ...]:
        return ()

    @staticmethod
    def _log_kernel(x: Array, *coefficients: Array) -> Array:
        return jnp.zeros_like(x)

    def _distribution(self) -> Any:
        raise NotImplementedError


def joint_log_density(priors: list[Prior], x: Array) -> Array:
    """The sum of the priors' log densities over the last axis, one vector operation a family."""
    total = jnp.zeros(x.shape[:-1])
    for family in dict.fromkeys(type(prior) for prior in priors):
        places = [i for i, prior in enumerate(priors) if type(prior) is family]
        members, values = [priors[i] for i in places], x[..., np.array(places)]
        lower, upper = np.array([prior.bounds for prior in members]).T
        inside = (values >= lower) & (values <= upper) & jnp.isfinite(values)
        if not family._closed:
            start, end = np.array([prior._support for prior in members]).T
            inside &= (values > start) & (values < end)
        interior = np.array([_interior(*prior.bounds) for prior in members])
        coefficients = jnp.array([prior._coefficients for prior in members]).T
        densities = family._log_kernel(jnp.where(inside, values, interior), *coefficients)
        total += jnp.where(inside, densities, -jnp.inf).sum(axis=-1)
    return total


def _interior(lower: float, upper: float) -> float:
    if math.isfinite(lower) and math.isfinite(upper):
        return (lower + upper) / 2
    return max(lower + 1, min(upper - 1, 0.0))


@dataclass(frozen=True, repr=False)
class _ByMoments(Prior):
    mean: float
    std: float
    _infinite_std: ClassVar[bool] = False

    def _check(self) -> None:
        if not self.std > 0:
            self._refuse("`std` must be positive. To fix a parameter, leave its prior out")
        if math.isinf(self.std) and not self._infinite_std:
            self._refuse("`std` must be finite")
        if not self._support[0] < self.mean < self._support[1]:
            self._refuse(f"`mean` must lie inside {self._support}. Move it, or choose another family")


@dataclass(frozen=True, repr=False)
class Normal(_ByMoments):
    """A normal prior: `Normal(mean, std, lower=, upper=)`."""

    @property
    def _coefficients(self) -> tuple[float, ...]:
        return self.mean, self.std, -math.log(self.std * math.sqrt(2 * math.pi))

    @staticmethod
    def _log_kernel(x: Array, *coefficients: Array) -> Array:
        mean, std, constant = coefficients
        return constant - ((x - mean) / std) ** 2 / 2

    def _distribution(self) -> Any:
        return _stats().norm(self.mean, self.std)


@dataclass(frozen=True, repr=False)
class Beta(_ByMoments):
    """A beta prior: `Beta(mean, std, lower=, upper=)`. `support=(a, b)` stretches it from (0, 1)."""

    _: KW_ONLY
    support: tuple[float, float] = (0.0, 1.0)

    def _check(self) -> None:
        if len(self.support) != 2 or not np.isfinite(self.support).all():
            self._refuse("`support` must be two finite numbers")
        super()._check()
        largest = math.sqrt((self.mean - self.support[0]) * (self.support[1] - self.mean))
        if self.std >= largest:
            self._refuse(f"with this mean, its standard deviation must be below {largest:.4g}. Lower `std`")

    @property
    def _support(self) -> tuple[float, float]:
        return self.support

    @cached_property
    def _coefficients(self) -> tuple[float, ...]:
        start, end = self.support
        width = end - start
        total = (self.mean - start) * (end - self.mean) / self.std**2 - 1
        a, b = total * (self.mean - start) / width, total * (end - self.mean) / width
        constant = math.lgamma(total) - math.lgamma(a) - math.lgamma(b) - (total - 1) * math.log(width)
        return a, b, start, end, constant

    @staticmethod
    def _log_kernel(x: Array, *coefficients: Array) -> Array:
        a, b, start, end, constant = coefficients
        return constant + (a - 1) * jnp.log(x - start) + (b - 1) * jnp.log(end - x)

    def _distribution(self) -> Any:
        a, b, start, end, _ = self._coefficients
        return _stats().beta(a, b, loc=start, scale=end - start)


@dataclass(frozen=True, repr=False)
class _GeneralizedGamma(_ByMoments):
    """`((x - shift) / scale) ** power` has a standard gamma distribution of the given shape."""

    _: KW_ONLY
    shift: float = 0.0

    def _shape_power_scale(self, mean: float) -> tuple[float, float, float]:
        raise NotImplementedError

    @property
    def _support(self) -> tuple[float, float]:
        return self.shift, math.inf

    @cached_property
    def _coefficients(self) -> tuple[float, ...]:
        shape, power, scale = self._shape_power_scale(self.mean - self.shift)
        return shape, power, scale, self.shift, math.log(abs(power) / scale) - math.lgamma(shape)

    @staticmethod
    def _log_kernel(x: Array, *coefficients: Array) -> Array:
        shape, power, scale, shift, constant = coefficients
        log_x = jnp.log((x - shift) / scale)
        return constant + (shape * power - 1) * log_x - jnp.exp(power * log_x)

    def _distribution(self) -> Any:
        shape, power, scale, shift, _ = self._coefficients
        return _stats().gengamma(shape, power, loc=shift, scale=scale)


@dataclass(frozen=True, repr=False)
class Gamma(_GeneralizedGamma):
    """A gamma prior: `Gamma(mean, std, lower=, upper=)`. Its support starts at `shift`."""

    def _shape_power_scale(self, mean: float) -> tuple[float, float, float]:
        return (mean / self.std) ** 2, 1, self.std**2 / mean


@dataclass(frozen=True, repr=False)
class InverseGamma(_GeneralizedGamma):
    """Dynare's inverse gamma of type 1, a prior on a standard deviation. `std` may be infinite."""

    _infinite_std: ClassVar[bool] = True

    def _shape_power_scale(self, mean: float) -> tuple[float, float, float]:
        from scipy.special import poch

        if math.isinf(self.std):
            return 1, -2, mean / math.sqrt(math.pi)
        square = mean**2 + self.std**2
        # With shape 1 + e, the mean is scale * G(e + 1/2) / G(e + 1) and the mean square scale^2 / e.
        excess = _positive_root(lambda e: math.log(square * e / (mean * poch(e + 0.5, 0.5)) ** 2))
        return 1 + excess, -2, math.sqrt(square * excess)


@dataclass(frozen=True, repr=False)
class InverseGamma2(_GeneralizedGamma):
    """Dynare's inverse gamma of type 2, a prior on a variance. `std` may be infinite."""

    _infinite_std: ClassVar[bool] = True

    def _shape_power_scale(self, mean: float) -> tuple[float, float, float]:
        shape = 2 + (mean / self.std) ** 2
        return shape, -1, mean * (shape - 1)


@dataclass(frozen=True, repr=False)
class Weibull(_GeneralizedGamma):
    """A Weibull prior: `Weibull(mean, std, lower=, upper=)`. Its support starts at `shift`."""

    def _shape_power_scale(self, mean: float) -> tuple[float, float, float]:
        spread = math.log1p((self.std / mean) ** 2)
        power = _positive_root(lambda k: math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) - spread)
        return 1, power, mean / math.gamma(1 + 1 / power)


@dataclass(frozen=True, repr=False, init=False)
class Uniform(Prior):
    """A uniform prior: `Uniform(lower, upper)`."""

    _closed: ClassVar[bool] = True

    def __init__(self, lower: float, upper: float) -> None:
        super().__init__(lower=lower, upper=upper)

    def _check(self) -> None:
        if not (math.isfinite(self.upper - self.lower) and self.lower < self.upper):
            self._refuse("it needs finite bounds with `lower` below `upper`")

    @property
    def mean(self) -> float:
        """The middle of the interval."""
        return (self.lower + self.upper) / 2

    @property
    def std(self) -> float:
        """The standard deviation."""
        return (self.upper - self.lower) / math.sqrt(12)

    @property
    def _coefficients(self) -> tuple[float, ...]:
        return (-math.log(self.upper - self.lower),)

    @staticmethod
    def _log_kernel(x: Array, *coefficients: Array) -> Array:
        return jnp.zeros_like(x) + coefficients[0]

    def _distribution(self) -> Any:
        return _stats().uniform(self.lower, self.upper - self.lower)


@dataclass(frozen=True, repr=False)
class Flat(Prior):
    """No prior: `Flat(lower=, upper=)` marks a parameter for estimation and adds nothing to the log prior."""

    _closed: ClassVar[bool] = True
    mean: ClassVar[float] = math.nan
    std: ClassVar[float] = math.nan

    def _distribution(self) -> Any:
        raise ModelError(f"{self!r} is not a distribution, so it has no draws. Use Uniform or another prior.")


def _positive_root(function: Any) -> float:
    from scipy.optimize import brentq

    try:
        return math.exp(brentq(lambda t: function(math.exp(t)), -60, 25, xtol=1e-15, rtol=1e-15))
    except ValueError:
        raise ModelError("A prior's `std` is too far from its `mean` in size. Bring them closer.") from None


def _stats() -> Any:
    from scipy import stats  # slow to import, and needed only for draws

    return stats
