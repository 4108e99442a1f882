"""Text files: their encoding, their delimiter and their rows."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from dsgejax.core.encodings import evident_encoding
from dsgejax.core.errors import DataError
from dsgejax.data.dates.spellings import read_date
from dsgejax.data.formats.grid import HEADER_WITHIN, Row, find_header, is_value, to_table
from dsgejax.data.limits import MAX_CELLS, check_limit, check_shape
from dsgejax.data.names import DATING_NAMES, Request, loose
from dsgejax.data.numerals import is_number
from dsgejax.data.raw import RawTable, trimmed

_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")
# The comma comes late, so that it loses a tie: it may be a decimal mark.
_DELIMITERS = "\t;,|"


def decode(origin: str, content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text with plain line ends, and whether its encoding was a guess."""
    known = encoding or evident_encoding(content)
    try:
        text, guessed = content.decode(known or "utf-8"), False
    except LookupError:
        raise DataError(f"encoding='{encoding}' is unknown. Try 'utf-8', 'utf-16' or 'cp1252'.") from None
    except UnicodeError as error:
        if known:
            raise DataError(f"{origin} is not {known} text ({error}). Pass its `encoding`.") from None
        # Digits are the same in every code page, so a wrong guess can spoil only names.
        text, guessed = content.decode("cp1252", errors="replace"), True
    if len(_CONTROLS.findall(text[:2000].rstrip("\0"))) > 2 + len(text[:2000]) / 50:
        raise DataError(
            f"{origin} is not CSV, TSV, Excel, Parquet or MATLAB data. "
            "Save it as one of them, or read it with pandas and pass the DataFrame."
        )
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text.rstrip("\0"), guessed


def read_text(origin: str, content: bytes, request: Request, encoding: str | None) -> RawTable:
    """The table in a CSV, TSV or space-separated file."""
    text, guessed = decode(origin, content, encoding)
    check_shape(origin, text.count("\n"), max(map(text.count, _DELIMITERS)))
    delimiter = _find_delimiter(origin, text, request)
    if delimiter == " ":
        check_limit(origin, sum(len(line.split()) for line in text.splitlines()), MAX_CELLS, "cells")
    rows = list(_rows(origin, text, delimiter))
    header = find_header(rows, request)
    if header is not None:
        check_limit(origin, len(rows) * len(rows[header].cells), 2 * MAX_CELLS, "cells, with the empty ones")
        rows = rows[:header] + _aligned(origin, rows[header], rows[header + 1 :], delimiter)
    table = to_table(origin, rows, request, str)
    return replace(table, semicolons=delimiter == ";", guessed_encoding=guessed)


def _rows(origin: str, text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != " ")
    line = 1
    try:
        for cells in reader:
            yield Row(line, [trimmed(cell) for cell in cells])
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(f"{origin}, row {line} has a very long cell. Is a quote left open?") from None


def _find_delimiter(origin: str, text: str, request: Request) -> str:
    """The delimiter that gives most of the names sought, and then most numbers and dates under names."""
    start = text[:100_000]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = list(islice(_rows(origin, start, delimiter), HEADER_WITHIN))
        header = find_header(rows, request)
        if header is None:
            return 0, 0
        names = rows[header].cells
        below = [cell for row in rows[header + 1 : header + 21] for cell in row.cells[: len(names)]]
        return request.matches(names), sum(map(is_value, below))

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS if delimiter in start + "\t"}
    best = max(merits, key=merits.__getitem__)
    return " " if merits[best][1] == 0 and " " in start and merit(" ") > merits[best] else best


def _aligned(origin: str, header: Row, body: Sequence[Row], delimiter: str) -> list[Row]:
    """The header and its rows, once it is sure that each cell stands under its own name."""
    if _lacks_first_name(header, body):
        header = Row(header.number, ["", *header.cells])
    width = len(header.cells)
    named = max((n + 1 for n, name in enumerate(header.cells) if name != ""), default=0)
    for number, cells in body:
        if any("\n" in cell and cell.count(delimiter) >= max(1, named - 1) for cell in cells):
            raise DataError(f"{origin}, row {number} opens a quote that takes in the next rows. Close it.")
        too_many = any(cells[width:]) or (len(cells) > width and any(cells[named:]))
        too_few = delimiter == " " and len(cells) < width
        if (too_many or too_few) and 2 * sum(map(is_value, cells)) > sum(map(bool, cells)):
            cure = "Write NA for a missing value." if too_few else f"Look for a stray {delimiter!r}."
            if delimiter == ",":
                cure += " Numbers with commas need quotes around them, or semicolons between them."
            raise DataError(
                f"{origin}, row {number} has {len(cells)} cells, but the header in row {header.number} "
                f"has {width}. {cure}"
            )
    # Between rows of several cells, a line with nothing on it is not a row.
    return [header, *(row for row in body if width == 1 or len(row.cells) > 1 or any(row.cells))]


def _lacks_first_name(header: Row, body: Sequence[Row]) -> bool:
    """Whether the rows start with labels that have no name in the header, as R writes them."""
    rows = [row.cells for row in body[:20] if any(map(is_number, row.cells))]
    if not rows or any(len(cells) != len(header.cells) + 1 for cells in rows) or not any(r[-1] for r in rows):
        return False
    labels = [cells[0] for cells in rows]
    dates_unnamed = all(map(read_date, labels)) and loose(header.cells[0]) not in DATING_NAMES
    return dates_unnamed or (len(rows) > 2 and labels == [str(n + 1) for n in range(len(rows))])
