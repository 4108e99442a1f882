"""Stacked and ranked bars: decompositions and elasticities."""

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from dsgejax.core.charts.lines import Panels, Time, coordinates, finish_panel, legend_name
from dsgejax.core.charts.panels import fill_style, line_style, panel_grid, plain, shared_legend

_FINE_HATCHES = {"hatch.linewidth": 0.4}


@rc_context(_FINE_HATCHES)
def stacked_panels(panels: Panels, time: Time, unit: str, *, total: str | None = None) -> Figure:
    """Parts stacked over time, upward if positive and downward if not. `total` names a line of their sum."""
    wide = {"columns": 1 if len(panels) < 4 else 2, "size": (7.5, 2.5)} if total else {"size": (2.9, 2.1)}
    figure, axes = panel_grid(list(panels), **wide)  # type: ignore[arg-type]
    middles = coordinates(time[1])
    half = (middles[1] - middles[0]) / 2 if len(middles) > 1 else 0.5
    edges = np.r_[middles - half, middles[-1] + half]
    for panel, parts in zip(axes, panels.values(), strict=True):
        values = np.nan_to_num(np.array(list(parts.values())))
        upward, downward = np.cumsum(np.maximum(values, 0), axis=0), np.cumsum(np.minimum(values, 0), axis=0)
        for number, (name, part) in enumerate(zip(parts, values, strict=True)):
            tips = np.where(part >= 0, upward[number], downward[number])
            style = fill_style(number) | {"label": legend_name(name)}
            panel.stairs(tips, edges, baseline=tips - part, fill=True, **style)
        if total:
            panel.plot(middles, values.sum(axis=0), color="black", linewidth=1.1, label=total)
            panel.use_sticky_edges = False
        finish_panel(panel, time, unit, zero=bool(total))
    shared_legend(figure)
    return figure


@rc_context(_FINE_HATCHES)
def share_bars(rows: Panels, unit: str) -> Figure:
    """One horizontal bar for each row, divided among the same parts."""
    figure, (panel,) = panel_grid([""], size=(7.5, 0.35 * len(rows) + 0.9))
    values = np.nan_to_num(np.array([list(parts.values()) for parts in rows.values()]))
    starts, places = np.cumsum(values, axis=1) - values, np.arange(len(rows))
    for number, name in enumerate(next(iter(rows.values()))):
        panel.barh(
            places, values[:, number], left=starts[:, number], label=legend_name(name), **fill_style(number)
        )
    panel.set_yticks(places, [plain(title) for title in rows], fontsize=9)
    panel.set(xlim=(0, 100), ylim=(len(rows) - 0.5, -0.5))
    panel.set_xlabel(unit, fontsize=9)
    shared_legend(figure)
    return figure


def ranked_bars(panels: Panels, unit: str, most: int) -> Figure:
    """In each panel, horizontal bars for the `most` entries that are largest in size."""
    count = min(most, max(map(len, panels.values())))
    figure, axes = panel_grid(list(panels), size=(3.2, 0.2 * count + 0.9))
    for panel, entries in zip(axes, panels.values(), strict=True):
        ranked = sorted(entries, key=lambda name: -np.nan_to_num(abs(entries[name])))[:most]
        panel.barh(range(len(ranked)), [entries[name] for name in ranked], **fill_style(0))
        panel.set_yticks(range(len(ranked)), [plain(name) for name in ranked])
        panel.set_ylim(len(ranked) - 0.4, -0.6)
        panel.axvline(0, color="0.4", linewidth=0.6)
        panel.set_xlabel(unit, fontsize=8)
    return figure


def marks_by_row(rows: Panels, unit: str) -> Figure:
    """A row of marks for each title, one for each name in the legend, on a logarithmic axis."""
    figure, (panel,) = panel_grid([""], size=(7.0, 0.26 * len(rows) + 0.9))
    for number, name in enumerate(next(iter(rows.values()))):
        values, colour = [marks[name] for marks in rows.values()], line_style(number)["color"]
        panel.plot(values, range(len(rows)), "os^Dv"[number % 5], color=colour, label=legend_name(name))
    panel.set_yticks(range(len(rows)), [plain(title) for title in rows], fontsize=9)
    panel.set(xscale="log", ylim=(len(rows) - 0.5, -0.5))
    panel.set_xlabel(unit, fontsize=9)
    panel.grid(axis="y", color="0.9")
    shared_legend(figure)
    return figure
