"""The figure of a result with credible bands."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsgejax.analysis.paths import shown, titled
from dsgejax.core import Axis, ModelError, Table, charts, positions
from dsgejax.core.arguments import Names, chosen
from dsgejax.inference.bands.parts import Part, parts_of
from dsgejax.model import Model

_MOST_PANELS = 150
_PAST_PERIODS = 20
_SHARES = "percent of variance"


class _Panel(NamedTuple):
    """One panel. `values` has the lower edges, the medians, the upper edges and any data, along `axis`."""

    title: str
    labels: dict[str, str]
    axis: Axis
    part: Part
    values: np.ndarray


def band_figure(
    model: Model, results: list[PyTree], level: float, past: Table | None, shocks: Names, variables: Names
) -> Figure:
    """Draw a panel for each path or row of numbers. `results` are the edges, the medians and any data."""
    asked = {kind: names for kind, names in (("shock", shocks), ("variable", variables)) if names is not None}
    groups = list(zip(*map(parts_of, results), strict=True))
    for kind, names in asked.items():
        if not any(axis.kind == kind for first, *_ in groups for axis in first.axes):
            chosen(names, (), kind)
    groups = [parts for parts in groups if not asked or any(axis.kind in asked for axis in parts[0].axes)]
    panels = [panel for parts in groups for panel in _panels(model, parts, asked)]
    if len(panels) > _MOST_PANELS:
        raise ModelError(f"That would be {len(panels)} panels. Name fewer `shocks` or `variables`.")
    rows = max((len(panel.axis.labels) for panel in panels if not panel.part.is_path), default=0)
    seconds = {tuple(panel.labels.values())[1:] for panel in panels}
    is_grid = len(groups) == 1 and len(panels[0].labels) == 2 and 1 < len(seconds) < len(panels)
    figure, axes = charts.panel_grid(
        [panel.title for panel in panels],
        columns=len(seconds) if is_grid else None,
        size=(3.4, max(1.2, 0.8 + 0.25 * rows)) if rows else (2.7, 2.0),
    )
    band = f"{100 * level:g}% band"
    for axis, panel in zip(axes, panels, strict=True):
        _draw_path(axis, panel, band, past) if panel.part.is_path else _draw_bars(axis, panel, band, model)
    charts.shared_legend(figure)
    return figure


def _panels(model: Model, parts: tuple[Part, ...], asked: Mapping[str, Names]) -> Iterator[_Panel]:
    """Yield the panels of one array of the result, for the shocks and variables that were `asked` for."""
    first = parts[0]
    values = np.stack([part.array for part in parts])
    kept = []
    for place, axis in enumerate(first.axes, 1):
        kind = {"with": "variable"}.get(axis.kind, axis.kind)
        if kind in ("shock", "variable"):
            names = shown(model, asked.get(kind), axis)
            values = values.take(positions(list(map(str, axis.labels)), names), place)
            axis = Axis(axis.kind, names)
        kept.append(axis)
    if not kept:
        values = values[:, None]
        kept = [Axis("", ("",))]
    *leading, last = kept
    titles = [list(titled(model, dict.fromkeys(map(str, axis.labels)))) for axis in leading]
    for places in itertools.product(*(range(len(axis.labels)) for axis in leading)):
        labels = {axis.kind: str(axis.labels[i]) for axis, i in zip(leading, places, strict=True)}
        words = [*first.keys, *(names[i] for names, i in zip(titles, places, strict=True))]
        yield _Panel("\n".join(words), labels, last, first, np.moveaxis(values, 0, -2)[places])


def _draw_path(axes: Axes, panel: _Panel, band: str, past: Table | None) -> None:
    """Draw a median path in its band, after the last periods of the `past` if that has the variable."""
    lower, median, upper = panel.values[:3]
    time = charts.coordinates(panel.axis.labels)
    name = panel.labels.get("variable", "")
    kinds = list(panel.labels)
    if past is not None and name in past:
        before = charts.coordinates(past.inner[0].labels[-_PAST_PERIODS:])
        axes.plot(before, past[name][-_PAST_PERIODS:], label="data", **charts.line_style(1))
    axes.fill_between(time, lower, upper, label=band, **charts.BAND)
    axes.plot(time, median, label="median", marker="o" if len(time) == 1 else None, **charts.line_style(0))
    units = {
        "shock variable": "level deviation",
        "variable shock": _SHARES,
        "variable source": "contribution",
        "shock": "standard deviations",
    }
    unit = "% of steady state" if name in panel.part.in_percent else units.get(" ".join(kinds), "")
    charts.finish_panel(axes, panel.axis, unit, zero="shock" in kinds)


def _draw_bars(axes: Axes, panel: _Panel, band: str, model: Model) -> None:
    """Draw each number's band as a bar, with marks for its median and for the data."""
    lower, median, upper, *data = np.where(np.isfinite(panel.values), panel.values, np.nan)
    places = np.arange(len(median))
    colours = [charts.line_style(number)["color"] for number in (0, 1)]
    axes.barh(places, upper - lower, 0.55, lower, label=band, **charts.BAND)
    axes.plot(median, places, "|", markersize=12, color=colours[0], label="median")
    if data:
        axes.plot(data[0], places, "D", markersize=5, color=colours[1], label="data")
    axes.use_sticky_edges = False
    names = titled(model, dict.fromkeys(map(str, panel.axis.labels)))
    axes.set_yticks(places, list(map(charts.plain, names)))
    axes.set_ylim(len(places) - 0.5, -0.5)
    if [axis.kind for axis in panel.part.axes] == ["variable", "shock"]:
        axes.set_xlabel(_SHARES, fontsize=8)
