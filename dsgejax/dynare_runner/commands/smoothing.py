"""`calib_smoother`, `shock_decomposition` and `smoother2histval`."""

import dataclasses
from functools import partial

import jax
import numpy as np

from dsgejax.core import Axis, ModelError, positions
from dsgejax.dynare.matlab.datatypes import Excerpt
from dsgejax.dynare.parse.command import unquoted
from dsgejax.dynare.parse.omissions import how_to_remove
from dsgejax.dynare.translate.script.state import State
from dsgejax.dynare_runner.datafiles import observed_data
from dsgejax.dynare_runner.initial_values import longest_lag
from dsgejax.dynare_runner.job import Job, Translated, require
from dsgejax.dynare_runner.observed import Observed, shock_mixing
from dsgejax.dynare_runner.parameter_sets import at_parameter_set
from dsgejax.dynare_runner.shock_sizes import unit_of, with_unit_shocks
from dsgejax.filtering import PARTICLES, Contributions, History
from dsgejax.model import Model
from dsgejax.solver import Solution, variable_system


def filtered_model(job: Job, state: State) -> Translated:
    """Return the model of a command that runs a filter over the data, with the episodes in its sample."""
    rows = len(observed_data(job)[0]) if state.sizes else None
    model = job.model(state=state, estimating=True, rows=rows)
    is_nonlinear = job.script.block.regimes or (state.estimates and job.options.count("order", 1) > 1)
    require(
        not (is_nonlinear and model.shared.episodes),
        "`heteroskedastic_filter` needs the Kalman filter, so it cannot be combined with a higher `order` or "
        f"with OccBin. {how_to_remove('heteroskedastic_filter')}",
    )
    return model


def observed_by(job: Job, model: Translated) -> Observed:
    """Return the command's data, tied to its model."""
    data, means = observed_data(job)
    particles = job.options.count("number_of_particles", PARTICLES, 2)
    return Observed(data, means, model.translation.parametrization, particles)


def obstacle_to_smoothing(job: Job, model: Model) -> str:
    """Return why we cannot smooth as the file asks, or nothing if we can."""
    if model.filter_start == "wide_unit_roots":
        return "we do not have the smoother of `lik_init=5`. Use `diffuse_filter`, or `lik_init=2`."
    if job.script.block.regimes and not job.options.flag("smoother_inversion_filter"):
        return (
            "we do not have OccBin's piecewise Kalman smoother. To invert the model instead, give "
            "`occbin_setup` the option `smoother_inversion_filter`."
        )
    return ""


def _prepared(job: Job, parameter_set: str) -> tuple[Solution, Observed]:
    """Return the solution at the command's parameters, and the data."""
    model = filtered_model(job, at_parameter_set(job, parameter_set))
    if obstacle := obstacle_to_smoothing(job, model.shared):
        raise ModelError(obstacle)
    job.step.solution = model.solve(piecewise=bool(job.script.block.regimes))
    return job.step.solution, observed_by(job, model)


def calib_smoother(job: Job) -> None:
    """Report the smoothed variables and shocks at the present parameters."""
    solution, observed = _prepared(job, "calibration")
    report_history(job, solution, observed, job.names(solution.model))


def report_history(job: Job, solution: Solution, observed: Observed, names: list[str]) -> None:
    """Smooth, and filter if the options ask for it."""
    net = observed.net_history(solution)
    job.step.smoothed = history = _remember(job, solution, observed, net)
    job.table("Smoothed variables and shocks", history, printed=False)
    job.figure("Smoothed variables", partial(history.plot, variables=names))
    job.figure("Smoothed shocks, in standard deviations", history.shocks.plot)
    if job.options.flag("filtered_vars"):
        job.table("Predictions one period ahead", observed.predictions(solution), printed=False)


def _remember(job: Job, solution: Solution, observed: Observed, net: History) -> History:
    """Leave a history for `smoother2histval` and for MATLAB code, and return it in the data's units."""
    history = observed.with_offsets(solution, net)
    on_host = jax.device_get(solution)
    shocks = {
        name: unit_of(name, observed.parametrization, on_host) * path
        for name, path in jax.device_get(net.shocks).items()
    }
    in_logs = job.options.flag("loglinear")
    levels = {name: np.exp(path) if in_logs else path for name, path in jax.device_get(net.variables).items()}
    job.memory.smoothed = levels | {name: job.state.value(name).number + x for name, x in shocks.items()}
    variables = jax.device_get(history.variables)
    job.publish(
        {
            "SmoothedVariables": Excerpt({name: path[:, None] for name, path in variables.items()}),
            "SmoothedShocks": Excerpt({name: path[:, None] for name, path in shocks.items()}),
        }
    )
    return history


def shock_decomposition(job: Job) -> None:
    """Report each shock's, or each group's, contribution to the smoothed variables."""
    require(
        not job.script.block.regimes,
        "under OccBin shocks interact, so their contributions do not add up. Use `calib_smoother`.",
    )
    solution, observed = _prepared(job, "latest")
    names = job.names(solution.model)
    net = observed.net_history(solution)
    _remember(job, solution, observed, net)
    found = _contributions(solution, observed, net, names)
    job.step.decomposition = found = _grouped(job, found) if "use_shock_groups" in job.options else found
    if solution.model.observation_trends or solution.model.sample.demean:
        job.step.remarks.append("The contributions leave out trends, and the means that `prefilter` removes.")
    job.table("Shock decomposition", found, printed=False)
    job.figure("Shock decomposition", partial(found.plot, variables=names if job.command.names else None))


def _contributions(solution: Solution, observed: Observed, net: History, names: list[str]) -> Contributions:
    """Return what each of the file's shocks contributes alone. The initial state accounts for the rest."""
    model, history = solution.model, jax.device_get(net)
    system = jax.device_get(variable_system(with_unit_shocks(observed.parametrization, solution)))
    unmixing = np.linalg.inv(shock_mixing(observed.parametrization, solution))
    states = np.zeros_like(system.B)
    by_period = []
    for shocks in np.transpose(history.shocks.array):
        independent = unmixing * shocks  # a column for each of the file's shocks
        by_period.append(system.C @ states + system.D @ independent)
        states = system.A @ states + system.B @ independent
    parts = dict(zip(model.shocks, np.transpose(by_period), strict=True))

    steady = np.broadcast_to(system.mean[:, None], history.variables.array.shape)
    initial = history.variables.array - steady - sum(parts.values())
    if model.measurement_errors:
        placed = np.equal.outer(model.variables, list(model.measurement_errors))
        parts["measurement error"] = placed @ history.measurement_errors.array
    parts |= {"initial state": initial, "steady state": steady}
    array = np.stack(list(parts.values()), axis=1)[positions(model.variables, names)]
    axes = Axis("variable", tuple(names)), Axis("source", tuple(parts))
    return Contributions(array, axes, history.variables.inner, model=model)  # type: ignore[arg-type]


def _grouped(job: Job, found: Contributions) -> Contributions:
    """Return the contributions of the groups of `shock_groups`, and of the `others`."""
    block = job.state.blocks.get(f"shock_groups {job.options.text('use_shock_groups') or 'default'}")
    if block is None:
        raise ModelError("`use_shock_groups` needs a `shock_groups` block of that name above it.")
    groups = {}
    for entry in block.entries:
        name, _, members = entry.text.rpartition("=")
        shocks = [job.file.require(shock, entry, "varexo") for shock in members.replace(",", " ").split()]
        groups[unquoted(name.strip())] = shocks
    sources = list(map(str, found.named[1].labels))
    rest = [source for source in sources if not any(source in shocks for shocks in groups.values())]
    if others := [name for name in rest if name in found.model.shocks]:
        groups["others"] = others
    groups |= {name: [name] for name in rest if name not in others}
    sums = [np.asarray(found.array)[:, positions(sources, shocks)].sum(axis=1) for shocks in groups.values()]
    axes = found.named[0], Axis("source", tuple(groups))
    return dataclasses.replace(found, array=np.stack(sums, axis=1), named=axes)  # type: ignore[arg-type]


def smoother2histval(job: Job) -> None:
    """Let later simulations start from a smoothed period, by default the last."""
    series = job.memory.smoothed
    require(series, "it needs `calib_smoother`, or `estimation` with `smoother`, above it.")
    periods = len(next(iter(series.values())))
    lags = max(longest_lag(job), 1)
    last = job.options.count("period", periods, lags)
    require(last <= periods, f"`period={last}` lies beyond the {periods} smoothed periods.")
    job.state.history = {
        (name, -lag): float(path[last - 1 - lag]) for name, path in series.items() for lag in range(lags)
    }
