"""Smoothed variables and shocks, and draws of them."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from dsgejax.analysis.paths import Paths, paths
from dsgejax.analysis.systems import if_solved, propagate
from dsgejax.analysis.trajectories import regime_paths
from dsgejax.core import Result, positions
from dsgejax.core.arguments import Data, Names, Seed, checked_count, checked_seed, random_key
from dsgejax.filtering.inputs import dated_observations, explain_nan, fits, started_system
from dsgejax.filtering.kalman.general import smooth_shocks
from dsgejax.filtering.kalman.start import Start
from dsgejax.filtering.nonlinear.choice import chosen_filter
from dsgejax.filtering.nonlinear.histories import explain_history, recover
from dsgejax.filtering.nonlinear.particles import PARTICLES, variance_root
from dsgejax.model import Model
from dsgejax.solver import Solution, StateSpace, first_order, kind_of, observed_system, variable_system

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
        regimes: for a piecewise solution, `regimes[constraint]` is one outside the steady state's regime.
    """

    variables: Paths
    shocks: Paths
    measurement_errors: Paths
    regimes: Paths | None = eqx.field(default=None, kw_only=True)

    def to_frame(self) -> "pd.DataFrame":
        """The variables, the shocks and the measurement errors side by side."""
        import pandas as pd

        errors = self.measurement_errors.to_frame().add_prefix("error in ")
        regimes = [] if self.regimes is None else [self.regimes.to_frame().add_prefix("regime of ")]
        frame = pd.concat([self.variables.to_frame(), self.shocks.to_frame(), errors, *regimes], axis=1)
        return frame.rename_axis(columns=None)

    def plot(self, *, variables: Names = None) -> "Figure":
        """A panel for each shock or, if `variables` are named, for each of them."""
        if variables is None and len(self.shocks):
            return self.shocks.plot()
        return self.variables.plot(variables=variables)


def smooth(
    solution: Solution, data: Data, *, filter: str | None = None, particles: int = PARTICLES, seed: Seed = 0
) -> History:
    """Each period's expected variables and shocks, given all the data.

    Args:
        solution: what `solve` returns, of any kind.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        filter: as in `log_likelihood`. The particle filter looks 40 periods ahead, and its means are noisy.
        particles: how many the particle filter has.
        seed: the particle filter's: a whole number or a JAX key.

    Returns:
        The smoothed `.variables`, `.shocks` and `.measurement_errors`.

    Raises:
        ModelError: if the observables are singular, or a nonlinear filter cannot fit some row.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> data = dj.load_data("us_sw07", solution.model)
        >>> print(f"{dj.smooth(solution, data).shocks['e_r'][-1]:.2f}")
        -0.99
    """
    y, periods = dated_observations(solution, data)
    if (count := particles_for(solution, y, filter, particles)) is not None:
        return _nonlinear_history(solution, y, periods, seed, count, False, None)
    arrays = _smoothed(solution, y)
    explain_nan(solution, arrays[0])
    return named_history(solution.model, arrays, periods)


def sample_smoothed(
    solution: Solution,
    data: Data,
    *,
    draws: int | None = None,
    seed: Seed = 0,
    filter: str | None = None,
    particles: int = PARTICLES,
) -> History:
    """Draw the variables and shocks from their distribution given all the data. Every draw fits them.

    For a linear solution this is the simulation smoother of Durbin and Koopman (2002). The particle filter
    runs once for each draw, and the inversion filter's draws are all the same.

    Args:
        solution: what `solve` returns, of any kind.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        draws: how many, along a new first axis. By default one, without that axis.
        seed: a whole number or a JAX key.
        filter: as in `log_likelihood`.
        particles: how many the particle filter has.

    Returns:
        The drawn `.variables`, `.shocks` and `.measurement_errors`.

    Raises:
        ModelError: as `smooth` does.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> data = dj.load_data("us_sw07", solution.model)
        >>> dj.sample_smoothed(solution, data, draws=10).shocks["e_r"].shape
        (10, 160)
    """
    y, periods = dated_observations(solution, data)
    draws = None if draws is None else checked_count(draws, "draws")
    if (count := particles_for(solution, y, filter, particles)) is not None:
        return _nonlinear_history(solution, y, periods, seed, count, True, draws)
    arrays = _drawn(solution, y, checked_seed(seed), draws)
    explain_nan(solution, arrays[0])
    return named_history(solution.model, arrays, periods)


def particles_for(solution: Solution, y: Array, filter: str | None, particles: int) -> int | None:
    """How many particles the filter has: none at all for inversion, and `None` for the Kalman filter."""
    name = chosen_filter(solution.model, y, not kind_of(solution), filter)
    return {"kalman": None, "inversion": 0, "particle": checked_count(particles, "particles", 2)}[name]


def _nonlinear_history(
    solution: Solution,
    y: Array,
    periods: Sequence[Hashable],
    seed: Seed,
    particles: int,
    drawn: bool,
    draws: int | None,
) -> History:
    arrays, regimes, health = _recovered(solution, y, checked_seed(seed), particles, drawn, draws)
    explain_history(solution, particles, health)
    return dataclasses.replace(
        named_history(solution.model, arrays, periods), regimes=regime_paths(solution, regimes, periods)
    )


@partial(jax.jit, static_argnums=(3, 4, 5))
def _recovered(
    solution: Solution, y: Array, seed: Array, particles: int, drawn: bool, draws: int | None
) -> tuple[Arrays, Array, Array]:
    system, key = observed_system(first_order(solution)), random_key(seed)

    def run(key: Array) -> tuple[Arrays, Array, Array]:
        found = recover(solution, y, key, particles, drawn)
        deviations = found.deviations[:, : len(solution.model.variables)]
        return (
            history_arrays(solution, system, None, deviations, found.sources),
            found.regimes.T,
            found.health,
        )

    return run(key) if draws is None else lax.map(run, jax.random.split(key, draws))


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
    y: Array | None,
    deviations: Float[Array, "periods variables"],
    sources: Float[Array, "periods shocks+errors"],
) -> Arrays:
    """Levels, shocks and measurement errors, each (names, periods); NaN unless they fit the data `y`."""
    model, count = solution.model, len(solution.model.shocks)
    errors = sources[:, count:] @ system.D[:, count:].T
    exact = y is None or fits(
        system, y, deviations[:, positions(model.variables, model.observables)] + errors
    )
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
def _drawn(solution: Solution, y: Array, seed: Array, draws: int | None) -> Arrays:
    system, start = started_system(solution, y)

    def draw(key: Array) -> Arrays:
        return _history(solution, system, y, *draw_sources(system, start, y, key))

    return for_draws(draw, seed, draws)


def draw_sources(system: StateSpace, start: Start, y: Array, key: Array) -> tuple[Array, Array]:
    """A draw of the first states and of all shocks, given the data. Under `vmap`, draws share the gains."""
    keys = jax.random.split(key)
    first = variance_root(system, start.variance) @ jax.random.normal(keys[0], (len(system.A),))
    sources = jax.random.normal(keys[1], (len(y), system.B.shape[1]))
    # The smoother is linear, and so moves an unconditional draw onto the data.
    to_first, to_sources = smooth_shocks(system, start, y - propagate(system, first, sources))
    return first + to_first, sources + to_sources


def for_draws(draw: Callable[[Array], PyTree], seed: Array, draws: int | None) -> PyTree:
    """`draw(key)`, once or stacked for each of the draws."""
    key = random_key(seed)
    return draw(key) if draws is None else jax.vmap(draw)(jax.random.split(key, draws))
