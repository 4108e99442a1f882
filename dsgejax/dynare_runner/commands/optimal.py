"""`ramsey_policy`, `discretionary_policy`, `evaluate_planner_objective` and `osr`."""

import jax.numpy as jnp
from jaxtyping import Array

from dsgejax import analysis, calibration
from dsgejax.dynare.matlab.datatypes import Excerpt, array
from dsgejax.dynare.parse.modfile import DISCOUNT
from dsgejax.dynare.translate.building import objective_of
from dsgejax.dynare.translate.script.state import Assigned
from dsgejax.dynare_runner.commands.stochastic import report
from dsgejax.dynare_runner.initial_values import starting_levels
from dsgejax.dynare_runner.job import Job, Translated, require
from dsgejax.dynare_runner.steps import listed
from dsgejax.policy import multipliers_of
from dsgejax.solver import Solution


def optimal_policy(job: Job) -> None:
    """`stoch_simul` on the planner's model, and the objective's value."""
    model = job.model()
    solution = report(job, model, job.options.count("order", 2, 1))
    if not job.options.flag("nomoments"):
        _welfare(job, model, solution)


def evaluate_planner_objective(job: Job) -> None:
    """The objective's value under the last solution's order."""
    require(job.file.policy, "it needs `ramsey_model` or `discretionary_policy` above it.")
    model = job.model()
    job.step.solution = model.solve(order=job.memory.order)
    _welfare(job, model, job.step.solution)


def _welfare(job: Job, model: Translated, solution: Solution) -> None:
    if model.parameters[DISCOUNT] >= 1:
        return job.note("the planner's discount factor is not below 1, so the objective has no finite value.")
    start, utility = starting_levels(job, model) or {}, objective_of(model.translation)
    job.step.welfare = welfare = analysis.welfare(solution, utility, DISCOUNT, start=start or None)
    values = {"unconditional": float(welfare.unconditional), "conditional": float(welfare.conditional)}
    if multipliers := multipliers_of(solution.model):
        at_zero = analysis.welfare(solution, utility, DISCOUNT, start=start | dict.fromkeys(multipliers, 0.0))
        values["conditional, from zero multipliers"] = float(at_zero.conditional)
    return job.table("Planner's objective", listed(values, "measure"))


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
