"""Samples that the model could have given in place of the data, for posterior-predictive checks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from dsgejax.analysis import simulate
from dsgejax.analysis.systems import if_solved, propagate
from dsgejax.core.arguments import random_key
from dsgejax.filtering.kalman.start import unconditional_start
from dsgejax.filtering.trends import trends
from dsgejax.linalg import without_deadlock
from dsgejax.model.volatility import draw_scales
from dsgejax.solver import (
    Calendar,
    Solution,
    has_unit_roots,
    is_linear,
    loads_on_unit_roots,
    observed_system,
    starting_solution,
    system_over,
)

_BURN_IN = 200


class Replication(NamedTuple):
    """A simulated sample, and which of its series have an arbitrary level because of a unit root."""

    sample: Float[Array, "periods series"]
    has_arbitrary_level: Bool[Array, " series"]


def replicate(solution: Solution, y: Array, calendar: Calendar | None, seed: Array) -> Replication:
    """Simulate a sample with the length and the gaps of the data `y`, with measurement errors and trends.

    It has the episodes of the `calendar`, and new scales for the shocks with volatility. It starts from the
    unconditional distribution. A nonlinear solution with a unit root has none, and starts from the steady
    state, as its filter does.
    """
    if is_linear(solution):
        sample, has_arbitrary_level = _linear_sample(solution, calendar, seed, len(y))
    else:
        burn_in = 0 if has_unit_roots(solution) else _BURN_IN
        sample = simulate(solution, len(y), seed=seed, burn_in=burn_in, observed=True).array.T
        has_arbitrary_level = jnp.zeros(y.shape[1], bool)
    sample = jnp.where(jnp.isnan(y), jnp.nan, sample + trends(solution, len(y)))
    return Replication(sample, has_arbitrary_level)


def _linear_sample(solution: Solution, calendar: Calendar | None, seed: Array, periods: int) -> Replication:
    model = solution.model
    key = random_key(jnp.asarray(seed))
    if calendar is not None and model.volatility:
        scales = draw_scales(
            model.volatility, model.shocks, jax.random.fold_in(key, 1), solution.parameters, periods
        )
        calendar = Calendar(calendar.spans, scales)
    starting = starting_solution(solution, calendar)
    starting_system = observed_system(starting)
    start = unconditional_start(starting, starting_system)
    states, sources = starting_system.B.shape
    noise = jax.random.normal(key, (states + periods * sources,))
    first = noise[:states]
    if states:
        variances, directions = without_deadlock(jnp.linalg.eigh)(start.variance)
        first = directions @ (jnp.sqrt(jnp.maximum(variances, 0)) * first)
    system = system_over(solution, calendar, periods, observed_system)
    sample = if_solved(solution, system.mean + propagate(system, first, noise[states:].reshape(periods, -1)))
    if start.diffuse is None:
        return Replication(sample, jnp.zeros(len(starting_system.mean), bool))
    return Replication(sample, loads_on_unit_roots(starting_system, start.diffuse))
