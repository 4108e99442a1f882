"""What a solution leaves for the file's MATLAB code: `oo_.dr`, and the code `info`."""

import re

import jax
import numpy as np

from dsgejax.dynare.matlab.datatypes import Excerpt, Unknown, Value, array, column
from dsgejax.dynare.parse.command import first_word
from dsgejax.dynare_runner.job import Job, Translated
from dsgejax.model import Model, structure_of
from dsgejax.solver import Solution, Status, higher_terms, rule_matrices

# Dynare's `info(1)` for each way in which solving fails.
_INFO = {
    Status.OK: 0,
    Status.NO_STEADY_STATE: 20,
    Status.INDETERMINATE: 4,
    Status.NO_STABLE_SOLUTION: 3,
    Status.RANK_FAILURE: 5,
    Status.SINGULAR: 7,
    Status.NOT_DIFFERENTIABLE: 8,
    Status.INACCURATE: 2,
}
_RESULTS_OF_A_RULE = ("dr", "mean", "var", "irfs")


def publish_rule(job: Job, solution: Solution) -> None:
    """Set `info` and `oo_.dr`. Without a solution, no earlier one's results are left to be read."""
    job.script.info = array(_INFO[Status(int(solution.status))])
    if not solution.ok:
        for field in _RESULTS_OF_A_RULE:
            job.script.results["oo_"].pop(field, None)
        return
    host = jax.device_get(solution)
    rule = Excerpt(ys=column(np.asarray(host.steady_state.array)[: len(job.file.named("var"))].tolist()))
    if any(command.keyword in ("matlab", "=") for command in job.file.commands):
        rule |= _ordered_fields(job, host)
    job.publish({"dr": rule})


def reports_failure(job: Job, model: Translated) -> bool:
    """Return whether the model has no solution and the file goes on, as under `noprint` it may in Dynare.

    That is so only if MATLAB code can look at `info`, which is then set.
    """
    is_called = first_word(job.command.text).lower() != job.command.keyword
    if not (job.options.flag("noprint") and (is_called or _mentions(job, r"\binfo\b"))):
        return False
    solution = model.solve(check=False)
    if solution.ok:
        return False
    job.step.solution = solution
    publish_rule(job, solution)
    status = Status(int(solution.status))
    message = f"the model has no unique stable solution here ({status.name}), so `info` is {_INFO[status]}."
    job.step.remarks.append(message[0].upper() + message[1:])
    if not is_called:
        job.note(message)
    return True


def _mentions(job: Job, pattern: str) -> bool:
    code = (command.text for command in job.file.commands if command.keyword in ("matlab", "="))
    return any(re.search(pattern, text) for text in code)


def _groups(model: Model) -> dict[str, list[int]]:
    """Return the variables in Dynare's four groups: static, with a lag only, with both, with a lead only."""
    structure = structure_of(model)
    lagged = set(structure.states.tolist())
    led = set(structure.forward.tolist())
    static = set(range(len(structure.variables))) - lagged - led
    groups = {"nstatic": static, "npred": lagged - led, "nboth": lagged & led, "nfwrd": led - lagged}
    return {name: sorted(group) for name, group in groups.items()}


def _ordered_fields(job: Job, solution: Solution) -> dict[str, Value]:
    """Return the fields of `oo_.dr` that are in the decision rule's order, and set the counts of `M_`."""
    groups = _groups(solution.model)
    order = np.array([place for group in groups.values() for place in group], int)
    states = np.array([*groups["npred"], *groups["nboth"]], int)
    counts = {name: len(group) for name, group in groups.items()}
    counts |= {"nspred": len(states), "nsfwrd": counts["nboth"] + counts["nfwrd"]}
    job.script.results["M_"] |= {name: array(count) for name, count in counts.items()}
    fields: dict[str, Value] = {
        "order_var": column((order + 1).tolist()),
        "inv_order_var": column((np.argsort(order) + 1).tolist()),
        "state_var": array(states + 1),
    }
    matrices = {name: matrix[order] for name, matrix in _derivatives(job, solution, states).items()}
    if len(order) > len(job.file.named("var")) and not _mentions(job, "order_var"):
        problem = (
            "auxiliary variables may give the rows of `oo_.dr` another order than Dynare's, and the file "
            "does not look them up in `oo_.dr.inv_order_var`"
        )
        return fields | dict.fromkeys(matrices, Unknown(job.command.place, problem))
    problem = "`oo_.dr` has no response to a shock that has no variance of its own"
    unknown = Unknown(job.command.place, problem)
    for name, matrix in matrices.items():
        is_missing = np.isnan(matrix)
        fields[name] = np.where(is_missing, np.array(unknown, object), matrix) if is_missing.any() else matrix
    return fields


def _derivatives(job: Job, solution: Solution, states: np.ndarray) -> dict[str, np.ndarray]:
    """Return the rule's derivatives in the `states`, in that order, and in the shocks in their own units."""
    ours = structure_of(solution.model).states.tolist()
    x = [ours.index(place) for place in states]
    to_standard, is_known = _standardization(job)
    transition, impact = map(np.asarray, rule_matrices(solution))
    known = np.where(is_known, 1.0, np.nan)
    found = {"ghx": transition[:, x], "ghu": impact @ to_standard * known}
    if (higher := higher_terms(solution)) is not None:
        second = np.asarray(higher.zz)
        by_state = second[:, x]
        by_shocks = second[:, len(x) :, len(x) :]
        found["ghxx"] = by_state[:, :, x]
        found["ghxu"] = by_state[:, :, len(x) :] @ to_standard * known
        found["ghuu"] = to_standard.T @ by_shocks @ to_standard * np.outer(known, known)
        found["ghs2"] = np.asarray(higher.ss)
    return {name: matrix.reshape(len(impact), -1) for name, matrix in found.items()}


def _standardization(job: Job) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix that turns the file's shocks into ours, and the shocks for which it does."""
    covariance = job.script.covariance()
    sizes = np.sqrt(np.diag(covariance))
    live = np.ix_(sizes > 0, sizes > 0)
    correlation = covariance[live] / np.outer(sizes, sizes)[live]
    matrix = np.zeros_like(covariance)
    if np.linalg.eigvalsh(correlation).min(initial=1) < 1e-8:
        return matrix, np.zeros(len(sizes), bool)
    matrix[live] = np.linalg.inv(np.linalg.cholesky(covariance[live]))
    return matrix, sizes > 0
