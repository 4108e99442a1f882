"""Roots of systems that may be overdetermined or singular, as long as they are consistent.

The search is one loop with one Jacobian in it, which keeps compilation short. It needs no host
callback, and steps back from points where the system is NaN.

It runs in every likelihood, so it is not optimistix's. On `gk` and `sims2016`, from starts 30% off, their
Newton solved one in nine and ours two in three. Their Levenberg-Marquardt solved nearly all, but took five to
seven times as long, and twice as long to compile. Continuation and further starts make up for ours.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from dsgejax.linalg.deadlock import without_deadlock
from dsgejax.linalg.dense import invert, largest
from dsgejax.linalg.rules import custom_jvp

# From the unknowns and an argument: the residuals, their Jacobian, each row's natural size, and
# each unknown's natural size.
System = Callable[[Array, Array], tuple[Array, ...]]

_Stride = tuple[Array, Array, Array, Array]

_NEWTON_LEVELS, _TRUST_LEVELS = 5, 12
_LEAST_DAMPING = 1e-7


class _Search(NamedTuple):
    point: Array
    residual: Array  # this and the Jacobian are divided by `rows` and times `columns`
    jacobian: Array
    rows: Array
    columns: Array
    step: Array
    damping_level: Array
    steps: Array
    converged: Array


def find_root(system: System, start: Array, argument: Array, most_steps: int | Array) -> tuple[Array, Array]:
    """Search from `start`, and return the best point and whether it is a root.

    A step that does not lower the residual raises the level of damping: first the Newton step is
    shortened, then it is bent towards steepest descent, as in Levenberg and Marquardt's trust region.
    """

    def unfinished(search: _Search) -> Array:
        stuck = search.damping_level > _NEWTON_LEVELS + _TRUST_LEVELS
        return ~search.converged & ~stuck & (search.steps < most_steps) & jnp.isfinite(search.step).all()

    def advance(search: _Search) -> _Search:
        point = search.point + search.step * search.columns
        residual, jacobian, rows, columns = system(point, argument)
        finite = jnp.isfinite(residual).all() & jnp.isfinite(jacobian).all()
        lower = jnp.sum((residual / search.rows) ** 2) < jnp.sum(search.residual**2)
        # A tiny Newton step from a tiny residual: the point is as good as rounding allows.
        converged = (search.steps > 0) & (search.damping_level == 0) & (largest(search.step) < 1e-9)
        converged &= largest(search.residual) < 1e-9
        trial = (point, residual / rows, jacobian * columns / rows[:, None], rows, columns)
        better = (search.steps == 0) | (finite & lower)
        kept = tuple(jnp.where(better, new, old) for new, old in zip(trial, search[:5], strict=True))
        damping_level = jnp.where(better, jnp.maximum(search.damping_level - 1, 0), search.damping_level + 1)
        damping_level = jnp.where(largest(kept[1]) < 1e-13, 0, damping_level)
        step = _step(kept[1], kept[2], damping_level)
        return _Search(*kept, step, damping_level, search.steps + 1, converged)  # type: ignore[call-arg]

    blank = jax.tree.map(lambda like: jnp.ones(like.shape), jax.eval_shape(system, start, argument))
    zero = jnp.zeros((), int)
    first = _Search(start, *blank, jnp.zeros_like(start), zero, zero, jnp.array(False))  # type: ignore[call-arg]
    last = lax.while_loop(unfinished, advance, first)
    return last.point, last.converged


@without_deadlock
def _step(residual: Array, jacobian: Array, damping_level: Array) -> Array:
    n, newton = jacobian.shape[1], damping_level <= _NEWTON_LEVELS
    damping = jnp.where(newton, _LEAST_DAMPING, 1e-4 * 3.0 ** (damping_level - _NEWTON_LEVELS))
    stacked = jnp.block([[jacobian, -residual[:, None]], [damping * jnp.eye(n), jnp.zeros((n, 1))]])
    R = jnp.linalg.qr(stacked, mode="r")
    step = lax.linalg.triangular_solve(R[:n, :n], R[:n, n:], left_side=True)[:, 0]
    return step * jnp.where(newton, 3.0**-damping_level, 1)


def follow_root(system: System, root: Array, origin: Array, argument: Array) -> tuple[Array, Array]:
    """Carry a `root` at `origin` to `argument`: in one stride if possible, else by continuation."""

    def unfinished(state: _Stride) -> Array:
        _, done, stride, count = state
        return (done < 1) & (stride > 1e-3) & (count < 40)

    def advance(state: _Stride) -> _Stride:
        root, done, stride, count = state
        goal = jnp.minimum(done + stride, 1)
        found, converged = find_root(system, root, argument + (1 - goal) * (origin - argument), 40)
        stride = (goal - done) * jnp.where(converged, 2, 0.25)
        return jnp.where(converged, found, root), jnp.where(converged, goal, done), stride, count + 1

    root, done, _, _ = lax.while_loop(
        unfinished, advance, (root, jnp.zeros(()), jnp.ones(()), jnp.zeros((), int))
    )
    return root, done >= 1


@custom_jvp
def implicit_root(system: System, root: Array, argument: Array) -> Array:
    """`root` itself, with the derivative in `argument` that keeps the residuals at zero.

    Where the root is not unique, this is the smallest such derivative.
    """
    return root


@implicit_root.defjvp
def _(system: System, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    root, argument = implicit_root(system, *primals), primals[1]
    (_, jacobian, rows, columns), (change, *_) = jax.jvp(partial(system, root), (argument,), tangents[1:])
    rows, columns = lax.stop_gradient((rows, columns))
    # Damped least squares by one square LU, which a GPU batches at any size, as it does not QR's `Q`.
    J, (m, n) = jacobian * columns / rows[:, None], jacobian.shape
    pseudo_inverse = invert(jnp.block([[1e-10 * jnp.eye(m), J], [J.T, -1e-10 * jnp.eye(n)]]))[0][m:, :m]
    return root, -columns * (pseudo_inverse @ (change / rows))
