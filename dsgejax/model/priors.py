"""The families of priors, given by mean and standard deviation as in Dynare."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from dsgejax.core.errors import ModelError
from dsgejax.model.prior_base import Prior, masked_log_densities


@dataclass(frozen=True, repr=False)
class Family(Prior):
    """One of our own priors. Its density is a formula in some coefficients, so many are evaluated at once."""

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.name not in ("lower", "upper"):
                self._convert(field.name, many=field.name == "support")
        super().__post_init__()

    def log_density(self, x: ArrayLike) -> Array:
        """Return the log density at `x`. Outside the bounds it is -inf, with a zero gradient."""
        return _of_one_family([self], jnp.asarray(x, dtype=float)[..., None]).sum(axis=-1)

    @property
    def _support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def _coefficients(self) -> tuple[float, ...]:
        return ()

    @staticmethod
    def _log_kernel(x: Array, *coefficients: Array) -> Array:
        return jnp.zeros_like(x)


def joint_log_density(priors: Sequence[Prior], x: Array) -> Array:
    """Return the sum of the priors' log densities over the last axis of `x`."""
    total = jnp.zeros(x.shape[:-1])
    for kind in dict.fromkeys(type(prior) for prior in priors):
        places = [i for i, prior in enumerate(priors) if type(prior) is kind]
        members: list[Any] = [priors[i] for i in places]
        values = x[..., np.array(places)]
        if kind.log_density is Family.log_density:
            total += _of_one_family(members, values).sum(axis=-1)
        else:
            total += _one_by_one(members, values).sum(axis=-1)
    return total


def _of_one_family(priors: Sequence[Family], x: Array) -> Array:
    """Return the log densities of priors of one class, by one operation on the last axis of `x`."""
    coefficients = jnp.array([prior._coefficients for prior in priors]).T
    return masked_log_densities(priors, x, lambda inside: priors[0]._log_kernel(inside, *coefficients))


def _one_by_one(priors: Sequence[Prior], x: Array) -> Array:
    """Return the log densities of a user's priors along the last axis of `x`."""

    def log_densities(inside: Array) -> Array:
        columns = [jnp.vectorize(prior.log_density)(inside[..., i]) for i, prior in enumerate(priors)]
        return jnp.stack(columns, axis=-1)

    return masked_log_densities(priors, x, log_densities)


@dataclass(frozen=True, repr=False)
class _ByMoments(Family):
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

    def distribution(self) -> Any:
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

    def distribution(self) -> Any:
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

    def distribution(self) -> Any:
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
class Uniform(Family):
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

    def distribution(self) -> Any:
        return _stats().uniform(self.lower, self.upper - self.lower)


@dataclass(frozen=True, repr=False)
class Flat(Family):
    """No prior: `Flat(lower=, upper=)` marks a parameter for estimation and adds nothing to the log prior."""

    _closed: ClassVar[bool] = True
    mean: ClassVar[float] = math.nan
    std: ClassVar[float] = math.nan

    def distribution(self) -> Any:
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
