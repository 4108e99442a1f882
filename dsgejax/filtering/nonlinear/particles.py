"""The particle filter, whose proposal is the shocks' distribution given the data, to first order.

For a linear model that proposal is the best there is. Where every series has a measurement error, weights
correct it. Otherwise a particle must fit the data exactly: it keeps the part of its draw that the data say
nothing about, and solves for the rest.
"""

from functools import partial
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Int

from dsgejax.filtering.interface import Likelihood
from dsgejax.filtering.nonlinear.measurement import Measurement
from dsgejax.filtering.trends import detrended
from dsgejax.linalg import diagonal, guarded, solve_lyapunov, whiten
from dsgejax.linalg.newton import eliminate, small_root
from dsgejax.solver import Period, Solution, State, StateSpace, compute, kind_of

PARTICLES = 5000
# The first-order part starts from its unconditional distribution. The others need time to reach theirs.
_BURN_IN = 50


class Cloud(NamedTuple):
    """Each period's particles before resampling, and which of them the next period's descend from."""

    sources: Float[Array, "periods particles sources"]
    path: Period
    parents: Int[Array, "periods particles"]
    log_densities: Float[Array, " periods"]
    effective: Float[Array, " periods"]
    last: State


@partial(jax.jit, static_argnums=3)
def run_particles(solution: Solution, y: Array, key: Array, count: int) -> Cloud:
    """Filter the data, in which NaN is missing. A period that no particle fits has the log density `-inf`."""
    from blackjax.smc.resampling import systematic

    measurement = Measurement.of(solution)
    law, (*_, D, mean) = measurement.law, measurement.linear
    noisy = len(solution.model.measurement_errors) == len(D)
    # Of a series at its bound, a particle need only match that it is there.
    censored = measurement.at_bounds(y - mean)
    seen = ~jnp.isnan(y) & ~censored

    def period(
        carry: tuple[State, Array], row: tuple[Array, Array, Array, Array]
    ) -> tuple[tuple[State, Array], tuple]:
        (states, carried), (values, seen, censored, key) = carry, row
        draw, resample = jax.random.split(key)
        propose = partial(_propose, measurement, noisy, values, seen)
        sources, logs = jax.vmap(propose)(states, jax.random.normal(draw, (count, D.shape[1])))
        states, outcome = jax.vmap(lambda *each: law.step(*each))(states, sources[:, : measurement.shocks])
        fits = (measurement.at_bounds(outcome.deviations[:, measurement.rows]) | ~censored).all(axis=1)
        logs = jnp.where(fits & jnp.isfinite(logs + outcome.deviations.sum(axis=1)), logs + carried, -jnp.inf)
        weights = lax.stop_gradient(jax.nn.softmax(logs))
        parents = systematic(resample, weights, count)
        # Zero, with the derivative that makes the gradient a consistent estimate (Ścibior and Wood, 2021).
        carried = (logs - logsumexp(logs))[parents]
        after = jax.tree.map(lambda each: each[parents], states), carried - lax.stop_gradient(carried)
        return after, (sources, outcome, parents, logsumexp(logs) - np.log(count), 1 / (weights @ weights))

    begin, *keys = jax.random.split(key, 2)
    first = _first_states(measurement, begin, count, _BURN_IN * bool(kind_of(solution)))
    rows = jnp.where(seen, jnp.nan_to_num(y) - mean, 0), seen, censored, jax.random.split(keys[0], len(y))
    (last, _), results = lax.scan(period, (first, jnp.zeros(count)), rows)
    return Cloud._make([*results, last])


def _first_states(measurement: Measurement, key: Array, count: int, burn_in: int) -> State:
    law, (begin, later) = measurement.law, jax.random.split(key)
    A, B, *_ = measurement.linear
    root = variance_root(measurement.linear, solve_lyapunov(A, B @ B.T))
    states = jax.vmap(lambda s: law.start(s))(jax.random.normal(begin, (count, len(A))) @ root.T)

    def step(states: State, key: Array) -> tuple[State, None]:
        shocks = jax.random.normal(key, (count, measurement.shocks))
        return jax.vmap(lambda *each: law.step(*each))(states, shocks)[0], None

    return lax.scan(step, states, jax.random.split(later, burn_in))[0] if burn_in else states


def variance_root(system: StateSpace, variance: Array) -> Array:
    """A Cholesky factor of the states' variance, which is often singular but for this nudge."""
    variances = jnp.abs(jnp.diagonal(variance))
    nudge = 1e-12 * (variances + len(variances) * system.A**2 @ variances) + 1e-60
    return jnp.linalg.cholesky(variance + jnp.diag(nudge))


def _propose(
    measurement: Measurement, noisy: bool, values: Array, seen: Array, state: State, noise: Array
) -> tuple[Array, Array]:
    """One particle's sources, and the log of its weight."""
    response, D, count = measurement.response(state), measurement.linear.D, measurement.shocks
    whitener, log_precision = _whitener(D, seen)
    basis = whitener @ D  # orthonormal rows: the directions of the sources that the data reveal
    hidden, news = noise - noise @ basis.T @ basis, whitener @ (values - response(jnp.zeros_like(noise)))
    constant = log_precision - seen.sum() * np.log(2 * np.pi) / 2
    if noisy:
        sources, errors = hidden + news @ basis, _whitener(D[:, count:], seen)[0]
        linear, exact = (
            errors @ D[:, count:] @ sources[count:],
            errors @ (values - response(sources.at[count:].set(0))),
        )
        sources = sources.at[count:].add((exact - linear) @ errors @ D[:, count:])
        return sources, constant - (news @ news + exact @ exact - linear @ linear) / 2

    def misses(revealed: Array) -> Array:
        return whitener @ (response(hidden + revealed @ basis) - values) + revealed * ~seen

    revealed = small_root(misses, lax.stop_gradient(news), _solve_near_identity)
    log_slope = jnp.log(jnp.abs(diagonal(eliminate(jax.jacfwd(misses)(revealed))))).sum()
    return hidden + revealed @ basis, constant - revealed @ revealed / 2 - log_slope


def _whitener(loading: Array, seen: Array) -> tuple[Array, Array]:
    """What makes the seen series' `loading @ sources` standard normal, and its log determinant."""
    whitener = whiten(jnp.where(seen & seen[:, None], loading @ loading.T, np.eye(len(seen))))
    return whitener * seen, jnp.log(diagonal(whitener)).sum()


def _solve_near_identity(M: Array, b: Array) -> Array:
    """Elementwise, which over thousands of particles is many times faster than LAPACK's call for each."""
    reduced = eliminate(jnp.column_stack([M, b]))
    x = jnp.zeros_like(b)
    for i in reversed(range(len(b))):
        x = x.at[i].set((reduced[i, -1] - reduced[i, :-1] @ x) / reduced[i, i])
    return x


class ParticleLikelihood(Likelihood):
    """The log of an unbiased estimate of the likelihood. `horizon` is zero unless it is piecewise."""

    order: int = eqx.field(static=True)
    horizon: int = eqx.field(static=True)
    particles: int = eqx.field(static=True)

    filter: ClassVar[str] = "particle"
    noisy: ClassVar[bool] = True

    def __call__(self, free: Array, key: Array | None = None) -> Array:
        return self.with_effective_particles(free, key)[0]

    @jax.jit
    def with_effective_particles(self, free: Array, key: Array) -> tuple[Array, Array]:
        """The estimate, and how many particles count in each period."""

        # A rule of differentiation may close over no traced value, so the key goes in as numbers.
        bits, kind = jax.random.key_data(key).astype(float), jax.random.key_impl(key)

        def total(inputs: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], tuple[()], Array]:
            solution = compute(self.model, inputs[0], self.order, self.horizon)
            key = jax.random.wrap_key_data(inputs[2].astype(jnp.uint32), impl=kind)
            cloud = run_particles(solution, detrended(solution, inputs[1]), key, self.particles)
            value = cloud.log_densities[self.presample :].sum()
            return (value, cloud.effective), (), jnp.isfinite(cloud.log_densities.sum())

        (value, effective), _, ok = guarded(total)((free, self.y, bits))
        return jnp.where(ok, value, -jnp.inf), effective
