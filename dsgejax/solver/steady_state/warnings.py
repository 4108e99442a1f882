"""What a user must hear about a steady state that the solver accepts."""

import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array

from dsgejax.core import ModelWarning, listing
from dsgejax.derivatives.branches import COMPARISONS, LARGER, SMALLER, Branch, expose, in_words, is_constraint
from dsgejax.model import Model, structure_of
from dsgejax.solver.linearization import TOLERANCE, linearize_at
from dsgejax.solver.programs import programs_of
from dsgejax.solver.steady_state.anchor import anchor, default_values, undetermined

_BRANCHES = (*LARGER, *SMALLER, *COMPARISONS, "abs", "sign")
# A branch is this close to switching, for its operands' size, only if the steady state lies on it.
_TIE = 1e-8


def warn_of_steady_state(model: Model, values: Array | None = None, piecewise: bool = False) -> None:
    """Warn of a kink, unmet equations or an arbitrary level; without `values`, at the defaults.

    A `piecewise` solution follows both sides of a constraint, so it may rest on that kink.
    """
    with jax.core.eval_context():
        messages = _at_defaults(model, piecewise) if values is None else _at(model, values, piecewise)
    for message in messages:
        warnings.warn(message, ModelWarning, stacklevel=3)


@lru_cache(maxsize=256)
def _at_defaults(model: Model, piecewise: bool) -> list[str]:
    branches, _ = branches_of(model)
    if model.check_steady_state and not branches:
        return _arbitrary_levels(model)
    return _at(model, default_values(model), piecewise)


def _at(model: Model, values: Array, piecewise: bool) -> list[str]:
    unmet = [] if model.check_steady_state else _unmet(model, values)
    return [*_kinks(model, values, piecewise), *unmet, *_arbitrary_levels(model)]


def _nudged(
    name: str, operation: Callable[..., Array], operands: Sequence[Array], nudge: Array
) -> tuple[Array, Sequence[Array]]:
    """Return a branch's result with its first operand nudged, and the two sides that it compares."""
    first, *others = operands
    second = others[0] if others else jnp.zeros(())
    return operation(first + nudge, *others), (first, second)


@lru_cache(maxsize=256)
def branches_of(model: Model) -> tuple[list[Branch], core.ClosedJaxpr]:
    """Return the equations' branches, and a program that nudges each and reports the sides it compares."""
    structure = structure_of(model)
    varied = 3 * len(structure.variables) + len(model.shocks)
    return expose(structure.program, varied, _BRANCHES.__contains__, _nudged)


@partial(jax.jit, static_argnums=0)
def _results(model: Model, nudges: Array, inputs: Array) -> Array:
    """Return the residuals when the branches are nudged, and then each branch's two sides."""
    _, program = branches_of(model)
    arguments = jnp.unstack(jnp.concatenate([nudges, inputs]))
    return jnp.stack(core.jaxpr_as_fun(program)(*arguments))


def _kinks(model: Model, values: Array, piecewise: bool) -> list[str]:
    """Return a message for each equation with a kink at the steady state.

    A branch at its tie is a kink only if a residual or a slope differs on its two sides.
    """
    structure = structure_of(model)
    branches, _ = branches_of(model)
    ignored = np.array([not (piecewise and is_constraint(each.operation)) for each in branches], bool)
    if not ignored.any():
        return []
    n = len(structure.equations)
    inputs = structure.at_rest(values)
    sides = np.asarray(_results(model, np.zeros(len(branches)), inputs))[n:].reshape(-1, 2)
    margins = _TIE * np.maximum(np.abs(sides).max(axis=1), 0.1)
    tied = np.abs(sides[:, 0] - sides[:, 1]) <= margins
    operations = {}
    for number in np.flatnonzero(ignored & tied):
        nudges = np.outer([-2, 0, 2], np.eye(len(branches))[number] * margins[number])
        shapes = np.stack([_local_shape(model, nudge, inputs)[:n] for nudge in nudges])
        with np.errstate(invalid="ignore"):
            differs = np.ptp(shapes, axis=0).max(axis=1) > 1e-4 * np.abs(shapes).max(axis=(0, 2))
        for row in np.flatnonzero(differs):
            operations[structure.equations[row]] = in_words(branches[number].operation)
    return [
        f"The steady state lies on a kink of {operation} in equation '{name}', where there is no derivative. "
        "The solution takes one slope for both directions, and Dynare may take another. Move the steady "
        "state off the kink, or use `perfect_foresight`, or `piecewise=True` for `max` and `min`."
        for name, operation in operations.items()
    ]


@partial(jax.jit, static_argnums=0)
def _local_shape(model: Model, nudges: Array, inputs: Array) -> Array:
    """Return a row for each result: its value, and its derivatives by the dated variables and the shocks."""
    varied, rest = jnp.split(inputs, [3 * len(structure_of(model).variables) + len(model.shocks)])
    slopes = jax.jacfwd(lambda varied: _results(model, nudges, jnp.concatenate([varied, rest])))(varied)
    return jnp.column_stack([_results(model, nudges, inputs), slopes])


def _unmet(model: Model, values: Array) -> list[str]:
    """Return a message if equations do not hold in a steady state that was not checked."""
    system = jax.device_get(linearize_at(model, values, True))
    names = programs_of(model).residuals
    failing = np.flatnonzero(~(system.errors < TOLERANCE))
    if not len(failing):
        return []
    misses = ", ".join(f"'{names[i]}' by {system.residuals[i]:.4g}" for i in failing[:8])
    if len(failing) > 8:
        misses += " and more"
    return [
        f"The steady state is not checked, and the model is linearized where equations do not hold: "
        f"{misses}. Responses are deviations from a path that drifts, which simulated levels and means leave "
        "out."
    ]


@lru_cache(maxsize=256)
def _arbitrary_levels(model: Model) -> list[str]:
    """Return a message if the steady state is not unique, and the search left its guess to pick one."""
    unknowns = structure_of(model).unknowns
    if not unknowns:
        return []
    start = anchor(model)
    stayed_at_guess = np.all(np.abs(start.offsets) < 1e-8 * start.sizes)
    if not start.found or stayed_at_guess:
        return []
    arbitrary = undetermined(model)
    if not arbitrary.any():
        return []
    return [
        f"The steady state of {listing(np.array(unknowns)[arbitrary])} is not unique, as with a unit root, "
        "and the guess (`initval`) is not a steady state. So the search chose a level, and Dynare may choose "
        "another. Give a guess that is a steady state, or pin the level with a `static` equation."
    ]
