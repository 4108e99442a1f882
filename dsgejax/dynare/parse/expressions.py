"""Expression trees, and their value on numbers or on JAX's tracers."""

import operator
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from dsgejax.dynare.parse.functions import (
    COMPARISONS,
    function_named,
    plain_root,
    plain_root_between,
    root,
    root_between,
)


@dataclass(frozen=True)
class Number:
    """A constant."""

    value: float


@dataclass(frozen=True)
class Symbol:
    """A name. In a model its scope is `lag`, `now`, `lead`, `shock`, `steady`, `p` or `local`.

    On the way there, a `var` or `varexo` is read `shift` periods ahead.
    """

    name: str
    scope: str = ""
    shift: int = 0


@dataclass(frozen=True)
class Call:
    """A function, a comparison, `^` or a unary `-`. Until it is resolved, `x(-1)` is a call too."""

    function: str
    arguments: tuple["Expression", ...]


@dataclass(frozen=True)
class Chain:
    """A sum or a product, taken from left to right. It is flat so that long sums do not nest."""

    operators: str
    arguments: tuple["Expression", ...]


@dataclass(frozen=True)
class Root:
    """The vector at which the results of `body` vanish. The call `[]` takes an element.

    The `arguments` begin with the elements of as many vectors as `starts` says, which guide the search of
    `root` or, if it `is_bracketed`, of `root_between`. The body reads the other arguments from the scope
    `given`, and the vector from `x`, both by position.
    """

    body: "Routine"
    starts: int
    arguments: tuple["Expression", ...]
    is_bracketed: bool = False

    def split(self, arguments: Sequence[Any]) -> tuple[list[list[Any]], Sequence[Any]]:
        """Return the starts and the given values, from something for each argument."""
        size = len(self.body.results)
        starts = [list(arguments[i * size : (i + 1) * size]) for i in range(self.starts)]
        return starts, arguments[self.starts * size :]


Expression = Number | Symbol | Call | Chain | Root
# A NumPy float, or a JAX scalar.
Scalar = Any
ZERO, ONE = Number(0.0), Number(1.0)
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def chain(symbol: str, *arguments: Expression) -> Expression:
    """The arguments joined by one of `+ - * /`, without the zeros and ones that change nothing."""
    neutral = ZERO if symbol in "+-" else ONE
    kept = [a for i, a in enumerate(arguments) if a != neutral or (i == 0 and symbol in "-/")]
    if symbol == "-" and len(kept) == 2 and kept[0] == ZERO:
        return Call("-", (kept[1],))
    return Chain(symbol * (len(kept) - 1), tuple(kept)) if len(kept) > 1 else (*kept, neutral)[0]


def walk(expression: Expression) -> Iterator[Expression]:
    """An expression and all its parts."""
    stack = [expression]
    while stack:
        yield (node := stack.pop())
        if isinstance(node, Call | Chain | Root):
            stack.extend(reversed(node.arguments))


def symbols(expression: Expression) -> list[Symbol]:
    """The symbols that an expression holds."""
    return [node for node in walk(expression) if isinstance(node, Symbol)]


def substitute(expression: Expression, other: Callable[[Symbol], Expression]) -> Expression:
    """An expression with each symbol replaced."""
    if isinstance(expression, Symbol):
        return other(expression)
    if isinstance(expression, Number):
        return expression
    return replace(expression, arguments=tuple(substitute(part, other) for part in expression.arguments))


def evaluate(expression: Expression, look_up: Callable[[Symbol], Scalar]) -> Scalar:
    """The value of an expression whose calls are resolved. Plain numbers stay in NumPy."""
    if isinstance(expression, Number):
        return np.float64(expression.value)  # so that 1/0 is infinite, as in MATLAB
    if isinstance(expression, Symbol):
        return look_up(expression)
    operands = [evaluate(argument, look_up) for argument in expression.arguments]
    if isinstance(expression, Root):
        return _root(expression, operands)
    if isinstance(expression, Call):
        return apply(expression.function, *operands)
    first, *rest = operands
    for symbol, operand in zip(expression.operators, rest, strict=True):
        first = _ARITHMETIC[symbol](first, operand)
    return first


def apply(function: str, first: Scalar, *rest: Scalar) -> Scalar:
    """The value of a call."""
    if function == "-":
        return -first
    if function == "[]":
        return first[int(rest[0])]
    if function == "^":
        # A whole exponent keeps the derivatives finite at zero and below.
        whole = isinstance(rest[0], np.float64) and rest[0].is_integer() and abs(rest[0]) <= 64
        return first ** (int(rest[0]) if whole else rest[0])
    if function in COMPARISONS:
        return np.float64(1.0) * COMPARISONS[function](first, *rest)
    if _in_jax([first, *rest]):
        return function_named(function).traced(first, *rest)
    return np.float64(function_named(function).plain(first, *rest))


def _in_jax(operands: Sequence[Scalar]) -> bool:
    return any(isinstance(operand, jax.Array) for operand in operands)


def _root(node: Root, operands: Sequence[Scalar]) -> Scalar:
    starts, fixed = node.split(operands)

    def residuals(x: Scalar, given: Sequence[Scalar] = fixed) -> list[Scalar]:
        x, given = ({str(i): value for i, value in enumerate(values)} for values in (x, given))  # type: ignore[assignment]
        return list(node.body.run(x=x, given=given).values())

    if _in_jax(operands):
        return (root_between if node.is_bracketed else root)(residuals, starts, *fixed)
    if node.is_bracketed:
        return plain_root_between(residuals, *starts[0], *starts[1])
    for start in starts:
        found = plain_root(residuals, start)
        if np.isfinite(found).all():
            break
    return found


@dataclass(frozen=True)
class Routine:
    """The body of a function: local definitions in order, then the results by name."""

    steps: Mapping[str, Expression]
    results: Mapping[str, Expression]

    @staticmethod
    def of(steps: Mapping[str, Expression], results: Mapping[str, Expression]) -> "Routine":
        """A program with only the steps that its results need."""
        needed = _locals(results.values())
        for name in reversed(list(steps)):
            if name in needed:
                needed |= _locals([steps[name]])
        return Routine({name: step for name, step in steps.items() if name in needed}, results)

    def names(self, scope: str) -> list[str]:
        """The names that the program reads from a scope."""
        found = (symbols(expression) for expression in (*self.steps.values(), *self.results.values()))
        return list(dict.fromkeys(s.name for group in found for s in group if s.scope == scope))

    def run(self, **scopes: Any) -> dict[str, Scalar]:
        """The results, given a namespace for each scope that the program reads."""
        scopes["local"] = local = {}

        def look_up(symbol: Symbol) -> Scalar:
            value = scopes[symbol.scope][symbol.name]
            return np.float64(value) if isinstance(value, float | int) else value

        with np.errstate(all="ignore"):
            for name, step in self.steps.items():
                local[name] = evaluate(step, look_up)
            return {name: evaluate(result, look_up) for name, result in self.results.items()}

    def numbers(self, **scopes: Mapping[str, float]) -> dict[str, float]:
        """The results on plain numbers."""
        return {name: float(value) for name, value in self.run(**scopes).items()}

    def rewritten(self, other: Callable[[Symbol], Expression]) -> "Routine":
        """The program with each symbol replaced."""
        steps, results = (
            {n: substitute(e, other) for n, e in part.items()} for part in (self.steps, self.results)
        )
        return Routine.of(steps, results)

    def then(self, later: "Routine", scope: str = "") -> "Routine":
        """Both programs as one. The later reads this one's results from `scope`, and adds to them."""
        steps, results, keys = dict(self.steps), dict(self.results), dict[str, str]()

        def linked(symbol: Symbol) -> Expression:
            if symbol.scope == "local":
                return Symbol(keys[symbol.name], "local")
            return self.results.get(symbol.name, symbol) if symbol.scope == scope else symbol

        for name, step in later.steps.items():
            keys[name] = fresh(name, steps)
            steps[keys[name]] = substitute(step, linked)
        results |= {
            name: substitute(form, linked) for name, form in later.results.items() if name not in results
        }
        return Routine.of(steps, results)

    def only(self, names: Iterable[str]) -> "Routine":
        """The part that gives some of the results."""
        return Routine.of(self.steps, {name: self.results[name] for name in names if name in self.results})


def _locals(expressions: Iterable[Expression]) -> set[str]:
    return {s.name for expression in expressions for s in symbols(expression) if s.scope == "local"}


def fresh(name: str, *taken: Container[str]) -> str:
    """`name`, or the first of `name_2`, `name_3`, ... that none of the collections holds."""
    count, candidate = 1, name
    while any(candidate in names for names in taken):
        count += 1
        candidate = f"{name}_{count}"
    return candidate
