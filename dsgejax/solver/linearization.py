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
    """The system `A x(+1)[forward] + B x + C x(-1)[states] + D e = 0`, and how well its steady state holds.

    Attributes:
        parameters: all parameters, derived ones too.
        steady: the steady state of all variables, auxiliary ones too.
        jacobian: the matrix `[A B C D]`.
        residuals: those of the equations in the steady state, and then of the targets.
        errors: the residuals' sizes, as shares of the size of their terms.
        found: whether the search for the steady state, if there was one, found a root.
        entries: the entries of the Jacobian that `layout_of` lists.
    """

    parameters: Float[Array, " parameters"]
    steady: Float[Array, " n"]
    jacobian: Float[Array, "n forward+n+states+shocks"]
    residuals: Array
    errors: Array
    found: Array
    entries: Array


@partial(jax.jit, static_argnums=0)
def linearize_at(model: Model, values: Array, found: Array) -> Linearization:
    """Return the linearization at `values`, which are the steady state and then all parameters."""
    program = programs_of(model).equations
    shocks = len(model.shocks)
    steady, parameters = jnp.split(values, [len(structure_of(model).variables)])
    residuals, entries = program(jnp.concatenate([steady, steady, steady, np.zeros(shocks), values]))
    jacobian = program.dense(entries, column_inputs(model))

    levels = jnp.pad(steady, (0, shocks))[entry_owners(model)]
    residuals = lax.stop_gradient(residuals)
    sizes = lax.stop_gradient(program.row_sums(_term_sizes(entries, levels)))
    if model.static or model.targets:
        residuals, sizes = _with_conditions(model, lax.stop_gradient(values), residuals, sizes)
    return Linearization(
        parameters=parameters,
        steady=steady,
        jacobian=jacobian,
        residuals=residuals,
        errors=jnp.where(residuals == 0, 0, jnp.abs(residuals) / sizes),
        found=found,
        entries=entries,
    )


def with_jacobian(model: Model, system: Linearization, jacobian: Array) -> Linearization:
    """Return a linearization with other slopes, which are zero where the model's own are."""
    layout = layout_of(model)
    entries = jacobian[np.array(layout.rows), np.array(layout.columns)]
    return system._replace(jacobian=jacobian, entries=entries)


def layout_of(model: Model) -> Layout:
    """Return the places at which the Jacobian can differ from zero."""
    structure = structure_of(model)
    program = programs_of(model).equations
    inputs = column_inputs(model)
    columns = np.argsort(inputs)[np.searchsorted(np.sort(inputs), program.columns)]
    return Layout(
        forward=tuple(structure.forward.tolist()),
        states=tuple(structure.states.tolist()),
        shape=(len(structure.variables), len(inputs)),
        rows=tuple(program.rows.tolist()),
        columns=tuple(columns.tolist()),
    )


def column_inputs(model: Model) -> np.ndarray:
    """Return, for each column of the Jacobian, its position among the inputs of the equations' program."""
    structure = structure_of(model)
    n = len(structure.variables)
    leads = 2 * n + structure.forward
    current = n + np.arange(n)
    shocks = 3 * n + np.arange(len(model.shocks))
    return np.r_[leads, current, structure.states, shocks]


def column_owners(model: Model) -> np.ndarray:
    """Return, for each column of the Jacobian, its position among the variables and then the shocks."""
    structure = structure_of(model)
    n = len(structure.variables)
    return np.r_[structure.forward, np.arange(n), structure.states, n + np.arange(len(model.shocks))]


def entry_owners(model: Model) -> np.ndarray:
    """Return, for each entry of the Jacobian, its position among the variables and then the shocks."""
    return column_owners(model)[list(layout_of(model).columns)]


def _term_sizes(slopes: Array, levels: Array) -> Array:
    """Return how large each term of an equation is, from its slope and its variable's level."""
    slopes = jnp.where(jnp.isfinite(slopes), jnp.abs(slopes), 1)
    return slopes * jnp.abs(levels) + jnp.minimum(slopes, _STEEPEST) * _FLOOR


def _with_conditions(model: Model, values: Array, residuals: Array, sizes: Array) -> tuple[Array, Array]:
    """Return the residuals and their terms' sizes, with the static forms put in and the targets appended."""
    program = programs_of(model).conditions
    conditions, slopes = program(values)
    condition_sizes = program.row_sums(_term_sizes(slopes, values[program.columns]))
    n = len(residuals)
    replaced = [structure_of(model).equations.index(name) for name in model.static]
    sources = np.r_[np.arange(n), n + len(replaced) + np.arange(len(model.targets))]
    sources[replaced] = n + np.arange(len(replaced))
    all_residuals = jnp.concatenate([residuals, conditions])
    all_sizes = jnp.concatenate([sizes, condition_sizes])
    return all_residuals[sources], all_sizes[sources]
