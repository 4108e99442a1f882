"""The posterior density, in coordinates that have no bounds."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis.prior import log_prior_at
from dsgejax.core import ModelError, positions
from dsgejax.filtering import Likelihood, likelihood_of
from dsgejax.model import Model, parameter_vector, structure_of
from dsgejax.runtime import own_jit, run_on_workers


class Terms(NamedTuple):
    """The three logs that add up to the density in unbounded coordinates, or weights for them."""

    likelihood: Any
    prior: Any
    jacobian: Any


SAMPLING = Terms(1.0, 1.0, 1.0)


class Density(eqx.Module):
    """A model with its data. A *point* has unbounded coordinates; *values* are the parameters' own.

    A parameter with two bounds is a logistic function of its coordinate, and one with a single bound
    an exponential one.
    """

    likelihood: Likelihood

    @classmethod
    def of(cls, model: Model, data: Any, presample: int) -> "Density":
        """The density of a model's estimated parameters, once model and data are checked."""
        structure_of(model)
        if not model.priors:
            raise ModelError(f"The model '{model.name}' has nothing to estimate. Give it `priors`.")
        return cls(likelihood_of(model, data, presample=presample))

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

    def values(self, point: Any, xp: Any = np) -> tuple[Any, Any]:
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

    def at_values(self, values: Array) -> tuple[Array, Array]:
        """The log-likelihood and the log prior."""
        defaults = parameter_vector(self.model, None)
        source = np.arange(len(defaults))
        source[positions(list(self.model.parameters), self.names)] = len(defaults) + np.arange(len(values))
        free = jnp.concatenate([defaults, values])[source]
        return self.likelihood(free), log_prior_at(self.model, free)

    def terms(self, point: Array) -> Terms:
        """The density's parts at a point."""
        values, log_slopes = self.values(point, jnp)
        return Terms(*self.at_values(values), log_slopes.sum())

    def __call__(self, point: Array) -> Array:
        """The log density at a point, up to the marginal likelihood."""
        return weighted(self.terms(point), SAMPLING)


def weighted(terms: Terms, weights: Terms) -> Array:
    """The weighted sum of the terms; `-inf` if any of them is, whatever its weight."""
    total = sum(weight * term for weight, term in zip(weights, terms, strict=True))
    return jnp.where(jnp.isfinite(sum(terms)), total, -jnp.inf)


@partial(own_jit, long_run=False)
def evaluate(density: Density, point: Array, weights: Terms) -> tuple[Array, Array]:
    """A weighted log density and its gradient. One compilation serves every use outside the samplers."""
    value, gradient = jax.value_and_grad(lambda point: weighted(density.terms(point), weights))(point)
    ok = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    return jnp.where(ok, value, -jnp.inf), jnp.where(ok, gradient, 0)


def evaluate_many(
    density: Density, points: np.ndarray, weights: Terms = SAMPLING
) -> tuple[np.ndarray, np.ndarray]:
    """`evaluate` at each row, on all cores."""

    def some(rows: np.ndarray, _: Any) -> list[tuple[np.ndarray, np.ndarray]]:
        return [jax.device_get(evaluate(density, row, weights)) for row in rows]

    first = some(points[:1], None)  # compiles
    rest = run_on_workers(some, [points[i : i + 16] for i in range(1, len(points), 16)])
    values, gradients = zip(*first, *(result for part in rest for result in part), strict=True)
    return np.array(values), np.array(gradients)
