"""The figures of a prior-predictive check."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dsgejax.analysis.paths import titled
from dsgejax.core import Table
from dsgejax.core.charts import BAND, finish_panel, line_style, panel_grid, plain, shared_legend
from dsgejax.model import Model

_BANDS = (("5%", "95%", "90% of draws", 0.18), ("16%", "84%", "68% of draws", 0.3))


def moment_bands(model: Model, frame: pd.DataFrame) -> Figure:
    """A panel for each statistic, with a bar for each variable. `frame` is `PriorPredictive.to_frame()`."""
    statistics, names = frame.index.unique("statistic"), frame.index.unique("variable")
    titles = [{"std": "standard deviation"}.get(name, name) for name in statistics]
    figure, panels = panel_grid(titles, size=(3.2, 0.8 + 0.35 * len(names)))
    places, labels = np.arange(len(names)), list(map(plain, titled(model, dict.fromkeys(names))))
    for panel, statistic in zip(panels, statistics, strict=True):
        rows = frame.loc[statistic].replace(np.inf, np.nan)
        for low, high, label, alpha in _BANDS:
            panel.barh(
                places, rows[high] - rows[low], 0.55, rows[low], label=label, **BAND | {"alpha": alpha}
            )
        panel.plot(rows["50%"], places, "|", markersize=14, color=line_style(0)["color"], label="median")
        if "data" in rows:
            panel.plot(rows["data"], places, "D", markersize=5, color=line_style(1)["color"], label="data")
        panel.use_sticky_edges = False
        panel.set_yticks(places, labels if panel is panels[0] else [])
        panel.set_ylim(len(names) - 0.5, -0.5)
        # Standard deviations can differ a hundredfold between series.
        if statistic == "std" and rows["95%"].max() > 30 * rows["5%"].min() > 0:
            panel.set_xscale("log")
    shared_legend(figure)
    return figure


def response_bands(model: Model, bands: Table, shocks: Sequence[str], variables: Sequence[str]) -> Figure:
    """A panel for each shock and variable."""
    rows, columns = (titled(model, {name: name for name in names}) for names in (shocks, variables))
    pairs = [(row, column) for row in rows for column in columns]
    if len(rows) == 1:
        figure, panels = panel_grid(list(columns))
        figure.suptitle(plain(f"Responses to {pairs[0][0]}"))
    else:
        titles = [column if row == pairs[0][0] else "" for row, column in pairs]
        figure, panels = panel_grid(titles, columns=len(columns), size=(2.0, 1.6))
    periods = bands.inner[0].labels
    for panel, (row, column) in zip(panels, pairs, strict=True):
        paths = bands[rows[row]][columns[column]]
        for low, high, label, alpha in _BANDS:
            panel.fill_between(periods, paths[low], paths[high], label=label, **BAND | {"alpha": alpha})
        panel.plot(periods, paths["50%"], label="median", **line_style(0))
        side = plain(row) if len(rows) > 1 and column == pairs[0][1] else ""
        finish_panel(panel, ("period" if row == pairs[-1][0] else "", ()), side, zero=True)
    figure.supylabel("level deviation", fontsize=9)
    shared_legend(figure)
    return figure
