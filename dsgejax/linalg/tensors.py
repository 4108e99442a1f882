"""Stein equations for tensors, by doubling and without a Kronecker product."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.linalg.dense import squared_norm

_NEGLIGIBLE = 1e-28  # the squared size of the series' rest
_MOST_DOUBLINGS = 30

_Doubling = tuple[Array, list[Array], Array, Array]


def multiply_axes(X: Array, matrices: Sequence[Array]) -> Array:
    """`X` with each axis multiplied from the left by its own matrix."""
    for M in matrices:  # each product moves the first axis to the end, and so needs no transpose
        X = jnp.tensordot(X, M, (0, 1))
    return X


def solve_tensor_stein(matrices: Sequence[Array], Q: Array) -> Array:
    """The solution of `X = multiply_axes(X, matrices) + Q`: NaN unless the radii's product is below one."""
    if Q.size == 0:
        return Q
    return lax.custom_linear_solve(
        lambda X: X - multiply_axes(X, matrices),
        Q,
        solve=lambda _, Q: _series(list(matrices), Q),
        transpose_solve=lambda _, Q: _series([M.T for M in matrices], Q),
    )


def _series(matrices: list[Array], Q: Array) -> Array:
    def unfinished(state: _Doubling) -> Array:
        *_, rest, count = state
        return (rest > _NEGLIGIBLE) & (rest < jnp.inf) & (count < _MOST_DOUBLINGS)

    def double(state: _Doubling) -> _Doubling:
        X, powers, _, count = state
        squares = [M @ M for M in powers]
        return (
            X + multiply_axes(X, powers),
            squares,
            jnp.stack(list(map(squared_norm, squares))).prod(),
            count + 1,
        )

    X, _, rest, _ = lax.while_loop(unfinished, double, (Q, matrices, jnp.ones(()), jnp.asarray(np.int64(0))))
    return jnp.where(rest <= _NEGLIGIBLE, X, jnp.nan)
