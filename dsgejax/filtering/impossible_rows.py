"""Finding the row in which an episode or a scale leaves the data without a density."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.core import ModelError
from dsgejax.filtering.kalman.first_period import chosen_start
from dsgejax.filtering.kalman.held import held_values, without_held_cells
from dsgejax.filtering.kalman.plain import regular_cells, run_filter
from dsgejax.filtering.observations import Observed
from dsgejax.filtering.singularity import require_untied_observables
from dsgejax.filtering.trends import trends
from dsgejax.model.episodes import label_of
from dsgejax.solver import Calendar, Solution, observed_system, starting_solution, switching_system


def require_regular_rows(solution: Solution, sample: Observed) -> None:
    """Refuse a sample with a cell that its episodes or its scales leave no freedom. All values are plain."""
    calendar = sample.calendar
    if calendar is None:
        return
    model = solution.model
    has_start, held, is_regular = jax.device_get(_inspect(solution, sample.y, calendar))
    if not has_start:
        raise ModelError(
            "The first row's parameters give the model a unit root that its usual ones lack, so the filter "
            'has no distribution to start from. Change them, or use `filter_start="wide"`.'
        )
    is_impossible = ~np.isnan(held) | ~is_regular.all(axis=1, keepdims=True)
    if not is_impossible.any():
        return
    row = int(np.argmax(is_impossible.any(axis=1)))
    when = sample.periods[row] if not isinstance(sample.periods[row], int) else f"row {row}"
    episodes = [episode for episode, span in zip(model.episodes, calendar.spans, strict=True) if row in span]
    for column in np.flatnonzero(~np.isnan(held[row])).tolist():
        name = model.observables[column]
        trend = trends(solution, len(held))[row, column]
        episode = next(each for each in episodes if each.parameters)
        raise ModelError(
            f"In {when}, the {label_of(episode)} holds '{name}' at {held[row, column] + trend:.6g}, and the "
            f"data have {sample.y[row, column] + trend:.6g}. Make those cells missing (NaN), or let a small "
            "shock or a measurement error move the series then."
        )
    require_untied_observables(solution)  # The fault may be there in usual times too.
    # A missing shock may show only some periods later.
    begun = [
        episode for episode, span in zip(model.episodes, calendar.spans, strict=True) if span.start <= row
    ]
    if calendar.scales is not None and not np.all(calendar.scales[: row + 1]):
        cause = "a scale of zero"
    elif begun:
        cause = f"the {label_of((episodes or begun)[-1])}"
    else:
        return
    raise ModelError(
        f"In {when}, with {cause}, too few shocks move the observables, so that one follows exactly from "
        "the others. Make one of them missing (NaN) there, keep a small shock, or add measurement error."
    )


@jax.jit
def _inspect(solution: Solution, y: Array, calendar: Calendar) -> tuple[Array, Array, Array]:
    """Return whether there is a start, the held values that the data contradict, and the regular cells."""
    switching = switching_system(solution, calendar, len(y), observed_system)
    y = without_held_cells(switching, y)
    starting = starting_solution(solution, calendar)
    variance = chosen_start(starting, observed_system(starting), y).variance
    system = switching.by_period()
    is_regular = regular_cells(system, variance, run_filter(system, variance, y), y)
    return jnp.isfinite(variance).all(), jnp.where(jnp.isnan(y), jnp.nan, held_values(switching)), is_regular
