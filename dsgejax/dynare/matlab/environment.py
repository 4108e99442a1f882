"""The interpreter, with the functions that act on its variables or on files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dsgejax.dynare.matlab.datatypes import (
    Unknown,
    Value,
    cell,
    known,
    text,
    whole,
)
from dsgejax.dynare.matlab.nodes import Line
from dsgejax.dynare.matlab.reader import read_body
from dsgejax.dynare.matlab.statements import Executor, Jump, RaisedError
from dsgejax.dynare.matlab.storage import Storage
from dsgejax.dynare.matlab.symbolic import Recording, called, number_of
from dsgejax.dynare.parse.scanner import Scanner, Statement
from dsgejax.dynare.parse.source import Place, excerpt


class Interpreter(Executor):
    """Runs MATLAB code."""

    def __init__(self, storage: Storage, place: Place, tape: Recording | None = None) -> None:
        super().__init__(storage, place, tape)
        self.counting |= {"load": self._load, "eval": self._eval, "evalin": self._evalin}
        self.builtins["assignin"] = self._assignin
        self.builtins |= {
            "error": self._error,
            "exist": self._exist,
            "clear": self._clear,
            "save": self._save,
        }
        self.builtins |= {"clearvars": self._clear, "xlsread": self._xlsread}
        self.builtins["addpath"] = lambda *names: storage.folders.extend(
            storage.path(text(n)) for n in names[:9]
        )
        self.builtins["csvread"] = lambda name, *skip: storage.matrix(text(name), *map(whole, skip))
        self.builtins["dlmread"] = lambda name, _="", *skip: storage.matrix(text(name), *map(whole, skip))

    def _error(self, *message: Value) -> None:
        if self.doubt:
            return
        if number_of(self.frame.path):
            raise RaisedError(
                f"{self.statement.place}: the file stops itself with {excerpt(self.statement.text)}."
            )
        self.failed = called("max", self.failed, self.frame.path)
        raise Jump("return")

    def _eval(self, code: Value, *_: Value, count: int) -> tuple[Value, ...]:
        if not isinstance(code, str):
            self.lose(code if isinstance(code, Unknown) else self.unknown("`eval` needs text"))
            return (self.call_unknown("eval", 1),)
        self.charge(cell([""] * len(code) * 10), is_new=False)
        statements: list[Statement] = list(
            Scanner([(self.statement.place, line) for line in code.split("\n")], ()).matlab()
        )
        match body := read_body(statements):
            case [Line(_, "", (), value)] if count and value:
                return tuple(self.values(value, count))
        self.run_inline(body, {})
        return ()

    @contextmanager
    def _in_base(self, workspace: Value) -> Iterator[None]:
        outer, doubt, depth = self.frame, self._doubt, self.base.depth
        self._doubt, self.base.depth = self.doubt, self.deeper(outer).depth
        self.frame = self.base
        try:
            if not (isinstance(workspace, str) and workspace == "base"):
                self.call_unknown("evalin", 0)
            yield
        finally:
            self.frame, self._doubt, self.base.depth = outer, doubt, depth

    def _evalin(self, workspace: Value, code: Value, *, count: int) -> tuple[Value, ...]:
        with self._in_base(workspace):
            return self._eval(code, count=count)

    def _assignin(self, workspace: Value, name: Value, value: Value) -> None:
        with self._in_base(workspace):
            self.assign(name, value) if isinstance(name, str) else self.call_unknown("assignin", 0)

    def _load(self, *arguments: Value, count: int) -> Value | None:
        def loaded() -> list[Value]:
            name, *wanted = (word for word in map(text, arguments) if not word.startswith("-"))
            found = self.storage.load(name, self.statement.place)
            if not isinstance(found, dict):
                return [found if count else {Path(name).stem: found}]
            return [{key: found[key] for key in wanted or found}]

        (found,) = self.attempt(loaded)
        if count:
            return found
        if isinstance(found, Unknown):
            self.lose(found)
        for name, value in found.items() if isinstance(found, dict) else ():
            self.charge(value, is_new=True)
            self.assign(name, value)
        return None

    def _save(self, *arguments: Value) -> None:
        self.skipped.setdefault(self.statement.place, self.statement.text)
        name, *wanted = (word for word in map(text, arguments) if not word.startswith("-"))
        self.keep(name if Path(name).suffix else f"{name}.mat", wanted or list(self.frame.variables))

    def keep(self, file: str, names: Sequence[str]) -> None:
        """Keep what would be saved, so that a later statement reads that and no older file."""
        missing = self.unknown("this saves a variable that we do not have")
        kept = {
            name: missing if (value := self.variable(name)) is None else self.doubt or value for name in names
        }
        self.charge(kept, is_new=True)
        self.storage.saved[self.storage.path(file)] = kept

    def _xlsread(self, name: Value, *where: Value) -> np.ndarray:
        cells = [text(part) for part in where if isinstance(part, str) and ":" in part]
        sheets = [
            part if isinstance(part, str) else whole(part)
            for part in where[:1]
            if not (isinstance(part, str) and ":" in part)
        ]
        return self.storage.sheet(text(name), next(iter(sheets), None), next(iter(cells), None))

    def _clear(self, *names: Value) -> None:
        words = list(map(text, names))
        if not any(word.startswith("-") for word in words) and not self.doubt:
            for name in list(self.frame.variables) if words in ([], ["all"]) else words:
                self.frame.variables.pop(name, None)

    def _exist(self, name: Value, kind: Value = "") -> int:
        word, kind = text(name), text(kind)
        if kind in ("", "var") and (value := self.variable(word)) is not None:
            return int(known(value) is value)
        if kind != "var" and (
            word in self.builtins or word in self.counting or self.storage.find(word, "", ".m")
        ):
            return 2
        if word == "OCTAVE_VERSION" or "." in word or (kind == "var" and not self.frame.forgotten):
            return 0
        raise LookupError(f"only MATLAB knows whether it has '{word}'")
