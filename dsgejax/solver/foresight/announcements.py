"""From a user's shocks, changes and surprises to what agents know."""

import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from dsgejax.core import ModelError, ModelWarning, is_traced
from dsgejax.core.arguments import named_paths, path_length
from dsgejax.model import Expression, Model, Parameters, check_free, parameter_vector, structure_of
from dsgejax.solver.levels import levels_with
from dsgejax.solver.piecewise.constraints import constraints_of

Sequences = Mapping[str, ArrayLike]


class Announcement(NamedTuple):
    """What agents know. In `initial`, `terminal` and `guess`, NaN stands for a level that is not given.

    Attributes:
        free_before: the free parameters before the first period.
        free: the free parameters in each period.
        shocks: the shocks in each period.
        initial: the levels before the first period.
        terminal: the levels after the last period.
        guess: the path from which the search starts.
    """

    free_before: Float[Array, " free"]
    free: Float[Array, "periods free"]
    shocks: Float[Array, "periods shocks"]
    initial: Float[Array, " variables"]
    terminal: Float[Array, " variables"]
    guess: Float[Array, "periods variables"]


def without_news(
    model: Model,
    periods: int,
    parameters: Parameters | None,
    initial: Mapping[str, Expression] | None = None,
    terminal: Mapping[str, Expression] | None = None,
    guess: Sequences | None = None,
) -> Announcement:
    """Return the announcement that no shock will come and no parameter will change."""
    free = parameter_vector(model, parameters)
    variables = structure_of(model).variables
    if constraints_of(model).stated:
        message = "Only `piecewise=True` honours `occbin_constraints`. This path keeps their relaxed regime."
        warnings.warn(message, ModelWarning, stacklevel=3)
    not_given = np.full(len(variables), np.nan)
    return Announcement(
        free_before=free,
        free=np.ones((periods, 1)) * free,
        shocks=cast(Array, np.zeros((periods, len(model.shocks)))),
        initial=levels_with(model, not_given, initial, "initial"),
        terminal=levels_with(model, not_given, terminal, "terminal"),
        guess=named_paths({} if guess is None else guess, variables, "variable", periods, np.nan),
    )


def with_news(
    model: Model, known: Announcement, shocks: Sequences | None, changes: Sequences | None = None
) -> Announcement:
    """Return the announcement with new sequences for some shocks and parameters."""
    periods = len(known.free)
    if shocks is not None:
        given = named_paths(shocks, model.shocks, "shock", periods, 0.0)
        _require_numbers(shocks, "shocks")
        is_named = np.isin(model.shocks, list(shocks.keys()))
        known = known._replace(shocks=_merged(is_named, given, known.shocks))
    if changes is not None:
        given = _lasting_changes(model, changes, periods)
        is_named = np.isin(list(model.parameters), list(changes))
        known = known._replace(free=_merged(is_named, given, known.free))
    return known


def _lasting_changes(model: Model, changes: Sequences, periods: int) -> Array:
    """Return the changes by period and free parameter. The last value of each sequence stays."""
    names = list(model.parameters)
    check_free(model, list(changes) if hasattr(changes, "keys") else [])
    given = named_paths(changes, names, "parameter", periods, 0.0)
    _require_numbers(changes, "changes")
    last_periods = np.array([path_length(changes.get(name, 0)) - 1 for name in names], int)
    rows = np.minimum(np.arange(periods)[:, None], last_periods)
    return given[rows, np.arange(len(names))]


def _merged(is_new: np.ndarray, new: Array, old: Array) -> Array:
    """Return the columns of `new` where `is_new`, and else those of `old`. Plain values compile nothing."""
    library = jnp if is_traced((new, old)) else np
    return library.where(is_new, new, old)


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


def checked_surprises(surprises: Mapping[int, Sequences] | None, periods: int) -> dict[int, Sequences]:
    """Return the surprises in the order of their periods, or refuse them."""
    if surprises is None:
        return {}
    if not (isinstance(surprises, Mapping) and all(isinstance(news, Mapping) for news in surprises.values())):
        raise ModelError("`surprises` maps a period to what is learnt in it, as in {4: {'e': [1, 1]}}.")
    for period in surprises:
        if not isinstance(period, int | np.integer) or not 0 < period < periods:
            raise ModelError(
                f"A surprise must come in a period from 1 to {periods - 1}, not {period!r}. What is known in "
                "period 0 goes in `shocks` and `changes`."
            )
    return dict(sorted(surprises.items()))
