"""Perfect foresight with expectation errors: agents learn news, and each time believe that it is the last."""

import csv

import numpy as np

from dsgejax.analysis.paths import paths
from dsgejax.dynare.parse.source import read_lines
from dsgejax.dynare_runner.commands.deterministic import (
    end_in_steady_state,
    publish_solution,
    show_path,
    simulated_periods,
    solve_rows,
)
from dsgejax.dynare_runner.job import Job, require
from dsgejax.dynare_runner.path_arrays import (
    Rows,
    deterministic_model,
    exogenous_names,
    lay_out,
    publish_arrays,
    read_arrays,
    revise,
    revised,
)


def setup(job: Job) -> None:
    """Find the exogenous paths that agents expect, in each period in which they learn something."""
    periods = simulated_periods(job)
    rows = lay_out(job, job.state, periods)
    publish_arrays(job, rows)
    first = {name: rows[name] for name in exogenous_names(job)}
    has_file = "datafile" in job.command.options
    expectations = _from_file(job, first, periods) if has_file else _from_blocks(job, first, periods)
    job.memory.expectations = _without_old_news(expectations)


def _from_blocks(job: Job, first: Rows, periods: int) -> dict[int, Rows]:
    learnt = job.state.learnt
    expectations = {1: first}
    expected = first
    for period in sorted({period for period, _ in learnt}):
        require(period <= periods, f"`learnt_in={period}` comes after the last period. Raise `periods`.")
        expectations[period] = expected = {name: row.copy() for name, row in expected.items()}
        for entry in learnt.get((period, "endval"), ()):
            terminal = expected[entry.name][-1]
            # As in Dynare, a new terminal value holds from this period on, in place of earlier news.
            expected[entry.name][period:] = revised(job, entry, terminal, terminal)
        revise(job, expected, learnt.get((period, "shocks"), ()))
    return expectations


def _from_file(job: Job, first: Rows, periods: int) -> dict[int, Rows]:
    """Read a table whose columns are a name, the period of the news, the path, and its terminal value."""
    name = job.options.text("datafile")
    path = job.script.storage.find(name, "")
    require(path, f"there is no file '{name}'.")
    assert path
    lines = [line for line in csv.reader(read_lines(path)) if line]
    form = (
        f"'{name}' must have a row of names, one with the period of the news, one for each of the "
        f"{periods} periods, and one with the terminal values, all after a first column of labels."
    )
    require(len(lines) == periods + 3 and len({len(line) for line in lines}) == 1, form)
    news: dict[int, Rows] = {1: {}}
    for shock, *cells in list(zip(*lines, strict=True))[1:]:
        numbers = np.genfromtxt([",".join(cells)], delimiter=",")
        require(numbers[0] in range(1, periods + 1), form)
        period = int(numbers[0])
        require(np.isfinite(numbers[period:]).all(), form)
        news.setdefault(period, {})[job.file.require(shock.strip(), job.command, "varexo")] = numbers
    expectations = {}
    expected = first
    for period in sorted(news):
        expectations[period] = expected = expected | news[period]
    return expectations


def _without_old_news(expectations: dict[int, Rows]) -> dict[int, Rows]:
    """Leave out the periods that change nothing, since solving again could change the horizon."""
    kept = {}
    before: Rows | None = None
    for period, expected in expectations.items():
        if before is None or any(np.any(row[period:] != before[n][period:]) for n, row in expected.items()):
            kept[period] = before = expected
    return kept


def solver(job: Job) -> None:
    """Solve anew in each period with news, from where the economy has come, to the steady state expected."""
    expectations = job.memory.expectations
    require(expectations, "it needs `perfect_foresight_with_expectation_errors_setup` above it.")
    periods = simulated_periods(job)
    rows = read_arrays(job, periods)
    for period, expected in expectations.items():
        require(
            all(len(row) == periods + 2 for row in expected.values()),
            "`periods` has changed since the setup.",
        )
        last = period + periods - 1 if job.options.flag("constant_simulation_length") else periods
        rows = {name: _lengthened(row, last) for name, row in rows.items()}
        for name, row in expected.items():
            rows[name][period:] = _lengthened(row, last)[period:]
        ahead = {name: row[period - 1 :] for name, row in rows.items()}  # views, which are filled in place
        _, has_leads = job.script.auxiliaries.margins
        if has_leads:
            end_in_steady_state(job, ahead)
        solve_rows(job, ahead, first=period)
    publish_solution(job, rows)
    model = deterministic_model(job).shared
    levels = np.array([rows[name][1:-1] for name in model.variables])
    show_path(job, paths(model, levels, "variable", model.variables, range(levels.shape[1])))  # type: ignore[arg-type]


def _lengthened(row: np.ndarray, last: int) -> np.ndarray:
    """Return a row whose terminal value is repeated until the period after `last`."""
    return np.pad(row, (0, last + 2 - len(row)), mode="edge")
