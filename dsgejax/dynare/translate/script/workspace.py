"""MATLAB's workspace while a .mod file runs, in which the file's parameters and variables have values."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from dsgejax.dynare.matlab.datatypes import (
    EMPTY,
    Excerpt,
    Unknown,
    Value,
    array,
    cell,
    element,
    plain,
    text,
    texts,
    weight,
    whole,
)
from dsgejax.dynare.matlab.environment import Interpreter
from dsgejax.dynare.matlab.nodes import Access, Applied, Constant, Line, Name, Node, Series
from dsgejax.dynare.matlab.reader import read_expression
from dsgejax.dynare.matlab.storage import Storage
from dsgejax.dynare.matlab.symbolic import Element
from dsgejax.dynare.parse.expressions import Call, Chain, Expression, Number, Symbol
from dsgejax.dynare.parse.functions import BUILT_IN, COMPARISONS
from dsgejax.dynare.parse.modfile import ModFile
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import Place, excerpt
from dsgejax.dynare.translate.model_block import ModelBlock
from dsgejax.dynare.translate.script.auxiliaries import Auxiliaries
from dsgejax.dynare.translate.script.state import Assigned, ShockMoment, State


def as_node(expression: Expression, constant: Callable[[float], Element] = float) -> Node:
    """One of Dynare's expressions as MATLAB code, which is what Dynare makes of it."""
    if isinstance(expression, Number):
        return Constant(array(constant(expression.value)))
    if isinstance(expression, Symbol):
        return Name({"INF": "Inf", "NAN": "NaN"}.get(expression.name, expression.name))
    operands = tuple(as_node(part, constant) for part in expression.arguments)
    if isinstance(expression, Chain):
        return Series(tuple(expression.operators), operands)
    assert isinstance(expression, Call)
    name = expression.function
    if name == "-":
        return Applied(name, operands)
    if name == "^" or name in COMPARISONS:
        return Series((name,), operands)
    return Access(Name(name.lower() if name.lower() in BUILT_IN else name), "(", operands)


def model_facts(file: ModFile) -> Excerpt:
    """The fields of `M_` that never change."""
    facts = Excerpt(fname=file.path.stem, dname=file.path.stem)
    for prefix, kind in (
        ("endo", "var"),
        ("exo", "varexo"),
        ("exo_det", "varexo_det"),
        ("param", "parameters"),
    ):
        names = file.named(kind)
        facts |= {f"{prefix}_names": cell(names), f"{prefix}_nbr": array(len(names))}
        facts[f"{prefix}_names_long"] = cell([file.labels.get(name, name) for name in names])
    facts["orig_endo_nbr"] = facts["endo_nbr"]
    return facts


class Workspace(Interpreter):
    """The interpreter, tied to a file's state.

    Attributes:
        block: the file's equations.
        auxiliaries: the variables that Dynare adds to the declared ones.
        seed: that of the next simulation.
    """

    def __init__(self, state: State) -> None:
        file = state.file
        super().__init__(Storage([file.path.parent]), Place(file.path, 1))
        self.state, self.file = state, file
        self.block = ModelBlock(file)
        self.auxiliaries = Auxiliaries(self.block)
        self._sources: dict[str, frozenset[str]] = {}
        self._read: frozenset[str] = frozenset()
        self._sees_declared = False
        self.seed = 0
        self._chosen_seed = 0
        self.builtins |= {
            "set_param_value": lambda name, value: self._set(name, value),
            "get_param_by_name": lambda name: self._declared(
                file.require(text(name), self.statement, "parameters")
            ),
            "set_shock_stderr_value": lambda name, value: self._set_stderr(text(name), self.assigned(value)),
            "get_shock_stderr_by_name": lambda name: self._stderr(text(name)),
            "datatomfile": self._keep_series,
            "set_dynare_seed": self._set_seed,
        }

    def _keep_series(self, name: Value, names: Value = EMPTY) -> None:
        self.keep(f"{text(name)}.m", texts(names) if weight(names) else self.file.named("var"))

    def _set_seed(self, *arguments: Value) -> None:
        """Carry out `set_dynare_seed`, whose 'reset' goes back to the last seed that was chosen."""
        if not any(isinstance(value, str) and value.lower() == "reset" for value in arguments):
            numbers = (whole(value) for value in arguments if isinstance(value, np.ndarray))
            self._chosen_seed = next(numbers, 0)
        self.seed = self._chosen_seed

    def compute(self, expression: Expression | str, statement: Statement) -> Assigned:
        """The number that one of Dynare's expressions gives now."""
        return self.assigned(self.evaluate(expression, statement))

    def evaluate(self, expression: Expression | str, statement: Statement) -> Value:
        """The value of one of Dynare's expressions, which see the declared names before MATLAB's."""
        node = (
            read_expression(expression.replace("\n", " "))
            if isinstance(expression, str)
            else as_node(expression)
        )
        self.statement, self._read = statement, frozenset()
        with self._seeing_declared():
            return self.value(node)

    def numbers(self, expression: Expression | str, statement: Statement) -> list[float]:
        """The numbers that an expression must give."""
        return self.listed(self.evaluate(expression, statement))

    def listed(self, value: Value) -> list[float]:
        """The numbers that a value must hold."""
        (found,) = self.attempt(lambda: [plain(value)])
        if isinstance(found, Unknown):
            raise found.place.error(
                f"{found.problem}, so a number in {excerpt(self.statement.text)} is unknown. Write "
                "the number itself."
            )
        return plain(found).ravel("F").tolist()

    @contextmanager
    def _seeing_declared(self) -> Iterator[None]:
        self._sees_declared = True
        try:
            yield
        finally:
            self._sees_declared = False

    def assigned(self, value: Value) -> Assigned:
        """A value as one number, with the parameters that the running statement has read."""
        (found,) = self.attempt(lambda: [self.doubt or array(element(value))])
        if isinstance(found, Unknown):
            return Assigned(math.nan, found.place, problem=found.problem)
        return Assigned(float(element(found)), self.statement.place, self._read)

    def line(self, line: Line) -> None:
        """Run a statement, which starts with no parameter read."""
        self._read = self._read if self.frame.depth else frozenset()
        super().line(line)

    def variable(self, name: str) -> Value | None:
        """A variable. The caller's values take the place of the file's own."""
        if self.frame is not self.base:
            return super().variable(name)
        if self._sees_declared and name in self.file.kinds:
            return self._declared(name)
        self.state.consulted.add(name)
        self._read |= self._sources.get(name, frozenset())
        return array(self.state.given[name]) if name in self.state.given else super().variable(name)

    def assign(self, name: str, value: Value) -> None:
        """Set a variable, and remember the parameters that it was computed from."""
        super().assign(name, value)
        if self.frame is self.base:
            self.state.consulted.add(name)
            self._sources[name] = self._read
            if self.file.kinds.get(name) == "parameters":
                problem = (
                    f"this sets only a MATLAB variable '{name}', since it stands before the parameter's "
                    "declaration or in a line of MATLAB code"
                )
                self.state.unset[name] = Assigned(math.nan, self.statement.place, problem=problem)

    def lose(self, reason: Unknown) -> None:
        """Any parameter without a value may have got one."""
        super().lose(reason)
        self.state.unset = dict.fromkeys(self.file.named("parameters"), self.assigned(reason))

    def set_parameter(self, name: str, value: Assigned) -> None:
        """A parameter's assignment, which leaves a copy among MATLAB's variables."""
        self.state.set(name, value)
        self._read = frozenset()
        self.frame.variables[name], self._sources[name] = self._declared(name), self._read

    def _cannot_follow(self) -> None:
        """Refuse the running statement, which may have changed anything."""
        self.lose(self.unknown(f"{excerpt(self.statement.text)} is MATLAB code that we cannot follow"))

    def _declared(self, name: str) -> Value:
        value = self.state.value(name)
        self._read |= value.sources | ({name} if self.file.kinds[name] == "parameters" else set())
        return Unknown(value.place, value.problem) if value.problem else array(value.number)

    def _set(self, name: Value, value: Value) -> None:
        if not isinstance(name, str):
            return self._cannot_follow()
        return self.state.set(self.file.require(name, self.statement, "parameters"), self.assigned(value))

    def _stderr(self, name: str) -> float:
        moment = self.state.moments.get((name,))
        return self.state.given.get(f"stderr_{name}", moment.value.number if moment else 0.0)

    def _set_stderr(self, name: str, value: Assigned) -> None:
        self.state.moments[self.file.require(name, self.statement, "varexo"),] = ShockMoment("stderr", value)

    def covariance(self) -> np.ndarray:
        """Return the shocks' covariance matrix, with any sizes and correlations that the caller has given."""
        shocks = self.file.named("varexo")
        matrix = np.diag([self._stderr(name) ** 2 for name in shocks])
        stated = {key for key in self.state.moments if len(key) == 2 and key[0] in shocks}
        for first, second in stated:
            places = [shocks.index(first), shocks.index(second)]
            matrix[places, places[::-1]] = self._covariance_of(first, second)
        return matrix

    def _covariance_of(self, first: str, second: str) -> float:
        given = self.state.given
        moment = self.state.moments[first, second]
        scale = self._stderr(first) * self._stderr(second)
        if f"corr_{first}_{second}" in given:
            return given[f"corr_{first}_{second}"] * scale
        if moment.kind == "cov":
            return given.get(f"cov_{first}_{second}", moment.value.number)
        # As in Dynare, the covariance stays if the file later changes a variance. The caller's moves it.
        is_rescaled = f"stderr_{first}" in given or f"stderr_{second}" in given
        return moment.value.number * (scale if is_rescaled else moment.scale)

    def cholesky(self) -> np.ndarray:
        """Its lower factor, with which independent standard shocks become the file's."""
        covariance = self.covariance()
        live, factor = np.ix_(*[np.diag(covariance) > 0] * 2), np.zeros_like(covariance)
        factor[live] = np.linalg.cholesky(covariance[live] + 1e-12 * np.diag(np.diag(covariance[live])))
        return factor
