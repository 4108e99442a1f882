"""`steady`, `resid`, `check` and `model_diagnostics`."""

import math
import warnings

import jax
import numpy as np

from dsgejax.core import ModelError, ModelWarning, by_name
from dsgejax.dynare.translate.script.state import Assigned
from dsgejax.dynare_runner.job import Job
from dsgejax.dynare_runner.steps import listed
from dsgejax.model import parameter_vector, structure_of
from dsgejax.solver import Solution, Status
from dsgejax.solver.diagnosis import explain_failure
from dsgejax.solver.linearization import Linearization, linearize_at
from dsgejax.solver.perturbation.eigenvalues import find_roots
from dsgejax.solver.solution import steady_values


def steady(job: Job) -> None:
    """Find the steady state, and keep it as the variables' values. One that is known compiles nothing."""
    state, variables = job.state, job.file.named("var")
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
            model.solve()
        names, own = structure_of(solution.model).variables, model.translation.timing.auxiliary
        found = zip(names, np.asarray(steady_values(solution)).tolist(), strict=False)
        state.values |= {name: Assigned(x, job.command.place) for name, x in found if name not in own}
    levels = {name: state.value(name).number for name in variables}
    job.step.steady_state = by_name(np.array(list(levels.values())), "variable", variables)
    job.table("Steady state", listed(levels, "variable"))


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
