"""The exact diffuse start of de Jong (1991), for models with unit roots.

The filter runs as if the unit roots started at zero. Their true start has a flat prior, so it is
estimated by regressing the filter's innovations on the effects that the start has on them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import without_deadlock

Effects = Float[Array, "periods series states"]
Innovations = Float[Array, "periods series"]

# Information below this share of the whole sample's is rounding: no series with a unit root was seen yet.
_ROUNDING = 1e-16


class StartRegression(NamedTuple):
    """The estimated start, its variance, and what estimating it adds to the log-likelihood."""

    estimate: Float[Array, "... states"]
    variance: Float[Array, "... states states"]
    log_density: Float[Array, "..."]


def regress_on_start(
    effects: Effects, innovation: Innovations, cells: Bool[np.ndarray, "periods series"] | None = None
) -> StartRegression:
    """Regress the innovations on the start's effects, over the flagged `cells` or over all."""
    used = effects if cells is None else effects * cells[..., None]
    information = jnp.einsum("tsi,tsj->ij", used, used)
    score = jnp.einsum("tsi,ts->i", used, innovation)
    return _regression(information, score, jnp.sum(effects**2))


def running_regressions(effects: Effects, innovation: Innovations) -> StartRegression:
    """Return, for each period, the regression over the data up to and including that period."""
    information = jnp.cumsum(effects.mT @ effects, axis=0)
    score = jnp.cumsum(jnp.einsum("tsi,ts->ti", effects, innovation), axis=0)
    return jax.vmap(_regression, (0, 0, None))(information, score, jnp.sum(effects**2))


def _regression(information: Array, score: Array, whole_information: Array) -> StartRegression:
    """Solve the normal equations. The log density is `(score' estimate - log det information) / 2`."""
    size = lax.stop_gradient(jnp.trace(information))
    informative = size > _ROUNDING * whole_information
    information = jnp.where(informative, information, 0)
    size = jnp.where(informative, size, 1)
    variance = without_deadlock(jnp.linalg.pinv)(information, rtol=1e-13, hermitian=True)
    estimate = variance @ score

    # Directions that the data never see are filled in for the determinant, and then taken out again.
    unseen = jnp.eye(len(score)) - information @ variance
    _, log_determinant = without_deadlock(jnp.linalg.slogdet)(information + size * unseen)
    log_determinant -= jnp.round(jnp.trace(unseen)) * jnp.log(size)
    return StartRegression(estimate, variance, (score @ estimate - log_determinant) / 2)
