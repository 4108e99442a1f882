"""The steady state as a program in the parameters, traced from `steady_state_model` or a MATLAB file."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dsgejax.core import ModelError, listing
from dsgejax.dynare.matlab.calling import Frame
from dsgejax.dynare.matlab.datatypes import Excerpt, Unknown, Value, array, cell, column, numbers, text
from dsgejax.dynare.matlab.environment import Interpreter
from dsgejax.dynare.matlab.indexing import parts, replaced
from dsgejax.dynare.matlab.nodes import Compound, Line, Name
from dsgejax.dynare.matlab.symbolic import Element, Recording, Traced, called, formula_of, number_of
from dsgejax.dynare.parse.expressions import Number, Routine, Symbol, symbols
from dsgejax.dynare.parse.modfile import ModFile
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import Place
from dsgejax.dynare.parse.syntax import parse
from dsgejax.dynare.translate.script.state import State, how_to_set
from dsgejax.dynare.translate.script.workspace import as_node, model_facts

WAY_ROUND = (
    "Give the steady state from Python: `dj.load_model(path, steady_state=function)`, where `function(p)` "
    "returns a dict of the variables, and of any parameters that it sets."
)
_INPUTS = ("parameters", "varexo", "varexo_det")


@dataclass(frozen=True)
class SteadyRoutine:
    """The variables and parameters that the steady state sets. It reads the file's values from `p`."""

    place: Place
    program: Routine = field(default_factory=lambda: Routine({}, {}))
    one_sided: tuple[Place, ...] = ()


def assigned_names(file: ModFile) -> list[str]:
    """The names on the block's left sides, even where the right sides are beyond us."""
    return [name for entry in file.steady_state for name in _targets(entry)]


def _targets(entry: Statement) -> list[str]:
    return entry.text.partition("=")[0].strip("[] \t\n").replace(",", " ").split()


def trace_steady_state(state: State, space: Interpreter, starts: Mapping[str, float]) -> SteadyRoutine:
    """Run the block or else the file. `starts` stand in for parameters that have no value yet."""
    file, tape = state.file, Recording(at_defaults=True)
    path = space.storage.find(f"{file.path.stem}_steadystate", ".m")
    place = file.steady_state[0].place if file.steady_state else Place(path or file.path, 1)
    if not (file.steady_state or path):
        return SteadyRoutine(place)
    levels = {name: starts.get(name, x) if math.isnan(x) else x for name, x in state.numbers().items()}
    inputs = {name: tape.input(name, "p", levels[name]) for name in file.named(*_INPUTS)}
    # A planner's steady state is written in terms of the instruments' values.
    given = {
        name: tape.input(name, "level", levels[name]) if file.policy else levels[name]
        for name in file.named("var")
    }
    machine = Interpreter(space.storage, place, tape)
    machine.base, machine.globals = (
        Frame(dict(space.base.variables), set(space.base.shared)),
        dict(space.globals),
    )
    _share_parameters(machine, file, inputs)
    try:
        with np.errstate(all="ignore"):
            found = (_run_block if file.steady_state else _run_file)(machine, file, inputs, given)
        if machine.lost:
            raise _refusal(machine.lost)
    except ModelError:
        for name in (name for name in file.named("parameters") if name in state.values):
            if state.value(name).problem:
                state.value(name).finite(f"the parameter '{name}'", how_to_set(name))
        raise
    found = {name: x for name, x in found.items() if formula_of(x) != Symbol(name, "p")}
    for name in list(found)[:1] if machine.failed != 0 else ():
        found[name] = called("?", machine.failed, math.nan, found[name])
    program = Routine.of(tape.steps, {name: formula_of(x) for name, x in found.items()})
    if moved := [name for name in file.named("parameters") if program.only([name]).names("level")]:
        raise place.error(
            f"the steady state sets {listing(moved)} from the planner's instruments, whose values "
            "are yet to be found. "
            "Set such a parameter above the model, or make it a variable with an equation of its own."
        )
    program = program.rewritten(
        lambda symbol: Number(levels[symbol.name]) if symbol.scope == "level" else symbol
    )
    if program.results.keys() & given.keys() and state.options.flag(
        "nocheck"
    ):  # then Dynare solves for nothing
        program = Routine(
            program.steps, {name: Number(levels[name]) for name in given} | dict(program.results)
        )
    return SteadyRoutine(place, program, tuple(machine.one_sided))


def _refusal(reason: Unknown) -> ModelError:
    return reason.place.error(f"{reason.problem}, so the steady state is unknown. {WAY_ROUND}")


def _share_parameters(machine: Interpreter, file: ModFile, inputs: Mapping[str, Element]) -> None:
    names = file.named("parameters")
    facts = Excerpt(model_facts(file), params=column([inputs[name] for name in names]))
    options = Excerpt(
        debug=array(0), noprint=array(1), solve_tolf=array(1e-8), ramsey_policy=array(bool(file.policy))
    )
    options["instruments"] = cell(
        re.findall(r"\w+", file.policy.options.get("instruments", "")) if file.policy else []
    )
    machine.globals |= {"M_": facts, "oo_": Excerpt(), "options_": options}

    def subscripts(name: Value) -> list[tuple[str, list[Value]]]:
        return [(".", ["params"]), ("(", [array(names.index(text(name)) + 1)])]

    def set_parameter(name: Value, value: Value) -> None:
        new = machine.attempt(
            lambda: [replaced(machine.globals["M_"], subscripts(name), machine.doubt or value)]
        )
        machine.globals["M_"] = new[0]

    machine.builtins["set_param_value"] = set_parameter
    machine.builtins["get_param_by_name"] = lambda name: parts(
        parts(machine.globals["M_"], subscripts(name)[0])[0], subscripts(name)[1]
    )[0]


def _run_block(
    machine: Interpreter, file: ModFile, inputs: Mapping[str, Element], levels: Mapping[str, Element]
) -> dict[str, Element]:
    given = dict(levels) if file.policy else {}
    variables = machine.frame.variables = {name: array(x) for name, x in (given | dict(inputs)).items()}

    def unfolded(number: float) -> Element:
        """A negative constant stays in its formulas, since its logarithm may yet cancel."""
        return Traced(number, Number(number), machine.tape) if number < 0 and machine.tape else number

    for entry in file.steady_state:
        targets = _targets(entry)
        for name in (name for name in targets if name in file.kinds):
            file.require(name, entry, "var", "parameters", "model_local_variable", "unused")
        is_list = entry.text.startswith("[")
        expression = parse(
            entry.saying("x =" + entry.text.partition("=")[2]) if is_list else entry, "assignment"
        ).children[1]
        for name in (s.name for s in symbols(expression) if s.name not in variables):
            if name.lower() not in ("inf", "nan"):
                problem = (
                    f"`steady_state_model` reads '{name}' before it sets it. Set it above, or declare it."
                )
                raise entry.place_of(name).error(problem)
        machine.statement = entry
        machine.line(Line(entry, "", list(map(Name, targets)), as_node(expression, unfolded)))
        for name in targets:
            if (
                isinstance(value := variables[name], np.ndarray)
                and value.shape == (1, 1)
                and value.dtype == float
            ):
                variables[name] = array(unfolded(value.item()))
    names = set(assigned_names(file))
    wanted = [name for name in (*file.named("var"), *file.named("parameters")) if name in names]
    return {name: _elements(machine, variables[name], 1)[0] for name in wanted}


def _run_file(
    machine: Interpreter, file: ModFile, inputs: Mapping[str, Element], levels: Mapping[str, Element]
) -> dict[str, Element]:
    """Dynare calls it for `[ys, params, check]`. Before version 4.6 it gave `[ys, check]`, and set `M_`."""
    variables, parameters = file.named("var"), file.named("parameters")
    path = machine.statement.place.path
    match machine.storage.code(path):
        case [Compound([(Line(_, "function", outputs), _), *_]), *_] if len(outputs) in (2, 3):
            exogenous = column([inputs[name] for name in (*file.named("varexo"), *file.named("varexo_det"))])
            arguments = [column([levels[name] for name in variables]), exogenous]
            arguments += [machine.globals["M_"], machine.globals["options_"]]  # type: ignore[list-item]
            machine.failure_flag = getattr(outputs[-1], "name", "")
            results = machine.attempt(lambda: machine.run_file(path, arguments, len(outputs)))
            results = results or [machine.unknown("this function cannot be read")]
        case _:
            raise _refusal(machine.unknown("this is no function with the results `[ys, params, check]`"))
    (failure,) = _elements(machine, results[-1], 1)
    if number_of(failure):
        raise machine.statement.place.error(
            "this file finds no steady state: its `check` is not 0. Check the parameters."
        )
    machine.failed = called("max", machine.failed, called("!=", failure, 0.0))
    values = (
        results[1]
        if len(results) == 3
        else machine.attempt(lambda: parts(machine.globals["M_"], (".", ["params"])))[0]
    )
    found = [*_elements(machine, results[0], len(variables)), *_elements(machine, values, len(parameters))]
    return dict(zip([*variables, *parameters], found, strict=True))


def _elements(machine: Interpreter, value: Value, count: int) -> list[Element]:
    (found,) = machine.attempt(lambda: [numbers(value)])
    if isinstance(found, Unknown):
        raise _refusal(found)
    if numbers(found).size < count:
        raise _refusal(machine.unknown(f"this gives {numbers(found).size} values where {count} are needed"))
    return numbers(found).ravel("F")[:count].tolist()
