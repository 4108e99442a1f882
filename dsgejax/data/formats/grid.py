"""Finding the header in the rows of a text file or a worksheet."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from dsgejax.core.errors import DataError, listing
from dsgejax.data.dates.spellings import read_date
from dsgejax.data.names import DATING_NAMES, Request, loose
from dsgejax.data.numerals import is_missing, is_number
from dsgejax.data.raw import Cell, Column, RawTable

HEADER_WITHIN = 200


class Row(NamedTuple):
    """A row's number in the file, and its trimmed cells."""

    number: int
    cells: list[Cell]


def find_header(rows: Sequence[Row], request: Request) -> int | None:
    """The row with most of the names sought, or else the likeliest row of text above the numbers."""
    top = [row.cells for row in rows[:HEADER_WITHIN]]
    matches: list[int] = []
    for cells in top:
        if request.sought and len(request.sought) in matches and _is_data(cells):
            break
        matches.append(request.matches(cells))
    if any(matches):
        # A legend above the table may name a series too; the header is the last such row before numbers.
        best = [row for row, count in enumerate(matches) if count == max(matches)]
        numbers = next((row for row in range(best[0] + 1, len(top)) if _is_data(top[row])), len(top))
        return max(row for row in best if row < numbers)
    above: list[int] = []
    for row, cells in enumerate(top):
        if not _is_data(cells):
            above += [row] if _filled(cells) else []
        elif above:
            header = max(above, key=lambda n: (_names_dates(top[n]), len({*top[n]} - {""}), n))
            if _filled(top[header]) + 1 >= _filled(cells) or _names_dates(top[header]):
                return header
    return None


def to_table(origin: str, rows: Sequence[Row], request: Request, place: Callable[[int], str]) -> RawTable:
    """The columns under the header. `place` names a column from its number, counted from 1."""
    if not any(_filled(row.cells) for row in rows):
        raise DataError(f"{origin} is empty.")
    header = find_header(rows, request)
    across = 0 if header is None else request.matches(rows[header].cells)
    if request.matches([row.cells[0] for row in rows[:HEADER_WITHIN] if row.cells]) > max(1, across):
        raise DataError(f"{origin} has its series in rows. Transpose it, so that each is a column.")
    if header is None:
        expected = f", such as {listing(request.observables)}" if request.observables else ""
        raise DataError(
            f"{origin} has no header with numbers below it in its first {HEADER_WITHIN} rows. "
            f"Put a row of names above the data{expected}."
        )
    names, body = rows[header].cells, rows[header + 1 :]
    columns = [
        Column(str(name), place(n + 1), [row.cells[n] if n < len(row.cells) else "" for row in body])
        for n, name in enumerate(names)
    ]
    return RawTable(origin, columns, [row.number for row in body], laid_out=True)


def is_value(cell: Cell) -> bool:
    """Whether a cell is a number or a date."""
    return is_number(cell) or read_date(cell) is not None


def _is_data(cells: Sequence[Cell]) -> bool:
    filled = [cell for cell in cells[:50] if not is_missing(cell)]
    values = sum(map(is_value, filled))
    labelled = len(filled) == 2 and str(filled[0]).endswith(":")  # "Updated:" and a date.
    return not labelled and any(map(is_number, filled)) and 3 * values >= len(filled)


def _filled(cells: Sequence[Cell]) -> int:
    return sum(cell != "" for cell in cells)


def _names_dates(cells: Sequence[Cell]) -> bool:
    return _filled(cells) > 1 and any(loose(str(cell)) in DATING_NAMES for cell in cells)
