"""Joining dated tables, of one frequency or several, into one with a row for each of the model's periods."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsgejax.core.errors import DataError, listing
from dsgejax.data.dates.timeline import MONTHS_IN, PERIOD_NAMES
from dsgejax.data.names import Request
from dsgejax.data.raw import warn
from dsgejax.model.aggregates import Aggregates


class Part(NamedTuple):
    """One source: what to call it in a message, and its series as `tidy` gives them."""

    origin: str
    frame: pd.DataFrame

    @property
    def is_dated(self) -> bool:
        """Whether its rows have dates."""
        return isinstance(self.frame.index, pd.PeriodIndex)

    @property
    def months(self) -> int:
        """How many months one of its rows covers."""
        return MONTHS_IN[self.frame.index.freqstr[0]]


def joined(parts: Sequence[Part], request: Request) -> pd.DataFrame:
    """Return all series over all their dates, with each value in the last period that it covers."""
    if len(parts) == 1 and not (parts[0].is_dated and request.aggregates):
        return parts[0].frame
    _check_sources(parts, request)
    frequency = _frequency_of_rows(parts, request.aggregates)
    for part in parts if request.observables else ():
        _check_frequency(part, frequency, request.aggregates)
    spans = [_span(part, frequency) for part in parts]
    _warn_of_disjoint(parts, spans)
    index = pd.period_range(min(first for first, _ in spans), max(last for _, last in spans), name="date")
    placed = [part.frame.set_axis(part.frame.index.asfreq(frequency, "end")).reindex(index) for part in parts]
    frame = pd.concat(placed, axis=1)
    return frame[list(request.observables)] if request.observables else frame


def _check_sources(parts: Sequence[Part], request: Request) -> None:
    """Refuse a source without dates, a series in two sources, and an observable in none."""
    origins: dict[str, str] = {}
    for part in parts:
        if not part.is_dated:
            raise DataError(
                f"{part.origin} has no dates, so it cannot be lined up with the other sources. "
                "Add a column of dates, or an index of them."
            )
        for name in part.frame.columns:
            if name in origins:
                raise DataError(
                    f"'{name}' is both in {origins[name]} and in {part.origin}. Each series must come from "
                    "one source: delete or rename it in the other, or join the two pieces into one column."
                )
            origins[name] = part.origin
    if absent := [name for name in request.observables or () if name not in origins]:
        raise DataError(
            f"No source has a column for {listing(absent)}, which the model observes. Add a source that has. "
            f"If it has another name there, pass columns={{'its name': '{absent[0]}'}}."
        )


def _frequency_of_rows(parts: Sequence[Part], aggregates: Aggregates) -> str:
    """Return the highest frequency among the sources, or the model's if those hold nothing but aggregates."""
    months = min(part.months for part in parts)
    finest = [part.frame for part in parts if part.months == months]
    periods = min(aggregates[name].periods if name in aggregates else 1 for frame in finest for name in frame)
    implied = {3 * periods: "Q", periods: "M"} if periods > 1 else {}
    return implied.get(months, finest[0].index.freqstr)


def _check_frequency(part: Part, frequency: str, aggregates: Aggregates) -> None:
    """Compare a source of a lower frequency with what the model says of its series."""
    rows = part.months // MONTHS_IN[frequency[0]]
    longer = PERIOD_NAMES[part.frame.index.freqstr[0]]
    shorter = PERIOD_NAMES[frequency[0]]
    for name in part.frame.columns if rows > 1 else ():
        start = f"{part.origin} has '{name}' by the {longer}, and the joined rows are {shorter}s"
        if name not in aggregates:
            warn(
                f"{start}. It is no aggregate, so each value is read as that of its {longer}'s last "
                f"{shorter} alone. If it covers the whole {longer}, declare it as in `aggregates={{'{name}': "
                f"dj.Aggregate(variable, 'mean', {rows})}}`. If the model's period is a {longer}, bring the "
                "other series to that frequency."
            )
        elif (periods := aggregates[name].periods) > 1 and periods % rows:
            raise DataError(
                f"{start}, so a value covers {rows} rows. Its Aggregate has `periods={periods}`. "
                f"Give it `periods={rows}`, or check the sources' dates."
            )


def _span(part: Part, frequency: str) -> tuple[pd.Period, pd.Period]:
    """Return the first and the last of the joined rows that a source covers."""
    index = part.frame.index
    last = index[-1].asfreq(frequency, "end")
    if last.asfreq("M", "end") != index[-1].asfreq("M", "end"):
        raise DataError(
            f"The periods of {part.origin} ({index.freqstr}) end in other months than those of the other "
            f"sources ({last.freqstr}). Give all the same end of the year."
        )
    return index[0].asfreq(frequency, "start"), last


def _warn_of_disjoint(parts: Sequence[Part], spans: list[tuple[pd.Period, pd.Period]]) -> None:
    """Warn of sources that share no period, which is how a misread century shows."""
    latest = int(np.argmax([first.ordinal for first, _ in spans]))
    earliest = int(np.argmin([last.ordinal for _, last in spans]))
    if spans[earliest][1] < spans[latest][0]:
        warn(
            f"{parts[earliest].origin} ends in {spans[earliest][1]}, before {parts[latest].origin} starts in "
            f"{spans[latest][0]}. Check their dates."
        )
