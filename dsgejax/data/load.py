"""`load_data`: from whatever the user has to the DataFrame that a model needs."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from dsgejax.core.arguments import Data
from dsgejax.core.errors import DataError, listing, suggestion
from dsgejax.data.arrays import Observed, aggregates_of, observables_of, observations
from dsgejax.data.bundled import BUNDLED
from dsgejax.data.cleaning.selection import CUT, select
from dsgejax.data.cleaning.tidy import tidy
from dsgejax.data.files import find_file, is_workbook, read_file
from dsgejax.data.formats.frames import ORIGIN, as_frame, from_frame
from dsgejax.data.joining import Part, joined
from dsgejax.data.names import Request, narrowed
from dsgejax.data.raw import Cell, RawTable, trimmed, warn
from dsgejax.data.spacing import check_spacing
from dsgejax.model.sample import Sample

Source: TypeAlias = "str | os.PathLike[str] | Data | None"


class _Opened(NamedTuple):
    """A source's table, and the sample to which `load_data` has cut it before, if any."""

    origin: str
    table: RawTable
    cut: list[int | None] | None = None


def load_data(
    source: "Source | Sequence[Source]",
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
    """Read a model's observables from a file, a DataFrame or a bundled data set, or from several.

    The header, the dates, the delimiter and the decimal mark are found from the data. Where they
    can be read in two ways, the error names the option that decides.

    Args:
        source: the path of a CSV, TSV, Excel, Parquet, `.mat` or `.m` file; a DataFrame or a
            mapping of series; or a bundled name, such as `"us_sw07"`, `"us_levels"` or `"us_monthly"`.
            None stands for `model.sample.source`. A list of dated sources is joined at the highest of their
            frequencies, and a value of a lower one stands in the last period that it covers.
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
            In a list, also if a source has no dates, or a series is in two of them.

    Examples:
        >>> dj.load_data("us_sw07", dj.load_model("nk3"), start="1984Q1").shape
        (84, 3)
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"`decimal` is '.' or ',', not {decimal!r}.")
    request = Request(
        None if model is None else observables_of(model), _renames(columns), aggregates_of(model)
    )
    sample = getattr(model, "sample", None) or Sample()
    if source is None and sample.source is None:
        raise DataError("The model names no data of its own. Give a path, a DataFrame or a bundled name.")
    source = sample.source if source is None else source
    opened = _open_all(
        list(source) if is_list_of_sources(source) else [source], model, request, sheet, encoding
    )
    parts = [
        Part(each.origin, tidy(each.table, its_request, decimal=decimal, day_first=day_first))
        for each, its_request in zip(opened, _requests(opened, request), strict=True)
    ]
    frame = joined(parts, request)
    if cuts := [each.cut for each in opened if each.cut is not None]:
        # No model's sample has cut the joined rows, even if one has cut some sources.
        frame.attrs[CUT] = cuts[0] if len(opened) == 1 else [1, None]
    frame = select(frame, sample, start, end, day_first, _counts_rows_in_own_file(model, sample))
    _check_not_blank(opened[0].origin if len(opened) == 1 else "The joined table", frame)
    check_spacing(frame.to_numpy(), list(frame.columns), frame.index, request.aggregates)
    return frame


def is_list_of_sources(source: Any) -> TypeGuard[Sequence[Source]]:
    """Return whether this is a list of files or tables, rather than of rows of numbers."""

    def is_source(entry: Any) -> bool:
        if isinstance(entry, pd.Series):
            return entry.index.dtype.kind == "M" or isinstance(entry.index, pd.PeriodIndex)
        return isinstance(entry, str | os.PathLike) or hasattr(entry, "keys")

    return isinstance(source, list | tuple) and any(map(is_source, source))


def _renames(columns: Mapping[str, str] | None) -> dict[str, str]:
    if columns is not None and not isinstance(columns, Mapping):
        raise DataError("`columns` maps the file's names to the model's, as in columns={'GDP growth': 'dy'}.")
    return {trimmed(str(old)): str(new) for old, new in (columns or {}).items()}


def _open_all(
    sources: list[Source], model: Observed | None, request: Request, sheet: str | None, encoding: str | None
) -> list[_Opened]:
    """Open each source. Among several, `sheet` is for the workbooks, and each gets a name of its own."""
    if len(sources) == 1:
        return [_open(sources[0], model, request, sheet, encoding, ORIGIN)]
    workbooks = [_is_file(source) and is_workbook(find_file(source)) for source in sources]
    if sheet is not None and not any(workbooks):
        raise DataError(f"No source is an Excel workbook, so none has a sheet '{sheet}'. Leave out `sheet`.")
    return [
        _open(source, None, request, sheet if has_sheets else None, encoding, f"source {number}")
        for number, (source, has_sheets) in enumerate(zip(sources, workbooks, strict=True), 1)
    ]


def _is_file(source: Source) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike) and source not in BUNDLED


def _open(
    source: Source,
    model: Observed | None,
    request: Request,
    sheet: str | None,
    encoding: str | None,
    unnamed: str,
) -> _Opened:
    """Open one source. Messages call a DataFrame `unnamed`, and an array needs a `model`."""
    found: RawTable | pd.DataFrame
    if _is_file(source):
        path = find_file(source)
        origin, found = path.name, read_file(path, request, sheet, encoding)
    elif isinstance(source, str):
        origin, found = source, BUNDLED[source]()
    elif hasattr(source, "keys"):
        origin, found = unnamed, as_frame(source, request.observables)
    elif model is not None and (hasattr(source, "shape") or isinstance(source, list | tuple)):
        origin, found = (
            "the array",
            pd.DataFrame(observations(source, model), columns=list(model.observables)),
        )
    else:
        raise DataError(
            f"Data are a path, a DataFrame or one of {listing(BUNDLED)}, not of type {type(source).__name__}."
        )
    if isinstance(found, RawTable):
        return _Opened(origin, found)
    return _Opened(origin, from_frame(found, origin), found.attrs.get(CUT))


def _requests(opened: list[_Opened], request: Request) -> list[Request]:
    """Return what to read from each source. Every name in `columns` must be in one of them."""
    if len(opened) == 1:
        return [request]
    requests = [narrowed(request, each.table) for each in opened]
    for old in request.renames:
        if not any(old in each.renames for each in requests):
            names = [column.name for each in opened for column in each.table.columns if column.name]
            raise DataError(
                f"`columns` names '{old}', but no source has such a column. {suggestion(old, names)}"
            )
    return requests


def _counts_rows_in_own_file(model: Observed | None, sample: Sample) -> bool:
    """Return whether the model has episodes whose row numbers count in the sample of its own data file."""
    edges = [edge for each in getattr(model, "episodes", ()) for edge in (each.first, each.last)]
    return sample.source not in (None, *BUNDLED) and any(isinstance(edge, int) for edge in edges)


def _check_not_blank(origin: str, frame: pd.DataFrame) -> None:
    blank = frame.columns[np.isnan(frame.to_numpy()).all(axis=0)]
    if len(blank) == len(frame.columns):
        raise DataError(f"{origin} has no values in the sample: every cell is missing.")
    if len(blank):
        warn(f"{origin} has no values for {listing(blank)} in the sample: every cell is missing.")
