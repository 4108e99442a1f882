"""Forecasts of a nonlinear solution, by simulating from the states at the end of the sample."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dsgejax.analysis.systems import if_solved, system_of
from dsgejax.analysis.trajectories import judged
from dsgejax.core import positions
from dsgejax.core.arguments import random_key
from dsgejax.filtering.nonlinear.histories import recover
from dsgejax.solver import Solution, State, first_order, law_of_motion

# Quantiles of 5% are then known to about 3% of the band's width.
DRAWS = 2000
_STARTS_OF_THE_MEAN = 200


class Outlook(NamedTuple):
    """Levels, with the series in front of the periods. `codes` are those of the first draw that fails."""

    draws: Float[Array, "draws series periods"]
    mean: Float[Array, "series periods"]
    regimes: Float[Array, "constraints periods"]
    history: Float[Array, "series past"]
    health: Array
    codes: Array


@partial(jax.jit, static_argnums=(4, 5, 6, 7, 8))
def outlook(
    solution: Solution,
    y: Array | None,
    states: Array,
    seed: Array,
    names: tuple[str, ...],
    observed: bool,
    periods: int,
    particles: int,
    draws: int,
) -> Outlook:
    """Draws of the future after the data `y`, or else after the lagged `states`."""
    model, law, system = (
        solution.model,
        law_of_motion(solution),
        system_of(first_order(solution), names, observed),
    )
    rows, count = positions(model.variables, names), len(model.shocks)
    past, picking, future = jax.random.split(random_key(seed), 3)
    last, history, health = (
        jax.tree.map(lambda x: x[None], law.start(states)),
        jnp.zeros((0, len(rows))),
        jnp.ones(1),
    )
    if y is not None:
        deviations, sources, _, last, health = recover(solution, y, past, particles, False)
        history = deviations[:, rows] + (sources[:, count:] @ system.D[:, count:].T if observed else 0)
    picks = jax.random.randint(picking, (max(draws, _STARTS_OF_THE_MEAN),), 0, len(last[0]))
    # Draws come in opposite pairs, which takes the linear part out of their mean's error.
    noise = jax.random.normal(future, ((draws + 1) // 2, periods, system.D.shape[1]))
    noise = jnp.concatenate([noise, -noise])[:draws]

    def starts(how_many: int) -> State:
        return jax.tree.map(lambda x: x[picks[:how_many]], last)

    paths = lax.map(lambda each: judged(solution, law.path(*each)), (starts(draws), noise[..., :count]))
    mean = paths.deviations.mean(axis=0)
    if not solution.piecewise:
        expected = jax.vmap(lambda state: law.expected_path(state, jnp.zeros((periods, count))).deviations)
        mean = expected(starts(min(len(last[0]), _STARTS_OF_THE_MEAN))).mean(axis=0)
    drawn = paths.deviations[..., rows] + noise[..., count:] @ system.D[:, count:].T
    levels = if_solved(solution, [(system.mean + each).mT for each in (drawn, mean[:, rows], history)])
    worst = jnp.argmax(2 * jnp.isnan(paths.deviations[:, -1, 0]) + (paths.code[:, -1] > 0))
    return Outlook(
        levels[0], levels[1], paths.regimes.mean(axis=0, dtype=float).T, levels[2], health, paths.code[worst]
    )
