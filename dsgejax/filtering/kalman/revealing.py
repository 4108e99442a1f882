"""A stretch of complete data with as many shocks as series, whose shocks have a scale in each period.

Given the first states, such data reveal every shock, whatever its scale. So the filter's gain is constant, as
in `constant_gain.py`, and the scales only weigh the regression of the shocks on the first states.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.filtering.kalman.constant_gain import (
    WIDEST_BLOCK,
    information_by_doubling,
    repeated_squares,
    score_by_doubling,
    states_before,
)
from dsgejax.filtering.kalman.form import LOG_2PI, Belief, is_regular, stride_for, strided
from dsgejax.linalg import diagonal, invert, symmetric
from dsgejax.solver import StateSpace


class FilteredStretch(NamedTuple):
    """What filtering some periods gives.

    Attributes:
        log_likelihood: that of the rows which count, given all rows before them.
        belief: the distribution of the states after the last period.
        sources: an estimate of each period's sources, in units of their scale.
        shares: about how much of each source's variance that estimate explains.
        amplification: the factor by which rounding was amplified. It is infinite if the series are singular.
    """

    log_likelihood: Array
    belief: Belief
    sources: Float[Array, "periods sources"]
    shares: Float[Array, "periods sources"]
    amplification: Array


class _Revealed(NamedTuple):
    """The shocks and the last states, if the first states are at their mean, and how both move with those.

    The first states move the shocks of block `j` by `on_first_block @ L^j`, and `powers` are the repeated
    squares of that `L`.
    """

    shocks: Float[Array, " cells"]
    on_first_block: Float[Array, "block_cells states"]
    powers: list[Array]
    last: Float[Array, " states"]
    on_last: Float[Array, "states states"]

    def on_shocks(self) -> Float[Array, "cells states"]:
        """Return how all shocks move. Twice as many blocks are those so far, and the same after as many."""
        effects = self.on_first_block
        for power in self.powers:
            if len(effects) < len(self.shocks):
                effects = jnp.vstack([effects, effects[: len(self.shocks) - len(effects)] @ power])
        return effects[: len(self.shocks)]

    def shocks_from(self, offset: Array) -> Float[Array, " cells"]:
        """Return the shocks if the first states lie this far from their mean, without forming `on_shocks`."""
        offsets = offset[None]
        for power in self.powers:
            offsets = jnp.vstack([offsets, offsets @ power.T])
        return self.shocks + (offsets @ self.on_first_block.T).ravel()[: len(self.shocks)]

    def sums(self, cells: int) -> tuple[Array, Array]:
        """Return `X'shocks` and `X'X` over the first cells, where `X` is `on_shocks`, without forming it."""
        width = len(self.on_first_block)
        by_block = jnp.pad(self.shocks[:cells], (0, -cells % width)).reshape(-1, width)
        score = score_by_doubling(by_block @ self.on_first_block, self.powers)
        return score, information_by_doubling(self.on_first_block, self.powers, cells)


@partial(jax.jit, static_argnums=5)
def filter_revealing(
    system: StateSpace, drift: Array | None, scales: Array | None, belief: Belief, y: Array, skipped: int
) -> FilteredStretch:
    """Filter some rows from a belief about the states before them. The first `skipped` do not count.

    `scales` is `None` if they are all one, which is faster.
    """
    periods, series = y.shape
    whitener, log_determinant = invert(system.D)
    revealed = _reveal(system, drift, whitener, belief.mean, (y - system.mean) @ whitener.T)
    weights = jnp.ones(y.size) if scales is None else 1 / scales.ravel()
    shocks = revealed.shocks * weights
    regressors = revealed.on_shocks() * weights[:, None]

    def of_first_rows(rows: int) -> tuple[Array, Belief, Array]:
        """Return their log-likelihood, the first states' offset given them, and the amplification."""
        cells = rows * series
        if scales is None:
            score, information = revealed.sums(cells)
        else:
            score, information = shocks[:cells] @ regressors[:cells], _gram(regressors[:cells])
        inverse, of_start = invert(jnp.eye(len(score)) + belief.variance @ information)
        variance = inverse @ belief.variance
        offset = -variance @ score
        squares = shocks[:cells] @ shocks[:cells]
        of_shocks = rows * log_determinant - jnp.log(weights[:cells] ** 2).sum() / 2
        total = -(squares + score @ offset + of_start + cells * LOG_2PI) / 2 - of_shocks
        conditioning = jnp.abs(diagonal(belief.variance)) @ diagonal(information)
        return total, Belief(offset, variance), conditioning + 100 * squares / (jnp.abs(total) + y.size)

    total, first, amplification = of_first_rows(periods)
    if skipped:
        total -= of_first_rows(skipped)[0]
    last = Belief(
        mean=revealed.last + revealed.on_last @ first.mean,
        variance=symmetric(revealed.on_last @ first.variance @ revealed.on_last.T),
    )
    regular = is_regular(jnp.sum(whitener**2, axis=0), jnp.sum(system.D**2, axis=1), system.mean)
    return FilteredStretch(
        log_likelihood=total,
        belief=last,
        sources=(revealed.shocks_from(first.mean) * weights).reshape(y.shape),
        shares=jnp.ones(y.shape),
        amplification=jnp.where(regular, amplification, jnp.inf),
    )


def _reveal(
    system: StateSpace, drift: Array | None, whitener: Array, first: Array, whitened: Array
) -> _Revealed:
    """Run the inverse system, which leads from whitened data to the shocks, a block of periods at a time."""
    periods, series = whitened.shape
    loading = whitener @ system.C
    inputs = whitened
    B = system.B
    if drift is not None:  # It acts as one more input, which is always one.
        inputs = jnp.column_stack([whitened, np.ones(periods)])
        B = jnp.column_stack([B, drift])
    transition = system.A - system.B @ loading
    stride = stride_for(series, periods, WIDEST_BLOCK)
    inverse = strided(StateSpace(transition, B, -loading, jnp.eye(series, B.shape[1]), system.mean), stride)

    blocks = jnp.pad(inputs, ((0, -periods % stride), (0, 0))).reshape(-1, inverse.B.shape[1])
    powers = repeated_squares(inverse.A, len(blocks))
    states = states_before(blocks @ inverse.B.T, powers, first)
    shocks = (blocks @ inverse.D.T + states @ inverse.C.T).ravel()

    # The last block may be short, and then its inputs have the last columns of a whole block's.
    tail = periods - stride * (len(blocks) - 1)
    tail_inputs = inputs[-tail:].ravel()
    over_tail = jnp.linalg.matrix_power(transition, tail)
    last = over_tail @ states[-1] + inverse.B[:, -len(tail_inputs) :] @ tail_inputs
    factors = [power for level, power in enumerate(powers) if (len(blocks) - 1) >> level & 1]
    return _Revealed(shocks[: whitened.size], inverse.C, powers, last, reduce(jnp.matmul, factors, over_tail))


@jax.custom_jvp
def _gram(X: Array) -> Array:
    """Return `X'X`. Its derivative takes one product of that size, where JAX's own would take two."""
    return X.T @ X


@_gram.defjvp
def _gram_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (X,) = primals
    half = lax.dot_general(*tangents, X, (((0,), (0,)), ((), ())))
    return _gram(X), half + half.T
