"""Where in the parameter space a model has a unique stable solution, and what decides that."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jax.typing import ArrayLike

from dsgejax.core import ModelError, Table, by_name, latex_table
from dsgejax.model import Model, Parameters, parameter_vector
from dsgejax.solver import Status, solve
from dsgejax.sweeps.grids import grid
from dsgejax.sweeps.sweeping import sweep

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# They differ in lightness too, so that a map survives printing in grey.
_COLOURS = ("#e8f1f2", "#000000", "#e4572e", "#12355b", "#f3c969", "#7d4e9e", "#7fb7be", "#8c8c8c")
_WORDS = {Status.OK: "determinate", Status.NO_STABLE_SOLUTION: "explosive"}


@dataclass(frozen=True, eq=False, repr=False)
class DeterminacyMap:
    """A model's `Status` over a grid of two parameters.

    Attributes:
        model: the model.
        axes: the values of each of the two parameters.
        status: `status[i, j]` is the code at the first's `i`th value and the second's `j`th.
    """

    model: Model
    axes: dict[str, np.ndarray]
    status: np.ndarray

    @property
    def ok(self) -> np.ndarray:
        """Where there is a unique stable solution."""
        return np.asarray(self.status == Status.OK)

    @property
    def shares(self) -> Table:
        """The fraction of the grid with each status, as in `shares["INDETERMINATE"]`."""
        return status_shares(self.status)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each point, with the name of its status."""
        import pandas as pd

        points = pd.MultiIndex.from_product(list(self.axes.values()), names=list(self.axes))
        return pd.DataFrame({"status": [Status(code).name for code in self.status.ravel()]}, points)

    def to_latex(self, *, digits: int = 4) -> str:
        """`to_frame` as a LaTeX `tabular` (for booktabs)."""
        return latex_table(self.to_frame(), digits)

    def plot(self) -> "Figure":
        """The regions, with the first parameter across and the second up."""
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        from dsgejax.core.charts import panel_grid, plain

        figure, (panel,) = panel_grid([f"Determinacy of {self.model.name}"], size=(5.5, 4))
        (across, x), (up, y) = self.axes.items()
        colours = {"cmap": ListedColormap(_COLOURS), "vmin": -0.5, "vmax": len(_COLOURS) - 0.5}
        codes = self.status[np.ix_(x.argsort(), y.argsort())].T
        panel.pcolormesh(np.sort(x), np.sort(y), codes, shading="nearest", rasterized=True, **colours)
        panel.set(xlabel=plain(across), ylabel=plain(up))
        present = map(Status, np.unique(self.status))
        keys = [Patch(facecolor=_COLOURS[code], edgecolor="grey", label=in_words(code)) for code in present]
        figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
        return figure

    def __repr__(self) -> str:
        return f"Determinacy of {self.model.name} over {' and '.join(self.axes)}\n{share_frame(self.status)}"


def determinacy_map(
    model: Model,
    axes: Mapping[str, ArrayLike],
    parameters: Parameters | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> DeterminacyMap:
    """Solve a model at every combination of two parameters' values, and keep each `Status`.

    Args:
        model: the model.
        axes: the values of the two parameters, as in `{"phi_pi": np.linspace(0, 2, 101), ...}`.
        parameters: values that replace the model's defaults for the others.
        out: a folder in which the sweep is saved and continued.
        progress: whether a map that takes a while shows how far it is.

    Returns:
        The `.status` at each point, and a `.plot()` of the regions.

    Raises:
        ModelError: unless there are two parameters, each with a list of numbers.

    Examples:
        >>> model = dj.load_model("nk3")
        >>> dj.determinacy_map(model, {"phi_pi": [0.5, 1.5], "phi_x": [0.0, 0.5]}).ok.tolist()
        [[False, False], [True, True]]
    """
    parameter_vector(model, parameters)
    points = grid(axes)
    if len(points) != 2:
        raise ModelError(f"A map needs two parameters, not {len(points)}. For more or fewer, use `dj.sweep`.")
    fixed = {} if parameters is None else dict(parameters)
    status = sweep(lambda point: solve(model, fixed | point).status, points, out=out, progress=progress)
    return DeterminacyMap(model, {name: np.asarray(values, float) for name, values in axes.items()}, status)


def in_words(status: Status) -> str:
    """What a legend or a table calls a status."""
    return _WORDS.get(status, status.name.lower().replace("_", " "))


def status_shares(status: np.ndarray) -> Table:
    """The fraction of draws with each status."""
    names = [each.name for each in Status if each <= Status.INACCURATE]  # the later ones are of paths
    return by_name(np.bincount(status.ravel(), minlength=len(names)) / status.size, "status", names)


def share_frame(status: np.ndarray) -> "pd.DataFrame":
    """How many draws have each of the four common outcomes, and any other that occurred."""
    import pandas as pd

    counts = np.bincount(status.ravel(), minlength=len(Status))
    common = [Status.OK, Status.INDETERMINATE, Status.NO_STABLE_SOLUTION, Status.NO_STEADY_STATE]
    shown = common + [each for each in Status if counts[each] and each not in common]
    index = pd.Index(map(in_words, shown), name="outcome")
    return pd.DataFrame({"count": counts[shown], "percent": 100 * counts[shown] / status.size}, index)


def deciding_parameters(draws: Mapping[str, np.ndarray], status: np.ndarray) -> "pd.DataFrame":
    """For each kind of failure, the parameters whose draws differ there from the determinate ones.

    This is Monte Carlo filtering (Ratto 2008): the distance is Kolmogorov and Smirnov's. A parameter
    is listed if chance would give its distance less than once in a hundred lists.
    """
    import pandas as pd
    from scipy.special import kolmogorov

    rows, ok = [], status == Status.OK
    for name, values in draws.items() if ok.any() and not ok.all() else ():
        solved = np.sort(values[ok])
        for code in np.unique(status[~ok]):
            failed = np.sort(values[status == code])
            distance = _distance(failed, solved)
            if kolmogorov(distance / np.sqrt(1 / len(failed) + 1 / len(solved))) < 0.01 / len(draws):
                rows.append((in_words(Status(code)), name, distance, np.median(failed), np.median(solved)))
    columns = ["outcome", "parameter", "distance", "median there", "median if determinate"]
    rows.sort(key=lambda row: (row[0], -row[2]))
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2])


def _distance(one: np.ndarray, other: np.ndarray) -> float:
    """The largest gap between two sorted samples' distribution functions. It is at a step of either."""
    gaps = (
        one.searchsorted(one, side) / len(one) - other.searchsorted(one, side) / len(other)  # type: ignore[call-overload]
        for side in ("left", "right")
    )
    return float(max(np.abs(gap).max() for gap in gaps))
