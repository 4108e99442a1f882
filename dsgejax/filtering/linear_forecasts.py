"""Forecasts of a linear solution, which are normal, and may be conditional."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.analysis.systems import if_solved, propagate, safe_root
from dsgejax.core import ModelError, is_traced, listing, positions
from dsgejax.filtering.conditioning import Conditions, conditions_on, impose, path_variance
from dsgejax.filtering.inputs import explain_nan, measured_system, started_system
from dsgejax.filtering.real_time import filtered
from dsgejax.filtering.smoother import draw_sources, for_draws
from dsgejax.filtering.trends import trends
from dsgejax.solver import Solution, StateSpace, variable_system


class ForecastPlan(NamedTuple):
    """What a forecast's program depends on."""

    periods: int
    names: tuple[str, ...]
    observed: bool
    conditioned: tuple[str, ...]
    instruments: tuple[str, ...] | None


def explain_forecast(solution: Solution, y: Array | None, plan: ForecastPlan, result: Array) -> None:
    if is_traced(result) or not solution.ok or not np.isnan(result).any():
        return
    if y is not None:
        explain_nan(solution, filtered(solution, y).mean)
    means = f"The instruments ({listing(plan.instruments)})" if plan.instruments else "The model's shocks"
    raise ModelError(
        f"{means} cannot meet the conditions on {listing(plan.conditioned)}. Each condition needs a "
        "shock of its own that moves the variable by then. Drop a condition, free a period with NaN, "
        "or allow more shocks."
    )


def _prepared(
    solution: Solution, y: Array | None, states: Array, levels: Array, plan: ForecastPlan
) -> tuple[StateSpace, Conditions, Array, Array, Array]:
    """The kept series' system, the conditions, the last states' mean and variance, and the history."""
    model = solution.model
    system = measured_system(solution) if plan.observed else variable_system(solution)

    def rows(names: tuple[str, ...]) -> StateSpace:
        kept = positions(model.variables, names)
        return system._replace(C=system.C[kept], D=system.D[kept], mean=system.mean[kept])

    history, mean, variance = (
        jnp.zeros((len(system.C), 0)),
        states,
        jnp.zeros_like(system.A),
    )
    if y is not None:
        (history, _, errors), _, mean, variance = filtered(solution, y)
        if plan.observed:
            history = history.at[positions(model.variables, model.measurement_errors)].add(errors)
    flags = None
    if plan.instruments:
        flags = np.isin(np.arange(system.B.shape[1]), positions(model.shocks, plan.instruments))
    if model.observation_trends and plan.observed and plan.conditioned:
        rows_seen = 0 if y is None else len(y)
        slopes = trends(solution, rows_seen, len(levels))[rows_seen:]
        levels -= slopes @ np.equal.outer(model.observables, plan.conditioned)
    conditions = conditions_on(rows(plan.conditioned), variance, levels, plan.periods, flags)
    return rows(plan.names), conditions, mean, variance, history[positions(model.variables, plan.names)]


@partial(jax.jit, static_argnums=5)
def linear_forecast(
    solution: Solution, y: Array | None, states: Array, levels: Array, width: Array, plan: ForecastPlan
) -> tuple[Array, ...]:
    system, conditions, states, variance, history = _prepared(solution, y, states, levels, plan)
    states, shocks = impose(conditions, states, jnp.zeros((plan.periods, system.B.shape[1])))
    mean = (system.mean + propagate(system, states, shocks)).T
    std = safe_root(path_variance(system, variance, plan.periods, conditions)).T
    std = jnp.where(jnp.isnan(mean), jnp.nan, std)
    expected = shocks.T[: len(solution.model.shocks)]
    return if_solved(solution, (mean, std, mean - width * std, mean + width * std, expected, history))


@partial(jax.jit, static_argnums=(5, 6))
def linear_draws(
    solution: Solution,
    y: Array | None,
    states: Array,
    levels: Array,
    seed: Array,
    plan: ForecastPlan,
    draws: int | None,
) -> Array:
    system, conditions, mean, _, _ = _prepared(solution, y, states, levels, plan)

    def draw(key: Array) -> Array:
        past, future = jax.random.split(key)
        states = mean if y is None else jnp.where(jnp.isnan(mean), jnp.nan, _last_states(solution, y, past))
        shocks = jax.random.normal(future, (plan.periods, system.B.shape[1]))
        return (system.mean + propagate(system, *impose(conditions, states, shocks))).T

    return if_solved(solution, for_draws(draw, seed, draws))


def _last_states(solution: Solution, y: Array, key: Array) -> Array:
    system, start = started_system(solution, y)
    first, sources = draw_sources(system, start, y, key)
    return lax.scan(lambda state, row: (system.A @ state + system.B @ row, None), first, sources)[0]
