"""The equations' Jacobians at the steady state."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg import Layout
from dsgejax.model import Model, structure_of
from dsgejax.solver.programs import programs_of

# A residual counts as zero below this share of its equation's terms.
TOLERANCE = 1e-7
# The size of a term whose variable is zero in the steady state.
_FLOOR = 1e-3
# Near a pole, as of `1 / k` at zero, slopes are so steep that the floor would excuse any residual.
_STEEPEST = 1e3


class Linearization(NamedTuple):
    """`A x(+1)[forward] + B x + C x(-1)[states] + D e = 0`, and how well the steady state holds.

    `errors` are the residuals of the equations and targets, over the size of their terms.
    """

    parameters: Float[Array, " parameters"]
    steady: Float[Array, " n"]
    jacobian: Float[Array, "n forward+n+states+shocks"]  # [A B C D]
    residuals: Array
    errors: Array
    found: Array
    entries: Array  # those of the Jacobian that `layout_of` lists


@partial(jax.jit, static_argnums=0)
def linearize_at(model: Model, values: Array, found: Array) -> Linearization:
    """Differentiate at a vector of all variables' and then all parameters' values."""
    structure, program, shocks = structure_of(model), programs_of(model).equations, len(model.shocks)
    n = len(structure.variables)
    steady, parameters = jnp.split(values, [n])
    residuals, derivatives = program(jnp.concatenate([steady, steady, steady, np.zeros(shocks), values]))
    jacobian = program.dense(derivatives, column_inputs(model))

    sizes = jnp.pad(steady, (0, shocks))[entry_owners(model)]
    residuals, terms = lax.stop_gradient((residuals, program.row_sums(_terms(derivatives, sizes))))
    if model.static or model.targets:
        residuals, terms = _with_conditions(model, lax.stop_gradient(values), residuals, terms)
    errors = jnp.where(residuals == 0, 0, jnp.abs(residuals) / terms)
    return Linearization(parameters, steady, jacobian, residuals, errors, found, derivatives)


def with_jacobian(model: Model, system: Linearization, jacobian: Array) -> Linearization:
    """Return a linearization with other slopes, which are zero where the model's own are."""
    layout = layout_of(model)
    entries = jacobian[np.array(layout.rows), np.array(layout.columns)]
    return system._replace(jacobian=jacobian, entries=entries)


def column_owners(model: Model) -> np.ndarray:
    """For each column of the Jacobian, its variable's position; the shocks are counted on from there."""
    structure = structure_of(model)
    n = len(structure.variables)
    return np.r_[structure.forward, np.arange(n), structure.states, n + np.arange(len(model.shocks))]


def entry_owners(model: Model) -> np.ndarray:
    """The same for each entry of the Jacobian."""
    return column_owners(model)[list(layout_of(model).columns)]


def layout_of(model: Model) -> Layout:
    """Where the Jacobian can differ from zero."""
    structure, program, inputs = structure_of(model), programs_of(model).equations, column_inputs(model)
    places = np.argsort(inputs)[np.searchsorted(np.sort(inputs), program.columns)]
    forward, states, rows, columns = (
        tuple(each.tolist()) for each in (structure.forward, structure.states, program.rows, places)
    )
    return Layout(forward, states, (len(structure.variables), len(inputs)), rows, columns)


def column_inputs(model: Model) -> np.ndarray:
    """For each column of the Jacobian, its input of the equations."""
    structure = structure_of(model)
    n = len(structure.variables)
    return np.r_[
        2 * n + structure.forward, n + np.arange(n), structure.states, 3 * n + np.arange(len(model.shocks))
    ]


def _terms(slopes: Array, values: Array) -> Array:
    slopes = jnp.where(jnp.isfinite(slopes), jnp.abs(slopes), 1)
    return slopes * jnp.abs(values) + jnp.minimum(slopes, _STEEPEST) * _FLOOR


def _with_conditions(model: Model, values: Array, residuals: Array, terms: Array) -> tuple[Array, Array]:
    """Put the static forms in their equations' places, and append the targets."""
    program = programs_of(model).conditions
    theirs, derivatives = program(values)
    their_terms = program.row_sums(_terms(derivatives, values[program.columns]))
    n, replaced = len(residuals), [structure_of(model).equations.index(name) for name in model.static]
    order = np.r_[np.arange(n), n + len(replaced) + np.arange(len(model.targets))]
    order[replaced] = n + np.arange(len(replaced))
    return jnp.concatenate([residuals, theirs])[order], jnp.concatenate([terms, their_terms])[order]
