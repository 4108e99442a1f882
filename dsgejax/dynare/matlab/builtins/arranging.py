"""MATLAB's functions that make arrays, or that move their elements without computing with them."""

import math
from collections.abc import Callable

import numpy as np

from dsgejax.dynare.matlab.datatypes import (
    EMPTY,
    Value,
    array,
    cell,
    check_size,
    numbers,
    plain,
    shape_of,
    whole,
)
from dsgejax.dynare.matlab.operators import joined, moved

Builtin = Callable[..., object]


def shape_from(*sizes: Value) -> tuple[int, int]:
    """Return the rows and columns that arguments such as `3`, `2, 3` or `[2 3]` ask for."""
    if any(plain(size).size == 0 for size in sizes):
        raise ValueError("a size is empty")
    lengths = [max(whole(array(length)), 0) for size in sizes for length in plain(size).flat] or [1]
    rows, columns = lengths * 2 if len(lengths) == 1 else lengths
    check_size(rows, columns)
    return rows, columns


def axis_of(values: np.ndarray, dimension: Value | None) -> int:
    """Return the axis that a function works along: the given one, or else that of a row or the columns."""
    if dimension is not None and whole(dimension) not in (1, 2):
        raise ValueError("arrays have two dimensions here")
    return int(len(values) == 1) if dimension is None else whole(dimension) - 1


def _filled(value: float) -> Builtin:
    return lambda *sizes: np.full(shape_from(*sizes), value)


def _moving(move: Callable[[np.ndarray], np.ndarray]) -> Builtin:
    return lambda value: moved(value, move)


def _reshape(value: Value, *sizes: Value) -> Value:
    if len(sizes) > 1:
        lengths = [-1 if plain(size).size == 0 else max(whole(size), 0) for size in sizes]
    else:
        lengths = [max(whole(array(length)), 0) for length in plain(sizes[0]).flat]
    rows, columns = lengths
    return moved(value, lambda items: items.reshape((rows, columns), order="F"))


def _repmat(value: Value, *sizes: Value) -> Value:
    check_size(*shape_of(value), *shape_from(*sizes))
    return moved(value, lambda items: np.tile(items, shape_from(*sizes)))


def _diag(items: np.ndarray) -> np.ndarray:
    if 1 not in items.shape:
        return np.diag(items)[:, None] if items.size else items[:0, :0]
    check_size(items.size, items.size)
    return np.diag(items.ravel())


def _of_numbers(move: Callable[[np.ndarray], np.ndarray]) -> Builtin:
    """Return a function that fills with zeros, which neither a text nor a cell array can hold."""

    def compute(value: Value) -> Value:
        if not isinstance(value, np.ndarray):
            numbers(value)  # an unknown value keeps its own reason
            raise TypeError("it needs numbers")
        return moved(value, move)

    return compute


def _sort(value: Value) -> tuple[Value, np.ndarray]:
    axis = axis_of(plain(value), None)
    order = np.argsort(plain(value), axis, kind="stable")
    return moved(value, lambda items: np.take_along_axis(items, order, axis)), order + 1


ARRANGING: dict[str, Builtin] = {
    **dict.fromkeys(("Inf", "inf"), _filled(math.inf)),
    **dict.fromkeys(("NaN", "nan", "NA"), _filled(math.nan)),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "true": _filled(True),
    "false": _filled(False),
    "eye": lambda *sizes: np.eye(*shape_from(*sizes)),
    "cell": lambda *sizes: cell([EMPTY] * math.prod(shape_from(*sizes)), shape_from(*sizes)),
    **dict.fromkeys(("full", "sparse", "squeeze"), _moving(np.asarray)),
    "transpose": _moving(np.transpose),
    "fliplr": _moving(np.fliplr),
    "flipud": _moving(np.flipud),
    "tril": _of_numbers(np.tril),
    "triu": _of_numbers(np.triu),
    "diag": _of_numbers(_diag),
    "reshape": _reshape,
    "repmat": _repmat,
    "sort": _sort,
    "horzcat": lambda *values: joined(values, 1),
    "vertcat": lambda *values: joined(values, 0),
}
