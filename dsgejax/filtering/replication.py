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
from dsgejax.solver import Solution, has_unit_roots, is_linear, loads_on_unit_roots, observed_system

_BURN_IN = 200


class Replication(NamedTuple):
    """A simulated sample, and which of its series have an arbitrary level because of a unit root."""

    sample: Float[Array, "periods series"]
    has_arbitrary_level: Bool[Array, " series"]


def replicate(solution: Solution, y: Array, seed: Array) -> Replication:
    """Simulate a sample with the length and the gaps of the data `y`, with measurement errors and trends.

    It starts from the unconditional distribution. A nonlinear solution with a unit root has none, and
    starts from the steady state, as its filter does.
    """
    if is_linear(solution):
        sample, has_arbitrary_level = _linear_sample(solution, seed, len(y))
    else:
        burn_in = 0 if has_unit_roots(solution) else _BURN_IN
        sample = simulate(solution, len(y), seed=seed, burn_in=burn_in, observed=True).array.T
        has_arbitrary_level = jnp.zeros(y.shape[1], bool)
    sample = jnp.where(jnp.isnan(y), jnp.nan, sample + trends(solution, len(y)))
    return Replication(sample, has_arbitrary_level)


def _linear_sample(solution: Solution, seed: Array, periods: int) -> Replication:
    system = observed_system(solution)
    start = unconditional_start(solution, system)
    states, sources = system.B.shape
    noise = jax.random.normal(random_key(jnp.asarray(seed)), (states + periods * sources,))
    first = noise[:states]
    if states:
        variances, directions = without_deadlock(jnp.linalg.eigh)(start.variance)
        first = directions @ (jnp.sqrt(jnp.maximum(variances, 0)) * first)
    sample = system.mean + propagate(system, first, noise[states:].reshape(periods, -1))
    if start.diffuse is None:
        return Replication(if_solved(solution, sample), jnp.zeros(len(system.mean), bool))
    return Replication(if_solved(solution, sample), loads_on_unit_roots(system, start.diffuse))
