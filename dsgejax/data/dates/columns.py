"""Finding the column or columns that date a table's rows."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dsgejax.data.dates.numeric import choose_reader, usual_step
from dsgejax.data.dates.spellings import Date, Kind, read_date, read_part
from dsgejax.data.names import COUNTER_NAMES, DATE_NAMES, MONTH_NAMES, QUARTER_NAMES, YEAR_NAMES, loose
from dsgejax.data.numerals import any_number, is_missing
from dsgejax.data.raw import Cell, Column

_HAS_YEAR = re.compile(r"(?<!\d)(1[6-9]|20)\d\d(?!\d)")


class Dating(NamedTuple):
    """The columns that date the rows, and each row's date or count; None where it cannot be read."""

    columns: list[Column]
    dates: Sequence[Date | int | None]


def find_dating(columns: Sequence[Column]) -> Dating | None:
    """The most telling dates among the columns that are not observables, if there are any."""
    columns = [column for column in columns if not all(map(is_missing, column.cells))]
    named = _named(columns, DATE_NAMES | QUARTER_NAMES | MONTH_NAMES) + _named(columns, YEAR_NAMES)
    spelt = [column for column in columns if spells_dates(column)]
    if best := [column for column in named if column in spelt]:
        return _dating(max(best, key=_variety))
    if pair := _year_and_part(columns):
        return pair
    others = [column for column in columns if _varies(column.cells)]
    unnamed = [column for column in columns[:1] if not column.name and column in others]
    candidates = [
        *(column for column in others if column in spelt),
        *(column for column in named + others if _steps_like_dates(column.cells)),
        *named,
        *(column for column in others[:1] if _mostly(column.cells, _mentions_year)),
        *(column for column in _named(others, COUNTER_NAMES) if _counts(column.cells)),
        *(column for column in unnamed if not _mostly(column.cells, _is_number)),
    ]
    return _dating(candidates[0]) if candidates else None


def spells_dates(column: Column) -> bool:
    """Whether a column holds dates that need no name above them to be known as such."""
    return _mostly(column.cells, read_date)


def _dating(column: Column) -> Dating:
    dates: list[Date | int | None] = [read_date(cell) for cell in column.cells]
    numbers = {row: _finite(column.cells[row]) for row, date in enumerate(dates) if date is None}
    values = {row: value for row, value in numbers.items() if value is not None}
    if values:
        spelt = len(dates) - len(numbers) > len(values)
        reader = choose_reader(list(values.values()))
        for row, value in values.items():
            count = int(value) if value.is_integer() and not spelt else None
            dates[row] = reader(value) if reader else count
    if any(isinstance(date, int) for date in dates):
        dates = [date if isinstance(date, int) else None for date in dates]
    return Dating([column], dates)


def _year_and_part(columns: Sequence[Column]) -> Dating | None:
    years = _named(columns, YEAR_NAMES)
    kinds = [(Kind.MONTH, MONTH_NAMES), (Kind.QUARTER, QUARTER_NAMES | {"q"}), (Kind.NUMBERED, DATE_NAMES)]
    for kind, names in kinds if years else []:
        for parts in _named(columns, names):
            if _mostly(parts.cells, read_part):
                return Dating([years[0], parts], _paired(years[0].cells, parts.cells, kind))
    for first, second in pairwise(columns):
        if _mostly(first.cells, _is_year) and _cycles(second.cells) and not _varies(first.cells):
            return Dating([first, second], _paired(first.cells, second.cells, Kind.NUMBERED))
    return None


def _paired(years: Sequence[Cell], parts: Sequence[Cell], kind: Kind) -> list[Date | None]:
    dates, year = [], None
    for year_cell, part_cell in zip(years, parts, strict=True):
        if year_cell != "":  # A year may be written once, over its quarters.
            year = _finite(year_cell)
        part, date = read_part(part_cell), None
        if part and year is not None and year.is_integer() and 0 <= year <= 9999:
            date = Date(kind if part[0] is Kind.NUMBERED else part[0], int(year), part[1])
        dates.append(None if date and date.kind is Kind.QUARTER and date.part > 4 else date)
    return dates


def _named(columns: Sequence[Column], names: frozenset[str]) -> list[Column]:
    return [column for column in columns if loose(column.name) in names]


def _first_filled(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells[:200] if not is_missing(cell)][:40]


def _mostly(cells: Sequence[Cell], test: Callable[[Cell], object]) -> bool:
    sample = _first_filled(cells)
    return bool(sample) and 2 * sum(bool(test(cell)) for cell in sample) >= len(sample)


def _variety(column: Column) -> int:
    return len(set(map(str, _first_filled(column.cells))))


def _varies(cells: Sequence[Cell]) -> bool:
    """Whether most rows have a value of their own, unlike a vintage or an occasional note."""
    filled = sum(cell != "" for cell in cells[:200])
    sample = _first_filled(cells)
    return 3 * filled > len(cells[:200]) and 2 * len(set(map(str, sample))) > len(sample)


def _is_number(cell: Cell) -> bool:
    return _finite(cell) is not None


def _finite(cell: Cell) -> float | None:
    value = any_number(cell)
    return value if value is not None and math.isfinite(value) and abs(value) < 1e15 else None


def _is_year(cell: Cell) -> bool:
    return _finite(cell) in range(1600, 2200)


def _mentions_year(cell: Cell) -> bool:
    return isinstance(cell, str) and len(cell) < 25 and not _is_number(cell) and bool(_HAS_YEAR.search(cell))


def _numbers(cells: Sequence[Cell]) -> list[float]:
    return [value for value in map(_finite, _first_filled(cells)) if value is not None]


def _cycles(cells: Sequence[Cell]) -> bool:
    """Whether cells run through the quarters or the months."""
    parts = [part[1] for part in map(read_part, _first_filled(cells)) if part]
    return len(parts) > 3 and np.mean(np.abs(np.diff(parts)) == 1) > 0.6 and len(set(parts)) in (4, 12)


def _counts(cells: Sequence[Cell]) -> bool:
    values = _numbers(cells)
    steps = np.abs(np.diff(values))
    return len(values) > 1 and all(value.is_integer() for value in values) and np.mean(steps == 1) > 0.6


def _steps_like_dates(cells: Sequence[Cell]) -> bool:
    """Whether numbers are dates that go up or down a period at a time, as no economic series does."""
    values = _numbers(cells)
    reader = choose_reader(values) if len(values) > 2 else None
    dates = [reader(value) for value in values] if reader else [None]
    if not all(date and 1600 <= date.year <= 2200 for date in dates):
        return False
    steps, usual = np.diff(values), usual_step(values)
    if usual >= 28 and max(values) < 1e7:
        days = np.abs(steps)[:, None] - [30.5, 91, 365]
        return bool(np.mean(np.abs(days).min(axis=1) < 3) > 0.7)
    months = np.diff([12 * date.year + date.part for date in dates if date])
    regular = np.isclose(np.abs(steps), usual, rtol=0.15) if max(values) < 1e7 else np.abs(months) <= 12
    return bool(np.mean(regular) > 0.6 and (usual <= 3 or max(values) >= 1e7))
