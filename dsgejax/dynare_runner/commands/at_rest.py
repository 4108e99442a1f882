"""`steady`, `resid`, `check` and `model_diagnostics`."""

import math
import warnings
from dataclasses import replace

import jax
import numpy as np

from dsgejax.core import ModelError, ModelWarning, by_name
from dsgejax.dynare.translate.script.state import Assigned
from dsgejax.dynare_runner.decision_rules import publish_rule
from dsgejax.dynare_runner.job import Job, Translated
from dsgejax.dynare_runner.steps import listed
from dsgejax.model import parameter_vector, structure_of
from dsgejax.solver import Solution, Status
from dsgejax.solver.diagnosis import explain_failure
from dsgejax.solver.linearization import Linearization, linearize_at
from dsgejax.solver.perturbation.eigenvalues import find_roots
from dsgejax.solver.solution import steady_values

# The homotopy gives up when a step of this share of the way fails.
_SHORTEST_STEP = 1 / 64


def steady(job: Job) -> None:
    """Find the steady state, keep it as the variables' values, and report it."""
    if job.script.homotopy_start:
        _follow_homotopy(job)
    else:
        find_steady_state(job)
    variables = job.file.named("var")
    levels = {name: job.state.value(name).number for name in variables}
    job.step.steady_state = by_name(np.array(list(levels.values())), "variable", variables)
    job.table("Steady state", listed(levels, "variable"))


def find_steady_state(job: Job) -> None:
    """Make the steady state the variables' values. One that is known compiles nothing."""
    state = job.state
    variables = job.file.named("var")
    closed = job.script.apply_closed_forms("var", "parameters")
    if job.script.is_at_rest():
        for name in variables:
            state.value(name).finite(f"the steady state of '{name}'", "Check the closed forms.")
    elif job.options.flag("nocheck") and closed.keys() >= set(variables) and not job.file.policy:
        job.step.remarks.append("The equations do not all hold here, which `nocheck` allows.")
    else:
        model = job.model(logs=False)
        solution = model.solve(check=False)
        if solution.status == Status.NO_STEADY_STATE:
            solution = model.solve()
        keep_steady_state(job, model, solution)
    job.script.auxiliaries.settle(state, job.command.place)


def keep_steady_state(job: Job, model: Translated, solution: Solution) -> None:
    """Make a solution's steady state the values of the declared variables and of the planner's."""
    names = structure_of(solution.model).variables
    found = zip(names, np.asarray(steady_values(solution)).tolist(), strict=False)
    auxiliary = model.translation.timing.auxiliary
    job.state.values |= {name: Assigned(x, job.command.place) for name, x in found if name not in auxiliary}


def _follow_homotopy(job: Job) -> None:
    """Find the steady state at the start of `homotopy_setup`, and then carry it to the final values."""
    start = job.script.homotopy_start
    final = {name: job.state.value(name) for name in start}

    def solve_at(share: float) -> None:
        for name, end in final.items():
            number = end.number + (1 - share) * (start[name].number - end.number)
            job.state.set(name, end if share == 1 else replace(end, number=number))
        find_steady_state(job)

    solve_at(0.0)
    reached, step = 0.0, 1.0
    while reached < 1:
        goal = min(reached + step, 1.0)
        before = dict(job.state.values)
        try:
            solve_at(goal)
        except ModelError as error:
            job.state.values = before
            step = (goal - reached) / 2
            if step < _SHORTEST_STEP:
                raise ModelError(f"the homotopy came {reached:.0%} of the way. After that: {error}") from None
        else:
            reached = goal
    job.model(logs=False)  # the step's model is the last one made, which may be from the way here


def resid(job: Job) -> None:
    """The static equations' residuals at the present values."""
    closed = job.script.apply_closed_forms("parameters")
    residuals = job.script.block.at_rest(job.state.numbers() | closed)
    job.table("Residuals of the static equations", listed(residuals, "equation", "residual"))


def _linearized(solution: Solution) -> Linearization:
    return linearize_at(solution.model, steady_values(solution), True)


def check(job: Job) -> None:
    """The eigenvalues, and the Blanchard-Kahn conditions. As in Dynare, their failure stops nothing."""
    model = job.model(logs=False)
    solution = job.step.solution = model.solve(check=False)
    if solution.status in (Status.NO_STEADY_STATE, Status.NOT_DIFFERENTIABLE):
        model.solve()
    publish_rule(job, solution)
    system = jax.device_get(_linearized(solution))
    structure = structure_of(solution.model)
    # Each variable without a lead adds an infinite root, which Dynare leaves out too.
    moduli = find_roots(solution.model, system).moduli[: len(structure.states) + len(structure.forward)]
    moduli = np.where(moduli > 1e10, math.inf, moduli)
    job.table("Eigenvalues", listed({str(i): x for i, x in enumerate(moduli, 1)}, "number", "modulus"))
    verdict = "hold" if solution.ok else "fail"
    job.step.remarks.append(
        f"{np.sum(moduli > 1 + 1e-6)} eigenvalues exceed 1 in modulus, for {len(structure.forward)} "
        f"forward-looking variables. The Blanchard-Kahn conditions {verdict}."
    )
    if not solution.ok:
        free = parameter_vector(solution.model, model.parameters)
        warnings.warn(
            explain_failure(solution.model, free, Status(int(solution.status))), ModelWarning, stacklevel=1
        )


def model_diagnostics(job: Job) -> None:
    """Why the model has no solution, if it has none."""
    try:
        job.step.solution = job.model(logs=False).solve()
        job.step.remarks.append("The model has a steady state and one stable solution.")
    except ModelError as error:
        job.note(str(error))
