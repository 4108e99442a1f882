"""A table as it was saved, before its cells are understood. Every reader produces one."""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from dsgejax.core.errors import DataWarning

# Text, a number or a date, as the file has it. An empty cell is "".
Cell = Any

_INVISIBLE = " \0\t\r\n\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


@dataclass(frozen=True, eq=False)
class Column:
    """Cells under a name. `place` is the column's number or letter, where the file has one."""

    name: str
    place: str
    cells: list[Cell]

    def __str__(self) -> str:
        if self.name and self.place:
            return f"column {self.place} ('{self.name}')"
        return f"column {self.place}" if self.place else f"column '{self.name}'"


class Index(Column):
    """A DataFrame's index, taken as a column."""

    def __str__(self) -> str:
        return "the index"


@dataclass(frozen=True)
class RawTable:
    """Columns, and what messages need to point into them.

    Attributes:
        origin: what to call the source in a message.
        rows: each row's number as the user sees it.
        laid_out: whether a person may have left rows empty for looks.
        semicolons: whether the cells were split at semicolons, so that 1.234 may be a thousand.
        guessed_encoding: whether letters beyond ASCII may have been decoded wrongly.
    """

    origin: str
    columns: list[Column]
    rows: list[int]
    laid_out: bool = False
    semicolons: bool = False
    guessed_encoding: bool = False

    def where(self, row: int, column: Column) -> str:
        """The start of a message about one cell."""
        return f"{self.origin}, row {self.rows[row]}, {column}"

    def take(self, rows: Sequence[int]) -> Self:
        """The table with only these rows."""
        columns = [replace(column, cells=[column.cells[row] for row in rows]) for column in self.columns]
        return replace(self, columns=columns, rows=[self.rows[row] for row in rows])


def trimmed(cell: Cell) -> Cell:
    """A cell without stray spaces, and without the marks that make a spreadsheet keep it as text."""
    if not isinstance(cell, str):
        return "" if cell is None else cell
    text = cell.strip(_INVISIBLE)
    return text.removeprefix("=").strip("'\"" + _INVISIBLE) if text.startswith(("'", '"', '="')) else text


def shown(cell: Cell) -> str:
    """A cell in quotes, short enough for a message."""
    text = str(cell).removesuffix(" 00:00:00")
    return repr(text if len(text) <= 40 else text[:37] + "...")


def warn(message: str) -> None:
    """Give a `DataWarning` that points at the user's own line."""
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
