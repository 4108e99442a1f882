"""The exact likelihood of complete data from a stationary start, for many more states than series.

The states' variance then changes by a matrix of low rank, `W M W'`, so no step multiplies two square
matrices of their size (Morf, Sidhu and Kailath, 1974; Herbst, 2015).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.filtering.kalman.general import LOG_2PI, MOST_AMPLIFICATION, is_regular, strided
from dsgejax.filtering.kalman.schedule import stride_for
from dsgejax.linalg import diagonal, reversible, whiten
from dsgejax.solver import StateSpace


def chandrasekhar_log_likelihood(
    system: StateSpace, variance: Array, y: Array, presample: int
) -> tuple[Array, Array]:
    """The log-likelihood of the rows after `presample`, and whether rounding has left it exact."""
    stride, states = stride_for(2 * y.shape[1], len(y)), len(variance)
    A, B, C, D, mean = strided(system, stride)
    backward, width = jnp.vstack([A, C]), len(mean)
    forward = lax.optimization_barrier(backward.T)
    errors = jnp.pad(y - system.mean, ((0, -len(y) % stride), (0, 0))).reshape(-1, width)

    def step(carry: tuple, error: Array) -> tuple[tuple, tuple]:
        # `rows` are W' and the mean, and `covariance` is that of the series with the states and themselves.
        rows, M, covariance, whitener = carry
        moved, seen = jnp.split(_product(rows, forward, backward), [states], axis=1)
        innovation, weighted = whitener @ (error - seen[-1]), seen[:-1].T @ M
        state = moved[-1] + innovation @ whitener @ covariance[:, :states]
        covariance += weighted @ jnp.hstack([moved[:-1], seen[:-1]])
        later, revision = whiten(covariance[:, states:]), whitener @ weighted
        W = moved[:-1] - (seen[:-1] @ later.T @ later) @ covariance[:, :states]
        return (jnp.vstack([W, state]), M + revision.T @ revision, covariance, later), (
            innovation,
            diagonal(whitener),
        )

    covariance = C @ variance @ forward + D @ jnp.vstack([B, D]).T
    whitener, unconditional = whiten(covariance[:, states:]), diagonal(covariance[:, states:])
    first = (
        jnp.pad(whitener @ covariance[:, :states], ((0, 1), (0, 0))),
        -jnp.eye(width),
        covariance,
        whitener,
    )
    _, (innovations, precision) = lax.scan(step, first, errors)
    period = np.arange(errors.size) // y.shape[1]
    terms = jnp.log(precision) - (LOG_2PI + innovations**2) / 2
    sizes = (jnp.abs(C) @ jnp.sqrt(jnp.abs(diagonal(variance)))) ** 2
    # No later step mends the rounding of the first variance.
    exact = jnp.all(100 * precision**2 * sizes < MOST_AMPLIFICATION) & is_regular(
        precision**2, unconditional, mean
    )
    return jnp.vdot(1.0 * ((presample <= period) & (period < len(y))), terms), exact


@jax.custom_jvp
def _product(rows: Array, M: Array, transposed: Array) -> Array:
    """`rows @ M`. The reverse pass reads `transposed`, since a CPU would transpose `M` anew in each step."""
    return rows @ M


@_product.defjvp
def _(primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    (rows, _, transposed), (d_rows, dM, _) = primals, tangents
    by_rows = lax.dot_general(d_rows, transposed, (((1,), (1,)), ((), ())))
    return _product(*primals), by_rows + reversible(rows, dM)
