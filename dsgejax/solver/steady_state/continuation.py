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


@partial(jax.jit, static_argnums=0)
def linearize(model: Model, free: Array) -> Linearization:
    """Find the steady state at a vector of the free parameters, and differentiate there."""
    return linearize_at(model, *_steady_state(model, free))


def _steady_state(model: Model, free: Array) -> tuple[Array, Array]:
    """The values of all variables and parameters, and whether the search, if any, found a root."""
    if not structure_of(model).unknowns:
        return values_at(model, jnp.zeros(0), free), jnp.array(True)
    start = anchor(model)
    system = partial(static_system, model, start.sizes)
    fixed, offsets = lax.stop_gradient(free), jnp.asarray(start.offsets)
    if start.found:
        offsets, found = follow_root(system, offsets, parameter_vector(model, None), fixed)
    else:
        offsets, found = find_root(system, offsets, fixed, 300)
    offsets = jnp.where(jnp.abs(offsets) < 1e-25, 0, offsets)  # so that a zero prints as one
    return values_at(model, implicit_root(system, offsets, free), free), found
