"""Perfect foresight, the extended path and OccBin."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from dsgejax import analysis
from dsgejax.core import ModelError
from dsgejax.dynare.matlab.datatypes import array
from dsgejax.dynare.translate.script.state import State
from dsgejax.dynare_runner.initial_values import (
    history_of,
    levels_in,
    longest_lag,
    series_of,
    starting_levels,
)
from dsgejax.dynare_runner.job import Job, Translated, require
from dsgejax.dynare_runner.steps import grid
from dsgejax.model import structure_of
from dsgejax.policy import multipliers_of


def _is_bounded(job: Job) -> bool:
    bounded = job.options.flag("lmmcp") or job.options.text("solve_algo") in ("10", "11")
    if (
        not bounded
        and job.command.keyword != "perfect_foresight_setup"
        and (job.script.block.bounds or "ramsey_constraints" in job.file.constraints)
    ):
        job.note("as in Dynare, `mcp` bounds are left out without the option `lmmcp`.")
    return bounded


def _margins(job: Job) -> tuple[int, int]:
    """How many periods Dynare's arrays have before the first, and after the last."""
    block = job.script.block
    shifts = {symbol.shift for symbol in block.read_by(*block.residuals.values())} | {0}
    shifts |= {-shift for shift in shifts} if job.file.policy else set()
    return int(min(shifts) < 0), int(max(shifts) > 0)


def setup(job: Job) -> None:
    """Lay out `oo_.endo_simul` and `oo_.exo_simul`, which MATLAB code may then change."""
    job.script.apply_closed_forms("var", "parameters")
    state, periods = job.state.snapshot(), job.options.count("periods", 0)
    if "datafile" in job.command.options:
        state.blocks["initval_file"] = job.command
    (lag, lead), exogenous = _margins(job), job.file.named("varexo", "varexo_det")
    planned = job.model(logs=False) if job.file.policy else None
    names = [*job.file.named("var"), *(planned.added() if planned else ())]
    lines = _timelines(
        job, state, [*names, *exogenous], multipliers_of(planned.shared) if planned else (), periods
    )
    kept = slice(longest_lag(job) + 1 - lag, longest_lag(job) + 1 + periods + lead)
    job.publish({"endo_simul": array([lines[name][kept] for name in names])})
    job.publish(
        {"exo_simul": np.reshape([lines[name][kept] for name in exogenous], (-1, lag + periods + lead)).T}
    )
    for name, count in (("lag", lag), ("lead", lead)):
        job.script.results["M_"] |= {f"maximum_{name}": array(count), f"maximum_endo_{name}": array(count)}
    job.memory.setup = lines, periods


def _timelines(
    job: Job, state: State, names: list[str], multipliers: Sequence[str], periods: int
) -> dict[str, np.ndarray]:
    """Each variable from `longest_lag` periods before period 0 to the one after the last."""
    history, lags, lines = history_of(job, state), longest_lag(job), {}
    series = series_of(job, state.blocks["initval_file"]) if "initval_file" in state.blocks else {}
    for name in names:
        is_known = name in job.file.kinds or name in state.values
        end = state.value(name).finite(f"the level of '{name}'", "Set it in `initval`.") if is_known else 0.0
        lines[name] = line = np.full(lags + periods + 2, end)
        if state.initial is not None:
            line[: lags + 1] = state.initial[name].number if name in state.initial else 0.0
        if name in series:
            rows = series[name][: len(line) - 1]
            require(
                len(rows) >= lags + periods + _margins(job)[1],
                f"`initval_file` has too few rows for {periods} periods.",
            )
            line[1 : len(rows) + 1] = rows
        if history is not None and (name in job.file.kinds or name in multipliers):
            line[: lags + 1] = [history.get((name, period), 0.0) for period in range(-lags, 1)]
    for name, period, value, multiplies in state.paths.get("deterministic", ()):
        require(job.file.kinds[name] != "var", f"'{name}' is endogenous, so `shocks` cannot give it a path.")
        if period <= periods + 1:
            lines[name][lags + period] = value * (lines[name][lags + period] if multiplies else 1)
        else:
            job.note(f"the shocks after period {periods + 1} are left out. Raise `periods`.")
    return lines


def solver(job: Job) -> None:
    """The path between the levels that stand at both ends, whether or not they are steady states."""
    require(job.memory.setup, "it needs `perfect_foresight_setup` above it.")
    assert job.memory.setup
    (lines, periods), lags = job.memory.setup, longest_lag(job)
    require(periods, "the number of periods is missing. Add `periods=200`, or the like.")
    model = job.model(logs=False, unit_shocks=True, certain=True, bounded=_is_bounded(job))
    lines = _as_changed(job, lines, periods)

    def level(name: str, period: int) -> float:
        return float(lines[name][np.clip(lags + period, 0, lags + periods + 1)])

    shocks = model.shared.shocks
    others = dict.fromkeys(structure_of(model.shared).variables, 0.0)
    initial, terminal = (
        others
        | {name: level(name, t) for name in lines if name not in shocks}
        | levels_in(t, job, model, level)
        for t in (0, periods + 1)
    )
    terminal = {name: x if math.isfinite(x) else 0.0 for name, x in terminal.items()}
    initial = {name: x if math.isfinite(x) else terminal[name] for name, x in initial.items()}
    inner = {name: line[lags + 1 : -1] for name, line in lines.items()}
    path = analysis.perfect_foresight(
        model.shared,
        periods,
        model.parameters,
        shocks={name: inner[name] - job.state.value(name).number for name in shocks},
        initial=initial,
        terminal=terminal,
        guess={name: x for name, x in inner.items() if name not in shocks},
    )
    job.step.path = path.linear if job.options.flag("linear_approximation") else path
    solved = dict(zip(path.keys(), np.asarray(job.step.path.array), strict=True))
    lines = {
        n: np.r_[line[: lags + 1], solved[n], line[-1]] if n in solved else line for n, line in lines.items()
    }
    job.memory.setup, (lag, lead) = (lines, periods), _margins(job)
    rows = {
        name: line[lags + 1 - lag : len(line) - 1 + lead]
        for name, line in lines.items()
        if name not in shocks
    }
    fields = {"endo_simul": array(list(rows.values())), "deterministic_simulation": {"status": array(1)}}
    job.publish(fields, {name: rows[name][:, None] for name in job.file.named("var")})  # type: ignore[arg-type]
    _show(job, job.step.path)


def _as_changed(job: Job, lines: dict[str, np.ndarray], periods: int) -> dict[str, np.ndarray]:
    """The timelines with what MATLAB code has written into Dynare's arrays."""
    (lag, lead), first, exogenous = (
        _margins(job),
        longest_lag(job) + 1,
        job.file.named("varexo", "varexo_det"),
    )
    lines = {name: line.copy() for name, line in lines.items()}
    for field, names in (("endo_simul", [n for n in lines if n not in exogenous]), ("exo_simul", exogenous)):
        values = job.script.results["oo_"][field]
        values = values.T if field == "exo_simul" and isinstance(values, np.ndarray) else values
        if (
            not isinstance(values, np.ndarray)
            or values.dtype == object
            or values.shape != (len(names), lag + periods + lead)
        ):
            raise ModelError(
                f"MATLAB code has changed `oo_.{field}` in a way that we cannot follow. Use "
                "`histval` and `shocks`."
            )
        for name, row in zip(names, values, strict=True):
            lines[name][first - lag : first + periods + lead] = row
    return lines


def simul(job: Job) -> None:
    """The older name of the two commands together."""
    setup(job)
    solver(job)


def _show(job: Job, path: analysis.Paths) -> None:
    """The first periods and the last, and a figure of what the file draws afterwards, or of everything."""
    own, values = job.file.named("var"), np.asarray(path.array)
    periods = sorted({*range(min(values.shape[1], 5)), values.shape[1] - 1})
    job.table(
        "First and last periods", grid(values[: len(own), periods], "variable", own, (t + 1 for t in periods))
    )
    job.table("Path", path, printed=False)
    drawn = [
        n for c in job.file.commands if c.keyword in ("rplot", "occbin_graph") for n in c.names if n in own
    ]
    job.figure("Path", partial(path.plot, variables=list(dict.fromkeys(drawn)) or None))


def extended_path(job: Job) -> None:
    """A stochastic simulation of the nonlinear model."""
    require("periods" in job.options, "the number of periods is missing. Add `periods=200`, or the like.")
    model, options = job.model(logs=False, certain=True, bounded=_is_bounded(job)), job.options
    job.step.path = path = analysis.extended_path(
        model.own,
        options.count("periods", 1, 1),
        seed=job.script.seed,
        initial=starting_levels(job, model),
        horizon=options.count("solver_periods", 200, 1),
    )
    job.script.seed += 1
    _show(job, path)


def occbin_setup(job: Job) -> None:
    """Take the surprises that stand now."""
    require(job.script.block.constraints, "it needs an `occbin_constraints` block.")
    job.memory.surprises = job.state.paths.get("surprise", ())


def occbin_solver(job: Job) -> None:
    """The piecewise linear path under those surprises."""
    surprises = job.memory.surprises
    if surprises is None:
        raise ModelError("it needs `occbin_setup` above it.")
    periods = max([job.options.count("simul_periods", 100, 1), *(entry.period for entry in surprises)])
    model = job.model(logs=False, unit_shocks=True)
    shocks = {name: np.zeros(periods) for name in model.shared.shocks}
    for name, period, value, _ in surprises:
        require(
            name in shocks and period > 0, f"the surprise in '{name}' needs a shock, and a period from 1."
        )
        shocks[name][period - 1] = value
    try:
        _piecewise(job, model, shocks, 60)
    except ModelError:  # a long spell is rare, and its program costs more
        _piecewise(job, model, shocks, max(job.options.count("simul_check_ahead_periods", 200), 200))


def _piecewise(job: Job, model: Translated, shocks: dict[str, np.ndarray], horizon: int) -> None:
    solution = job.step.solution = model.solve(piecewise=horizon)
    job.step.path = path = analysis.simulate(solution, len(next(iter(shocks.values()))), shocks=shocks)
    if path.regimes is not None:
        job.table("Regimes", path.regimes, printed=False)
        for name, binds in zip(path.regimes.keys(), np.asarray(path.regimes.array), strict=True):
            job.step.remarks.append(f"The constraint '{name}' binds in {int(binds.sum())} periods.")
    _show(job, path)
