"""MATLAB's functions of numbers and arrays. One that has several results returns a tuple."""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate

import numpy as np

from dsgejax.dynare.matlab.datatypes import (
    EMPTY,
    Cell,
    Handle,
    Value,
    array,
    cell,
    check_size,
    element,
    known,
    numbers,
    plain,
    shape_of,
    whole,
)
from dsgejax.dynare.matlab.operators import binary, divided, elementwise, joined
from dsgejax.dynare.matlab.symbolic import called, number_of
from dsgejax.dynare.parse.functions import FUNCTIONS

Builtin = Callable[..., object]


def _shape(*sizes: Value) -> tuple[int, int]:
    lengths = [max(whole(array(length)), 0) for size in sizes for length in plain(size).flat] or [1]
    rows, columns = lengths * 2 if len(lengths) == 1 else lengths
    check_size(rows, columns)
    return rows, columns


def _filled(value: float) -> Builtin:
    return lambda *sizes: np.full(_shape(*sizes), value)


def _size(value: Value, dimension: Value | None = None, *, count: int) -> object:
    shape = shape_of(value)
    if dimension is not None:
        return (*shape, 1)[min(whole(dimension), 3) - 1]
    return shape if count > 1 else list(shape)


def _axis(values: np.ndarray, dimension: Value | None) -> int:
    if dimension is not None and whole(dimension) not in (1, 2):
        raise ValueError("arrays have two dimensions here")
    return int(len(values) == 1) if dimension is None else whole(dimension) - 1


def _along(
    function: Callable[..., np.ndarray], convert: Callable[[Value], np.ndarray] = numbers, **options: object
) -> Builtin:
    """A function of each column, or of a row alone."""

    def compute(value: Value, dimension: Value | None = None) -> np.ndarray:
        values = convert(value)
        values = values.reshape(0, 1) if values.shape == (0, 0) else values
        return function(values, axis=_axis(values, dimension), **options)

    return compute


def _sample(value: Value) -> np.ndarray:
    if np.isnan(plain(value)).all():
        raise ValueError("it has no numbers")
    return plain(value)


def _dispersion(function: Callable[..., np.ndarray]) -> Builtin:
    def compute(value: Value, population: Value = EMPTY, dimension: Value | None = None) -> object:
        is_sample = not plain(population).any() and shape_of(value)[_axis(plain(value), dimension)] > 1
        return _along(function, _sample, keepdims=True, ddof=int(is_sample))(value, dimension)

    return compute


def _extreme(
    name: str, value: Value, other: Value | None = None, dimension: Value | None = None, *, count: int
) -> object:
    if other is not None and dimension is None:
        return elementwise(name, value, other)
    values = numbers(value)
    if values.size == 0:
        return EMPTY, EMPTY
    axis = _axis(values, dimension)
    fold = np.frompyfunc(partial(called, name), 2, 1) if values.dtype == object else getattr(np, f"f{name}")
    best = fold.reduce(values, axis, keepdims=True)
    return best if count < 2 else (best, (plain(values) == best).argmax(axis, keepdims=True) + 1)


def _quantified(name: str, value: Value, dimension: Value | None = None) -> object:
    truths = elementwise("!=", value, array(0))
    if truths.dtype != object:
        return _along(np.any if name == "max" else np.all, keepdims=True)(truths, dimension)
    return _extreme(name, truths, EMPTY, array(_axis(truths, dimension) + 1), count=1)


def _reshape(value: Value, *sizes: Value) -> Value:
    lengths = (
        [-1 if plain(size).size == 0 else whole(size) for size in sizes] if sizes[1:] else _shape(*sizes)
    )
    if isinstance(value, Cell):
        return Cell(value.items.reshape(tuple(lengths), order="F"))
    return numbers(value).reshape(tuple(lengths), order="F")


def _kron(a: Value, b: Value) -> np.ndarray:
    check_size(*shape_of(a), *shape_of(b), 100 * (object in (numbers(a).dtype, numbers(b).dtype)))
    return np.kron(numbers(a), numbers(b))


def _diag(value: Value) -> np.ndarray:
    values = numbers(value)
    if 1 not in values.shape:
        return np.diag(values)[:, None]
    check_size(values.size, values.size)
    return np.diag(values.ravel())


def _linspace(first: Value, last: Value, count: Value | None = None) -> np.ndarray:
    shares = np.linspace(0, 1, 100 if count is None else _shape(array(1), count)[1])
    return binary("+", binary("*", first, array(1 - shares)), binary("*", last, array(shares)))


def _find(value: Value, most: Value | None = None, *, count: int) -> object:
    values = plain(value)
    places = np.flatnonzero(values.ravel("F"))[: None if most is None else whole(most)]
    places = places.reshape((1, -1) if len(values) == 1 else (-1, 1))
    return places + 1 if count < 2 else (places % len(values) + 1, places // len(values) + 1)


def _sort(value: Value) -> object:
    values = plain(value)
    return np.sort(values, _axis(values, None)), np.argsort(values, _axis(values, None), kind="stable") + 1


def _norm(value: Value, order: Value | None = None) -> object:
    values = numbers(value)
    if 1 in values.shape and order is None:
        return called("sqrt", np.sum(values * values))
    kind = 2 if order is None else order if isinstance(order, str) else float(element(order))
    return np.linalg.norm(plain(values).ravel() if 1 in values.shape else _small(values), kind)  # type: ignore[arg-type]


def _small(value: Value) -> np.ndarray:
    check_size(*shape_of(value), 20)
    return plain(value)


def _polyval(coefficients: Value, x: Value) -> Value:
    check_size(math.prod(shape_of(coefficients)), math.prod(shape_of(x)), 100)
    terms = (array(entry) for entry in numbers(coefficients).flat)
    return reduce(lambda total, term: binary("+", binary(".*", total, x), term), terms, array(0))


def _tested(test: Callable[[np.ndarray], np.ndarray]) -> Builtin:
    """A test of the present values. A traced NaN spreads to the result, and is found there."""
    return lambda value: test(np.vectorize(number_of, otypes=[float])(numbers(value)))


def _is(*kinds: type) -> Builtin:
    return lambda value: isinstance(known(value), kinds)


def is_equal(first: Value, second: Value) -> bool:
    """MATLAB's `isequal`, for numbers and texts."""
    return np.array_equal(plain(first), plain(second))


def _cumulative(operator: str) -> Callable[..., np.ndarray]:
    def compute(values: np.ndarray, axis: int) -> np.ndarray:
        if values.dtype != object:
            return (np.cumsum if operator == "+" else np.cumprod)(values, axis)
        return np.concatenate(
            list(accumulate(np.split(values, values.shape[axis], axis), partial(binary, operator))), axis
        )

    return compute


def _detrended(values: np.ndarray, axis: int) -> np.ndarray:
    columns = values.T if axis else values
    line = np.vander(np.arange(len(columns)), 2)
    rest = columns - line @ np.linalg.lstsq(line, columns)[0]
    return rest.T if axis else rest


NUMERIC: dict[str, Builtin] = {
    **{name: partial(elementwise, name) for name in FUNCTIONS},
    **{name: _filled(math.inf) for name in ("Inf", "inf")},
    **{name: _filled(math.nan) for name in ("NaN", "nan", "NA")},
    **{name: _along(getattr(np, name), keepdims=True) for name in ("sum", "prod")},
    "median": _along(np.median, _sample, keepdims=True),
    "nanmean": _along(
        lambda x, axis: np.nansum(x, axis, keepdims=True) / (x == x).sum(axis, keepdims=True), plain
    ),
    **{name: _dispersion(getattr(np, name)) for name in ("std", "var")},
    **{name: _tested(getattr(np, name)) for name in ("isnan", "isinf", "isfinite")},
    **dict.fromkeys(("real", "double", "full", "sparse", "squeeze"), numbers),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "true": _filled(True),
    "false": _filled(False),
    "pi": lambda: math.pi,
    "eps": lambda: 2.0**-52,
    "eye": lambda *sizes: np.eye(*_shape(*sizes)),
    "cell": lambda *sizes: cell([EMPTY] * math.prod(_shape(*sizes)), _shape(*sizes)),
    "linspace": _linspace,
    "numel": lambda value: math.prod(shape_of(value)),
    "length": lambda value: max(shape_of(value)) * all(shape_of(value)),
    "rows": lambda value: shape_of(value)[0],
    "columns": lambda value: shape_of(value)[1],
    "isempty": lambda value: 0 in shape_of(value),
    "isscalar": lambda value: shape_of(value) == (1, 1),
    "isreal": lambda value: not np.any(_tested(np.isnan)(value)),  # type: ignore[call-overload]
    "isnumeric": _is(np.ndarray),
    "ischar": _is(str),
    "iscell": _is(Cell),
    "isstruct": _is(dict),
    "is_function_handle": _is(Handle),
    "isequal": is_equal,
    "logical": lambda value: elementwise("!=", value, array(0)),
    "not": lambda value: elementwise("==", value, array(0)),
    "imag": lambda value: binary("-", value, value),
    "any": partial(_quantified, "max"),
    "all": partial(_quantified, "min"),
    "mean": _along(lambda values, axis: values.sum(axis, keepdims=True) / np.float64(values.shape[axis])),
    "demean": _along(lambda values, axis: values - values.mean(axis, keepdims=True), _sample),
    "detrend": lambda value: _along(_detrended, plain)(value),
    "cumsum": _along(_cumulative("+")),
    "cumprod": _along(_cumulative(".*")),
    "diff": lambda value: _along(np.diff)(value),
    "sort": _sort,
    "reshape": _reshape,
    "repmat": lambda value, *sizes: _kron(np.ones(_shape(*sizes)), value),
    "horzcat": lambda *values: joined(values, 1),
    "vertcat": lambda *values: joined(values, 0),
    "transpose": lambda value: numbers(value).T,
    "fliplr": lambda value: numbers(value)[:, ::-1],
    "flipud": lambda value: numbers(value)[::-1],
    "tril": lambda value: np.tril(numbers(value)),
    "triu": lambda value: np.triu(numbers(value)),
    "diag": _diag,
    "kron": _kron,
    "trace": lambda value: np.trace(numbers(value)),
    "dot": lambda a, b: binary("*", numbers(a).reshape(1, -1), numbers(b).reshape(-1, 1)),
    "inv": lambda value: divided(numbers(value), np.eye(_shape(array(shape_of(value)[0]))[0])),
    "det": lambda value: np.linalg.det(_small(value)),
    "chol": lambda value: np.linalg.cholesky(_small(value)).T,
    "norm": _norm,
    "polyval": _polyval,
    "nthroot": lambda x, n: binary(
        ".*", elementwise("sign", x), binary(".^", elementwise("abs", x), binary("./", array(1), n))
    ),
    "deal": lambda *values: values if values[1:] else values * 100,
}
# These take the number of results wanted, as `count`.
COUNTING: dict[str, Builtin] = {
    "size": _size,
    "find": _find,
    "max": partial(_extreme, "max"),
    "min": partial(_extreme, "min"),
}
