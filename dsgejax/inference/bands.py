"""Any result of a solution, over many posterior draws: its mean, its median and a credible band."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from dsgejax.core import Axis, ModelWarning, Result, Table
from dsgejax.core.arguments import Names, checked_count
from dsgejax.model import Model
from dsgejax.solver import Solution, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A function of a solution and of a seed, which differs from draw to draw.
Seeded = Callable[[Solution, Any], Any]

_SEED = "(seed)"


class Part(NamedTuple):
    """One array of a result, under its keys. If `is_path`, its last axis is time, or the like."""

    keys: tuple[str, ...]
    axes: tuple[Axis, ...]
    is_path: bool
    array: np.ndarray
    in_percent: tuple[str, ...]


class Bands(Result):
    """A result over posterior draws. Each attribute is indexed as the result of one solution is.

    Bands are pointwise: each holds `level` of the draws of one number, with equal tails.

    Attributes:
        mean: the posterior mean, as in `bands.mean["e"]["y"]`.
        median: the posterior median.
        lower: the band's lower edge.
        upper: its upper edge.
        draws: the result at each draw, along a new first axis.
        data: the data's value of each statistic in a predictive check, and otherwise `None`.
        level: the probability inside the band.
    """

    mean: Any
    median: Any
    lower: Any
    upper: Any
    draws: Any
    data: Any
    level: float = eqx.field(static=True)
    model: Model = eqx.field(static=True)
    # The observations that a forecast's figure begins with.
    _past: Table | None = None

    def to_frame(self) -> pd.DataFrame:
        """A row for each number, with its mean and quantiles; with data, the percent of draws below them."""
        low, high = tail_names(self.level)
        results = {"mean": self.mean, low: self.lower, "50%": self.median, high: self.upper}
        if self.data is not None:
            results |= {"data": self.data, "percent below": jax.tree.map(_below, self.draws, self.data)}
        columns = {name: [part.array.ravel() for part in parts_of(each)] for name, each in results.items()}
        parts = list(parts_of(self.mean))
        frame = pd.DataFrame({name: np.concatenate(each) for name, each in columns.items()}, _rows(parts))
        if len(parts) == 1 and parts[0].in_percent:
            frame["unit"] = np.where(frame.index.isin(parts[0].in_percent, level="variable"), "%", "level")
        return frame[np.concatenate([_distinct(part).ravel() for part in parts])]

    def plot(self, *, shocks: Names = None, variables: Names = None) -> "Figure":
        """The medians and the bands: a panel for each path, and a bar for each single number."""
        from dsgejax.inference.band_figures import band_figure

        return band_figure(self, shocks, variables)


def tails(level: float) -> tuple[float, float]:
    """The probabilities at a band's edges."""
    return (1 - level) / 2, (1 + level) / 2


def tail_names(level: float) -> list[str]:
    """Those probabilities as headings, such as `"5%"` and `"95%"`."""
    return [f"{100 * tail:.8g}%" for tail in tails(level)]


def thinned(draws: Table, count: int | None, seed: int) -> dict[str, np.ndarray]:
    """At most `count` draws, evenly spaced over all chains, with a seed for each."""
    rows = np.asarray(draws.array).reshape(len(draws), -1)
    total = rows.shape[1]
    count = total if count is None else min(checked_count(count, "draws", 2), total)
    seeds = np.random.default_rng(checked_count(seed, "seed", 0)).integers(2**63, size=count)
    return dict(zip(draws, rows[:, np.arange(count) * total // count], strict=True)) | {_SEED: seeds}


def at_one_draw(model: Model, function: Seeded) -> Callable[[dict[str, Any]], Any]:
    """What a sweep over `thinned` draws evaluates."""

    def evaluate(draw: dict[str, Any]) -> Any:
        parameters = {name: value for name, value in draw.items() if name != _SEED}
        return function(solve(model, parameters), draw[_SEED])

    return evaluate


def bands_of(model: Model, results: Any, level: float, data: Any = None, past: Table | None = None) -> Bands:
    """Sum up a sweep's results. A number that is NaN at some draws rests on the others, with a warning."""
    leaves, structure = jax.tree.flatten(results)
    missing = [np.isnan(leaf).sum(axis=0) for leaf in leaves]
    if most := max(np.max(each, where=each < len(leaves[0]), initial=0) for each in missing):
        message = (
            f"Some results are NaN at up to {most} of {len(leaves[0])} draws. Their bands leave those out."
        )
        warnings.warn(message, ModelWarning, stacklevel=4)
    summaries = [_summary(np.asarray(leaf, dtype=float), level) for leaf in leaves]
    mean, lower, median, upper = (
        jax.tree.unflatten(structure, each) for each in zip(*summaries, strict=True)
    )
    return Bands(mean, median, lower, upper, results, data, level, model, past)


def _summary(values: np.ndarray, level: float) -> np.ndarray:
    """The mean, the lower edge, the median and the upper edge, along a new first axis."""
    (low, high), columns = tails(level), values.reshape(len(values), math.prod(values.shape[1:]))

    def of(values: np.ndarray) -> np.ndarray:
        # Interpolating would turn the infinite variance of a unit root into NaN.
        method: Any = "inverted_cdf" if np.isinf(values).any() else "linear"
        return np.array([values.mean(axis=0), *np.quantile(values, [low, 0.5, high], axis=0, method=method)])

    summary, missing = of(columns), np.isnan(columns)
    for place in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        summary[:, place] = of(columns[~missing[:, place], place])
    return summary.reshape(4, *values.shape[1:])


def _below(draws: np.ndarray, data: np.ndarray) -> np.ndarray:
    defined = np.sum(~np.isnan(draws - data), axis=0)
    return np.where(defined > 0, 100 * np.sum(draws < data, axis=0) / np.maximum(defined, 1), np.nan)


def parts_of(result: Any) -> Iterator[Part]:
    """The tables and the plain arrays in one draw's result. An array's axes are numbered."""
    for path, leaf in jax.tree.leaves_with_path(result, is_leaf=lambda node: isinstance(node, Table)):
        keys = tuple(jax.tree_util.keystr((key,), simple=True) for key in path)
        table = leaf if isinstance(leaf, Table) else Table(leaf, ())
        array, named, inner = np.asarray(table.array), table.named, table.inner
        added = array.shape[: array.ndim - len(named) - len(inner)]
        axes = (*(Axis("index", range(size)) for size in added), *named, *inner)
        in_percent = tuple(name for name, flag in getattr(leaf, "in_percent", {}).items() if flag)
        if array.size:
            yield Part(keys, axes, bool(inner or (added and not named)), array, in_percent)


def _rows(parts: list[Part]) -> pd.Index:
    """A label for each number: its part's keys, then its place on each axis. Short labels end in blanks."""
    axes = [[*(Axis("statistic", (key,)) for key in part.keys), *part.axes] for part in parts]
    axes = [each or [Axis("statistic", ("value",))] for each in axes]
    levels = list(itertools.zip_longest(*axes))
    kinds = [" or ".join(dict.fromkeys(axis.kind for axis in level if axis)) for level in levels]
    blank = [Axis("", ("",))] * len(levels)
    rows = [
        row
        for each in axes
        for row in itertools.product(*(axis.labels for axis in [*each, *blank][: len(levels)]))
    ]
    index = pd.MultiIndex.from_tuples(rows, names=kinds)
    return index if len(kinds) > 1 else index.get_level_values(0)


def _distinct(part: Part) -> np.ndarray:
    """Which numbers are worth a row. Of a symmetric table of correlations, one triangle is."""
    if [axis.kind for axis in part.axes] == ["variable", "with"]:
        return np.triu(np.ones(part.array.shape, bool), 1)
    return np.ones(part.array.shape, bool)
