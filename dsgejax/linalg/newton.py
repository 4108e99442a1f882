"""Newton's method for square systems whose linear step the caller knows best how to take.

Optimistix's Newton has no line search, and its least-squares solvers would form the normal equations or
a dense Jacobian, which loses a stacked system's structure.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array, Float

from dsgejax.linalg.deadlock import without_deadlock
from dsgejax.linalg.dense import largest
from dsgejax.linalg.rules import custom_jvp

_SOLVED, _ACCEPTABLE, _TINY_STEP = 1e-12, 1e-6, 1e-9
_MOST_STEPS, _MOST_RISE = 50, 30.0
# `eliminate` splits a larger matrix in halves, so that most of its work is in products of matrices.
_LARGEST_BLOCK = 100


class _Iterate(NamedTuple):
    point: Array
    residual: Array
    uphill: Array
    steps: Array
    done: Array


def newton(
    residual_at: Callable[[Array], Array],
    step_at: Callable[[Array, Array], Array],
    start: Array,
    most_halvings: int,
    uphill_steps: int = 0,
) -> tuple[Array, Array]:
    """A root, and whether it was found. `step_at(point, residual)` is the Newton step.

    Residuals should be in units of their equations' terms. Nothing here can be differentiated. Where a kink
    lies before the root, a full step is right although the residual rises: `uphill_steps` allows some.
    """

    def unfinished(at: _Iterate) -> Array:
        return (
            ~at.done
            & (at.steps < _MOST_STEPS)
            & (largest(at.residual) > _SOLVED)
            & jnp.isfinite(at.residual).all()
        )

    def advance(at: _Iterate) -> _Iterate:
        step, size = step_at(at.point, at.residual), jnp.linalg.norm(at.residual)
        tiny = jnp.all(jnp.abs(step) <= _TINY_STEP * (jnp.abs(at.point) + 1e-3))

        def accepted(halvings: Array, residual: Array) -> Array:
            lenient = (halvings == 0) & (tiny | (at.uphill < uphill_steps))
            return jnp.linalg.norm(residual) < size * jnp.where(lenient, _MOST_RISE, 1)

        def rejected(trial: tuple[Array, Array]) -> Array:
            return ~accepted(*trial) & (trial[0] < most_halvings) & jnp.isfinite(step).all()

        def halve(trial: tuple[Array, Array]) -> tuple[Array, Array]:
            return trial[0] + 1, residual_at(at.point + step * 0.5 ** (trial[0] + 1))

        halvings, residual = lax.while_loop(rejected, halve, (jnp.array(-1), at.residual * jnp.nan))
        moved, rose = accepted(halvings, residual), jnp.linalg.norm(residual) >= size
        point = jnp.where(moved, at.point + step * 0.5**halvings, at.point)
        return _Iterate(
            point, jnp.where(moved, residual, at.residual), at.uphill + rose, at.steps + 1, tiny | ~moved
        )

    zero = jnp.zeros((), int)
    last = lax.while_loop(
        unfinished, advance, _Iterate(start, residual_at(start), zero, zero, jnp.array(False))
    )
    solved = largest(last.residual) <= jnp.where(last.done, _ACCEPTABLE, _SOLVED)
    return last.point, solved


def small_root(
    function: Callable[[Array], Array], start: Array, solve: Callable[[Array, Array], Array]
) -> Float[Array, " n"]:
    """The root of a few equations, with its implicit derivative; NaN if none is found.

    `solve(matrix, vector)` solves their linear systems.
    """
    # Its own closure becomes an argument, which may then carry a derivative.
    start = lax.stop_gradient(start)
    traced = jax.make_jaxpr(function)(start)

    def explicit(x: Array, given: list[Array]) -> Array:
        return jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, given))(x)[0]

    fixed = partial(explicit, given=lax.stop_gradient(traced.consts))
    root, found = newton(fixed, lambda x, residual: -solve(jax.jacfwd(fixed)(x), residual), start, 12)
    return _implicit((explicit, solve), jnp.where(found, root, jnp.nan), traced.consts)


@custom_jvp
def _implicit(static: tuple[Callable, Callable], root: Array, given: list[Array]) -> Array:
    return root


@_implicit.defjvp
def _(static: tuple[Callable, Callable], primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (function, solve), root, given = static, _implicit(static, *primals), primals[1]
    change = jax.jvp(partial(function, root), (given,), tangents[1:])[1]
    return root, -solve(jax.jacfwd(function)(root, given), change)


def eliminate(M: Float[Array, "n m"]) -> Float[Array, "n m"]:
    """Return the upper triangle that Gaussian elimination leaves, with the multipliers below it.

    It exchanges no rows, so it factors every leading block at once. A small matrix needs no library call.
    """
    if len(M) <= _LARGEST_BLOCK:
        return _row_by_row(M)
    half = len(M) // 2
    solve = without_deadlock(lax.linalg.triangular_solve)
    first = eliminate(M[:half, :half])
    upper = solve(first, M[:half, half:], left_side=True, lower=True, unit_diagonal=True)
    lower = solve(first, M[half:, :half])
    second = eliminate(M[half:, half:] - lower @ upper)
    return jnp.block([[first, upper], [lower, second]])


def _row_by_row(M: Array) -> Array:
    rows = np.arange(len(M))
    columns = np.arange(M.shape[1])

    def step(k: Array, M: Array) -> Array:
        multipliers = jnp.where(rows > k, M[:, k] / M[k, k], 0)[:, None]
        below_pivot = (rows > k)[:, None] & (columns == k)
        return jnp.where(below_pivot, multipliers, M - multipliers * M[k] * (columns > k))

    return lax.fori_loop(0, len(M) - 1, step, M, unroll=len(M) <= 8)
