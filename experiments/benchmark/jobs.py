"""The rows that time whole processes, on all cores."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from benchmark.calls import task_of
from benchmark.cases import long_chain, source_of, source_text
from benchmark.contestants import DYNARE, OURS, RELEASE, Contestants
from benchmark.processes import CORES, Process, Program, Usage
from benchmark.results import Measurement
from benchmark.rounds import Entry, fitting_count, require_agreement
from benchmark.rows import BUSY, CACHED, HEADLINE, PEAK, RELEASE_CACHED, Rows

Samples = dict[str, list[float]]
_CHAIN_SECONDS = 4
# Says that it has begun, and keeps a core busy until its input ends.
_SPIN = """
import select, sys
print("answer:0", flush=True)
while not select.select([sys.stdin], [], [], 0)[0]:
    sum(range(10**5))
"""


class Sizes(NamedTuple):
    """How much a run does: the headline model's starts from the cache, a chain's draws and a sweep's."""

    repeats: int
    draws: int
    sweep: int


def time_jobs(contestants: Contestants, case: Path, rows: Rows, sizes: Sizes) -> Iterator[Measurement]:
    """Measure those of the rows that are whole processes."""
    model, programs = case.name, contestants.programs
    repeats = sizes.repeats if model == HEADLINE else 1
    if names := rows.get("first_result") or rows.get("memory"):
        chosen = [programs[name] for name in names]
        if model == HEADLINE and (release := contestants.as_released(chosen[0])):
            chosen.append(release)
        usages, imports = _first_results(chosen, case, "gradient", repeats)
        yield Measurement("first_result", model, _column(usages, "seconds") | {"% of it in imports": imports})
        yield Measurement("memory", model, _column(usages, "peak_mib"))
    if names := rows.get("memory_long"):
        usages, _ = _first_results([programs[name] for name in names], case, "gradient_long", 0)
        yield Measurement("memory_long", model, _column(usages, "peak_mib"))
    if "irf" in rows:
        command = contestants.command_line("irf", source_of(case))
        yield Measurement("irf", model, _column(_commands({OURS: command}, case, repeats), "seconds"))
    if "run" in rows:
        yield Measurement(
            "run", model, _column(_file_runs(contestants, case, rows["run"], repeats), "seconds")
        )
    if "busy" in rows and len(CORES) > 1:
        yield Measurement("busy", model, _beside_busy_cores(programs[OURS], case))
    if "million" in rows:
        yield Measurement("million", model, _long_sweep(programs[OURS], case, sizes.sweep))
    if "estimate" in rows:
        draws = min(sizes.draws, 1000)  # the command's default
        command = contestants.command_line("estimate", source_of(case), "--draws", str(draws))
        seconds, peak = Process(command.uncached(case), case).finish()
        samples: Samples = {"draws a chain": [draws], "seconds": [seconds], PEAK: [peak]}
        yield Measurement("estimate", model, samples)
    for row, sampler, draws in (
        ("ess", "nuts", sizes.draws),
        ("ess_surrogate", "surrogate", 4 * sizes.draws),
    ):
        if row in rows:
            yield Measurement(row, model, _ess_rates(programs, case, sampler, draws))


def _turns(programs: Mapping[str, Program], case: Path, repeats: int) -> list[tuple[str, Program]]:
    """Each program from an empty cache, and then those that have a cache in turns, with their columns."""
    own = {name: program.uncached(case) for name, program in programs.items()}
    cached = [
        (column, own[name]) for name, column in ((OURS, CACHED), (RELEASE, RELEASE_CACHED)) if name in own
    ]
    return [*own.items(), *cached * repeats]


def _first_results(
    programs: list[Program], case: Path, task: str, repeats: int
) -> tuple[dict[str, list[Usage]], list[float]]:
    """What each start took; and the percentage of one more start from the cache that went to imports."""
    turns = _turns({each.name: each for each in programs}, case, repeats)
    values, usages = {}, {name: list[Usage]() for name, _ in turns}
    for name, program in turns:
        values[name], usage = _once(program, case, task_of(program.name, task), 1)
        usages[name].append(usage)
    require_agreement(f"The first result of {case.name}", values)
    if not repeats:
        return usages, []
    with Process(turns[0][1].having(PYTHONPROFILEIMPORTTIME="1"), case) as worker:
        worker.ask("values", task, 1)
        seconds = worker.finish().seconds
    return usages, [
        sum(map(int, re.findall(r"^import time: +(\d+)", worker.errors(), re.MULTILINE))) / 1e4 / seconds
    ]


def _commands(programs: Mapping[str, Program], case: Path, repeats: int) -> dict[str, list[Usage]]:
    usages: dict[str, list[Usage]] = {}
    for name, program in _turns(programs, case, repeats):
        usages.setdefault(name, []).append(Process(program, case).finish())
    return usages


def _file_runs(
    contestants: Contestants, case: Path, names: Sequence[str], repeats: int
) -> dict[str, list[Usage]]:
    text = source_text(case.name).partition("varobs")[0]
    (case / "paper.mod").write_text(f"{text}\nsteady;\ncheck;\nstoch_simul(order=1, irf=20, nograph);\n")
    programs = {OURS: contestants.command_line("run", "paper.mod")}
    if release := contestants.as_released(contestants.command_line("irf", "paper.mod")):
        programs[RELEASE] = release
    return _commands(
        programs | ({DYNARE: contestants.dynare_on("paper")} if DYNARE in names else {}), case, repeats
    )


def _beside_busy_cores(program: Program, case: Path) -> Samples:
    """Milliseconds for a likelihood that may use all cores, while the others are idle and busy in turns."""
    spinner, samples = (
        Program("A busy process", [sys.executable, "-S", "-c", _SPIN]),
        Samples({OURS: [], BUSY: []}),
    )
    with Process(program, case) as worker:
        count = fitting_count(Entry(worker, "likelihood", 0.3))
        for _ in range(3):
            samples[OURS].append(1e3 * worker.ask("time", "likelihood", count))
            with ExitStack() as stack:
                for core in CORES[1:]:
                    stack.enter_context(Process(spinner, case, core)).receive()
                samples[BUSY].append(1e3 * worker.ask("time", "likelihood", count))
    return samples


def _long_sweep(program: Program, case: Path, draws: int) -> Samples:
    with Process(program, case) as worker:
        worker.ask("values", "sweep", 2)
        tenth, whole = (worker.ask("time", "sweep", count) for count in (max(1, draws // 10), draws))
        peak = worker.finish().peak_mib
    return {
        "draws": [draws],
        "seconds": [whole * draws],
        "draws a second": [1 / whole],
        "draws a second in a tenth": [1 / tenth],
        PEAK: [peak],
    }


def _ess_rates(programs: Mapping[str, Program], case: Path, sampler: str, draws: int) -> Samples:
    reference = long_chain(case.name) if DYNARE in programs else None
    with ExitStack() as stack:
        chains = [stack.enter_context(Process(programs[DYNARE], case, core)) for core in CORES if reference]
        _draws_a_second(chains, 1)  # all are ready before any is timed
        count = fitting_count(Entry(chains[0], "chain", _CHAIN_SECONDS)) if chains else 0
        before = _draws_a_second(chains, count)
        (ess, r_hat), usage = _once(programs[OURS].uncached(case), case, sampler, draws)
        rate = (before + _draws_a_second(chains, count)) / 2

    figures = {OURS: ess / usage.seconds, "draws a chain": draws, "ESS": ess, "R-hat": r_hat}
    figures |= {"seconds": usage.seconds, PEAK: usage.peak_mib}
    if reference:
        ess_a_draw = min(each["ess"] for each in reference["chain"].values()) / reference["draws"]
        figures |= {DYNARE: rate * ess_a_draw, "Dynare's draws a second": rate, "its ESS a draw": ess_a_draw}
    return {name: [figure] for name, figure in figures.items()}


def _draws_a_second(workers: Sequence[Process], count: int) -> float:
    """The total rate of chains that run at once."""
    for worker in workers:
        worker.send("time", "chain", count)
    return sum(1 / float(worker.receive()) for worker in workers)


def _once(program: Program, case: Path, task: str, count: int) -> tuple[Any, Usage]:
    """A task's values from a new process, and what that process took."""
    with Process(program, case) as worker:
        return worker.ask("values", task, count), worker.finish()


def _column(usages: dict[str, list[Usage]], field: str) -> Samples:
    return {name: [getattr(usage, field) for usage in each] for name, each in usages.items()}
