"""MATLAB's operators, on plain numbers and on traced ones."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from dsgejax.dynare.matlab.datatypes import (
    EMPTY,
    Cell,
    Value,
    array,
    cell,
    check_size,
    element,
    is_logical,
    known,
    numbers,
    text_of,
)
from dsgejax.dynare.matlab.symbolic import Element, Traced, called, check_real, number_of
from dsgejax.dynare.parse.functions import COMPARISONS, FUNCTIONS

_ELEMENTWISE = {"+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide}
_LARGEST_SYSTEM, _LARGEST_TRACED = 500, 10_000


def elementwise(function: str, *values: Value) -> np.ndarray:
    """A function of `FUNCTIONS`, a comparison or a power, element by element."""
    operands = _broadcastable(*values)
    if any(operand.dtype == object for operand in operands):
        return array(np.frompyfunc(partial(called, function), len(operands), 1)(*operands))
    compute = np.power if function == "^" else COMPARISONS.get(function) or FUNCTIONS[function].plain
    result = compute(*operands)
    check_real(function, operands, result)
    return array(result)


def _broadcastable(*values: Value) -> list[np.ndarray]:
    operands = list(map(numbers, values))
    is_traced = any(operand.dtype == object for operand in operands)
    check_size(*np.broadcast_shapes(*(operand.shape for operand in operands)), 100 * is_traced)
    return operands


def unary(operator: str, value: Value) -> Value:
    """A sign, a negation or a transpose."""
    if operator == "'":
        return moved(value, np.transpose)
    if operator in "~!":
        return elementwise("==", value, array(0))
    return -numbers(value) if operator == "-" else numbers(value)


def _as_is(value: Value) -> np.ndarray:
    return value if isinstance(value, np.ndarray) else numbers(value)


def moved(value: Value, move: Callable[[np.ndarray], np.ndarray]) -> Value:
    """Return a value with its elements in other places. A mask, a text or a cell array stays one."""
    if isinstance(value, Cell):
        return Cell(move(value.items))
    items = move(_as_is(value))
    return text_of(items) if isinstance(value, str) else items


def binary(operator: str, left: Value, right: Value) -> np.ndarray:
    """Any binary operator."""
    if operator in _ELEMENTWISE:
        return array(_ELEMENTWISE[operator](*_broadcastable(left, right)))
    if operator in ("&&", "||"):
        return binary(operator[0], array(truth(left)), array(truth(right)))
    if operator in ("&", "|"):
        truths = (elementwise("!=", side, array(0)) for side in (left, right))
        return elementwise("!=", elementwise("min" if operator == "&" else "max", *truths), array(0))
    if operator not in ("*", "/", "\\", ".\\", "^"):
        return elementwise(operator.lstrip(".").replace("~", "!"), left, right)
    a, b = numbers(left), numbers(right)
    if operator == "^":
        return elementwise("^", a, b) if a.size == b.size == 1 else _matrix_power(a, float(element(b)))
    if operator == "*":
        return binary(".*", a, b) if 1 in (a.size, b.size) else _product(a, b)
    if operator == "/":
        return binary("./", a, b) if b.size == 1 else divided(b.T, a.T).T
    return binary("./", b, a) if a.size == 1 or operator == ".\\" else divided(a, b)


def _check_work(a: np.ndarray, b: np.ndarray) -> None:
    limit = _LARGEST_TRACED if object in (a.dtype, b.dtype) else _LARGEST_SYSTEM**3
    if a.size * b.shape[1] > limit:
        raise MemoryError(f"{limit:,} multiplications in a matrix operation")


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    check_size(len(a), b.shape[1])
    _check_work(a, b)
    return array(a @ b)


def _matrix_power(a: np.ndarray, power: float) -> np.ndarray:
    if not power.is_integer() or abs(power) > 1000 or (a.size > 2500 and abs(power) > 2):
        raise ValueError("only small whole powers of a matrix are supported")
    base = divided(a, np.eye(len(a))) if power < 0 else a
    return reduce(_product, [base] * int(abs(power)), np.eye(len(a)))


def divided(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`a \\ b`. A traced system keeps the pivots that suit its present values."""
    _check_work(a, a)
    _check_work(a, b)
    check_size(a.shape[1], b.shape[1])
    if object not in (a.dtype, b.dtype):
        return np.linalg.solve(a, b) if len(a) == a.shape[1] else np.linalg.lstsq(a, b)[0]
    if len(a) != a.shape[1]:
        return divided(_product(a.T, a), _product(a.T, b))
    rows = np.hstack([a, b]).astype(object)
    for j in range(len(a)):
        best = j + int(np.argmax([abs(number_of(entry)) for entry in rows[j:, j]]))
        rows[[j, best]] = rows[[best, j]]
        rows[j] = named(binary("./", rows[[j]], array(rows[j, j])), "row")
        for i in (i for i in range(len(a)) if i != j):
            rows[i] = named(rows[[i]] - rows[i : i + 1, [j]] * rows[[j]], "row")
    return array(rows[:, len(a) :])


def named(values: np.ndarray, name: str) -> np.ndarray:
    """An array whose traced numbers have names, so that their formulas are written once."""
    if values.dtype != object:
        return values
    return np.frompyfunc(lambda entry: entry.named(name) if isinstance(entry, Traced) else entry, 1, 1)(
        values
    )


def span(*values: Value) -> np.ndarray:
    """`first:last` or `first:step:last`."""
    first, *middle, last = (float(element(value)) for value in values)
    (step,) = middle or [1.0]
    rounding = math.copysign(1e-15 * max(abs(first), abs(last)), step)
    count = max(np.floor((last - first + rounding) / step) + 1, 0) if step else 0
    check_size(count)
    points = first + step * np.arange(int(count))
    return array(np.minimum(points, last) if step > 0 else np.maximum(points, last))


def joined(values: Sequence[Value], axis: int) -> Value:
    """Values side by side (axis 1) or stacked. Stacked texts become a cell array."""
    empties = [value for value in map(known, values) if isinstance(value, np.ndarray) and value.size == 0]
    values = [value for value in values if not (isinstance(value, np.ndarray) and value.size == 0)]
    if not values:
        shaped = [part for part in empties if any(part.shape)] or empties or [EMPTY]
        is_aligned = len({part.shape[1 - axis] for part in shaped}) == 1
        return np.concatenate(shaped, axis) if is_aligned else EMPTY
    # Even an empty array of numbers turns a mask into numbers.
    if any(part.dtype != bool for part in empties):
        values = [numbers(value) if is_logical(value) else value for value in values]
    if axis == 0 or any(isinstance(value, Cell) for value in values):  # an empty text adds no row or cell
        values = [value for value in values if not isinstance(value, str) or value] or [""]
    if len(values) == 1:
        return values[0]
    is_text = [isinstance(value, str) for value in values]
    if any(isinstance(value, Cell) for value in values) or (axis == 0 and all(is_text)):
        parts = [(value if isinstance(value, Cell) else cell([value])).items for value in values]
        check_size(sum(part.size for part in parts))
        return Cell(np.concatenate([part for part in parts if part.size] or parts[:1], axis))
    if all(is_text):
        check_size(sum(len(str(value)) for value in values))
        return "".join(map(str, values))
    parts = list(map(_as_is, values))
    check_size(sum(part.size for part in parts))
    whole = array(np.concatenate(parts, axis))
    return text_of(whole) if any(is_text) else whole


def truth(value: Value) -> Element:
    """Whether an `if` takes a value for true."""
    entries = numbers(value)
    if entries.dtype != object:
        return float(entries.size > 0 and entries.all())
    return reduce(partial(called, "min"), elementwise("!=", entries, array(0)).flat)
