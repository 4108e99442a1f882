"""Small panels as SVG coordinates, which the page's template turns into elements.

A report has over a hundred panels. As Matplotlib figures they would take longer than the rest of
the report together, and could not be laid out again for a narrow screen.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

_LEFT, _RIGHT, _TOP, _BOTTOM = 38, 10, 6, 18


class Shape(NamedTuple):
    """A line through points or, if `filled`, the polygon inside them. `style` is its CSS classes."""

    style: str
    x: np.ndarray
    y: np.ndarray
    filled: bool = False


class Panel(NamedTuple):
    """What the template draws. Ticks are pairs of a position and a label."""

    title: str
    size: tuple[int, int]
    frame: tuple[int, int, int, int]  # left, top, right, bottom
    paths: list[tuple[str, str]]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def band(style: str, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Shape:
    """The area between two lines."""
    return Shape(style, np.r_[x, x[::-1]], np.r_[lower, upper[::-1]], filled=True)


def bars(style: str, edges: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Shape:
    """Bars that touch, each between two `edges`."""
    return band(style, np.repeat(edges, 2)[1:-1], np.repeat(lower, 2), np.repeat(upper, 2))


def panel(title: str, shapes: Sequence[Shape], *, wide: bool = False, density: bool = False) -> Panel:
    """Scale the shapes to fill a panel. A `density` has no vertical scale, and any other counts time."""
    width, height = (440, 170) if wide else (200, 125)
    left, right, bottom = _RIGHT if density else _LEFT, width - _RIGHT, height - _BOTTOM
    x_range, y_range = _limits([shape.x for shape in shapes]), _limits([shape.y for shape in shapes])

    def across(x: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(x, x_range, (left, right))).round(1)

    def down(y: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(y, y_range, (bottom, _TOP))).round(1)

    x_ticks = _ticks(x_range, 7 if wide else 4, whole=not density)
    y_ticks = [] if density else _ticks(y_range, 4, whole=False)
    return Panel(
        title,
        (width, height),
        (left, _TOP, right, bottom),
        [(shape.style, _path(across(shape.x), down(shape.y), shape.filled)) for shape in shapes],
        [(float(across(value)), label) for value, label in x_ticks],
        [(float(down(value)), label) for value, label in y_ticks],
    )


def _limits(arrays: Sequence[np.ndarray]) -> tuple[float, float]:
    values = np.concatenate(arrays)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    size = max(abs(high), 1)
    # Rounding noise must not fill a panel.
    return (high - size / 10, high + size / 10) if high - low < 1e-12 * size else (low, high)


def _ticks(limits: tuple[float, float], most: int, whole: bool) -> list[tuple[float, str]]:
    values = MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole).tick_values(*limits)
    slack = 1e-9 * (limits[1] - limits[0])
    inside = [
        value if abs(value) > slack else 0.0
        for value in values
        if limits[0] - slack <= value <= limits[1] + slack
    ]
    return [(value, f"{value:.6g}".replace("e-0", "e-")) for value in inside]


def _path(x: np.ndarray, y: np.ndarray, filled: bool) -> str:
    """SVG path data, with a break at each missing point. A point between two breaks shows as a dot."""
    commands, drawing = [], False
    for across, down in zip(x.tolist(), y.tolist(), strict=True):
        if known := down == down:
            commands.append(f"L{across:g} {down:g}" if drawing else f"M{across:g} {down:g}h0")
        drawing = known
    return "".join(commands) + "Z" * (filled and bool(commands))
