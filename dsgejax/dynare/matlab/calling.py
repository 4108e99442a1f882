"""The values of expressions, and the calls in them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dsgejax.core import ModelError
from dsgejax.dynare.matlab import nodes, operators
from dsgejax.dynare.matlab.builtins import solvers
from dsgejax.dynare.matlab.builtins.arranging import Builtin
from dsgejax.dynare.matlab.builtins.library import COUNTING, NUMERIC
from dsgejax.dynare.matlab.builtins.textual import TEXTUAL
from dsgejax.dynare.matlab.datatypes import (
    Cell,
    Handle,
    Unknown,
    UnknownError,
    Value,
    array,
    cell,
    known,
    shape_of,
    text,
    weight,
)
from dsgejax.dynare.matlab.indexing import Subscript, parts
from dsgejax.dynare.matlab.nodes import Access, Compound, Name, Node
from dsgejax.dynare.matlab.storage import Storage
from dsgejax.dynare.matlab.symbolic import Element, Recording, Traced
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import Place, excerpt

MOST_STEPS = 1_000_000
MOST_ELEMENTS = 50_000_000
DEEPEST_CALLS = 20
# What NumPy and our own checks raise for operands that do not fit.
_MISUSE = (ValueError, TypeError, LookupError, ArithmeticError, MemoryError, OSError)
# Functions that print, plot or tidy up.
OUTPUT = re.compile(
    r"""disp|display|[df]?printf|puts|fputs|fdisp|warning|assert|format|more|echo|diary|skipline|beep|clc|clf
    |cla|close|home|tic|toc|pause|drawnow|whos?|ver|version|pkg|dbstop|rmpath|mkdir|delete|saveas
    |savefig|print|fopen|fclose|fflush|(csv|dlm|xls)write|write(table|matrix)
    |figure|subplot|plot3?|plotyy|bar|barh|area|fill
    |hist|histogram|scatter|stairs|stem|surf|mesh|contour|semilog[xy]|loglog|[xyhv]?line|(sg|sub)?title
    |[xyz](label|lim|ticks|ticklabels)|legend|axis|axes|grid|box|hold|text|set|orient|colormap|colorbar|rng
    |set_dynare_threads|dynare_version|collect_latex_files|write_latex_\w+|dyntable|dyn_latex_table|dyn_saveas
    |print_bytecode_\w+|send_\w+_to_workspace|generate_trace_plots|trace_plot|waitbar|annotation|yyaxis""",
    re.VERBOSE,
)


@dataclass
class Frame:
    """The variables of one call.

    Attributes:
        shared: the names that it has declared `global`.
        functions: those of its file.
        path: 1 if it has come this far; in traced code, the condition for that.
        exits: the conditions under which it has returned, with its variables then.
        leaving: for `return`, `break` and `continue`, why we cannot tell whether one has happened.
        forgotten: what stands for any name that an unread `load` or script may have set.
    """

    variables: dict[str, Value] = field(default_factory=dict)
    shared: set[str] = field(default_factory=set)
    functions: dict[str, Compound] = field(default_factory=dict)
    depth: int = 0
    path: Element = 1.0
    exits: list[tuple[Element, dict[str, Value]]] = field(default_factory=list)
    leaving: dict[str, Unknown] = field(default_factory=dict)
    forgotten: Unknown | None = None


class Caller(ABC):
    """Evaluates expressions. What fails or lies outside the subset comes out as an `Unknown`.

    Attributes:
        statement: the one that is running.
        tape: where traced code records its formulas.
        builtins: the functions that need no file.
    """

    def __init__(self, storage: Storage, place: Place, tape: Recording | None = None) -> None:
        self.storage, self.tape, self.frame = storage, tape, Frame()
        self.statement = Statement("matlab", "", [place])
        self.globals: dict[str, Value] = {}
        self.builtins: dict[str, Builtin] = NUMERIC | TEXTUAL
        self.counting: dict[str, Builtin] = COUNTING | {"feval": self._feval}
        self.counting |= {name: self._solver(name) for name in solvers.EXTRA_ARGUMENTS}
        self._work = self._elements = 0.0
        self._ends: list[Callable[[], int]] = []

    @abstractmethod
    def run_function(
        self, function: Compound, frame: Frame, arguments: Sequence[Value], count: int
    ) -> list[Value]:
        """The results of a function of the user's."""

    @abstractmethod
    def run_file(self, path: Path, arguments: Sequence[Value], count: int) -> list[Value]:
        """The results of a .m file."""

    @abstractmethod
    def call_unknown(self, name: str, count: int) -> Value:
        """What stands for the result of a function that we do not have."""

    def variable(self, name: str) -> Value | None:
        """A variable's value, if there is one."""
        return self.globals.get(name) if name in self.frame.shared else self.frame.variables.get(name)

    def unknown(self, problem: str) -> Unknown:
        """A value that the running statement cannot give."""
        return Unknown(self.statement.place, problem)

    def charge(self, value: Value, is_new: bool) -> None:
        """Count the work on a value, and its memory."""
        size, is_slow = (
            weight(value),
            not isinstance(value, np.ndarray | str) or getattr(value, "dtype", None) == np.dtype(object),
        )
        self._work += 1 + size / (50 if is_slow else 500)
        self._elements += size * is_new
        if self._work > MOST_STEPS or self._elements > MOST_ELEMENTS:
            limit = f"{MOST_STEPS:,} steps" if self._work > MOST_STEPS else f"{MOST_ELEMENTS:,} numbers"
            raise self.statement.place.error(
                f"the MATLAB code goes beyond the limit of {limit}. Run it in MATLAB, and `load` its results."
            )

    def attempt(self, compute: Callable[[], list[Value]]) -> list[Value]:
        """Some values, or else one `Unknown` that says why not."""
        try:
            return compute()
        except UnknownError as error:
            return [error.value]
        except ModelError:
            raise
        except _MISUSE as error:
            why = (
                f"it goes beyond the limit of {error}"
                if isinstance(error, MemoryError)
                else str(error).strip()
            )
            return [self.unknown(f"{excerpt(self.statement.text)} cannot be computed: {why}")]

    def value(self, node: Node) -> Value:
        """The one value of an expression."""
        values = self.values(node)
        return values[0] if values else self.unknown(f"{excerpt(self.statement.text)} lacks a value")

    def values(self, node: Node, count: int = 1) -> list[Value]:
        """The values of an expression, of which `count` are wanted."""
        values = self.attempt(lambda: self._values(node, count))
        for value in values or [""]:
            self.charge(value, not isinstance(node, Name | nodes.Constant))
        return values

    def _values(self, node: Node, count: int) -> list[Value]:
        match node:
            case nodes.Constant(value):
                return [value]
            case nodes.Unreadable(problem):
                return [self.unknown(problem)]
            case Name(":"):
                return [":"]
            case Name("end") if self._ends:
                return [array(self._ends[-1]())]
            case Name(name):
                found = self.variable(name)
                return self.call(name, [], count) if found is None else [found]
            case Access(base, mark, arguments):
                if not isinstance(base, Name):
                    whole = self.value(base)
                elif (found := self.variable(base.name)) is not None:
                    self.charge(whole := found, is_new=False)
                elif mark == "(":
                    return self.call(base.name, self._listed(arguments), count)
                else:
                    whole = self.value(base)
                if isinstance(whole, Handle) and mark == "(":
                    return whole.call(self._listed(arguments), count)
                return parts(whole, self.subscript(whole, node))
            case nodes.Applied(operator, operands):
                inputs = list(map(self.value, operands))
                return [operators.span(*inputs) if operator == ":" else operators.unary(operator, *inputs)]
            case nodes.Series():
                return [self._series(node)]
            case nodes.Brackets(rows, is_cell):
                lines = [self._listed(row) for row in rows]
                if is_cell:
                    lines = [[v if isinstance(v, Cell) else cell([v]) for v in line] for line in lines]
                    lines = lines or [[cell([], (0, 0))]]
                return [operators.joined([operators.joined(line, 1) for line in lines], 0)]
        assert isinstance(node, nodes.Anonymous)
        return [self._handle(node)]

    def _listed(self, arguments: Sequence[Node]) -> list[Value]:
        return [value for argument in arguments for value in self.values(argument)]

    def subscript(self, whole: Value, access: Access) -> Subscript:
        """The indices into a value, in which `end` is its length."""
        indices: list[Value] = []
        for place, argument in enumerate(access.arguments):

            def length(place: int = place) -> int:
                shape = shape_of(whole)
                return shape[place] if len(access.arguments) > 1 else shape[0] * shape[1]

            self._ends.append(length)
            try:
                indices += self.values(argument)
            finally:
                self._ends.pop()
        return access.mark, indices

    def _series(self, node: nodes.Series) -> Value:
        result = self.value(node.operands[0])
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            if operator in ("&&", "||") and not isinstance(result, Unknown):
                holds = operators.truth(result)
                if not isinstance(holds, Traced) and bool(holds) == (operator == "||"):
                    return array(bool(holds))
            right = self.value(operand)
            (result,) = self.attempt(lambda: [operators.binary(operator, result, right)])  # noqa: B023
            self.charge(result, is_new=False)
        return result

    def _handle(self, node: nodes.Anonymous) -> Handle:
        home = Frame(dict(self.frame.variables), set(self.frame.shared), self.frame.functions)
        self.charge(home.variables, is_new=True)

        def call(arguments: Sequence[Value], count: int) -> list[Value]:
            variables = home.variables | dict(
                zip(node.parameters or (), map(self.named, arguments), strict=False)
            )
            outer, self.frame = self.frame, self.deeper(replace(home, variables=variables))
            try:
                if node.parameters is None and isinstance(node.body, Name):
                    return self.call(node.body.name, arguments, count)
                return self.values(node.body, count)
            finally:
                self.frame = outer

        return Handle(call)

    def named(self, value: Value, name: str = "argument") -> Value:
        """A value whose formulas, if it has any, are written down once."""
        return operators.named(value, name) if isinstance(value, np.ndarray) else value

    def deeper(self, frame: Frame) -> Frame:
        """The frame of a call from the present one."""
        if self.frame.depth >= DEEPEST_CALLS:
            raise self.statement.place.error(f"MATLAB calls nest deeper than the limit of {DEEPEST_CALLS}.")
        return replace(frame, depth=self.frame.depth + 1, path=self.frame.path)

    def call(self, name: str, arguments: Sequence[Value], count: int) -> list[Value]:
        """The results of a function. The user's own comes first, unless it only stands in for a solver."""
        if function := self.frame.functions.get(name):
            return self.run_function(function, Frame(functions=self.frame.functions), arguments, count)
        is_ours = name in solvers.EXTRA_ARGUMENTS or not name.isidentifier()
        if (
            not is_ours
            and (path := self.storage.find(name, ".m"))
            and not (count == 0 and OUTPUT.fullmatch(name))
        ):
            return self.run_file(path, arguments, count)
        if name in self.counting:
            results = self.counting[name](*arguments, count=count)
        elif name in self.builtins:
            results = self.builtins[name](*arguments)
        else:
            return [self.call_unknown(name, count)]
        results = (
            () if results is None else results[: max(count, 1)] if isinstance(results, tuple) else (results,)
        )
        return [r if isinstance(r, str | Cell | Handle | Unknown | dict) else array(r) for r in results]

    def _feval(self, function: Value, *arguments: Value, count: int) -> tuple[Value, ...]:
        if isinstance(function, Unknown):
            return (self.call_unknown("feval", 0),)
        if isinstance(function, Handle):
            return tuple(function.call(arguments, count))
        return tuple(self.call(text(function), arguments, count))

    def _solver(self, name: str) -> Builtin:
        def solve(*arguments: Value, count: int) -> tuple[Value, ...]:
            function, guess, extra = arguments[0], arguments[1], arguments[solvers.EXTRA_ARGUMENTS[name] :]

            def residuals(x: Value) -> Value:
                return known(self._feval(function, x, *extra, count=1)[0])

            return tuple(solvers.solved(name, residuals, guess, self.tape))

        return solve
