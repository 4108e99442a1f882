"""Linear trends in the observables, which lie between the model's variables and the data."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.solver import Solution


def trends(solution: Solution, rows: int, ahead: int = 0) -> Float[Array, "periods observables"]:
    """The trends over a sample of `rows`, and `ahead` periods beyond it."""
    model, slopes = solution.model, solution.model.observation_trends
    time = np.arange(rows + ahead) + (-(rows - 1) / 2 if model.sample.demean else model.sample.first)
    return jnp.stack(
        [time * (solution.parameters[slopes[n]] if n in slopes else 0.0) for n in model.observables], 1
    )


def detrended(solution: Solution, y: Array) -> Array:
    """The data less their trends."""
    return y - trends(solution, len(y)) if solution.model.observation_trends else y
