"""The usual steps from published levels to a model's observables.

Each takes a Series, a DataFrame or an array with one row a period, and gives back the same kind.
Missing values stay missing.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from dsgejax.core.errors import DataError
from dsgejax.data.arrays import is_consecutive
from dsgejax.data.names import Request

__all__ = ["demean", "growth", "log_level", "per_head"]

if TYPE_CHECKING:
    import pandas as pd

# A Series, a DataFrame or an array. Each function gives back the kind that it is given.
Values = Any


def growth(levels: Values, *, scale: float = 100) -> Values:
    """The log difference from the period before, in percent. The first period is NaN.

    Args:
        levels: positive values, oldest first, with no period left out.
        scale: 100 for percent, 400 for quarterly growth in percent a year, 1 for fractions.

    Returns:
        Values of the same kind and shape.

    Raises:
        DataError: if a level is not positive, or the dates skip a period or are out of order.

    Examples:
        >>> dj.transforms.growth([100.0, 101.0]).round(3).tolist()
        [nan, 0.995]
    """
    logs = log_level(levels, scale=1)
    if not _is_pandas(logs):
        return scale * np.diff(logs, axis=0, prepend=np.nan)
    _require_every_period(logs.index)
    return scale * logs.diff()


def log_level(levels: Values, *, scale: float = 100) -> Values:
    """`scale` times the natural logarithm, so that differences are in percent by default.

    Args:
        levels: positive values.
        scale: 100 for percent, 1 for plain logs.

    Returns:
        Values of the same kind and shape.

    Raises:
        DataError: if a level is not positive.

    Examples:
        >>> dj.transforms.log_level([1.0, 1.01]).round(3).tolist()
        [0.0, 0.995]
    """
    return scale * np.log(_positive(levels, "A logarithm needs positive levels"))


def per_head(total: Values, population: Values) -> Values:
    """Each series of `total` divided by `population`, period by period.

    Args:
        total: one series or several.
        population: one positive series. Dated series are matched by date.

    Returns:
        Values of the same kind as `total`.

    Raises:
        DataError: if the population is not positive, or its periods do not match.

    Examples:
        >>> dj.transforms.per_head([10.0, 12.0], [2.0, 3.0]).tolist()
        [5.0, 4.0]
    """
    total, population = _floats(total), _positive(population, "A population must be positive")
    if population.ndim != 1:
        raise DataError(f"The population must be one series, but has shape {population.shape}.")
    if _is_pandas(total) and _is_pandas(population):
        if total.index.intersection(population.index).empty:
            raise DataError(
                "The series and the population have no period in common. Give them the same dates."
            )
        return total.div(population, axis=0)
    if len(total) != len(population):
        raise DataError(f"The series has {len(total)} periods and the population has {len(population)}.")
    return (total.T / np.asarray(population)).T


def demean(series: Values) -> Values:
    """Each series less its mean over the periods in which it has a value. Choose the sample first.

    Args:
        series: one or several, in which NaN is missing.

    Returns:
        Values of the same kind and shape.

    Raises:
        DataError: if the values are not numbers.

    Examples:
        >>> dj.transforms.demean([1.0, 2.0, 6.0]).tolist()
        [-2.0, -1.0, 3.0]
    """
    series = _floats(series)
    return series - (series.mean() if _is_pandas(series) else np.nanmean(series, axis=0))


def _is_pandas(values: Values) -> bool:
    return hasattr(values, "iloc")


def _floats(values: Values) -> Values:
    try:
        return values.astype(float) if _is_pandas(values) else np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"Only numbers can be transformed ({error}). load_data(source, None) puts dates in the index."
        ) from None


def _positive(values: Values, need: str) -> Values:
    values = _floats(values)
    faults = np.argwhere(np.asarray(values) <= 0)
    if len(faults):
        row, *column = faults[0]
        where = f"in row {row}, counted from 0"
        if _is_pandas(values):
            name = values.columns[column[0]] if column else values.name
            where = f"at {values.index[row]}" + ("" if name is None else f" in '{name}'")
        raise DataError(f"{need}, but the value {where} is {np.asarray(values)[tuple(faults[0])]:g}.")
    return values


def _require_every_period(index: "pd.Index") -> None:
    if len(index) < 2 or is_consecutive(index):
        return
    import pandas as pd

    from dsgejax.data.cleaning.tidy import tidy
    from dsgejax.data.formats.frames import from_frame

    order = tidy(from_frame(pd.DataFrame({"row": np.arange(len(index))}, index=index)), Request(None))["row"]
    if not np.array_equal(order, np.arange(len(index))):
        raise DataError(
            "Growth rates need one row for each period, oldest first, and these dates skip a period or are "
            "out of order. load_data(frame, None) puts them right."
        )
