"""Forecasts with bands, also conditional on a path for some variables."""

from collections.abc import Hashable, Sequence
from functools import partial
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.analysis.paths import Paths, host, paths, shown, titled
from dsgejax.analysis.systems import if_solved, propagate, safe_root, series_names
from dsgejax.core import ModelError, Result, is_traced, listing, positions
from dsgejax.core.arguments import Names, checked_count, checked_level, checked_seed, chosen, named_paths
from dsgejax.filtering.conditioning import Conditions, conditions_on, impose, path_variance
from dsgejax.filtering.inputs import dated_observations, explain_nan, measured_system, started_system
from dsgejax.filtering.real_time import filtered
from dsgejax.filtering.smoother import draw_sources, for_draws
from dsgejax.solver import Solution, StateSpace, require_solution, variable_system

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Forecast(Result):
    """A forecast in levels. Its bands count future shocks and the doubt about today's state.

    Attributes:
        mean: `mean[variable]`.
        std: `std[variable]`.
        lower: `lower[variable]`, the band's lower edge.
        upper: `upper[variable]`.
        shocks: `shocks[name]`, the expected shocks, which are zero without conditions.
        history: `history[variable]`, as filtered over the sample.
        level: the probability inside the band.
    """

    mean: Paths
    std: Paths
    lower: Paths
    upper: Paths
    shocks: Paths
    history: Paths
    level: float = eqx.field(static=True)

    def to_frame(self) -> "pd.DataFrame":
        """Each variable's mean and band, by period."""
        import pandas as pd

        parts = {name: getattr(self, name).to_frame() for name in ("mean", "lower", "upper")}
        return pd.concat(parts, axis=1).swaplevel(0, 1, axis=1)[list(self.mean)]

    def plot(self, *, variables: Names = None, history: int = 20) -> "Figure":
        """A fan for each variable, by default each observable, after `history` periods of the sample."""
        from dsgejax.core import charts

        model, past = self.mean.model, self.history.inner[0].labels
        if variables is None and model.observables and set(model.observables) <= set(self.mean):
            variables = model.observables
        first = max(len(past) - checked_count(history, "history", 0), 0)
        panels = {
            name: {key: host(getattr(self, key))[name] for key in ("mean", "lower", "upper")}
            | {"history": host(self.history)[name][first:]}
            for name in shown(model, variables, self.mean.named[0])
        }
        band = f"{100 * self.level:g}% band"
        return charts.fan_panels(titled(model, panels), past[first:], self.mean.inner[0].labels, band)


class _Plan(NamedTuple):
    """What a forecast's program depends on."""

    periods: int
    names: tuple[str, ...]
    observed: bool
    conditioned: tuple[str, ...]
    instruments: tuple[str, ...] | None


def forecast(
    solution: Solution,
    data: Any,
    periods: int = 12,
    *,
    conditions: Any = None,
    instruments: Names = None,
    variables: Names = None,
    observed: bool = False,
    level: float = 0.9,
) -> Forecast:
    """Forecast the variables' levels from the end of the data.

    Args:
        solution: what `solve` returns.
        data: a DataFrame, or an array with the observables in order. NaN is missing. With `None`,
            the forecast starts from the steady state.
        periods: how many periods to forecast.
        conditions: levels that variables must take in the first periods, as in `{"r": [1, 1, 1]}`.
            NaN leaves a period free. The shocks that bring them about are surprises.
        instruments: the shocks that meet the conditions. By default all do, in the likeliest way.
        variables: the variables to keep; all by default.
        observed: whether to take the observables, with their measurement errors.
        level: the probability inside the band.
    """
    plan, targets = _planned(solution, periods, conditions, instruments, variables, observed)
    level = checked_level(level)
    model, (y, past, future) = solution.model, _timeline(solution, data, plan.periods)
    *fan, shocks, history = _forecast(solution, y, targets, NormalDist().inv_cdf((1 + level) / 2), plan)
    _explain_failure(solution, y, plan, fan[0])
    mean, std, lower, upper = (paths(model, array, "variable", plan.names, future) for array in fan)
    shocks, history = (
        paths(model, shocks, "shock", model.shocks, future),
        paths(model, history, "variable", plan.names, past),
    )
    return Forecast(mean, std, lower, upper, shocks, history, level)


def sample_forecast(
    solution: Solution,
    data: Any,
    periods: int = 12,
    *,
    conditions: Any = None,
    instruments: Names = None,
    variables: Names = None,
    observed: bool = False,
    draws: int | None = None,
    seed: Any = 0,
) -> Paths:
    """Draw future paths from the distribution that `forecast` describes, with the same arguments.

    `draws` gives that many along a new first axis, and by default one without it. `seed` is a whole
    number or a JAX key.
    """
    plan, targets = _planned(solution, periods, conditions, instruments, variables, observed)
    y, _, future = _timeline(solution, data, plan.periods)
    draws = None if draws is None else checked_count(draws, "draws")
    array = _drawn(solution, y, targets, checked_seed(seed), plan, draws)
    _explain_failure(solution, y, plan, array)
    return paths(solution.model, array, "variable", plan.names, future)


def _planned(
    solution: Solution, periods: int, conditions: Any, instruments: Names, variables: Names, observed: bool
) -> tuple[_Plan, Any]:
    """The plan, and the conditions' levels until the last of them."""
    model, periods = require_solution(solution).model, checked_count(periods, "periods")
    conditions = {} if conditions is None else conditions
    levels = named_paths(conditions, model.variables, "variable", periods, np.nan)
    conditioned = tuple(conditions.keys())
    if instruments is not None and not conditioned:
        raise ModelError(
            "`instruments` are the shocks that meet `conditions`. Give some, as in {'r': [1, 1]}."
        )
    used = None if instruments is None else chosen(instruments, model.shocks, "shock")
    last = max(
        (len(conditions[name]) if _is_path(conditions[name]) else 1 for name in conditioned), default=0
    )
    plan = _Plan(periods, series_names(model, variables, bool(observed)), bool(observed), conditioned, used)
    return plan, levels[:last, positions(model.variables, conditioned)]


def _is_path(values: Any) -> bool:
    return isinstance(values, Sequence) or np.ndim(values) > 0


def _timeline(
    solution: Solution, data: Any, periods: int
) -> tuple[Any, Sequence[Hashable], Sequence[Hashable]]:
    """The data as an array, the labels of its periods, and those of the periods that follow."""
    if data is None:
        return None, (), range(periods)
    y, past = dated_observations(solution, data)
    last: Any = past[-1]
    return y, past, tuple(last + ahead for ahead in range(1, periods + 1))


def _explain_failure(solution: Solution, y: Any, plan: _Plan, result: Array) -> None:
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
    solution: Solution, y: Array | None, levels: Array, plan: _Plan
) -> tuple[StateSpace, Conditions, Array, Array, Array]:
    """The kept series' system, the conditions, the last states' mean and variance, and the history."""
    model = solution.model
    system = measured_system(solution) if plan.observed else variable_system(solution)

    def rows(names: tuple[str, ...]) -> StateSpace:
        kept = positions(model.variables, names)
        return system._replace(C=system.C[kept], D=system.D[kept], mean=system.mean[kept])

    history, mean, variance = (
        jnp.zeros((len(system.C), 0)),
        jnp.zeros(len(system.A)),
        jnp.zeros_like(system.A),
    )
    if y is not None:
        (history, _, errors), _, mean, variance = filtered(solution, y)
        if plan.observed:
            history = history.at[positions(model.variables, model.measurement_errors)].add(errors)
    flags = None
    if plan.instruments:
        flags = np.isin(np.arange(system.B.shape[1]), positions(model.shocks, plan.instruments))
    conditions = conditions_on(rows(plan.conditioned), variance, levels, plan.periods, flags)
    return rows(plan.names), conditions, mean, variance, history[positions(model.variables, plan.names)]


@partial(jax.jit, static_argnums=4)
def _forecast(solution: Solution, y: Array | None, levels: Array, width: Array, plan: _Plan) -> Any:
    system, conditions, states, variance, history = _prepared(solution, y, levels, plan)
    states, shocks = impose(conditions, states, jnp.zeros((plan.periods, system.B.shape[1])))
    mean = (system.mean + propagate(system, states, shocks)).T
    std = safe_root(path_variance(system, variance, plan.periods, conditions)).T
    std = jnp.where(jnp.isnan(mean), jnp.nan, std)
    expected = shocks.T[: len(solution.model.shocks)]
    return if_solved(solution, (mean, std, mean - width * std, mean + width * std, expected, history))


@partial(jax.jit, static_argnums=(4, 5))
def _drawn(
    solution: Solution, y: Array | None, levels: Array, seed: Any, plan: _Plan, draws: int | None
) -> Array:
    system, conditions, mean, _, _ = _prepared(solution, y, levels, plan)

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
