"""`load_data`: from whatever the user has to the DataFrame that a model needs."""

import os
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from dsgejax.core.arguments import Data
from dsgejax.core.errors import DataError, listing
from dsgejax.data.arrays import Observed, observables_of, observations
from dsgejax.data.bundled import BUNDLED
from dsgejax.data.cleaning.selection import CUT, select
from dsgejax.data.cleaning.tidy import tidy
from dsgejax.data.files import find_file, read_file
from dsgejax.data.formats.frames import ORIGIN, as_frame, from_frame
from dsgejax.data.names import Request
from dsgejax.data.raw import Cell, RawTable, trimmed, warn
from dsgejax.model.sample import Sample

Source: TypeAlias = "str | os.PathLike[str] | Data | None"


def load_data(
    source: Source,
    model: Observed | None,
    *,
    columns: Mapping[str, str] | None = None,
    start: Cell = None,
    end: Cell = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read a model's observables from a file, a DataFrame or a bundled data set.

    The header, the dates, the delimiter and the decimal mark are found from the data. Where they
    can be read in two ways, the error names the option that decides.

    Args:
        source: the path of a CSV, TSV, Excel, Parquet, `.mat` or `.m` file; a DataFrame or a
            mapping of series; or `"us_sims2016"`, `"us_sw07"`, `"us_dssw"` or `"us_levels"`.
            None stands for `model.sample.source`.
        model: gives the observables, and in `model.sample` the rows to use and whether to demean
            them. With None, every column of numbers is read.
        columns: maps names in the source to names in the model, as in `{"GDP growth": "dy"}`.
        start: the first date to keep, such as `"1984Q1"`, in place of the model's first row.
        end: the last date to keep, in place of the model's last row.
        sheet: the name of the worksheet, if several hold the series.
        encoding: a text file's code page, if names in it come out wrong.
        decimal: `"."` or `","`, if `1,234` could be either.
        day_first: whether `01/04/1984` is the first of April, if the other dates do not tell.

    Returns:
        One column of floats for each observable, in the model's order, and one row for each period,
        oldest first. The index is a `PeriodIndex`, or a `RangeIndex` if there are no dates. Missing
        values and periods that the source leaves out are NaN.

    Raises:
        DataError: the source cannot be read or lacks an observable. It names the row and the column.

    Examples:
        >>> dj.load_data("us_sw07", dj.load_model("nk3"), start="1984Q1").shape
        (84, 3)
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"`decimal` is '.' or ',', not {decimal!r}.")
    request = Request(None if model is None else observables_of(model), _renames(columns))
    sample = getattr(model, "sample", None) or Sample()
    if source is None and sample.source is None:
        raise DataError("The model names no data of its own. Give a path, a DataFrame or a bundled name.")
    origin, found = _open(sample.source if source is None else source, model, request, sheet, encoding)
    table = found if isinstance(found, RawTable) else from_frame(found, origin)
    frame = tidy(table, request, decimal=decimal, day_first=day_first)
    if isinstance(found, pd.DataFrame) and CUT in found.attrs:
        frame.attrs[CUT] = found.attrs[CUT]
    frame = select(frame, sample, start, end, day_first)
    _check_not_blank(origin, frame)
    return frame


def _renames(columns: Mapping[str, str] | None) -> dict[str, str]:
    if columns is not None and not isinstance(columns, Mapping):
        raise DataError("`columns` maps the file's names to the model's, as in columns={'GDP growth': 'dy'}.")
    return {trimmed(str(old)): str(new) for old, new in (columns or {}).items()}


def _open(
    source: Source, model: Observed | None, request: Request, sheet: str | None, encoding: str | None
) -> tuple[str, RawTable | pd.DataFrame]:
    """What to call the source in a message, and its table."""
    if isinstance(source, str) and source in BUNDLED:
        return source, BUNDLED[source]()
    if isinstance(source, str | os.PathLike):
        path = find_file(source)
        return path.name, read_file(path, request, sheet, encoding)
    if isinstance(source, pd.DataFrame | pd.Series) or hasattr(source, "keys"):
        return ORIGIN, as_frame(source, request.observables)
    if model is not None and (hasattr(source, "shape") or isinstance(source, list | tuple)):
        return "the array", pd.DataFrame(observations(source, model), columns=list(model.observables))
    raise DataError(
        f"Data are a path, a DataFrame or one of {listing(BUNDLED)}, not of type {type(source).__name__}."
    )


def _check_not_blank(origin: str, frame: pd.DataFrame) -> None:
    blank = frame.columns[np.isnan(frame.to_numpy()).all(axis=0)]
    if len(blank) == len(frame.columns):
        raise DataError(f"{origin} has no values in the sample: every cell is missing.")
    if len(blank):
        warn(f"{origin} has no values for {listing(blank)} in the sample: every cell is missing.")
