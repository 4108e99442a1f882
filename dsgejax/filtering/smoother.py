"""Smoothed variables and shocks, and draws of them."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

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
from dsgejax.filtering.calendars import Scales
from dsgejax.filtering.choice import PARTICLES, Filter, FilterKind, filter_for
from dsgejax.filtering.kalman.plain import smooth_shocks
from dsgejax.filtering.kalman.start import variance_root
from dsgejax.filtering.kinks import LinearPaths, linear_paths
from dsgejax.filtering.nonlinear.histories import Recovered, explain_history, recover
from dsgejax.filtering.observations import observed_sample
from dsgejax.filtering.systems import StartedSystem, at_any_roots, explain_nan, fits, started_system
from dsgejax.model import Model
from dsgejax.solver import (
    Calendar,
    Solution,
    System,
    first_order,
    observed_system,
    shock_scales,
    system_over,
    variable_system,
    warn_of_crossed_kinks,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class HistoryArrays(NamedTuple):
    """The numbers of a `History`, before they are named."""

    levels: Float[Array, "variables periods"]
    shocks: Float[Array, "shocks periods"]
    measurement_errors: Float[Array, "errors periods"]


class History(Result):
    """What happened in each period of the sample, as far as the data tell.

    Attributes:
        variables: `variables[name]`, in levels and without measurement error.
        shocks: `shocks[name]`, in usual standard deviations, whatever their scale at the time.
        measurement_errors: `measurement_errors[observable]`, in the observable's units.
        regimes: for a piecewise solution, `regimes[constraint]` is one outside the steady state's regime.
    """

    variables: Paths
    shocks: Paths
    measurement_errors: Paths
    regimes: Paths | None = eqx.field(default=None, kw_only=True)

    def to_frame(self) -> "pd.DataFrame":
        """Return the variables, the shocks and the measurement errors side by side."""
        import pandas as pd

        errors = self.measurement_errors.to_frame().add_prefix("error in ")
        regimes = [] if self.regimes is None else [self.regimes.to_frame().add_prefix("regime of ")]
        frame = pd.concat([self.variables.to_frame(), self.shocks.to_frame(), errors, *regimes], axis=1)
        return frame.rename_axis(columns=None)

    def plot(self, *, variables: Names = None) -> "Figure":
        """Plot a panel for each shock or, if `variables` are named, for each of them."""
        if variables is None and len(self.shocks):
            return self.shocks.plot()
        return self.variables.plot(variables=variables)


def smooth(
    solution: Solution,
    data: Data,
    *,
    filter: str | None = None,
    particles: int = PARTICLES,
    seed: Seed = 0,
    scales: Scales | None = None,
) -> History:
    """Estimate each period's variables and shocks, given all the data.

    Args:
        solution: what `solve` returns, of any kind.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        filter: as in `log_likelihood`. The particle filter looks 40 periods ahead, and its means are noisy.
        particles: how many the particle filter has.
        seed: the particle filter's: a whole number or a JAX key.
        scales: for a shock, what multiplies its standard deviation in each row, as in `log_likelihood`.

    Returns:
        The smoothed `.variables`, `.shocks` and `.measurement_errors`.

    Raises:
        ModelError: if the observables are singular, or a nonlinear filter cannot fit some row.

    Warns:
        ModelWarning: if the path crosses a kink, such as a lower bound, that the solution ignores.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> data = dj.load_data("us_sw07", solution.model)
        >>> print(f"{dj.smooth(solution, data).shocks['e_r'][-1]:.2f}")
        -0.99
    """
    sample = observed_sample(solution, data, scales)
    y, periods, calendar = sample
    chosen = filter_for(solution, y, filter, particles, scaled=scales is not None)
    if chosen.kind is not FilterKind.KALMAN:
        return _nonlinear_history(solution, y, periods, seed, chosen, drawn=False, draws=None)
    arrays, path = at_any_roots(_smoothed, solution, y, calendar)
    explain_nan(solution, arrays.levels, sample)
    path.warn_of_kinks(solution, "The smoothed path")
    return named_history(solution.model, arrays, periods)


def sample_smoothed(
    solution: Solution,
    data: Data,
    *,
    draws: int | None = None,
    seed: Seed = 0,
    filter: str | None = None,
    particles: int = PARTICLES,
    scales: Scales | None = None,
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
        scales: for a shock, what multiplies its standard deviation in each row, as in `log_likelihood`.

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
    sample = observed_sample(solution, data, scales)
    y, periods, calendar = sample
    if draws is not None:
        draws = checked_count(draws, "draws", each=len(y) * len(solution.model.variables))
    chosen = filter_for(solution, y, filter, particles, scaled=scales is not None)
    if chosen.kind is not FilterKind.KALMAN:
        return _nonlinear_history(solution, y, periods, seed, chosen, drawn=True, draws=draws)
    arrays, path = at_any_roots(_drawn, solution, y, calendar, checked_seed(seed), draws)
    explain_nan(solution, arrays.levels, sample)
    path.warn_of_kinks(solution, "The smoothed path")
    return named_history(solution.model, arrays, periods)


def named_history(model: Model, arrays: HistoryArrays, periods: Sequence[Hashable]) -> History:
    """Return the arrays with their names and periods."""
    return History(
        paths(model, arrays.levels, "variable", model.variables, periods),
        paths(model, arrays.shocks, "shock", model.shocks, periods),
        paths(model, arrays.measurement_errors, "observable", tuple(model.measurement_errors), periods),
    )


def history_arrays(
    solution: Solution,
    calendar: Calendar | None,
    system: System,
    y: Array | None,
    deviations: Float[Array, "periods variables"],
    sources: Float[Array, "periods shocks+errors"],
) -> HistoryArrays:
    """Return a history in the user's units. If data `y` are given, it is NaN unless it fits them.

    The `deviations` are from the path without shocks, and the `sources` are standard normals.
    """
    model = solution.model
    shocks, standard_errors = jnp.split(sources, [len(model.shocks)], axis=1)
    errors = (system.D[..., len(model.shocks) :] @ standard_errors[..., None])[..., 0]
    mean = solution.steady_state.array
    if calendar is not None:
        mean = system_over(solution, calendar, len(sources), variable_system).mean
    arrays = HistoryArrays(
        levels=(mean + deviations).T,
        shocks=(shocks * shock_scales(solution, calendar, len(shocks))).T,
        measurement_errors=errors[:, positions(model.observables, model.measurement_errors)].T,
    )
    if y is not None:
        exact = fits(system, y, deviations[:, positions(model.variables, model.observables)] + errors)
        arrays = jax.tree.map(lambda array: jnp.where(exact, array, jnp.nan), arrays)
    return if_solved(solution, arrays)


def draw_sources(started: StartedSystem, key: Array) -> tuple[Array, Array]:
    """Draw the first states and all periods' sources, given the data. Under `vmap`, draws share the gains."""
    system, start, y = started
    for_states, for_sources = jax.random.split(key)
    transition = system.A if system.A.ndim == 2 else system.A[0]
    first = variance_root(transition, start.variance) @ jax.random.normal(for_states, (len(transition),))
    sources = jax.random.normal(for_sources, (len(y), system.B.shape[-1]))
    # The smoother is linear, so smoothing what an unconditional draw misses moves that draw onto the data.
    to_first, to_sources = smooth_shocks(system, start, y - propagate(system, first, sources))
    return first + to_first, sources + to_sources


def for_draws(draw: Callable[[Array], PyTree], seed: Array, draws: int | None) -> PyTree:
    """Return `draw(key)` once if `draws` is `None`, and otherwise that many along a new first axis."""
    key = random_key(seed)
    if draws is None:
        return draw(key)
    return jax.vmap(draw)(jax.random.split(key, draws))


@jax.jit
def _smoothed(solution: Solution, y: Array, calendar: Calendar | None) -> tuple[HistoryArrays, LinearPaths]:
    started = started_system(solution, y, calendar)
    return _linear_history(solution, calendar, started, *smooth_shocks(*started))


@partial(jax.jit, static_argnums=4)
def _drawn(
    solution: Solution, y: Array, calendar: Calendar | None, seed: Array, draws: int | None
) -> tuple[HistoryArrays, LinearPaths]:
    started = started_system(solution, y, calendar)

    def draw(key: Array) -> tuple[HistoryArrays, LinearPaths]:
        return _linear_history(solution, calendar, started, *draw_sources(started, key))

    return for_draws(draw, seed, draws)


def _linear_history(
    solution: Solution, calendar: Calendar | None, started: StartedSystem, first: Array, sources: Array
) -> tuple[HistoryArrays, LinearPaths]:
    """Return the history that follows from the first states and the sources, and its path."""
    shocks = sources[:, : len(solution.model.shocks)]
    deviations = propagate(system_over(solution, calendar, len(shocks), variable_system), first, shocks)
    arrays = history_arrays(solution, calendar, started.system, started.y, deviations, sources)
    return arrays, linear_paths(solution, calendar, first, shocks)


def _nonlinear_history(
    solution: Solution,
    y: Array,
    periods: Sequence[Hashable],
    seed: Seed,
    filter: Filter,
    *,
    drawn: bool,
    draws: int | None,
) -> History:
    """Return the mean history by a nonlinear filter or, if `drawn`, draws of it."""
    arrays, found = _recovered(solution, y, checked_seed(seed), filter, drawn, draws)
    explain_history(solution, filter, found.diagnostics)
    # The filters do not keep the period before the first, so the first stands in for it.
    deviations = jnp.concatenate([found.deviations[..., :1, :], found.deviations], axis=-2)
    warn_of_crossed_kinks(solution, deviations, arrays.shocks.mT, "The smoothed path")
    history = named_history(solution.model, arrays, periods)
    return dataclasses.replace(history, regimes=regime_paths(solution, found.regimes.mT, periods))


@partial(jax.jit, static_argnums=(3, 4, 5))
def _recovered(
    solution: Solution, y: Array, seed: Array, filter: Filter, drawn: bool, draws: int | None
) -> tuple[HistoryArrays, Recovered]:
    """Return the history and the filter's own results, from one run for each draw."""
    system = observed_system(first_order(solution))

    def run(key: Array) -> tuple[HistoryArrays, Recovered]:
        found = recover(solution, y, key, filter, drawn)
        deviations = found.deviations[:, : len(solution.model.variables)]
        arrays = history_arrays(solution, None, system, None, deviations, found.sources)
        return arrays, found._replace(last=())

    key = random_key(seed)
    if draws is None:
        return run(key)
    return lax.map(run, jax.random.split(key, draws))
