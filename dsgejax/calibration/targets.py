"""Targets as one vector, with their weights and their covariance."""

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from dsgejax.core import ModelError, listing, suggestion

Path = tuple[Hashable, ...]


class Target(NamedTuple):
    """One entry of the user's dict: the keys that lead to it, and its rows in the vector."""

    path: Path
    shape: tuple[int, ...]
    rows: slice

    @property
    def name(self) -> str:
        return " ".join(map(str, self.path))


class Targets:
    """A dict of numbers, arrays and further dicts, flattened in its own order."""

    def __init__(self, targets: Mapping[str, PyTree]) -> None:
        leaves = list(_leaves(targets, ())) if hasattr(targets, "items") else []
        if not leaves:
            raise ModelError(f"`targets` must be a dict from names to values, not {targets!r}.")
        self.entries: list[Target] = []
        arrays = [_finite(value, f"The target '{' '.join(map(str, path))}'") for path, value in leaves]
        for (path, _), array in zip(leaves, arrays, strict=True):
            start = self.entries[-1].rows.stop if self.entries else 0
            self.entries.append(Target(path, array.shape, slice(start, start + array.size)))
        self.values = np.concatenate([array.ravel() for array in arrays])
        self.labels = [
            entry.name + (str(list(place)) if place else "")
            for entry in self.entries
            for place in np.ndindex(entry.shape)
        ]

    def select(self, statistics: PyTree) -> Array:
        """The vector of those statistics that have targets."""
        parts = []
        for entry in self.entries:
            part = statistics
            for key in entry.path:
                if not hasattr(part, "keys"):
                    raise ModelError(f"`statistics` must return a dict like `targets`, with '{entry.name}'.")
                if key not in part:
                    hint = suggestion(key, map(str, part.keys()))
                    raise ModelError(f"`statistics` returns nothing for the target '{entry.name}'. {hint}")
                part = part[key]
            shape = "a table" if hasattr(part, "keys") else jnp.asarray(part).shape
            if shape != entry.shape:
                raise ModelError(f"The target '{entry.name}' has shape {entry.shape}, its statistic {shape}.")
            parts.append(jnp.asarray(part, dtype=float).ravel())
        return jnp.concatenate(parts)

    def nested(self, vector: np.ndarray) -> dict[str, PyTree]:
        """A vector in the shape of the user's dict."""
        tree: dict[str, PyTree] = {}
        for entry in self.entries:
            branch: dict = tree
            for key in entry.path[:-1]:
                branch = branch.setdefault(key, {})
            branch[entry.path[-1]] = vector[entry.rows].reshape(entry.shape)[()]
        return tree

    def scales(self) -> np.ndarray:
        """What a miss is relative to: the largest entry of each target, or one if that is zero."""
        sizes = [np.abs(self.values[entry.rows]).max() for entry in self.entries]
        # The rounding noise in a response that does not move is a zero too.
        sizes = [size if size > 1e-13 * max(sizes) else 1.0 for size in sizes]
        return np.repeat(sizes, [entry.rows.stop - entry.rows.start for entry in self.entries])

    def matrix(self, given: PyTree, keyword: str, default: float | None = None) -> np.ndarray:
        """A positive semidefinite matrix, from one of that kind or from a dict of its diagonal."""
        if hasattr(given, "columns"):
            if not set(given.index) == set(given.columns) == set(self.labels):
                raise ModelError(f"The rows and columns of `{keyword}` must be {listing(self.labels)}.")
            given = given.loc[self.labels, self.labels].to_numpy()
        elif hasattr(given, "items"):
            given = np.diag(self._diagonal(given, keyword, default))
        matrix, count = _finite(given, f"`{keyword}`"), len(self.values)
        if matrix.shape != (count, count):
            raise ModelError(
                f"`{keyword}` must be a dict like `targets`, or a {count} by {count} matrix in their order, "
                f"not an array of shape {matrix.shape}."
            )
        unit, _ = standardized(matrix)
        if not np.allclose(unit, unit.T, atol=1e-8) or np.linalg.eigvalsh(unit)[0] < -1e-8 or not unit.any():
            raise ModelError(f"`{keyword}` must be symmetric, nowhere negative (semidefinite), and not zero.")
        return matrix

    def _diagonal(self, given: Mapping[str, PyTree], keyword: str, default: float | None) -> np.ndarray:
        diagonal = np.full(len(self.values), np.nan if default is None else default)
        for path, value in _leaves(given, ()):
            name = " ".join(map(str, path))
            entries = [entry for entry in self.entries if entry.path[: len(path)] == path]
            if not entries:
                hint = suggestion(name, [entry.name for entry in self.entries])
                raise ModelError(f"`{keyword}` names '{name}', which is no target. {hint}")
            array = _finite(value, f"'{name}' in `{keyword}`")
            for entry in entries:
                if array.shape not in ((), entry.shape):
                    raise ModelError(f"'{name}' in `{keyword}` must be a number or have shape {entry.shape}.")
                diagonal[entry.rows] = array.ravel()
        if lacking := [entry.name for entry in self.entries if np.isnan(diagonal[entry.rows]).any()]:
            raise ModelError(f"`{keyword}` lacks {listing(lacking)}. Give it for every target.")
        return diagonal


def weight_root(targets: Targets, weights: PyTree, covariance: np.ndarray | None) -> np.ndarray:
    """The matrix `R` that makes the loss `|R (fit - targets)|^2`."""
    if weights is not None:
        unit, sizes = standardized(targets.matrix(weights, "weights", default=1.0))
        roots, axes = np.linalg.eigh(unit)
        return np.asarray((axes * np.sqrt(roots.clip(0))).T * sizes * unit.any(axis=0))
    if covariance is None:
        return np.diag(1 / targets.scales())
    unit, sizes = standardized(covariance)
    roots, axes = np.linalg.eigh(unit)
    if roots[0] < 1e-12 * roots[-1]:
        raise ModelError(
            "`covariance` is singular, so its inverse cannot weigh the targets. Drop the redundant "
            "targets, or give `weights`, such as the inverses of the variances."
        )
    return np.asarray((axes / np.sqrt(roots)).T / sizes)


def standardized(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix scaled to a unit diagonal, so that no tolerance depends on units, and the scales."""
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    sizes = np.where(sizes > 0, sizes, 1)
    return matrix / np.outer(sizes, sizes), sizes


def _leaves(tree: PyTree, path: Path) -> Iterator[tuple[Path, PyTree]]:
    # A pandas Series has `items` too, but below the top it is a path of numbers.
    if isinstance(tree, Mapping) or not path:
        for key, branch in tree.items():
            yield from _leaves(branch, (*path, key))
    else:
        yield path, tree


def _finite(value: PyTree, what: str) -> np.ndarray:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub" and array.size and np.isfinite(array).all():
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise ModelError(f"{what} must be finite numbers, not {value!r}.")
