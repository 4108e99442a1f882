"""Excel workbooks, new and old."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import openpyxl
from openpyxl.utils import get_column_letter, range_boundaries
from openpyxl.worksheet.worksheet import Worksheet

from dsgejax.core.errors import DataError, listing, suggestion
from dsgejax.data.formats.grid import Row, find_header, to_table
from dsgejax.data.limits import MAX_UNPACKED_BYTES, check_limit, check_shape
from dsgejax.data.names import Request
from dsgejax.data.raw import Cell, RawTable, trimmed


def read_workbook(origin: str, path: Path, request: Request, sheet: str | None) -> RawTable:
    """The table in a workbook."""
    return _chosen_table(origin, _sheets(origin, path, sheet), request)


def read_range(path: Path, sheet: str | int | None, cells: str | None) -> list[list[Cell]]:
    """The rows of a range such as `B2:D90`, on a sheet given by name or by number; by default the first."""
    try:
        left, top, right, bottom = range_boundaries(cells) if cells else (None,) * 4
        sheets = list(_sheets(path.name, path, sheet if isinstance(sheet, str) else None).values())
        rows = sheets[sheet - 1 if isinstance(sheet, int) else 0]
    except DataError:
        raise
    except Exception as error:  # Each format's library has its own errors for a damaged file.
        raise DataError(
            f"{path.name} cannot be read there ({error}). Check the sheet and the range."
        ) from None
    return [row.cells[(left or 1) - 1 : right] for row in rows[(top or 1) - 1 : bottom]]


def _sheets(origin: str, path: Path, sheet: str | None) -> dict[str, list[Row]]:
    with path.open("rb") as file:
        return (_xlsx_sheets if file.read(2) == b"PK" else _xls_sheets)(origin, path, sheet)


def _xlsx_sheets(origin: str, path: Path, sheet: str | None) -> dict[str, list[Row]]:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if not any(name.startswith("xl/workbook") and name.endswith(".xml") for name in archive.namelist()):
            raise DataError(f"{origin} is an archive, not an .xlsx workbook. Unpack it, or save it as .xlsx.")
    check_limit(origin, unpacked, MAX_UNPACKED_BYTES, "bytes when unpacked")
    content = path.read_bytes()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which do not matter here.
        with closing(_open(content, data_only=True)) as values, closing(_open(content)) as formulas:
            names = _sheets_to_read(origin, [each.title for each in values.worksheets], sheet)
            return {name: _rows(origin, _xlsx_rows(values[name], formulas[name])) for name in names}


def _xls_sheets(origin: str, path: Path, sheet: str | None) -> dict[str, list[Row]]:
    """The sheets of a workbook of Excel 97 to 2003."""
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    book = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO())
    return {
        name: _rows(origin, (map(value, cells) for cells in book.sheet_by_name(name).get_rows()))
        for name in _sheets_to_read(origin, book.sheet_names(), sheet)
    }


def _open(content: bytes, data_only: bool = False) -> openpyxl.Workbook:
    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False)


def _xlsx_rows(values: Worksheet, formulas: Worksheet) -> Iterator[list[Cell]]:
    """A sheet's values. A formula that was never calculated stays text, so as not to pass for a gap."""
    # Some programs state a sheet's size wrongly, and openpyxl would then cut it short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    written, reached = enumerate(formulas.iter_rows(values_only=True)), (-1, ())
    for row, cells in enumerate(values.iter_rows()):
        read = [cell.value for cell in cells]
        for column, cell in enumerate(cells):
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row"):
                while reached[0] < row:
                    reached = next(written)
                read[column] = reached[1][column]
        yield read


def _rows(origin: str, sheet: Iterable[Iterable[Cell]]) -> list[Row]:
    """A sheet's rows down to the last with a value, all as wide as the widest."""
    filled, width = {}, 0
    for number, row in enumerate(sheet, 1):
        cells = [trimmed(cell) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            filled[number], width = cells, max(width, len(cells))
            check_shape(origin, number, number * width)
    rows = [Row(number, filled.get(number, [])) for number in range(1, max(filled, default=0) + 1)]
    return [Row(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def _sheets_to_read(origin: str, names: list[str], sheet: str | None) -> list[str]:
    if sheet is not None and sheet not in names:
        raise DataError(f"{origin} has no sheet named '{sheet}'. {suggestion(sheet, names)}")
    return names if sheet is None else [sheet]


def _chosen_table(origin: str, sheets: dict[str, list[Row]], request: Request) -> RawTable:
    """The table of the one sheet that has most of the names sought."""
    merits = {}
    for name, rows in sheets.items():
        header = find_header(rows, request)
        merits[name] = -1 if header is None else request.matches(rows[header].cells)
    best = [name for name, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1 and merits[best[0]] >= 0:
        raise DataError(
            f"{origin} has data on the sheets {listing(best)}. Choose one, as in sheet='{best[0]}'."
        )
    return to_table(f"{origin}, sheet '{best[0]}'", sheets[best[0]], request, get_column_letter)
