"""The exact likelihood of complete data from a stationary start, for many more states than series.

The variance of the states then changes by a matrix of low rank, `W M W'`, in each period. Chandrasekhar's
recursions follow `W` and `M`, so that no step multiplies two square matrices of the states' size (Morf,
Sidhu and Kailath, 1974; Herbst, 2015).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.filtering.kalman.form import (
    LOG_2PI,
    MOST_AMPLIFICATION,
    Conditions,
    FastForm,
    is_regular,
    stride_for,
    strided,
)
from dsgejax.linalg import diagonal, reversible, whiten
from dsgejax.solver import StateSpace


class Chandrasekhar(FastForm):
    """Chandrasekhar's recursions."""

    def applies(self, conditions: Conditions) -> bool:
        return (
            conditions.has_constant_system
            and conditions.has_many_states
            and conditions.stationary_start
            and not conditions.may_be_diffuse
            and not conditions.missing.any()
        )

    def compute(
        self, system: StateSpace, variance: Array, y: Array, conditions: Conditions
    ) -> tuple[Array, Array]:
        return _log_likelihood(system, variance, y, conditions.presample)


class _Recursion(NamedTuple):
    """What one step hands to the next.

    Attributes:
        rows: `W'`, and below it the mean of the states, so that one product moves both forward.
        M: the middle factor of the variance's change.
        covariance: that of the forecast errors with the next states, and with themselves.
        whitener: the matrix that turns the forecast errors into standard normals.
    """

    rows: Float[Array, "series+1 states"]
    M: Float[Array, "series series"]
    covariance: Float[Array, "series states+series"]
    whitener: Float[Array, "series series"]


def _log_likelihood(system: StateSpace, variance: Array, y: Array, presample: int) -> tuple[Array, Array]:
    periods, series = y.shape
    states = len(variance)
    stride = stride_for(2 * series, periods)
    A, B, C, D, mean = strided(system, stride)
    loading = jnp.vstack([A, C])
    transposed = lax.optimization_barrier(loading.T)
    deviations = jnp.pad(y - system.mean, ((0, -periods % stride), (0, 0))).reshape(-1, len(mean))

    def step(before: _Recursion, deviation: Array) -> tuple[_Recursion, tuple[Array, Array]]:
        of_states, of_series = jnp.split(_product(before.rows, transposed, loading), [states], axis=1)
        AW, predicted_state = of_states[:-1], of_states[-1]
        CW, predicted_series = of_series[:-1], of_series[-1]
        innovation = before.whitener @ (deviation - predicted_series)
        state = predicted_state + innovation @ before.whitener @ before.covariance[:, :states]

        CWM = CW.T @ before.M
        covariance = before.covariance + CWM @ jnp.hstack([AW, CW])
        whitener = whiten(covariance[:, states:])
        revision = before.whitener @ CWM
        W = AW - (CW @ whitener.T @ whitener) @ covariance[:, :states]
        after = _Recursion(jnp.vstack([W, state]), before.M + revision.T @ revision, covariance, whitener)
        return after, (innovation, diagonal(before.whitener))

    covariance = C @ variance @ transposed + D @ jnp.vstack([B, D]).T
    whitener = whiten(covariance[:, states:])
    rows = jnp.pad(whitener @ covariance[:, :states], ((0, 1), (0, 0)))
    first = _Recursion(rows, -jnp.eye(len(mean)), covariance, whitener)
    _, by_step = lax.scan(step, first, deviations)
    innovations, precision = by_step

    period_of_cell = np.arange(deviations.size) // series
    counted = (presample <= period_of_cell) & (period_of_cell < periods)
    total = jnp.vdot(1.0 * counted, jnp.log(precision) - (LOG_2PI + innovations**2) / 2)

    # No later step mends the rounding of the first variance, so it must be small beside the forecast errors.
    sizes = (jnp.abs(C) @ jnp.sqrt(jnp.abs(diagonal(variance)))) ** 2
    accurate = jnp.all(100 * precision**2 * sizes < MOST_AMPLIFICATION)
    return total, accurate & is_regular(precision**2, diagonal(covariance[:, states:]), mean)


@jax.custom_jvp
def _product(rows: Array, M: Array, transposed: Array) -> Array:
    """Return `rows @ M`. The reverse pass reads `transposed`, or a CPU would transpose `M` in every step."""
    return rows @ M


@_product.defjvp
def _product_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    rows, _, transposed = primals
    d_rows, dM, _ = tangents
    through_rows = lax.dot_general(d_rows, transposed, (((1,), (1,)), ((), ())))
    return _product(*primals), through_rows + reversible(rows, dM)
