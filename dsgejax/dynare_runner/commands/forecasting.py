"""`forecast` and `conditional_forecast`."""

import dataclasses
from functools import partial
from statistics import NormalDist

import equinox as eqx
import jax
import numpy as np

from dsgejax import analysis, filtering
from dsgejax.core import ModelError, listing, positions
from dsgejax.dynare.parse.omissions import how_to_remove
from dsgejax.dynare_runner.commands.smoothing import filtered_model, observed_by
from dsgejax.dynare_runner.initial_values import starting_levels
from dsgejax.dynare_runner.job import Job, require
from dsgejax.dynare_runner.observed import shifted, shock_mixing
from dsgejax.dynare_runner.parameter_sets import at_parameter_set
from dsgejax.dynare_runner.path_arrays import revised
from dsgejax.dynare_runner.steps import grid
from dsgejax.filtering import Forecast
from dsgejax.model import Model
from dsgejax.solver import Solution, variable_system

# An impact below this share of a variable's other responses is rounding.
_NO_IMPACT = 1e-10


def forecast(job: Job) -> None:
    """Forecast from `histval` or the steady state, with the announced paths of `varexo_det`."""
    periods = job.options.count("periods", 0) or 5
    if job.memory.order > 1:
        # Without `varexo_det` Dynare forecasts at first order, whatever the order of the solution.
        require(
            not job.file.named("varexo_det"),
            f"with `varexo_det` Dynare forecasts at `order={job.memory.order}`, and we only at first order. "
            'Pass `--option order=1`, or `options={"order": 1}` in Python.',
        )
        job.step.remarks.append("As in Dynare, the forecast is that of the first-order solution.")
    if job.options.flag("prefilter"):
        job.note("this forecast reads no data, so it lacks the means that `prefilter` has removed from them.")
    announced = _effect_of_announcements(job, periods)
    model = job.model()
    solution = job.step.solution = model.solve()
    names = job.names(solution.model)
    level = job.options.number("conf_sig", 0.9)
    start = starting_levels(job, model)
    found = filtering.forecast(solution, None, periods, variables=names, level=level, start=start)
    if announced:
        found = shifted(found, np.array([announced[name] for name in names]))
    report_forecast(job, found)


def _effect_of_announcements(job: Job, periods: int) -> dict[str, np.ndarray]:
    """Return how the paths of `varexo_det` move each variable, or nothing if there are no such paths."""
    deterministic = job.file.named("varexo_det")
    entries = [entry for entry in job.state.paths.get("deterministic", ()) if entry.name in deterministic]
    if not entries:
        return {}
    length = max(periods, *(entry.period for entry in entries))
    paths = {name: np.zeros(length) for name in deterministic}
    for entry in entries:
        require(entry.period > 0, f"the path of '{entry.name}' must begin in period 1 or later.")
        mean = job.state.value(entry.name).number
        paths[entry.name][entry.period - 1] = revised(job, entry, mean, mean) - mean
    linear = job.model(unit_shocks=True).solve()
    moved = analysis.simulate(linear, length, shocks=paths, announced=True)
    return {name: np.asarray(moved[name][:periods] - linear.steady_state[name]) for name in moved}


def report_forecast(job: Job, found: Forecast) -> None:
    """Make a forecast the step's, with its tables and its figure."""
    job.step.forecast = found
    names, mean = found.mean.keys(), np.asarray(found.mean.array)
    job.table("Mean forecast", grid(mean.T, "period", range(1, mean.shape[1] + 1), names))
    job.table("Forecast with bands", found, printed=False)
    job.figure("Forecast", partial(found.plot, variables=list(names)))


def conditional_forecast(job: Job) -> None:
    """Forecast while the `controlled_varexo` hold some variables to their paths."""
    own = job.options
    require(
        job.state.paths.get("conditions") and own.names("controlled_varexo"),
        "it needs `conditional_forecast_paths` above it, and the option `controlled_varexo`.",
    )
    periods, level = own.count("periods", 40, 1), own.number("conf_sig", 0.8)
    instruments = [job.file.require(name, job.command, "varexo") for name in own.names("controlled_varexo")]
    conditions = _conditions(job, periods)
    modes = [name for name in ("posterior_mode", "mle_mode") if name in job.memory.estimates]
    parameter_set = own.text("parameter_set", modes[0] if modes else "calibration").lower()
    # The data and `loglinear` are those of the commands before.
    standing = dataclasses.replace(own, values={**job.state.options.values, **own.values})
    job.options = standing.changed({"parameter_set": parameter_set}, job.command.place)

    state = at_parameter_set(job, parameter_set)
    reads_data = parameter_set != "calibration"
    model = filtered_model(job, state) if reads_data else job.model(state=state, estimating=True)
    solution = job.step.solution = model.solve()
    names = solution.model.variables
    if reads_data:
        require_forecast_start(solution.model)
        free = observed_by(job, model).forecast(solution, periods, names, level)
    else:
        free = filtering.forecast(solution, None, periods, level=level, start=starting_levels(job, model))
    mixing = np.asarray(shock_mixing(model.translation.parametrization, solution))
    report_forecast(job, _controlled(solution, mixing, free, conditions, instruments))
    job.table("Forecast without the conditions", free, printed=False)


def require_forecast_start(model: Model) -> None:
    """Refuse a forecast from the data if it would begin at a state that is not Dynare's."""
    require(
        model.filter_start != "wide_unit_roots",
        f"we do not have the smoother of `lik_init=5`, where a forecast begins. {how_to_remove('lik_init')}",
    )


def _conditions(job: Job, periods: int) -> dict[str, np.ndarray]:
    """Return each conditioned variable's path, in declared order, with NaN where it is free.

    Under `loglinear` the file gives them in logs.
    """
    paths: dict[str, np.ndarray] = {}
    for name, period, value, _ in job.state.paths["conditions"]:
        job.file.require(name, job.state.blocks["conditional_forecast_paths"], "var")
        require(
            0 < period <= periods, f"the path of '{name}' lies outside the {periods} periods of the forecast."
        )
        paths.setdefault(name, np.full(periods, np.nan))[period - 1] = value
    return {name: paths[name] for name in job.file.named("var") if name in paths}


def _controlled(
    solution: Solution,
    mixing: np.ndarray,
    free: Forecast,
    conditions: dict[str, np.ndarray],
    instruments: list[str],
) -> Forecast:
    """Return the forecast in which each period's instruments meet that period's conditions.

    With as many instruments as paths, the first serves the first path, and so on, as in Dynare. Otherwise
    all serve each period that has a condition, with the least sum of squares.
    """
    model = solution.model
    A, B, C, D, _ = jax.device_get(variable_system(solution))
    rows, columns = positions(model.variables, conditions), positions(model.shocks, instruments)
    gaps = np.array(list(conditions.values())) - np.asarray(free.mean.array)[rows]
    unmixing = np.linalg.inv(mixing)
    # Each period maps the last states and its own shocks to the variables, and to the next states.
    to_variables, to_states = np.hstack([C, D @ unmixing]), np.hstack([A, B @ unmixing])
    sizes = np.linalg.norm(np.hstack([D, C @ B]), axis=1)
    count = len(A)
    mean = np.zeros(count + len(mixing))
    variance = np.zeros((len(mean), len(mean)))
    shifts, variances, shocks = [], [], []
    for period, gap in enumerate(gaps.T, 1):
        mean[count:] = 0
        variance[count:, count:] = mixing @ mixing.T
        rule = np.eye(len(mean))
        if (binding := ~np.isnan(gap)).any():
            loading = to_variables[rows[binding]]
            used = count + (columns[binding] if len(columns) == len(rows) else columns)
            if not _can_control(loading[:, used], sizes[rows[binding]]):
                raise _out_of_reach(model, rows[binding], used - count, period)
            inverse = np.linalg.pinv(loading[:, used])
            # The instruments' own draws give way to whatever closes the gap.
            rule[used] = 0
            rule[used] = -inverse @ loading @ rule
            mean = rule @ mean
            mean[used] += inverse @ gap[binding]
        joint = rule @ variance @ rule.T
        shifts.append(to_variables @ mean)
        shocks.append(mean[count:].copy())
        variances.append(np.sum(to_variables @ joint * to_variables, axis=1))
        variances[-1][rows[binding]] = 0
        mean[:count] = to_states @ mean
        variance[:count, :count] = to_states @ joint @ to_states.T

    levels = np.asarray(free.mean.array) + np.transpose(shifts)
    std = np.sqrt(np.maximum(np.transpose(variances), 0))
    width = NormalDist().inv_cdf((1 + free.level) / 2) * std
    return eqx.tree_at(
        lambda old: (old.mean.array, old.std.array, old.lower.array, old.upper.array, old.shocks.array),
        free,
        (levels, std, levels - width, levels + width, np.transpose(shocks)),
    )


def _can_control(impact: np.ndarray, sizes: np.ndarray) -> bool:
    """Return whether the instruments move the variables, whose responses have these sizes, independently."""
    return bool(sizes.all() and np.linalg.matrix_rank(impact / sizes[:, None], _NO_IMPACT) == len(impact))


def _out_of_reach(model: Model, rows: np.ndarray, columns: np.ndarray, period: int) -> ModelError:
    variables = listing(model.variables[row] for row in rows)
    instruments = listing(model.shocks[column] for column in columns)
    return ModelError(
        f"in period {period}, {instruments} cannot hold {variables} to the path. Each path needs a shock "
        "that has a variance and moves the variable at once. List the `controlled_varexo` in the order in "
        "which their variables are declared."
    )
