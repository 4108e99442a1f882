"""Smoothing and forecasting in Dynare's terms, which differ from those of `dj.smooth` and `dj.forecast`.

- Dynare reports the file's shocks themselves. The model's are independent, and a Cholesky factor mixes them.
- It gives an observable back its trend, and the mean that `prefilter` has removed.
- Its wide start is that of `wide_start.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from dsgejax import filtering
from dsgejax.analysis import Paths
from dsgejax.core import positions
from dsgejax.core.arguments import Seed
from dsgejax.dynare.parse.expressions import Routine
from dsgejax.dynare.translate.parametrization import Parametrization
from dsgejax.dynare_runner.shock_sizes import sizes_from_parameters, sizes_from_scales, with_unit_shocks
from dsgejax.dynare_runner.wide_start import WideHistory, smooth_from_wide_start
from dsgejax.filtering import PARTICLES, Forecast, History
from dsgejax.filtering.trends import trends
from dsgejax.linalg import without_deadlock
from dsgejax.solver import Solution

Holder = TypeVar("Holder", bound=Paths)


def shock_mixing(parametrization: Parametrization, solution: Solution) -> Float[Array, "shocks shocks"]:
    """Return the matrix that turns the model's shocks into the file's, both in standard deviations."""
    shocks, innovations = solution.model.shocks, parametrization.innovations
    program = Routine.of(parametrization.steps, {name: innovations[name].value for name in shocks})
    unit_sizes = {parametrization.name_of((name,)): 1.0 for name in shocks}
    # Each shock is 1 in a column of its own. The last column has none, and gives the shocks' means.
    cases = dict(zip(shocks, np.eye(len(shocks), len(shocks) + 1), strict=True))
    found = program.run(p=dict(solution.parameters.items()) | unit_sizes, shock=cases)
    values = jnp.stack([found[name] for name in shocks])
    return values[:, :-1] - values[:, -1:]


def with_array(paths: Holder, array: Array | np.ndarray) -> Holder:
    """Return paths with the same names and periods, and other numbers."""
    return eqx.tree_at(lambda old: old.array, paths, array)


def shifted(forecast: Forecast, shift: Array | np.ndarray) -> Forecast:
    """Return a forecast whose mean and band are moved by `shift`."""
    return eqx.tree_at(
        lambda old: (old.mean.array, old.lower.array, old.upper.array),
        forecast,
        replace_fn=lambda path: path + shift,
    )


@dataclass(frozen=True)
class Observed:
    """A command's data, and what rests on them. Each method is a JAX function of the solution.

    Attributes:
        data: as the filter takes them.
        means: what `prefilter` has removed from each observable, or else zeros.
        parametrization: the parameters of the command's model.
        particles: how many the particle filter has, where it is needed.
    """

    data: pd.DataFrame
    means: np.ndarray
    parametrization: Parametrization
    particles: int = PARTICLES

    def net_history(self, solution: Solution) -> History:
        """Return the smoothed history of the file's shocks, and of the variables without their offsets."""
        history = filtering.smooth(solution, self.data, particles=self.particles)
        arrays = history.variables.array, history.shocks.array, history.measurement_errors.array
        variables, shocks, errors = self._wide(solution)[:3] if _starts_wide(solution) else arrays
        shocks = shock_mixing(self.parametrization, solution) @ shocks
        shocks *= sizes_from_parameters(self.parametrization, solution, len(self.data))
        if _starts_wide(solution):  # `dj.smooth` counts the scales in, and the wide smoother does not.
            shocks *= sizes_from_scales(solution, len(self.data))
        return eqx.tree_at(
            lambda old: (old.variables.array, old.shocks.array, old.measurement_errors.array),
            history,
            (variables, shocks, errors),
        )

    def with_offsets(self, solution: Solution, history: History) -> History:
        """Return a history from `net_history` in the units of the data."""
        return eqx.tree_at(lambda old: old.variables, history, self._restored(solution, history.variables))

    def predictions(self, solution: Solution) -> Paths:
        """Return each period's variables, given the data up to the period before."""
        predictions = filtering.kalman_filter(solution, self.data).predictions
        if _starts_wide(solution):
            predictions = with_array(predictions, self._wide(solution).predictions)
        return self._restored(solution, predictions)

    def forecast(self, solution: Solution, periods: int, names: Sequence[str], level: float) -> Forecast:
        """Return the forecast from the end of the data."""
        found = filtering.forecast(
            solution, self.data, periods, variables=names, level=level, particles=self.particles
        )
        found = eqx.tree_at(lambda old: old.history, found, self._restored(solution, found.history))
        return shifted(found, self._forecast_shift(solution, periods, names))

    def drawn_forecast(self, solution: Solution, periods: int, names: Sequence[str], seed: Seed) -> Paths:
        """Return one future path from the distribution that `forecast` describes."""
        drawn = filtering.sample_forecast(
            solution, self.data, periods, variables=names, seed=seed, particles=self.particles
        )
        return with_array(drawn, drawn.array + self._forecast_shift(solution, periods, names))

    def _forecast_shift(self, solution: Solution, periods: int, names: Sequence[str]) -> Array:
        """Return Dynare's mean forecast less that of `dj.forecast`."""
        shift = self._offsets(solution, names, periods)[:, len(self.data) :]
        if _starts_wide(solution):
            kept = positions(solution.model.variables, names)
            wide = self._wide(solution, periods).predictions[kept, len(self.data) :]
            shift += wide - filtering.forecast(solution, self.data, periods, variables=names).mean.array
        return shift

    def _restored(self, solution: Solution, paths: Paths) -> Paths:
        return with_array(paths, paths.array + self._offsets(solution, paths.keys(), 0))

    def _offsets(self, solution: Solution, names: Sequence[str], ahead: int) -> Float[Array, "names periods"]:
        """Return the trends and the removed means, over the sample and `ahead` periods beyond it."""
        offsets = trends(solution, len(self.data), ahead) + self.means
        return jnp.matmul(np.equal.outer(list(names), solution.model.observables), offsets.T)

    def _wide(self, solution: Solution, ahead: int = 0) -> WideHistory:
        y = self.data[list(solution.model.observables)].to_numpy() - trends(solution, len(self.data))
        y = jnp.pad(y, ((0, ahead), (0, 0)), constant_values=jnp.nan)
        parametrization = self.parametrization
        sizes = sizes_from_scales(solution, len(y)) * sizes_from_parameters(parametrization, solution, len(y))
        # A size multiplies the file's shock, which is a mix of the model's.
        mixing = shock_mixing(parametrization, solution)
        stretches = without_deadlock(jnp.linalg.inv)(mixing) @ (sizes.T[:, :, None] * mixing)
        return smooth_from_wide_start(with_unit_shocks(parametrization, solution), stretches, y)


def _starts_wide(solution: Solution) -> bool:
    return solution.model.filter_start == "wide"
