"""What the data until each period say about it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dsgejax.analysis.paths import Paths, paths
from dsgejax.core.arguments import Data
from dsgejax.filtering.inputs import dated_observations, explain_nan, started_system
from dsgejax.filtering.kalman.general import FilterSteps, run_filter
from dsgejax.filtering.kalman.start import Start
from dsgejax.filtering.smoother import Arrays, History, history_arrays, named_history
from dsgejax.solver import Solution, StateSpace, require_linear, variable_system


class FilteredHistory(History):
    """`variables`, `shocks` and `measurement_errors`, each given the data up to its own period.

    Attributes:
        predictions: `predictions[variable]`, given the data up to the period before.
    """

    predictions: Paths


class Filtered(NamedTuple):
    """The filter's results, and the distribution of the states at the end of the sample."""

    history: Arrays
    predictions: Float[Array, "variables periods"]
    mean: Float[Array, " states"]
    variance: Float[Array, "states states"]


def kalman_filter(solution: Solution, data: Data) -> FilteredHistory:
    """Each period's expected variables and shocks, given the data until then.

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
    model, result = solution.model, filtered(solution, y)
    explain_nan(solution, result.predictions)
    history = named_history(model, result.history, periods)
    predictions = paths(model, result.predictions, "variable", model.variables, periods)
    return FilteredHistory(
        history.variables, history.shocks, history.measurement_errors, predictions=predictions
    )


@jax.jit
def filtered(solution: Solution, y: Array) -> Filtered:
    """Filter an array of data."""
    system, start = started_system(solution, y)
    # One more period, without data, holds what is known at the end.
    steps = run_filter(system, start.variance, jnp.pad(y, ((0, 1), (0, 0)), constant_values=jnp.nan))
    before, after, innovation, variance = steps.state, steps.state, steps.innovation, steps.variance[-1]
    if start.diffuse is not None:
        before, after, innovation, variance = _with_estimated_start(system, start, steps)
    surprise = jnp.einsum("tij,ti->tj", steps.whitener, innovation)[:-1]
    states = after[:-1] + jnp.einsum("tij,tj->ti", steps.variance[:-1], surprise @ system.C)
    sources, (_, _, C, D, mean) = surprise @ system.D, variable_system(solution)
    history = history_arrays(solution, system, y, states @ C.T + sources[:, : D.shape[1]] @ D.T, sources)
    results = (mean + before[:-1] @ C.T).T, before[-1], variance
    return Filtered(history, *(jnp.where(jnp.isnan(history[0]).any(), jnp.nan, part) for part in results))


def _with_estimated_start(system: StateSpace, start: Start, steps: FilterSteps) -> tuple[Array, ...]:
    """Correct the filter for the unit roots' start, as estimated before and after each period's data.

    Returns the incoming states under both estimates, the innovations, and the last states' variance.
    """

    def step(carried: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        whitener, gain = row
        effect = whitener @ system.C @ carried
        return system.A @ carried - gain @ effect, (carried, effect)

    carried, effects = lax.scan(step, jnp.asarray(start.diffuse), (steps.whitener, steps.gain))[1]
    information = jnp.cumsum(effects.mT @ effects, axis=0)
    score = jnp.cumsum(jnp.einsum("tsi,ts->ti", effects, steps.innovation), axis=0)
    # Until a series with a unit root is first seen, the information is only rounding.
    size = jnp.trace(information, axis1=1, axis2=2)[:, None, None]
    inverse = jnp.linalg.pinv(jnp.where(size > 1e-16 * size[-1], information, 0), rtol=1e-13, hermitian=True)
    estimate = jnp.einsum("tij,tj->ti", inverse, score)
    earlier = jnp.pad(estimate[:-1], ((1, 0), (0, 0)))
    before, after = (steps.state + jnp.einsum("tij,tj->ti", carried, each) for each in (earlier, estimate))
    innovation = steps.innovation - jnp.einsum("tsi,ti->ts", effects, estimate)
    return before, after, innovation, steps.variance[-1] + carried[-1] @ inverse[-1] @ carried[-1].T
