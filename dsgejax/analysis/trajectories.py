"""Paths of a solution that is not linear: where they start, and what to say when they fail."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.analysis.paths import Paths, paths
from dsgejax.core import ModelError, ModelWarning, is_traced, listing
from dsgejax.model import Expression, structure_of
from dsgejax.solver import (
    Period,
    Solution,
    Status,
    binding_at_rest,
    constraint_names,
    law_of_motion,
    levels_with,
    steady_values,
)

# The levels of some variables in the period before the first.
Levels = Mapping[str, Expression]

# A deviation this many times the steady state, or one, is on its way to infinity.
_EXPLODED = 1e8


def deviations_at(solution: Solution, start: Levels | None) -> Array:
    """All variables' deviations from the steady state before the first period."""
    steady = steady_values(solution)[: len(structure_of(solution.model).variables)]
    return levels_with(solution.model, steady, start, "start") - steady


def starting_states(solution: Solution, start: Levels | None) -> Array | None:
    """Those of the variables that have a lag, if a start is given."""
    return None if start is None else deviations_at(solution, start)[structure_of(solution.model).states]


@partial(jax.jit, static_argnames="pruning")
def whole_path(solution: Solution, states: Array | None, shocks: Array, pruning: bool = True) -> Array:
    """Return all variables' deviations, auxiliary ones too, from the period of the lagged `states` on."""
    structure = structure_of(solution.model)
    law = law_of_motion(solution, pruning)
    states = jnp.zeros(len(structure.states)) if states is None else states
    before = jnp.zeros(len(structure.variables)).at[structure.states].set(states)
    return jnp.vstack([before, law.path(law.start(states), shocks).deviations])


def mask_after_failure(solution: Solution, path: Period) -> Period:
    """The model's own variables, NaN from the first period that fails. A code stays once it is set."""
    deviations = path.deviations[:, : len(solution.model.variables)]
    bounded = jnp.all(jnp.abs(deviations) < _EXPLODED * (1 + jnp.abs(solution.steady_state.array)), axis=1)
    failure = jnp.where(path.code == Status.SEVERAL_PATHS, 0, path.code)
    failure = jnp.where((failure == 0) & ~bounded, Status.NO_PATH, failure)
    failed = jnp.cumsum(failure) > 0
    code = jnp.where(failed, failure[jnp.argmax(failed)], lax.cummax(path.code))
    code = jnp.where(solution.ok, code, solution.status)
    return Period(jnp.where(failed[:, None], jnp.nan, deviations), path.regimes, code)


def regime_paths(solution: Solution, regimes: Array | None, periods: Sequence[Hashable]) -> Paths | None:
    """For a piecewise solution, one where a constraint has left the steady state's regime."""
    if regimes is None or not solution.piecewise:
        return None
    return paths(solution.model, regimes, "constraint", constraint_names(solution.model), periods)


def explain_path(solution: Solution, codes: Array, first: int = 0, after: str = "") -> None:
    """With plain values, say when a path failed and what to try. Its periods count from `first`."""
    if is_traced(codes) or not solution.ok or not (code := int(codes[-1])):
        return
    when = f"period {first + int(np.argmax(np.asarray(codes) == code))}{after}"
    if not solution.piecewise:
        raise ModelError(
            f"The path explodes in {when}. A polynomial rule is unstable far from the steady state: use "
            "`pruning=True`, or smaller shocks."
        )
    names = listing(constraint_names(solution.model))
    if code == Status.SEVERAL_PATHS:
        message = (
            f"From {when}, several sequences of regimes of {names} are valid, as when a spell at the bound "
            "fulfils itself. This is the one that the search reaches from the steady state's regime."
        )
        return warnings.warn(message, ModelWarning, stacklevel=3)
    if misplaced := binding_at_rest(solution):
        raise ModelError(
            f"{listing(misplaced)} binds in the steady state of its `relax` equations, so no path returns "
            "there. `relax` must be the regime that holds at rest: swap the tags `bind` and `relax` of the "
            "equations, and the two conditions in `occbin_constraints`."
        )
    if code == Status.STILL_BINDING:
        raise ModelError(
            f"In {when}, {names} is expected to stay out of the steady state's regime beyond the periods "
            "that agents look ahead. Lengthen them, as with `piecewise=200`, or use smaller shocks."
        )
    raise ModelError(
        f"In {when}, the guessed regimes of {names} cycle, and none confirms itself. There may be no path "
        "that returns to the steady state: use smaller shocks, or `perfect_foresight`."
    )
