"""The data as the filters take them: a checked array with a column for each observable."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from dsgejax import data as datasets
from dsgejax.core import DataError
from dsgejax.core.arguments import Data
from dsgejax.filtering.calendars import Scales, calendar_for, require_known_scales
from dsgejax.filtering.singularity import require_enough_shocks
from dsgejax.filtering.trends import detrended
from dsgejax.model import Model, structure_of
from dsgejax.solver import Calendar, Solution, require_solution

# NaN is missing. The array stays in NumPy unless it is traced.
Observations = Float[Array, "periods series"]


def checked_observations(model: Model, data: Data, presample: int = 0) -> Observations:
    """Return the data as an array, or raise if this model can have no likelihood for them."""
    structure_of(model)  # This refuses anything that is not a model.
    y = datasets.observations(data, model)
    if not isinstance(presample, int | np.integer) or not 0 <= presample < len(y):
        raise DataError(f"`presample` must be a whole number from 0 to {len(y) - 1}, not {presample!r}.")
    require_enough_shocks(model, y)
    return y


class Observed(NamedTuple):
    """A sample: the data without their trends, the labels of their rows, and what varies over them."""

    y: Observations
    periods: Sequence[Hashable]
    calendar: Calendar | None


def observed_sample(solution: Solution, data: Data, scales: Scales | None, *, ahead: int = 0) -> Observed:
    """Check the arguments of a smoother, or of a forecast for this many periods `ahead`."""
    model = require_solution(solution).model
    y = checked_observations(model, data)
    calendar = calendar_for(model, data, len(y), scales, ahead=ahead)
    require_known_scales(model, scales)
    index = datasets.periods_of(data, model)
    labels = range(len(y)) if index is None else tuple(index)
    return Observed(detrended(solution, y), labels, calendar)
