"""The posterior density, in coordinates that have no bounds.

A *point* has such coordinates, and *values* are the parameters' own. A parameter with two bounds is a
logistic function of its coordinate, and a parameter with one bound is an exponential function of it.

If the likelihood has latents, they follow the parameters' coordinates in a point. Where a point lacks them,
they are zero, so the search for a mode sees the parameters alone.
"""

from types import ModuleType
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from jaxtyping import Array, Float

from dsgejax.analysis.prior import log_prior_at
from dsgejax.core import ModelError, positions
from dsgejax.filtering import Likelihood
from dsgejax.model import Model, parameter_vector
from dsgejax.runtime import map_rows

Coordinates = TypeVar("Coordinates", np.ndarray, Array)

# The most points that a core takes in one call.
_BLOCK = 64


class Terms(NamedTuple):
    """The three logs that add up to the density of a point, or a weight for each of them."""

    likelihood: Array | float
    prior: Array | float
    jacobian: Array | float


# The weights of the density that a sampler draws from, and those that leave the likelihood alone.
SAMPLING = Terms(1.0, 1.0, 1.0)
LIKELIHOOD = Terms(1.0, 0.0, 0.0)


class _Transform(NamedTuple):
    """Each value is `origin + scale * f(coordinate)`, where `f` depends on how many bounds it has."""

    has_two_bounds: np.ndarray
    has_one_bound: np.ndarray
    origin: np.ndarray
    scale: np.ndarray


class Density(eqx.Module):
    """A likelihood times its model's prior. If the likelihood is noisy, each evaluation needs a key."""

    likelihood: Likelihood

    def __check_init__(self) -> None:
        if not self.model.priors:
            raise ModelError(f"The model '{self.model.name}' has nothing to estimate. Give it `priors`.")

    @property
    def model(self) -> Model:
        """The model, which has the priors."""
        return self.likelihood.model

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the estimated parameters."""
        return tuple(self.model.priors)

    @property
    def size(self) -> int:
        """The number of coordinates in a whole point."""
        return len(self.names) + self.likelihood.latents

    def with_latents(self, points: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Return points of the parameters with latents from their prior, if the likelihood has any."""
        return np.hstack([points, random.standard_normal((len(points), self.likelihood.latents))])

    @property
    def bounds(self) -> np.ndarray:
        """The lower bounds in one row, and the upper bounds in a second."""
        return np.array([prior.bounds for prior in self.model.priors.values()]).T

    def _transform(self) -> _Transform:
        lower, upper = self.bounds
        has_lower = np.isfinite(lower)
        has_upper = np.isfinite(upper)
        spread = np.nan_to_num([prior.std for prior in self.model.priors.values()], nan=1, posinf=1)
        return _Transform(
            has_two_bounds=has_lower & has_upper,
            has_one_bound=has_lower ^ has_upper,
            origin=np.where(has_lower, lower, np.where(has_upper, upper, 0)),
            scale=np.where(has_lower & has_upper, upper - lower, np.where(has_upper, -spread, spread)),
        )

    def values(self, point: Coordinates, xp: ModuleType = np) -> tuple[Coordinates, Coordinates]:
        """Return the values at points, and the log of each value's slope. `xp` is `numpy` or `jax.numpy`."""
        two_bounds, one_bound, origin, scale = self._transform()
        point = point[..., : len(origin)]
        log_logistic = -xp.logaddexp(0, -point)
        log_f = xp.where(two_bounds, log_logistic, xp.where(one_bound, point, 0))
        values = origin + scale * xp.where(two_bounds | one_bound, xp.exp(log_f), point)
        log_slopes = np.log(np.abs(scale)) + xp.where(two_bounds, 2 * log_logistic - point, log_f)
        return values, log_slopes

    def point(self, values: np.ndarray) -> np.ndarray:
        """Return the points that have these values. A value on a bound is moved just inside."""
        two_bounds, one_bound, origin, scale = self._transform()
        f = (values - origin) / scale
        inside = np.clip(f, 1e-12, np.where(two_bounds, 1 - 1e-12, np.inf))
        bounded = np.log(inside) - np.log1p(-np.where(two_bounds, inside, 0))
        return np.where(two_bounds | one_bound, bounded, f)

    def free(self, values: Array) -> Array:
        """Return the vector of all free parameters, with these values for the estimated ones."""
        defaults = parameter_vector(self.model, None)
        source = np.arange(len(defaults))
        source[positions(list(self.model.parameters), self.names)] = len(defaults) + np.arange(len(values))
        return jnp.concatenate([defaults, values])[source]

    def terms(self, point: Array, key: Array | None = None) -> Terms:
        """Return the three parts of the log density at a point."""
        values, log_slopes = self.values(point, jnp)
        free = self.free(values)
        log_prior = log_prior_at(self.model, free)
        if not self.likelihood.latents:
            return Terms(self.likelihood(free, key), log_prior, log_slopes.sum())
        latents = point[len(values) :]
        log_prior += stats.norm.logpdf(latents).sum()
        return Terms(self.likelihood.given_latents(free, latents), log_prior, log_slopes.sum())

    def __call__(self, point: Array, key: Array | None = None) -> Array:
        """Return the log density at a point, plus the log marginal likelihood."""
        return weighted(self.terms(point, key), SAMPLING)


def weighted(terms: Terms, weights: Terms) -> Array:
    """Return the weighted sum of the terms. It is -inf if any term is, whatever that term's weight."""
    total = sum(weight * term for weight, term in zip(weights, terms, strict=True))
    return jnp.where(jnp.isfinite(sum(terms)), total, -jnp.inf)


def evaluate(density: Density, point: np.ndarray, weights: Terms) -> tuple[float, np.ndarray]:
    """Return a weighted log density and its gradient. One compilation serves all but the samplers."""
    values, gradients = evaluate_many(density, point[None], weights)
    return float(values[0]), gradients[0]


def evaluate_many(
    density: Density, points: np.ndarray, weights: Terms = SAMPLING, *, seed: int = 0, together: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted log density and its gradient at each row of `points`, using all devices.

    Several processes divide the rows if they make the call `together`. A noisy likelihood takes each row's
    key from `seed`, and has zeros for a gradient.
    """
    shared = density, Terms(*map(float, weights)), np.int64(seed)
    given = points.shape[1]
    whole = points if given == density.size else np.pad(points, ((0, 0), (0, density.size - given)))
    values, gradients = map_rows(
        _evaluate, shared, (whole, np.arange(len(points))), block=_BLOCK, together=together
    )
    return values, gradients[:, :given]


def scale_draws(density: Density, points: np.ndarray) -> Float[np.ndarray, "shocks chains draws periods"]:
    """Return the scales of the shocks with volatility, at points by chain and draw."""
    scales = map_rows(_scales, density, points.reshape(-1, density.size), block=_BLOCK, together=True)
    return np.moveaxis(scales.reshape(*points.shape[:2], *scales.shape[1:]), 2, 0)


def _scales(density: Density, point: Array) -> Array:
    values, _ = density.values(point, jnp)
    return density.likelihood.scales(density.free(values), point[len(values) :])


def key_of_row(seed: Array | int, number: Array | int) -> Array:
    """Return the key that `evaluate_many` gives a noisy likelihood in the row of this number."""
    return jax.random.fold_in(jax.random.key(seed), number)


def _evaluate(shared: tuple[Density, Terms, Array], row: tuple[Array, Array]) -> tuple[Array, Array]:
    density, weights, seed = shared
    point, number = row
    if density.likelihood.noisy:
        return weighted(density.terms(point, key_of_row(seed, number)), weights), jnp.zeros_like(point)
    value, gradient = jax.value_and_grad(lambda point: weighted(density.terms(point), weights))(point)
    ok = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    return jnp.where(ok, value, -jnp.inf), jnp.where(ok, gradient, 0)
