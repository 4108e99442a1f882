"""Panels of lines: paths, impulse responses and fans."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsgejax.core.charts.panels import BAND, line_style, panel_grid, plain, shared_legend

# For each panel's title, each line's name in the legend and its values. An empty name is not listed.
Panels = Mapping[str, Mapping[str, Any]]
# What the horizontal axis counts, and the label of each position.
Time = tuple[str, Sequence[Hashable]]

_LONG = 60
_FLAT = 1e-12


def line_panels(panels: Panels, time: Time, unit: str, *, zero: bool = False) -> Figure:
    """A panel of lines for each title. `zero` draws the horizontal axis."""
    long = len(time[1]) > _LONG
    figure, axes = panel_grid(
        list(panels), size=(3.3, 2.0) if long or max(map(len, panels)) > 32 else (2.7, 2.0)
    )
    for panel, lines in zip(axes, panels.values(), strict=True):
        for number, (name, values) in enumerate(lines.items()):
            style = line_style(number) | ({"linewidth": 1.0} if long else {})
            _draw(panel, coordinates(time[1]), values, name, style)
        finish_panel(panel, time, unit, zero=zero)
    shared_legend(figure)
    return figure


def response_grid(
    shocks: Mapping[str, Panels], units: Sequence[str], names: Sequence[str], size: str
) -> Figure:
    """Impulse responses: a column for each shock, unless there is only one. `names` orders the lines."""
    rows = list(zip(*(panels.items() for panels in shocks.values()), strict=True))
    cells: list[Any] = [
        (shock, *cell, unit)
        for row, unit in zip(rows, units, strict=True)
        for shock, cell in zip(shocks, row, strict=True)
    ]
    single = len(shocks) == 1
    titles = [title if single else f"{title}\nafter {shock}" for shock, title, _, _ in cells]
    figure, axes = panel_grid(titles, columns=None if single else len(shocks))
    for panel, (_, _, lines, unit) in zip(axes, cells, strict=True):
        for name, values in lines.items():
            _draw(panel, np.arange(len(values)), values, name, line_style(names.index(name)))
        finish_panel(panel, ("period", ()), unit, zero=True)
    if single and (shock := next(iter(shocks))):
        figure.suptitle(f"Responses to {size}the {plain(shock)} shock", fontsize=11, wrap=True)
    shared_legend(figure)
    return figure


def fan_panels(panels: Panels, past: Sequence[Hashable], future: Sequence[Hashable], band: str) -> Figure:
    """Forecasts. Each panel has a `history` over `past`, and a `mean`, `lower` and `upper` over `future`."""
    figure, axes = panel_grid(list(panels), size=(3.0, 2.0))
    time = coordinates([*past[-1:], *future])
    for panel, parts in zip(axes, panels.values(), strict=True):
        mean, lower, upper = (np.r_[parts["history"][-1:], parts[key]] for key in ("mean", "lower", "upper"))
        if len(past):
            _draw(panel, coordinates(past), parts["history"], "history", line_style(0))
        _draw(panel, time, mean, "forecast", line_style(1))
        panel.fill_between(time, lower, upper, label=band, **BAND)
        finish_panel(panel, ("period", future), "level")
    shared_legend(figure)
    return figure


def coordinates(labels: Sequence[Any]) -> np.ndarray:
    """Where the labels stand on a horizontal axis. Dates become years with a fraction."""
    if not _are_dates(labels):
        return np.array(labels, dtype=float)
    days = [getattr(label, "start_time", label) for label in labels]
    return np.array([day.year + (day.month - 1 + (day.day - 1) / day.days_in_month) / 12 for day in days])


def finish_panel(panel: Axes, time: Time, unit: str, *, zero: bool = False) -> None:
    """Label a panel's axes, and keep rounding noise from filling it."""
    if zero:
        panel.axhline(0, color="0.6", linewidth=0.6, zorder=1)
    low, high = panel.dataLim.intervaly
    if np.isfinite([low, high]).all() and high - low < _FLAT * max(abs(high), 1):
        panel.set_ylim(high - max(abs(high), 1) / 10, high + max(abs(high), 1) / 10)
    panel.set_xlabel("year" if _are_dates(time[1]) else time[0], fontsize=8)
    panel.set_ylabel(unit, fontsize=8)
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    panel.ticklabel_format(useOffset=False)
    panel.yaxis.get_offset_text().set_fontsize(8)
    panel.margins(x=0.01)


def _are_dates(labels: Sequence[Any]) -> bool:
    return len(labels) > 0 and hasattr(labels[0], "year")


def _draw(panel: Axes, time: np.ndarray, values: Any, name: str, style: dict[str, Any]) -> None:
    panel.plot(time, values, label=legend_name(name), marker="o" if len(time) == 1 else None, **style)


def legend_name(name: str) -> str | None:
    """A user's name for a legend, which would hide one that starts with an underscore."""
    return (f" {plain(name)}" if name.startswith("_") else plain(name)) or None
