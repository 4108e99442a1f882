"""Perfect foresight and the extended path."""

from functools import partial

import numpy as np

from dsgejax import analysis
from dsgejax.analysis.transitions import transition_of
from dsgejax.core import ModelError, listing
from dsgejax.dynare.matlab.datatypes import array
from dsgejax.dynare.translate.script.state import Assigned
from dsgejax.dynare_runner.commands.at_rest import find_steady_state
from dsgejax.dynare_runner.initial_values import starting_levels
from dsgejax.dynare_runner.job import Job, require
from dsgejax.dynare_runner.path_arrays import (
    Rows,
    deterministic_model,
    exogenous_names,
    is_bounded,
    lay_out,
    publish_arrays,
    read_arrays,
)
from dsgejax.dynare_runner.steps import grid
from dsgejax.model import Model, structure_of
from dsgejax.policy import require_anticipation
from dsgejax.solver.foresight.announcements import with_news, without_news
from dsgejax.solver.foresight.failures import NoPathError, explain_outcome
from dsgejax.solver.foresight.scenarios import Setup
from dsgejax.solver.foresight.solving import solve_announced


def setup(job: Job) -> None:
    """Lay out `oo_.endo_simul` and `oo_.exo_simul`, which MATLAB code may then change."""
    require(
        not job.state.learnt,
        "a block has `learnt_in`, so agents do not foresee everything. Use "
        "`perfect_foresight_with_expectation_errors_setup` and its solver.",
    )
    job.script.apply_closed_forms("var", "parameters")
    state = job.state.snapshot()
    if "datafile" in job.command.options:
        state.blocks["initval_file"] = job.command
    publish_arrays(job, lay_out(job, state, simulated_periods(job)))


def solver(job: Job) -> None:
    """Find the path between the levels that stand at both ends, whether or not they are steady states."""
    require("exo_simul" in job.script.results["oo_"], "it needs `perfect_foresight_setup` above it.")
    rows = read_arrays(job, simulated_periods(job))
    if job.options.flag("endval_steady"):
        end_in_steady_state(job, rows)
    path = solve_rows(job, rows, first=1)
    publish_solution(job, rows)
    show_path(job, path)


def simul(job: Job) -> None:
    """Carry out the older name of the two commands together."""
    setup(job)
    solver(job)


def simulated_periods(job: Job) -> int:
    """Return the option `periods`, which a simulation cannot do without."""
    periods = job.options.count("periods", 0)
    require(periods, "the number of periods is missing. Add `periods=200`, or the like.")
    return periods


def end_in_steady_state(job: Job, rows: Rows) -> None:
    """Make the steady state at the exogenous variables' last values the terminal condition and the guess."""
    exogenous = exogenous_names(job)
    for name in exogenous:
        job.state.values[name] = Assigned(float(rows[name][-1]), job.command.place)
    find_steady_state(job)
    for name in rows.keys() - set(exogenous):
        rows[name][1:] = job.state.value(name).number


def solve_rows(job: Job, rows: Rows, first: int) -> analysis.Paths:
    """Return the path between the rows' ends, and write it into the rows. Its periods count from `first`."""
    _check_method(job)
    translated = deterministic_model(job)
    model = translated.shared
    require_anticipation(model, "perfect foresight")
    variables = structure_of(model).variables
    periods = len(rows[variables[0]]) - 2
    known = without_news(
        model,
        periods,
        translated.parameters,
        initial={name: rows[name][0] for name in variables},
        terminal=_terminal_levels(job, model, rows),
        guess={name: rows[name][1:-1] for name in variables},
    )
    shocks = {name: rows[name][1:-1] - job.state.value(name).number for name in model.shocks}
    known = with_news(model, known, shocks)
    both_ends_given = Setup(has_both_ends=True)
    outcome = solve_announced(model, both_ends_given, known)
    try:
        explain_outcome(model, both_ends_given, known, outcome, first)
    except NoPathError as error:
        raise ModelError(f"{error.finding} {_advice(job)}") from None
    is_linear = job.options.flag("linear_approximation")
    for name, solved in zip(
        variables, np.transpose(outcome.linear if is_linear else outcome.path), strict=True
    ):
        rows[name][1:-1] = solved
    transition = transition_of(model, [outcome], [periods])
    return transition.linear if is_linear else transition


def _terminal_levels(job: Job, model: Model, rows: Rows) -> dict[str, float]:
    """Return the levels after the last period, which the solver also reads as `steady_state()`."""
    structure = structure_of(model)
    levels = {name: float(rows[name][-1]) for name in structure.variables}
    for place in structure.uses_steady_state:
        name = structure.variables[place]
        steady = job.state.value(name).number
        require(
            place not in structure.forward or np.isclose(levels[name], steady, rtol=1e-10, atol=1e-12),
            f"the equations read `steady_state({name})`, which is {steady:.6g}, and we need it to be the "
            f"terminal condition, which is {levels[name]:.6g}. Write a parameter in its place.",
        )
        levels[name] = steady
    return levels


def _check_method(job: Job) -> None:
    """Refuse the options that we cannot combine, and name bounds that the options leave out."""
    has_bounds = bool(job.script.block.bounds) or "ramsey_constraints" in job.file.constraints
    if has_bounds and not is_bounded(job):
        job.note("as in Dynare, `mcp` bounds are left out without the option `lmmcp`.")
    require(
        not (has_bounds and is_bounded(job) and job.options.flag("linear_approximation")),
        "`linear_approximation` would lose the bounds. Remove the option.",
    )
    require(
        job.file.differenced is None or not job.file.policy,
        "`differentiate_forward_vars` is not followed under optimal policy. Remove it, and give the "
        "terminal condition in `endval`.",
    )


def _advice(job: Job) -> str:
    """Return what to try in a file whose path was not found."""
    general = "make the shocks smaller, raise `periods`, or give a better guess in `initval_file`."
    bounds = job.script.block.bounds if is_bounded(job) else {}
    if not bounds:
        return f"There may be no path for so large a disturbance: {general}"
    return (
        f"Check the sign of equation {listing(bounds)}, whose `mcp` tag bounds "
        f"{listing([each.variable for each in bounds.values()])}. Its left side less its right side must be "
        "positive while a lower bound binds, and negative while an upper one does. If it is the other way "
        f"round, swap the two sides. Otherwise {general}"
    )


def publish_solution(job: Job, rows: Rows) -> None:
    """Leave a solved path for later commands and for MATLAB code."""
    publish_arrays(job, rows)
    _publish_variables(job)
    job.publish({"deterministic_simulation": {"status": array(1)}})
    job.memory.has_path = True


def _publish_variables(job: Job) -> None:
    matrix = np.asarray(job.script.results["oo_"]["endo_simul"])
    job.publish({}, {name: row[:, None] for name, row in zip(job.file.named("var"), matrix, strict=False)})


def show_path(job: Job, path: analysis.Paths) -> None:
    """Make a path the step's, with tables and a figure of what the file draws afterwards, or of all."""
    job.step.path = path
    own = job.file.named("var")
    values = np.asarray(path.array)
    count = values.shape[1]
    periods = sorted({*range(min(count, 5)), count - 1})
    ends = grid(values[: len(own), periods], "variable", own, (t + 1 for t in periods))
    job.table("First and last periods", ends)
    job.table("Path", path, printed=False)
    drawing = [command for command in job.file.commands if command.keyword in ("rplot", "occbin_graph")]
    drawn = [name for command in drawing for name in command.names if name in own]
    job.figure("Path", partial(path.plot, variables=list(dict.fromkeys(drawn)) or None))


def extended_path(job: Job) -> None:
    """Simulate the nonlinear model under random shocks."""
    periods = simulated_periods(job)
    _check_method(job)
    given = list(dict.fromkeys(entry.name for entry in job.state.paths.get("deterministic", ())))
    announced = [name for name in given if job.file.kinds[name] == "varexo_det"]
    if announced:
        raise ModelError(
            f"the announced path of {listing(announced)} is not followed, and Dynare too refuses "
            "`varexo_det` here. Use `perfect_foresight_solver`, or `forecast`."
        )
    if given:
        job.note(f"as in Dynare, the shocks are drawn, and the given path of {listing(given)} has no part.")
    model = job.model(logs=False, certain=True, bounded=is_bounded(job))
    start = starting_levels(job, model)
    horizon = job.options.count("solver_periods", 200, 1)
    path = analysis.extended_path(model.own, periods, seed=job.script.seed, initial=start, horizon=horizon)
    job.script.seed += 1
    own = job.file.named("var")
    before = [(start or {}).get(name, job.state.value(name).number) for name in own]
    job.publish({"endo_simul": np.column_stack([before, np.asarray(path.array)[: len(own)]])})
    show_path(job, path)
