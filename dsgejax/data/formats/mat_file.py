"""MATLAB's .mat files, with one vector a series or in the layout of Dynare's dseries."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dsgejax.core.errors import DataError
from dsgejax.data.dates.spellings import Kind, read_date
from dsgejax.data.dates.timeline import MONTHS_IN, months_of
from dsgejax.data.limits import MAX_CELLS, check_limit, check_shape
from dsgejax.data.names import Request, loose
from dsgejax.data.raw import Cell, Column, RawTable, shown, trimmed

if TYPE_CHECKING:
    import h5py


def read_mat(origin: str, path: Path, request: Request) -> RawTable:
    """The vectors in a .mat file of any version."""
    return from_variables(origin, mat_variables(origin, path), request)


def mat_variables(origin: str, path: Path) -> dict[str, np.ndarray | None]:
    """A .mat file's variables, as SciPy reads them."""
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            arrays = {
                name: file[name]
                for name in file
                if isinstance(file.get(name, getlink=True), h5py.HardLink) and _is_stored_here(file[name])
            }
            check_limit(origin, sum(array.size for array in arrays.values()), MAX_CELLS, "cells")
            return {name: _from_hdf5(file, array) for name, array in arrays.items()}
    with path.open("rb") as file:
        contents = scipy.io.whosmat(file)
        check_limit(origin, sum(math.prod(shape) for _, shape, _ in contents), MAX_CELLS, "cells")
        variables = scipy.io.loadmat(file)
        if any(kind in ("logical", "struct", "cell") for _, _, kind in contents):
            # Only with `mat_dtype` does SciPy keep masks, but it then drops the imaginary part of numbers.
            with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
                typed = scipy.io.loadmat(file, mat_dtype=True)
            variables = {name: _with_masks(each, typed[name]) for name, each in variables.items()}
    return {name: each for name, each in variables.items() if name[:2] != "__"}


def _with_masks(value: Any, typed: Any) -> Any:
    """Return a value with the masks of its `typed` reading. As numbers, they would index other elements."""
    if not isinstance(value, np.ndarray):
        return value
    if typed.dtype == bool:
        return typed
    for field in value.dtype.names or ():
        _with_masks(value[field], typed[field])
    if value.dtype == object:
        for place in np.ndindex(value.shape):
            value[place] = _with_masks(value[place], typed[place])
    return value


def from_variables(origin: str, variables: Mapping[str, np.ndarray | None], request: Request) -> RawTable:
    """The table that MATLAB variables make. Those of another shape than the series are passed over."""
    if "DATA__" in variables and "NAMES__" in variables:
        names = _vector(variables["NAMES__"]) or []
        variables = dict(variables) | dict(zip(names, np.asarray(variables["DATA__"]).T, strict=True))
    vectors = {name: _vector(value) for name, value in variables.items() if not name.endswith("__")}
    series = {name: cells for name, cells in vectors.items() if cells}
    sought = [name for name in vectors if loose(name) in request.sought]
    for name in sought:
        if name not in series and loose(name) not in map(loose, series):
            raise DataError(
                f"{origin}: '{name}' is not a vector of numbers. Save one vector for each series."
            )
    if not series:
        raise DataError(f"{origin} holds no vectors. Save one for each series, with `save -v7`.")
    length = _length(origin, series, request)
    check_shape(origin, length, length * len(series))
    columns = [Column(name, "", cells) for name, cells in series.items() if len(cells) == length]
    if "INIT__" in variables:
        columns = _dates(origin, (_vector(variables["INIT__"]) or [""])[0], length) + columns
    return RawTable(origin, columns, list(range(1, length + 1)))


def _length(origin: str, series: dict[str, list[Cell]], request: Request) -> int:
    exact = [name for name in [*(request.observables or ()), *request.renames] if name in series]
    others = request.sought - set(map(loose, exact))
    lengths = {name: len(cells) for name, cells in series.items() if name in exact or loose(name) in others}
    if len(set(lengths.values())) > 1:
        short, long = min(lengths, key=lengths.__getitem__), max(lengths, key=lengths.__getitem__)
        raise DataError(
            f"{origin}: '{short}' has {lengths[short]} values and '{long}' has {lengths[long]}. "
            "Pad the shorter with NaN where it is missing."
        )
    counts = Counter(lengths.values() or map(len, series.values()))
    return max(counts, key=lambda length: (length > 1, counts[length], length))


def _vector(value: object) -> list[Cell] | None:
    """The cells of a row or column of numbers or texts; None for anything else."""
    if not isinstance(value, np.ndarray) or value.dtype.names or value.size != max(value.shape, default=1):
        return None
    cells = (value.astype(int) if value.dtype == bool else value).ravel().tolist()
    if value.dtype == object:  # A cell array holds each element as an array of its own.
        cells = [cell.item() if np.size(cell) == 1 and hasattr(cell, "item") else str(cell) for cell in cells]
    return [trimmed(cell) for cell in cells]


def _dates(origin: str, first: Cell, length: int) -> list[Column]:
    date = read_date(first)
    if date is None:
        if first in ("1Y", "1A"):  # What dseries writes when it has no dates.
            return []
        raise DataError(
            f"{origin}: INIT__ is {shown(first)}, not a date such as '1984Q1', '1984M1' or '1984Y'."
        )
    frequency = {Kind.YEAR: "Y", Kind.QUARTER: "Q"}.get(date.kind, "M")
    ordinals = months_of(date)[0] // MONTHS_IN[frequency] + np.arange(length)
    return [Column("date", "", list(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency)))]


def _is_stored_here(item: "h5py.Dataset") -> bool:
    """Whether an HDF5 item is an array whose values are in this file."""
    return hasattr(item, "dtype") and not item.external and not item.is_virtual


def _from_hdf5(file: "h5py.File", array: "h5py.Dataset") -> np.ndarray | None:
    """A variable of a version 7.3 file, which stores arrays transposed and text as code points."""
    kind = array.attrs.get("MATLAB_class", b"double")
    if array.attrs.get("MATLAB_empty", 0):
        return None
    values = np.asarray(array).T
    if kind == b"char":
        return np.array(["".join(map(chr, line)) for line in values])
    if kind == b"cell":
        items = [file[reference] for reference in values.ravel()]
        texts = [
            item for item in items if _is_stored_here(item) and item.attrs.get("MATLAB_class") == b"char"
        ]
        return np.array([_from_hdf5(file, item) for item in texts]) if len(texts) == len(items) else None
    return values if kind in (b"double", b"single") or kind.startswith((b"int", b"uint")) else None
