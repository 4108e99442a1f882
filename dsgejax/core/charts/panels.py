"""Grids of small panels, and the styles of what is drawn in them."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Neighbours differ in lightness and in pattern, not in hue alone.
_COLOURS = ("#12355b", "#e4572e", "#7fb7be", "#5b5b5b", "#f3c969", "#7d4e9e", "#b5d99c", "#b8b8b8")
_LINE_COLOURS = ("#12355b", "#e4572e", "#3d9a8b", "#5b5b5b", "#c99700", "#7d4e9e", "#6a994e", "#000000")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_HATCHES = ("", "////", "", "....", "", "xxxx", "\\\\\\\\")
# Where a square grid would leave a nearly empty row.
_COLUMNS = {3: 3, 7: 4, 8: 4}

BAND: dict[str, Any] = {"color": _COLOURS[0], "alpha": 0.18, "linewidth": 0}


def line_style(number: int) -> dict[str, Any]:
    """Keywords for the `number`th line of a panel."""
    return {
        "color": _LINE_COLOURS[number % len(_LINE_COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "linewidth": 1.5,
    }


def fill_style(number: int) -> dict[str, Any]:
    """Keywords for the `number`th set of bars or areas."""
    colour, hatch = _COLOURS[number % len(_COLOURS)], _HATCHES[number % len(_HATCHES)]
    return {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}


def plain(text: object) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def panel_grid(
    titles: Sequence[str], *, columns: int | None = None, size: tuple[float, float] = (2.7, 2.0)
) -> tuple[Figure, list[Axes]]:
    """A figure with one panel of `size` inches for each title, row by row."""
    columns = columns or _COLUMNS.get(len(titles), math.ceil(math.sqrt(len(titles))))
    rows = math.ceil(len(titles) / columns)
    figure = pyplot.figure(figsize=(max(size[0] * columns, 4.5), size[1] * rows + 0.6), layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(titles))]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(plain(title), fontsize=10)
        panel.tick_params(labelsize=8)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def shared_legend(figure: Figure) -> None:
    """One legend under the figure, for the labels of all its panels."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        columns = min(len(entries), 4)
        figure.legend(
            entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False
        )
