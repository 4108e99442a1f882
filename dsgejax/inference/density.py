"""The posterior density, in coordinates that have no bounds."""

from types import ModuleType
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis.prior import log_prior_at
from dsgejax.core import ModelError, positions
from dsgejax.filtering import Likelihood
from dsgejax.model import Model, parameter_vector
from dsgejax.runtime import map_rows

Coordinates = TypeVar("Coordinates", np.ndarray, Array)

_BLOCK = 64


class Terms(NamedTuple):
    """The three logs that add up to the density in unbounded coordinates, or weights for them."""

    likelihood: Array | float
    prior: Array | float
    jacobian: Array | float


SAMPLING, LIKELIHOOD = Terms(1.0, 1.0, 1.0), Terms(1.0, 0.0, 0.0)


class Density(eqx.Module):
    """A likelihood times its prior. A *point* has unbounded coordinates; *values* are the parameters' own.

    A parameter with two bounds is a logistic function of its coordinate, and one with a single bound
    an exponential one. A noisy likelihood needs a key for each value, and a smooth `approximation`,
    whose mode says where to start.
    """

    likelihood: Likelihood
    approximation: Likelihood | None = None

    def __check_init__(self) -> None:
        if not self.model.priors:
            raise ModelError(f"The model '{self.model.name}' has nothing to estimate. Give it `priors`.")

    @property
    def model(self) -> Model:
        """The model, which has the priors."""
        return self.likelihood.model

    @property
    def names(self) -> tuple[str, ...]:
        """The estimated parameters."""
        return tuple(self.model.priors)

    @property
    def bounds(self) -> np.ndarray:
        """The lower bounds, and the upper ones."""
        return np.array([prior.bounds for prior in self.model.priors.values()]).T

    def _coordinates(self) -> tuple[np.ndarray, ...]:
        """Which parameters have two bounds, which one, and where each coordinate starts and how it scales."""
        lower, upper = self.bounds
        below, above = np.isfinite(lower), np.isfinite(upper)
        spread = np.nan_to_num([prior.std for prior in self.model.priors.values()], nan=1, posinf=1)
        origin = np.where(below, lower, np.where(above, upper, 0))
        scale = np.where(below & above, upper - lower, np.where(above, -spread, spread))
        return below & above, below ^ above, origin, scale

    def values(self, point: Coordinates, xp: ModuleType = np) -> tuple[Coordinates, Coordinates]:
        """The parameters at points, and the log slope of each. `xp` is NumPy or JAX's twin of it."""
        both, one, origin, scale = self._coordinates()
        log_share = -xp.logaddexp(0, -point)
        log_value = xp.where(both, log_share, xp.where(one, point, 0))
        values = origin + scale * xp.where(both | one, xp.exp(log_value), point)
        return values, np.log(np.abs(scale)) + xp.where(both, 2 * log_share - point, log_value)

    def point(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`. A value on a bound is moved just inside."""
        both, one, origin, scale = self._coordinates()
        share = (values - origin) / scale
        inside = np.clip(share, 1e-12, np.where(both, 1 - 1e-12, np.inf))
        return np.where(both | one, np.log(inside) - np.log1p(-np.where(both, inside, 0)), share)

    def free(self, values: Array) -> Array:
        """All the free parameters, with these values for the estimated ones."""
        defaults = parameter_vector(self.model, None)
        source = np.arange(len(defaults))
        source[positions(list(self.model.parameters), self.names)] = len(defaults) + np.arange(len(values))
        return jnp.concatenate([defaults, values])[source]

    def terms(self, point: Array, key: Array | None = None) -> Terms:
        """The density's parts at a point."""
        values, log_slopes = self.values(point, jnp)
        free = self.free(values)
        return Terms(self.likelihood(free, key), log_prior_at(self.model, free), log_slopes.sum())

    def __call__(self, point: Array, key: Array | None = None) -> Array:
        """The log density at a point, up to the marginal likelihood."""
        return weighted(self.terms(point, key), SAMPLING)


def weighted(terms: Terms, weights: Terms) -> Array:
    """The weighted sum of the terms; `-inf` if any of them is, whatever its weight."""
    total = sum(weight * term for weight, term in zip(weights, terms, strict=True))
    return jnp.where(jnp.isfinite(sum(terms)), total, -jnp.inf)


def evaluate(density: Density, point: np.ndarray, weights: Terms) -> tuple[float, np.ndarray]:
    """A weighted log density and its gradient. One compilation serves every use outside the samplers."""
    values, gradients = evaluate_many(density, point[None], weights)
    return float(values[0]), gradients[0]


def evaluate_many(
    density: Density, points: np.ndarray, weights: Terms = SAMPLING, *, seed: int = 0, together: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """`evaluate` at each row, on all devices, and in all processes if they call it `together`.

    A noisy likelihood takes each row's key from `seed`, and has zeros for a gradient.
    """
    shared = density, Terms(*map(float, weights)), np.int64(seed)
    return map_rows(_evaluate, shared, (points, np.arange(len(points))), block=_BLOCK, together=together)


def _evaluate(shared: tuple[Density, Terms, Array], row: tuple[Array, Array]) -> tuple[Array, Array]:
    (density, weights, seed), (point, number) = shared, row
    if density.likelihood.noisy:
        key = jax.random.fold_in(jax.random.key(seed), number)
        return weighted(density.terms(point, key), weights), jnp.zeros_like(point)
    value, gradient = jax.value_and_grad(lambda point: weighted(density.terms(point), weights))(point)
    ok = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    return jnp.where(ok, value, -jnp.inf), jnp.where(ok, gradient, 0)
