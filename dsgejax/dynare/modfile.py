"""The first pass over a file: what holds for all of it, wherever it stands."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dsgejax.core import ModelError, suggestion
from dsgejax.dynare.commands import COMPUTING, DECLARATIONS, REFUSED
from dsgejax.dynare.expressions import Call
from dsgejax.dynare.functions import BUILT_IN, COMPARISONS, FROM_MATLAB, FUNCTIONS
from dsgejax.dynare.scanner import Scanner, Statement
from dsgejax.dynare.source import Notes, Place, exists
from dsgejax.dynare.syntax import options, pairs, parse

_ON_THE_FLY = re.compile(r"'[^']*'|\b([A-Za-z_][A-Za-z0-9_]*)\|([exp])\b")
_ON_THE_FLY_TAG = re.compile(r"\b(endogenous|exogenous|parameter)\s*=\s*'([A-Za-z_][A-Za-z0-9_]*)'")
_KINDS = {"e": "var", "x": "varexo", "p": "parameters"}
_KINDS |= {"endogenous": "var", "exogenous": "varexo", "parameter": "parameters"}


@dataclass
class ModFile:
    """A file's declarations and equations, and the statements that run in order.

    `kinds` gives each name's declaring keyword, such as `var`, or `unused` for a variable that is left out.
    """

    path: Path
    notes: Notes
    kinds: dict[str, str] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    declared_linear: Place | None = None
    predetermined: set[str] = field(default_factory=set)
    observables: list[str] = field(default_factory=list)
    equations: list[Statement] = field(default_factory=list)
    steady_state: list[Statement] = field(default_factory=list)
    script: list[Statement] = field(default_factory=list)

    def named(self, *kinds: str) -> list[str]:
        """The names of some kinds, in declared order."""
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def require(self, name: Any, statement: Statement, *kinds: str) -> str:
        """A name that must have been declared by one of some keywords."""
        if self.kinds.get(name) in kinds:
            return str(name)
        wanted = " or ".join(f"`{kind}`" for kind in kinds)
        if name in self.kinds:
            problem = f"'{name}' is declared by `{self.kinds[name]}`, and this needs a name from {wanted}."
        else:
            problem = f"'{name}' is not declared. Add it to {wanted}. {suggestion(name, self.named(*kinds))}"
        raise statement.place_of(name).error(problem)

    def function(self, call: Call) -> str | None:
        """The name under which we know a call's function, if we know it with so many arguments."""
        name = call.function
        if name in ("-", "^") or name in COMPARISONS:
            return name
        if name in self.kinds and name not in BUILT_IN:
            return None
        if name in FROM_MATLAB and exists(self.path.with_name(f"{name}.m")):
            return None  # the user's own file comes first in MATLAB
        name = name.lower() if name.lower() in BUILT_IN else name
        return name if name in FUNCTIONS and len(call.arguments) in FUNCTIONS[name].counts else None


def unknown_function(call: Call) -> str:
    """Why a call cannot be computed."""
    name = call.function.removesuffix("()")
    if name in FUNCTIONS and len(call.arguments) not in FUNCTIONS[name].counts:
        return f"`{name}` takes {' or '.join(map(str, FUNCTIONS[name].counts))} arguments here"
    return f"`{name}(...)` is no built-in function, and MATLAB's functions and arrays are not run"


def survey(path: Path, lines: Sequence[tuple[Place, str]], notes: Notes) -> ModFile:
    """Read the declarations and gather the blocks, as Dynare's preprocessor does before anything runs."""
    file = ModFile(path, notes)
    statements = iter(Scanner(lines, file.kinds))
    while True:
        try:
            statement = next(statements)
        except StopIteration:
            return file
        except ModelError as error:
            if not any(earlier.keyword in COMPUTING for earlier in file.script):
                raise
            notes.append(f"{error} The rest of the file is not read.")
            return file
        _take(file, statement)


def _take(file: ModFile, statement: Statement) -> None:
    match statement.keyword:
        case keyword if keyword in REFUSED:
            raise statement.place.error(f"`{keyword}`: {REFUSED[keyword]}")
        case keyword if keyword in DECLARATIONS:
            _declarations(file, statement)
        case "predetermined_variables":
            file.predetermined.update(file.require(name, statement, "var") for name in _names(statement))
        case "varobs":
            for name in _names(statement):
                if file.require(name, statement, "var") not in file.observables:
                    file.observables.append(name)
        case "change_type":
            _change_type(file, statement)
        case "model":
            if "linear" in options(parse(statement, "command").children[1]):
                file.declared_linear = statement.place
            file.equations += [_declare_on_the_fly(file, entry) for entry in _join_tags(statement.entries)]
        case "steady_state_model":
            parse(statement, "command")
            file.steady_state += statement.entries
        case _:
            file.script.append(statement)


def _names(statement: Statement) -> list[str]:
    return [str(entry.children[0]) for entry in parse(statement, "declaration").children[2:]]


def _declare(file: ModFile, name: str, kind: str, statement: Statement) -> None:
    if file.kinds.setdefault(name, kind) != kind:
        raise statement.place_of(name).error(
            f"'{name}' is declared by `{kind}` here, and by `{file.kinds[name]}` in {file.places[name]}. "
            "Rename one, or look for a missing semicolon."
        )
    file.places.setdefault(name, statement.place)


def _declarations(file: ModFile, statement: Statement) -> None:
    _, settings, *entries = parse(statement, "declaration").children
    # `var(log)` changes nothing at first order.
    if others := set(options(settings)) - {"log"}:
        reason = REFUSED["trend_var"] if "deflator" in min(others) else "this option is unknown. Remove it."
        raise statement.place.error(f"`{statement.keyword}({min(others)})`: {reason}")
    for entry in entries:
        name, _, labels = entry.children
        if name in DECLARATIONS:
            raise statement.place_at(name.start_pos).error(f"a semicolon is missing before `{name}`.")
        _declare(file, str(name), statement.keyword, statement)
        if long_name := pairs(labels).get("long_name"):
            file.labels[str(name)] = " ".join(long_name.split())


def _change_type(file: ModFile, statement: Statement) -> None:
    kinds = list(options(parse(statement, "declaration").children[1]))
    if len(kinds) != 1 or kinds[0] not in DECLARATIONS:
        raise statement.place.error("`change_type` takes one of var, varexo, varexo_det and parameters.")
    for name in _names(statement):
        file.kinds[file.require(name, statement, *sorted(DECLARATIONS))] = kinds[0]


def _join_tags(entries: Sequence[Statement]) -> list[Statement]:
    """Tags may end with a semicolon of their own."""
    joined: list[Statement] = []
    for entry in entries:
        if joined and joined[-1].text.startswith("[") and joined[-1].text.endswith("]"):
            tags = joined.pop()
            entry = replace(entry, text=f"{tags.text}\n{entry.text}", places=[*tags.places, *entry.places])
        joined.append(entry)
    return joined


def _declare_on_the_fly(file: ModFile, entry: Statement) -> Statement:
    """Declare what `k|e` and `[endogenous='k']` declare, and leave plain names behind."""
    for kind, name in _ON_THE_FLY_TAG.findall(entry.text):
        _declare(file, name, _KINDS[kind], entry)
    for name, kind in _ON_THE_FLY.findall(entry.text):
        if name:
            _declare(file, name, _KINDS[kind], entry)
    return entry.saying(_ON_THE_FLY.sub(lambda match: match[1] or match[0], entry.text))
