"""Forecasts with bands, also conditional on a path for some variables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import equinox as eqx
from jaxtyping import Array
from numpy.typing import ArrayLike

from dsgejax.analysis.paths import Paths, host, paths, shown, titled
from dsgejax.analysis.trajectories import Levels, regime_paths
from dsgejax.core import Result, positions
from dsgejax.core.arguments import Data, Names, Seed, checked_count, checked_level, checked_seed
from dsgejax.filtering.calendars import Scales
from dsgejax.filtering.choice import PARTICLES
from dsgejax.filtering.forecasting.linear import linear_draws, linear_fan
from dsgejax.filtering.forecasting.request import ForecastRequest, checked_request
from dsgejax.filtering.forecasting.simulated import simulated_draws, simulated_fan
from dsgejax.filtering.trends import trends
from dsgejax.solver import Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Forecast(Result):
    """A forecast in levels. Its bands count future shocks and state uncertainty.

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
        """Return each variable's mean and band, by period."""
        import pandas as pd

        parts = {name: getattr(self, name).to_frame() for name in ("mean", "lower", "upper")}
        return pd.concat(parts, axis=1).swaplevel(0, 1, axis=1)[list(self.mean)]

    def plot(self, *, variables: Names = None, history: int = 20) -> "Figure":
        """Plot a fan for each variable, by default each observable, after `history` periods of the sample."""
        from dsgejax.core import charts

        model = self.mean.model
        past = self.history.inner[0].labels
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
    scales: Scales | None = None,
) -> Forecast:
    """Forecast the variables' levels from the end of the data.

    For a nonlinear solution or with `volatility`, the bands are quantiles of 2,000 simulated paths. The mean
    is exact, except that it is those paths' for a piecewise solution. Under Student's t it is the centre of
    symmetry, also where no mean exists. Episodes hold in the forecast too.

    Args:
        solution: what `solve` returns.
        data: a DataFrame, or an array with the observables in order. NaN is missing. With `None`,
            the forecast starts from the steady state.
        periods: how many periods to forecast.
        conditions: levels that variables must take in the first periods, as in `{"r": [1, 1, 1]}`.
            NaN leaves a period free. The shocks that bring them about are surprises.
        instruments: the shocks that meet the conditions. By default all do, in the likeliest way.
        variables: the variables to keep; all by default.
        observed: whether to take the observables, with their measurement errors and trends.
        level: the probability inside the band.
        start: without data, the levels of some variables before the first period.
        filter: what finds the states at the end of the data, as in `log_likelihood`.
        particles: how many the particle filter has.
        scales: those of the data's rows, as in `log_likelihood`. After the data, a shock's scale follows its
            `volatility` if it has any, and is otherwise one.

    Returns:
        The `.mean`, the `.std`, and the band from `.lower` to `.upper`.

    Raises:
        ModelError: if the conditions cannot be met, or the filter fails. They need a linear solution.

    Warns:
        ModelWarning: if the mean or a simulated path crosses a kink that the solution ignores.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> data = dj.load_data("us_sw07", solution.model)
        >>> print(f"{dj.forecast(solution, data, 4).mean['obs_rate'][-1]:.2f}")
        1.38
    """
    request = checked_request(
        solution,
        data,
        periods,
        conditions=conditions,
        instruments=instruments,
        variables=variables,
        observed=observed,
        start=start,
        filter=filter,
        particles=particles,
        scales=scales,
    )
    plan = request.plan
    level = checked_level(level)
    if plan.simulated:
        fan = simulated_fan(solution, plan, request.inputs, level)
    else:
        fan = linear_fan(solution, request, level)

    model = solution.model
    past_trend, trend = _trends(solution, request)

    def named(array: Array) -> Paths:
        return paths(model, array, "variable", plan.names, request.future)

    return Forecast(
        mean=named(fan.mean + trend),
        std=named(fan.std),
        lower=named(fan.lower + trend),
        upper=named(fan.upper + trend),
        shocks=paths(model, fan.shocks, "shock", model.shocks, request.future),
        history=paths(model, fan.history + past_trend, "variable", plan.names, request.past),
        level=level,
        regimes=regime_paths(solution, fan.regimes, request.future),
    )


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
    scales: Scales | None = None,
) -> Paths:
    """Draw future paths from the distribution that `forecast` describes.

    Args:
        solution: what `solve` returns.
        data: as in `forecast`.
        periods: how many periods to draw.
        conditions: as in `forecast`.
        instruments: as in `forecast`.
        variables: the variables to keep; all by default.
        observed: whether to take the observables, with their measurement errors and trends.
        draws: how many, along a new first axis. By default one, without that axis.
        seed: a whole number or a JAX key.
        start: as in `forecast`.
        filter: as in `forecast`.
        particles: as in `forecast`.
        scales: as in `forecast`.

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
    request = checked_request(
        solution,
        data,
        periods,
        conditions=conditions,
        instruments=instruments,
        variables=variables,
        observed=observed,
        start=start,
        filter=filter,
        particles=particles,
        scales=scales,
    )
    plan = request.plan
    if draws is not None:
        draws = checked_count(draws, "draws", each=plan.periods * len(plan.names))
    if plan.simulated:
        levels = simulated_draws(solution, plan, request.inputs, checked_seed(seed), draws)
    else:
        levels = linear_draws(solution, request, checked_seed(seed), draws)
    _, trend = _trends(solution, request)
    return paths(solution.model, levels + trend, "variable", plan.names, request.future)


def _trends(solution: Solution, request: ForecastRequest) -> tuple[Array | float, Array | float]:
    """Return the trends of the kept series over the sample, and after it. Only observables have any."""
    model = solution.model
    plan = request.plan
    if not (plan.observed and model.observation_trends):
        return 0.0, 0.0
    rows = request.inputs.rows
    kept = trends(solution, rows, plan.periods).T[positions(model.observables, plan.names)]
    return kept[:, :rows], kept[:, rows:]
