"""Cutting a sample into the parts that have one spectrum each, and saying what those spectra leave out."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from dsgejax.analysis.systems import series_names
from dsgejax.core import DataError, ModelError
from dsgejax.core.arguments import Data, checked_count
from dsgejax.data import observations
from dsgejax.filtering.calendars import calendar_for
from dsgejax.model import Model, structure_of
from dsgejax.solver import Calendar

_PERIODS = 200
_LONGEST_CYCLE = 60


class Subsample(NamedTuple):
    """The rows of a sample in which the same episodes hold. They need not be adjacent.

    Attributes:
        calendar: that of a sample which begins with the first of them. It is `None` if nothing varies.
        series: the observables that are seen there at all.
        steps: how many rows apart the values of each of those are. It is 1 but for an aggregate.
        periods: how many rows each of them covers, on average.
    """

    calendar: Calendar | None
    series: tuple[str, ...]
    steps: tuple[int, ...]
    periods: float


def subsamples_of(model: Model, data: Data | None, periods: int | None) -> list[Subsample]:
    """Return the sample's subsamples, whose lengths add up to `periods` if that is given.

    Without data there are only the usual times. An episode with `expected` has no spectrum, and no subsample.
    """
    names = series_names(model, None, observed=True)
    periods = None if periods is None else checked_count(periods, "periods")
    if data is None:
        return [Subsample(None, names, tuple(_steps(model, None).tolist()), float(periods or _PERIODS))]
    seen = ~np.isnan(observations(data, model))
    if not seen.any():
        raise DataError("Every cell of the data is missing. Leave the data out, and give `periods`.")
    steps = _steps(model, seen)
    calendar = calendar_for(model, data, len(seen))
    spans = () if calendar is None else calendar.spans
    rows_by_episodes = defaultdict(list)
    for row in np.flatnonzero(seen.any(axis=1)).tolist():
        episodes = tuple(episode for episode, span in zip(model.episodes, spans, strict=True) if row in span)
        if not any(episode.expected for episode in episodes):
            rows_by_episodes[episodes].append(row)
    if not rows_by_episodes:
        raise ModelError(
            "All the data lie in episodes with `expected`, which `identify` cannot judge. For the usual "
            "times, leave the data out."
        )
    subsampleing = 1 if periods is None else periods / _mean_count(seen, steps)
    subsamples = []
    for rows in rows_by_episodes.values():
        present = seen[rows].any(axis=0)
        series = tuple(np.array(names)[present].tolist())
        from_there = tuple(range(span.start - rows[0], span.stop - rows[0]) for span in spans)
        own = Calendar(from_there) if spans else None
        length = subsampleing * _mean_count(seen[rows], steps)
        subsamples.append(Subsample(own, series, tuple(steps[present].tolist()), length))
    return subsamples


def cycle_of(model: Model) -> int:
    """Return after how many rows all the model's aggregates end together."""
    length = math.lcm(*(aggregate.periods for aggregate in model.aggregates.values()))
    if length > _LONGEST_CYCLE:
        raise ModelError(
            f"`identify` cannot take these `aggregates`, which end together only every {length} periods. "
            f"The most is {_LONGEST_CYCLE}. Check the model without the longest of them."
        )
    return length


def _steps(model: Model, seen: np.ndarray | None) -> np.ndarray:
    """Return how many rows apart each observable's values are. A moving average has one in every row."""
    steps = np.ones(len(model.observables), int)
    for name, aggregate in model.aggregates.items():
        column = model.observables.index(name)
        distances = () if seen is None else np.diff(np.flatnonzero(seen[:, column]))
        steps[column] = math.gcd(aggregate.periods, *distances)
    return steps


def _mean_count(seen: np.ndarray, steps: np.ndarray) -> float:
    """Return how many rows a series' values cover, on average over the series that have any."""
    return float(seen.sum(axis=0) @ steps / seen.any(axis=0).sum())


def left_out(model: Model, has_data: bool) -> tuple[str, ...]:
    """Return phrases for what else than the subsamples' moments could tell the parameters apart."""
    applies = {
        "the observables' trends": model.observation_trends,
        "the laws of volatility": model.volatility,
        "the episodes (which need data)": model.episodes and not has_data,
        "the episodes with `expected`": has_data and any(episode.expected for episode in model.episodes),
        "the transitions between episodes": has_data and model.episodes,
    }
    return tuple(phrase for phrase, is_there in applies.items() if is_there)


def may_act_unseen(model: Model, has_data: bool) -> set[str]:
    """Return the parameters that may move the data even if they move no moment of any subsample."""
    structure = structure_of(model)
    if any(episode.expected or (episode.parameters and not has_data) for episode in model.episodes):
        # In a regime that has no subsample, a switch can bring any parameter into play.
        return structure.used_parameters
    changed = {name for episode in model.episodes for name in episode.parameters}
    return changed | (structure.used_parameters - structure.solution_parameters)
