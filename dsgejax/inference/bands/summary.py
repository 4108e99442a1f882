"""The mean, the median and a credible band of any result of a solution, over many posterior draws."""

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from dsgejax.core import ModelWarning, Result, Table
from dsgejax.core.arguments import Names, checked_count
from dsgejax.filtering import Likelihood
from dsgejax.inference.bands.parts import distinct, parts_of, row_labels
from dsgejax.model import Model
from dsgejax.solver import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A function of one draw's likelihood, which has that draw's scales, of its solution, and of its own seed.
Seeded = Callable[[Likelihood, Solution, Array], PyTree]

_SEED = "(seed)"
_NUMBER = "(number)"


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

    mean: PyTree
    median: PyTree
    lower: PyTree
    upper: PyTree
    draws: PyTree
    data: PyTree
    level: float = eqx.field(static=True)
    model: Model = eqx.field(static=True)
    # The observations that a forecast's figure begins with.
    _past: Table | None = None

    def to_frame(self) -> pd.DataFrame:
        """Return each number's mean and quantiles in a row, with the percent of draws below any data."""
        low, high = tail_names(self.level)
        results = {"mean": self.mean, low: self.lower, "50%": self.median, high: self.upper}
        if self.data is not None:
            results |= {"data": self.data, "percent below": jax.tree.map(_below, self.draws, self.data)}
        columns = {name: [part.array.ravel() for part in parts_of(each)] for name, each in results.items()}
        parts = list(parts_of(self.mean))
        frame = pd.DataFrame(
            {name: np.concatenate(each) for name, each in columns.items()}, row_labels(parts)
        )
        if len(parts) == 1 and parts[0].in_percent:
            frame["unit"] = np.where(frame.index.isin(parts[0].in_percent, level="variable"), "%", "level")
        return frame[np.concatenate([distinct(part).ravel() for part in parts])]

    def plot(self, *, shocks: Names = None, variables: Names = None) -> "Figure":
        """Plot the medians and the bands, with a panel for each path, and a bar for each single number."""
        from dsgejax.inference.bands.figure import band_figure

        results = [self.lower, self.median, self.upper, *([] if self.data is None else [self.data])]
        return band_figure(self.model, results, self.level, self._past, shocks, variables)


def tails(level: float) -> tuple[float, float]:
    """Return the probabilities at a band's edges."""
    return (1 - level) / 2, (1 + level) / 2


def tail_names(level: float) -> list[str]:
    """Return the probabilities at a band's edges as headings, such as `"5%"` and `"95%"`."""
    return [f"{100 * tail:.8g}%" for tail in tails(level)]


def thinned(draws: Table, count: int | None, seed: int) -> dict[str, np.ndarray]:
    """Return at most `count` draws, evenly spaced over all chains, with a seed and a number for each."""
    rows = np.asarray(draws.array).reshape(len(draws), -1)
    total = rows.shape[1]
    count = total if count is None else min(checked_count(count, "draws", 2), total)
    seeds = np.random.default_rng(checked_count(seed, "seed", 0)).integers(2**63, size=count)
    numbers = np.arange(count) * total // count
    return dict(zip(draws, rows[:, numbers], strict=True)) | {_SEED: seeds, _NUMBER: numbers}


def at_one_draw(
    likelihood: Likelihood, scales: Table, function: Seeded
) -> Callable[[dict[str, Array]], PyTree]:
    """Return the function that solves the model at one of the `thinned` draws, and applies `function`."""
    by_number = None
    if likelihood.latents:
        by_number = jnp.asarray(scales.array.reshape(len(scales), -1, scales.array.shape[-1]))

    def evaluate(draw: dict[str, Array]) -> PyTree:
        parameters = {name: value for name, value in draw.items() if name not in (_SEED, _NUMBER)}
        own = likelihood if by_number is None else likelihood.given_scales(by_number[:, draw[_NUMBER]])
        return function(own, likelihood.solve(parameters), draw[_SEED])

    return evaluate


def bands_of(
    model: Model, results: PyTree, level: float, data: PyTree = None, past: Table | None = None
) -> Bands:
    """Sum up a sweep's results. A number that is NaN at some draws rests on the others, with a warning."""
    leaves, structure = jax.tree.flatten(results)
    missing = [np.isnan(leaf).sum(axis=0) for leaf in leaves]
    # A number that is NaN at every draw is undefined, and needs no warning.
    most = max(np.max(each, where=each < len(leaves[0]), initial=0) for each in missing)
    if most:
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
    """Return the mean, the lower edge, the median and the upper edge, along a new first axis."""
    low, high = tails(level)
    columns = values.reshape(len(values), math.prod(values.shape[1:]))

    def of_columns(values: np.ndarray) -> np.ndarray:
        # Interpolating would turn the infinite variance of a unit root into NaN.
        method: Literal["inverted_cdf", "linear"] = "inverted_cdf" if np.isinf(values).any() else "linear"
        return np.array([values.mean(axis=0), *np.quantile(values, [low, 0.5, high], axis=0, method=method)])

    summary = of_columns(columns)
    missing = np.isnan(columns)
    for place in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        summary[:, place] = of_columns(columns[~missing[:, place], place])
    return summary.reshape(4, *values.shape[1:])


def _below(draws: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Return the percent of the draws that lie below the data, among those where both are defined."""
    defined = np.sum(~np.isnan(draws - data), axis=0)
    return np.where(defined > 0, 100 * np.sum(draws < data, axis=0) / np.maximum(defined, 1), np.nan)
