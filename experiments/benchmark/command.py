"""Time dsgejax beside Dynare and the fastest Python peer.

Without options this is the full run. With --rows or --models it is that part of the full run, and
with both it is each of those rows for each of those models. The rows `million`, `estimate`,
`student_t` and `stochastic_volatility` are too long for the full run. So is gEconpy in some rows and
models; naming it in --contestants puts it in all of them. A run replaces
only the lines of --out that it measures again.

`--device h100-compile` times nothing: it compiles programs for an NVIDIA H100, without one, and counts
what they would run.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from benchmark import h100
from benchmark.calls import CALLS, time_calls
from benchmark.cases import write_case
from benchmark.chart import draw_chart
from benchmark.contestants import DYNARE, OURS, PEER, Contestants
from benchmark.jobs import Sizes, time_jobs
from benchmark.methods import METHODS, time_methods
from benchmark.monthly import MONTHLY, time_monthly
from benchmark.processes import HERE, BenchmarkError
from benchmark.recent import RECENT, time_recent
from benchmark.results import Measurement, Results
from benchmark.rows import MODELS, ROWS, Rows, plan
from benchmark.tables import markdown


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    try:
        _run(_parser().parse_args(argv))
    except (BenchmarkError, ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nInterrupted. The finished lines are saved.", file=sys.stderr)
        return 130
    return 0


def _run(options: argparse.Namespace) -> None:
    began, named = time.monotonic(), options.contestants or []
    others = [] if options.device == h100.DEVICE else named or [DYNARE, PEER]
    contestants = Contestants(others, options.device, options.dynare, options.peer_python)
    chosen = plan(options.rows, options.models, list(contestants.programs), peer_everywhere=PEER in named)
    results = Results(options.out)
    try:
        for line in _measurements(contestants, chosen, options):
            results.add(line, contestants.setting())
            print(f"{time.monotonic() - began:4.0f} s  {line.row} of {line.model}", file=sys.stderr)
    finally:
        if results.settings():
            (options.out / "tables.md").write_text(markdown(results))
            draw_chart(results, options.out / "chart.png")
    print(markdown(results))
    print(f"Saved in {options.out}.", file=sys.stderr)


def _measurements(
    contestants: Contestants, chosen: Mapping[str, Rows], options: argparse.Namespace
) -> Iterator[Measurement]:
    sizes = Sizes(min(3, options.rounds), options.draws, options.sweep_draws)
    with tempfile.TemporaryDirectory() as work:
        folder = Path(work)
        if options.device == h100.DEVICE or any(
            {"first_result", "memory", "run"} & set(rows) for rows in chosen.values()
        ):
            contestants.find_release(options.release, folder)
        if options.device == h100.DEVICE:
            yield from h100.count_programs(contestants, folder, options.programs, options.cuda)
            return
        linear = {
            model: {row: rows[row] for row in rows if row not in {*METHODS, *MONTHLY, *RECENT}}
            for model, rows in chosen.items()
        }
        cases = {write_case(model, folder): rows for model, rows in linear.items() if rows}
        print("Compiling, and checking that all agree.", file=sys.stderr)
        yield from time_calls(
            contestants,
            {case: rows for case, rows in cases.items() if set(rows) & set(CALLS)},
            options.rounds,
        )
        for model, rows in chosen.items():
            yield from time_methods(contestants, folder, model, rows, (options.rounds + 1) // 2)
            yield from time_monthly(contestants, folder, model, rows, options.rounds)
            yield from time_recent(contestants, folder, model, rows, options.rounds)
        for case, rows in cases.items():
            yield from time_jobs(contestants, case, rows, sizes)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, everyone, rows = parser.add_argument, [OURS, DYNARE, PEER], [row for row in ROWS if row != "h100"]
    add("--models", nargs="+", metavar="MODEL", help=f"{', '.join(MODELS)}, gk, nk_zlb, or another size")
    add("--rows", nargs="+", choices=rows, metavar="ROW", help=", ".join(rows))
    add("--contestants", nargs="+", choices=everyone, help=f"{OURS} always takes part")
    add(
        "--device",
        default="cpu",
        help="where dsgejax runs: cpu (the default), gpu, as in gpu:0,1, or h100-compile",
    )
    add(
        "--programs",
        nargs="+",
        choices=h100.PROGRAMS,
        metavar="NAME",
        help=f"for the H100: {', '.join(h100.PROGRAMS)}",
    )
    add("--cuda", type=Path, default=HERE.parents[1] / ".venv-cuda", help="the folder of JAX's CUDA plugin")
    add("--release", type=Path, help="a checkout of the release; by default it comes from git")
    add("--rounds", type=_count, default=7, help="how often each call is timed (%(default)s)")
    add("--draws", type=_count, default=2500, help="draws of each of our chains (%(default)s)")
    add("--sweep-draws", type=_count, default=10**6, help="draws in the row `million` (%(default)s)")
    add("--dynare", type=Path, default="/usr/lib/dynare/matlab", help="the folder of dynare.m (%(default)s)")
    add("--peer-python", default=str(HERE.parents[1] / ".venv-peer/bin/python"), help=f"a Python with {PEER}")
    add("--out", type=Path, default="results/benchmark", help="for the tables, JSON and chart (%(default)s)")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above zero")
    return int(text)
