"""`stoch_simul`, and the commands that end with its output: `ramsey_policy` and `discretionary_policy`."""

import dataclasses
from functools import partial

import equinox as eqx
import jax
import numpy as np

from dsgejax import analysis
from dsgejax.analysis import ImpulseResponses, SampleMoments
from dsgejax.core import ModelError, Table, positions
from dsgejax.dynare.matlab.datatypes import Excerpt, array, column
from dsgejax.dynare.translate.observation import passband
from dsgejax.dynare_runner.decision_rules import publish_rule, reports_failure
from dsgejax.dynare_runner.initial_values import starting_levels
from dsgejax.dynare_runner.job import Job, Translated, require
from dsgejax.dynare_runner.steps import grid
from dsgejax.solver import Solution, Status
from dsgejax.solver.solution import first_order


def stoch_simul(job: Job) -> None:
    """Solve at the command's order, and report."""
    model = job.model()
    try:
        report(job, model, job.options.count("order", 2, 1))
    except ModelError:
        if not reports_failure(job, model):
            raise


def report(job: Job, model: Translated, order: int) -> Solution:
    """Return the solution, and report the decision rule, moments and responses that the options ask for."""
    options, planner = job.options, model.translation.planner
    is_linear = model.translation.timing.is_linear() and not (planner or options.flag("loglinear"))
    if (
        is_linear
        or job.file.declared_linear
        or options.flag("linear")
        or (planner and planner.method == "discretion")
    ):
        order = 1
    require(order <= 3, f"`order={order}` is beyond the third, our highest. Pass `options={{'order': 3}}`.")
    solution = job.step.solution = _solved(job, model, order)
    job.memory.order, job.step.steady_state = order, solution.steady_state
    names, shocks, covariance = job.names(solution.model), solution.model.shocks, job.script.covariance()
    job.table("Covariance of the shocks", grid(covariance, "shock", shocks, shocks))
    if not options.flag("nofunctions"):
        _decision_rule(job, solution, names, covariance)
    publish_rule(job, solution)
    job.memory.has_path = False
    simulated = _simulate(job, model, solution, names) if options.count("periods", 0) else None
    if not options.flag("nomoments"):
        _moments(
            job,
            _sample_moments(job, simulated) if simulated else _exact_moments(job, solution, names),
            simulated,
        )
    if horizons := [int(horizon) for horizon in options.numbers("conditional_variance_decomposition")]:
        require(min(horizons) >= 1, "`conditional_variance_decomposition` needs horizons from 1.")
        shares = np.asarray(
            analysis.forecast_error_decomposition(first_order(solution), max(horizons), variables=names).array
        )
        for horizon in horizons:
            job.table(
                f"Variance decomposition at horizon {horizon}, in percent",
                grid(shares[..., horizon - 1], "variable", names, shocks),
            )
    _responses(job, solution, names)
    return solution


def _solved(job: Job, model: Translated, order: int) -> Solution:
    """Return the solution. Under `loglinear`, a missing steady state comes with its likely cause."""
    try:
        return model.solve(order=order)
    except ModelError as error:
        if job.options.flag("loglinear") and model.solve(check=False).status == Status.NO_STEADY_STATE:
            hint = "Under `loglinear` each variable needs a positive steady state."
            raise ModelError(f"{error} {hint}") from None
        raise


def _decision_rule(job: Job, solution: Solution, names: list[str], covariance: np.ndarray) -> None:
    """Add the decision rule. Its shocks are in their own units at first order, and else standardized."""
    host = jax.device_get(solution)
    rule, kept = host.decision_rule, positions(solution.model.variables, names)
    inputs, values = list(rule.named[1].labels), np.asarray(rule.array)[kept].T
    steady = np.asarray(host.steady_state.array)[kept]
    if solution.order > 1:
        rows = ["steady state", "correction for risk", *inputs[1:]]
        title = "Policy and transition functions, with shocks in standard deviations"
        return job.table(title, grid([steady, *values], "input", rows, names), printed=solution.order == 2)
    count, live = len(inputs) - len(covariance), np.flatnonzero(np.diag(covariance) > 0)
    impact = np.linalg.solve(job.script.cholesky()[np.ix_(live, live)].T, values[count + live])
    rows = ["steady state", *inputs[:count], *(inputs[count + j] for j in live)]
    return job.table(
        "Policy and transition functions", grid([steady, *values[:count], *impact], "input", rows, names)
    )


def _simulate(job: Job, model: Translated, solution: Solution, names: list[str]) -> dict[str, np.ndarray]:
    """Simulate, and return the listed variables without the periods that `drop` leaves out."""
    periods, drop = job.options.count("periods", 0), job.options.count("drop", 100)
    require(
        periods > drop + 1,
        f"`periods={periods}` leaves nothing after `drop={drop}`. Raise it, or lower `drop`.",
    )
    start = starting_levels(job, model)
    path = analysis.simulate(
        solution, periods, seed=job.script.seed, pruning=job.options.flag("pruning"), start=start
    )
    job.step.path, job.script.seed = path, job.script.seed + 1
    job.table("Simulation", path, printed=False)
    series = dict(zip(path.keys(), np.asarray(path.array), strict=True))
    own = {name: series[name] for name in job.file.named("var")}
    job.publish({"endo_simul": array(list(own.values()))}, {name: x[:, None] for name, x in own.items()})
    return {name: series[name][drop:] for name in names}


def _sample_moments(job: Job, series: dict[str, np.ndarray]) -> SampleMoments:
    options, lags = job.options, max(job.options.count("ar", 5), 1)
    if smoothing := options.number("one_sided_hp_filter", 0):
        series.update({name: x.mean() + one_sided_cycle(x, smoothing) for name, x in series.items()})
    return analysis.data_moments(
        series, hp_lambda=options.number("hp_filter", 0) or None, band=passband(options), lags=lags
    )


def one_sided_cycle(x: np.ndarray, smoothing: float) -> np.ndarray:
    """Return a series less the HP trend of its past, by the Kalman filter of Stock and Watson (1999)."""
    transition, cycle = np.array([[2.0, -1.0], [1.0, 0.0]]), np.empty(len(x))
    state, variance = np.array([2 * x[0] - x[1], 3 * x[0] - 2 * x[1]]), 1e5 * np.eye(2)
    for t, value in enumerate(x):
        gain = variance[0] / (variance[0, 0] + 1)
        state, variance = state + gain * (value - state[0]), variance - np.outer(gain, variance[0])
        cycle[t] = value - state[0]
        state, variance = (
            transition @ state,
            transition @ variance @ transition.T + np.diag([1 / smoothing, 0]),
        )
    return cycle


def _exact_moments(job: Job, solution: Solution, names: list[str]) -> SampleMoments:
    options = job.options
    require(
        not options.flag("one_sided_hp_filter"), "`one_sided_hp_filter` needs a simulation. Add `periods`."
    )
    hp_lambda, band = options.number("hp_filter", 0) or None, passband(options)
    moments = partial(analysis.moments, lags=max(options.count("ar", 5), 1), variables=names)
    if solution.order > 1 and options.flag("pruning"):
        require(
            not (hp_lambda or band),
            "the pruned solution has no exact filtered moments, in Dynare or here. Add `periods` to "
            "simulate them, or `nomoments`.",
        )
        return moments(solution)
    if solution.order == 3 and not (hp_lambda or band):
        job.step.remarks.append("The moments are those of the pruned solution.")
        return moments(solution)
    linear = moments(first_order(solution), hp_lambda=hp_lambda, band=band)
    if solution.order == 1:
        return linear
    job.step.remarks.append("Means include the effect of risk. Second moments are those of the linear terms.")
    return dataclasses.replace(linear, mean=moments(solution).mean)


def _moments(job: Job, moments: SampleMoments, simulated: dict[str, np.ndarray] | None) -> None:
    """Add the tables of the moments. `simulated` has the series, if the moments are a simulation's."""
    job.step.moments = moments
    options, names, host = job.options, moments.std.keys(), jax.device_get(moments)
    std = np.asarray(host.std.array)
    correlation = np.asarray(host.correlation.array)
    filters = [name for name in ("hp_filter", "one_sided_hp_filter", "bandpass_filter") if options.flag(name)]
    suffix = "".join(f" ({' '.join([name, *options.text(name).split()])})" for name in filters)
    columns = {"mean": np.asarray(host.mean.array), "std": std, "variance": std**2}
    if simulated and not filters:
        with np.errstate(all="ignore"):
            scores = np.array([(x - x.mean()) / x.std() for x in simulated.values()])
        columns |= {"skewness": (scores**3).mean(axis=1), "excess kurtosis": (scores**4).mean(axis=1) - 3}
    title = "Moments of the simulation" if simulated else "Theoretical moments"
    job.table(title + suffix, grid(np.transpose(list(columns.values())), "variable", names, columns))
    shares = getattr(host, "variance_decomposition", None)
    if isinstance(shares, Table) and len(shares.named[1].labels) > 1 and not options.flag("nodecomposition"):
        job.table(
            f"Variance decomposition, in percent{suffix}",
            grid(shares.array, "variable", names, shares.named[1].labels),
        )
    if not options.flag("nocorr") or options.flag("contemporaneous_correlation"):
        job.table(f"Correlations{suffix}", grid(correlation, "variable", names, names))
    if lags := options.count("ar", 5):
        own = np.einsum("iik->ik", np.asarray(host.cross_correlation.array))[:, 1:]
        job.table(f"Autocorrelations{suffix}", grid(own, "variable", names, range(1, lags + 1)))
    with np.errstate(all="ignore"):
        job.publish(
            {"mean": column(columns["mean"].tolist()), "var": np.nan_to_num(correlation) * np.outer(std, std)}
        )


def _responses(job: Job, solution: Solution, names: list[str]) -> None:
    """Add the impulse responses, with a figure for each shock that has a variance."""
    options = job.options
    sizes = dict(zip(solution.model.shocks, np.diag(job.script.cholesky()), strict=True))
    asked = [job.file.require(name, job.command, "varexo") for name in options.names("irf_shocks")] or sizes
    periods, shocks = options.count("irf", 40), [name for name in asked if sizes[name] > 0]
    if not (periods and shocks):
        return
    responses = analysis.irf(solution, periods, shocks=shocks, variables=names)
    if options.flag("relative_irf"):
        # Dynare's shock is then 100 units at first order, and 0.01 beyond it.
        unit = 100 if solution.order == 1 else 0.01
        each = (
            analysis.irf(solution, periods, shocks=shocks, variables=names, size=unit / sizes[name])
            for name in shocks
        )
        responses = eqx.tree_at(
            lambda r: r.array, responses, np.array([r.array[j] for j, r in enumerate(each)])
        )
    job.step.irf, values = responses, np.asarray(responses.array)
    job.table("Impulse responses", responses, printed=False)
    for shock in shocks:
        job.figure(
            f"Responses to {shock}",
            partial(ImpulseResponses.plot, responses, shocks=[shock], variables=names),
        )
    paths = {
        f"{name}_{shock}": values[j, i] for j, shock in enumerate(shocks) for i, name in enumerate(names)
    }
    job.publish(
        {"irfs": Excerpt({key: array(x) for key, x in paths.items()})},
        {key: x[:, None] for key, x in paths.items()},
    )
