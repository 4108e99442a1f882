"""The posterior draws of the shocks' scales."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dsgejax.core import ModelError, Table
from dsgejax.core.arguments import checked_level
from dsgejax.inference.bands.summary import tail_names, tails

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ScaleDraws(Table):
    """For each shock with volatility, an array of its scale by chain, draw and period."""

    def summary(self, *, level: float = 0.9) -> pd.DataFrame:
        """Return the median and a central band of this `level`, with a row for each shock and period."""
        if not len(self):
            raise ModelError(
                "This run has no scales, since its model has no `volatility`. Those of episodes are "
                "parameters, and are in its summary."
            )
        level = checked_level(level)
        low, high = tails(level)
        quantiles = np.quantile(self.array, [low, 0.5, high], axis=(1, 2))
        index = pd.MultiIndex.from_product([self.keys(), self.inner[-1].labels], names=["shock", "period"])
        lower, upper = tail_names(level)
        return pd.DataFrame(quantiles.reshape(3, -1).T, index, [lower, "50%", upper])

    def plot(self, *, level: float = 0.9) -> "Figure":
        """Plot each shock's median scale over the sample, in a band of this `level`."""
        from dsgejax.core import charts

        summary = self.summary(level=level)
        periods = self.inner[-1]
        time = charts.coordinates(periods.labels)
        figure, panels = charts.panel_grid(list(self), size=(3.3, 2.0))
        for panel, shock in zip(panels, self, strict=True):
            lower, median, upper = summary.loc[shock].to_numpy().T
            panel.fill_between(time, lower, upper, label=f"{100 * level:g}% band", **charts.BAND)
            panel.plot(time, median, label="median", **charts.line_style(0))
            charts.finish_panel(panel, periods, "scale")
        charts.shared_legend(figure)
        return figure

    def __repr__(self) -> str:
        return repr(self.summary()) if len(self) else "No shock has volatility."

    def _repr_html_(self) -> str:
        return str(self.summary()._repr_html_()) if len(self) else repr(self)
