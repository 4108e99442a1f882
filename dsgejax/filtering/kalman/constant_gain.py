"""The exact likelihood of complete data with as many shocks as series, by a filter of constant gain.

Given the first states, such data reveal every shock, so a variance of zero solves the Riccati equation.
The filter runs from that start, and one regression of its innovations on the first states makes the
result exact. It takes blocks of several periods, and joins the blocks in log T steps.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from dsgejax.filtering.kalman.form import (
    LOG_2PI,
    MOST_AMPLIFICATION,
    Conditions,
    FastForm,
    is_regular,
    stride_for,
    strided,
)
from dsgejax.linalg import diagonal, invert, squared_norm
from dsgejax.solver import StateSpace

WIDEST_BLOCK = 64


class ConstantGain(FastForm):
    """The filter of constant gain."""

    def applies(self, conditions: Conditions) -> bool:
        is_square = conditions.series == conditions.sources
        return conditions.has_constant_system and is_square and not conditions.missing.any()

    def compute(
        self, system: StateSpace, variance: Array, y: Array, conditions: Conditions
    ) -> tuple[Array, Array]:
        return _log_likelihood(system, variance, y, conditions.presample)


@partial(jax.jit, static_argnums=3)
def _log_likelihood(system: StateSpace, variance: Array, y: Array, presample: int) -> tuple[Array, Array]:
    A, B, C, D, mean = system
    periods, series = y.shape
    whitener, log_determinant = invert(D)
    loading = whitener @ C
    stride = stride_for(series, periods, WIDEST_BLOCK)
    width = stride * series

    # The inverse system leads from whitened data to the shocks, a block of periods at a time.
    inverse = strided(StateSpace(A - B @ loading, B, -loading, jnp.eye(series), mean), stride)
    blocks = jnp.pad((y - mean) @ whitener.T, ((0, -periods % stride), (0, 0))).reshape(-1, width)
    powers = repeated_squares(inverse.A, len(blocks))
    first_states = states_before(blocks @ inverse.B.T, powers)
    innovations = (blocks @ inverse.D.T + first_states @ inverse.C.T).ravel()

    def of_first_rows(rows: int) -> tuple[Array, Array]:
        """Return the log-likelihood of the first rows, and the factor by which it amplifies rounding."""
        used = innovations[: rows * series]
        by_block = jnp.pad(used, (0, -len(used) % width)).reshape(-1, width)
        score = score_by_doubling(by_block @ inverse.C, powers)
        information = information_by_doubling(inverse.C, powers, len(used))
        correction, conditioning = _start_correction(score, information, variance)
        squares = squared_norm(used)
        total = (correction - squares - len(used) * LOG_2PI) / 2 - rows * log_determinant
        return total, conditioning + 100 * squares / (jnp.abs(total) + y.size)

    total, amplification = of_first_rows(periods)
    if presample:
        total -= of_first_rows(presample)[0]
    regular = is_regular(jnp.sum(whitener**2, axis=0), jnp.sum(D**2, axis=1), mean)
    return total, regular & (amplification < MOST_AMPLIFICATION)


def repeated_squares(L: Array, highest: int) -> list[Array]:
    """Return `L`, `L^2`, `L^4` and so on, for as long as the exponent is at most `highest`."""
    powers = [L]
    while 2 ** len(powers) <= highest:
        powers.append(powers[-1] @ powers[-1])
    return powers


def _start_correction(score: Array, information: Array, variance: Array) -> tuple[Array, Array]:
    """Return twice what the start's `variance` adds to the log-likelihood, and that term's conditioning."""
    inverse, log_determinant = invert(jnp.eye(len(variance)) + variance @ information)
    correction = jnp.vdot(score @ inverse, score @ variance) - log_determinant
    return correction, diagonal(variance) @ diagonal(information)


def states_before(additions: Array, powers: list[Array], first: Array | None = None) -> Array:
    """Return the states before each block, where `s = L s(-1) + addition` starts from `first`, or zero."""
    states = lax.pad(additions, 0.0, ((1, -1, 0), (0, 0, 0)))
    if first is not None:
        states = states.at[0].set(first)
    levels = (len(additions) - 1).bit_length()
    for level, power in enumerate(powers[:levels]):
        shift = 2**level
        states += lax.pad(states[:-shift] @ power.T, 0.0, ((shift, 0, 0), (0, 0, 0)))
    return states


def score_by_doubling(rows: Array, powers: list[Array]) -> Array:
    """Return the sum of `rows[j] L^j`, by folding the later half onto the earlier one again and again."""
    for level in reversed(range((len(rows) - 1).bit_length())):
        early, late = jnp.split(rows, [2**level])
        rows = early + jnp.pad(late @ powers[level], ((0, len(early) - len(late)), (0, 0)))
    return rows[0]


def information_by_doubling(C: Array, powers: list[Array], count: int) -> Array:
    """Return `X'X` for the first `count` rows of `X = [C; C L; C L^2; ...]`.

    The sum over `2^level` blocks doubles at each level, and enters where the number of blocks has that bit.
    """
    blocks, further_rows = divmod(count, len(C))
    total = C[:further_rows].T @ C[:further_rows] if further_rows else None
    doubled = C.T @ C
    for level, power in enumerate(powers[: blocks.bit_length()]):
        if blocks >> level & 1:
            total = doubled if total is None else doubled + power.T @ (total @ power)
        doubled += power.T @ (doubled @ power)
    assert total is not None
    return total
