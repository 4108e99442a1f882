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
    """One array of a result, under its keys. If `is_path`, its last axis is time, or the like."""

    keys: tuple[str, ...]
    axes: tuple[Axis, ...]
    is_path: bool
    array: np.ndarray
    in_percent: tuple[str, ...]


def parts_of(result: PyTree) -> Iterator[Part]:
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


def row_labels(parts: list[Part]) -> pd.Index:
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


def distinct(part: Part) -> np.ndarray:
    """Which numbers are worth a row. Of a symmetric table of correlations, one triangle is."""
    if [axis.kind for axis in part.axes] == ["variable", "with"]:
        return np.triu(np.ones(part.array.shape, bool), 1)
    return np.ones(part.array.shape, bool)
