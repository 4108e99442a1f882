"""Filtered variables and shocks: what the data up to each period say about that period."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from dsgejax.analysis.paths import Paths, paths
from dsgejax.core.arguments import Data
from dsgejax.filtering.calendars import Scales
from dsgejax.filtering.kalman.diffuse import running_regressions
from dsgejax.filtering.kalman.plain import FilterSteps, run_filter, start_effects
from dsgejax.filtering.kalman.start import finite_variance
from dsgejax.filtering.observations import observed_sample
from dsgejax.filtering.smoother import History, HistoryArrays, history_arrays, named_history
from dsgejax.filtering.systems import at_any_roots, explain_nan, started_system
from dsgejax.solver import (
    Calendar,
    Solution,
    System,
    periods_between,
    require_linear,
    system_over,
    variable_system,
)


class FilteredHistory(History):
    """`variables`, `shocks` and `measurement_errors`, each given the data up to its own period.

    Attributes:
        predictions: `predictions[variable]`, given the data up to the period before.
        standardized_errors: `standardized_errors[observable]`, the data less their prediction, in standard
            deviations of that error. It is NaN for a missing value, and for one that a diffuse start leaves
            without a prediction.
    """

    predictions: Paths
    standardized_errors: Paths


class Filtered(NamedTuple):
    """The filtered history, the one-step predictions and their errors, and the last states' distribution."""

    history: HistoryArrays
    predictions: Float[Array, "variables periods"]
    standardized_errors: Float[Array, "observables periods"]
    mean: Float[Array, " states"]
    variance: Float[Array, "states states"]


def kalman_filter(solution: Solution, data: Data, *, scales: Scales | None = None) -> FilteredHistory:
    """Estimate each period's variables and shocks, given the data until then.

    Args:
        solution: what `solve` returns.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        scales: for a shock, what multiplies its standard deviation in each row, as in `log_likelihood`.

    Returns:
        The filtered `.variables`, `.shocks` and `.measurement_errors`, the one-step `.predictions`, and
        their `.standardized_errors`.

    Raises:
        ModelError: if the solution is not linear, or the observables are singular.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> data = dj.load_data("us_sw07", solution.model)
        >>> print(f"{dj.kalman_filter(solution, data).variables['x'][-1]:.2f}")
        4.49
    """
    sample = observed_sample(solution, data, scales)
    require_linear(solution, "`kalman_filter`", "use `dj.smooth`")
    model = solution.model
    result = at_any_roots(filtered, solution, sample.y, sample.calendar)
    explain_nan(solution, result.predictions, sample)
    history = named_history(model, result.history, sample.periods)
    return FilteredHistory(
        history.variables,
        history.shocks,
        history.measurement_errors,
        predictions=paths(model, result.predictions, "variable", model.variables, sample.periods),
        standardized_errors=paths(
            model, result.standardized_errors, "observable", model.observables, sample.periods
        ),
    )


class _Estimates(NamedTuple):
    """The filter's estimates of the states that each period begins with, and of its innovation.

    The two means differ only under a diffuse start, whose estimate each period's data revise.
    """

    state_before_data: Float[Array, "periods states"]
    state_after_data: Float[Array, "periods states"]
    innovation: Float[Array, "periods series"]
    last_variance: Float[Array, "states states"]


@jax.jit
def filtered(solution: Solution, y: Array, calendar: Calendar | None) -> Filtered:
    """Run the Kalman filter on an array of data. All results are NaN if it fails."""
    rows = len(y)
    # One more period, without data, holds what is known at the end.
    longer, start, y = started_system(
        solution, jnp.pad(y, ((0, 1), (0, 0)), constant_values=jnp.nan), calendar
    )
    steps = run_filter(longer, start.variance, y)
    estimates = _Estimates(steps.state, steps.state, steps.innovation, steps.variance[-1])
    if start.diffuse is not None:
        estimates = _with_estimated_start(longer, start.diffuse, steps)

    # A period's forecast error, times its precision, revises last period's states and reveals the sources.
    system = periods_between(longer, 0, rows)
    surprise = jnp.einsum("tij,ti->tj", steps.whitener, estimates.innovation)[:-1]
    revision = _times(steps.variance[:-1], _times(system.C.mT, surprise))
    states = estimates.state_after_data[:-1] + revision
    sources = _times(system.D.mT, surprise)

    variables = system_over(solution, calendar, rows, variable_system)
    deviations = _times(variables.C, states) + _times(variables.D, sources[:, : len(solution.model.shocks)])
    history = history_arrays(solution, calendar, system, y[:-1], deviations, sources)
    predictions = variables.mean + _times(variables.C, estimates.state_before_data[:-1])
    errors, variances = _forecast_errors(longer, steps, y)
    is_defined = ~jnp.isnan(y)
    if start.diffuse is not None:
        without_start = variances
        errors, variances = _forecast_errors(longer, run_filter(longer, finite_variance(start), y), y)
        is_defined &= variances < 1e4 * without_start  # The others only tell where the unit roots began.
    standardized = jnp.where(is_defined, errors / jnp.sqrt(jnp.where(is_defined, variances, 1)), jnp.nan)
    result = Filtered(
        history=history,
        predictions=predictions.T,
        standardized_errors=standardized[:-1].T,
        mean=estimates.state_before_data[-1],
        variance=estimates.last_variance,
    )
    failed = jnp.isnan(history.levels).any()
    return jax.tree.map(lambda array: jnp.where(failed, jnp.nan, array), result)


def _times(matrices: Array, vectors: Float[Array, "periods columns"]) -> Float[Array, "periods rows"]:
    """Return each period's vector times that period's matrix, or times the one matrix of all periods."""
    return jnp.einsum("...ij,...j->...i", matrices, vectors)


def _forecast_errors(system: System, steps: FilterSteps, y: Array) -> tuple[Array, Array]:
    """Return each cell's forecast error from the rows before it, and that error's variance."""
    errors = jnp.where(jnp.isnan(y), 0, y) - system.mean - _times(system.C, steps.state)
    variances = jnp.sum((system.C @ steps.variance) * system.C, axis=-1) + jnp.sum(system.D**2, axis=-1)
    return errors, variances


def _with_estimated_start(system: System, diffuse: Array, steps: FilterSteps) -> _Estimates:
    """Correct the filter's steps for the start of the unit roots, as the data up to each period show it."""
    effects = start_effects(system, steps)
    on_state = effects.on_state @ diffuse
    on_innovation = effects.on_innovation @ diffuse
    regressions = running_regressions(on_innovation, steps.innovation)
    after_data = regressions.estimate
    before_data = jnp.pad(after_data[:-1], ((1, 0), (0, 0)))
    return _Estimates(
        state_before_data=steps.state + jnp.einsum("tij,tj->ti", on_state, before_data),
        state_after_data=steps.state + jnp.einsum("tij,tj->ti", on_state, after_data),
        innovation=steps.innovation - jnp.einsum("tsi,ti->ts", on_innovation, after_data),
        last_variance=steps.variance[-1] + on_state[-1] @ regressions.variance[-1] @ on_state[-1].T,
    )
