"""From the dates of all rows to their frequency and their places in time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn, Protocol

import numpy as np

from dsgejax.data.dates.spellings import Date, Kind, exists, with_day_first

MONTHS_IN = {"M": 1, "Q": 3, "Y": 12}
PERIOD_NAMES = {"M": "month", "Q": "quarter", "Y": "year"}


class Timeline(NamedTuple):
    """Each row's period as pandas numbers them. Without a frequency the periods are only counted."""

    frequency: str | None
    ordinals: np.ndarray


class Refuse(Protocol):
    """Raises an error about the date in one row; `fault` continues a sentence that starts with it."""

    def __call__(self, row: int, fault: str) -> NoReturn: ...


def timeline_of(dates: Sequence[Date], day_first: bool | None, refuse: Refuse) -> Timeline:
    """Settle what single dates leave open, and find whether they are months, quarters or years."""
    dates = _settle_numbered(_settle_centuries(dates), refuse)
    if any(date.kind is Kind.MONTH_OR_DAY for date in dates):
        dates = _settle_day_order(dates, day_first, refuse)
    years = [row for row, date in enumerate(dates) if date.kind is Kind.YEAR]
    if years and len(years) < len(dates):
        refuse(years[0], "is a whole year among shorter periods. Delete the row or complete its date.")
    return _timeline(dates)


def months_of(date: Date) -> range:
    """The months that a date covers, counted from January 1970."""
    length = 3 if date.kind is Kind.QUARTER else 12 if date.kind is Kind.YEAR else 1
    first = 12 * (date.year - 1970) + length * (date.part - 1)
    return range(first, first + length)


def _timeline(dates: Sequence[Date]) -> Timeline:
    months = np.array([months_of(date)[0] for date in dates])
    kinds = {date.kind for date in dates}
    frequency = "Y" if Kind.YEAR in kinds else "Q" if Kind.QUARTER in kinds else _frequency(months)
    return Timeline(frequency, months // MONTHS_IN[frequency])


def _frequency(months: np.ndarray) -> str:
    """The longest period that seldom holds two dates, so that one wrong date does not change it."""
    if len(months) == 1:
        return "Q"
    for frequency, longer in [("M", "Q"), ("Q", "Y")]:
        periods = np.unique(months // MONTHS_IN[frequency])
        consecutive = periods[-1] - periods[0] == len(periods) - 1
        if consecutive or len(np.unique(months // MONTHS_IN[longer])) < 0.75 * len(periods):
            return frequency
    return "Y"


def _settle_centuries(dates: Sequence[Date]) -> Sequence[Date]:
    """Read two-digit years as one stretch of time that ends between 1950 and 2049."""
    short = sorted({date.year for date in dates if date.year < 100})
    if not short:
        return dates
    last = short[int(np.argmax(np.diff([*short, short[0] + 100])))]
    end = last + (2000 if last < 50 else 1900)
    return [date._replace(year=end - (last - date.year) % 100) if date.year < 100 else date for date in dates]


def _settle_numbered(dates: Sequence[Date], refuse: Refuse) -> Sequence[Date]:
    """Decide whether 1984:1 and its like count quarters or months."""
    open_kinds = (Kind.NUMBERED, Kind.LIKELY_MONTH)
    numbered = [date for date in dates if date.kind in open_kinds]
    if not numbered:
        return dates
    parts = np.array([date.part for date in numbered])
    several_years = len({date.year for date in numbered}) > 1
    if several_years and len(set(parts)) == 1:
        quarters = False  # The same month of every year.
    elif parts.max() <= 4:
        quarters = numbered[0].kind is Kind.NUMBERED or (several_years and bool({2, 3} & set(parts)))
    else:
        quarters = several_years and bool(np.mean(parts > 4) < 0.2)
    kind = Kind.QUARTER if quarters else Kind.MONTH
    dates = [date._replace(kind=kind) if date.kind in open_kinds else date for date in dates]
    _require(exists, dates, refuse, "is not a quarter, as the other dates are. Correct it.")
    return dates


def _settle_day_order(dates: Sequence[Date], day_first: bool | None, refuse: Refuse) -> Sequence[Date]:
    """Read 01/04/1984 the way that gives each row a period of its own."""
    orders = [False, True] if day_first is None else [day_first]
    readings = [[with_day_first(date, order) for date in dates] for order in orders]
    scores = [len({date[1:3] for date in reading if exists(date)}) for reading in readings]
    best = readings[int(np.argmax(scores))]
    _require(exists, best, refuse, "does not have its day and month in the same order as the other dates.")
    if len(readings) == 2 and all(map(exists, readings[0] + readings[1])):
        timelines = [_timeline(reading) for reading in readings]
        usable = [len(set(timeline.ordinals)) == len(dates) for timeline in timelines]
        differing = np.flatnonzero(timelines[0].ordinals != timelines[1].ordinals)
        if all(usable) and len(differing):
            refuse(
                differing[0], "may have the day or the month first. Pass day_first=True or day_first=False."
            )
        if any(usable):
            return readings[usable.index(True)]
    return best


def _require(test: Callable[[Date], bool], dates: Sequence[Date], refuse: Refuse, fault: str) -> None:
    for row, date in enumerate(dates):
        if not test(date):
            refuse(row, fault)
