"""Printing a step, and writing its tables and figures."""

import io
import math
import re
from typing import TYPE_CHECKING

import numpy as np

from dsgejax.core import Table, csv_table
from dsgejax.dynare_runner.output_folder import POSTERIOR, OutputFolder
from dsgejax.dynare_runner.steps import Step, Tabular, frame_of

if TYPE_CHECKING:
    from dsgejax.report.steps_page import Section

_WIDTH = 110
Cells = list[list[str]]


def cells_of(table: Tabular) -> Cells:
    """A table as text, with its headings in the first row and column. A plain one needs no pandas."""
    if type(table) is Table and len(table.named) == 2 and not table.inner:
        (kind, rows), (_, columns), values = *table.named, np.asarray(table.array).tolist()
    else:
        frame = frame_of(table)
        kind, rows, columns, values = (
            frame.index.name or "",
            frame.index,
            frame.columns,
            frame.to_numpy(object).tolist(),
        )
    return [
        [_text(cell) for cell in line]
        for line in [[kind, *columns], *([r, *x] for r, x in zip(rows, values, strict=True))]
    ]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "-" if math.isnan(cell) else "0" if abs(cell) < 1e-12 else f"{cell:.6g}"
    text = " ".join(map(str, cell)) if isinstance(cell, tuple) else str(cell)
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def print_step(step: Step, titles: list[str]) -> None:
    """Print some of a step's tables, and its remarks. A wide table continues below."""
    for title in dict.fromkeys(titles):
        labels, *columns = (
            [cell.rjust(max(map(len, column)) + 2) for cell in column]
            for column in zip(*cells_of(step.tables[title]), strict=True)
        )
        pages = [[label.strip().ljust(len(label) - 2) for label in labels]]
        for column in columns:
            if len(pages[-1][0]) + len(column[0]) > _WIDTH and len(pages[-1][0]) > len(labels[0]):
                pages.append([label.strip().ljust(len(label) - 2) for label in labels])
            pages[-1] = [line + cell for line, cell in zip(pages[-1], column, strict=True)]
        print(title, *("\n".join(page) + "\n" for page in pages), sep="\n")
    if step.remarks:
        print(*step.remarks, "", sep="\n", flush=True)


def save_step(step: Step, titles: list[str], output: OutputFolder, folder: str, source: str) -> "Section":
    """Write a step's tables and figures to its `folder` in the output, and return its part of the page."""
    from dsgejax.report.steps_page import Section

    def write(title: str, suffix: str, content: bytes) -> str:
        name = re.sub(r"[^A-Za-z0-9]+", "_", title[0].lower() + title[1:]).strip("_")[:100] + suffix
        output.write(f"{folder}/{name}", content)
        return f"{folder}/{name}"

    files = {
        title: write(title, ".csv", csv_table(frame_of(table)).encode())
        for title, table in step.tables.items()
    }
    files |= {"Posterior report": f"{folder}/{POSTERIOR}/report.html"} if step.posterior else {}
    figures: dict[str, bytes] = {}
    for title, draw in step.figures.items():
        draw().savefig(image := io.BytesIO(), format="png", dpi=110)
        write(title, ".png", figures.setdefault(title, image.getvalue()))
    tables = {title: cells_of(step.tables[title]) for title in titles}
    return Section(f"{step.command}, {source}", step.warnings, step.remarks, tables, figures, files)
