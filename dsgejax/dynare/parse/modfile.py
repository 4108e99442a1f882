"""A file as its declarations, which hold wherever they stand, and its list of commands."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from dsgejax.core import ModelError, suggestion
from dsgejax.dynare.parse.command import Command, as_command
from dsgejax.dynare.parse.expressions import Call, Expression
from dsgejax.dynare.parse.functions import BUILT_IN, COMPARISONS, FROM_MATLAB, FUNCTIONS
from dsgejax.dynare.parse.keywords import COMPUTING, DECLARATIONS, OPTIMAL, REFUSED
from dsgejax.dynare.parse.macro import expand
from dsgejax.dynare.parse.scanner import Scanner, Statement
from dsgejax.dynare.parse.source import Notes, Place, exists
from dsgejax.dynare.parse.syntax import pairs, parse
from dsgejax.model import MOST_VARIABLES

# The parameter that an optimal-policy command declares.
DISCOUNT = "optimal_policy_discount_factor"
_ON_THE_FLY = re.compile(r"'[^']*'|\b([A-Za-z_][A-Za-z0-9_]*)\|([exp])\b")
_ON_THE_FLY_TAG = re.compile(r"\b(endogenous|exogenous|parameter)\s*=\s*'([A-Za-z_][A-Za-z0-9_]*)'")
_KINDS = {"e": "var", "x": "varexo", "p": "parameters"}
_KINDS |= {"endogenous": "var", "exogenous": "varexo", "parameter": "parameters"}


class Trend(NamedTuple):
    """A variable's deflator, or a trend's growth factor. In logs it adds where otherwise it multiplies."""

    expression: Expression
    in_logs: bool
    statement: Statement


@dataclass
class ModFile:
    """A file's declarations and equations, and the commands that run in order.

    Attributes:
        kinds: each name's declaring keyword, such as `var`, or `unused` for a variable that is left out.
        logged: the variables of `var(log)`.
        differenced: the variables of `differentiate_forward_vars`. An empty list stands for all.
        policy: the first command that asks for commitment or discretion.
        constraints: the `occbin_constraints` and `ramsey_constraints` blocks.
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
    trends: dict[str, Trend] = field(default_factory=dict)
    logged: list[str] = field(default_factory=list)
    differenced: list[str] | None = None
    objective: Statement | None = None
    policy: Command | None = None
    constraints: dict[str, Command] = field(default_factory=dict)
    commands: list[Command] = field(default_factory=list)

    def named(self, *kinds: str) -> list[str]:
        """The names of some kinds, in declared order."""
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def require(self, name: str, statement: Statement, *kinds: str) -> str:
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
    return f"`{name}(...)` is no built-in function, and has no .m file here"


def read_file(path: Path, defines: Mapping[str, object]) -> ModFile:
    """Read the declarations and gather the blocks, as Dynare's preprocessor does before anything runs."""
    file = ModFile(path, Notes())
    statements = iter(Scanner(expand(path, defines, file.notes), file.kinds))
    while True:
        try:
            command = as_command(next(statements))
        except StopIteration:
            break
        except ModelError as error:
            if not any(earlier.keyword in COMPUTING for earlier in file.commands):
                raise
            file.notes.append(f"{error} The rest of the file is not read.")
            break
        _take(file, command)
    if len(file.named("var")) > MOST_VARIABLES or len(file.named("varexo")) > MOST_VARIABLES:
        raise ModelError(f"{path.name} has more variables or shocks than the limit of {MOST_VARIABLES}.")
    return file


def _take(file: ModFile, command: Command) -> None:
    match command.keyword:
        case keyword if keyword in REFUSED:
            raise command.place.error(f"`{keyword}`: {REFUSED[keyword]}")
        case keyword if keyword in DECLARATIONS:
            _declarations(file, command)
        case "predetermined_variables":
            file.predetermined.update(file.require(name, command, "var") for name in _names(command))
        case "varobs":
            for name in _names(command):
                if file.require(name, command, "var") not in file.observables:
                    file.observables.append(name)
        case "change_type":
            _change_type(file, command)
        case "planner_objective":
            file.objective = command.body
        case "occbin_constraints" | "ramsey_constraints":
            file.constraints[command.keyword] = command
        case "steady_state_model":
            file.steady_state += command.entries
        case "model" | "model_options":
            if "linear" in command.options:
                file.declared_linear = command.place
            if (listed := command.options.get("differentiate_forward_vars")) is not None:
                file.differenced = [file.require(name, command, "var") for name in re.findall(r"\w+", listed)]
            file.equations += [_declare_on_the_fly(file, entry) for entry in _join_tags(command.entries)]
            file.commands.append(command)
        case keyword if keyword in OPTIMAL:
            file.policy = file.policy or command
            _declare(file, DISCOUNT, "parameters", command)
            file.commands.append(command)
        case _:
            file.commands.append(command)


def _names(command: Command) -> list[str]:
    return [str(entry.children[0]) for entry in parse(command.body, "declaration").children]


def _declare(file: ModFile, name: str, kind: str, statement: Statement) -> None:
    if file.kinds.setdefault(name, kind) != kind:
        raise statement.place_of(name).error(
            f"'{name}' is declared by `{kind}` here, and by `{file.kinds[name]}` in {file.places[name]}. "
            "Rename one, or look for a missing semicolon."
        )
    file.places.setdefault(name, statement.place)


def _declarations(file: ModFile, command: Command) -> None:
    is_trend = command.keyword.endswith("trend_var")
    known = {"growth_factor", "log_growth_factor"} if is_trend else {"deflator", "log_deflator", "log"}
    if others := set(command.options) - (known if is_trend or command.keyword == "var" else set()):
        raise command.place.error(f"`{command.keyword}({min(others)})`: this option is unknown. Remove it.")
    trends = [
        Trend(parse(command.saying(text), "expression"), option.startswith("log_"), command)
        for option, text in command.options.items()
        if option != "log"
    ]
    if is_trend and not trends:
        raise command.place.error(f"`{command.keyword}` needs its growth factor, as in `(growth_factor=g)`.")
    for entry in parse(command.body, "declaration").children:
        token, _, labels = entry.children
        if (name := str(token)) in DECLARATIONS:
            raise command.place_at(token.start_pos).error(f"a semicolon is missing before `{name}`.")
        _declare(file, name, "trend_var" if is_trend else command.keyword, command)
        file.trends |= dict.fromkeys([name], trends[0]) if trends else {}
        file.logged += [name] if "log" in command.options else []
        if long_name := pairs(labels).get("long_name"):
            file.labels[name] = " ".join(long_name.split())


def _change_type(file: ModFile, command: Command) -> None:
    kinds = list(command.options)
    if len(kinds) != 1 or kinds[0] not in ("var", "varexo", "varexo_det", "parameters"):
        raise command.place.error("`change_type` takes one of var, varexo, varexo_det and parameters.")
    for name in _names(command):
        file.kinds[file.require(name, command, *sorted(DECLARATIONS))] = kinds[0]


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
