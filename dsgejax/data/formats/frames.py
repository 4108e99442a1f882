"""DataFrames, and the Parquet files that hold them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from dsgejax.core.errors import DataError
from dsgejax.data.limits import MAX_UNPACKED_BYTES, check_limit, check_shape
from dsgejax.data.raw import Cell, Column, Index, RawTable, trimmed

ORIGIN = "the DataFrame"


def read_parquet(origin: str, path: Path) -> pd.DataFrame:
    """The DataFrame in a Parquet file."""
    import pyarrow.parquet

    with path.open("rb") as file:
        parquet = pyarrow.parquet.ParquetFile(file)
        layout = parquet.metadata
        check_shape(origin, layout.num_rows, layout.num_rows * layout.num_columns)
        unpacked = sum(layout.row_group(group).total_byte_size for group in range(layout.num_row_groups))
        check_limit(origin, unpacked, MAX_UNPACKED_BYTES, "bytes when unpacked")
        return pd.read_parquet(file)


def as_frame(data: pd.DataFrame, observables: Sequence[str] | None) -> pd.DataFrame:
    """A DataFrame from a Series or a mapping of series. A nameless Series is a model's one observable."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        nameless = data.name is None and len(observables or ()) == 1
        return data.to_frame(observables[0]) if observables and nameless else data.to_frame()
    series = {name: data[name] for name in data.keys()}  # noqa: SIM118 (need not be iterable)
    try:
        return pd.DataFrame(
            {name: x if isinstance(x, pd.Series) else np.asarray(x) for name, x in series.items()}
        )
    except ValueError as error:
        raise DataError(
            f"The series do not make one table: {error}. Give one value a period for each."
        ) from None


def from_frame(frame: pd.DataFrame, origin: str = ORIGIN) -> RawTable:
    """A DataFrame's index and columns. Rows are numbered as it prints them, or else from 0."""
    if frame.columns.nlevels > 1:
        raise DataError(f"{origin} has several levels of column names. Keep one, as with droplevel(axis=1).")
    columns = [
        Column(_name(name), str(n), _cells(values)) for n, (name, values) in enumerate(frame.items(), 1)
    ]
    if not _is_row_numbers(frame.index):
        return RawTable(origin, _index_columns(frame.index) + columns, list(range(len(frame))))
    return RawTable(origin, columns, frame.index.tolist())


def _name(label: object) -> str:
    name = trimmed(str(label))
    return "" if label is None or name.startswith("Unnamed: ") else name  # As pandas fills in a blank.


def _cells(values: pd.Series | pd.Index) -> list[Cell]:
    missing = np.asarray(values.array.isna()).tolist()
    cells = values.tolist()
    if values.dtype == np.float64 and not any(missing):
        return cells
    return ["" if gone else _plain(cell) for cell, gone in zip(cells, missing, strict=True)]


def _plain(cell: Cell) -> Cell:
    if isinstance(cell, float):
        return cell
    if hasattr(cell, "shape"):  # A NumPy or JAX value, which would compare element by element.
        return np.asarray(cell).tolist()
    return trimmed(cell)


def _is_row_numbers(index: pd.Index) -> bool:
    """Whether an index only numbers the rows, rather than holding years or serial days."""
    if index.name is not None or not pd.api.types.is_integer_dtype(index.dtype) or index.hasnans:
        return False
    if len(index) == 0 or (isinstance(index, pd.RangeIndex) and index.step == 1):
        return not (len(index) and index[0] >= 1600 and index[-1] <= 2200)
    return bool(index.min() < 1600)


def _index_columns(index: pd.Index) -> list[Column]:
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    names = [_name(level.name) for level in levels]
    if names == ["", ""] and all(pd.api.types.is_integer_dtype(level.dtype) for level in levels):
        names = ["year", "period"]
    elif len(levels) == 1 and isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        names = ["date"]
    return [Index(name, "", _cells(level)) for name, level in zip(names, levels, strict=True)]
