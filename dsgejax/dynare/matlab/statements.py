"""Running statements. A branch that depends on the parameters, or on an `Unknown`, runs both ways."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dsgejax.core import ModelError
from dsgejax.dynare.matlab import datatypes, operators
from dsgejax.dynare.matlab.builtins.library import is_equal
from dsgejax.dynare.matlab.calling import OUTPUT, Caller, Frame
from dsgejax.dynare.matlab.datatypes import (
    EMPTY,
    Cell,
    Unknown,
    Value,
    array,
    cell,
    is_logical,
    shape_of,
)
from dsgejax.dynare.matlab.indexing import Subscript, parts, replaced
from dsgejax.dynare.matlab.nodes import Access, Body, Compound, Line, Name, Node, Unreadable
from dsgejax.dynare.matlab.storage import Storage
from dsgejax.dynare.matlab.symbolic import Element, Recording, Traced, called, number_of
from dsgejax.dynare.parse.command import first_word
from dsgejax.dynare.parse.source import Place, excerpt

# Functions whose effects on the workspace we cannot follow.
_FAR_REACHING = ("evalc", "run")


class Jump(Exception):
    """`break`, `continue` or `return`, on its way out."""


class RaisedError(ModelError):
    """The code has called `error`."""


class Executor(Caller):
    """Runs statements.

    Attributes:
        base: the frame of the outermost script.
        lost: the first statement that may have changed anything, in ways that we cannot follow.
        skipped: the statements that only print or plot.
        failed: in traced code, the condition under which it would stop with an error.
        failure_flag: the result by which the outermost function reports such a failure, if it has one.
        one_sided: the traced branches whose other side has no value at the present parameters.
    """

    def __init__(self, storage: Storage, place: Place, tape: Recording | None = None) -> None:
        super().__init__(storage, place, tape)
        self.lost: Unknown | None = None
        self.skipped: dict[Place, str] = {}
        self.failed: Element = 0.0
        self.one_sided: list[Place] = []
        self.base, self.failure_flag = self.frame, ""
        self._doubt: Unknown | None = None

    @property
    def doubt(self) -> Unknown | None:
        """Why we cannot tell whether the present statement runs, if we cannot."""
        return self._doubt or next(iter(self.frame.leaving.values()), None)

    def take(self, line: Line) -> None:
        """A line that is no MATLAB, which only a .mod file may hold."""
        self.lose(self.unknown(f"{excerpt(line.statement.text)} opens a block that we do not know"))

    def lose(self, reason: Unknown) -> None:
        """Note that anything may have changed."""
        self.lost, self.frame.forgotten = self.lost or reason, reason
        self.frame.variables = dict.fromkeys(self.frame.variables, reason)

    def assign(self, name: str, value: Value) -> None:
        """Set a variable."""
        home = self.globals if name in self.frame.shared else self.frame.variables
        home[name] = self.doubt or self.named(value, name)

    def call_unknown(self, name: str, count: int) -> Value:
        """Without a result, a function is called for its effects."""
        reason = self.unknown(f"'{name}' has no value here, and is no function that we know")
        if count == 0 and OUTPUT.fullmatch(name):
            self.skipped.setdefault(self.statement.place, self.statement.text)
        elif count == 0 or name in _FAR_REACHING:
            self.lose(self.unknown(f"{excerpt(self.statement.text)} is MATLAB code that we cannot run"))
        return self.frame.forgotten or reason

    def run(self, body: Body) -> None:
        """Run a script."""
        try:
            with np.errstate(all="ignore"):
                self._body(body)
        except Jump:
            pass

    def _body(self, body: Body) -> None:
        for item in body:
            self.statement = (item if isinstance(item, Line) else item.clauses[0][0]).statement
            self.charge("", is_new=False)
            if isinstance(item, Line):
                self.line(item)
            elif (word := item.clauses[0][0].word) != "function":
                {"for": self._loop, "while": self._loop, "try": self._try}.get(word, self._choice)(item)

    def line(self, line: Line) -> None:
        """Run a statement that is no block."""
        if line.word == "global":
            self.frame.shared.update(target.name for target in line.targets if isinstance(target, Name))
        elif line.word in ("break", "continue", "return"):
            self._jump(line.word)
        elif line.value is None:
            self.take(line)
        elif line.targets:
            values = self.values(line.value, len(line.targets))
            spare = (
                values[0]
                if values and isinstance(values[0], Unknown)
                else self.unknown("a result is missing")
            )
            for place, target in enumerate(line.targets):
                self._store(target, values[place] if place < len(values) else spare)
        elif isinstance(line.value, Unreadable):
            self.call_unknown(first_word(line.statement.text), 0)
        else:
            self.values(line.value, 0)

    def _store(self, target: Node, value: Value) -> None:
        accesses: list[Access] = []
        while isinstance(target, Access):
            accesses.insert(0, target)
            target = target.base
        if not isinstance(target, Name):
            return self.lose(self.unknown(f"{excerpt(self.statement.text)} is no assignment that we know"))
        old = self.variable(target.name)
        old = self.frame.forgotten if old is None else old

        def changed() -> list[Value]:
            subscripts, part = list[Subscript](), EMPTY if old is None else old
            for access in accesses:
                subscripts.append(self.subscript(part, access))
                if access is not accesses[-1]:
                    part = next(iter(self.attempt(lambda: parts(part, subscripts[-1]))), EMPTY)  # noqa: B023
                    self.charge(part, is_new=True)
            return [replaced(old, subscripts, self.doubt or value)]

        (new,) = self.attempt(changed)
        self.charge(new, is_new=bool(accesses))
        return self.assign(target.name, new)

    def _jump(self, word: str) -> None:
        if self._doubt and (word != "return" or self.frame.depth):
            self.frame.leaving[word] = self._doubt
        elif not self._doubt:
            flag = self.frame.variables.get(self.failure_flag) if self.frame.depth == 1 else None
            has_failed = isinstance(flag, np.ndarray) and flag.dtype != object and flag.any()
            if word == "return" and has_failed and not number_of(self.frame.path):
                self.failed = called("max", self.failed, self.frame.path)
            elif word == "return":
                self.frame.exits.append((self.frame.path, dict(self.frame.variables)))
            raise Jump(word)

    @contextmanager
    def _doubting(self, line: Line, why: Unknown) -> Iterator[None]:
        what = f"whether the MATLAB `{line.word}` of line {line.statement.place.line} runs is unknown"
        before, self._doubt = self._doubt, self._doubt or Unknown(why.place, f"{why.problem}; {what}")
        try:
            yield
        finally:
            self._doubt = before

    def _condition(self, line: Line, subject: Value | None = None) -> Element | Unknown:
        """Whether a clause is entered. A `case` compares with the `subject` of its `switch`."""
        if line.value is None:
            return 1.0
        self.statement, value = line.statement, self.value(line.value)

        def holds() -> list[Value]:
            if subject is None:
                return [array(operators.truth(value))]
            choices = list(value.items.flat) if isinstance(value, Cell) else [value]
            if isinstance(subject, np.ndarray) and all(isinstance(choice, np.ndarray) for choice in choices):
                equal = operators.binary("==", subject, operators.joined(choices, 1))
                return [array(1.0 - operators.truth(operators.unary("~", equal)))]
            return [array(any(is_equal(subject, choice) for choice in choices))]

        (found,) = self.attempt(holds)
        return found if isinstance(found, Unknown) else datatypes.element(found)

    def _choice(self, compound: Compound) -> None:
        (first, _), *rest = compound.clauses
        if first.word == "switch" and first.value:
            self._clauses(rest, self.value(first.value))
        else:
            self._clauses(compound.clauses, None)

    def _clauses(self, clauses: Sequence[tuple[Line, Body]], subject: Value | None) -> None:
        for place, (line, body) in enumerate(clauses, 1):
            holds = self._condition(line, subject)
            if isinstance(holds, Unknown):
                with self._doubting(line, holds):
                    return self._body([item for _, body in clauses[place - 1 :] for item in body])
            if isinstance(holds, Traced):
                sides = (lambda: self._body(body), lambda: self._clauses(clauses[place:], subject))  # noqa: B023
                return self._both(line, holds.named("condition"), sides)
            if holds:
                return self._body(body)
        return None

    def _both(self, line: Line, holds: Traced, sides: Sequence[Callable[[], None]]) -> None:
        """Run both sides of a traced condition, and join what they leave."""
        frame, outcomes = self.frame, []
        variables, shared, path = frame.variables, self.globals, frame.path
        for side, condition in zip(sides, (holds, 1.0 - holds), strict=True):
            frame.variables, self.globals, frame.path = dict(variables), dict(shared), path * condition
            entered = frame.path
            try:
                side()
                outcomes.append((frame.variables, self.globals, frame.path, frame.path is entered))
            except Jump as jump:
                if jump.args[0] != "return":
                    self.lose(Unknown(line.statement.place, "the end of a loop depends on the parameters"))
        if not outcomes:
            raise Jump("return")
        frame.variables, self.globals, frame.path, _ = outcomes[0]
        if len(outcomes) == 2:
            self.statement = line.statement
            frame.variables = self._joined_fields(holds, outcomes[0][0], outcomes[1][0])
            self.globals = self._joined_fields(holds, outcomes[0][1], outcomes[1][1])
            frame.path = path if outcomes[0][3] and outcomes[1][3] else outcomes[0][2] + outcomes[1][2]

    def _joined_fields(
        self, holds: Element, first: dict[str, Value], second: dict[str, Value]
    ) -> dict[str, Value]:
        both = {name: self._joined(holds, first[name], second[name]) for name in first if name in second}
        return type(first)(first | second | both)

    def _joined(self, holds: Element, first: Value, second: Value) -> Value:
        """The first value where a condition holds, and else the second."""
        live = first if number_of(holds) else second
        if first is second or not isinstance(holds, Traced):
            return live
        if isinstance(first, dict) and isinstance(second, dict):
            return self._joined_fields(holds, first, second)
        if not isinstance(live, np.ndarray):
            same = isinstance(first, str) and isinstance(second, str) and first == second
            return (
                live if same or isinstance(live, Unknown) else self.unknown("this value depends on a branch")
            )

        if is_logical(first) and is_logical(second) and is_equal(first, second):
            return live

        def picked(a: Element, b: Element) -> Element:
            sides = [a, b]
            if a is b or a == b:
                return a
            if not np.isfinite(number_of(sides[idle := int(bool(holds.number))])):
                # Its derivatives are not finite either, and would spoil those of the side that is taken.
                self.one_sided += [self.statement.place] if isinstance(sides[idle], Traced) else []
                sides[idle] = np.nan
            return called("?", holds, *sides)

        if not all(isinstance(side, np.ndarray) and side.shape == live.shape for side in (first, second)):
            self.one_sided.append(self.statement.place)
            first, second = (side if side is live else array(np.nan) for side in (first, second))
        return self.attempt(
            lambda: [self.named(array(np.frompyfunc(picked, 2, 1)(*map(datatypes.numbers, (first, second)))))]
        )[0]

    def _loop(self, compound: Compound) -> None:
        line, body = compound.clauses[0]
        for why in self._rounds(line):
            self.frame.leaving.pop("continue", None)
            try:
                if why:
                    with self._doubting(line, why):
                        for target in line.targets:
                            self._store(target, why)
                        self._body(body)
                else:
                    self._body(body)
            except Jump as jump:
                if jump.args[0] == "return":
                    raise
                if jump.args[0] == "break":
                    break
            if why or (line.word == "while" and self.frame.leaving):
                break
        self.frame.leaving = {word: why for word, why in self.frame.leaving.items() if word == "return"}

    def _rounds(self, line: Line) -> Iterator[Unknown | None]:
        """Start each round of a loop, or say why their number is unknown."""
        if line.word == "while":
            while isinstance(holds := self._condition(line), Unknown | Traced) or holds:
                if isinstance(holds, Traced):
                    holds = self.unknown("this loop's length depends on the parameters; use `fsolve` instead")
                yield holds if isinstance(holds, Unknown) else None
            return
        assert line.value
        items = self.value(line.value)
        if not isinstance(items, np.ndarray | Cell):
            yield items if isinstance(items, Unknown) else self.unknown("only arrays can be looped over")
            return
        for place in range(shape_of(items)[1]):
            self._store(line.targets[0], parts(items, ("(", [":", array(place + 1)]))[0])
            yield None

    def _try(self, compound: Compound) -> None:
        try:
            self._body(compound.clauses[0][1])
        except RaisedError:
            self._body([item for _, body in compound.clauses[1:] for item in body])

    @contextmanager
    def _inside(self, frame: Frame) -> Iterator[None]:
        outer = self.frame, self.statement, self._doubt
        self._doubt, self.frame = self.doubt, self.deeper(frame)
        try:
            yield
        finally:
            self.frame, self.statement, self._doubt = outer

    def run_file(self, path: Path, arguments: Sequence[Value], count: int) -> list[Value]:
        """The results of a function's file. A script's runs in the caller's variables."""
        if path in self.storage.saved:
            self.frame.variables |= self.storage.saved[path]
            return []
        body, functions = self.storage.code(path), {}
        for item in body:
            match item:
                case Compound([(Line(_, "function", _, Access(Name(name))), _), *_]):
                    functions[name] = item
        if functions and body[0] is next(iter(functions.values())):
            if len(functions) < len(body):
                return [self.call_unknown(path.stem, 0)]  # nested functions
            return self.run_function(body[0], Frame(functions=functions), arguments, count)  # type: ignore[arg-type]
        self.run_inline(body, functions)
        return []

    def run_inline(self, body: Body, functions: dict[str, Compound]) -> None:
        """Run a script or the text of an `eval`."""
        frame, outer = self.frame, (self.statement, self.frame.depth, self.frame.functions)
        frame.depth, frame.functions = self.deeper(frame).depth, frame.functions | functions
        try:
            self.run(body)
        finally:
            self.statement, frame.depth, frame.functions = outer

    def run_function(
        self, function: Compound, frame: Frame, arguments: Sequence[Value], count: int
    ) -> list[Value]:
        """The results of a function, joined over the ways in which it can return."""
        header, body = function.clauses[0]
        assert isinstance(header.value, Access)
        inputs, outputs = (
            [n.name for n in nodes if isinstance(n, Name)]
            for nodes in (header.value.arguments, header.targets)
        )
        frame.variables = {"nargin": array(len(arguments)), "nargout": array(count)}
        frame.variables |= {
            name: self.named(value, name) for name, value in zip(inputs, arguments, strict=False)
        }
        if inputs[-1:] == ["varargin"]:
            frame.variables["varargin"] = cell(arguments[len(inputs) - 1 :], (1, -1))
        with self._inside(frame):
            self.run([*body, Line(header.statement, "return")])
            exits, doubt = self.frame.exits, self.doubt
            results: dict[str, Value] = {}
            for path, variables in reversed(exits):
                found = {name: variables[name] for name in outputs if name in variables}
                results = self._joined_fields(path, found, results)
        missing = Unknown(header.statement.place, "this function does not set all its results")
        return [doubt or results.get(name, missing) for name in outputs[: max(count, 1)]]
