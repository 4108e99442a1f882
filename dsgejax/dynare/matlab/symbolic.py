"""Numbers that remember their formula, by which MATLAB code becomes a program in the parameters."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from dsgejax.dynare.parse.expressions import Call, Chain, Expression, Number, Scalar, Symbol, apply, fresh
from dsgejax.dynare.parse.functions import COMPARISONS

# A formula of more nodes gets a name, so that none nests deeply or doubles with each use.
_LARGEST_FORMULA = 60
MOST_FORMULAS = 20_000
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
# MATLAB gives these functions a complex value for some real arguments. Ours is NaN there.
_COMPLEX_SOMEWHERE = frozenset(
    ("sqrt", "^", "power", "log", "ln", "log2", "log10", "log1p", "asin", "acos", "acosh", "atanh")
)
_NO_COMPLEX = "a value is complex, and complex numbers are not supported"


@dataclass
class Recording:
    """The named formulas so far, each after those that it reads.

    Attributes:
        values: the present value of each symbol.
        open_roots: the scopes of the unknowns whose equations are being traced.
        at_defaults: whether the inputs' present values are the model's own, and not stand-ins.
    """

    steps: dict[str, Expression] = field(default_factory=dict)
    values: dict[Expression, Scalar] = field(default_factory=dict)
    open_roots: list[str] = field(default_factory=list)
    at_defaults: bool = False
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
    """A number at the present parameters, and its formula at any. NumPy's object arrays compute with it.

    Attributes:
        size: how many nodes the formula has.
        may_be_complex: whether a NaN here can stand for what is a complex number in MATLAB.
    """

    number: float
    formula: Expression
    tape: Recording
    size: int = 1
    may_be_complex: bool = False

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
        return replace(self, formula=self.tape.record(name, self.formula, self.number), size=1)


Element = float | Traced


def number_of(element: Element) -> float:
    """The value at the present parameters."""
    return element.number if isinstance(element, Traced) else element


def present_number(element: Element) -> float:
    """Return the value at the present parameters for a test of it, which a complex value would mislead."""
    is_doubtful = isinstance(element, Traced) and element.may_be_complex and element.tape.at_defaults
    if is_doubtful and np.isnan(number_of(element)):
        raise ValueError(_NO_COMPLEX)
    return number_of(element)


def formula_of(element: Element) -> Expression:
    """The value at any parameters."""
    return element.formula if isinstance(element, Traced) else Number(float(element))


def _traced(
    number: float, formula: Expression, operands: tuple[Element, ...], may_be_complex: bool
) -> Element:
    traced = [operand for operand in operands if isinstance(operand, Traced)]
    if not traced:
        return float(number)
    size = len(operands) + sum(part.size for part in traced)
    result = Traced(float(number), formula, traced[0].tape, size, may_be_complex)
    return result.named("term") if result.size > _LARGEST_FORMULA else result


def _may_be_complex(*elements: Element) -> bool:
    return any(isinstance(element, Traced) and element.may_be_complex for element in elements)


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
    return _traced(number, formula, (left, right), _may_be_complex(left, right))


def called(function: str, *operands: Element) -> Element:
    """Return a function, a comparison or a power. The function `?` picks its second or third operand."""
    read = present_number if function in ("<", ">", "<=", ">=") else number_of
    values = [np.float64(read(operand)) for operand in operands]
    number = apply(function, *values)
    if not any(isinstance(operand, Traced) for operand in operands):
        check_real(function, values, number)
    is_whole_power = function in ("^", "power") and operands[1] == np.round(values[1])
    may_be_complex = _may_be_complex(*operands) or (function in _COMPLEX_SOMEWHERE and not is_whole_power)
    formula = Call(function, tuple(map(formula_of, operands)))
    result = _traced(number, formula, operands, may_be_complex and function not in COMPARISONS)
    if function in ("max", "min"):  # they pass over a NaN, but MATLAB's do not pass over a complex number
        for operand in operands:
            result += imaginary_part(operand)
    return result


def imaginary_part(element: Element) -> Element:
    """Return zero, or a formula that is zero where the number is real and NaN where it is complex."""
    if not _may_be_complex(element):
        return 0.0
    bounded = called("tanh", element)  # zero times an infinite number would be NaN too
    formula = Chain("*", (formula_of(bounded), Number(0.0)))
    return _traced(0.0 * number_of(bounded), formula, (bounded,), may_be_complex=True)


def real_part(element: Element) -> Element:
    """Return the number where it is real, and NaN where it is complex."""
    return element + imaginary_part(element)


def check_real(function: str, operands: Sequence[Scalar], result: Scalar) -> None:
    """Refuse a function's plain result if MATLAB's is complex, or if the function is not defined there."""
    if function in _COMPLEX_SOMEWHERE:
        is_given = reduce(operator.and_, (~np.isnan(operand) for operand in operands))
        if np.any(np.isnan(result) & is_given):
            raise ValueError(_NO_COMPLEX)
    if function == "gammaln" and np.any(operands[0] < 0):
        raise ValueError("`gammaln` takes no negative number")
    if function == "gamma" and np.any((operands[0] < 0) & np.isnan(result)):
        raise ValueError("`gamma` has a pole at each negative whole number")
    if function in ("normcdf", "normpdf", "norminv", "logncdf") and np.any(np.less_equal(operands[2:], 0)):
        raise ValueError("the standard deviation must be positive")
