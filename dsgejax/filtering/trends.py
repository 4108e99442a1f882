"""Linear trends in the observables, which lie between the model's variables and the data."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.solver import Solution


def trend_slopes(solution: Solution) -> Float[Array, " observables"]:
    """Return the slope of each observable's trend, which is zero for one without a trend."""
    model = solution.model
    names = model.observation_trends
    return jnp.array(
        [solution.parameters[names[each]] if each in names else 0.0 for each in model.observables]
    )


def trends(solution: Solution, rows: int, ahead: int = 0) -> Float[Array, "periods observables"]:
    """Return the trends over a sample of this many `rows`, and for `ahead` periods beyond it."""
    sample = solution.model.sample
    # Demeaned data have also lost the trend's mean, so time is then zero in the middle of the sample.
    first_time = -(rows - 1) / 2 if sample.demean else sample.first
    return jnp.outer(np.arange(rows + ahead) + first_time, trend_slopes(solution))


def detrended(solution: Solution, y: Array) -> Array:
    """Return the data less their trends."""
    if not solution.model.observation_trends:
        return y
    return y - trends(solution, len(y))
