"""Finding a data file on disk, and handing it to the reader of its format."""

import os
import re
from pathlib import Path

import pandas as pd

from dsgejax.core.errors import DataError, listing
from dsgejax.data.bundled import BUNDLED
from dsgejax.data.formats.frames import read_parquet
from dsgejax.data.formats.m_file import read_m_file
from dsgejax.data.formats.mat_file import read_mat
from dsgejax.data.formats.text import read_text
from dsgejax.data.limits import MAX_BYTES, check_limit
from dsgejax.data.names import Request
from dsgejax.data.raw import RawTable, shown

# Dynare's `datafile` may leave these off.
_SUFFIXES = [".m", ".mat", ".csv", ".xls", ".xlsx"]
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def find_file(source: str | os.PathLike[str]) -> Path:
    """The local file that `source` names."""
    name = os.fspath(source)
    if re.match(r"[A-Za-z][\w+.-]+://", name):
        raise DataError(f"'{name}' is a URL, and only local files are read. Download it first.")
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    try:
        if path.is_file():
            return path
        found = [file for suffix in _SUFFIXES if (file := Path(f"{path}{suffix}")).is_file()]
        exists = path.exists()
    except OSError as error:
        raise DataError(f"{shown(name)} cannot be opened: {error.strerror}.") from None
    if len(found) > 1:
        raise DataError(f"'{name}' may be {listing(file.name for file in found)}. Give its extension.")
    if found:
        return found[0]
    if exists:
        raise DataError(f"'{name}' is not a file. Give the path of the data file itself.")
    raise DataError(f"There is no file '{path.absolute()}'. The bundled data sets are {listing(BUNDLED)}.")


def is_workbook(path: Path) -> bool:
    """Return whether a file begins as Excel's do. `read_file` explains one that cannot be opened."""
    try:
        with path.open("rb") as file:
            return file.read(4).startswith(_WORKBOOK_MARKS)
    except OSError:
        return False


def read_file(
    path: Path, request: Request, sheet: str | None, encoding: str | None
) -> RawTable | pd.DataFrame:
    """A file's table. Its first bytes tell the format, since extensions are often wrong."""
    try:
        check_limit(path.name, path.stat().st_size, MAX_BYTES, "bytes")
        return _read(path.name, path, request, sheet, encoding)
    except DataError:
        raise
    except PermissionError:
        raise DataError(
            f"{path.name} may not be read. Check its permissions, or close it in Excel."
        ) from None
    except Exception as error:  # Each format's library has its own errors for a damaged file.
        raise DataError(
            f"{path.name} cannot be read ({type(error).__name__}: {error}). "
            "It may be damaged or protected by a password. Save it again."
        ) from error


def _read(
    origin: str, path: Path, request: Request, sheet: str | None, encoding: str | None
) -> RawTable | pd.DataFrame:
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(_WORKBOOK_MARKS):
        from dsgejax.data.formats.excel import read_workbook

        return read_workbook(origin, path, request, sheet)
    if sheet is not None:
        raise DataError(
            f"{origin} is not an Excel workbook, so it has no sheet '{sheet}'. Leave out `sheet`."
        )
    if start.startswith(b"PAR1\x15"):
        return read_parquet(origin, path)
    if start.startswith((b"# Created by Octave", b"Octave-1-")):
        raise DataError(f"{origin} is in Octave's own format. Save it with `save -v7`.")
    if path.suffix.lower() == ".mat" or re.match(rb"MATLAB \d\.\d MAT-file", start):
        return read_mat(origin, path, request)
    if path.suffix.lower() == ".m":
        return read_m_file(origin, path.read_bytes(), request, encoding)
    return read_text(origin, path.read_bytes(), request, encoding)
