"""Choosing the sample: by the user's dates, or by the rows that a model states."""

from numbers import Integral

import numpy as np
import pandas as pd

from dsgejax.core.errors import DataError, listing
from dsgejax.data.dates.numeric import read_alone
from dsgejax.data.dates.spellings import Date, Kind, exists, read_date, with_day_first
from dsgejax.data.dates.timeline import MONTHS_IN, months_of
from dsgejax.data.numerals import any_number
from dsgejax.data.raw import Cell, shown, trimmed, warn
from dsgejax.model.sample import Sample

# In `DataFrame.attrs`: the rows have been chosen, so they no longer count as in the source.
CUT = "dsgejax_cut"


def select(
    frame: pd.DataFrame, sample: Sample, start: Cell, end: Cell, day_first: bool | None, keep_rows: bool
) -> pd.DataFrame:
    """The rows from `start` to `end`; where one is not given, the model's sample sets that edge.

    With `keep_rows`, the model's episodes count rows in its sample, so `end` alone may shorten it.
    """
    stated = [sample.first, sample.length]
    earlier = frame.attrs.get(CUT)
    if earlier is not None:
        if stated not in (earlier, [1, None]) and (start is None or end is None):
            warn(
                "The model's sample is not applied, since load_data has already cut these data to another. "
                "Load the source again to apply it."
            )
        sample = Sample(demean=sample.demean)
    first = sample.first - 1 if start is None else _rows_of("start", start, frame.index, day_first)[0]
    if end is not None:
        stop = _rows_of("end", end, frame.index, day_first)[-1] + 1
    else:
        stop = len(frame) if sample.length is None else sample.first - 1 + sample.length
    _check_rows(frame.index, first, stop, sample)
    if keep_rows and (first != sample.first - 1 or (sample.length and stop > first + sample.length)):
        raise DataError(
            "The model's episodes count rows in its own sample, so another `start`, or a later `end`, would "
            "put them on other dates. Change `first_obs` and `nobs` in the .mod file, or give the episodes "
            "dates. To count the rows from `start`, load the data with `model.replace(episodes=[])`."
        )
    chosen = frame.iloc[first:stop]
    chosen = chosen if isinstance(frame.index, pd.PeriodIndex) else chosen.reset_index(drop=True)
    chosen = _demeaned(chosen) if sample.demean else chosen.copy()
    if earlier is None and len(chosen) < len(frame):
        chosen.attrs[CUT] = stated
    return chosen


def _check_rows(index: pd.Index, first: int, stop: int, sample: Sample) -> None:
    if not 0 <= first < len(index) or stop > len(index):
        rows = f"rows {sample.first} to {sample.first - 1 + sample.length}" if sample.length else None
        raise DataError(
            f"The model's sample takes {rows or f'the rows from {sample.first} on'}, but the data have "
            f"{len(index)} rows. Change its first_obs and nobs, or choose dates with `start` and `end`."
        )
    if stop <= first:
        raise DataError(
            f"The sample is empty: it would start in {index[first]} and end in {index[max(stop - 1, 0)]}. "
            "Give a `start` that is not after the `end`."
        )


def _demeaned(frame: pd.DataFrame) -> pd.DataFrame:
    """Series without their means. One that has none is left alone, to the last bit."""
    mean = frame.mean()
    return frame - mean.where(mean.abs() > 1e-13 * frame.abs().max(), 0.0)


def rows_of_date(about: str, written: Cell, index: pd.PeriodIndex) -> range:
    """Return the rows that a date covers, also before or after the data. Errors begin with `about`."""
    return _only_meaning(about, {_rows_covered(date, index) for date in _dates(about, written, index)}, index)


def _rows_of(option: str, written: Cell, index: pd.Index, day_first: bool | None) -> range:
    """Return the rows of the data that a date covers. A year covers four rows of quarterly data."""
    about = f"{option}={shown(written)}"
    if not isinstance(index, pd.PeriodIndex):
        raise DataError(f"{about} needs dates, and the data have none. Add them, or cut the rows with iloc.")
    covered = (_rows_covered(date, index) for date in _dates(about, written, index, day_first))
    choices = {
        inside for rows in covered if (inside := range(max(rows.start, 0), min(rows.stop, len(index))))
    }
    if not choices:
        raise DataError(f"{about} is outside the data, which run from {index[0]} to {index[-1]}.")
    return _only_meaning(about, choices, index)


def _dates(about: str, written: Cell, index: pd.PeriodIndex, day_first: bool | None = None) -> list[Date]:
    readings = _readings(written, index, day_first)
    if not readings:
        raise DataError(f"{about} is not a date. Write it like '1984Q1', '1984M01', '1984' or '1984-03-31'.")
    return readings


def _only_meaning(about: str, choices: set[range], index: pd.PeriodIndex) -> range:
    if len(choices) > 1:
        meanings = listing(sorted(index[0] + rows[0] for rows in choices))
        raise DataError(f"{about} has two meanings, {meanings}. Write the one that you mean.")
    return choices.pop()


def _rows_covered(date: Date, index: pd.PeriodIndex) -> range:
    months = months_of(date)
    length = MONTHS_IN[index.freqstr[0]]
    offset = index[0].ordinal
    return range(months[0] // length - offset, months[-1] // length + 1 - offset)


def _readings(written: Cell, index: pd.PeriodIndex, day_first: bool | None) -> list[Date]:
    """Every date that `written` may stand for, beside these data."""
    written = pd.Timestamp(written) if isinstance(written, np.datetime64) else trimmed(written)
    date = None if written is pd.NaT else read_date(written)
    dates = [date] if date else []
    if not dates and (value := any_number(written)) is not None:
        dates = read_alone(value, whole=isinstance(written, Integral) or str(written).isdigit())
    if len(dates) != 1:
        return dates
    [date] = dates
    if date.year < 100:
        date = date._replace(year=index[0].year + (date.year - index[0].year) % 100)
    if date.kind in (Kind.NUMBERED, Kind.LIKELY_MONTH) and index.freqstr[0] == "Q" and date.part <= 4:
        quarter = date._replace(kind=Kind.QUARTER)
        return [quarter] if date.kind is Kind.NUMBERED else [quarter, date]
    orders = [False, True] if day_first is None else [day_first]
    return list(filter(exists, (with_day_first(date, order) for order in orders)))
