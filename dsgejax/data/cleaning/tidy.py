"""From a table as it was saved to one row a period, oldest first, of the series that were asked for."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from dsgejax.core.errors import DataError
from dsgejax.data.cleaning.body import dated_rows, undated_places, undated_rows
from dsgejax.data.dates.columns import Dating, find_dating, spells_dates
from dsgejax.data.dates.spellings import Date
from dsgejax.data.dates.timeline import PERIOD_NAMES, Timeline, timeline_of
from dsgejax.data.limits import MAX_ROWS
from dsgejax.data.names import Request, encoding_hint, loose, observed_columns, refuse_repeat, renamed
from dsgejax.data.numerals import is_missing, is_number, read_numbers
from dsgejax.data.raw import Cell, Column, Index, RawTable, shown, warn


def tidy(
    table: RawTable, request: Request, *, decimal: str | None = None, day_first: bool | None = None
) -> pd.DataFrame:
    """The requested series as floats, with a row of NaN for each period that the table leaves out."""
    table = renamed(table, request)
    series, dating = _series_and_dating(table, request.observables)
    if not series:
        raise DataError(f"{table.origin} has no named column of numbers.")
    rows, timeline = _rows_in_time(table, series, dating, day_first)
    body = table.take(rows)
    values = read_numbers(body, [body.columns[table.columns.index(column)] for column in series], decimal)
    offsets, index = _offsets_and_index(timeline)
    filled = np.full((len(index), len(series)), np.nan)
    filled[offsets] = values
    names = request.observables or [column.name for column in series]
    if timeline.frequency == "M" and not any(name in request.aggregates for name in names):
        _check_monthly(table.origin, filled)
    return pd.DataFrame(filled, index=index, columns=list(names))


def index_of(table: RawTable, observables: Sequence[str] | None) -> pd.Index:
    """The index that `tidy` gives a table, without reading its numbers."""
    series, dating = _series_and_dating(table, observables)
    return _offsets_and_index(_rows_in_time(table, series, dating, None)[1])[1]


def _check_monthly(origin: str, values: np.ndarray) -> None:
    months = np.flatnonzero(~np.isnan(values).all(axis=1))
    if len(months) > 3 and len(set(months % 3)) == 1:
        warn(
            f"{origin} has a row for each month, but values only once a quarter. Each row is one period "
            "of the model: if that is a quarter, drop the other months' rows."
        )


def _series_and_dating(
    table: RawTable, observables: Sequence[str] | None
) -> tuple[list[Column], Dating | None]:
    series = observed_columns(table, observables) if observables else []
    dating = find_dating([column for column in table.columns if column not in series])
    dates = dating.columns if dating else []
    if len(dates) == 1 and not isinstance(dates[0], Index):
        _check_one_calendar(table, dates[0], series)
    return series or _numeric_columns(table, [column.name for column in dates]), dating


def _check_one_calendar(table: RawTable, dates: Column, series: list[Column]) -> None:
    """Series pasted side by side may each bring their own dates, under `date`, `date.1` or no name."""

    def stem(column: Column) -> str:
        return loose(column.name).rstrip("0123456789._")

    for other in table.columns:
        namesake = other not in series and stem(other) == stem(dates) and other.cells != dates.cells
        if namesake and (dates.name or spells_dates(other)):
            raise DataError(
                f"{table.origin}: {other} repeats {dates} with other dates. "
                "Line the series up beside one column of dates, and delete the other."
            )


def _numeric_columns(table: RawTable, dates: list[str]) -> list[Column]:
    found: dict[str, Column] = {}
    for column in table.columns:
        filled = [cell for cell in column.cells if not is_missing(cell)][:100]
        numeric = 2 * sum(map(is_number, filled)) >= len(filled) > 0
        if column.name and column.name not in dates and numeric:
            if column.name in found:
                raise refuse_repeat(table, found[column.name], column)
            found[column.name] = column
    if hint := encoding_hint(table):
        warn(f"{table.origin} has names with letters beyond ASCII.{hint}")
    return list(found.values())


def _rows_in_time(
    table: RawTable, series: list[Column], dating: Dating | None, day_first: bool | None
) -> tuple[list[int], Timeline]:
    rows = dated_rows(table, series, dating) if dating else undated_rows(table, series)
    if not rows:
        raise DataError(f"{table.origin} has no rows of data.")
    if dating is None:
        return rows, Timeline(None, undated_places(table, rows))

    def about(row: int) -> str:
        written = " ".join(str(column.cells[rows[row]]) for column in dating.columns).strip()
        return f"{table.where(rows[row], dating.columns[-1])}: {shown(written)}"

    def refuse(row: int, fault: str) -> NoReturn:
        raise DataError(f"{about(row)} {fault}")

    dates: list[Cell] = [dating.dates[row] for row in rows]
    counted = not isinstance(dates[0], Date)
    timeline = Timeline(None, np.array(dates)) if counted else timeline_of(dates, day_first, refuse)
    if repeat := _first_repeat(timeline.ordinals):
        first, second = repeat
        refuse(second, _repeated(dates[first], dates[second], timeline, table.rows[rows[first]]))
    if stray := _stray(timeline.ordinals):
        row, gap = stray
        fault = f"is {gap:,} periods from the next date. Check it, and the dates around it."
        if np.ptp(timeline.ordinals) + 1 - len(rows) > MAX_ROWS:
            refuse(row, fault)
        warn(f"{about(row)} {fault} The periods between are taken as missing.")
    return rows, _with_own_year_end(timeline, dating.columns[0].cells[rows[0]])


def _first_repeat(ordinals: np.ndarray) -> tuple[int, int] | None:
    seen: dict[int, int] = {}
    for row, ordinal in enumerate(ordinals.tolist()):
        if seen.setdefault(ordinal, row) != row:
            return seen[ordinal], row
    return None


def _repeated(first: Date | int, second: Date | int, timeline: Timeline, earlier_row: int) -> str:
    if first == second:
        hint = " Quarters or months need a column of their own." if timeline.frequency == "Y" else ""
        return f"repeats the date of row {earlier_row}. Keep one row for each period.{hint}"
    return (
        f"is in the same {PERIOD_NAMES[timeline.frequency or 'Y']} as row {earlier_row}. "
        "Keep one row for each month, quarter or year; average daily or weekly data first."
    )


def _stray(ordinals: np.ndarray) -> tuple[int, int] | None:
    """A row that looks misdated, and the gap beside it. A few periods left out in order are no such sign."""
    steps, order = np.diff(ordinals), np.argsort(ordinals)
    gaps = np.diff(ordinals[order])
    missing = int(np.sum(gaps - 1))
    if missing == 0:
        return None
    in_order = np.all(steps > 0) or np.all(steps < 0)
    if in_order and missing < max(4, 0.9 * len(ordinals)) and max(gaps[0], gaps[-1]) <= 12:
        return None
    widest = int(np.argmax(gaps))
    return int(order[widest if 2 * widest < len(gaps) else widest + 1]), int(gaps[widest])


def _with_own_year_end(timeline: Timeline, first_cell: object) -> Timeline:
    """Keep the fiscal year of pandas' periods, such as Q-MAR."""
    if isinstance(first_cell, pd.Period) and first_cell.freqstr[0] == timeline.frequency:
        return timeline._replace(frequency=first_cell.freqstr)
    return timeline


def _offsets_and_index(timeline: Timeline) -> tuple[np.ndarray, pd.Index]:
    first, last = timeline.ordinals.min(), timeline.ordinals.max()
    index = pd.RangeIndex(last - first + 1)
    if timeline.frequency:
        index = pd.PeriodIndex.from_ordinals(np.arange(first, last + 1), freq=timeline.frequency, name="date")
    return timeline.ordinals - first, index
