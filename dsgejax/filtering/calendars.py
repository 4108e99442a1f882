"""Placing a model's episodes in the rows of some data, and checking the scales that a user gives."""

import sys
from collections.abc import Mapping
from functools import lru_cache
from itertools import combinations
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from dsgejax.core import DataError, ModelError, is_traced, listing, suggestion
from dsgejax.core.arguments import Data
from dsgejax.data import periods_of
from dsgejax.model import Episode, Model
from dsgejax.model.episodes import label_of
from dsgejax.model.variation import overlap_error
from dsgejax.solver import Calendar

if TYPE_CHECKING:
    import pandas as pd

Scales = Mapping[str, ArrayLike]

# The row at which an episode without an end stops.
_NEVER = sys.maxsize
# Rows that were probably meant as years.
_YEARS = range(1600, 2200)


def calendar_for(
    model: Model, data: Data | None, rows: int, scales: Scales | None = None, *, ahead: int = 0
) -> Calendar | None:
    """Return what varies over the data and for `ahead` periods after them, or `None` if nothing does.

    Raises:
        ModelError: if an episode does not fit the sample, or the `scales` do not fit the model.
    """
    given = _checked_scales(model, data, rows, scales)
    if not model.episodes and not model.volatility and given is None:
        return None
    has_dates = any(_is_date(edge) for episode in model.episodes for edge in (episode.first, episode.last))
    index = periods_of(data, model) if has_dates and data is not None else None
    first_date = index[0] if index is not None and hasattr(index, "asfreq") else None
    return Calendar(_spans(tuple(model.episodes), first_date, rows, ahead), given)


def require_known_scales(model: Model, scales: Scales | None) -> None:
    """Refuse a model with volatility unless the scales of those shocks are given."""
    latent = [shock for shock in model.volatility if scales is None or shock not in scales]
    if latent:
        raise ModelError(
            f"The model has `volatility`, so the scales of {listing(latent)} are unknown, and the data have "
            "no likelihood in closed form, and no mode. `estimate` draws the scales beside the parameters, "
            "and its result smooths, decomposes and forecasts (`dsgejax estimate`, then `dsgejax "
            "posterior`). For given scales, such as a draw of `posterior.scales`, pass `scales=` to "
            "`log_likelihood`, a smoother or a forecast."
        )


def _is_date(edge: Any) -> bool:
    return not isinstance(edge, int | None)


@lru_cache(maxsize=256)
def _spans(
    episodes: tuple[Episode, ...], first_date: "pd.Period | None", rows: int, ahead: int
) -> tuple[range, ...]:
    """Return the rows of each episode, in a sample of this many `rows` that may have a `first_date`."""
    whole = "sample with its forecast" if ahead else "sample"
    spans = tuple(_span(episode, first_date, rows + ahead, whole) for episode in episodes)
    regimes = [(episode, span) for episode, span in zip(episodes, spans, strict=True) if episode.parameters]
    for (one, its_span), (other, other_span) in combinations(regimes, 2):
        if max(its_span.start, other_span.start) < min(its_span.stop, other_span.stop):
            raise overlap_error(one, other)
    return spans


def _span(episode: Episode, first_date: "pd.Period | None", rows: int, whole: str) -> range:
    subject = f"The {label_of(episode)}"
    for edge in (episode.first, episode.last):
        if isinstance(edge, int) and edge in _YEARS and rows < _YEARS.start:
            raise ModelError(
                f"{subject} reaches outside the {whole}, which has the rows 0 to {rows - 1}. A number is a "
                f"row: write a year as '{edge}'."
            )
    start = 0 if episode.first is None else _rows_at(episode, episode.first, first_date).start
    stop = _NEVER if episode.last is None else _rows_at(episode, episode.last, first_date).stop
    if stop <= start and episode.first is not None:
        raise ModelError(f"{subject} ends before it begins. Swap `first` and `last`.")
    if stop <= 0 or start >= rows:
        sample = f"has the rows 0 to {rows - 1}"
        if first_date is not None:
            sample = f"runs from {first_date} to {first_date + rows - 1}"
        raise ModelError(
            f"{subject} lies outside the {whole}, which {sample}. Correct it, or take it out of `episodes`, "
            "with any prior that only it uses."
        )
    if isinstance(episode.expected, tuple) and len(episode.expected) != stop - start:
        raise ModelError(
            f"{subject} has {stop - start} periods, and {len(episode.expected)} expected durations. Give one "
            "for each period, or a single number for all."
        )
    return range(start, stop)


def _rows_at(episode: Episode, edge: Any, first_date: "pd.Period | None") -> range:
    """Return the rows that an edge covers. A year covers four rows of quarterly data."""
    if not _is_date(edge):
        return range(edge, edge + 1)
    if first_date is None:
        raise ModelError(
            f"The {label_of(episode)} needs data with dates, and there are none. Give such data, as "
            "`load_data` reads them from a file with dates; or give the episode row numbers, counted from 0."
        )
    import pandas as pd

    from dsgejax.data.cleaning.selection import rows_of_date

    try:
        return rows_of_date(f"In the {label_of(episode)}, '{edge}'", edge, pd.PeriodIndex([first_date]))
    except DataError as error:  # The mistake is in the model.
        raise ModelError(str(error)) from None


def _checked_scales(
    model: Model, data: Data | None, rows: int, scales: Scales | None
) -> Float[Array, "rows shocks"] | None:
    """Return the given scales with a column for each shock, or `None` if none are given."""
    if scales is None:
        return None
    if not hasattr(scales, "keys"):
        raise ModelError(f"`scales` must be a dict from shocks to arrays, not a {type(scales).__name__}.")
    columns = {shock: _checked_column(model, data, rows, shock, scales[shock]) for shock in scales.keys()}  # noqa: SIM118
    if not columns:
        return None
    stack: Any = jnp.stack if is_traced(columns) else np.stack
    return stack([columns.get(shock, np.ones(rows)) for shock in model.shocks], axis=1)


def _checked_column(model: Model, data: Data | None, rows: int, shock: str, given: Any) -> Any:
    if shock not in model.shocks:
        raise ModelError(f"`scales` names '{shock}', which is not a shock. {suggestion(shock, model.shocks)}")
    try:
        column = jnp.asarray(given, float) if is_traced(given) else np.asarray(given, float)
    except (TypeError, ValueError):
        raise ModelError(f"The scales of '{shock}' must be numbers, not {given!r}.") from None
    if column.shape != (rows,):
        raise ModelError(
            f"The scales of '{shock}' have the shape {column.shape}, and the data have {rows} rows. Give one "
            "scale for each row. For many sets of scales, use `jax.vmap`."
        )
    if hasattr(getattr(given, "index", None), "asfreq") and data is not None:
        dates = periods_of(data, model)
        if dates is not None and hasattr(dates, "asfreq") and not dates.equals(given.index):
            raise ModelError(
                f"The scales of '{shock}' have other dates than the data, which run from {dates[0]} to "
                f"{dates[-1]}. Give them the data's index."
            )
    if isinstance(column, np.ndarray) and not np.all(is_good := np.isfinite(column) & (column >= 0)):
        row = int(np.argmin(is_good))
        raise ModelError(
            f"The scale of '{shock}' is {column[row]} in row {row}. A scale is a finite number that is not "
            "negative, and is 1 in usual times."
        )
    return column
