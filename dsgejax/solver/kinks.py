"""The kinks that a solution ignores. A piecewise solution refuses them, and a path that crosses one warns."""

import warnings
from functools import lru_cache

import jax
import numpy as np
from jaxtyping import Array, Float

from dsgejax.core import ModelError, ModelWarning, is_traced
from dsgejax.derivatives.branches import LARGER, REGIME, SMALLER, in_words
from dsgejax.derivatives.kinks import Kinks
from dsgejax.model import Model, structure_of
from dsgejax.solver.solution import Solution, steady_values
from dsgejax.solver.steady_state.anchor import default_values

_REWRITE = (
    "Write it with `jnp.maximum` and `jnp.minimum`, as in `jnp.maximum(x, -x)` for `abs(x)`, or use "
    "`dj.perfect_foresight` or `dj.extended_path`."
)


@lru_cache(maxsize=256)
def kinks_of(model: Model) -> Kinks:
    """Return the switches in a model's equations that its variables and shocks decide."""
    structure = structure_of(model)
    return Kinks(structure.program, 3 * len(structure.variables) + len(model.shocks))


@lru_cache(maxsize=256)
def require_only_constraints(model: Model) -> None:
    """Refuse a model with a kink or a jump at which a piecewise solution would not change its regime."""
    kinks = kinks_of(model)
    structure = structure_of(model)
    if kinks.looped:
        raise ModelError(
            f"Equation '{structure.equations[kinks.looped[0]]}' has `max` or `min` inside a JAX loop, where "
            "a piecewise solution cannot follow it. Write the loop in Python, or use `dj.perfect_foresight`."
        )
    if kinks.maybe_looped:
        warnings.warn(
            f"Equation '{structure.equations[kinks.maybe_looped[0]]}' has a comparison, `abs` or the like "
            "inside a JAX loop. If that gives the equation a kink, a piecewise solution ignores it: write "
            "the loop in Python, or use `dj.perfect_foresight`.",
            ModelWarning,
            stacklevel=2,
        )
    if all(switch.is_constraint for switch in kinks.switches):
        return
    with jax.core.eval_context():
        at_rest = np.asarray(structure.at_rest(default_values(model)))
    origin = np.where(np.isfinite(at_rest), at_rest, 1)[kinks.inputs]
    for crossing in kinks.anywhere(origin, constraints=False):
        what = in_words(crossing.switch.operation)
        if crossing.switch.operation in (*LARGER, *SMALLER):
            what += " inside a `cond` or a function with a derivative of its own"
        raise ModelError(
            f"Equation '{structure.equations[crossing.result]}' has a kink or a jump, from {what}, that a "
            f"piecewise solution cannot follow. {_REWRITE}"
        )


def can_cross_kinks(solution: Solution) -> bool:
    """Return whether this is a solution with plain values whose paths might cross a kink that it ignores."""
    if is_traced(solution):
        return False
    switches = kinks_of(solution.model).switches
    ignored = any(not (solution.piecewise and switch.is_constraint) for switch in switches)
    return ignored and bool(solution.ok)


def warn_of_crossed_kinks(
    solution: Solution,
    deviations: Float[Array | np.ndarray, "... 1+periods variables"],
    shocks: Float[Array | np.ndarray, "... periods shocks"],
    what: str = "The path",
    changes: Float[Array, "... periods variables+parameters"] | None = None,
) -> None:
    """With plain values, warn of each kink that some paths cross and that their solution ignores.

    Args:
        solution: the solution that the paths follow.
        deviations: those of all variables, auxiliary ones too, from the period before the first on. Leading
            axes hold separate paths.
        shocks: the shocks of each period.
        what: how the message begins.
        changes: how much each period's steady state and parameters differ from the solution's.
    """
    if is_traced((deviations, shocks)) or not can_cross_kinks(solution):
        return
    kinks = kinks_of(solution.model)
    origin, moves = _inputs_along(solution, np.asarray(deviations), np.asarray(shocks), changes)
    points = origin + moves.reshape(-1, len(origin))
    messages = {}
    for crossing in kinks.crossed(origin, points, constraints=not solution.piecewise):
        switch = crossing.switch
        beyond = crossing.beyond.reshape(-1, moves.shape[-2]).any(axis=0)
        equation = structure_of(solution.model).equations[crossing.result]
        cure = "`dj.perfect_foresight` or `dj.extended_path`"
        if switch.is_constraint:
            cure = "`piecewise=True`" if switch.operation.startswith(REGIME) else f"`piecewise=True`, {cure}"
        messages[equation] = (
            f"{what} crosses a kink of {in_words(switch.operation)} in equation '{equation}' in "
            f"{beyond.sum():,} of its {beyond.size:,} periods, first in period {beyond.argmax()}. "
            f"The solution keeps the steady state's side there, and so breaks the equation. Use {cure}."
        )
    for message in messages.values():
        warnings.warn(message, ModelWarning, stacklevel=3)


def _inputs_along(
    solution: Solution, deviations: np.ndarray, shocks: np.ndarray, changes: Array | None
) -> list[np.ndarray]:
    """Return the inputs of the kinks in the steady state, and their deviations from it in each period."""
    structure = structure_of(solution.model)
    wanted = kinks_of(solution.model).inputs
    n = len(structure.variables)
    periods = shocks.shape[-2]
    # A lead is the next period's value, and the last period stands in for its own successor.
    dated = np.concatenate([deviations, deviations[..., -1:, :]], axis=-2)
    moves = np.zeros((*shocks.shape[:-1], len(wanted)))
    for column, place in enumerate(wanted):
        date, variable = divmod(place, n)
        if date < 3:
            moves[..., column] = dated[..., date : date + periods, variable]
        elif place < 3 * n + shocks.shape[-1]:
            moves[..., column] = shocks[..., place - 3 * n]
        elif changes is not None:
            moves[..., column] = changes[..., place - 3 * n - shocks.shape[-1]]
    with jax.core.eval_context():
        at_rest = np.asarray(structure.at_rest(steady_values(solution)))
    return [at_rest[wanted], moves]
