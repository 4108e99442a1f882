"""Simulated paths."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis.announced import foreseen_paths
from dsgejax.analysis.paths import Paths, paths
from dsgejax.analysis.systems import if_solved, propagate, series_names, source_names, system_of
from dsgejax.core import Axis, ModelError, is_traced, positions
from dsgejax.core.arguments import Names, checked_count, checked_seed, named_paths, random_key
from dsgejax.model import Model
from dsgejax.solver import Solution, require_solution


class Simulation(Paths):
    """Simulated levels, as in `simulation["y"]`, and the `shocks` behind them."""

    shocks: Paths = eqx.field(kw_only=True)


def simulate(
    solution: Solution,
    periods: int,
    *,
    seed: Any = 0,
    shocks: Any = None,
    announced: bool = False,
    burn_in: int = 0,
    variables: Names = None,
    observed: bool = False,
) -> Simulation:
    """Simulate the variables' levels, starting from the steady state.

    Args:
        solution: what `solve` returns.
        periods: how many periods to return.
        seed: a whole number or a JAX key. The same seed draws the same shocks.
        shocks: paths to use and none to draw, as in `{"e": [1, 0, -1]}`, in standard deviations.
            Other shocks and later periods are zero.
        announced: whether the given shocks all become known in the first period.
        burn_in: how many periods of drawn shocks to run and drop first.
        variables: the variables to keep; all by default.
        observed: whether to take the observables, with their measurement errors.
    """
    model, observed = require_solution(solution).model, bool(observed)
    names, sources = series_names(model, variables, observed), source_names(model, observed)
    periods, burn_in = checked_count(periods, "periods"), checked_count(burn_in, "burn_in", 0)
    if shocks is None:
        if announced:
            raise ModelError("`announced` needs the `shocks` to announce, as in {'e': [0, 0, 1]}.")
        levels, used = _drawn(solution, checked_seed(seed), names, observed, periods, burn_in)
    else:
        if burn_in:
            raise ModelError("`burn_in` is for drawn shocks. Leave it out, or leave out `shocks`.")
        given = named_paths(shocks, sources, "shock", periods, 0.0)
        if not is_traced(given) and np.isnan(given).any():
            raise ModelError("The given `shocks` have missing values. Write 0 where nothing happens.")
        levels, used = _given(solution, given, names, observed, bool(announced))
    time = range(periods)
    named, shock_paths = (Axis("variable", names),), paths(model, used, "shock", sources, time)
    return Simulation(levels, named, (Axis("period", time),), model=model, shocks=shock_paths)


@partial(jax.jit, static_argnums=(2, 3, 4, 5))
def _drawn(
    solution: Solution, seed: Any, names: tuple[str, ...], observed: bool, periods: int, burn_in: int
) -> tuple[Array, Array]:
    shocks = draw_shocks(solution.model, random_key(seed), burn_in + periods, observed)
    levels, used = _given(solution, shocks, names, observed, False)
    return levels[:, burn_in:], used[:, burn_in:]


def draw_shocks(model: Model, key: Array, periods: int, observed: bool) -> Array:
    """Standard normal shocks, which are the same whether or not measurement errors follow them."""
    counts = [len(model.shocks), len(model.measurement_errors) if observed else 0]
    keys = jax.random.split(key)
    return jnp.hstack([jax.random.normal(keys[i], (periods, n)) for i, n in enumerate(counts) if n or not i])


@partial(jax.jit, static_argnums=(2, 3, 4))
def _given(
    solution: Solution, shocks: Array, names: tuple[str, ...], observed: bool, announced: bool
) -> tuple[Array, Array]:
    model, system = solution.model, system_of(solution, names, observed)
    if announced:
        count = len(model.shocks)
        moves = foreseen_paths(solution, shocks[:, :count, None])[:, positions(model.variables, names), 0]
        moves += shocks[:, count:] @ system.D[:, count:].T
    else:
        moves = propagate(system, jnp.zeros(len(system.A)), shocks)
    return if_solved(solution, (system.mean + moves).T), shocks.T
