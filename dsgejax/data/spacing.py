"""Noticing when the values of an aggregate do not stand where the model looks for them."""

from typing import TYPE_CHECKING

import numpy as np

from dsgejax.data.raw import warn
from dsgejax.model.aggregates import Aggregates

if TYPE_CHECKING:
    import pandas as pd

# Fewer values than this may lie far apart by chance.
_FEWEST_VALUES = 5
# For a frequency of the rows and a number of rows, the span of the calendar that they fill.
_SPANS = {
    ("M", 3): "quarter",
    ("M", 6): "half-year",
    ("M", 12): "year",
    ("Q", 2): "half-year",
    ("Q", 4): "year",
}
_CURE = "Give `load_data` a list with a source for each frequency, and it places the values."


def check_spacing(
    values: np.ndarray, names: list[str], index: "pd.Index | None", aggregates: Aggregates
) -> None:
    """Warn of an aggregate whose values are not `periods` rows apart, or stand before the end of their span.

    Neither is refused, because a moving average and a fiscal quarter look the same.
    """
    dates = index if hasattr(index, "asfreq") else None
    for name, aggregate in aggregates.items():
        rows = np.flatnonzero(~np.isnan(values[:, names.index(name)]))
        if aggregate.periods == 1 or not len(rows):
            continue
        doubt = _doubt_of_steps(rows, aggregate.periods, dates)
        if not doubt and dates is not None:
            doubt = _doubt_of_date(dates[rows[0]], aggregate.periods)
        if doubt:
            warn(f"'{name}' is an aggregate of {aggregate.periods} periods, but {doubt}")


def _doubt_of_steps(rows: np.ndarray, periods: int, dates: "pd.PeriodIndex | None") -> str | None:
    steps = np.diff(rows)
    uneven = np.flatnonzero(steps % periods)
    if len(uneven):
        first, second = rows[uneven[0] : uneven[0] + 2]
        places = f"rows {first} and {second}" if dates is None else f"{dates[first]} and {dates[second]}"
        return (
            f"has values in {places}. Each counts as a new observation, which is wrong if they were repeated "
            "or interpolated, or if a row is longer than the model's period. Keep each value in the last "
            f"period that it covers, with NaN in the others. {_CURE}"
        )
    common_step = np.gcd.reduce(steps)
    if len(rows) >= _FEWEST_VALUES and common_step > periods:
        return (
            f"its values are {common_step} rows apart. If each covers that many, "
            f"give the Aggregate `periods={common_step}`."
        )
    return None


def _doubt_of_date(date: "pd.Period", periods: int) -> str | None:
    span = _SPANS.get((date.freqstr[0], periods))
    place = date.ordinal % periods
    # Fiscal years end in many months, so only a year's first period is a sign of a mistake.
    if span is None or place == periods - 1 or (span != "quarter" and place > 0):
        return None
    return (
        f"its first value stands in {date}, which does not end a {span}. It is read as covering "
        f"{date - (periods - 1)} to {date}. If it is that {span}'s, move the series to its last period, "
        f"with `shift({periods - 1 - place})`. {_CURE}"
    )
