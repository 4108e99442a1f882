"""`calib_smoother`, `shock_decomposition`, `smoother2histval` and the forecasts."""

import dataclasses
from functools import partial

import equinox as eqx
import numpy as np
import pandas as pd

from dsgejax import analysis, filtering
from dsgejax.core import Axis, positions
from dsgejax.dynare.matlab.datatypes import Excerpt
from dsgejax.dynare.parse.command import unquoted
from dsgejax.dynare_runner.datafiles import observed_data
from dsgejax.dynare_runner.initial_values import longest_lag, starting_levels
from dsgejax.dynare_runner.job import Job, require
from dsgejax.dynare_runner.parameter_sets import at_parameter_set
from dsgejax.dynare_runner.steps import grid
from dsgejax.filtering import Contributions, Forecast
from dsgejax.filtering.trends import trends
from dsgejax.solver import Solution


def _solved(job: Job, default: str) -> Solution:
    job.step.solution = solution = job.model(state=at_parameter_set(job, default), estimating=True).solve()
    return solution


def calib_smoother(job: Job) -> None:
    """The smoothed variables and shocks at the present parameters."""
    solution = _solved(job, "calibration")
    smooth(job, solution, observed_data(job), job.names(solution.model))


def smooth(job: Job, solution: Solution, data: pd.DataFrame, names: list[str]) -> None:
    """Smooth, and filter if the options ask for it."""
    job.step.smoothed = history = filtering.smooth(solution, data)
    job.memory.smoothed = history, job.options.flag("loglinear")
    _note_conventions(job, solution)
    job.table("Smoothed variables and shocks", history, printed=False)
    job.figure("Smoothed variables", partial(history.plot, variables=names))
    job.figure("Smoothed shocks, in standard deviations", history.shocks.plot)
    if job.options.flag("filtered_vars"):
        job.table(
            "Predictions one period ahead", filtering.kalman_filter(solution, data).predictions, printed=False
        )
    if not solution.model.observation_trends and not solution.model.sample.demean:
        levels = zip(history.variables.keys(), np.asarray(history.variables.array), strict=True)
        job.publish({"SmoothedVariables": Excerpt({name: path[:, None] for name, path in levels})})


def _note_conventions(job: Job, solution: Solution) -> None:
    if solution.model.filter_start.startswith("wide"):
        job.note("our smoother's wide start lies one period before Dynare's, so the first periods differ.")
    if solution.model.observation_trends or solution.model.sample.demean:
        job.step.remarks.append(
            "Smoothed observables are net of `observation_trends` and of what `prefilter` removes."
        )


def shock_decomposition(job: Job) -> None:
    """Each shock's, or each group's, contribution to the smoothed variables."""
    solution = _solved(job, "latest")
    names = job.names(solution.model)
    found = filtering.historical_decomposition(solution, observed_data(job), variables=names)
    job.step.decomposition = found = _grouped(job, found) if "use_shock_groups" in job.options else found
    _note_conventions(job, solution)
    job.table("Shock decomposition", found, printed=False)
    job.figure("Shock decomposition", partial(found.plot, variables=names if job.command.names else None))


def _grouped(job: Job, found: Contributions) -> Contributions:
    block = job.state.blocks.get(f"shock_groups {job.options.text('use_shock_groups') or 'default'}")
    require(block, "`use_shock_groups` needs a `shock_groups` block of that name above it.")
    groups, sources = {}, list(map(str, found.named[1].labels))
    for entry in block.entries if block else ():
        name, _, members = entry.text.rpartition("=")
        shocks = [job.file.require(shock, entry, "varexo") for shock in members.replace(",", " ").split()]
        groups[unquoted(name.strip())] = shocks
    rest = [source for source in sources if not any(source in shocks for shocks in groups.values())]
    groups |= {"others": others} if (others := [name for name in rest if name in found.model.shocks]) else {}
    groups |= {name: [name] for name in rest if name not in others}
    sums = np.stack(
        [np.asarray(found.array)[:, positions(sources, shocks)].sum(axis=1) for shocks in groups.values()], 1
    )
    return dataclasses.replace(found, array=sums, named=(found.named[0], Axis("source", tuple(groups))))  # type: ignore[arg-type]


def smoother2histval(job: Job) -> None:
    """Let later simulations start from a smoothed period, by default the last."""
    require(job.memory.smoothed, "it needs `calib_smoother`, or `estimation` with `smoother`, above it.")
    assert job.memory.smoothed
    (history, in_logs), lags = job.memory.smoothed, max(longest_lag(job), 1)
    levels = np.exp(history.variables.array) if in_logs else np.asarray(history.variables.array)
    last = job.options.count("period", levels.shape[1], lags)
    require(last <= levels.shape[1], f"`period={last}` lies beyond the {levels.shape[1]} smoothed periods.")
    means = np.array([job.state.value(name).number for name in history.shocks.keys()])  # noqa: SIM118
    shocks = means[:, None] + job.script.cholesky() @ np.asarray(history.shocks.array)
    series = zip((*history.variables.keys(), *history.shocks.keys()), (*levels, *shocks), strict=True)
    job.state.history = {
        (name, -lag): float(path[last - 1 - lag]) for name, path in series for lag in range(lags)
    }


def forecast(job: Job) -> None:
    """From `histval` or the steady state, with the announced paths of `varexo_det`."""
    options, deterministic = job.options, job.file.named("varexo_det")
    periods, announced = (
        options.count("periods", 0) or 5,
        [e for e in job.state.paths.get("deterministic", ()) if e.name in deterministic],
    )
    shift = None
    if announced:
        paths = {
            name: np.zeros(max(periods, *(entry.period for entry in announced))) for name in deterministic
        }
        for name, period, value, multiplies in announced:
            mean = job.state.value(name).number
            paths[name][period - 1] = value * (mean if multiplies else 1) - mean
        linear = job.model(unit_shocks=True).solve()
        moved = analysis.simulate(linear, len(paths[deterministic[0]]), shocks=paths, announced=True)
        shift = {name: moved[name][:periods] - linear.steady_state[name] for name in moved}
    model = job.model()
    solution = job.step.solution = model.solve()
    if job.memory.order > 1:
        job.note("the forecast is that of the first-order solution.")
    names, start = job.names(solution.model), starting_levels(job, model)
    found = filtering.forecast(
        solution, None, periods, variables=names, level=options.number("conf_sig", 0.9), start=start
    )
    show_forecast(job, _shifted(found, np.array([shift[name] for name in names])) if shift else found, 0)


def _shifted(found: Forecast, shift: np.ndarray) -> Forecast:
    return eqx.tree_at(
        lambda f: (f.mean.array, f.lower.array, f.upper.array), found, replace_fn=lambda path: path + shift
    )


def show_forecast(job: Job, found: Forecast, rows: int) -> None:
    """Report a forecast that follows `rows` of data. The observables get their trends back."""
    solution, names = job.step.solution, found.mean.keys()
    if rows and solution and solution.model.observation_trends:
        ahead = dict(
            zip(
                solution.model.observables,
                np.asarray(trends(solution, rows, found.mean.array.shape[1])).T,
                strict=True,
            )
        )
        added = np.array([ahead.get(name, np.zeros(rows + found.mean.array.shape[1])) for name in names])
        found = eqx.tree_at(
            lambda f: f.history.array,
            _shifted(found, added[:, rows:]),
            replace_fn=lambda path: path + added[:, :rows],
        )
    job.step.forecast, mean = found, np.asarray(found.mean.array)
    job.table("Mean forecast", grid(mean.T, "period", range(1, mean.shape[1] + 1), names))
    job.table("Forecast with bands", found, printed=False)
    job.figure("Forecast", partial(found.plot, variables=list(names)))


def conditional_forecast(job: Job) -> None:
    """A forecast in which the `controlled_varexo` hold some variables to their paths."""
    own, entries = job.options, job.state.paths.get("conditions", ())
    require(
        entries and "controlled_varexo" in own,
        "it needs `conditional_forecast_paths` above it, and the option `controlled_varexo`.",
    )
    job.options = dataclasses.replace(own, values={**job.state.options.values, **own.values})
    is_calibrated = own.text("parameter_set", "" if job.memory.estimates else "calibration") == "calibration"
    default = next(
        (name for name in ("posterior_mode", "mle_mode") if name in job.memory.estimates), "calibration"
    )
    job.options = job.options.changed(
        {"parameter_set": own.text("parameter_set", default)}, job.command.place
    )
    model = job.model(state=at_parameter_set(job, default), estimating=True)
    solution = job.step.solution = model.solve()
    periods = own.count("periods", 40, 1)
    if any(key[1:] and set(key) & set(own.names("controlled_varexo")) for key in job.state.moments):
        job.note(
            "a controlled shock moves the later shocks that it is correlated with. In Dynare it moves alone."
        )
    conditions = {entry.name: np.full(max(other.period for other in entries), np.nan) for entry in entries}
    for name, period, value, _ in entries:
        require(
            0 < period <= periods, f"the path of '{name}' lies outside the {periods} periods of the forecast."
        )
        conditions[name][period - 1] = np.log(value) if job.options.flag("loglinear") else value
    data = None if is_calibrated else observed_data(job)
    if data is not None and solution.model.observation_trends:
        slopes = np.asarray(trends(solution, len(data), periods))[len(data) :].T
        for name, trend in zip(solution.model.observables, slopes, strict=True):
            conditions |= (
                {name: conditions[name] - trend[: len(conditions[name])]} if name in conditions else {}
            )
    found = filtering.forecast(
        solution,
        data,
        periods,
        conditions=conditions,
        instruments=own.names("controlled_varexo"),
        variables=job.file.named("var"),
        level=own.number("conf_sig", 0.8),
        start=starting_levels(job, model) if is_calibrated else None,
    )
    show_forecast(job, found, 0 if data is None else len(data))
