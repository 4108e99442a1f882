"""The steady state: closed forms first, and a numerical search for whatever they leave open."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from dsgejax.linalg import find_root, follow_root, implicit_root
from dsgejax.model import Model, parameter_vector, structure_of
from dsgejax.solver.linearization import Linearization, linearize_at
from dsgejax.solver.programs import static_system, values_at
from dsgejax.solver.steady_state.anchor import anchor

# The most steps of a search that has no root at the defaults to start from.
_COLD_STEPS = 300


@partial(jax.jit, static_argnums=0)
def linearize(model: Model, free: Array) -> Linearization:
    """Return the linearization at the steady state, for a vector of the free parameters."""
    values, found = _steady_state(model, free)
    return linearize_at(model, values, found)


def _steady_state(model: Model, free: Array) -> tuple[Array, Array]:
    """Return the values of all variables and parameters, and whether the search, if any, found a root."""
    if not structure_of(model).unknowns:
        return values_at(model, jnp.zeros(0), free), jnp.array(True)
    start = anchor(model)
    system = partial(static_system, model, start.sizes)
    # The search itself is never differentiated: `implicit_root` supplies the derivative.
    fixed = lax.stop_gradient(free)
    offsets = jnp.asarray(start.offsets)
    if start.found:
        offsets, found = follow_root(system, offsets, parameter_vector(model, None), fixed)
    else:
        offsets, found = find_root(system, offsets, fixed, _COLD_STEPS)
    offsets = jnp.where(jnp.abs(offsets) < 1e-25, 0, offsets)  # so that a zero prints as zero
    return values_at(model, implicit_root(system, offsets, free), free), found
