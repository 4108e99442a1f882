"""What the laws of volatility do to the moments of a linear solution.

The shocks stay uncorrelated, so only their variances change. But Student's t has no moments of the order of
its degrees or above, and neither has a series that it moves.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.model import StudentT
from dsgejax.model.amounts import value_of
from dsgejax.model.volatility import shock_variances
from dsgejax.solver import Solution, StateSpace

# A shock with a smaller share of a series' variance moves it by rounding alone.
_LEAST_SHARE = 1e-20


def variances_of(solution: Solution) -> Float[Array, " shocks"]:
    """Return the unconditional variance of each shock, which may be infinite."""
    model = solution.model
    return shock_variances(model.volatility, model.shocks, dict(solution.parameters))


def with_true_variances(solution: Solution, system: StateSpace) -> StateSpace:
    """Return the system in shocks of variance one. One of infinite variance keeps its usual size."""
    if not solution.model.volatility:
        return system
    variances = variances_of(solution)
    return with_scaled_shocks(system, jnp.sqrt(jnp.where(jnp.isinf(variances), 1, variances)))


def with_scaled_shocks(system: StateSpace, scales: Float[Array, " shocks"]) -> StateSpace:
    """Return the system whose shocks are larger by these factors. Measurement errors keep their size."""
    of_sources = jnp.pad(scales, (0, system.D.shape[1] - len(scales)), constant_values=1)
    return system._replace(B=system.B * of_sources, D=system.D * of_sources)


def tail_index(solution: Solution, parts: Float[Array, "... sources"]) -> Float[Array, " ..."] | np.ndarray:
    """Return the lowest order at which each series has no moment, or infinity if it has all.

    `parts` has what each shock, and then each measurement error, adds to the series' variance.
    """
    model = solution.model
    index: Array | np.ndarray = np.full(parts.shape[:-1], np.inf)
    for shock, law in model.volatility.items():
        if isinstance(law, StudentT):
            degrees = lax.stop_gradient(value_of(law.degrees, dict(solution.parameters)))
            is_moved = parts[..., model.shocks.index(shock)] > _LEAST_SHARE * parts.sum(axis=-1)
            index = jnp.where(is_moved, jnp.minimum(index, degrees), index)
    return index
