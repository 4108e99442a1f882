"""What the experiments share: their options, their output folder, estimation and figures."""

import argparse
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import pyplot

import dsgejax as dj
from dsgejax.cli.options import whole_number
from dsgejax.cli.output import print_table
from dsgejax.core import charts, csv_table, latex_table

matplotlib.use("Agg")

LEVEL = 0.9


class Panel(NamedTuple):
    """One panel: its lines by name. A line with a row for each draw is drawn as a median and a band."""

    title: str
    unit: str
    lines: Mapping[str, Any]


class Output:
    """A folder that receives an experiment's tables and figures."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder

    def table(self, name: str, title: str, frame: pd.DataFrame) -> None:
        """Print a table, and save it as CSV and LaTeX."""
        print_table(frame, title)
        (self.folder / f"{name}.csv").write_text(csv_table(frame), "utf-8")
        (self.folder / f"{name}.tex").write_text(latex_table(frame), "utf-8")

    def figure(self, name: str, figure: Any) -> None:
        """Save a figure as PNG and PDF."""
        for suffix in ("png", "pdf"):
            figure.savefig(self.folder / f"{name}.{suffix}", dpi=150)
        pyplot.close(figure)


def options(name: str, description: str | None, *, estimates: bool = False) -> argparse.ArgumentParser:
    """A parser with `--out` and, for an experiment that estimates, the sampler's options."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("results") / name, help="default: %(default)s")
    if estimates:
        hint = "draws for each of four chains (default: %(default)s); 0 leaves out the estimation"
        parser.add_argument("--draws", type=whole_number(0), default=1000, help=hint)
        parser.add_argument("--overwrite", action="store_true", help="replace saved posterior runs")
    return parser


def run(experiment: Callable[[argparse.Namespace, Output], None], parser: argparse.ArgumentParser) -> None:
    """Run an experiment. A mistake in its input gives a message and no traceback."""
    arguments = parser.parse_args()
    try:
        experiment(arguments, Output(arguments.out))
    except (dj.ModelError, dj.DataError, OSError) as error:
        sys.exit(f"error: {error}")
    print(f"The tables and figures are in {arguments.out}")


def estimate(
    model: dj.Model, data: pd.DataFrame, arguments: argparse.Namespace, presample: int = 0, **tuning: Any
) -> dj.Posterior:
    """The posterior, saved under `--out`, so that running the experiment again samples nothing."""
    folder, draws, overwrite = arguments.out / f"posterior_{model.name}", arguments.draws, arguments.overwrite
    return dj.estimate(
        model, data, draws=draws, presample=presample, out=folder, overwrite=overwrite, **tuning
    )


def evidence(posteriors: Mapping[str, dj.Posterior]) -> pd.DataFrame:
    """Each run's log marginal likelihood by bridge sampling, and how well its chains mixed."""
    rows = {}
    for name, posterior in posteriors.items():
        summary = posterior.summary()
        rows[name] = {
            **posterior.marginal_likelihoods().loc["bridge"],
            "least ess_bulk": summary["ess_bulk"].min(),
            "largest r_hat": summary["r_hat"].max(),
            "divergences": float(posterior.statistics["diverging"].sum()),
        }
    return pd.DataFrame(rows).T


def side_by_side(posteriors: Mapping[str, dj.Posterior]) -> pd.DataFrame:
    """The posterior means and standard deviations of several runs."""
    return pd.concat({name: each.summary()[["mean", "std"]] for name, each in posteriors.items()}, axis=1)


def thinned(posterior: dj.Posterior, count: int = 200) -> list[dict[str, float]]:
    """At most `count` evenly spaced draws, each ready to pass to `solve`."""
    draws = posterior.to_frame()
    return list(draws.iloc[:: -(-len(draws) // count)].to_dict("records"))


def responses(model: dj.Model, parameters: Any = None, periods: int = 20, **how: Any) -> pd.DataFrame:
    """Impulse responses under `[shock][variable]`, with the options of `dj.irf`."""
    frame = dj.irf(dj.solve(model, parameters), periods, **how).to_frame()
    return frame.droplevel("unit", axis=1) if "unit" in frame.columns.names else frame


def draw(panels: list[Panel], title: str = "", *, columns: int = 3, time: Any = None) -> Any:
    """A figure of panels over the quarters after a shock, or over the dates in `time`."""
    size = (2.7, 2.0) if time is None else (7.5, 2.6)
    figure, axes = charts.panel_grid([panel.title for panel in panels], columns=columns, size=size)
    names = list(dict.fromkeys(name for panel in panels for name in panel.lines))
    for axis, panel in zip(axes, panels, strict=True):
        for name, line in panel.lines.items():
            style, paths = charts.line_style(names.index(name)), np.atleast_2d(line)
            x = np.arange(paths.shape[1]) if time is None else charts.coordinates(time)
            low, median, high = np.quantile(paths, [(1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2], axis=0)
            axis.plot(x, median, label=name or None, **style)
            if len(paths) > 1:
                axis.fill_between(x, low, high, **(charts.BAND | {"color": style["color"]}))
        charts.finish_panel(axis, ("quarter", () if time is None else time), panel.unit, zero=True)
    figure.suptitle(title, fontsize=11)
    charts.shared_legend(figure)
    return figure
