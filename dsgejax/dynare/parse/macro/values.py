"""Macro values, and the operators and functions on them."""

import itertools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from dsgejax.dynare.parse.source import DEEPEST_NESTING, MOST_MACRO_STEPS


class MacroError(Exception):
    """A fault in a macro expression, whose place the caller knows."""


class LimitError(MacroError):
    """The macros do too much work."""


@dataclass(frozen=True)
class Array:
    """A macro array. Python's own tuples stand for macro tuples."""

    items: tuple["Value", ...]
    # Written `[a:b]`, which was the range itself before Dynare 4.6 and holds it since.
    bracketed_range: bool = field(default=False, compare=False)


Value = bool | float | str | tuple[Any, ...] | Array
KINDS: dict[type, str] = {bool: "boolean", float: "real", str: "string", tuple: "tuple", Array: "array"}


class Budget:
    """Counts the work done: operations, lines written and elements built."""

    def __init__(self) -> None:
        self.left: float = MOST_MACRO_STEPS

    def spend(self, steps: float = 1) -> None:
        """Account for work before doing it."""
        self.left -= steps
        if not self.left >= 0:
            raise LimitError(
                f"the macros take more than the limit of {MOST_MACRO_STEPS:,} steps. "
                "Look for a loop or an array that is far larger than meant"
            )

    def weigh(self, value: Value, depth: int = 0) -> Value:
        """Pay for every part of a value, so that doubling it again and again cannot be cheap."""
        if depth > DEEPEST_NESTING:
            raise LimitError(f"arrays nest deeper than the limit of {DEEPEST_NESTING}")
        if isinstance(value, str):
            self.spend(len(value) // 16)
        elif isinstance(value, Array | tuple):
            self.spend(len(elements(value)) / 4)
            for item in elements(value):
                if not isinstance(item, float):
                    self.weigh(item, depth + 1)
        return value


def elements(value: Value) -> tuple[Value, ...]:
    """The items of an array or a tuple."""
    if isinstance(value, Array | tuple):
        return value.items if isinstance(value, Array) else value
    raise MacroError(f"expected an array, not a {KINDS[type(value)]}")


def text(value: Value) -> str:
    """What `@{...}` writes."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, str):
        return value
    inside = ", ".join(map(text, elements(value)))
    return f"[{inside}]" if isinstance(value, Array) else f"({inside})"


def truth(value: Value) -> bool:
    """A condition's outcome."""
    if not isinstance(value, bool | float):
        raise MacroError(f"a condition must be a boolean or a real, not a {KINDS[type(value)]}")
    return bool(value)


def real(value: Value) -> float:
    """A value that must be a number."""
    if not isinstance(value, float):
        raise MacroError(f"expected a real, not a {KINDS[type(value)]}")
    return value


def span(start: float, step: float, end: float, budget: Budget) -> Array:
    """`start:step:end`, by repeated addition as in Dynare."""
    if step == 0:
        return Array(())
    items = []
    budget.spend(max((end - start) / step, 0))
    while start <= end if step > 0 else start >= end:
        items.append(start)
        if start + step == start:
            raise MacroError("a range's step is too small for its ends")
        start += step
    return Array(tuple(items))


def index(value: Value, positions: list[Value]) -> Value:
    """`value[positions]`, counted from 1."""
    items = value if isinstance(value, str) else elements(value)
    wanted = [real(p) for part in positions for p in (part.items if isinstance(part, Array) else [part])]
    for position in wanted:
        if not (position.is_integer() and 1 <= position <= len(items)):
            raise MacroError(f"the index {text(position)} is not a whole number from 1 to {len(items)}")
    picked: list[Any] = [items[int(position) - 1] for position in wanted]
    if isinstance(value, str):
        return "".join(picked)
    return picked[0] if len(picked) == 1 else Array(tuple(picked))


def cast(kind: str, value: Value) -> Value:
    """`(kind) value`."""
    if kind == "string":
        return text(value)
    if kind in ("array", "tuple"):
        items = elements(value) if isinstance(value, Array | tuple) else (value,)
        return Array(items) if kind == "array" else items
    if isinstance(value, Array | tuple):
        if len(elements(value)) != 1:
            raise MacroError(f"only a single element can be cast to {kind}")
        return cast(kind, elements(value)[0])
    if kind == "bool" and isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    try:
        return float(value) if kind == "real" else bool(float(value))
    except ValueError:
        raise MacroError(f"{text(value)[:40]!r} cannot be cast to {kind}") from None


_ORDERINGS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def binary(symbol: str, left: Value, right: Value, budget: Budget) -> Value:
    """`left symbol right`, for all operators but the logical ones."""
    if symbol in ("==", "!="):
        return (budget.weigh(left) == right) == (symbol == "==")
    if isinstance(left, float) and isinstance(right, float) and symbol in _ARITHMETIC:
        return float(_ARITHMETIC[symbol](left, right))
    if isinstance(left, float | str) and type(left) is type(right):
        if symbol in _ORDERINGS:
            return bool(_ORDERINGS[symbol](left, right))
        if symbol == "+":
            return budget.weigh(f"{left}{right}")
    if isinstance(left, Array) and isinstance(right, Array) and symbol in "+-|&*":
        budget.weigh((left, right))
        return budget.weigh(Array(_combine(symbol, left.items, right.items, budget)))
    if isinstance(left, Array) and symbol == "^" and isinstance(right, float) and right.is_integer():
        budget.spend(abs(right))
        product: Value = left
        for _ in range(int(right) - 1):
            product = binary("*", product, left, budget)
        return product
    raise MacroError(f"`{symbol}` does not apply to a {KINDS[type(left)]} and a {KINDS[type(right)]}")


def _combine(symbol: str, left: tuple[Value, ...], right: tuple[Value, ...], budget: Budget) -> tuple:
    if symbol == "*":
        budget.spend(len(left) * len(right))
        rows = [[item if isinstance(item, tuple) else (item,) for item in side] for side in (left, right)]
        budget.spend(sum(map(len, rows[0])) * len(right) / 16 + sum(map(len, rows[1])) * len(left) / 16)
        return tuple(first + second for first, second in itertools.product(*rows))
    if symbol == "+":
        return left + right
    in_left, in_right = set(left), set(right)
    if symbol == "|":
        return left + tuple(item for item in dict.fromkeys(right) if item not in in_left)
    if symbol == "&":
        return tuple(item for item in right if item in in_left)
    return tuple(item for item in left if item not in in_right)


def _length(value: Value) -> float:
    return float(len(value if isinstance(value, str) else elements(value)))


def _on_reals(function: Callable[..., Any], *counts: int) -> tuple[tuple[int, ...], Callable[..., Value]]:
    return counts or (1,), lambda *values: float(function(*map(real, values)))


def _is_kind(kind: type) -> tuple[tuple[int, ...], Callable[..., Value]]:
    return (1,), lambda value: isinstance(value, kind)


_FROM_NUMPY = ("exp", "log", "log10", "sin", "cos", "tan", "sqrt", "cbrt", "sign", "floor", "ceil", "trunc")
# For each name, the numbers of arguments that it takes, and the function.
FUNCTIONS: dict[str, tuple[tuple[int, ...], Callable[..., Value]]] = {
    **{name: _on_reals(getattr(np, name)) for name in _FROM_NUMPY},
    **{name: _on_reals(getattr(math, name)) for name in ("asin", "acos", "atan", "erf", "erfc")},
    **{name: _on_reals(getattr(math, name)) for name in ("gamma", "lgamma")},
    **{f"is{name}": _is_kind(kind) for kind, name in KINDS.items()},
    "ln": _on_reals(np.log),
    "round": _on_reals(lambda x: np.copysign(np.floor(abs(x) + 0.5), x)),
    "max": _on_reals(max, 2),
    "min": _on_reals(min, 2),
    "mod": _on_reals(np.fmod, 2),
    "normpdf": _on_reals(lambda x, *moments: NormalDist(*moments).pdf(x), 1, 3),
    "normcdf": _on_reals(lambda x, *moments: NormalDist(*moments).cdf(x), 1, 3),
    "length": ((1,), _length),
    "empty": ((1,), lambda value: not _length(value)),
    "isempty": ((1,), lambda value: not _length(value)),
    "sum": ((1,), lambda value: float(sum(map(real, elements(value))))),
}
