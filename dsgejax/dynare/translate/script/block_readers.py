"""Reading the blocks that set levels, trends, restrictions and a loss."""

import math
import re
from dataclasses import replace

from dsgejax.dynare.matlab.datatypes import Unknown, array, element
from dsgejax.dynare.parse.command import Command, unquoted
from dsgejax.dynare.parse.expressions import Call, Chain, Expression, Number, Symbol
from dsgejax.dynare.parse.omissions import omit
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import LONGEST_SHIFT, excerpt, read_lines
from dsgejax.dynare.parse.syntax import parse
from dsgejax.dynare.translate.script.command_options import Options
from dsgejax.dynare.translate.script.state import Assigned, HomotopyEntry, Operation, PathEntry, State
from dsgejax.dynare.translate.script.workspace import Workspace
from dsgejax.model.restrictions import MomentBounds, ResponseBounds

LEVELS = ("var", "varexo", "varexo_det")


def _matched(pattern: str, entry: Statement, form: str) -> tuple[str, ...]:
    if not (found := re.fullmatch(pattern.replace(" ", r"\s*"), entry.text, re.DOTALL)):
        raise entry.place.error(f"{excerpt(entry.text)} does not have the form `{form}`.")
    return found.groups("")


def _number(text: str, entry: Statement, space: Workspace) -> float:
    return space.compute(text, entry).finite(f"a number in {excerpt(entry.text)}", "Write the number itself.")


def learnt_in(block: Command, state: State) -> int:
    """Return the period in which agents learn of a block."""
    return Options(state.file.notes).changed(block.options, block.place).count("learnt_in", 1, 1)


def read_levels(block: Command, space: Workspace) -> None:
    """`initval` or `endval`."""
    state, file = space.state, space.file
    if block.keyword == "endval" and learnt_in(block, state) > 1:
        return _read_learnt_levels(block, space)
    if block.keyword == "endval":
        names = [*file.named(*LEVELS), *space.auxiliaries.endogenous]
        state.initial = state.values | {name: state.value(name) for name in names}
    else:
        state.blocks.pop("initval_file", None)
    for entry in block.entries:
        target, expression = parse(entry, "assignment").children
        if target in file.kinds:
            state.values[file.require(target, entry, *LEVELS, "unused")] = space.compute(expression, entry)
        else:
            file.notes.add(entry.place, f"'{target}' is not declared, so its value is left out.")
    return space.auxiliaries.settle(state, block.place)


def _read_learnt_levels(block: Command, space: Workspace) -> None:
    """`endval(learnt_in=...)`, which revises the terminal values of exogenous variables."""
    learnt = space.state.learnt
    period = learnt_in(block, space.state)
    operations = {"=": Operation.SET, "+=": Operation.ADD, "*=": Operation.MULTIPLY}
    for entry in block.entries:
        name, sign, value = _matched(r"(\w+) ([+*]?=)(.*)", entry, "NAME = VALUE")
        name = space.file.require(name, entry, "varexo")
        revision = PathEntry(name, period, _number(value, entry, space), operations[sign])
        learnt[period, "endval"] = (*learnt.get((period, "endval"), ()), revision)


def read_history(block: Command, space: Workspace) -> None:
    """`histval`."""
    space.state.history = history = {}
    for entry in block.entries:
        name, date, value = _matched(r"(\w+) \( ([-+]? \d{1,4}) \) =(.*)", entry, "NAME(PERIOD) = VALUE")
        name = space.file.require(name, entry, *LEVELS, "unused")
        period = int("".join(date.split()))
        if period > 0:
            message = (
                f"{excerpt(entry.text)} is left out: `histval` sets only period 0 and those before it. "
                "Remove the entry. An exogenous variable's later values go in `shocks`."
            )
            omit(space.file.notes, entry.place, message)
        else:
            history[name, period] = _number(value, entry, space)


def read_homotopy(block: Command, space: Workspace) -> None:
    """`homotopy_setup`, which replaces an earlier one."""
    space.state.homotopy = {}
    for entry in block.entries:
        head, *fields = parse(entry, "estimated_entry").children
        name = space.file.require(head.children[0], entry, "parameters", "varexo", "varexo_det")
        if len(fields) not in (1, 2) or None in fields:
            raise entry.place.error("an entry of `homotopy_setup` is `NAME, [INITIAL,] FINAL`.")
        start = space.compute(fields[0], entry) if len(fields) == 2 else None
        space.state.homotopy[name] = HomotopyEntry(start, space.compute(fields[-1], entry))


def read_saved_values(command: Command, space: Workspace) -> None:
    """`load_params_and_steady_state`."""
    name = _file_name(command)
    if not (path := space.storage.find(name, "")):
        return space.lose(space.unknown(f"there is no file '{name}' to load values from"))
    if path in space.storage.saved:
        pairs = [
            (key, math.nan if isinstance(x, Unknown) else element(x))
            for key, x in space.storage.saved[path].items()
        ]
    else:
        words = " ".join(read_lines(path)).split()
        try:
            pairs = list(zip(words[::2], map(float, words[1::2]), strict=True))
        except ValueError:
            raise command.place.error(f"'{name}' must hold a name and a number on each line.") from None
    for key, number in pairs:
        if key in space.file.kinds:
            space.state.set(key, Assigned(float(number), command.place))
        else:
            space.file.notes.add(command.place, f"'{key}' is not declared, so its value is left out.")
    return space.auxiliaries.settle(space.state, command.place)


def keep_values(command: Command, space: Workspace) -> None:
    """`save_params_and_steady_state`, for a later statement to load."""
    values = {name: space.state.value(name) for name in space.file.named(*LEVELS, "parameters")}
    space.storage.saved[space.storage.path(_file_name(command))] = {
        name: Unknown(value.place, value.problem) if value.problem else array(value.number)
        for name, value in values.items()
    }
    space.skipped.setdefault(command.place, command.text)


def _file_name(command: Command) -> str:
    return unquoted(command.text.partition("(")[2].removesuffix(")").strip())


def formula(expression: Expression, entry: Statement, space: Workspace) -> Expression:
    """An expression in terms of the parameters, with anything else in it as its present number."""
    if isinstance(expression, Symbol) and space.file.kinds.get(expression.name) == "parameters":
        return Symbol(expression.name, "p")
    function = isinstance(expression, Call) and space.file.function(expression)
    if isinstance(expression, Chain) or (isinstance(expression, Call) and function):
        resolved = replace(
            expression, arguments=tuple(formula(part, entry, space) for part in expression.arguments)
        )
        return Call(function, resolved.arguments) if function else resolved
    return Number(space.compute(expression, entry).number)


def read_trends(block: Command, space: Workspace) -> None:
    """`observation_trends`."""
    space.state.trends = {}
    for entry in block.entries:
        name, slope = _matched(r"(\w+) (\(.*\))", entry, "NAME (SLOPE)")
        if space.file.require(name, entry, "var") not in space.file.observables:
            raise entry.place.error(f"'{name}' has a trend, but is not observed. Add it to `varobs`.")
        space.state.trends[name] = formula(parse(entry.saying(slope), "expression"), entry, space)


def read_restrictions(block: Command, space: Workspace) -> None:
    """`irf_calibration` or `moment_calibration`."""
    state, require = space.state, space.file.require
    kind = ResponseBounds if block.keyword == "irf_calibration" else MomentBounds
    state.restrictions = {name: old for name, old in state.restrictions.items() if not isinstance(old, kind)}
    for entry in block.entries:
        pattern, form = (
            r"(\w+) (\([^,]*\))? , (\w+) (\([^,]*\))? , ([-+]|\[.*\])",
            "NAME, NAME, [LOWER, UPPER]",
        )
        first, early, second, late, limits = _matched(pattern, entry, form)
        bounds = space.numbers({"+": "[0, Inf]", "-": "[-Inf, 0]"}.get(limits, limits), entry)
        dates = space.numbers(early or late or ("1" if kind is ResponseBounds else "0"), entry)
        least = 1 if kind is ResponseBounds else -LONGEST_SHIFT
        if (
            len(bounds) != 2
            or not dates
            or not all(least <= t <= LONGEST_SHIFT and t == int(t) for t in dates)
            or (late if kind is ResponseBounds else early)
        ):
            raise entry.place.error(
                f"{excerpt(entry.text)} needs whole periods, in their place, and two bounds."
            )
        names = (
            require(first, entry, "var"),
            require(second, entry, "varexo" if kind is ResponseBounds else "var"),
        )
        periods = tuple(int(t) - (kind is ResponseBounds) for t in dates)
        state.restrictions[" ".join(entry.text.split())] = kind(*names, periods, bounds[0], bounds[1])


def read_weights(block: Command, space: Workspace) -> None:
    """`optim_weights`."""
    space.state.weights = {}
    for entry in block.entries:
        first, second, weight = _matched(r"(\w+)\b (?:, (\w+)\b)?(.+)", entry, "NAME [, NAME] WEIGHT")
        pair = space.file.require(first, entry, "var"), space.file.require(second or first, entry, "var")
        space.state.weights[pair] = _number(weight, entry, space)


def read_limits(block: Command, space: Workspace) -> None:
    """`osr_params_bounds`."""
    for entry in block.entries:
        name, bounds = _matched(r"(\w+) ,(.*,.*)", entry, "NAME, LOWER, UPPER")
        lower, *_, upper = space.numbers(f"[{bounds}]", entry) or [-math.inf, math.inf]
        space.state.limits[space.file.require(name, entry, "parameters")] = lower, upper
