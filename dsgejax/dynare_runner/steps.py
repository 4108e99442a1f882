"""What running a file gives."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dsgejax.core import Axis, Result, Table
from dsgejax.dynare_runner.skipped import Skipped
from dsgejax.model import Model

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from dsgejax.analysis import ImpulseResponses, Paths, SampleMoments, Welfare
    from dsgejax.calibration import Calibration, Optimum
    from dsgejax.filtering import Contributions, Forecast, History
    from dsgejax.inference import Identification, Mode, Posterior
    from dsgejax.solver import Solution

Tabular: TypeAlias = "Result | pd.DataFrame"


@dataclass(eq=False, repr=False)
class Step:
    """One command of a `.mod` file. What the command does not compute is `None`.

    Attributes:
        command: Dynare's name for it.
        line: where it stands.
        steady_state: `steady_state[variable]`.
        solution: at the command's order. Commands that differ only in their parameters share one compiled
            model, so its `model` may have other defaults than the step's own.
        irf: `irf[shock][variable]`.
        moments: exact, or those of a simulation.
        path: `path[variable]`, from Dynare's period 1.
        log_posterior: at the starting values.
        mode: what `estimation` has climbed to.
        posterior: its draws.
        optimum: that of `osr` or `method_of_moments`.
        smoothed: the smoothed variables and shocks.
        decomposition: the shocks' contributions to them.
        forecast: with its bands.
        identification: what `identification` found.
        welfare: the planner's objective.
        tables: everything that is printed or saved, by title.
        figures: for each title, a function that draws a Matplotlib figure.
        remarks: the sentences that are printed.
        warnings: those that the command gave.
    """

    command: str
    line: int
    _model: Callable[[], Model]
    steady_state: Table | None = None
    solution: "Solution | None" = None
    irf: "ImpulseResponses | None" = None
    moments: "SampleMoments | None" = None
    path: "Paths | None" = None
    log_posterior: float | None = None
    mode: "Mode | None" = None
    posterior: "Posterior | None" = None
    optimum: "Optimum | Calibration | None" = None
    smoothed: "History | None" = None
    decomposition: "Contributions | None" = None
    forecast: "Forecast | None" = None
    identification: "Identification | None" = None
    welfare: "Welfare | None" = None
    tables: dict[str, Tabular] = field(default_factory=dict)
    figures: dict[str, Callable[[], "Figure"]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def model(self) -> Model:
        """The model, whose defaults are the values at the command. Under `loglinear` it is in logs."""
        return self._model()

    def __repr__(self) -> str:
        return f"<Step {self.command}, line {self.line}: {', '.join(self.tables) or 'no tables'}>"


class Steps(list[Step]):
    """The steps of a file, in the order in which they ran.

    Attributes:
        skipped: pairs of `where` and `what` was not carried out.
    """

    skipped: Sequence[Skipped] = ()


def grid(values: ArrayLike, kind: str, rows: Iterable[object], columns: Iterable[object]) -> Table:
    """A table with named rows and columns."""
    axes = Axis(kind, tuple(map(str, rows))), Axis("", tuple(map(str, columns)))
    return Table(np.asarray(values, float).reshape(len(axes[0].labels), len(axes[1].labels)), axes)  # type: ignore[arg-type]


def listed(values: dict[str, float], kind: str, heading: str = "value") -> Table:
    """A table with one number for each name."""
    return grid(list(values.values()), kind, values, [heading])


def floats(table: Table) -> dict[str, float]:
    """A table of one number for each name, on the host."""
    return dict(zip(table.keys(), np.asarray(table.array).tolist(), strict=True))


def frame_of(table: Tabular) -> "pd.DataFrame":
    """A table as a DataFrame."""
    return table.to_frame() if hasattr(table, "to_frame") else table
