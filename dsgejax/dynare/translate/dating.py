"""The model block with its names resolved, its trends taken out, and each variable at its date."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from dsgejax.core import ModelError, suggestion
from dsgejax.dynare.matlab.datatypes import Unknown, array, element
from dsgejax.dynare.matlab.environment import Interpreter
from dsgejax.dynare.matlab.storage import Storage
from dsgejax.dynare.matlab.symbolic import Recording, formula_of
from dsgejax.dynare.parse.expressions import (
    ONE,
    ZERO,
    Call,
    Chain,
    Expression,
    Number,
    Routine,
    Symbol,
    chain,
    evaluate,
    fresh,
    substitute,
)
from dsgejax.dynare.parse.modfile import ModFile, unknown_function
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import LONGEST_SHIFT

_CURE = "Write its formula in the equation, or write the model in Python."


class When(NamedTuple):
    """How many periods ahead an expression is read, and whether in the steady state."""

    shift: int = 0
    at_rest: bool = False

    def moved(self, periods: int) -> "When":
        """A later date."""
        return self._replace(shift=self.shift + periods)


class Resolver:
    """Resolves the model's expressions.

    Their symbols have the scopes `var` and `varexo`, with a shift; `steady` and `mean` for those two at
    rest; `p`; `local`; and `expected`, whose shift is the date of the information.

    Attributes:
        steps: the definitions of the `local` and `expected` symbols, each after those that it reads.
    """

    def __init__(self, file: ModFile) -> None:
        self.steps: dict[str, Expression] = {}
        self._file, self._storage = file, Storage([file.path.parent])
        self._locals: dict[str, tuple[Expression, Statement]] = {}
        self._keys: dict[tuple[str, When], str] = {}
        self._open: set[str] = set()

    def define(self, name: str, expression: Expression, entry: Statement) -> None:
        """Take a `#` local."""
        kind = self._file.kinds.get(name, "model_local_variable")
        if name in self._locals or kind != "model_local_variable":
            raise entry.place.error(f"the local variable '{name}' needs a name that is not taken already.")
        self._locals[name] = expression, entry

    def resolve(self, node: Expression, entry: Statement, date: When = When()) -> Expression:  # noqa: B008
        """An expression as the file has it, read at a date."""
        match node:
            case Symbol(name):
                return self._name(name, date, entry)
            case Chain(operators, arguments):
                return Chain(operators, tuple(self.resolve(part, entry, date) for part in arguments))
            case Call(name, (offset,)) if name in self._file.kinds or name in self._locals:
                return self._name(name, date.moved(_periods(offset, name, entry)), entry)
            case Call(name, (inner,)) if name.lower() == "steady_state":
                return self.resolve(inner, entry, When(at_rest=True))
            case Call(name, (inner,)) if name.lower() == "diff":
                return chain("-", *(self.resolve(inner, entry, date.moved(lag)) for lag in (0, -1)))
            case Call(name, (offset, inner)) if name.lower() == "expectation()":
                known_at = date.shift + _periods(offset, name[:-2], entry)
                expected = self.resolve(inner, entry, date)
                return (
                    expected
                    if date.at_rest
                    else Symbol(self._step("expected", expected), "expected", known_at)
                )
            case Call(name, arguments):
                if function := self._file.function(node):
                    return Call(function, tuple(self.resolve(part, entry, date) for part in arguments))
                if (
                    len(arguments) == 1
                    and isinstance(arguments[0], Number)
                    and not self._storage.find(name, ".m")
                ):
                    raise self._undeclared(name, entry)
                if not self._storage.find(name, ".m"):
                    raise entry.place_of(name).error(f"{unknown_function(node)}. {_CURE}")
                return self._inlined(name, [self.resolve(part, entry, date) for part in arguments], entry)
        return node

    def values(
        self, expressions: Mapping[str, Expression], level: Callable[[Symbol], float]
    ) -> dict[str, float]:
        """Some resolved expressions on numbers, with what is expected taken for certain."""

        @cache
        def look_up(symbol: Symbol) -> float:
            is_step = symbol.scope in ("local", "expected")
            return evaluate(self.steps[symbol.name], look_up) if is_step else np.float64(level(symbol))

        with np.errstate(all="ignore"):
            return {name: float(evaluate(expression, look_up)) for name, expression in expressions.items()}

    def _inlined(self, function: str, arguments: list[Expression], entry: Statement) -> Expression:
        """The formula of an external function, traced from its MATLAB file."""
        tape, names = Recording(), dict[Symbol, Expression]()
        machine = Interpreter(self._storage, entry.place, tape)
        inputs = [array(tape.input(str(place), "argument", 0.5)) for place in range(len(arguments))]
        with np.errstate(all="ignore"):
            (result,) = machine.attempt(lambda: [array(element(machine.call(function, inputs, 1)[0]))])
        if isinstance(problem := machine.lost or result, Unknown):
            raise problem.place.error(f"{problem.problem}, so `{function}` is unknown. {_CURE}")
        if machine.one_sided:
            raise machine.one_sided[0].error(
                f"a branch of `{function}` has no value for some arguments. {_CURE}"
            )
        for place, argument in enumerate(arguments):
            names[Symbol(str(place), "argument")] = Symbol(
                self._step(f"{function}_argument", argument), "local"
            )
        program = Routine.of(tape.steps, {function: formula_of(element(result))})
        for name, step in program.steps.items():
            names[Symbol(name, "local")] = Symbol(
                self._step(name, substitute(step, names.__getitem__)), "local"
            )
        return substitute(program.results[function], names.__getitem__)

    def _step(self, name: str, definition: Expression) -> str:
        self.steps[key := fresh(name, self.steps)] = definition
        return key

    def _undeclared(self, name: str, entry: Statement) -> ModelError:
        return entry.place_of(name).error(
            f"'{name}' is not declared. Add it to `var`, `varexo` or `parameters`. "
            + suggestion(name, [*self._file.kinds, *self._locals])
        )

    def _name(self, name: str, date: When, entry: Statement) -> Expression:
        if abs(date.shift) > LONGEST_SHIFT:
            raise entry.place.error(f"a lead or a lag is longer than the limit of {LONGEST_SHIFT} periods.")
        if name in self._locals:
            return self._local(name, date)
        match self._file.kinds.get(name):
            case "parameters":
                return Symbol(name, "p")
            case "var":
                return self._variable(name, date.moved(-(name in self._file.predetermined)))
            case "varexo" | "varexo_det":
                return Symbol(name, "mean") if date.at_rest else Symbol(name, "varexo", date.shift)
            case "trend_var":
                return self._trend(name, date)
        if name.lower() in ("inf", "nan"):
            return Number(float(name))
        raise self._undeclared(name, entry)

    def _within(self, name: str, expression: Expression, entry: Statement, date: When) -> Expression:
        """The definition of a name, which must not lead back to it."""
        if name in self._open:
            raise entry.place.error(f"'{name}' is defined in terms of itself.")
        self._open.add(name)
        resolved = self.resolve(expression, entry, date)
        self._open.remove(name)
        return resolved

    def _local(self, name: str, date: When) -> Expression:
        """A local variable has a definition of its own for each date at which it is read."""
        if (name, date) not in self._keys:
            label = name + suffix(None if date.at_rest else date.shift)
            self._keys[name, date] = self._step(label, self._within(name, *self._locals[name], date))
        return Symbol(self._keys[name, date], "local")

    def _variable(self, name: str, date: When) -> Expression:
        """A variable with a deflator stands for its stationary part, as in Dynare."""
        variable = Symbol(name, "steady") if date.at_rest else Symbol(name, "var", date.shift)
        if name not in self._file.trends:
            return variable
        deflator, in_logs, statement = self._file.trends[name]
        return chain("+" if in_logs else "*", variable, self._within(name, deflator, statement, date))

    def _trend(self, name: str, date: When) -> Expression:
        """A trend relative to its level today."""
        growth, in_logs, statement = self._file.trends[name]
        periods = range(1, date.shift + 1) if date.shift > 0 else range(date.shift + 1, 1)
        factors = [self._within(name, growth, statement, date._replace(shift=period)) for period in periods]
        return chain(("+-" if in_logs else "*/")[date.shift < 0], ZERO if in_logs else ONE, *factors)


def _periods(offset: Expression, name: str, entry: Statement) -> int:
    if not (isinstance(offset, Number) and offset.value.is_integer()):
        raise entry.place_of(name).error(
            f"the parentheses after '{name}' must hold a whole number of periods. For a product, write `*`."
        )
    return int(offset.value)


def suffix(shift: int | None) -> str:
    """What a name ends with at a date, or in the steady state."""
    return "_steady" if shift is None else f"_lead{shift}" if shift > 0 else f"_lag{-shift}" if shift else ""
