"""What a file says at one of its commands, in the terms of `Model` and with functions as programs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from dsgejax.core import listing
from dsgejax.dynare.parse.expressions import ZERO, Call, Expression, Number, Routine, Symbol, chain
from dsgejax.dynare.parse.modfile import DISCOUNT, ModFile
from dsgejax.dynare.parse.source import Notes
from dsgejax.dynare.translate import observation
from dsgejax.dynare.translate.episodes import episodes_of, sizes_by_row, sizes_in
from dsgejax.dynare.translate.linear import simple_levels, with_zeros
from dsgejax.dynare.translate.model_block import ModelBlock
from dsgejax.dynare.translate.negative_logs import real_parts
from dsgejax.dynare.translate.parametrization import Parametrization, Purpose
from dsgejax.dynare.translate.script.closed_forms import SteadyRoutine
from dsgejax.dynare.translate.script.state import State
from dsgejax.dynare.translate.timing import Equations
from dsgejax.model import Flat

Levels = Mapping[str, float]
_DATES = ("lag", "now", "lead", "steady")


@dataclass(frozen=True)
class Planner:
    """Optimal policy: `ramsey` or `discretion`, its objective, and the equations that hold its place."""

    method: str
    objective: Routine
    without: tuple[str, ...]
    bounds: dict[str, tuple[float | None, float | None]]


@dataclass(frozen=True)
class Translation:
    """A model before its programs become Python functions.

    Attributes:
        steady_state: closed forms; it reads those that the caller gives from the scope `steady`.
        used: the parameters that something depends on.
        arguments: the keyword arguments of `Model` that are plain data.
        timing: where the auxiliary variables come from.
    """

    file: ModFile
    equations: Routine
    static: Mapping[str, Routine]
    derived: Routine
    steady_state: Routine
    planner: Planner | None
    used: frozenset[str]
    arguments: dict[str, Any]
    timing: Equations
    parametrization: Parametrization


def translate(
    block: ModelBlock,
    state: State,
    steady: SteadyRoutine,
    purpose: Purpose,
    outside: Levels | None = None,
    guess: Callable[[Levels], Levels] | None = None,
) -> Translation:
    """The model at a state. `outside` is the caller's own steady state at the defaults, if any."""
    file, outside = block.file, dict(outside or {})
    set_here = [name for name in steady.program.results if file.kinds[name] == "parameters"]
    set_outside = [name for name in outside if file.kinds[name] == "parameters"]
    by_row = sizes_by_row(state, purpose)
    parameters = Parametrization(state, purpose, [*set_here, *set_outside], sizes_in(by_row))
    timing = Equations(
        block, parameters.innovations, parameters.steps, certain=purpose.certain, bounded=purpose.bounded
    )
    main = timing.program(timing.residuals)
    static = {name: timing.program({name: residual}) for name, residual in timing.static.items()}
    objective = timing.program({"objective": timing.objective} if timing.objective else {})
    observing: dict[str, Any] = observation.arguments(state, parameters, purpose)
    observing["episodes"] = episodes_of(by_row, state, parameters)

    closed = _settled(steady, state, parameters, purpose)
    closed, cured = real_parts(closed, {name: value.number for name, value in parameters.free.items()})
    derived = closed.only(set_here).then(_in_order(parameters), "p")
    forms = _closed_forms(closed, set_here, timing, outside)
    used = _used([main, *static.values(), forms, objective], derived, parameters, observing)
    used |= {DISCOUNT} if file.policy else set()
    defaults = parameters.defaults(used)
    derived = derived.only(n for n in derived.results if set(derived.only([n]).names("p")) <= set(defaults))
    parameters.note_stale(used)
    if not purpose.running:
        parameters.note_uncalibrated(used)
    main = _hold_idle_priors(main, parameters, used, file)

    values = (
        defaults
        | derived.numbers(p=defaults)
        | {n: x for n, x in outside.items() if file.kinds[n] == "parameters"}
    )
    known = outside | forms.numbers(p=values, steady=outside)
    start = _start(state, timing, values, {**(guess(values) if guess else {}), **known})
    main = _made_real(main, state, values, start, known, cured)
    observation.note_constants(state, known, purpose)
    planner = None
    if file.policy:
        # The closed forms hold only at given instruments, so they become the guess.
        rules = {
            f"rule for {n}": chain("-", Symbol(n, "now"), Number(start.get(n, 0.0)))
            for n in block.instruments
        }
        main, forms = Routine(main.steps, {**main.results, **rules}), Routine({}, {})
        method = "discretion" if file.policy.keyword == "discretionary_policy" else "ramsey"
        planner = Planner(
            method, objective, tuple(rules), block.planner_bounds(values) if purpose.bounded else {}
        )
    elif not (outside or guess or purpose.in_logs):
        forms = with_zeros(forms, timing, start)

    asked_for = {name for command in file.commands for name in command.names}
    shown = [name for name in timing.auxiliary if name.startswith("LOG_") and name in asked_for]
    arguments = {
        "variables": [*file.named("var"), *shown],
        "shocks": list(parameters.innovations),
        "parameters": defaults,
        "priors": parameters.priors,
        "start": parameters.start,
        "guess": {
            n: x for n, x in start.items() if n not in forms.results and n not in outside and math.isfinite(x)
        },
        "auxiliary": [name for name in timing.auxiliary if name not in shown],
        **observing,
        "labels": {name: text for name, text in file.labels.items() if file.kinds[name] in ("var", "varexo")},
        "name": file.path.stem,
    }
    if (
        (purpose.certain and purpose.unit_shocks)
        or state.options.flag("nocheck")
        or observation.is_diffuse(state.options)
    ):
        arguments |= {"check_steady_state": False} if forms.results or outside else {}
    translation = Translation(
        file, main, static, derived, forms, planner, frozenset(used), arguments, timing, parameters
    )
    return _in_logs(translation, file, known) if purpose.in_logs else translation


def _settled(steady: SteadyRoutine, state: State, parameters: Parametrization, purpose: Purpose) -> Routine:
    """Put numbers where the steady state reads a shock, or a parameter that it is about to overwrite."""
    # These notes are about other parameter values than the present ones.
    notes = state.file.notes if purpose.estimating or not purpose.running else Notes()
    for place in steady.one_sided:
        notes.add(
            place,
            "the other branch here has no value at these parameters. Where it would be taken, we find no "
            "steady state; load the file with such values instead.",
        )

    def settle(symbol: Symbol) -> Expression:
        name = symbol.name
        if symbol.scope == "p" and name in parameters.innovations:
            return parameters.innovations[name].mean
        if symbol.scope == "p" and name in steady.program.results:
            notes.add(
                steady.place,
                f"the steady state reads '{name}' before it sets it. It always reads "
                f"{state.value(name).number:.6g}, where Dynare would read the result of its previous run.",
            )
            return Number(state.value(name).number)
        return symbol

    return steady.program.rewritten(settle)


def _made_real(
    main: Routine, state: State, values: Levels, start: dict[str, float], known: Levels, cured: list[str]
) -> Routine:
    """The equations without imaginary parts that cancel. The `start` then gets the signs that they assume."""
    file = state.file
    unset = {name for name in file.named("var") if state.value(name).number == 0 and name not in known}
    simple = simple_levels(main, values, start, unset)
    main, mended = real_parts(main, {**values, **start, **simple})
    if mended or cured:
        start |= simple
        where = f"equation {listing(mended)}" if mended else f"the steady state of {listing(cured)}"
        file.notes.add(
            file.equations[0].place,
            f"{where} takes the logarithm or a root of a negative number. The imaginary parts "
            "cancel, so we keep the real part, as Dynare does. Check the signs.",
        )
    return main


def _in_order(parameters: Parametrization) -> Routine:
    """The derived parameters, each of which may read those before it and the Cholesky factor."""
    steps = dict(parameters.steps)
    program = Routine({}, {})
    for name, formula in parameters.derived.items():
        program = program.then(Routine.of(steps, {name: formula}), "p")
    return program


def _closed_forms(closed: Routine, set_here: list[str], timing: Equations, outside: Levels) -> Routine:
    """Closed forms for the file's variables, and for the auxiliary ones that follow from those."""
    as_parameter = {closed.results[name]: Symbol(name, "p") for name in set_here}
    forms = closed.only(name for name in closed.results if name not in set_here)
    forms = forms.rewritten(
        lambda symbol: as_parameter.get(symbol, symbol) if symbol.scope == "local" else symbol
    )
    auxiliary, available = timing.program(timing.auxiliary), {*forms.results, *outside}
    following = [
        name for name in auxiliary.results if set(auxiliary.only([name]).names("steady")) <= available
    ]
    return forms.then(auxiliary.only(following), "steady")


def _used(
    programs: list[Routine], derived: Routine, parameters: Parametrization, observing: Mapping[str, Any]
) -> set[str]:
    used = {
        *parameters.errors.values(),
        *parameters.correlations.values(),
        *observing.get("observation_trends", {}).values(),
    }
    scales = [scale for episode in observing["episodes"] for scale in episode.scales.values()]
    used |= {scale for scale in scales if isinstance(scale, str)}
    used = used.union(*(program.names("p") for program in programs))
    return used.union(derived.only(used).names("p"))


def _start(state: State, timing: Equations, values: Levels, known: Levels) -> dict[str, float]:
    """Each variable's closed form, or else where the search starts: `initval`, or zero."""
    levels = dict(known)
    for name in (name for name in state.file.named("var") if name not in known):
        value = state.value(name)
        if not math.isfinite(value.number):
            value.finite(f"the initial value of '{name}'", f'Give it from Python: `guess={{"{name}": ...}}`.')
        levels[name] = value.number
    levels = timing.program(timing.auxiliary).numbers(p=values, steady=levels) | levels
    return {name: levels[name] for name in (*state.file.named("var"), *timing.auxiliary)}


def _hold_idle_priors(main: Routine, parameters: Parametrization, used: set[str], file: ModFile) -> Routine:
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
    return Routine(main.steps, results)


def _in_logs(translation: Translation, file: ModFile, known: Levels) -> Translation:
    """The model in the logarithms of the file's variables, at whatever date."""
    names, forms = translation.timing.levels(), translation.steady_state
    if wrong := [name for name in file.named("var") if known.get(name, 1) <= 0]:
        raise file.places[wrong[0]].error(
            f"`loglinear` needs a positive steady state, and {listing(wrong)} has none. Remove the "
            "option, or write the variable as a gross rate."
        )

    def level(symbol: Symbol) -> Expression:
        return Call("exp", (symbol,)) if symbol.scope in _DATES and symbol.name in names else symbol

    guess = {
        n: math.log(x) if n in names else x
        for n, x in translation.arguments["guess"].items()
        if x > 0 or n not in names
    }
    planner = translation.planner
    return replace(
        translation,
        equations=translation.equations.rewritten(level),
        static={name: program.rewritten(level) for name, program in translation.static.items()},
        steady_state=Routine(
            forms.steps, {n: Call("log", (f,)) if n in names else f for n, f in forms.results.items()}
        ),
        planner=planner and replace(planner, objective=planner.objective.rewritten(level)),
        arguments=translation.arguments | {"guess": guess},
    )
