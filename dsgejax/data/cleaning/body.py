"""Telling a table's rows of data from the empty rows, units and footnotes around them."""

import re
from collections.abc import Sequence

import numpy as np

from dsgejax.core.errors import DataError
from dsgejax.data.dates.columns import Dating
from dsgejax.data.limits import MAX_ROWS
from dsgejax.data.numerals import any_number, is_missing, is_number
from dsgejax.data.raw import Cell, Column, RawTable, shown, warn

_PROSE = re.compile(r"[#*%(\[]|//|[^\W\d]{3}")
_SUMMARY = re.compile(r"(total|sum|mean|average|median|min|max|std|s\.?d)[\w .:]*", re.IGNORECASE)


def dated_rows(table: RawTable, series: Sequence[Column], dating: Dating) -> list[int]:
    """The rows that have a date. Any other row must be plainly not data."""
    rows = [row for row, date in enumerate(dating.dates) if date is not None]
    for row, date in enumerate(dating.dates):
        if date is None and not _is_aside(table, series, dating, row, rows):
            written = " ".join(str(column.cells[row]) for column in dating.columns).strip()
            fault = f"{shown(written)} is not a date" if written else "the date is missing"
            raise DataError(
                f"{table.where(row, dating.columns[-1])}: {fault}. "
                "Write dates like 1984Q1, 1984M01, 1984 or 1984-03-31, or leave out the whole column."
            )
    return rows


def undated_rows(table: RawTable, series: Sequence[Column]) -> list[int]:
    """The rows from the first to the last that hold data. Each is one period, so none may be dropped."""
    rows = list(range(len(table.rows)))
    if not table.laid_out:
        return rows
    while rows and (_is_empty(table, rows[-1]) or _is_footnote(table, series, rows[-1])):
        rows.pop()
    while rows and _SUMMARY.fullmatch(str(_first_cell(table, rows[-1]))):
        _warn_left_out(table, rows.pop())
        while rows and _is_empty(table, rows[-1]):
            rows.pop()
    first = next((row for row in rows if not (_is_empty(table, row) or _is_units(series, row))), len(rows))
    rows = rows[first:]
    for row in rows:
        if _is_empty(table, row):
            raise DataError(
                f"{table.origin}, row {table.rows[row]} is empty, and without dates it may be a missing "
                "period or a spacer. Write NA in its cells, delete it, or add a column of dates."
            )
    return rows


def undated_places(table: RawTable, rows: Sequence[int]) -> np.ndarray:
    """Each row's place in time. Row numbers with holes, as `dropna` leaves them, tell what is gone."""
    numbers = [any_number(table.columns[0].cells[row]) for row in rows]
    if table.columns[0].name or not all(number is not None and number.is_integer() for number in numbers):
        numbers = [row if table.laid_out else table.rows[row] for row in rows]
    steps = np.diff(np.array(numbers, dtype=float))
    start = f"{table.origin} has no dates, and its row numbers"
    cure = "If the rows are consecutive periods, oldest first, renumber them, as with reset_index(drop=True)."
    if len(steps) and np.all(steps < 0):
        warn(f"{start} run backwards. The rows are read from the top. {cure}")
    elif len(steps) and steps.min() == 1 < steps.max() and steps.sum() < len(rows) + MAX_ROWS:
        warn(f"{start} jump after {numbers[np.argmax(steps > 1)]:.0f}. The gaps are taken as missing. {cure}")
        return np.cumsum([0, *steps]).astype(int)
    return np.arange(len(rows))


def _is_aside(table: RawTable, series: Sequence[Column], dating: Dating, row: int, dated: list[int]) -> bool:
    cells = [column.cells[row] for column in series]
    if all(map(is_missing, cells)) or cells == [column.name for column in series]:
        return True
    lead = _first_cell(table, row)
    if not dated or dated[0] < row < dated[-1]:
        return str(lead).startswith("#") and not is_missing(lead)
    numbers = sum(map(is_number, cells))
    if numbers == 0:
        return True
    if not _is_prose(lead) or (row < dated[0] and dating.columns[0].cells[row] == ""):
        return False
    if 2 * numbers >= len(cells) or " " not in lead:
        _warn_left_out(table, row)
    return True


def _is_footnote(table: RawTable, series: Sequence[Column], row: int) -> bool:
    lead = _first_cell(table, row)
    numbers = [is_number(column.cells[row]) for column in series]
    if is_missing(lead) or is_number(lead) or all(numbers):
        return False
    if any(numbers) or any(is_missing(column.cells[row]) and column.cells[row] != "" for column in series):
        return _is_prose(lead) and ":" in lead and lead == series[0].cells[row]
    set_apart = row > 0 and (_is_empty(table, row - 1) or table.rows[row] > table.rows[row - 1] + 1)
    return set_apart or " " in str(lead) or ":" in str(lead)


def _is_units(series: Sequence[Column], row: int) -> bool:
    cells = [column.cells[row] for column in series]
    return not any(map(is_number, cells)) and sum(not is_missing(cell) for cell in cells) > 1


def _warn_left_out(table: RawTable, row: int) -> None:
    lead = shown(_first_cell(table, row))
    warn(f"{table.origin}, row {table.rows[row]} ({lead}) has numbers but is no period, so it is left out.")


def _is_prose(cell: Cell) -> bool:
    return isinstance(cell, str) and not is_missing(cell) and bool(_PROSE.match(cell))


def _first_cell(table: RawTable, row: int) -> Cell:
    return next((column.cells[row] for column in table.columns if column.cells[row] != ""), "")


def _is_empty(table: RawTable, row: int) -> bool:
    return _first_cell(table, row) == ""
