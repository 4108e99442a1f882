"""The ratios as a chart, in black and white."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from benchmark.contestants import DYNARE, PEER
from benchmark.results import Results
from benchmark.rows import ROWS

# A shape, a fill, and a shift that keeps two equal ratios apart.
_MARKS = {DYNARE: ("o", "black", -0.13), PEER: ("D", "white", 0.13)}


def draw_chart(results: Results, path: Path) -> bool:
    """Draw a panel for each model, with a mark for each row and peer. False if there is no ratio."""
    points = [
        (model, name, theirs, float(np.median(ratios)))
        for name, row in ROWS.items()
        for model, line in results.lines(name).items()
        for ours, theirs in row.ratios
        if theirs in _MARKS and (ratios := line.ratios(ours, theirs)).size
    ]
    if not points:
        return False
    models, rows, peers, values = (list(dict.fromkeys(each)) for each in zip(*points, strict=True))
    figure = Figure(figsize=(3.4 + 1.3 * len(models), 1.6 + 0.36 * len(rows)), layout="constrained")
    panels = dict(zip(models, figure.subplots(1, len(models), sharey=True, squeeze=False)[0], strict=True))
    for model, name, theirs, ratio in points:
        shape, fill, shift = _MARKS[theirs]
        panels[model].plot(ratio, rows.index(name) + shift, shape, color="black", mfc=fill, ms=5.5)
    for model, panel in panels.items():
        panel.set(title=model, xscale="log", xlim=(min(1, *values) / 2, max(10, *values) * 2))
        panel.set_yticks(range(len(rows)), [ROWS[name].title for name in rows])
        panel.set_ylim(len(rows) - 0.5, -0.5)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.minorticks_off()
        panel.grid(color="0.88")
        panel.axvline(1, color="black", linewidth=0.9)
    keys = [
        Line2D([], [], ls="", marker=_MARKS[peer][0], color="black", mfc=_MARKS[peer][1]) for peer in peers
    ]
    figure.legend(
        keys, [f"against {peer}" for peer in peers], loc="outside upper center", ncols=2, frameon=False
    )
    figure.supxlabel("Times better (left of the line, dsgejax is behind)", fontsize="medium")
    figure.savefig(path, dpi=150)
    return True
