"""Smoothed variables and shocks, and draws of them."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from dsgejax.analysis.paths import Paths, paths
from dsgejax.analysis.systems import if_solved, propagate
from dsgejax.core import Result, positions
from dsgejax.core.arguments import Names, checked_count, checked_seed, random_key
from dsgejax.filtering.inputs import dated_observations, explain_nan, fits, started_system
from dsgejax.filtering.kalman.general import smooth_shocks
from dsgejax.filtering.kalman.start import Start
from dsgejax.model import Model
from dsgejax.solver import Solution, StateSpace, variable_system

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Arrays = tuple[Array, Array, Array]


class History(Result):
    """What happened in each period of the sample, as far as the data tell.

    Attributes:
        variables: `variables[name]`, in levels and without measurement error.
        shocks: `shocks[name]`, in standard deviations.
        measurement_errors: `measurement_errors[observable]`, in the observable's units.
    """

    variables: Paths
    shocks: Paths
    measurement_errors: Paths

    def to_frame(self) -> "pd.DataFrame":
        """The variables, the shocks and the measurement errors side by side."""
        import pandas as pd

        errors = self.measurement_errors.to_frame().add_prefix("error in ")
        frame = pd.concat([self.variables.to_frame(), self.shocks.to_frame(), errors], axis=1)
        return frame.rename_axis(columns=None)

    def plot(self, *, variables: Names = None) -> "Figure":
        """A panel for each shock or, if `variables` are named, for each of them."""
        if variables is None and len(self.shocks):
            return self.shocks.plot()
        return self.variables.plot(variables=variables)


def smooth(solution: Solution, data: Any) -> History:
    """Each period's expected variables and shocks, given all the data.

    Args:
        solution: what `solve` returns.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
    """
    y, periods = dated_observations(solution, data)
    arrays = _smoothed(solution, y)
    explain_nan(solution, arrays[0])
    return named_history(solution.model, arrays, periods)


def sample_smoothed(solution: Solution, data: Any, *, draws: int | None = None, seed: Any = 0) -> History:
    """Draw the variables and shocks from their distribution given all the data.

    This is the simulation smoother of Durbin and Koopman (2002). Every draw fits the data exactly.

    Args:
        solution: what `solve` returns.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        draws: how many, along a new first axis. By default one, without that axis.
        seed: a whole number or a JAX key.
    """
    y, periods = dated_observations(solution, data)
    draws = None if draws is None else checked_count(draws, "draws")
    arrays = _drawn(solution, y, checked_seed(seed), draws)
    explain_nan(solution, arrays[0])
    return named_history(solution.model, arrays, periods)


def named_history(model: Model, arrays: Arrays, periods: Sequence[Hashable]) -> History:
    """Name what `history_arrays` gives."""
    variables, shocks, errors = arrays
    return History(
        paths(model, variables, "variable", model.variables, periods),
        paths(model, shocks, "shock", model.shocks, periods),
        paths(model, errors, "observable", tuple(model.measurement_errors), periods),
    )


def history_arrays(
    solution: Solution,
    system: StateSpace,
    y: Array,
    deviations: Float[Array, "periods variables"],
    sources: Float[Array, "periods shocks+errors"],
) -> Arrays:
    """Levels, shocks and measurement errors, each (names, periods); NaN unless they fit the data."""
    model, count = solution.model, len(solution.model.shocks)
    errors = sources[:, count:] @ system.D[:, count:].T
    exact = fits(system, y, deviations[:, positions(model.variables, model.observables)] + errors)
    levels = solution.steady_state.array + deviations
    arrays = levels, sources[:, :count], errors[:, positions(model.observables, model.measurement_errors)]
    return if_solved(solution, tuple(jnp.where(exact, array.T, jnp.nan) for array in arrays))


def _history(solution: Solution, system: StateSpace, y: Array, first: Array, sources: Array) -> Arrays:
    deviations = propagate(variable_system(solution), first, sources[:, : len(solution.model.shocks)])
    return history_arrays(solution, system, y, deviations, sources)


@jax.jit
def _smoothed(solution: Solution, y: Array) -> Arrays:
    system, start = started_system(solution, y)
    return _history(solution, system, y, *smooth_shocks(system, start, y))


@partial(jax.jit, static_argnums=3)
def _drawn(solution: Solution, y: Array, seed: Any, draws: int | None) -> Arrays:
    system, start = started_system(solution, y)

    def draw(key: Array) -> Arrays:
        return _history(solution, system, y, *draw_sources(system, start, y, key))

    return for_draws(draw, seed, draws)


def draw_sources(system: StateSpace, start: Start, y: Array, key: Array) -> tuple[Array, Array]:
    """A draw of the first states and of all shocks, given the data. Under `vmap`, draws share the gains."""
    keys = jax.random.split(key)
    first = _square_root(system, start) @ jax.random.normal(keys[0], (len(system.A),))
    sources = jax.random.normal(keys[1], (len(y), system.B.shape[1]))
    # The smoother is linear, and so moves an unconditional draw onto the data.
    to_first, to_sources = smooth_shocks(system, start, y - propagate(system, first, sources))
    return first + to_first, sources + to_sources


def for_draws(draw: Callable[[Array], Any], seed: Any, draws: int | None) -> Any:
    """`draw(key)`, once or stacked for each of the draws."""
    key = random_key(seed)
    return draw(key) if draws is None else jax.vmap(draw)(jax.random.split(key, draws))


def _square_root(system: StateSpace, start: Start) -> Array:
    """A Cholesky factor of the first states' variance, which is often singular but for this nudge."""
    variances = jnp.abs(jnp.diagonal(start.variance))
    nudge = 1e-12 * (variances + len(variances) * system.A**2 @ variances) + 1e-60
    return jnp.linalg.cholesky(start.variance + jnp.diag(nudge))
