"""The figures as Markdown tables, with their ratios and targets."""

from collections.abc import Iterator, Mapping

import numpy as np

from benchmark.contestants import OURS, PEER
from benchmark.results import Measurement, Results
from benchmark.rounds import TOLERANCE
from benchmark.rows import LIMITS, MODELS, RATIOS, ROWS

_METHOD = f"""\
Before a call is timed, everyone's results for it must agree to {TOLERANCE:g}, relative. Calls are warm,
ours under `jax.jit`, and are timed in rounds in which each contestant has a turn on the same core.
A figure is the median over rounds. A ratio says how many times better we are: it is taken within each
round, and shown as the median with the quartiles. Dynare has its default options. It runs several times
faster under MATLAB than under Octave. {PEER} is compiled by JAX for the CPU, and is jitted like us.
To keep a full run short, the slow rows leave out some models, and {PEER}, which is slow to compile."""
_FORMATS = {"R-hat": "{:.3f}".format, "draws": "{:,.0f}".format}


def markdown(results: Results) -> str:
    """A table for each row that has figures, and last the targets."""
    parts = ["# Benchmark", *results.settings(), _METHOD]
    for name, row in ROWS.items():
        if lines := results.lines(name):
            title = f"## {row.title} ({row.unit})" if row.unit else f"## {row.title}"
            cells = {model: _cells(line) for model, line in lines.items()}
            parts += [
                title,
                row.method + _coverage(name),
                _table("program" if name == "h100" else "model", cells),
            ]
    if targets := dict(_targets(results)):
        parts += ["## Targets", _table("target", targets)]
    return "\n\n".join(parts) + "\n"


def rounded(value: float) -> str:
    """Three digits, which is more than timings repeat to."""
    return f"{float(f'{value:.3g}'):,.10g}"


def _coverage(row: str) -> str:
    """What a full run measures of this row."""
    models, with_peer = (", ".join(each) for each in (ROWS[row].models, ROWS[row].with_peer))
    if not models:
        return "\nThis row is not part of a full run."
    which = "every model" if ROWS[row].models == MODELS else models
    return f"\nA full run has {which} here{f', with {PEER} on {with_peer}' if with_peer else ''}."


def _cells(line: Measurement) -> dict[str, str]:
    compared = {OURS, *(column for pair in ROWS[line.row].ratios for column in pair)}
    first = [column for column in line.samples if column in compared or line.row == "agreement"]
    shown = "{:.7f}".format if line.row == "agreement" else rounded
    cells = {column: shown(line.figure(column)) for column in first}
    for ours, theirs in ROWS[line.row].ratios:
        if (ratios := line.ratios(ours, theirs)).size:
            low, middle, high = map(rounded, np.quantile(ratios, [0.25, 0.5, 0.75]))
            cells[_comparison(ours, theirs)] = f"{middle} ({low}-{high})" if ratios.size > 1 else middle
    for column in line.samples:
        figure = line.figure(column)
        cells.setdefault(column, _FORMATS.get(column, rounded)(figure))
    return cells


def _comparison(ours: str, theirs: str) -> str:
    first, second = (name.removeprefix(f"{OURS}, ") for name in (ours, theirs))
    return (
        f"against {second}"
        if ours == OURS
        else f"{first} against {'one' if theirs == OURS else second.partition(',')[0]}"
    )


def _targets(results: Results) -> Iterator[tuple[str, dict[str, str]]]:
    def cells(value: float, wanted: str, met: bool) -> dict[str, str]:
        return {"measured": rounded(value), "wanted": wanted, "met": "yes" if met else "NO"}

    for row, ours, theirs, least, most, model in RATIOS:
        line = results.lines(row).get(model)
        if line and (ratios := line.ratios(ours, theirs)).size:
            ratio, wanted = (
                float(np.median(ratios)),
                f"{rounded(least)} or more" if least else f"{most:g} or less",
            )
            yield (
                f"{ROWS[row].title}, {model}: {_comparison(ours, theirs)}",
                cells(ratio, wanted, least <= ratio <= most),
            )
    for row, model, column, most in LIMITS:
        if line := results.lines(row).get(model):
            value = line.figure(column)
            yield f"{ROWS[row].title}, {model}: {column}", cells(value, f"{most:g} or less", value <= most)


def _table(heading: str, lines: Mapping[str, Mapping[str, str]]) -> str:
    """Padded, so that it reads in a terminal too."""
    fullest_first = sorted(lines.values(), key=len, reverse=True)
    columns = list(dict.fromkeys(column for cells in fullest_first for column in cells))
    grid = [[heading, *columns]]
    grid += [[label, *(cells.get(column, "-") for column in columns)] for label, cells in lines.items()]
    first, *widths = (max(3, *map(len, column)) for column in zip(*grid, strict=True))
    grid.insert(1, ["-" * first, *(":".rjust(width, "-") for width in widths)])
    padded = ([label.ljust(first), *map(str.rjust, cells, widths)] for label, *cells in grid)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in padded)
