"""The model block, brought down to one lag, one lead and current shocks."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dsgejax.core import ModelError, listing, suggestion
from dsgejax.dynare.commands import DIFFERENCES
from dsgejax.dynare.expressions import (
    ZERO,
    Call,
    Chain,
    Expression,
    Number,
    Program,
    Symbol,
    chain,
    fresh,
)
from dsgejax.dynare.modfile import ModFile, unknown_function
from dsgejax.dynare.scanner import Statement
from dsgejax.dynare.source import LONGEST_SHIFT
from dsgejax.dynare.syntax import pairs, parse
from dsgejax.model import MOST_VARIABLES

# How many periods ahead an expression is read; None is the steady state.
Shift = int | None
_SCOPES = {-1: "lag", 0: "now", 1: "lead"}
_COMPLEMENTARITY = re.compile(r"(⟂|_\|_)[^\]]*$")
_NO_BOUNDS = "complementarity (`mcp`) bounds are left out: each equation always holds."


@dataclass(frozen=True)
class Innovation:
    """An exogenous variable: its steady state, and its value in terms of standard normal shocks."""

    mean: Expression
    value: Expression


class Equations:
    """A file's equations in the terms of `Model`.

    Attributes:
        steps: the local definitions, each after those that it reads.
        residuals: the dynamic equations by name, then those of the auxiliary variables.
        static: the `[static]` stand-ins, under the names of their `[dynamic]` partners.
        auxiliary: for each auxiliary variable, its steady state in terms of the variables'.
    """

    def __init__(
        self, file: ModFile, shocks: Mapping[str, Innovation], steps: Mapping[str, Expression]
    ) -> None:
        """`steps` are the definitions that the shocks' values read."""
        self.steps = dict(steps)
        self.residuals: dict[str, Expression] = {}
        self.static: dict[str, Expression] = {}
        self.auxiliary: dict[str, Expression] = {}
        self._file, self._shocks = file, shocks
        self._locals: dict[str, tuple[Expression, Statement]] = {}
        self._local_names: dict[tuple[str, Shift], str] = {}
        self._open_locals: set[str] = set()
        self._stand_ins: dict[Any, str] = {}
        self._definitions: dict[str, Expression] = {}
        self._read()

    def program(self, results: Mapping[str, Expression]) -> Program:
        """Some expressions with the local definitions that they need."""
        return Program.of(self.steps, results)

    def is_linear(self) -> bool:
        """Whether a higher order of approximation would change nothing."""
        degrees: dict[str, int] = {}
        for name, step in self.steps.items():
            degrees[name] = _degree(step, degrees)
        return all(_degree(residual, degrees) <= 1 for residual in self.residuals.values())

    def _read(self) -> None:
        equations = []
        for entry in self._file.equations:
            if bound := _COMPLEMENTARITY.search(entry.text):
                self._file.notes.add(entry.place, _NO_BOUNDS)
            tree = parse(entry.saying(entry.text[: bound.start()]) if bound else entry, "model_entry")
            if tree.data == "local":
                self._define_local(str(tree.children[0]), tree.children[1], entry)
            else:
                tags, left, right = tree.children
                equations.append((pairs(tags), chain("-", left, right or ZERO), entry))
        static, dynamic = [], []
        for tags, residual, entry in equations:
            if "mcp" in tags:
                self._file.notes.add(entry.place, _NO_BOUNDS)
            if "bind" in tags:
                self._file.notes.add(entry.place, DIFFERENCES["occbin_constraints"])
            elif "static" in tags:
                static.append(self._lower(residual, None, entry))
            else:
                name = fresh(
                    " ".join(tags.get("name", "").split()) or str(len(self.residuals) + 1), self.residuals
                )
                self.residuals[name] = self._lower(residual, 0, entry)
                dynamic += [name] if "dynamic" in tags else []
        self._check_counts(len(static), len(dynamic))
        self.static = dict(zip(dynamic, static, strict=True))
        for name, definition in self._definitions.items():
            self.residuals[fresh(name, self.residuals)] = chain("-", Symbol(name, "now"), definition)

    def _check_counts(self, static: int, dynamic: int) -> None:
        if not self._file.equations:
            raise ModelError(f"{self._file.path.name} has no `model` block with equations.")
        place, variables = self._file.equations[0].place, self._file.named("var")
        if static != dynamic:
            raise place.error(
                f"{static} equations are `[static]` and {dynamic} `[dynamic]`. They come in pairs."
            )
        if len(self.residuals) != len(variables):
            program = self.program({**self.residuals, **{f" {k}": v for k, v in self._definitions.items()}})
            held = {name for scope in _SCOPES.values() for name in program.names(scope)}
            absent = [name for name in variables if name not in held]
            if self._can_do_without(absent, held | set(program.names("steady"))):
                self._file.kinds |= dict.fromkeys(absent, "unused")
                message = f"no equation holds {listing(absent)}: left out, as by Dynare's `nostrict`."
                return self._file.notes.add(self._file.places[absent[0]], message)
            raise place.error(
                f"the model has {len(self.residuals)} equations for {len(variables)} variables. "
                + (f"No equation holds {listing(absent)}." if absent else "Add or remove one of either.")
            )
        return None

    def _can_do_without(self, absent: list[str], read: set[str]) -> bool:
        needed = {*read, *self._file.observables}
        square = len(self._file.named("var")) - len(absent) == len(self.residuals) > 0
        return square and needed.isdisjoint(absent)

    def _define_local(self, name: str, expression: Expression, entry: Statement) -> None:
        if (
            name in self._locals
            or self._file.kinds.get(name, "model_local_variable") != "model_local_variable"
        ):
            raise entry.place.error(f"the local variable '{name}' needs a name that is not taken already.")
        self._locals[name] = expression, entry

    def _lower(self, node: Expression, shift: Shift, entry: Statement) -> Expression:
        match node:
            case Number():
                return node
            case Symbol(name):
                return self._name(name, shift, entry)
            case Chain(operators, arguments):
                return Chain(operators, tuple(self._lower(part, shift, entry) for part in arguments))
            case Call(name, (offset,)) if name in self._file.kinds or name in self._locals:
                return self._name(name, _moved(shift, _periods(offset, name, entry)), entry)
            case Call(name, (inner,)) if name.lower() == "steady_state":
                return self._lower(inner, None, entry)
            case Call(name, (inner,)) if name.lower() == "diff":
                return chain("-", *(self._lower(inner, _moved(shift, lag), entry) for lag in (0, -1)))
            case Call(name, (offset, inner)) if name.lower() == "expectation()":
                return self._expectation(inner, _periods(offset, name[:-2], entry), shift, entry)
        return self._function(node, shift, entry)

    def _function(self, call: Call, shift: Shift, entry: Statement) -> Expression:
        function = self._file.function(call)
        if function is not None:
            return Call(function, tuple(self._lower(part, shift, entry) for part in call.arguments))
        if len(call.arguments) == 1 and isinstance(call.arguments[0], Number):
            raise self._undeclared(call.function, entry)
        cure = "Write its formula here, or write the model in Python."
        raise entry.place_of(call.function).error(f"{unknown_function(call)}. {cure}")

    def _undeclared(self, name: str, entry: Statement) -> ModelError:
        return entry.place_of(name).error(
            f"'{name}' is not declared. Add it to `var`, `varexo` or `parameters`. "
            + suggestion(name, [*self._file.kinds, *self._locals])
        )

    def _name(self, name: str, shift: Shift, entry: Statement) -> Expression:
        if name in self._locals:
            return self._local(name, shift)
        match self._file.kinds.get(name):
            case "parameters" | "varexo_det":
                return Symbol(name, "p")
            case "var" if shift is None:
                return Symbol(name, "steady")
            case "var" if shift is not None:
                return self._dated(name, shift - (name in self._file.predetermined), entry)
            case "varexo" if shift is None or shift > 0:
                return self._shocks[name].mean  # to first order, a future shock counts by its expectation
            case "varexo" if shift == 0:
                return self._shocks[name].value
            case "varexo" if shift is not None:
                shock = self._shocks[name]
                return self._dated(
                    self._stand_in(name, f"{name}_now", shock.value, shock.mean, entry), shift, entry
                )
        if name.lower() in ("inf", "nan"):
            return Number(float(name))
        raise self._undeclared(name, entry)

    def _local(self, name: str, shift: Shift) -> Expression:
        """A local variable has a definition of its own for each date at which it is read."""
        if (name, shift) not in self._local_names:
            expression, entry = self._locals[name]
            if name in self._open_locals:
                raise entry.place.error(f"the local variable '{name}' is defined in terms of itself.")
            self._open_locals.add(name)
            step = self._lower(expression, shift, entry)
            self._open_locals.remove(name)
            key = fresh(name + _suffix(shift), self.steps)
            self.steps[key], self._local_names[name, shift] = step, key
        return Symbol(self._local_names[name, shift], "local")

    def _expectation(self, inner: Expression, known_at: int, shift: Shift, entry: Statement) -> Expression:
        steady = self._lower(inner, None, entry)
        if shift is None:
            return steady
        definition = self._lower(inner, -known_at, entry)
        return self._dated(
            self._stand_in(definition, "expected", definition, steady, entry), shift + known_at, entry
        )

    def _dated(self, variable: str, shift: int, entry: Statement) -> Expression:
        """A variable at any date, by way of a chain of auxiliary variables one period apart."""
        if abs(shift) > LONGEST_SHIFT:
            raise entry.place.error(f"a lead or a lag is longer than the limit of {LONGEST_SHIFT} periods.")
        step, current = max(-1, min(shift, 1)), variable
        steady = self.auxiliary.get(variable, Symbol(variable, "steady"))
        for distance in range(step, shift, step or 1):
            definition = Symbol(current, _SCOPES[step])
            current = self._stand_in(definition, variable + _suffix(distance), definition, steady, entry)
        return Symbol(current, _SCOPES[step])

    def _stand_in(
        self, key: Any, name: str, definition: Expression, steady: Expression, entry: Statement
    ) -> str:
        if key not in self._stand_ins:
            if len(self.auxiliary) >= MOST_VARIABLES:
                raise entry.place.error(
                    f"leads and lags need more than the limit of {MOST_VARIABLES} variables."
                )
            name = self._stand_ins[key] = fresh(name, self._file.kinds, self.auxiliary)
            self._definitions[name], self.auxiliary[name] = definition, steady
        return self._stand_ins[key]


def _periods(offset: Expression, name: str, entry: Statement) -> int:
    if not (isinstance(offset, Number) and offset.value.is_integer()):
        raise entry.place_of(name).error(
            f"the parentheses after '{name}' must hold a whole number of periods. For a product, write `*`."
        )
    return int(offset.value)


def _moved(shift: Shift, periods: int) -> Shift:
    return None if shift is None else shift + periods


def _suffix(shift: Shift) -> str:
    return "_steady" if shift is None else f"_lead{shift}" if shift > 0 else f"_lag{-shift}" if shift else ""


def _degree(node: Expression, of_locals: Mapping[str, int]) -> int:
    """0 for a constant, 1 for a linear function of the variables, and 2 for anything else."""
    if isinstance(node, Symbol):
        return of_locals[node.name] if node.scope == "local" else int(node.scope not in ("p", "steady"))
    if isinstance(node, Number):
        return 0
    degrees = [_degree(part, of_locals) for part in node.arguments]
    if isinstance(node, Call):
        return degrees[0] if node.function == "-" else 2 * any(degrees)
    if node.operators[0] in "+-":
        return max(degrees)
    return min(2, sum(d * (1 + (s == "/")) for s, d in zip(f"*{node.operators}", degrees, strict=True)))
