"""MATLAB's functions of numbers and arrays. One that has several results returns a tuple."""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate

import numpy as np

from dsgejax.dynare.matlab.builtins.arranging import ARRANGING, Builtin, axis_of, shape_from
from dsgejax.dynare.matlab.datatypes import (
    EMPTY,
    Cell,
    Handle,
    Value,
    array,
    check_size,
    element,
    is_logical,
    known,
    numbers,
    plain,
    shape_of,
    whole,
)
from dsgejax.dynare.matlab.indexing import true_places
from dsgejax.dynare.matlab.operators import binary, divided, elementwise
from dsgejax.dynare.matlab.symbolic import called, imaginary_part, present_number, real_part
from dsgejax.dynare.parse.functions import FUNCTIONS

_NO_ROWS = np.zeros((0, 1))


def _function(name: str, *values: Value) -> np.ndarray:
    if len(values) > max(FUNCTIONS[name].counts):  # NumPy would write its result into the further one
        raise TypeError(f"`{name}` has too many arguments")
    return elementwise(name, *values)


def _size(value: Value, dimension: Value | None = None, *, count: int) -> object:
    shape = shape_of(value)
    if dimension is not None:
        if whole(dimension) < 1:
            raise ValueError("dimensions count from 1")
        return (*shape, 1)[min(whole(dimension), 3) - 1]
    return shape if count > 1 else list(shape)


def _along(
    function: Callable[..., np.ndarray],
    convert: Callable[[Value], np.ndarray] = numbers,
    empty: np.ndarray = _NO_ROWS,
    **options: object,
) -> Builtin:
    """Return a function of each column, or of a row alone. It takes `[]` for the array `empty`."""

    def compute(value: Value, dimension: Value | None = None) -> np.ndarray:
        values = convert(value)
        values = empty if values.shape == (0, 0) else values
        return function(values, axis=axis_of(values, dimension), **options)

    return compute


def _sample(value: Value) -> np.ndarray:
    if np.isnan(plain(value)).all():
        raise ValueError("it has no numbers")
    return plain(value)


def _median(value: Value, dimension: Value | None = None) -> np.ndarray:
    values = _sample(value)
    return _logical_like(np.median(values, axis_of(values, dimension), keepdims=True), value)


def _nanmean(values: np.ndarray, axis: int) -> np.ndarray:
    return np.nansum(values, axis, keepdims=True) / (~np.isnan(values)).sum(axis, keepdims=True)


def _dispersion(function: Callable[..., np.ndarray]) -> Builtin:
    def compute(value: Value, population: Value = EMPTY, dimension: Value | None = None) -> object:
        if plain(population).ravel().tolist() not in ([], [0], [1]):
            raise ValueError("weights are not supported")
        is_sample = not plain(population).any() and shape_of(value)[axis_of(plain(value), dimension)] > 1
        return _along(function, _sample, keepdims=True, ddof=int(is_sample))(value, dimension)

    return compute


def _extreme(
    name: str, value: Value, other: Value | None = None, dimension: Value | None = None, *, count: int
) -> object:
    if other is not None and dimension is None:
        return _logical_like(elementwise(name, value, other), value, other)
    if other is not None and numbers(other).size:
        raise ValueError(f"`{name}` along a dimension needs `[]` as its second argument")
    values = numbers(value)
    axis = axis_of(values, dimension)
    if values.shape[axis] == 0:
        return values, values
    fold = np.frompyfunc(partial(called, name), 2, 1) if values.dtype == object else getattr(np, f"f{name}")
    best = _logical_like(fold.reduce(values, axis, keepdims=True), value)
    return best if count < 2 else (best, (plain(values) == best).argmax(axis, keepdims=True) + 1)


def _logical_like(result: np.ndarray, *operands: Value) -> np.ndarray:
    return result.astype(bool) if all(map(is_logical, operands)) else result


def _quantified(name: str, value: Value, dimension: Value | None = None) -> object:
    truths = elementwise("!=", value, array(0))
    if truths.dtype != object:
        if name == "max":  # `any` passes over NaN
            truths &= ~np.isnan(plain(value))
        return _along(np.any if name == "max" else np.all, keepdims=True)(truths, dimension)
    return _extreme(name, truths, EMPTY, array(axis_of(truths, dimension) + 1), count=1)


def _kron(a: Value, b: Value) -> np.ndarray:
    check_size(*shape_of(a), *shape_of(b), 100 * (object in (numbers(a).dtype, numbers(b).dtype)))
    return np.kron(numbers(a), numbers(b))


def _real(value: Value) -> np.ndarray:
    values = numbers(value)
    return np.frompyfunc(real_part, 1, 1)(values) if values.dtype == object else values


def _dot(first: Value, second: Value) -> object:
    """Return the product of two vectors, or of two matrices column by column."""
    a, b = (x.reshape(-1, 1) if 1 in x.shape else x for x in (numbers(first), numbers(second)))
    if a.shape != b.shape:
        raise ValueError("the two arrays differ in size")
    return binary(".*", _real(a), b).sum(0, keepdims=True)


def _linspace(first: Value, last: Value, count: Value | None = None) -> np.ndarray:
    points = 100 if count is None else shape_from(array(1), count)[1]
    start, end = np.broadcast_arrays(numbers(first), numbers(last))
    if start.shape[1] != 1 or points == 0:
        raise ValueError("it needs numbers or columns as its ends, and at least one point")
    step = binary("./", binary("-", end, start), array(max(points - 1, 1)))
    inner = binary("+", start, binary(".*", step, array(np.arange(1, points - 1))))
    return np.hstack([start, inner, end]) if points > 1 else end


def _nthroot(value: Value, degree: Value) -> np.ndarray:
    odd = elementwise("==", elementwise("mod", degree, array(2)), array(1))
    # An odd root has the sign of its argument. Any other root of a negative number is complex.
    sign = binary("-", array(1), binary(".*", array(2), binary("&", odd, binary("<", value, array(0)))))
    size = binary(".*", sign, value)
    root = binary(".^", size, binary("./", array(1), degree))
    if root.dtype != object:  # the root of 1000 is 10, and not the number just below
        root = np.where(np.round(root) ** plain(degree) == size, np.round(root), root)
    return binary(".*", sign, root)


def _find(value: Value, most: Value | None = None, *, count: int) -> object:
    values = plain(value)
    if most is not None and whole(most) < 1:
        raise ValueError("it must be asked for at least one place")
    places = true_places(values)
    if most is not None:
        places = places[: whole(most), : whole(most)]
    return places + 1 if count < 2 else (places % len(values) + 1, places // len(values) + 1)


def _norm(value: Value, order: Value | None = None) -> object:
    values = numbers(value)
    if 1 in values.shape and order is None:
        return called("sqrt", np.sum(_real(values) * values))
    kind = 2 if order is None else order if isinstance(order, str) else float(element(order))
    if not (isinstance(kind, str) or kind >= 1 or kind == -math.inf):
        raise ValueError("a norm's order must be at least 1")
    return np.linalg.norm(plain(values).ravel() if 1 in values.shape else _small(values), kind)  # type: ignore[arg-type]


def _square(value: Value) -> np.ndarray:
    rows, columns = shape_of(value)
    if rows != columns:
        raise ValueError("it needs a square matrix")
    return numbers(value)


def _small(value: Value) -> np.ndarray:
    check_size(*shape_of(value), 20)
    return plain(value)


def _polyval(coefficients: Value, x: Value) -> Value:
    check_size(math.prod(shape_of(coefficients)), math.prod(shape_of(x)), 100)
    if min(shape_of(coefficients)) > 1:
        raise ValueError("the coefficients must be a vector")
    first, *rest = map(array, numbers(coefficients).ravel().tolist() or [0])
    start = binary("+", first, np.zeros(shape_of(x)))
    return reduce(lambda total, term: binary("+", binary(".*", total, x), term), rest, start)


def _tested(test: Callable[[np.ndarray], np.ndarray]) -> Builtin:
    """A test of the present values. A traced NaN spreads to the result, and is found there."""
    return lambda value: test(np.vectorize(present_number, otypes=[float])(numbers(value)))


def _is_real(value: Value) -> bool:
    """Return true for all numbers, since a complex one is refused."""
    for entry in numbers(value).flat:
        present_number(entry)
    return True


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
    **ARRANGING,
    **{name: partial(_function, name) for name in FUNCTIONS},
    **{name: _along(getattr(np, name), keepdims=True) for name in ("sum", "prod")},
    "median": _median,
    "nanmean": _along(_nanmean, plain),
    **{name: _dispersion(getattr(np, name)) for name in ("std", "var")},
    **{name: _tested(getattr(np, name)) for name in ("isnan", "isinf", "isfinite")},
    "double": numbers,
    "real": _real,
    "pi": lambda: math.pi,
    "eps": lambda: 2.0**-52,
    "linspace": _linspace,
    "numel": lambda value: math.prod(shape_of(value)),
    "length": lambda value: max(shape_of(value)) * all(shape_of(value)),
    "rows": lambda value: shape_of(value)[0],
    "columns": lambda value: shape_of(value)[1],
    "isempty": lambda value: 0 in shape_of(value),
    "isscalar": lambda value: shape_of(value) == (1, 1),
    "isreal": _is_real,
    "isnumeric": lambda value: isinstance(known(value), np.ndarray) and not is_logical(value),
    "ischar": _is(str),
    "iscell": _is(Cell),
    "isstruct": _is(dict),
    "is_function_handle": _is(Handle),
    "isequal": is_equal,
    "logical": lambda value: elementwise("!=", value, array(0)),
    "not": lambda value: elementwise("==", value, array(0)),
    "imag": lambda value: np.frompyfunc(imaginary_part, 1, 1)(numbers(value)),
    "any": partial(_quantified, "max"),
    "all": partial(_quantified, "min"),
    "mean": _along(lambda values, axis: values.sum(axis, keepdims=True) / np.float64(values.shape[axis])),
    "demean": lambda value: _sample(value) - _nanmean(_sample(value), 0),  # Dynare's, by columns
    "detrend": lambda value: _along(_detrended, _sample)(value),
    "cumsum": _along(_cumulative("+"), empty=EMPTY),
    "cumprod": _along(_cumulative(".*"), empty=EMPTY),
    "diff": lambda value: EMPTY if shape_of(value) in ((0, 0), (1, 1)) else _along(np.diff)(value),
    "kron": _kron,
    "trace": lambda value: np.trace(_square(value)),
    "dot": _dot,
    "inv": lambda value: divided(_square(value), np.eye(len(_square(value)))),
    "det": lambda value: np.linalg.det(_small(value)),
    "chol": lambda value: np.linalg.cholesky(_small(value).T).T,  # MATLAB reads the upper triangle
    "norm": _norm,
    "polyval": _polyval,
    "nthroot": _nthroot,
    "deal": lambda *values: values if values[1:] else values * 100,
}
# These take the number of results wanted, as `count`.
COUNTING: dict[str, Builtin] = {
    "size": _size,
    "find": _find,
    "max": partial(_extreme, "max"),
    "min": partial(_extreme, "min"),
}
