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
# Up to this many unknowns, an accelerator takes every doubling, and so need not ask the host when to stop.
_SMALL = 64**2

# From the partial sum and the powers to the next ones.
Doubling = Callable[..., list[Array]]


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


def _double_stein(X: Array, A: Array, B: Array) -> list[Array]:
    return [X + A @ X @ B, A @ A, B @ B]


def _double_lyapunov(P: Array, A: Array) -> list[Array]:
    return [P + A @ P @ A.T, A @ A]


def _series(double: Doubling, most: int, Q: Array, *factors: Array) -> Array:
    stopping, counted = (partial(_sum, double, most, fixed) for fixed in (False, Q.size <= _SMALL))
    return by_platform(stopping, counted, [Q, *factors], [Q])[0]


def _sum(double: Doubling, most: int, fixed: bool, *arrays: Array) -> list[Array]:
    def rest(state: list[Array]) -> Array:
        return squared_norm(state[1]) * squared_norm(state[-1])

    def unfinished(state: list[Array]) -> Array:
        return ((size := rest(state)) > _NEGLIGIBLE) & (size < jnp.inf)

    def counted_step(_: Array, state: list[Array]) -> list[Array]:
        # One power can only vanish further, but of two the larger might overflow.
        later = double(*state)
        return later if len(state) == 2 else jax.tree.map(partial(jnp.where, unfinished(state)), later, state)

    if fixed:
        last = lax.fori_loop(0, most, counted_step, list(arrays))
    else:
        last, _ = lax.while_loop(
            lambda at: unfinished(at[0]) & (at[1] < most),
            lambda at: (double(*at[0]), at[1] + 1),
            (list(arrays), np.int64(0)),
        )
    return [jnp.where(rest(last) <= _NEGLIGIBLE, last[0], jnp.nan)]
