"""The exact likelihood of complete data with as many shocks as series, by a filter of constant gain.

The data then reveal the shocks but for the first states, so a variance of zero solves the Riccati
equation. The filter runs from that start, and one regression of its innovations on the first states
makes the result exact. It takes several periods at once, and joins those blocks in log T steps.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from dsgejax.filtering.kalman.general import LOG_2PI, MOST_AMPLIFICATION, is_regular, strided
from dsgejax.linalg import diagonal, invert, squared_norm
from dsgejax.solver import StateSpace

_WIDEST_BLOCK = 64


@partial(jax.jit, static_argnums=3)
def constant_gain_log_likelihood(
    system: StateSpace, variance: Array, y: Array, presample: int
) -> tuple[Array, Array]:
    """The log-likelihood of the rows after `presample`, and whether rounding has left it exact."""
    (A, B, C, D, mean), (periods, n) = system, y.shape
    whitener, log_determinant = invert(D)
    loading, stride = whitener @ C, 2 ** (min(max(_WIDEST_BLOCK // n, 1), periods, 8).bit_length() - 1)
    # From whitened data to innovations, a block of periods at a time.
    blocks = strided(StateSpace(A - B @ loading, B, -loading, jnp.eye(n), mean), stride)
    inputs = jnp.pad((y - mean) @ whitener.T, ((0, -periods % stride), (0, 0))).reshape(-1, stride * n)
    powers = [blocks.A]
    while 2 ** len(powers) <= len(inputs):
        powers.append(powers[-1] @ powers[-1])
    innovations = (inputs @ blocks.D.T + _states_before(inputs @ blocks.B.T, powers) @ blocks.C.T).ravel()

    def first_rows(count: int) -> tuple[Array, Array]:
        seen = innovations[: count * n]
        by_block = jnp.pad(seen, (0, -len(seen) % (stride * n))).reshape(-1, stride * n)
        score, information = _score(by_block @ blocks.C, powers), _information(blocks.C, powers, len(seen))
        correction, conditioning = _start_correction(score, information, variance)
        squares = squared_norm(seen)
        total = (correction - squares - len(seen) * LOG_2PI) / 2 - count * log_determinant
        return total, conditioning + 100 * squares / (jnp.abs(total) + y.size)

    total, amplification = first_rows(periods)
    regular = is_regular(jnp.sum(whitener**2, axis=0), jnp.sum(D**2, axis=1), mean)
    return total - (first_rows(presample)[0] if presample else 0), regular & (
        amplification < MOST_AMPLIFICATION
    )


def _start_correction(score: Array, information: Array, variance: Array) -> tuple[Array, Array]:
    """Twice what the start's `variance` adds to the log-likelihood, and its conditioning."""
    W, log_determinant = invert(jnp.eye(len(variance)) + variance @ information)
    return jnp.vdot(score @ W, score @ variance) - log_determinant, diagonal(variance) @ diagonal(information)


def _states_before(drifts: Array, powers: list[Array]) -> Array:
    """Each block's first states, from what each block adds to them. `powers` are `L`, `L^2`, `L^4`, ..."""
    states = lax.pad(drifts, 0.0, ((1, -1, 0), (0, 0, 0)))
    for level, power in enumerate(powers[: (len(drifts) - 1).bit_length()]):
        states += lax.pad(states[: -(2**level)] @ power.T, 0.0, ((2**level, 0, 0), (0, 0, 0)))
    return states


def _score(rows: Array, powers: list[Array]) -> Array:
    """The sum of `rows[j] L^j`."""
    for level in reversed(range((len(rows) - 1).bit_length())):
        early, late = jnp.split(rows, [2**level])
        rows = early + jnp.pad(late @ powers[level], ((0, len(early) - len(late)), (0, 0)))
    return rows[0]


def _information(C: Array, powers: list[Array], count: int) -> Array:
    """`X'X` for the first `count` rows of `X = [C; C L; C L^2; ...]`."""
    whole, rest = divmod(count, len(C))
    total, span = C[:rest].T @ C[:rest] if rest else None, C.T @ C
    for level, power in enumerate(powers[: whole.bit_length()]):
        if whole >> level & 1:
            total = span if total is None else span + power.T @ (total @ power)
        span += power.T @ (span @ power)
    return total  # type: ignore[return-value]
