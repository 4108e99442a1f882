"""From a user's shocks, changes and surprises to what agents know."""

import warnings
from collections.abc import Iterable, Mapping
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from dsgejax.core import ModelError, ModelWarning, is_traced
from dsgejax.core.arguments import named_paths, path_length
from dsgejax.model import Expression, Model, Parameters, check_free, parameter_vector, structure_of
from dsgejax.solver.foresight.scenarios import Announced, Outcome
from dsgejax.solver.levels import levels_with
from dsgejax.solver.piecewise.constraints import constraints_of

Sequences = Mapping[str, ArrayLike]


def announced_start(
    model: Model,
    periods: int,
    parameters: Parameters | None,
    initial: Mapping[str, Expression] | None,
    terminal: Mapping[str, Expression] | None,
    guess: Sequences | None,
) -> Announced:
    """The announcement that nothing will happen."""
    free, variables = parameter_vector(model, parameters), structure_of(model).variables
    if constraints_of(model).stated:
        message = "Only `piecewise=True` honours `occbin_constraints`. This path keeps their relaxed regime."
        warnings.warn(message, ModelWarning, stacklevel=3)
    first, last = (
        levels_with(model, np.full(len(variables), np.nan), *each)
        for each in ((initial, "initial"), (terminal, "terminal"))
    )
    held, calm = np.ones((periods, 1)) * free, np.zeros((periods, len(model.shocks)))
    return Announced(
        free,
        held,
        cast(Array, calm),
        first,
        last,
        named_paths({} if guess is None else guess, variables, "variable", periods, np.nan),
    )


def told(model: Model, known: Announced, shocks: Sequences | None, changes: Sequences | None) -> Announced:
    """The announcement with new sequences for some shocks and parameters."""
    periods, free = len(known.free), list(model.parameters)
    if shocks is not None:
        given = named_paths(shocks, model.shocks, "shock", periods, 0.0)
        _require_numbers(shocks, "shocks")
        known = known._replace(
            shocks=_merged(np.isin(model.shocks, list(shocks.keys())), given, known.shocks)
        )
    if changes is not None:
        check_free(model, list(changes) if hasattr(changes, "keys") else [])
        given = named_paths(changes, free, "parameter", periods, 0.0)
        _require_numbers(changes, "changes")
        last = [path_length(changes.get(name, 0)) - 1 for name in free]
        kept = given[np.minimum(np.arange(periods)[:, None], np.array(last, int)), np.arange(len(free))]
        known = known._replace(free=_merged(np.isin(free, list(changes)), kept, known.free))
    return known


def _merged(chosen: np.ndarray, new: Array, old: Array) -> Array:
    return (jnp if is_traced((new, old)) else np).where(chosen, new, old)


def _require_numbers(sequences: Sequences, keyword: str) -> None:
    for name, values in sequences.items():
        if not is_traced(values) and (not np.size(values) or np.isnan(np.asarray(values, float)).any()):
            raise ModelError(
                f"'{name}' in `{keyword}` is empty or has missing values. Give a number for each period."
            )


def zero_size(shocks: Iterable[str], parameters: Mapping[str, float]) -> str | None:
    """Return the name of a shock's standard error that is zero, as when a .mod file gives it no variance."""
    sizes = (f"stderr_{name}" for name in shocks)
    return next((name for name in sizes if name in parameters and parameters[name] == 0), None)


def checked_surprises(
    model: Model, surprises: Mapping[int, Sequences] | None, periods: int
) -> dict[int, Sequences]:
    """The surprises in the order of their periods."""
    surprises = {} if surprises is None else surprises
    if not isinstance(surprises, Mapping) or not all(
        isinstance(each, Mapping) for each in surprises.values()
    ):
        raise ModelError("`surprises` maps a period to what is learnt in it, as in {4: {'e': [1, 1]}}.")
    for period in surprises:
        if not isinstance(period, int | np.integer) or not 0 < period < periods:
            raise ModelError(
                f"A surprise must come in a period from 1 to {periods - 1}, not {period!r}. What is known in "
                "period 0 goes in `shocks` and `changes`."
            )
    return dict(sorted(surprises.items()))


def still_expected(known: Announced, outcome: Outcome, passed: int) -> Announced:
    """What agents still expect after some periods, with as many periods ahead as before."""
    later = np.minimum(np.arange(len(known.free)) + passed, len(known.free) - 1)
    shocks = jnp.pad(known.shocks[passed:], ((0, passed), (0, 0)))
    # After a failure the levels are infinite, since NaN would stand for the steady state.
    initial = jnp.where(jnp.isnan(outcome.path[passed - 1]), jnp.inf, outcome.path[passed - 1])
    return known._replace(free=known.free[later], shocks=shocks, initial=initial, guess=outcome.path[later])
