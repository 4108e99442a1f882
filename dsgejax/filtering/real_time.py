"""Filtered variables and shocks: what the data up to each period say about that period."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from dsgejax.analysis.paths import Paths, paths
from dsgejax.core.arguments import Data
from dsgejax.filtering.kalman.diffuse import running_regressions
from dsgejax.filtering.kalman.plain import FilterSteps, run_filter, start_effects
from dsgejax.filtering.observations import dated_observations
from dsgejax.filtering.smoother import History, HistoryArrays, history_arrays, named_history
from dsgejax.filtering.systems import at_any_roots, explain_nan, started_system
from dsgejax.solver import Solution, StateSpace, require_linear, variable_system


class FilteredHistory(History):
    """`variables`, `shocks` and `measurement_errors`, each given the data up to its own period.

    Attributes:
        predictions: `predictions[variable]`, given the data up to the period before.
    """

    predictions: Paths


class Filtered(NamedTuple):
    """The filtered history, the one-step predictions, and the states' distribution after the last period."""

    history: HistoryArrays
    predictions: Float[Array, "variables periods"]
    mean: Float[Array, " states"]
    variance: Float[Array, "states states"]


def kalman_filter(solution: Solution, data: Data) -> FilteredHistory:
    """Estimate each period's variables and shocks, given the data until then.

    Args:
        solution: what `solve` returns.
        data: a DataFrame, or an array with the observables in order. NaN is missing.

    Returns:
        The filtered `.variables`, `.shocks` and `.measurement_errors`, and one-step `.predictions`.

    Raises:
        ModelError: if the solution is not linear, or the observables are singular.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> data = dj.load_data("us_sw07", solution.model)
        >>> print(f"{dj.kalman_filter(solution, data).variables['x'][-1]:.2f}")
        4.49
    """
    y, periods = dated_observations(solution, data)
    require_linear(solution, "`kalman_filter`", "use `dj.smooth`")
    model = solution.model
    result = at_any_roots(filtered, solution, y)
    explain_nan(solution, result.predictions)
    history = named_history(model, result.history, periods)
    predictions = paths(model, result.predictions, "variable", model.variables, periods)
    return FilteredHistory(
        history.variables, history.shocks, history.measurement_errors, predictions=predictions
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
def filtered(solution: Solution, y: Array) -> Filtered:
    """Run the Kalman filter on an array of data. All results are NaN if it fails."""
    system, start = started_system(solution, y)
    # One more period, without data, holds what is known at the end.
    steps = run_filter(system, start.variance, jnp.pad(y, ((0, 1), (0, 0)), constant_values=jnp.nan))
    estimates = _Estimates(steps.state, steps.state, steps.innovation, steps.variance[-1])
    if start.diffuse is not None:
        estimates = _with_estimated_start(system, start.diffuse, steps)

    # A period's forecast error, times its precision, revises last period's states and reveals the sources.
    surprise = jnp.einsum("tij,ti->tj", steps.whitener, estimates.innovation)[:-1]
    revision = jnp.einsum("tij,tj->ti", steps.variance[:-1], surprise @ system.C)
    states = estimates.state_after_data[:-1] + revision
    sources = surprise @ system.D

    variables = variable_system(solution)
    deviations = states @ variables.C.T + sources[:, : len(solution.model.shocks)] @ variables.D.T
    history = history_arrays(solution, system, y, deviations, sources)
    predictions = variables.mean + estimates.state_before_data[:-1] @ variables.C.T
    failed = jnp.isnan(history.levels).any()
    return Filtered(
        history=history,
        predictions=jnp.where(failed, jnp.nan, predictions.T),
        mean=jnp.where(failed, jnp.nan, estimates.state_before_data[-1]),
        variance=jnp.where(failed, jnp.nan, estimates.last_variance),
    )


def _with_estimated_start(system: StateSpace, diffuse: Array, steps: FilterSteps) -> _Estimates:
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
