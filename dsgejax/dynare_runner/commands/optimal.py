"""`ramsey_policy`, `discretionary_policy`, `evaluate_planner_objective` and `osr`."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax import analysis, calibration
from dsgejax.analysis.utility import path_welfare, welfare_after
from dsgejax.core import listing
from dsgejax.dynare.matlab.datatypes import Excerpt, Value, array
from dsgejax.dynare.parse.modfile import DISCOUNT
from dsgejax.dynare.translate.building import objective_of
from dsgejax.dynare.translate.script.state import Assigned
from dsgejax.dynare_runner.commands.at_rest import keep_steady_state
from dsgejax.dynare_runner.commands.stochastic import report
from dsgejax.dynare_runner.initial_values import starting_levels
from dsgejax.dynare_runner.job import Job, Translated, require
from dsgejax.dynare_runner.path_arrays import deterministic_model, read_endogenous, revised
from dsgejax.dynare_runner.steps import listed
from dsgejax.model import structure_of
from dsgejax.policy import multipliers_of
from dsgejax.solver import Solution


def optimal_policy(job: Job) -> None:
    """Carry out `stoch_simul` on the planner's model, and give the objective's value."""
    model = job.model()
    solution = report(job, model, job.options.count("order", 2, 1))
    if not job.options.flag("loglinear"):
        keep_steady_state(job, model, solution)
    if not job.options.flag("nomoments") and _is_discounted(job, model):
        _welfare_of_rule(job, model, solution)


def evaluate_planner_objective(job: Job) -> None:
    """Give the objective's value along the last path, or under the last solution if that came later."""
    require(job.file.policy, "it needs `ramsey_model` or `discretionary_policy` above it.")
    if job.memory.has_path:
        model = deterministic_model(job)
        if _is_discounted(job, model):
            _welfare_of_path(job, model)
        return
    model = job.model()
    solution = job.step.solution = model.solve(order=job.memory.order)
    if _is_discounted(job, model):
        _welfare_of_rule(job, model, solution)


def _is_discounted(job: Job, model: Translated) -> bool:
    if model.parameters[DISCOUNT] >= 1:
        job.note("the planner's discount factor is not below 1, so the objective has no finite value.")
    return model.parameters[DISCOUNT] < 1


def _welfare_of_path(job: Job, model: Translated) -> None:
    rows = read_endogenous(job)
    levels = np.column_stack([rows[name][:-1] for name in structure_of(model.shared).variables])
    utility = objective_of(model.translation)
    welfare = job.step.welfare = path_welfare(model.shared, model.parameters, levels, utility, DISCOUNT)
    values = {"unconditional": float(welfare.unconditional), "conditional": float(welfare.conditional)}
    job.table("Planner's objective", listed(values, "measure"))
    job.publish({"planner_objective_value": {name: array(x) for name, x in values.items()}})


def _welfare_of_rule(job: Job, model: Translated, solution: Solution) -> None:
    multipliers = multipliers_of(solution.model)
    # `histval` leaves the multipliers at their steady state. Starting them at zero is a measure of its own.
    start = {name: x for name, x in (starting_levels(job, model) or {}).items() if name not in multipliers}
    utility = objective_of(model.translation)
    welfare = job.step.welfare = welfare_after(solution, utility, DISCOUNT, start or None, _first_shocks(job))
    values = {"unconditional": float(welfare.unconditional), "conditional": float(welfare.conditional)}
    if multipliers:
        values["conditional, from zero multipliers"] = float(welfare.zero_multipliers)
    job.table("Planner's objective", listed(values, "measure"))
    conditional: Value = {
        "steady_initial_multiplier": array(welfare.conditional),
        "zero_initial_multiplier": array(welfare.zero_multipliers),
    }
    published = {"unconditional": array(welfare.unconditional), "conditional": conditional}
    job.publish({"planner_objective_value": published})


def _first_shocks(job: Job) -> np.ndarray | None:
    """Return the shocks that `shocks` gives for period 1, as independent standard ones, if there are any."""
    shocks = job.file.named("varexo")
    entries = job.state.paths.get("deterministic", ())
    if any(entry.period != 1 or entry.name not in shocks for entry in entries):
        job.note("as in Dynare, conditional welfare takes only the values that `varexo` have in period 1.")
    means = {name: job.state.value(name).number for name in shocks}
    levels = dict(means)
    for entry in entries:
        if entry.period == 1 and entry.name in shocks:
            levels[entry.name] = revised(job, entry, levels[entry.name], means[entry.name])
    deviations = np.array([levels[name] - means[name] for name in shocks])
    if not deviations.any():
        return None
    factor = job.script.cholesky()
    standard = np.linalg.lstsq(factor, deviations, rcond=None)[0]
    missed = ~np.isclose(factor @ standard, deviations, rtol=1e-6, atol=1e-9 * np.abs(deviations).max())
    require(
        not missed.any(),
        f"{listing(np.array(shocks)[missed])} has a value in period 1, and no variance. We measure shocks "
        "in standard deviations, so give it a `stderr`, however small.",
    )
    return standard


def osr(job: Job) -> None:
    """The rule's best coefficients, which then stand, and `stoch_simul` there."""
    state, weights = job.state, job.state.weights
    require(weights and "osr_params" in state.blocks, "it needs `osr_params` and `optim_weights` above it.")
    listing = state.blocks["osr_params"]
    free = [job.file.require(name, listing, "parameters") for name in listing.names]
    variables = list(dict.fromkeys(name for pair in weights for name in pair))

    def loss(solution: Solution) -> Array:
        moments = analysis.moments(solution, lags=1, variables=variables)
        std, correlation = moments.std, moments.correlation
        terms = (
            w * std[x] * std[y] * (1 if x == y else jnp.nan_to_num(correlation[x][y]))
            for (x, y), w in weights.items()
        )
        return jnp.sum(jnp.array(list(terms)))

    bounds = {name: state.limits[name] for name in free if name in state.limits}
    job.step.optimum = optimum = calibration.optimize(job.model().own, loss, free=free, bounds=bounds or None)
    best = {name: float(optimum.parameters[name]) for name in free}
    state.values |= {name: Assigned(x, job.command.place) for name, x in best.items()}
    job.table("Optimal simple rule", listed(best, "parameter"))
    job.step.remarks.append(f"The loss is {float(optimum.value):.6g}.")
    found = Excerpt({name: array(x) for name, x in best.items()})
    job.publish({"osr": Excerpt(objective_function=array(float(optimum.value)), optim_params=found)})
    report(job, job.model(), 1)
