"""Everything that a file says, in the terms of `Model` and with functions as programs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from dsgejax.core import ModelError, listing, suggestion
from dsgejax.dynare import steady
from dsgejax.dynare.calibration import Calibration
from dsgejax.dynare.equations import Equations
from dsgejax.dynare.expressions import ZERO, Expression, Number, Program, Symbol, chain, fresh, substitute
from dsgejax.dynare.linear import with_zeros
from dsgejax.dynare.macro import expand
from dsgejax.dynare.modfile import ModFile, survey
from dsgejax.dynare.parameters import Parameters
from dsgejax.dynare.script import Script
from dsgejax.dynare.source import Notes, exists
from dsgejax.dynare.steady import SteadyBlock
from dsgejax.model import MOST_VARIABLES, Flat
from dsgejax.model.namespace import Namespace
from dsgejax.model.tracing import explained

Formulas = Callable[[Any], Mapping[str, Any]]


@dataclass(frozen=True)
class Blueprint:
    """A model before its programs become Python functions.

    Attributes:
        steady_state: closed forms; it reads those that the caller gives from the scope `steady`.
        unused: declared parameters that nothing depends on.
        arguments: the keyword arguments of `Model` that are plain data.
    """

    equations: Program
    static: Mapping[str, Program]
    derived: Program
    steady_state: Program
    unused: frozenset[str]
    arguments: dict[str, Any]
    notes: Notes


def draw_up(
    path: Path,
    defines: Mapping[str, Any],
    given: Mapping[str, float],
    steady_state: Formulas | None,
    guess: Formulas | None,
) -> Blueprint:
    """Read a file, with what the caller gives in place of what only MATLAB could find."""
    notes = Notes()
    file = survey(path, expand(path, defines, notes), notes)
    if len(file.named("var")) > MOST_VARIABLES or len(file.named("varexo")) > MOST_VARIABLES:
        raise ModelError(f"{path.name} has more variables or shocks than the limit of {MOST_VARIABLES}.")
    _check_steady_state_file(file, steady_state, guess)
    block = SteadyBlock() if steady_state else steady.read_block(file)
    script = Script(Calibration(file, given), block, helped=bool(given or steady_state or guess))
    script.run()
    closed = _closed_forms(steady_state, script) if steady_state else {}
    set_outside = [name for name in closed if file.kinds[name] == "parameters"]
    parameters = Parameters(script, [*block.parameters, *set_outside])
    equations = Equations(file, parameters.innovations, parameters.steps)
    block.variables = [name for name in block.variables if file.kinds[name] == "var"]
    _settle_inputs(block, script.standing, parameters)

    main = equations.program(equations.residuals)
    static = {name: equations.program({name: residual}) for name, residual in equations.static.items()}
    derived, forms = _derived(block, parameters), _steady_state(block, equations, closed)
    used = _used([main, *static.values(), forms], derived, parameters)
    defaults = parameters.defaults(used)
    if steady_state:
        _check_replaced_block(script, used, closed)
        _note_early_values(script, parameters, used, set_outside)
    derived = _computable(derived, defaults)
    parameters.note_stale(used)
    parameters.note_uncalibrated(used)
    _note_differences(script, equations, parameters, used)
    main = _hold_idle_priors(main, parameters, used, file)
    values = defaults | _numbers(derived, p=defaults) | {name: closed[name] for name in set_outside}
    known = closed | _numbers(forms, p=values, steady=closed)
    sample = script.settings.sample(path.parent)
    if sample.demean:
        _note_constants(script, known)
    start = _guess(script.standing, equations, values, known, guess)
    if not (steady_state or guess):
        levels = dict.fromkeys([*file.named("var"), *equations.auxiliary], math.nan) | start | known
        forms = with_zeros(forms, equations, levels)
    arguments = {
        "variables": file.named("var"),
        "shocks": file.named("varexo"),
        "parameters": defaults,
        "observables": file.observables,
        "priors": parameters.priors,
        "start": parameters.start,
        "guess": {name: level for name, level in start.items() if name not in forms.results},
        "auxiliary": list(equations.auxiliary),
        "measurement_errors": parameters.errors,
        "measurement_correlations": parameters.correlations,
        "sample": sample,
        "labels": {name: text for name, text in file.labels.items() if file.kinds[name] in ("var", "varexo")},
        "name": path.stem,
    }
    unused = frozenset(file.named("parameters")) - used
    return Blueprint(main, static, derived, forms, unused, arguments, notes)


def _check_steady_state_file(file: ModFile, steady_state: Formulas | None, guess: Formulas | None) -> None:
    beside = file.path.with_name(f"{file.path.stem}_steadystate.m")
    if steady_state or not exists(beside):
        return
    place = file.equations[0].place if file.equations else file.path.name
    problem = f"this model's steady state comes from the MATLAB file {beside.name}, which is not run."
    if not guess:
        cure = "If that file sets no parameter, `guess={...}` is enough, and we solve for the steady state."
        raise ModelError(f"{place}: {problem} {steady.WAY_ROUND} {cure}")
    file.notes.add(place, f"{problem} If it sets parameters, give them too.")


def _call(function: Formulas, keyword: str, numbers: Mapping[str, float]) -> dict[str, float]:
    """Run a function from the caller once, to learn which names it sets."""
    p = Namespace(numbers, lambda name: f"no parameter '{name}' has a value. {suggestion(name, numbers)}")
    with explained(f"`{keyword}`"), jax.ensure_compile_time_eval():
        found = function(p)
        if not isinstance(found, Mapping):
            raise ModelError(f"it must return a dict from names to values, not {found!r}.")
        return {name: float(np.reshape(value, ())) for name, value in found.items()}


def _closed_forms(function: Formulas, script: Script) -> dict[str, float]:
    file = script.standing.file
    free = Parameters(script, ()).free
    closed = _call(function, "steady_state", {n: v.number for n, v in free.items() if not v.problem})
    known = file.named("var", "parameters")
    for name in closed:
        if name not in known:
            hint = suggestion(name, known)
            raise ModelError(f"`steady_state` returns '{name}', which is no variable or parameter. {hint}")
    return closed


def _check_replaced_block(script: Script, used: set[str], closed: Mapping[str, float]) -> None:
    file = script.standing.file
    lost = [name for name in steady.assigned_names(file) if name in used and name not in closed]
    if lost := [name for name in lost if name not in script.standing.given]:
        raise file.steady_state[0].place.error(
            f"`steady_state` takes the place of this block, which also sets {listing(lost)}. "
            "Return those parameters too."
        )


def _note_early_values(
    script: Script, parameters: Parameters, used: set[str], set_outside: list[str]
) -> None:
    """After `steady`, Dynare's assignments see what the steady state has set. The caller's comes too late."""
    for name, value in parameters.free.items():
        read = [other for other in set_outside if other in value.sources]
        if script.found_steady_state and name in used and read:
            script.standing.file.notes.add(
                value.place,
                f"'{name}' is computed from the file's own {listing(read)}, not from what `steady_state` "
                "returns. If it should follow that, return it too.",
            )


def _note_constants(script: Script, steady: Mapping[str, float]) -> None:
    file = script.standing.file
    if names := [name for name in file.observables if abs(steady.get(name, 0.0)) > 1e-9]:
        file.notes.add(
            script.settings.values["prefilter"][1],
            f"`prefilter` demeans the data, but the steady state of {listing(names)} is not zero. "
            "Dynare refuses that. Remove the option or the constants.",
        )


def _settle_inputs(block: SteadyBlock, calibration: Calibration, parameters: Parameters) -> None:
    """Put numbers where the block reads a shock, or a parameter that it is about to overwrite."""

    def settle(symbol: Symbol) -> Expression:
        name = symbol.name
        if symbol.scope == "p" and name in parameters.innovations:
            return parameters.innovations[name].mean
        if symbol.scope == "p" and name in block.parameters:
            value = calibration.value(name).finite(
                f"the parameter '{name}'", "Set it before the block reads it."
            )
            calibration.file.notes.add(
                block.places[name],
                f"`steady_state_model` reads '{name}' before it sets it. It always reads {value:.6g}, "
                "where Dynare would read the result of its previous run.",
            )
            return Number(value)
        return symbol

    block.steps = {name: substitute(step, settle) for name, step in block.steps.items()}


def _derived(block: SteadyBlock, parameters: Parameters) -> Program:
    steps, keys = dict(block.steps), dict[str, str]()
    for name, formula in parameters.derived.items():
        step = substitute(formula, lambda s: Symbol(keys[s.name], "local") if s.name in keys else s)
        keys[name] = fresh(name, steps)
        steps[keys[name]] = step
    keys = {name: name for name in block.parameters} | keys
    return Program.of(steps, {name: Symbol(key, "local") for name, key in keys.items()})


def _steady_state(block: SteadyBlock, equations: Equations, closed: Mapping[str, float]) -> Program:
    """Closed forms for the block's variables, and for the auxiliary ones that copy a known value."""

    def from_p(symbol: Symbol) -> Expression:
        return Symbol(symbol.name, "p") if symbol.name in block.parameters else symbol

    steps = {name: substitute(step, from_p) for name, step in block.steps.items()}
    results: dict[str, Expression] = {name: Symbol(name, "local") for name in block.variables}
    for name, form in equations.auxiliary.items():
        match form:
            case Symbol(origin, "steady") if origin in block.variables:
                results[name] = Symbol(origin, "local")
            case Symbol(origin, "steady") if origin in closed:
                results[name] = form
            case Number():
                results[name] = form
    return Program.of(steps, results)


def _used(programs: list[Program], derived: Program, parameters: Parameters) -> set[str]:
    used = {*parameters.errors.values(), *parameters.correlations.values()}
    used = used.union(*(program.names("p") for program in programs))
    needed = Program.of(derived.steps, {name: form for name, form in derived.results.items() if name in used})
    return used.union(needed.names("p"))


def _computable(derived: Program, defaults: Mapping[str, float]) -> Program:
    """Leave out derived parameters that read one without a value: nothing uses those."""
    if set(derived.names("p")) <= set(defaults):
        return derived
    singles = {name: Program.of(derived.steps, {name: form}) for name, form in derived.results.items()}
    kept = {
        name: derived.results[name] for name, one in singles.items() if set(one.names("p")) <= set(defaults)
    }
    return Program.of(derived.steps, kept)


def _numbers(program: Program, **scopes: Mapping[str, float]) -> dict[str, float]:
    floats = {scope: {name: np.float64(x) for name, x in values.items()} for scope, values in scopes.items()}
    with jax.ensure_compile_time_eval():
        return {name: float(value) for name, value in program.run(**floats).items()}


def _guess(
    calibration: Calibration,
    equations: Equations,
    values: Mapping[str, float],
    closed: Mapping[str, float],
    guess: Formulas | None,
) -> dict[str, float]:
    """Where the search starts for each variable without a closed form: `initval`, or else zero."""
    levels = (_call(guess, "guess", values) if guess else {}) | dict(closed)
    for name in calibration.file.named("var"):
        if name not in levels:
            value = calibration.value(name)
            if not math.isfinite(value.number):
                value.finite(
                    f"the initial value of '{name}'", f'Give it from Python: `guess={{"{name}": ...}}`.'
                )
            levels[name] = value.number
    auxiliary = _numbers(equations.program(equations.auxiliary), p=values, steady=levels)
    levels |= {name: level for name, level in auxiliary.items() if name not in levels}
    return {name: level for name, level in levels.items() if name not in closed and math.isfinite(level)}


def _hold_idle_priors(main: Program, parameters: Parameters, used: set[str], file: ModFile) -> Program:
    """Dynare counts the prior of a parameter that nothing uses. `Model` wants it in an equation."""
    results, first = dict(main.results), next(iter(main.results))
    for name in [name for name in parameters.priors if name not in used]:
        if isinstance(parameters.priors[name], Flat):
            del parameters.priors[name]
            parameters.start.pop(name, None)
            outcome = "it is not estimated"
        else:
            results[first] = chain("+", results[first], chain("*", ZERO, Symbol(name, "p")))
            outcome = "its posterior is its prior"
        file.notes.add(file.path.name, f"nothing in the model depends on '{name}', so {outcome}.")
    return Program(main.steps, results)


def _note_differences(script: Script, equations: Equations, parameters: Parameters, used: set[str]) -> None:
    file = script.standing.file
    if file.declared_linear and not equations.is_linear():
        message = "`model(linear)` has nonlinear equations. We linearize them around the steady state."
        file.notes.add(file.declared_linear, message)
    if script.default_order and not equations.is_linear():
        script.settings.differ(
            script.default_order, "`stoch_simul`'s default `order=2`", "we solve to first order."
        )
    if script.estimation and script.first and script.estimation is not script.first:
        before, after, estimated = script.standing, script.live, script.estimates.entries
        names = [n for n in parameters.free if n in used and n in file.kinds and (n,) not in estimated]
        changed = [name for name in names if before.value(name).number != after.value(name).number]
        for key in [key for key in before.spreads | after.spreads if key[0] not in file.observables]:
            sizes = [at.spreads[key].value.number if key in at.spreads else 0.0 for at in (before, after)]
            changed += [", ".join(key)] if key not in estimated and sizes[0] != sizes[1] else []
        if changed or script.lost_track:
            what = f"changes {listing(changed)}" if changed else "runs code that may change the model"
            file.notes.add(
                script.estimation.place,
                f"the file {what} between line {script.first.place.line} and `estimation`. We take the model "
                "at the first of these commands. To estimate Dynare's, put `estimation` first.",
            )
