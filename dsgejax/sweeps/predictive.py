"""What a model's priors imply before any data: a prior-predictive check."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree
from numpy.typing import ArrayLike

from dsgejax import data as datasets
from dsgejax.analysis import SampleMoments, data_moments, irf, moments
from dsgejax.analysis.paths import shown
from dsgejax.core import Axis, DataError, ModelError, Table, latex_table
from dsgejax.core.arguments import Data, Names, checked_count, chosen
from dsgejax.core.memory import check_fits
from dsgejax.filtering.calendars import calendar_for
from dsgejax.filtering.trends import detrended
from dsgejax.model import Model, Parameters, parameter_vector
from dsgejax.solver import Solution, Status, checked_method, solve
from dsgejax.sweeps.determinacy import deciding_parameters, share_frame, status_shares
from dsgejax.sweeps.draws import prior_draws
from dsgejax.sweeps.sweeping import flat_draws, sweep

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

STATISTICS = Axis("statistic", ("mean", "std", "autocorrelation"))
QUANTILES = Axis("quantile", ("5%", "16%", "50%", "84%", "95%"))
USUAL_TIMES = "The moments are those of the usual times. Any of the data's leave out the rows of episodes."

_PROBABILITIES = [float(str(label)[:-1]) / 100 for label in QUANTILES.labels]
# Responses are large, and this many fix a 5% quantile to within 0.2 points of probability.
_MOST_RESPONSES = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class PriorPredictive:
    """What the priors imply. Bands are pointwise quantiles over the draws that have a solution.

    Attributes:
        model: the model.
        draws: the parameters' values.
        status: each draw's `Status` code.
        moments: `moments["std"][variable]` for every draw; also `"mean"` and `"autocorrelation"`.
        data: the same moments of the data, if any were given, without the rows of the model's episodes.
        irf: `irf[shock][variable]["95%"]` is a path; also 5%, 16%, 50% and 84%.
    """

    model: Model
    draws: dict[str, np.ndarray]
    status: np.ndarray
    moments: Table
    data: Table | None
    irf: Table

    @property
    def shares(self) -> Table:
        """The fraction of draws with each status, as in `shares["INDETERMINATE"]`."""
        return status_shares(self.status)

    @cached_property
    def drivers(self) -> "pd.DataFrame":
        """For each kind of failure, the parameters that decide it, the most decisive first.

        `distance` runs from 0, if a parameter's draws look the same where the model fails, to 1.
        """
        return deciding_parameters(self.draws, self.status)

    def to_frame(self) -> "pd.DataFrame":
        """Each moment's quantiles; with data, their moment and the percent of draws below it."""
        import pandas as pd

        rows = {}
        for statistic, table in self.moments.items():
            for name, values in table.items():
                defined = values[~np.isnan(values)]
                row = dict(zip(QUANTILES.labels, _quantiles(defined), strict=True))
                if self.data is not None:
                    seen = self.data[statistic].get(name, np.nan)
                    below = 100 * np.mean(defined < seen) if len(defined) and seen == seen else np.nan
                    row |= {"data": float(seen), "percent below": below}
                rows[statistic, name] = row
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["statistic", "variable"])

    def to_latex(self, *, digits: int = 4) -> str:
        """`to_frame` as a LaTeX `tabular` (for booktabs), with `digits` significant digits."""
        return latex_table(self.to_frame(), digits)

    def plot(self) -> "Figure":
        """The moments' bands, with the data's moments marked in them."""
        from dsgejax.sweeps.predictive_figures import moment_bands

        return moment_bands(self.model, self.to_frame())

    def plot_irfs(self, *, shocks: Names = None, variables: Names = None) -> "Figure":
        """The impulse responses' bands: a row for each shock and a column for each variable."""
        from dsgejax.sweeps.predictive_figures import response_bands

        by_shock, by_variable, _ = self.irf.named
        names = shown(self.model, shocks, by_shock), shown(self.model, variables, by_variable)
        return response_bands(self.model, self.irf, *names)

    def __repr__(self) -> str:
        drivers = [self.drivers] if len(self.drivers) else []
        parts = [f"Prior-predictive check of {self.model.name}", share_frame(self.status), *drivers]
        notes = [USUAL_TIMES] if self.model.episodes else []
        return "\n\n".join(map(str, [*parts, self.to_frame(), *notes]))


def prior_predictive(
    model: Model,
    data: "Data | None" = None,
    parameters: Parameters | None = None,
    *,
    draws: int | Mapping[str, ArrayLike] = 10_000,
    periods: int = 40,
    shocks: Names = None,
    variables: Names = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    order: int = 1,
) -> PriorPredictive:
    """Solve a model at draws from its priors, and sum up determinacy, moments and responses.

    Args:
        model: a model with priors.
        data: observations, whose moments are set against the model's, less any trends at their defaults.
            The model's are those of the usual times, so the rows of its episodes are left out.
        parameters: values that are held in every draw, whether or not they have priors.
        draws: how many to draw within the restrictions, or the draws themselves, which are taken as
            they are. Responses use at most 10,000 of them.
        periods: how many periods the responses follow.
        shocks: the shocks of the responses; all by default.
        variables: the variables of the responses; all or, of many, the labelled ones by default.
            Moments are those of the observables, with their measurement errors, and of any named here.
        seed: the same seed gives the same draws.
        out: a folder in which the sweeps are saved and continued.
        progress: whether a check that takes a while shows how far it is.
        order: the order of the solutions. Beyond the first, moments and responses are the pruned system's.

    Returns:
        Each draw's status and moments, and bands for the responses.

    Raises:
        ModelError: if the model has no shocks, or its priors cannot be drawn from.
        DataError: if all the data lie in its episodes.

    Examples:
        >>> model = dj.load_model("rbc")
        >>> dj.prior_predictive(model, draws=100, progress=False).status.shape
        (100,)
    """
    parameter_vector(model, parameters)
    checked_count(periods, "periods", each=len(model.variables))
    checked_method(model, order, False)
    if not model.shocks:
        raise ModelError("A model without shocks has no responses or moments. Use `dj.determinacy_map`.")
    shocks = chosen(shocks, model.shocks, "shock")
    responding = shown(model, variables, Axis("variable", model.variables))
    unobserved = [name for name in responding if name not in model.observables]
    unobserved = unobserved if variables is not None or not model.observables else []
    of_data = None if data is None else _of_data(model, data, parameters)
    columns = _columns(model, draws, parameters, seed)
    count = len(next(iter(columns.values())))
    if out is None:
        check_fits(periods, "`periods`", min(count, _MOST_RESPONSES) * len(shocks) * len(responding))

    def results(point: dict[str, Array]) -> dict[str, PyTree]:
        solution = solve(model, point, order=order)
        responses = irf(solution, periods, shocks=shocks, variables=responding).array
        return {"status": solution.status, "moments": _of_model(solution, unobserved), "irf": responses}

    def run(folder: str, keys: Sequence[str], points: Mapping[str, ArrayLike]) -> PyTree:
        def kept(point: dict[str, Array]) -> dict[str, PyTree]:
            return {key: value for key, value in results(point).items() if key in keys}

        return sweep(kept, points, out=None if out is None else Path(out) / folder, progress=progress)

    if count <= _MOST_RESPONSES:
        every = some = run("all", ["status", "moments", "irf"], columns)
    else:
        every = run("all", ["status", "moments"], columns)
        rows = np.sort(np.random.default_rng(0).choice(count, _MOST_RESPONSES, replace=False))
        some = run("responses", ["status", "irf"], {name: column[rows] for name, column in columns.items()})
    bands = _response_bands(some["irf"], some["status"] == Status.OK, shocks, responding)
    return PriorPredictive(model, columns, every["status"], every["moments"], of_data, bands)


def _columns(
    model: Model, draws: int | Mapping[str, ArrayLike], parameters: Parameters | None, seed: int
) -> dict[str, np.ndarray]:
    held = (
        {} if parameters is None else {name: float(np.asarray(value)) for name, value in parameters.items()}
    )
    if isinstance(draws, int) or not hasattr(draws, "items"):
        draws = prior_draws(
            model, checked_count(draws, "draws", each=len(model.priors)), seed, "random", held
        )
    columns, shape = flat_draws(draws)
    return columns | {name: np.full(math.prod(shape), value) for name, value in held.items()}


def _of_model(solution: Solution, unobserved: Sequence[str]) -> Table:
    observables = solution.model.observables
    parts = [moments(solution, observed=True)] if observables else []
    parts += [moments(solution, variables=unobserved)] if unobserved else []
    array = jnp.hstack([jnp.stack(_statistics(part)) for part in parts])
    names = Axis("variable", (*observables, *unobserved))
    return Table(jnp.where(solution.ok, array, jnp.nan), (STATISTICS, names))


def _of_data(model: Model, data: Data, parameters: Parameters | None) -> Table:
    y = outside_episodes(model, data)
    if model.observation_trends:
        y = detrended(solve(model, parameters, check=False), jnp.asarray(y))
    series = dict(zip(model.observables, y.T, strict=True))
    array = jnp.stack(_statistics(data_moments(series)))
    return Table(array, (STATISTICS, Axis("variable", tuple(model.observables))))


def outside_episodes(model: Model, data: Data) -> Array | np.ndarray:
    """Return the observations, with NaN in the rows of the model's episodes."""
    y = datasets.observations(data, model)
    calendar = calendar_for(model, data, len(y))
    if calendar is None:
        return y
    is_usual = np.array([not any(row in span for span in calendar.spans) for row in range(len(y))])
    if not is_usual.any():
        raise DataError(
            "The check sets the moments of the usual times against the data's, and every row of the data "
            "lies in an episode. Leave out the data, or let one episode's values be the usual ones."
        )
    return np.where(is_usual[:, None], y, np.nan)


def _statistics(source: SampleMoments) -> list[Array]:
    return [getattr(source, str(name)).array for name in STATISTICS.labels]


def _response_bands(
    responses: np.ndarray, ok: np.ndarray, shocks: Sequence[str], names: Sequence[str]
) -> Table:
    # One shock at a time, since quantiles copy their input.
    bands: PyTree = np.stack(
        [_quantiles(responses[ok, shock]).swapaxes(0, 1) for shock in range(len(shocks))]
    )
    axes = (Axis("shock", tuple(shocks)), Axis("variable", tuple(names)), QUANTILES)
    return Table(bands, axes, (Axis("period", range(responses.shape[-1])),))


def _quantiles(values: np.ndarray) -> np.ndarray:
    if not len(values):
        return np.full((len(_PROBABILITIES), *values.shape[1:]), np.nan)
    # Interpolating would turn the infinite variance of a unit root into NaN.
    return np.quantile(values, _PROBABILITIES, axis=0, method="inverted_cdf")
