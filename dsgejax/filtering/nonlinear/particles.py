"""The particle filter, whose proposal is the shocks' distribution given the data, to first order.

For a linear model that proposal is the best there is. Where every series has a measurement error, weights
correct it. Otherwise a particle must fit the data exactly: it keeps the part of its draw that the data say
nothing about, and solves for the rest.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Int

from dsgejax.filtering.kalman.start import variance_root
from dsgejax.filtering.nonlinear.measurement import Measurement
from dsgejax.linalg import diagonal, solve_lyapunov, whiten
from dsgejax.linalg.newton import eliminate, small_root
from dsgejax.solver import Period, Solution, State, is_linear

# The first-order part starts from its unconditional distribution. The rest needs time to reach its own.
_BURN_IN = 50


class ParticleHistory(NamedTuple):
    """One run of the particle filter.

    Attributes:
        sources: each period's sources, before the particles are resampled.
        path: their variables.
        parents: the particles from which the next period's descend.
        log_densities: the log of each period's estimated density. It is -inf if no particle fits.
        effective: each period's effective number of particles.
        last: the particles' states after the last resampling.
    """

    sources: Float[Array, "periods particles sources"]
    path: Period
    parents: Int[Array, "periods particles"]
    log_densities: Float[Array, " periods"]
    effective: Float[Array, " periods"]
    last: State


class _Row(NamedTuple):
    """One period's deviations, which of them are seen and which lie at a bound, and its random key."""

    deviations: Array
    seen: Array
    at_bound: Array
    key: Array


@partial(jax.jit, static_argnums=3)
def run_particles(solution: Solution, y: Array, key: Array, count: int) -> ParticleHistory:
    """Filter the data, in which NaN is missing, with `count` particles."""
    from blackjax.smc.resampling import systematic

    measurement = Measurement.of(solution)
    series, sources_count = measurement.linear.D.shape
    all_have_errors = len(solution.model.measurement_errors) == series

    def period(before: tuple[State, Array], row: _Row) -> tuple[tuple[State, Array], tuple]:
        states, inherited = before
        drawing, resampling = jax.random.split(row.key)
        noise = jax.random.normal(drawing, (count, sources_count))
        sources, log_weights = jax.vmap(partial(_propose, measurement, all_have_errors, row))(states, noise)
        states, outcome = _step_all(measurement, states, sources[:, : measurement.shocks])

        # Of a series at its bound, a particle need only match that it is there.
        reaches_bound = measurement.at_bounds(outcome.deviations[:, measurement.rows])
        fits = (reaches_bound | ~row.at_bound).all(axis=1)
        fits &= jnp.isfinite(log_weights + outcome.deviations.sum(axis=1))
        log_weights = jnp.where(fits, log_weights + inherited, -jnp.inf)
        weights = lax.stop_gradient(jax.nn.softmax(log_weights))
        parents = systematic(resampling, weights, count)

        # The children inherit a log weight of zero. Its derivative makes the gradient of the likelihood a
        # consistent estimate (Ścibior and Wood, 2021).
        of_parents = (log_weights - logsumexp(log_weights))[parents]
        children = jax.tree.map(lambda each: each[parents], states)
        after = children, of_parents - lax.stop_gradient(of_parents)
        log_density = logsumexp(log_weights) - np.log(count)
        return after, (sources, outcome, parents, log_density, 1 / (weights @ weights))

    starting, filtering = jax.random.split(key, 2)
    first = _first_states(measurement, starting, count, burn_in=0 if is_linear(solution) else _BURN_IN)
    mean = measurement.linear.mean
    at_bound = measurement.at_bounds(y - mean)
    seen = ~jnp.isnan(y) & ~at_bound
    deviations = jnp.where(seen, jnp.nan_to_num(y) - mean, 0)
    rows = _Row(deviations, seen, at_bound, jax.random.split(filtering, len(y)))
    (last, _), by_period = lax.scan(period, (first, jnp.zeros(count)), rows)
    return ParticleHistory._make([*by_period, last])


def _step_all(measurement: Measurement, states: State, shocks: Array) -> tuple[State, Period]:
    """Move every particle one period on."""
    return jax.vmap(lambda state, shock: measurement.law.step(state, shock))(states, shocks)


def _first_states(measurement: Measurement, key: Array, count: int, burn_in: int) -> State:
    """Draw states from the first-order unconditional distribution, and simulate `burn_in` periods."""
    starting, simulating = jax.random.split(key)
    system = measurement.linear
    root = variance_root(system.A, solve_lyapunov(system.A, system.B @ system.B.T))
    lagged = jax.random.normal(starting, (count, len(system.A))) @ root.T
    states = jax.vmap(lambda deviations: measurement.law.start(deviations))(lagged)
    if not burn_in:
        return states

    def step(states: State, key: Array) -> tuple[State, None]:
        states, _ = _step_all(measurement, states, jax.random.normal(key, (count, measurement.shocks)))
        return states, None

    states, _ = lax.scan(step, states, jax.random.split(simulating, burn_in))
    return states


def _propose(
    measurement: Measurement, all_have_errors: bool, row: _Row, state: State, noise: Array
) -> tuple[Array, Array]:
    """Return one particle's sources, made from standard normal `noise`, and the log of its weight."""
    response = measurement.response(state)
    D = measurement.linear.D
    shocks = measurement.shocks
    whitener = _whitener(D, row.seen)
    basis = whitener @ D  # Its orthonormal rows are the directions of the sources that the data reveal.
    hidden = noise - noise @ basis.T @ basis
    innovation = whitener @ (row.deviations - response(jnp.zeros_like(noise)))
    log_precision = jnp.log(jnp.where(row.seen, diagonal(whitener), 1)).sum()
    constant = log_precision - row.seen.sum() * np.log(2 * np.pi) / 2

    if all_have_errors:
        # The shocks are the linear model's, and the measurement errors take up what those leave.
        sources = hidden + innovation @ basis
        error_whitener = _whitener(D[:, shocks:], row.seen)
        linear_errors = error_whitener @ D[:, shocks:] @ sources[shocks:]
        errors = error_whitener @ (row.deviations - response(sources.at[shocks:].set(0)))
        sources = sources.at[shocks:].add((errors - linear_errors) @ error_whitener @ D[:, shocks:])
        return sources, constant - (
            innovation @ innovation + errors @ errors - linear_errors @ linear_errors
        ) / 2

    def misses(revealed: Array) -> Array:
        return whitener @ (response(hidden + revealed @ basis) - row.deviations) + revealed * ~row.seen

    revealed = small_root(misses, lax.stop_gradient(innovation), _solve_near_identity)
    pivots = diagonal(eliminate(jax.jacfwd(misses)(revealed)))
    log_jacobian = jnp.log(jnp.abs(pivots)).sum()
    return hidden + revealed @ basis, constant - revealed @ revealed / 2 - log_jacobian


def _whitener(loading: Array, seen: Array) -> Array:
    """Return the matrix that makes the seen series of `loading @ sources` standard normal."""
    variance = jnp.where(seen & seen[:, None], loading @ loading.T, np.eye(len(seen)))
    return whiten(variance) * seen


def _solve_near_identity(M: Array, b: Array) -> Array:
    """Solve `M x = b` without pivoting. Over many particles, this is many times faster than LAPACK."""
    reduced = eliminate(jnp.column_stack([M, b]))
    x = jnp.zeros_like(b)
    for i in reversed(range(len(b))):
        x = x.at[i].set((reduced[i, -1] - reduced[i, :-1] @ x) / reduced[i, i])
    return x
