"""`oo_.endo_simul` and `oo_.exo_simul`, which hold all that a deterministic simulation takes as given.

The setup lays them out, MATLAB code may change them, and the solver reads them back. Here they are a dict
of rows by name. Each row runs from period 0, the initial condition, to the one after the last.
"""

import math
from collections.abc import Iterable

import numpy as np

from dsgejax.core import ModelError
from dsgejax.core.memory import check_fits
from dsgejax.dynare.matlab.datatypes import Unknown, Value, array
from dsgejax.dynare.translate.script.state import Operation, PathEntry, State
from dsgejax.dynare_runner.initial_values import history_of, longest_lag, series_of
from dsgejax.dynare_runner.job import Job, Translated, require

Rows = dict[str, np.ndarray]


def is_bounded(job: Job) -> bool:
    """Return whether the options ask for a solver that honours `mcp` tags and `ramsey_constraints`."""
    options = job.options
    has_mcp_solver = options.text("stack_solve_algo") == "7" and options.text("solve_algo") in ("10", "11")
    return options.flag("lmmcp") or job.state.options.flag("lmmcp") or has_mcp_solver


def deterministic_model(job: Job) -> Translated:
    """Return the model under perfect foresight, whose shocks are the exogenous variables' deviations."""
    return job.model(logs=False, unit_shocks=True, certain=True, bounded=is_bounded(job))


def exogenous_names(job: Job) -> list[str]:
    """Return the names of the columns of `oo_.exo_simul`."""
    return job.file.named("varexo", "varexo_det")


def endogenous_names(job: Job) -> list[str]:
    """Return the names of the rows of `oo_.endo_simul`."""
    added = deterministic_model(job).added() if job.file.policy else []
    return list(dict.fromkeys([*job.script.auxiliaries.endogenous, *added]))


def lay_out(job: Job, state: State, periods: int) -> Rows:
    """Return the rows that the blocks of levels and of deterministic shocks ask for."""
    names = [*endogenous_names(job), *exogenous_names(job)]
    check_fits(periods, "`periods`", len(names))
    rows = {}
    for name in names:
        end = state.value(name)
        if name in job.file.kinds:
            end.finite(f"the level of '{name}'", "Set it in `initval`.")
        rows[name] = np.full(periods + 2, end.number)
        rows[name][0] = state.initial.get(name, end).number
    _take_given_periods(job, state, rows)
    revise(job, rows, state.paths.get("deterministic", ()))
    for row in rows.values():  # an auxiliary variable has no value if, say, it takes the logarithm of zero
        row[1:][~np.isfinite(row[1:])] = 0.0
        row[0] = row[0] if math.isfinite(row[0]) else row[-1]
    return rows


def _take_given_periods(job: Job, state: State, rows: Rows) -> None:
    """Write in the levels of `initval_file` and `histval`, and the auxiliary ones that follow from them."""
    history = history_of(job, state)
    series = series_of(job, state.blocks["initval_file"]) if "initval_file" in state.blocks else {}
    if history is None and not series:
        return
    auxiliaries = job.script.auxiliaries
    lags = longest_lag(job)
    last = len(next(iter(rows.values()))) - 1
    needed = lags + last - 1 + auxiliaries.margins[1]
    require(
        all(len(values) >= needed for values in series.values()),
        f"`initval_file` has too few rows for {last - 1} periods.",
    )

    def timeline(name: str, period: int) -> float:
        if period <= 0 and history is not None:
            return history.get((name, period), 0.0)
        if name in series and 0 <= lags + period - 1 < len(series[name]):
            return float(series[name][lags + period - 1])
        return float(rows[name][np.clip(period, 0, last)])

    for name in job.file.named("var", "varexo", "varexo_det"):
        for period in range(last + 1 if name in series else 1):
            rows[name][period] = timeline(name, period)
    for period in (0, last) if series else (0,):
        for name, level in auxiliaries.equations.auxiliary_levels(period, timeline, state.numbers()).items():
            rows[name][period] = level
    for name in auxiliaries.multipliers if history is not None else ():
        rows[name][0] = 0.0


def revise(job: Job, rows: Rows, entries: Iterable[PathEntry]) -> None:
    """Apply the entries of `shocks` and `mshocks` blocks to the exogenous variables' rows."""
    block = job.script.block
    lagged = {symbol.name for symbol in block.read_by(*block.residuals.values()) if symbol.shift < 0}
    for entry in entries:
        name, period = entry.name, entry.period
        require(job.file.kinds[name] != "var", f"'{name}' is endogenous, so `shocks` cannot give it a path.")
        last = len(rows[name]) - 2
        require(
            period <= last,
            f"'{name}' has a value in period {period}, and the simulation ends in period {last}. "
            "Raise `periods`, or give a lasting value in `endval`.",
        )
        require(
            period > 0 or name not in lagged,
            f"'{name}' has a value in period 0, which Dynare's lags do not see. Give it in `histval`.",
        )
        rows[name][period] = revised(job, entry, rows[name][period], rows[name][-1])


def revised(job: Job, entry: PathEntry, expected: float, terminal: float) -> float:
    """Return the level that an entry makes of the one that was `expected`."""
    match entry.operation:
        case Operation.SET:
            return entry.value
        case Operation.ADD:
            return expected + entry.value
        case Operation.MULTIPLY:
            return expected * entry.value
        case Operation.SCALE_TERMINAL:
            return terminal * entry.value
    require(entry.name in job.state.initial, "`relative_to_initval` needs an `endval` block.")
    return job.state.initial[entry.name].number * entry.value


def publish_arrays(job: Job, rows: Rows) -> None:
    """Leave the rows for MATLAB code. As in Dynare, a model without lags or leads lacks that end."""
    lag, lead = job.script.auxiliaries.margins
    exogenous = exogenous_names(job)
    kept = np.array(list(rows.values()))[:, 1 - lag : None if lead else -1]
    count = len(rows) - len(exogenous)
    job.publish({"endo_simul": kept[:count], "exo_simul": kept[count:].T})
    for end, width in (("lag", lag), ("lead", lead)):
        job.script.results["M_"] |= {f"maximum_{end}": array(width), f"maximum_endo_{end}": array(width)}


def read_endogenous(job: Job) -> Rows:
    """Return the rows of `oo_.endo_simul`, with what MATLAB code has made of them."""
    return _as_rows(job, "endo_simul", endogenous_names(job))


def read_arrays(job: Job, periods: int) -> Rows:
    """Return the rows of both arrays, which must fit the number of periods."""
    rows = read_endogenous(job) | _as_rows(job, "exo_simul", exogenous_names(job))
    require(
        all(len(row) == periods + 2 for row in rows.values()),
        f"`oo_.endo_simul` and `oo_.exo_simul` do not both fit {periods} periods. "
        "Call `perfect_foresight_setup` again after changing `periods`.",
    )
    return rows


def _as_rows(job: Job, field: str, names: list[str]) -> Rows:
    matrix = _numbers_in(field, job.script.results["oo_"].get(field))
    matrix = matrix.T if field == "exo_simul" else matrix
    require(
        len(matrix) == len(names),
        f"`oo_.{field}` has {len(matrix)} variables, and needs {len(names)}, auxiliary ones included. "
        "Call `perfect_foresight_setup`, and then change only its entries.",
    )
    lag, lead = job.script.auxiliaries.margins
    rows = {}
    for name, row in zip(names, matrix, strict=True):
        steady = [np.nan_to_num(job.state.value(name).number, posinf=0, neginf=0)]
        rows[name] = np.concatenate([[] if lag else steady, row, [] if lead else steady])
    return rows


def _numbers_in(field: str, value: Value | None) -> np.ndarray:
    require(value is not None, "it needs `perfect_foresight_setup` above it.")
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.astype(float)
    entries = value.flat if isinstance(value, np.ndarray) else [value]
    cure = "Use `histval` and `shocks` instead."
    for unknown in (entry for entry in entries if isinstance(entry, Unknown)):
        raise unknown.place.error(f"{unknown.problem}, so `oo_.{field}` is unknown. {cure}")
    raise ModelError(f"MATLAB code has made `oo_.{field}` something other than numbers. {cure}")
