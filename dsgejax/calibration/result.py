"""What `calibrate` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import PyTree

from dsgejax.calibration.targets import Targets
from dsgejax.core import latex_table
from dsgejax.model import Model
from dsgejax.solver import Solution, solve

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The parameters that a search found, and how well they match the targets.

    Attributes:
        model: the model.
        parameters: the values found, and any that the call fixed: ready for `solve`.
        free: the names of those that were searched for.
        converged: whether the targets are met, and by these values alone. With a covariance, they
            are met if the misses are within their sampling error.
        message: what happened, in words.
        missed: the targets that are not met.
        unidentified: the parameters that the targets do not pin down.
        loss: the weighted sum of squared misses.
        covariance: that of the free parameters, if the targets had one.
        p_value: of the overidentifying restrictions; NaN without a covariance or spare targets.
        starts: where each start ended, with its loss and its number of steps.
    """

    model: Model
    parameters: dict[str, float]
    free: tuple[str, ...]
    converged: bool
    message: str
    missed: tuple[str, ...]
    unidentified: tuple[str, ...]
    loss: float
    covariance: "pd.DataFrame | None"
    p_value: float
    starts: "pd.DataFrame"
    _targets: Targets
    _fit: np.ndarray
    _order: int
    _target_errors: np.ndarray | None

    @property
    def fit(self) -> dict[str, PyTree]:
        """The statistics at `parameters`, in the shape of the targets."""
        return self._targets.nested(self._fit)

    @property
    def standard_errors(self) -> dict[str, float] | None:
        """By free parameter, if the targets had a covariance. NaN on a bound or if unidentified."""
        if self.covariance is None:
            return None
        return dict(zip(self.free, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @cached_property
    def solution(self) -> Solution:
        """The model solved at `parameters`."""
        return solve(self.model, self.parameters, order=self._order)

    def summary(self) -> "pd.DataFrame":
        """The free parameters beside the model's defaults, with standard errors if there are any."""
        import pandas as pd

        columns = {"default": self.model.parameters, "value": self.parameters}
        if self.standard_errors:
            columns["standard error"] = self.standard_errors
        table = {title: [values[name] for name in self.free] for title, values in columns.items()}
        return pd.DataFrame(table, pd.Index(self.free, name="parameter"))

    def to_frame(self) -> "pd.DataFrame":
        """Each target beside its fit."""
        import pandas as pd

        table = {"target": self._targets.values, "fit": self._fit, "miss": self._fit - self._targets.values}
        if self._target_errors is not None:
            table["standard error"] = self._target_errors
        return pd.DataFrame(table, pd.Index(self._targets.labels, name="statistic"))

    def to_latex(self, *, digits: int = 4) -> str:
        """`to_frame` as a LaTeX `tabular` (for booktabs), with `digits` significant digits."""
        return latex_table(self.to_frame(), digits)

    def plot(self, *, xlabel: str = "position in the target", ylabel: str = "value") -> "Figure":
        """One panel for each target, with the fit, and two standard errors if there are any.

        For impulse responses, say `xlabel="period"`, and give their unit as `ylabel`.
        """
        from dsgejax.core.charts import BAND, finish_panel, line_style, panel_grid, plain, shared_legend

        entries = self._targets.entries
        figure, panels = panel_grid([entry.name for entry in entries])
        for panel, entry in zip(panels, entries, strict=True):
            target, fit = self._targets.values[entry.rows], self._fit[entry.rows]
            places = np.arange(len(fit))
            if not entry.shape:
                places, target, fit = np.arange(2), target.repeat(2), fit.repeat(2)
            if self._target_errors is not None:
                width = 2 * self._target_errors[entry.rows]
                panel.fill_between(
                    places, target - width, target + width, label="two standard errors", **BAND
                )
            panel.plot(places, target, label="target", **line_style(0))
            panel.plot(places, fit, label="fit", **line_style(1))
            finish_panel(
                panel, (plain(xlabel) if entry.shape else plain(entry.name), ()), plain(ylabel), zero=True
            )
            if not entry.shape:
                panel.set_xticks([])
        shared_legend(figure)
        return figure

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        heading = f"Calibration of {self.model.name}: {state}\n{self.message}"
        return f"{heading}\n\n{self.summary()}\n\n{self.to_frame()}"
