"""Dates that are plain numbers: 1984, 1984.25, 1984.1, 19841, 198401, 19840101 and serial days."""

import datetime
import math
from collections.abc import Callable, Sequence

import numpy as np

from dsgejax.data.dates.spellings import Date, Kind, exists

Reader = Callable[[float], Date | None]

_EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal()
_MATLAB_EPOCH = -366


def usual_step(values: Sequence[float] | np.ndarray) -> float:
    """The median distance between neighbouring values, in any order; NaN for a single value."""
    steps = np.sort(np.diff(np.unique(values)))
    return float(steps[(len(steps) - 1) // 2]) if len(steps) else math.nan


def choose_reader(values: Sequence[float]) -> Reader | None:
    """The convention that most of these numbers follow, or None if they are no dates."""
    middle, step = float(np.median(values)), usual_step(values)
    if step == 1 and min(values) <= 1:
        return None  # A count of the rows.
    if 1e7 <= middle < 3e7:
        return _packed_day
    if 6e5 <= middle < 8e5:
        return lambda value: _serial_day(value, _MATLAB_EPOCH)
    if 1e5 <= middle < 3e5:
        return lambda value: _packed(value, 100, Kind.LIKELY_MONTH)
    if 1e4 <= middle < 3e4 and step == 1 and _fits(values, _packed_quarter):
        return _packed_quarter
    if 0 < middle < 1e5 and (step >= 28 or (middle >= 1e4 and math.isnan(step))):
        return lambda value: _serial_day(value, _EXCEL_EPOCH)
    if 1000 <= middle < 3000:
        readers = [_year, _dotted_quarter, _quarter_fraction, _month_fraction, _dotted_month]
        return max(readers, key=lambda reader: sum(reader(value) is not None for value in values))
    return None


def read_alone(value: float, *, whole: bool) -> list[Date]:
    """What one number may mean. `whole` tells the year 1984 from its first period, 1984.0."""
    reader = choose_reader([value])
    readings = [reader(value) if reader else None, _packed_quarter(value) if 19000 < value < 21000 else None]
    if 1000 <= value < 3000:
        readings = [_year(value) if whole else _dotted_quarter(value) or _month_fraction(value)]
    return [date for date in readings if date]


def _fits(values: Sequence[float], reader: Reader) -> bool:
    return sum(reader(value) is not None for value in values) > 0.8 * len(values)


def _checked(date: Date) -> Date | None:
    return date if 1000 <= date.year <= 9999 and exists(date) else None


def _year(value: float) -> Date | None:
    return _checked(Date(Kind.YEAR, int(value))) if value.is_integer() else None


def _packed(value: float, base: int, kind: Kind) -> Date | None:
    whole = round(value)
    return _checked(Date(kind, *divmod(whole, base))) if abs(value - whole) < 0.02 else None


def _packed_quarter(value: float) -> Date | None:
    return _packed(value, 10, Kind.QUARTER)


def _packed_day(value: float) -> Date | None:
    year, rest = divmod(int(value), 10_000)
    return _checked(Date(Kind.MONTH, year, *divmod(rest, 100)))


def _dotted_quarter(value: float) -> Date | None:
    return _packed(10 * value, 10, Kind.QUARTER)


def _dotted_month(value: float) -> Date | None:
    return _packed(100 * value, 100, Kind.NUMBERED)


def _fraction(value: float, kind: Kind, per_year: int, rounding: float) -> Date | None:
    count = round(value * per_year)
    if abs(value - count / per_year) > rounding:
        return None
    return _checked(Date(kind, count // per_year, count % per_year + 1))


def _quarter_fraction(value: float) -> Date | None:
    start = _fraction(value, Kind.QUARTER, 4, 0.001)
    return start or _fraction(value - 0.125, Kind.QUARTER, 4, 0.001)  # Some date a quarter by its middle.


def _month_fraction(value: float) -> Date | None:
    return _fraction(value, Kind.MONTH, 12, 0.007)


def _serial_day(value: float, epoch: int) -> Date | None:
    if not 1 <= value + epoch < 1e6:
        return None
    day = datetime.date.fromordinal(int(value) + epoch)
    return Date(Kind.MONTH, day.year, day.month, day.day)
