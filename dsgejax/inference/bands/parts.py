"""Any result, taken apart into arrays with labelled axes."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from dsgejax.core import Axis, Table


class Part(NamedTuple):
    """One array of a result.

    Attributes:
        keys: the keys and attributes that lead to it.
        axes: its axes.
        is_path: whether its last axis is time, or is drawn like time.
        array: its numbers.
        in_percent: the variables that it has in percent of their steady state.
    """

    keys: tuple[str, ...]
    axes: tuple[Axis, ...]
    is_path: bool
    array: np.ndarray
    in_percent: tuple[str, ...]


def parts_of(result: PyTree) -> Iterator[Part]:
    """Yield the tables and the plain arrays in one draw's result. An array's axes are numbered."""
    for path, leaf in jax.tree.leaves_with_path(result, is_leaf=lambda node: isinstance(node, Table)):
        keys = tuple(jax.tree_util.keystr((key,), simple=True) for key in path)
        table = leaf if isinstance(leaf, Table) else Table(leaf, ())
        array = np.asarray(table.array)
        named = table.named
        inner = table.inner
        added = array.shape[: array.ndim - len(named) - len(inner)]
        axes = (*(Axis("index", range(size)) for size in added), *named, *inner)
        in_percent = tuple(name for name, flag in getattr(leaf, "in_percent", {}).items() if flag)
        if array.size:
            yield Part(keys, axes, bool(inner or (added and not named)), array, in_percent)


def row_labels(parts: list[Part]) -> pd.Index:
    """Return a label for each number: its part's keys, its place on each axis, and blanks to fill up."""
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


def distinct(part: Part) -> np.ndarray:
    """Return which numbers are worth a row. Of a symmetric table of correlations, one triangle is."""
    if [axis.kind for axis in part.axes] == ["variable", "with"]:
        return np.triu(np.ones(part.array.shape, bool), 1)
    return np.ones(part.array.shape, bool)
