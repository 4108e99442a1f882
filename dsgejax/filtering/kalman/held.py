"""Observables that an episode holds at a constant, as the lower bound holds the policy rate.

Such a cell has no density. If it has the value that it is held at, it says nothing and counts as missing.
With any other value the data are impossible, and the filter finds them singular.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.solver import SwitchingStateSpace

# These are shares of how much the series moves in the usual regime.
_STILL = 1e-10
_SAME = 1e-6


def held_values(system: SwitchingStateSpace) -> Float[Array, "periods series"]:
    """Return the value that each cell is held at, or NaN if it moves."""
    moves = _moves(system)
    values = jnp.where(moves < _STILL * moves[0], lax.stop_gradient(system.regimes.mean), jnp.nan)
    return values[np.array(system.rows, int)]


def without_held_cells(system: SwitchingStateSpace, y: Array) -> Array:
    """Return the data, in which each cell that has the value that it is held at is missing."""
    if not any(system.rows):
        return y
    agrees = jnp.abs(lax.stop_gradient(y) - held_values(system)) <= _SAME * _moves(system)[0]
    return jnp.where(agrees, jnp.nan, y)


def _moves(system: SwitchingStateSpace) -> Float[Array, "regimes series"]:
    """Return the sum of the sizes of each series' coefficients."""
    C, D = lax.stop_gradient((system.regimes.C, system.regimes.D))
    return jnp.abs(C).sum(axis=-1) + jnp.abs(D).sum(axis=-1)
