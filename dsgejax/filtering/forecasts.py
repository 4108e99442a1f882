"""Forecasts with bands, also conditional on a path for some variables."""

from collections.abc import Hashable, Mapping, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from dsgejax.analysis.paths import Paths, host, paths, shown, titled
from dsgejax.analysis.systems import if_solved, safe_root, series_names
from dsgejax.analysis.trajectories import Levels, explain_path, regime_paths, starting_states
from dsgejax.core import ModelError, Result, positions
from dsgejax.core.arguments import (
    Data,
    Names,
    Seed,
    checked_count,
    checked_level,
    checked_seed,
    chosen,
    named_paths,
    path_length,
)
from dsgejax.filtering.inputs import dated_observations
from dsgejax.filtering.linear_forecasts import ForecastPlan, explain_forecast, linear_draws, linear_forecast
from dsgejax.filtering.nonlinear.histories import explain_history
from dsgejax.filtering.nonlinear.outlook import DRAWS, Outlook, outlook
from dsgejax.filtering.nonlinear.particles import PARTICLES
from dsgejax.filtering.smoother import particles_for
from dsgejax.filtering.trends import trends
from dsgejax.model import structure_of
from dsgejax.solver import Solution, kind_of, require_linear, require_solution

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
        regimes: for a piecewise solution, `regimes[constraint]` is the chance of the other regime.
    """

    mean: Paths
    std: Paths
    lower: Paths
    upper: Paths
    shocks: Paths
    history: Paths
    level: float = eqx.field(static=True)
    regimes: Paths | None = None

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


def forecast(
    solution: Solution,
    data: Data | None,
    periods: int = 12,
    *,
    conditions: Mapping[str, ArrayLike] | None = None,
    instruments: Names = None,
    variables: Names = None,
    observed: bool = False,
    level: float = 0.9,
    start: Levels | None = None,
    filter: str | None = None,
    particles: int = PARTICLES,
) -> Forecast:
    """Forecast the variables' levels from the end of the data.

    For a nonlinear solution, the bands are quantiles of 2,000 simulated paths. The mean is exact at second
    and third order, and that of those paths for a piecewise solution.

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
        start: without data, the levels of some variables before the first period.
        filter: what finds the states at the end of the data, as in `log_likelihood`.
        particles: how many the particle filter has.

    Returns:
        The `.mean`, the `.std`, and the band from `.lower` to `.upper`.

    Raises:
        ModelError: if the conditions cannot be met, or the filter fails. They need a linear solution.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> data = dj.load_data("us_sw07", solution.model)
        >>> print(f"{dj.forecast(solution, data, 4).mean['obs_rate'][-1]:.2f}")
        1.38
    """
    plan, targets = _planned(solution, periods, conditions, instruments, variables, observed)
    level = checked_level(level)
    model, (y, past, future) = solution.model, _timeline(solution, data, plan.periods)
    states, regimes = _first_states(solution, y, start), None
    if (count := _particles(solution, y, plan, filter, particles)) is not None:
        drawn, expected, regimes, history, *_ = _outlook(solution, y, states, 0, plan, count, DRAWS)
        fan = [
            expected,
            safe_root(drawn.var(axis=0)),
            *jnp.quantile(drawn, jnp.array([1 - level, 1 + level]) / 2, axis=0),
        ]
        shocks = if_solved(solution, jnp.zeros((len(model.shocks), plan.periods)))
    else:
        *fan, shocks, history = linear_forecast(
            solution, y, states, targets, NormalDist().inv_cdf((1 + level) / 2), plan
        )
        explain_forecast(solution, y, plan, fan[0])
    if model.observation_trends and plan.observed:
        before, after = _trends(solution, y, plan)
        fan, history = [fan[0] + after, fan[1], fan[2] + after, fan[3] + after], history + before
    mean, std, lower, upper = (paths(model, array, "variable", plan.names, future) for array in fan)
    needed = paths(model, shocks, "shock", model.shocks, future)
    so_far = paths(model, history, "variable", plan.names, past)
    return Forecast(mean, std, lower, upper, needed, so_far, level, regime_paths(solution, regimes, future))


def sample_forecast(
    solution: Solution,
    data: Data | None,
    periods: int = 12,
    *,
    conditions: Mapping[str, ArrayLike] | None = None,
    instruments: Names = None,
    variables: Names = None,
    observed: bool = False,
    draws: int | None = None,
    seed: Seed = 0,
    start: Levels | None = None,
    filter: str | None = None,
    particles: int = PARTICLES,
) -> Paths:
    """Draw future paths from the distribution that `forecast` describes.

    Args:
        solution: what `solve` returns.
        data: as in `forecast`.
        periods: how many periods to draw.
        conditions: as in `forecast`.
        instruments: as in `forecast`.
        variables: the variables to keep; all by default.
        observed: whether to take the observables, with their measurement errors.
        draws: how many, along a new first axis. By default one, without that axis.
        seed: a whole number or a JAX key.
        start: as in `forecast`.
        filter: as in `forecast`.
        particles: as in `forecast`.

    Returns:
        A path of levels for each variable.

    Raises:
        ModelError: as `forecast` does.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> data = dj.load_data("us_sw07", solution.model)
        >>> dj.sample_forecast(solution, data, 8, draws=100)["infl"].shape
        (100, 8)
    """
    plan, targets = _planned(solution, periods, conditions, instruments, variables, observed)
    y, _, future = _timeline(solution, data, plan.periods)
    draws, states = (
        None if draws is None else checked_count(draws, "draws"),
        _first_states(solution, y, start),
    )
    if (count := _particles(solution, y, plan, filter, particles)) is not None:
        array = _outlook(solution, y, states, seed, plan, count, draws or 1).draws[
            0 if draws is None else slice(None)
        ]
    else:
        array = linear_draws(solution, y, states, targets, checked_seed(seed), plan, draws)
        explain_forecast(solution, y, plan, array)
    if solution.model.observation_trends and plan.observed:
        array += _trends(solution, y, plan)[1]
    return paths(solution.model, array, "variable", plan.names, future)


def _particles(
    solution: Solution, y: Array | None, plan: ForecastPlan, filter: str | None, particles: int
) -> int | None:
    """As `particles_for`. Without data no filter runs, and only a nonlinear solution is simulated."""
    count = (0 if kind_of(solution) else None) if y is None else particles_for(solution, y, filter, particles)
    if count is not None and plan.conditioned:
        require_linear(solution, "A forecast with `conditions`")
        raise ModelError("A forecast with `conditions` needs the Kalman filter. Leave `filter` out.")
    return count


def _first_states(solution: Solution, y: Array | None, start: Levels | None) -> Array:
    if start is not None and y is not None:
        raise ModelError("A forecast begins at the end of the `data`, or at `start`. Give only one.")
    states = starting_states(solution, start)
    return jnp.zeros(len(structure_of(solution.model).states)) if states is None else states


def _outlook(
    solution: Solution,
    y: Array | None,
    states: Array,
    seed: Seed,
    plan: ForecastPlan,
    particles: int,
    draws: int,
) -> Outlook:
    found = outlook(
        solution, y, states, checked_seed(seed), plan.names, plan.observed, plan.periods, particles, draws
    )
    explain_history(solution, particles, found.health)
    explain_path(solution, found.codes, after=" of a forecast path")
    return found


def _trends(solution: Solution, y: Array | None, plan: ForecastPlan) -> list[Array]:
    """The kept observables' trends over the sample, and after it."""
    rows = 0 if y is None else len(y)
    return jnp.split(
        trends(solution, rows, plan.periods).T[positions(solution.model.observables, plan.names)],
        [rows],
        axis=1,
    )


def _planned(
    solution: Solution,
    periods: int,
    conditions: Mapping[str, ArrayLike] | None,
    instruments: Names,
    variables: Names,
    observed: bool,
) -> tuple[ForecastPlan, Array]:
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
        (path_length(conditions[name]) for name in conditioned),
        default=0,
    )
    plan = ForecastPlan(
        periods, series_names(model, variables, bool(observed)), bool(observed), conditioned, used
    )
    return plan, levels[:last, positions(model.variables, conditioned)]


def _timeline(
    solution: Solution, data: Data | None, periods: int
) -> tuple[Array | None, Sequence[Hashable], Sequence[Hashable]]:
    """The data as an array, the labels of its periods, and those of the periods that follow."""
    if data is None:
        return None, (), range(periods)
    y, past = dated_observations(solution, data)
    last: Any = past[-1]
    return y, past, tuple(last + ahead for ahead in range(1, periods + 1))
