"""The rows that time single calls and sweeps, in workers that stay alive."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from queue import SimpleQueue

from benchmark.contestants import DYNARE, OURS, Contestants
from benchmark.processes import CORES, Process
from benchmark.results import Measurement
from benchmark.rounds import Entry, agreed_values, alternate
from benchmark.rows import ALL_CORES, ENDS, Rows

CALLS = [f"{kind}{data}" for data in ("", "_gaps", "_long") for kind in ("likelihood", "gradient")]
CALLS += ["agreement", "solve", "sweep", *ENDS]
_TURN_SECONDS, _SWEEP_SECONDS = 0.1, 4


class Team:
    """Everyone's worker for one model, on the same core: compiled for these rows, and found to agree."""

    def __init__(self, contestants: Contestants, case: Path, rows: Rows, core: int, stack: ExitStack) -> None:
        self._model, self._rows = case.name, {row: rows[row] for row in rows if row in CALLS}
        programs = contestants.programs
        everyone = [name for name in programs if any(name in names for names in rows.values())]
        self._workers = {name: stack.enter_context(Process(programs[name], case, core)) for name in everyone}
        entries = self._entries("likelihood", everyone)
        self._likelihoods = agreed_values(f"The likelihood of {case.name}", entries)
        if "sweep" in rows and len(CORES) > 1:
            self._workers[ALL_CORES] = stack.enter_context(Process(programs[OURS], case))
            self._rows["sweep"] = [*rows["sweep"], ALL_CORES]
        for row, names in self._rows.items():
            for task in ENDS[row].values() if row in ENDS else [row] * (row != "agreement"):
                agreed_values(f"The row '{task}' of {case.name}", self._entries(task, names))

    def measurements(self, rounds: int) -> Iterator[Measurement]:
        for row, names in self._rows.items():
            if row == "agreement":
                samples = {name: values[:1] for name, values in self._likelihoods.items()}
            elif row == "sweep":
                ours = [name for name in names if name in (OURS, ALL_CORES)]
                entries = self._entries("solve", names) | self._entries(row, ours, _SWEEP_SECONDS)
                times = alternate(entries, (rounds + 1) // 2)
                samples = {name: [1 / each for each in taken] for name, taken in times.items()}
            else:
                own = {
                    column: self._entries(task, [OURS])[OURS] for column, task in ENDS.get(row, {}).items()
                }
                times = alternate(own or self._entries(row, names), rounds)
                samples = {name: [1e3 * each for each in taken] for name, taken in times.items()}
            yield Measurement(row, self._model, samples)

    def _entries(self, task: str, names: Sequence[str], seconds: float = _TURN_SECONDS) -> dict[str, Entry]:
        return {name: Entry(self._workers[name], task_of(name, task), seconds) for name in names}


def task_of(contestant: str, task: str) -> str:
    """Dynare computes its likelihood alone where the others add the gradient."""
    return task.replace("gradient", "likelihood") if contestant == DYNARE else task


def time_calls(contestants: Contestants, cases: Mapping[Path, Rows], rounds: int) -> Iterator[Measurement]:
    """Check every model, a core each at a time. Then time one after another, with nothing else running."""
    free: SimpleQueue[int] = SimpleQueue()
    for core in CORES:
        free.put(core)

    def prepare(case: Path) -> Team:
        core = free.get()
        try:
            began, team = time.monotonic(), Team(contestants, case, cases[case], core, stack)
            print(f"All agree on {case.name}, which took {time.monotonic() - began:.0f} s.", file=sys.stderr)
            return team
        finally:
            free.put(core)

    with ExitStack() as stack:
        with ThreadPoolExecutor(len(CORES)) as pool:
            longest_first = sorted(cases, key=lambda case: -sum(map(len, cases[case].values())))
            teams = dict(zip(longest_first, pool.map(prepare, longest_first), strict=True))
        for case in cases:
            yield from teams[case].measurements(rounds)
