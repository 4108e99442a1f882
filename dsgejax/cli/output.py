"""Printing and saving what a command has computed."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dsgejax.core import ModelError, csv_table, latex_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def print_table(frame: "pd.DataFrame", title: str | None = None, digits: int = 4) -> None:
    """Print a DataFrame whole. A table wider than the terminal continues below."""
    labels = [list(map(str, label if isinstance(label, tuple) else [label])) for label in frame.index]
    rows = [(str(name or ""), [label[i] for label in labels]) for i, name in enumerate(frame.index.names)]
    columns = [
        (
            " ".join(map(str, name)) if isinstance(name, tuple) else str(name),
            [_cell(value, digits) for value in series],
        )
        for name, series in frame.items()
    ]
    console = Console(highlight=False)
    room = (console.width if console.is_terminal else 120) - sum(map(_width, rows))
    pages: list[list[tuple[str, list[str]]]] = [[]]
    for column in columns:
        if pages[-1] and sum(map(_width, [*pages[-1], column])) > room:
            pages.append([])
        pages[-1].append(column)
    if title:
        console.print(Text(title, style="bold"), soft_wrap=True)
    for page in pages:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
        for place, (name, _) in enumerate([*rows, *page]):
            table.add_column(Text(name), justify="left" if place < len(rows) else "right", no_wrap=True)
        for cells in zip(*(cells for _, cells in [*rows, *page]), strict=True):
            table.add_row(*map(Text, cells))
        Console(highlight=False, width=sum(map(_width, [*rows, *page])) + 2).print(table)
        console.print()


def deliver(
    arguments: argparse.Namespace,
    frame: "pd.DataFrame",
    title: str | None = None,
    plot: Callable[[], "Figure"] | None = None,
    digits: int = 4,
) -> None:
    """Print a table, and save it and its figure if `--table` and `--plot` ask."""
    print_table(frame, title, digits)
    save(arguments, frame, plot)


def save(
    arguments: argparse.Namespace, frame: "pd.DataFrame", plot: Callable[[], "Figure"] | None = None
) -> None:
    """Save a table and its figure if `--table` and `--plot` ask."""
    if path := arguments.table:
        _prepare(path, (".csv", ".tex"))
        path.write_text(latex_table(frame) if path.suffix.lower() == ".tex" else csv_table(frame), "utf-8")
        print(f"Wrote {path}")
    if plot and (path := arguments.plot):
        _prepare(path, (".png", ".pdf", ".svg"))
        plot().savefig(path, dpi=200)
        print(f"Wrote {path}")


def _prepare(path: Path, suffixes: tuple[str, ...]) -> None:
    if path.suffix.lower() not in suffixes:
        raise ModelError(f"Cannot write '{path}'. End its name with {' or '.join(suffixes)}.")
    path.parent.mkdir(parents=True, exist_ok=True)


def _cell(value: object, digits: int) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    if abs(value) < 1e-13:
        return "0"
    return f"{value:.2f}" if 10 ** (digits - 2) <= abs(value) < 1e7 else f"{value:.{digits}g}"


def _width(column: tuple[str, list[str]]) -> int:
    return max(map(len, [column[0], *column[1]])) + 2
