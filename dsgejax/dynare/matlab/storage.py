"""The files that MATLAB code reads: functions, scripts and saved variables."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dsgejax.core import DataError
from dsgejax.dynare.matlab.datatypes import Cell, Unknown, Value, array, cell, check_size
from dsgejax.dynare.matlab.nodes import Body
from dsgejax.dynare.matlab.reader import read_body
from dsgejax.dynare.parse.scanner import Scanner
from dsgejax.dynare.parse.source import Place, exists, read_lines


@dataclass
class Storage:
    """MATLAB's path, the current folder first.

    Attributes:
        saved: the variables that the code has saved, by file. They are kept here, and no file is written.
    """

    folders: list[Path]
    saved: dict[Path, dict[str, Value]] = field(default_factory=dict)
    _code: dict[Path, Body] = field(default_factory=dict)

    def path(self, name: str) -> Path:
        """A name in the current folder."""
        return self.folders[0] / name.replace("\\", "/")

    def find(self, name: str, *suffixes: str) -> Path | None:
        """The file of this name, with one of the suffixes added."""
        paths = (
            folder / (name.replace("\\", "/") + suffix) for folder in self.folders for suffix in suffixes
        )
        return next((path for path in paths if path in self.saved or exists(path)), None)

    def require(self, name: str, *suffixes: str) -> Path:
        """A file that must be there."""
        if path := self.find(name, *suffixes):
            return path
        raise LookupError(f"there is no file '{name}'")

    def code(self, path: Path) -> Body:
        """The statements of a .m file."""
        if path not in self._code:
            lines = [(Place(path, number), line) for number, line in enumerate(read_lines(path), 1)]
            self._code[path] = read_body(Scanner(lines, ()).matlab())
        return self._code[path]

    def load(self, name: str, place: Place) -> dict[str, Value] | np.ndarray:
        """The variables of a .mat file, or the matrix of a text file."""
        from dsgejax.data.formats.mat_file import mat_variables

        path = self.require(name, ".mat", "")
        if path in self.saved:
            return self.saved[path]
        if path.suffix.lower() != ".mat":
            return self.matrix(name)
        try:
            return {key: _converted(value, place) for key, value in mat_variables(path.name, path).items()}
        except DataError as error:
            raise ValueError(str(error).rstrip(".")) from None
        except Exception as error:  # SciPy has many errors for a damaged file
            raise ValueError(f"{path.name} cannot be read ({error}); save it with `save -v7`") from None

    def matrix(self, name: str, rows: int = 0, columns: int = 0) -> np.ndarray:
        """The numbers of a text file, but for its first rows and columns."""
        lines = [
            re.sub("[,;]", " ", re.sub("[%#].*", "", line)) for line in read_lines(self.require(name, ""))
        ]
        kept = "\n".join(" ".join(line.split()[columns:]) for line in lines[rows:])
        return array(np.loadtxt(io.StringIO(kept), ndmin=2) if kept.strip() else [])

    def sheet(self, name: str, sheet: str | int | None, cells: str | None) -> np.ndarray:
        """What `xlsread` gives: the smallest block that holds a range's numbers."""
        from dsgejax.data.formats.excel import read_range

        try:
            rows = read_range(self.require(name, "", ".xls", ".xlsx"), sheet, cells)
        except DataError as error:
            raise ValueError(str(error).rstrip(".")) from None
        values = array([[x if isinstance(x, int | float) else np.nan for x in row] for row in rows])
        down, across = np.nonzero(~np.isnan(values))
        return values[down.min() : down.max() + 1, across.min() : across.max() + 1]


def _converted(value: object, place: Place) -> Value:
    """One of SciPy's arrays as a value of ours."""
    if isinstance(value, np.ndarray) and value.ndim <= 2:
        check_size(value.size)
        if value.dtype.kind in "fiub":
            return array(value)
        if value.dtype.kind == "U":
            return (
                str(value.item())
                if value.size == 1
                else cell(list(map(str, value.flat)))
                if value.size
                else ""
            )
        if value.dtype.names and value.size == 1:
            return {name: _converted(value[name].item(), place) for name in value.dtype.names}
        if value.dtype == object:
            return Cell(cell([_converted(item, place) for item in value.flat]).items.reshape(value.shape))
    return Unknown(place, "this loads a kind of array that is not supported")
