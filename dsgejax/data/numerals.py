"""Cells to numbers: missing values, decimal commas and thousands separators."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real

import numpy as np

from dsgejax.core.errors import DataError
from dsgejax.data.raw import Cell, Column, RawTable, shown

_MISSING = frozenset(
    ["", "na", "nan", "-nan", "n/a", "n.a.", "<na>", "null", "none", "missing", "nd", ".", "..", "...", ":"]
) | {"#n/a", "#na", "#nv", "#n/d", "#n/b"}  # Excel translates #N/A.
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}
_SIGNS_AND_SPACES = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '") | {
    0xFEE0 + code: code
    for code in b"0123456789+-.,"  # East Asian keyboards type these at full width.
}


def _pattern(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER_MARK[mark]} ']\d{{3}})+(?:[{mark}]\d*)?"
    plain = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped})", re.ASCII)


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}
_TO_PYTHON = {mark: str.maketrans(mark + "dD", ".ee", _OTHER_MARK[mark] + " '") for mark in ".,"}


def is_missing(cell: Cell) -> bool:
    """Whether a cell says that there is no value."""
    return cell.lower() in _MISSING if isinstance(cell, str) else isinstance(cell, float) and math.isnan(cell)


def number(cell: Cell, mark: str) -> float | None:
    """A cell's value when `mark` is the decimal mark: NaN if it is missing, None if it is no number."""
    if isinstance(cell, float):
        return cell
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) else None
    text = cell if cell.isascii() else cell.translate(_SIGNS_AND_SPACES)
    if _PATTERNS[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    if is_missing(text):
        return math.nan
    return math.inf if _INFINITE.fullmatch(text) else None


def any_number(cell: Cell) -> float | None:
    """A cell's value with whichever decimal mark fits it; None if it is missing or text."""
    value = number(cell, ".")
    value = number(cell, ",") if value is None else value
    return None if value is None or math.isnan(value) else value


def is_number(cell: Cell) -> bool:
    """Whether a cell holds a number with either decimal mark."""
    return any_number(cell) is not None


def read_numbers(table: RawTable, columns: Sequence[Column], decimal: str | None) -> np.ndarray:
    """The columns as an array of rows, with NaN where a value is missing."""
    mark = decimal or _decimal_mark(table, columns)
    values = np.empty((len(table.rows), len(columns)))
    for position, column in enumerate(columns):
        read = [number(cell, mark) for cell in column.cells]
        for row, value in enumerate(read):
            if value is None or math.isinf(value):
                raise DataError(f"{table.where(row, column)}: {_fault(column.cells[row], mark)}")
        if decimal is None:
            _check_thousands(table, column, mark)
        values[:, position] = read
    return values


def _marks_that_fit(cell: Cell) -> list[str]:
    """The decimal marks with which a cell that has a point or a comma can be read."""
    if not isinstance(cell, str) or ("." not in cell and "," not in cell) or is_missing(cell):
        return []
    return [mark for mark in ".," if number(cell, mark) is not None]


def _decimal_mark(table: RawTable, columns: Sequence[Column]) -> str:
    """The mark that most of the first telling cells have."""
    votes, doubtful = [], None
    columns = [column for column in columns if any(cell and isinstance(cell, str) for cell in column.cells)]
    for row in range(len(table.rows)):
        for column in columns:
            marks = _marks_that_fit(column.cells[row])
            if len(marks) == 1:
                votes += marks
            elif marks and doubtful is None and (table.semicolons or "," in column.cells[row]):
                doubtful = row, column
        if len(votes) > 100:
            break
    if doubtful and not votes:
        raise _ambiguous(table, *doubtful)
    return max(".,", key=votes.count)


def _check_thousands(table: RawTable, column: Column, mark: str) -> None:
    """Take 1,234 for a thousand only where its column shows beyond doubt that it groups digits."""
    separator = _OTHER_MARK[mark]
    grouped = [row for row, cell in enumerate(column.cells) if isinstance(cell, str) and separator in cell]
    grouped = [row for row in grouped if not is_missing(column.cells[row])]
    if grouped and all(len(_marks_that_fit(column.cells[row])) == 2 for row in grouped):
        raise _ambiguous(table, grouped[0], column)


def _ambiguous(table: RawTable, row: int, column: Column) -> DataError:
    cell = column.cells[row]
    return DataError(
        f"{table.where(row, column)}: {shown(cell)} is {number(cell, '.'):g} with decimal='.' "
        f"and {number(cell, ','):g} with decimal=','. Pass the one that you mean."
    )


def _fault(cell: Cell, mark: str) -> str:
    cure = "Correct it, or write NA if the value is missing."
    if number(cell, mark) is not None:
        return f"{shown(cell)} is infinite, as after a division by zero or the logarithm of zero. {cure}"
    if is_number(cell):
        return f"{shown(cell)} does not fit the decimal mark '{mark}'. Use one mark for all the numbers."
    if isinstance(cell, str) and is_number(cell.removesuffix("%").strip()):
        return (
            f"{shown(cell)} may be meant in percent or as a fraction. "
            "Save it as a plain number in the model's units."
        )
    if isinstance(cell, str) and is_number(cell.strip("()").removesuffix("-")):
        return f"{shown(cell)} is not a number. If it is negative, write a minus sign before it."
    if isinstance(cell, str) and cell.startswith("="):
        return f"{shown(cell)} is a formula that was never calculated. Open the file in Excel and save it."
    return f"{shown(cell)} is not a number. {cure}"
