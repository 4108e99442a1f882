"""Checking what a forecast is asked for."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from dsgejax.analysis.systems import series_names
from dsgejax.analysis.trajectories import Levels, starting_states
from dsgejax.core import ModelError, positions
from dsgejax.core.arguments import Data, Names, checked_count, chosen, named_paths, path_length
from dsgejax.filtering.calendars import Scales, calendar_for
from dsgejax.filtering.choice import NONLINEAR, Filter, FilterKind, filter_for, refuse_variation
from dsgejax.filtering.observations import observed_sample
from dsgejax.model import structure_of
from dsgejax.solver import Calendar, Solution, is_linear, require_linear, require_solution


class ForecastPlan(NamedTuple):
    """What a forecast's program is compiled for.

    Attributes:
        periods: how many periods to forecast.
        names: the series to keep.
        observed: whether those are observables, with their measurement errors and trends.
        conditioned: the variables that have conditions.
        instruments: the shocks that meet the conditions, or `None` for all.
        filter: what finds the states at the end of the data, or `None` without data.
        simulated: whether the forecast is found by simulation, and is not exact.
    """

    periods: int
    names: tuple[str, ...]
    observed: bool
    conditioned: tuple[str, ...]
    instruments: tuple[str, ...] | None
    filter: Filter | None
    simulated: bool


class ForecastInputs(NamedTuple):
    """The arrays that a forecast starts from.

    Attributes:
        y: the data without their trends, or `None`.
        states: without data, the deviations of the lagged variables before the first period.
        levels: what the conditioned variables must equal, up to the last condition. NaN is free.
        calendar: what varies over the data and the forecast.
    """

    y: Float[Array, "rows observables"] | None
    states: Float[Array, " states"]
    levels: Float[Array, "first_periods conditioned"]
    calendar: Calendar | None

    @property
    def rows(self) -> int:
        """The number of rows in the data."""
        return 0 if self.y is None else len(self.y)


class ForecastRequest(NamedTuple):
    """A checked request, with the labels of the sample's periods and of the forecast's."""

    plan: ForecastPlan
    inputs: ForecastInputs
    past: Sequence[Hashable]
    future: Sequence[Hashable]


def checked_request(
    solution: Solution,
    data: Data | None,
    periods: int,
    *,
    conditions: Mapping[str, ArrayLike] | None,
    instruments: Names,
    variables: Names,
    observed: bool,
    start: Levels | None,
    filter: str | None,
    particles: int,
    scales: Scales | None,
) -> ForecastRequest:
    """Check the arguments of `forecast`, which describes them."""
    model = require_solution(solution).model
    names = series_names(model, variables, bool(observed))
    periods = checked_count(periods, "periods", each=len(model.variables))
    conditioned, levels = _conditions(solution, {} if conditions is None else conditions, periods)
    if instruments is not None:
        if not conditioned:
            raise ModelError(
                "`instruments` are the shocks that meet `conditions`. Give some, as in {'r': [1, 1]}."
            )
        instruments = chosen(instruments, model.shocks, "shock")

    if conditioned and model.volatility:
        raise ModelError(
            "`conditions` cannot be combined with `volatility`, since they would also tell of the future "
            "scales. Leave one of the two out."
        )

    y, past, future, calendar = _timeline(solution, data, periods, scales)
    states = _first_states(solution, start, has_data=y is not None)
    used = None if y is None else filter_for(solution, y, filter, particles, scaled=scales is not None)
    simulated = not is_linear(solution) if used is None else used.kind is not FilterKind.KALMAN
    if simulated:
        refuse_variation(model, False, NONLINEAR)
    if simulated and conditioned:
        require_linear(solution, "A forecast with `conditions`")
        raise ModelError("A forecast with `conditions` needs the Kalman filter. Leave `filter` out.")
    plan = ForecastPlan(periods, names, bool(observed), conditioned, instruments, used, simulated)
    return ForecastRequest(plan, ForecastInputs(y, states, levels, calendar), past, future)


def _conditions(
    solution: Solution, conditions: Mapping[str, ArrayLike], periods: int
) -> tuple[tuple[str, ...], Array]:
    """Return the variables that have conditions, and their levels up to the last condition."""
    variables = solution.model.variables
    levels = named_paths(conditions, variables, "variable", periods, np.nan)
    conditioned = tuple(conditions.keys())
    length = max((path_length(conditions[name]) for name in conditioned), default=0)
    return conditioned, levels[:length, positions(variables, conditioned)]


def _timeline(
    solution: Solution, data: Data | None, periods: int, scales: Scales | None
) -> tuple[Array | None, Sequence[Hashable], Sequence[Hashable], Calendar | None]:
    """Return the data as an array, the labels of its periods and of those that follow, and their calendar."""
    if data is None:
        if scales is not None:
            raise ModelError("`scales` are those of the data's rows. For future periods, use an `Episode`.")
        return None, (), range(periods), calendar_for(solution.model, None, 0, ahead=periods)
    y, past, calendar = observed_sample(solution, data, scales, ahead=periods)
    last: Any = past[-1]
    return y, past, tuple(last + ahead for ahead in range(1, periods + 1)), calendar


def _first_states(solution: Solution, start: Levels | None, has_data: bool) -> Array:
    """Return the deviations of the lagged variables at `start`, which by default is the steady state."""
    if start is not None and has_data:
        raise ModelError("A forecast begins at the end of the `data`, or at `start`. Give only one.")
    states = starting_states(solution, start)
    return jnp.zeros(len(structure_of(solution.model).states)) if states is None else states


class Fan(NamedTuple):
    """The numbers of a `Forecast`, before they are named. `regimes` is `None` for an exact forecast."""

    mean: Float[Array, "series periods"]
    std: Float[Array, "series periods"]
    lower: Float[Array, "series periods"]
    upper: Float[Array, "series periods"]
    shocks: Float[Array, "shocks periods"]
    history: Float[Array, "series rows"]
    regimes: Float[Array, "constraints periods"] | None = None
