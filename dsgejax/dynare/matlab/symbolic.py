"""Numbers that remember their formula, by which MATLAB code becomes a program in the parameters."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dsgejax.dynare.parse.expressions import Call, Chain, Expression, Number, Scalar, Symbol, apply, fresh

# A formula of more nodes gets a name, so that none nests deeply or doubles with each use.
_LARGEST_FORMULA = 60
MOST_FORMULAS = 20_000
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


@dataclass
class Recording:
    """The named formulas so far, each after those that it reads.

    Attributes:
        values: the present value of each symbol.
        open_roots: the scopes of the unknowns whose equations are being traced.
    """

    steps: dict[str, Expression] = field(default_factory=dict)
    values: dict[Expression, Scalar] = field(default_factory=dict)
    open_roots: list[str] = field(default_factory=list)
    _counts: dict[str, int] = field(default_factory=dict)

    def input(self, name: str, scope: str, number: float) -> "Traced":
        """A number that the program will read."""
        self.values[Symbol(name, scope)] = number
        return Traced(number, Symbol(name, scope), self)

    def record(self, name: str, formula: Expression, value: Scalar) -> Symbol:
        """Keep a formula under `name`, or under a variant if that is taken."""
        if len(self.values) > MOST_FORMULAS:
            raise MemoryError(f"{MOST_FORMULAS:,} formulas")
        count = self._counts[name] = self._counts.get(name, 0) + 1
        symbol = Symbol(fresh(name if count == 1 else f"{name}_{count}", self.steps), "local")
        self.steps[symbol.name], self.values[symbol] = formula, value
        return symbol


def _arithmetic(symbol: str, reflected: bool = False) -> Callable[["Traced", "Element"], "Element"]:
    def method(self: "Traced", other: "Element") -> "Element":
        return combine(symbol, other, self) if reflected else combine(symbol, self, other)

    return method


@dataclass(frozen=True, eq=False)
class Traced:
    """A number at the present parameters, and its formula at any. NumPy's object arrays compute with it."""

    number: float
    formula: Expression
    tape: Recording
    size: int = 1

    __add__, __radd__ = _arithmetic("+"), _arithmetic("+", True)
    __sub__, __rsub__ = _arithmetic("-"), _arithmetic("-", True)
    __mul__, __rmul__ = _arithmetic("*"), _arithmetic("*", True)
    __truediv__, __rtruediv__ = _arithmetic("/"), _arithmetic("/", True)

    def __neg__(self) -> "Element":
        return called("-", self)

    def __bool__(self) -> bool:
        raise TypeError("it needs a fixed number where one follows the parameters")

    def __float__(self) -> float:
        return float(bool(self))

    def named(self, name: str) -> "Traced":
        """The same number, whose formula is now a name."""
        if isinstance(self.formula, Symbol):
            return self
        return Traced(self.number, self.tape.record(name, self.formula, self.number), self.tape)


Element = float | Traced


def number_of(element: Element) -> float:
    """The value at the present parameters."""
    return element.number if isinstance(element, Traced) else element


def formula_of(element: Element) -> Expression:
    """The value at any parameters."""
    return element.formula if isinstance(element, Traced) else Number(float(element))


def _traced(number: float, formula: Expression, operands: tuple[Element, ...]) -> Element:
    traced = [operand for operand in operands if isinstance(operand, Traced)]
    if not traced:
        return float(number)
    result = Traced(float(number), formula, traced[0].tape, len(operands) + sum(part.size for part in traced))
    return result.named("term") if result.size > _LARGEST_FORMULA else result


def combine(symbol: str, left: Element, right: Element) -> Element:
    """One of `+ - * /`, without the zeros and ones that a matrix brings."""
    neutral = 0 if symbol in "+-" else 1
    if right == neutral or (left == neutral and symbol in "+*"):
        return left if right == neutral else right
    if symbol == "*" and 0 in (left, right):
        return 0.0
    first, second = formula_of(left), formula_of(right)
    formula = Chain(symbol, (first, second))
    if isinstance(first, Chain) and (first.operators[0] in "+-") == (symbol in "+-"):
        formula = Chain(first.operators + symbol, (*first.arguments, second))
    number = _ARITHMETIC[symbol](np.float64(number_of(left)), np.float64(number_of(right)))
    return _traced(number, formula, (left, right))


def called(function: str, *operands: Element) -> Element:
    """A function, a comparison or a power. The function `?` picks its second or third operand."""
    number = apply(function, *(np.float64(number_of(operand)) for operand in operands))
    return _traced(number, Call(function, tuple(map(formula_of, operands))), operands)
