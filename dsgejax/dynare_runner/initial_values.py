"""The levels before the first period, from `histval` or `histval_file`."""

import math
from collections.abc import Mapping

import numpy as np

from dsgejax.dynare.parse.command import Command
from dsgejax.dynare.translate.script.command_options import Options
from dsgejax.dynare.translate.script.state import State
from dsgejax.dynare_runner.job import Job, Translated, require
from dsgejax.policy import multipliers_of

History = Mapping[tuple[str, int], float]


def longest_lag(job: Job) -> int:
    """How many periods before the first the file's equations read."""
    block = job.script.block
    return -min([0, *(symbol.shift for symbol in block.read_by(*block.residuals.values()))])


def series_of(job: Job, command: Command) -> dict[str, np.ndarray]:
    """The variables in the file of `initval_file` or `histval_file`, from the first row that is used."""
    from dsgejax.dynare_runner.datafiles import read_series

    options = Options(job.file.notes).changed(command.options, command.place)
    frame = read_series(job, options.text("datafile") or options.text("filename"), options, None)
    first = options.count("first_obs", 1, 1)
    first = options.count(
        "first_simulation_period", first + longest_lag(job), 1 + longest_lag(job)
    ) - longest_lag(job)
    last = options.count("last_obs", first - 1 + options.count("nobs", len(frame)))
    return {name: frame[name].to_numpy()[first - 1 : last] for name in frame if name in job.file.kinds}


def history_of(job: Job, state: State) -> History | None:
    """The levels that the file gives, by name and period. As in Dynare, the others are then zero."""
    if state.history is not None or "histval_file" not in state.blocks:
        return state.history
    series, lags = series_of(job, state.blocks["histval_file"]), longest_lag(job)
    require(
        all(len(x) >= lags for x in series.values()), f"`histval_file` needs {lags} rows, one for each lag."
    )
    return {(name, row + 1 - lags): x[row] for name, x in series.items() for row in range(lags)}


def starting_levels(job: Job, model: Translated) -> dict[str, float] | None:
    """Return where a stochastic simulation or a forecast starts, or `None` for the steady state."""
    history = history_of(job, job.state)
    if history is None:
        return None

    def timeline(name: str, period: int) -> float:
        return history.get((name, period), 0.0)

    timing = model.translation.timing
    values = job.state.numbers() | model.translation.derived.numbers(p=model.parameters)
    levels = {name: timeline(name, 0) for name in job.file.named("var")}
    levels |= timing.auxiliary_levels(0, timeline, values)
    if job.options.flag("loglinear"):
        logged = {name: levels[name] for name in timing.levels()}
        levels |= {name: math.log(x) if x > 0 else math.nan for name, x in logged.items()}
    levels |= dict.fromkeys(multipliers_of(model.shared), 0.0)
    return {name: x for name, x in levels.items() if math.isfinite(x)}
