"""The ways in which people spell one date. `timeline.py` settles what only a whole column can tell."""

import calendar
import datetime
import re
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from dsgejax.data.raw import Cell


class Kind(Enum):
    """What the `part` of a date counts."""

    YEAR = auto()
    QUARTER = auto()
    MONTH = auto()
    NUMBERED = auto()  # 1984:1 is a quarter or a month.
    LIKELY_MONTH = auto()  # So is 1984-01, but seldom a quarter.
    MONTH_OR_DAY = auto()  # In 01/04/1984, `part` is 1 and `day` is 4, or the other way round.


class Date(NamedTuple):
    """A date as written. The year may have two digits, and `day` is 0 where none is given."""

    kind: Kind
    year: int
    part: int = 1
    day: int = 0


_MONTH_NAMES = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_MONTHS = {name[:length]: n for n, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, 9)}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}

_PIECES = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d{4}|\d\d)",
    "n": r"(?P<part>\d\d?)",
    "d": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "name": rf"(?P<part>{'|'.join(_MONTHS)})",
    "Q": r"(?:q|qtr|quarter|quartal|t|k)",
    "_": r"[-\s:/.,_']{0,3}",
    "time": r"(?:[t,\s]+\d\d?:\d\d[\d:.]*\s?(?:[ap]m)?\s?(?:z|utc|[+-]\d\d:?\d\d)?)?",
}
_SPELLINGS = [
    (kind, re.compile(spelling.format(**_PIECES), re.ASCII))
    for kind, spelling in [
        (Kind.QUARTER, "{Y}{_}{Q}{_}{n}"),
        (Kind.MONTH, "{Y}[-/.]{n}[-/.]{d}{time}"),
        (Kind.QUARTER, r"{Q}{_}(?P<part>\d){_}{y}"),
        (Kind.QUARTER, r"(?P<part>\d)(?:st|nd|rd|th)?{_}{Q}{_}{y}"),
        (Kind.QUARTER, "{y}{_}q{n}"),
        (Kind.QUARTER, "{Y}{_}(?P<part>i|ii|iii|iv)"),
        (Kind.MONTH, "{Y}{_}m{n}"),
        (Kind.LIKELY_MONTH, r"{Y}[-/](?P<part>\d\d)"),
        (Kind.LIKELY_MONTH, r"(?P<part>\d\d)[-/]{Y}"),
        (Kind.NUMBERED, r"{Y}\s?[-:/_\s]\s?{n}"),
        (Kind.NUMBERED, "{n}[-/]{Y}"),
        (Kind.MONTH_OR_DAY, "{n}[-/]{d}[-/]{y}{time}"),
        (Kind.MONTH, r"{d}\.\s?{n}\.\s?{y}{time}"),
        (Kind.MONTH, "{name}{_}{y}"),
        (Kind.MONTH, "{Y}{_}{name}"),
        (Kind.MONTH, "{d}{_}{name}{_}{y}{time}"),
        (Kind.MONTH, r"{name}{_}{d}[-/,\s]+{y}{time}"),
        (Kind.YEAR, "{Y}[ya]1?"),
    ]
]


def read_date(cell: Cell) -> Date | None:
    """The date in a cell. None for a plain number, which means nothing without its column."""
    if isinstance(cell, datetime.date):
        return Date(Kind.MONTH, cell.year, cell.month, cell.day)
    if isinstance(cell, pd.Period):
        return _of_period(cell)
    return _of_text(cell) if isinstance(cell, str) and len(cell) <= 40 else None


@lru_cache(maxsize=2048)
def _of_text(cell: str) -> Date | None:
    text = " ".join(cell.lower().replace("\u2013", "-").split())
    for kind, spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            fields = match.groupdict()
            part = fields.get("part", "1")
            number = _MONTHS.get(part) or _ROMAN.get(part) or int(part)
            date = Date(kind, int(fields["year"]), number, int(fields.get("day", 0)))
            return date if exists(date) else None
    return None


def read_part(cell: Cell) -> tuple[Kind, int] | None:
    """A quarter or a month without its year: 1, Q1, I, M01 or Jan."""
    text = re.sub(r"[.,]0+$", "", str(cell))
    date = read_date(f"2000 {text}")
    return (date.kind, date.part) if date and not date.day and date.kind is not Kind.YEAR else None


def with_day_first(date: Date, day_first: bool) -> Date:
    """A date such as 01/04/1984, read one way."""
    if date.kind is not Kind.MONTH_OR_DAY:
        return date
    month, day = (date.day, date.part) if day_first else (date.part, date.day)
    return Date(Kind.MONTH, date.year, month, day)


def exists(date: Date) -> bool:
    """Whether the calendar has this date."""
    if date.kind is Kind.MONTH_OR_DAY:
        return exists(with_day_first(date, True)) or exists(with_day_first(date, False))
    if not 1 <= date.part <= (4 if date.kind is Kind.QUARTER else 12):
        return False
    return date.day <= 28 or date.day <= calendar.monthrange(date.year or 2000, date.part)[1]


def _of_period(period: pd.Period) -> Date:
    if period.freqstr.startswith("Q"):
        return Date(Kind.QUARTER, period.qyear, period.quarter)
    if period.freqstr.startswith("Y"):
        return Date(Kind.YEAR, period.year)
    return Date(Kind.MONTH, period.year, period.month, 0 if period.freqstr == "M" else period.day)
