"""Forecasts of a linear solution, which may be conditional. They are normal unless it has volatility."""

from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.analysis.systems import if_solved, propagate, propagate_states, safe_root
from dsgejax.core import ModelError, is_traced, listing, positions
from dsgejax.filtering.forecasting.conditioning import Conditions, conditions_on, impose, path_variance
from dsgejax.filtering.forecasting.request import Fan, ForecastInputs, ForecastPlan, ForecastRequest
from dsgejax.filtering.kinks import LinearPaths, linear_paths
from dsgejax.filtering.observations import Observed
from dsgejax.filtering.real_time import filtered
from dsgejax.filtering.smoother import draw_sources, for_draws
from dsgejax.filtering.systems import at_any_roots, explain_nan, measured_system, started_system
from dsgejax.filtering.trends import trends
from dsgejax.model.volatility import check_laws, draw_scales, expected_variances
from dsgejax.solver import (
    Solution,
    System,
    periods_between,
    states_at_usual_rest,
    system_over,
    variable_system,
)
from dsgejax.solver.switching import for_sources

# With volatility, the bands are quantiles of this many paths.
_PATHS = 2000


def linear_fan(solution: Solution, request: ForecastRequest, level: float) -> Fan:
    """Return the forecast, with a band that holds the probability `level`. Its mean is exact."""
    fan, path = at_any_roots(
        _fan, solution, request.plan, request.inputs, NormalDist().inv_cdf((1 + level) / 2)
    )
    _explain_failure(solution, request, fan.mean)
    path.warn_of_kinks(solution, "The mean forecast")
    if not solution.model.volatility:
        return fan
    levels, _ = at_any_roots(_draws, solution, request.plan, request.inputs, np.int64(0), _PATHS)
    # The future is as likely to lie on either side of the mean, so each path also counts mirrored.
    half_width = jnp.quantile(jnp.abs(levels - fan.mean), level, axis=0)
    return fan._replace(lower=fan.mean - half_width, upper=fan.mean + half_width)


def linear_draws(
    solution: Solution, request: ForecastRequest, seed: Array, draws: int | None
) -> Float[Array, "... series periods"]:
    """Return one drawn path of levels, or `draws` of them along a first axis."""
    levels, path = at_any_roots(_draws, solution, request.plan, request.inputs, seed, draws)
    _explain_failure(solution, request, levels)
    path.warn_of_kinks(solution, "The forecast")
    return levels


class _Origin(NamedTuple):
    """Where a forecast starts: the kept series' system and history, the conditions, and the last states."""

    system: System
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
    states, sources = impose(origin.conditions, origin.mean, jnp.zeros((plan.periods, system.B.shape[-1])))
    mean = (system.mean + propagate(system, states, sources)).T
    std = safe_root(_variance(solution, plan, inputs, origin)).T
    std = jnp.where(jnp.isnan(mean), jnp.nan, std)
    path = _future_path(solution, inputs, states, sources)
    fan = Fan(mean, std, mean - width * std, mean + width * std, path.shocks.T, origin.history)
    return if_solved(solution, fan), path


def _variance(
    solution: Solution, plan: ForecastPlan, inputs: ForecastInputs, origin: _Origin
) -> Float[Array, "periods series"]:
    """Return the forecast's variance. It is infinite for a series that a shock without a variance moves."""
    model = solution.model

    def with_shocks_of(variances: Array, of_states: Array) -> Array:
        scales = for_sources(safe_root(variances), origin.system)[:, None]
        system = origin.system._replace(B=origin.system.B * scales, D=origin.system.D * scales)
        return path_variance(system, of_states, plan.periods, origin.conditions)

    if not model.volatility:
        return path_variance(origin.system, origin.variance, plan.periods, origin.conditions)
    last = _last_scales(inputs)
    variances = expected_variances(model.volatility, model.shocks, solution.parameters, plan.periods, last)
    is_infinite = jnp.isinf(variances)
    finite = with_shocks_of(jnp.where(is_infinite, 0, variances), origin.variance)
    whole = with_shocks_of(jnp.where(is_infinite, 1, variances), origin.variance)
    return jnp.where(whole > (1 + 1e-12) * finite + 1e-24, jnp.inf, finite)


@partial(jax.jit, static_argnums=(1, 4))
def _draws(
    solution: Solution, plan: ForecastPlan, inputs: ForecastInputs, seed: Array, draws: int | None
) -> tuple[Array, LinearPaths]:
    model = solution.model
    origin = _origin(solution, plan, inputs)
    system = origin.system

    def draw(key: Array) -> tuple[Array, LinearPaths]:
        for_past, for_future = jax.random.split(key)
        states = origin.mean
        if inputs.y is not None:
            started = started_system(solution, inputs.y, inputs.calendar)
            _, last = propagate_states(started.system, *draw_sources(started, for_past))
            states = jnp.where(jnp.isnan(states), jnp.nan, last)
        sources = jax.random.normal(for_future, (plan.periods, system.B.shape[-1]))
        if model.volatility:
            for_scales = jax.random.fold_in(key, 2)
            scales = draw_scales(
                model.volatility,
                model.shocks,
                for_scales,
                solution.parameters,
                plan.periods,
                _last_scales(inputs),
            )
            sources *= for_sources(scales, system)
        states, sources = impose(origin.conditions, states, sources)
        levels = system.mean + propagate(system, states, sources)
        return levels.T, _future_path(solution, inputs, states, sources)

    return if_solved(solution, for_draws(draw, seed, draws))


def _last_scales(inputs: ForecastInputs) -> Float[Array, " shocks"] | None:
    """Return the given scales of the data's last row, from which those with a law go on."""
    if inputs.calendar is None or inputs.calendar.scales is None:
        return None
    return inputs.calendar.scales[-1]


def _future_path(solution: Solution, inputs: ForecastInputs, states: Array, sources: Array) -> LinearPaths:
    shocks = sources[:, : len(solution.model.shocks)]
    return linear_paths(solution, inputs.calendar, states, shocks, first_row=inputs.rows)


def _origin(solution: Solution, plan: ForecastPlan, inputs: ForecastInputs) -> _Origin:
    """Filter the data, if there are any, and set up the conditions."""
    model = solution.model
    of_variables = measured_system if plan.observed else variable_system
    whole = system_over(solution, inputs.calendar, inputs.rows + plan.periods, of_variables)
    system = periods_between(whole, inputs.rows, None)

    def system_of(names: tuple[str, ...]) -> System:
        rows = positions(model.variables, names)
        return system._replace(
            C=system.C[..., rows, :], D=system.D[..., rows, :], mean=system.mean[..., rows]
        )

    if inputs.y is None:
        history = jnp.zeros((len(model.variables), 0))
        mean = inputs.states + states_at_usual_rest(solution, inputs.calendar)
        variance = jnp.zeros(system.A.shape[-2:])
    else:
        known = filtered(solution, inputs.y, inputs.calendar)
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
        is_instrument = np.isin(np.arange(system.B.shape[-1]), positions(model.shocks, plan.instruments))
    conditions = conditions_on(system_of(plan.conditioned), variance, levels, plan.periods, is_instrument)
    return _Origin(
        system_of(plan.names), history[positions(model.variables, plan.names)], conditions, mean, variance
    )


def _explain_failure(solution: Solution, request: ForecastRequest, result: Array) -> None:
    """Raise if a plain result is NaN although the model has a solution."""
    if is_traced(result) or not solution.ok or not np.isnan(result).any():
        return
    plan, inputs, past, _ = request
    if inputs.y is not None:
        last_states = filtered(solution, inputs.y, inputs.calendar).mean
        explain_nan(solution, last_states, Observed(inputs.y, past, inputs.calendar))
    check_laws(solution.model.volatility, solution.parameters)
    shocks = f"The instruments ({listing(plan.instruments)})" if plan.instruments else "The model's shocks"
    raise ModelError(
        f"{shocks} cannot meet the conditions on {listing(plan.conditioned)}. Each condition needs a "
        "shock of its own that moves the variable by then. Drop a condition, free a period with NaN, "
        "or allow more shocks."
    )
