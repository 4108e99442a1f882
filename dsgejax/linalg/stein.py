"""Stein and Lyapunov equations by Smith's doubling, with implicit derivatives."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg.dense import squared_norm, symmetric
from dsgejax.linalg.platforms import by_platform

_NEGLIGIBLE = 1e-28  # the squared size of the series' rest
_STEIN_DOUBLINGS = 45
_LYAPUNOV_DOUBLINGS = 25  # enough for a root of 1 - 1e-6, beyond which it counts as a unit root
# Up to this many unknowns, an accelerator takes every doubling, so that it need not ask the host when to stop.
_SMALL = 64**2

# From the partial sum and the powers to the next ones, and last the squared size of the rest.
Doubling = Callable[..., tuple[Array, ...]]


def solve_stein(A: Float[Array, "n n"], B: Float[Array, "m m"], Q: Float[Array, "n m"]) -> Array:
    """The solution of `X = A X B + Q`: NaN unless the spectral radii's product is below one."""
    if Q.size == 0:
        return Q
    return lax.custom_linear_solve(
        lambda X: X - A @ X @ B,
        Q,
        solve=lambda _, Q: _series(_double_stein, _STEIN_DOUBLINGS, Q, A, B),
        transpose_solve=lambda _, Q: _series(_double_stein, _STEIN_DOUBLINGS, Q, A.T, B.T),
    )


def solve_lyapunov(A: Float[Array, "n n"], Q: Float[Array, "n n"]) -> Array:
    """The solution of `P = A P A' + Q` for symmetric `Q`: NaN if `A` has a unit or explosive root."""
    if Q.size == 0:
        return Q
    P = lax.custom_linear_solve(
        lambda P: P - A @ P @ A.T,
        Q,
        solve=lambda _, Q: _series(_double_lyapunov, _LYAPUNOV_DOUBLINGS, Q, A),
        transpose_solve=lambda _, Q: _series(_double_lyapunov, _LYAPUNOV_DOUBLINGS, Q, A.T),
    )
    return symmetric(P)


def _double_stein(X: Array, A: Array, B: Array) -> tuple[Array, ...]:
    A2, B2 = A @ A, B @ B
    return X + A @ X @ B, A2, B2, squared_norm(A2) * squared_norm(B2)


def _double_lyapunov(P: Array, A: Array) -> tuple[Array, ...]:
    square = A @ A
    return P + A @ P @ A.T, square, squared_norm(square) ** 2


def _series(double: Doubling, most: int, Q: Array, *factors: Array) -> Array:
    stopping, counted = (partial(_sum, double, most, fixed) for fixed in (False, Q.size <= _SMALL))
    return by_platform(stopping, counted, [Q, *factors], [Q])[0]


def _sum(double: Doubling, most: int, fixed: bool, *arrays: Array) -> list[Array]:
    def unfinished(state: tuple[Array, ...]) -> Array:
        *_, rest, count = state
        return (rest > _NEGLIGIBLE) & (rest < jnp.inf) & (count < most)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        return *double(*state[:-2]), state[-1] + 1

    def masked_step(count: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        return jax.tree.map(partial(jnp.where, unfinished((*state, count))), double(*state[:-1]), state)

    first: tuple = (*arrays, np.float64(1))
    if fixed:
        X, *_, rest = lax.fori_loop(0, most, masked_step, first)
    else:
        X, *_, rest, _ = lax.while_loop(unfinished, step, (*first, np.int64(0)))
    return [jnp.where(rest <= _NEGLIGIBLE, X, jnp.nan)]
