"""The data as the filters take them: a checked array with a column for each observable."""

from collections.abc import Hashable, Sequence

import numpy as np
from jaxtyping import Array, Float

from dsgejax import data as datasets
from dsgejax.core import DataError
from dsgejax.core.arguments import Data
from dsgejax.filtering.singularity import require_enough_shocks
from dsgejax.filtering.trends import detrended
from dsgejax.model import Model, structure_of
from dsgejax.solver import Solution, require_solution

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


def dated_observations(solution: Solution, data: Data) -> tuple[Observations, Sequence[Hashable]]:
    """Return the data as an array without their trends, and the labels of its rows."""
    model = require_solution(solution).model
    y = checked_observations(model, data)
    index = datasets.periods_of(data, model)
    labels = range(len(y)) if index is None else tuple(index)
    return detrended(solution, y), labels
