"""The historical decomposition: what each shock has contributed to each variable."""

from functools import partial
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis.paths import host, shown, titled
from dsgejax.analysis.systems import if_solved, propagate
from dsgejax.core import Axis, Table, positions
from dsgejax.core.arguments import Data, Names, chosen
from dsgejax.filtering.calendars import Scales
from dsgejax.filtering.kalman.plain import smooth_shocks
from dsgejax.filtering.observations import observed_sample
from dsgejax.filtering.systems import at_any_roots, explain_nan, fits, measured_system, started_system
from dsgejax.model import Model
from dsgejax.solver import Calendar, Solution, require_linear, system_over

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEADY = "steady state"


class Contributions(Table):
    """Paths that add up to each variable's level, as in `contributions["y"]["e"]`.

    The sources are the shocks, `"measurement error"` if the model has any, `"initial state"` and
    `"steady state"`. If episodes change parameters, `"episodes"` is what they do without any shock.
    """

    model: Model = eqx.field(static=True, kw_only=True)

    def plot(self, *, variables: Names = None) -> "Figure":
        """Plot stacked contributions to the deviation from the steady state, by default of observables."""
        from dsgejax.core import charts

        table = host(self)
        model = self.model
        if variables is None and set(model.observables) <= set(table):
            variables = model.observables
        panels = {
            name: titled(model, {source: path for source, path in table[name].items() if source != _STEADY})
            for name in shown(model, variables, self.named[0])
        }
        return charts.stacked_panels(titled(model, panels), self.inner[0], "level deviation", total="total")


def historical_decomposition(
    solution: Solution, data: Data, *, variables: Names = None, scales: Scales | None = None
) -> Contributions:
    """Split each variable's smoothed path among the shocks, as `[variable][source]`.

    An observable's contributions add up to its data.

    Args:
        solution: what `solve` returns.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        variables: the variables to keep; all by default.
        scales: for a shock, what multiplies its standard deviation in each row, as in `log_likelihood`.

    Returns:
        A path for each variable and source.

    Raises:
        ModelError: if the solution is not linear, since shocks then interact, or the observables are
            singular.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> data = dj.load_data("us_sw07", solution.model)
        >>> print(f"{dj.historical_decomposition(solution, data)['obs_rate']['e_r'][-1]:.2f}")
        -0.61
    """
    sample = observed_sample(solution, data, scales)
    model = require_linear(solution, "`historical_decomposition`").model
    names = chosen(variables, model.variables, "variable")
    array = at_any_roots(_contributions, solution, sample.y, sample.calendar, names)
    explain_nan(solution, array, sample)
    errors = ["measurement error"] if model.measurement_errors else []
    episodes = ["episodes"] if _has_regimes(model) else []
    sources = (*model.shocks, *errors, "initial state", *episodes, _STEADY)
    axes = (Axis("variable", names), Axis("source", sources))
    return Contributions(array, axes, (Axis("period", sample.periods),), model=model)


def _has_regimes(model: Model) -> bool:
    return any(episode.parameters for episode in model.episodes)


@partial(jax.jit, static_argnums=3)
def _contributions(solution: Solution, y: Array, calendar: Calendar | None, names: tuple[str, ...]) -> Array:
    """Return the contributions by variable, source and period. They are NaN unless they fit the data."""
    model = solution.model
    observed, start, y = started_system(solution, y, calendar)
    first, sources = smooth_shocks(observed, start, y)

    # There is one scenario for each shock, one for all measurement errors, and a last one for the start.
    scenarios = np.eye(len(model.shocks) + bool(model.measurement_errors) + 1)
    scenario_of_source = scenarios[np.minimum(np.arange(sources.shape[1]), len(model.shocks))]
    system = system_over(solution, calendar, len(y), measured_system)
    parts = propagate(system, first[:, None] * scenarios[-1], sources[:, :, None] * scenario_of_source)
    exact = fits(observed, y, parts.sum(axis=2)[:, positions(model.variables, model.observables)])

    steady = jnp.broadcast_to(solution.steady_state.array, parts.shape[:2])
    without_shocks = [system.mean - steady, steady] if _has_regimes(model) else [steady]
    parts = jnp.dstack([parts, *without_shocks])[:, positions(model.variables, names)]
    return if_solved(solution, jnp.where(exact, jnp.moveaxis(parts, 0, -1), jnp.nan))
