"""Forecasts of a linear solution, which are normal, and may be conditional."""

from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.analysis.systems import if_solved, propagate, safe_root
from dsgejax.core import ModelError, is_traced, listing, positions
from dsgejax.filtering.forecasting.conditioning import Conditions, conditions_on, impose, path_variance
from dsgejax.filtering.forecasting.request import Fan, ForecastInputs, ForecastPlan
from dsgejax.filtering.kinks import LinearPaths
from dsgejax.filtering.real_time import filtered
from dsgejax.filtering.smoother import draw_sources, for_draws
from dsgejax.filtering.systems import at_any_roots, explain_nan, measured_system, started_system
from dsgejax.filtering.trends import trends
from dsgejax.solver import Solution, StateSpace, variable_system


def linear_fan(solution: Solution, plan: ForecastPlan, inputs: ForecastInputs, level: float) -> Fan:
    """Return the exact forecast, with a band that holds the probability `level`."""
    fan, path = at_any_roots(_fan, solution, plan, inputs, NormalDist().inv_cdf((1 + level) / 2))
    _explain_failure(solution, plan, inputs, fan.mean)
    path.warn_of_kinks(solution, "The mean forecast")
    return fan


def linear_draws(
    solution: Solution, plan: ForecastPlan, inputs: ForecastInputs, seed: Array, draws: int | None
) -> Float[Array, "... series periods"]:
    """Return one drawn path of levels, or `draws` of them along a first axis."""
    levels, path = at_any_roots(_draws, solution, plan, inputs, seed, draws)
    _explain_failure(solution, plan, inputs, levels)
    path.warn_of_kinks(solution, "The forecast")
    return levels


class _Origin(NamedTuple):
    """Where a forecast starts: the kept series' system and history, the conditions, and the last states."""

    system: StateSpace
    history: Float[Array, "series rows"]
    conditions: Conditions
    mean: Float[Array, " states"]
    variance: Float[Array, "states states"]


@partial(jax.jit, static_argnums=1)
def _fan(
    solution: Solution, plan: ForecastPlan, inputs: ForecastInputs, width: Array
) -> tuple[Fan, LinearPaths]:
    """Return the forecast with a band of `width` standard deviations on each side, and its mean path."""
    origin = _origin(solution, plan, inputs)
    system = origin.system
    states, sources = impose(origin.conditions, origin.mean, jnp.zeros((plan.periods, system.B.shape[1])))
    mean = (system.mean + propagate(system, states, sources)).T
    std = safe_root(path_variance(system, origin.variance, plan.periods, origin.conditions)).T
    std = jnp.where(jnp.isnan(mean), jnp.nan, std)
    shocks = sources.T[: len(solution.model.shocks)]
    fan = Fan(mean, std, mean - width * std, mean + width * std, shocks, origin.history)
    return if_solved(solution, fan), LinearPaths(states, shocks.T)


@partial(jax.jit, static_argnums=(1, 4))
def _draws(
    solution: Solution, plan: ForecastPlan, inputs: ForecastInputs, seed: Array, draws: int | None
) -> tuple[Array, LinearPaths]:
    origin = _origin(solution, plan, inputs)
    system = origin.system

    def draw(key: Array) -> tuple[Array, LinearPaths]:
        for_past, for_future = jax.random.split(key)
        states = origin.mean
        if inputs.y is not None:
            states = jnp.where(jnp.isnan(states), jnp.nan, _draw_last_states(solution, inputs.y, for_past))
        sources = jax.random.normal(for_future, (plan.periods, system.B.shape[1]))
        states, sources = impose(origin.conditions, states, sources)
        levels = system.mean + propagate(system, states, sources)
        return levels.T, LinearPaths(states, sources[:, : len(solution.model.shocks)])

    return if_solved(solution, for_draws(draw, seed, draws))


def _origin(solution: Solution, plan: ForecastPlan, inputs: ForecastInputs) -> _Origin:
    """Filter the data, if there are any, and set up the conditions."""
    model = solution.model
    system = measured_system(solution) if plan.observed else variable_system(solution)

    def system_of(names: tuple[str, ...]) -> StateSpace:
        rows = positions(model.variables, names)
        return system._replace(C=system.C[rows], D=system.D[rows], mean=system.mean[rows])

    if inputs.y is None:
        history = jnp.zeros((len(model.variables), 0))
        mean = inputs.states
        variance = jnp.zeros_like(system.A)
    else:
        known = filtered(solution, inputs.y)
        history = known.history.levels
        mean = known.mean
        variance = known.variance
        if plan.observed:
            with_errors = positions(model.variables, model.measurement_errors)
            history = history.at[with_errors].add(known.history.measurement_errors)

    levels = inputs.levels
    if model.observation_trends and plan.observed and plan.conditioned:
        ahead = trends(solution, inputs.rows, len(levels))[inputs.rows :]
        levels -= ahead @ np.equal.outer(model.observables, plan.conditioned)
    is_instrument = None
    if plan.instruments:
        is_instrument = np.isin(np.arange(system.B.shape[1]), positions(model.shocks, plan.instruments))
    conditions = conditions_on(system_of(plan.conditioned), variance, levels, plan.periods, is_instrument)
    return _Origin(
        system_of(plan.names), history[positions(model.variables, plan.names)], conditions, mean, variance
    )


def _draw_last_states(solution: Solution, y: Array, key: Array) -> Array:
    """Draw the states at the end of the sample, given the data."""
    system, start = started_system(solution, y)
    first, sources = draw_sources(system, start, y, key)
    last, _ = lax.scan(lambda state, row: (system.A @ state + system.B @ row, None), first, sources)
    return last


def _explain_failure(solution: Solution, plan: ForecastPlan, inputs: ForecastInputs, result: Array) -> None:
    """Raise if a plain result is NaN although the model has a solution."""
    if is_traced(result) or not solution.ok or not np.isnan(result).any():
        return
    if inputs.y is not None:
        explain_nan(solution, filtered(solution, inputs.y).mean)
    shocks = f"The instruments ({listing(plan.instruments)})" if plan.instruments else "The model's shocks"
    raise ModelError(
        f"{shocks} cannot meet the conditions on {listing(plan.conditioned)}. Each condition needs a "
        "shock of its own that moves the variable by then. Drop a condition, free a period with NaN, "
        "or allow more shocks."
    )
