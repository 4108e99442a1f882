"""The stable solution of `A x(+1) + B x + C x(-1) + D e = 0`, by structure-preserving doubling.

The algorithm is the first standard form of Huang, Li and Lin (2018), run on the block of
forward-looking by lagged variables alone. `A` has a column for each variable in `forward`, and `C`
one for each in `states`.
"""

from enum import IntEnum
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from dsgejax.linalg.control import no_tangent
from dsgejax.linalg.dense import (
    columns_at,
    entries_at,
    reversible,
    rows_at,
    solve_in_blocks,
    solve_linear,
    squared_norm,
)
from dsgejax.linalg.layout import Layout, Places
from dsgejax.linalg.rules import custom_jvp
from dsgejax.linalg.stein import solve_stein

STABLE_RADIUS = 1 + 1e-6

# The map z -> (z - a) / (1 - a z) keeps the unit circle and moves persistent roots away from it,
# which saves about three doublings. No round number, so that it meets no model's own.
_POLE = 0.7603
_MOST_DOUBLINGS = 45
_MOST_ROUNDS = 4
# Rounding splits a double unit root soon after this many doublings.
_POLYNOMIAL_DOUBLINGS = 14
_SINGULAR_PIVOT = 1e-12
# These are squared norms.
_EXPLODED = 1e20  # not much later, rounding would couple what the equations keep apart
_LARGEST_SOLUTION = 1e18
_GOOD_RESIDUAL, _TOLERABLE_RESIDUAL = 3e-27, 1e-17


class Determinacy(IntEnum):
    """How many stable solutions the iteration found, or why it could not tell."""

    UNIQUE = 0
    MANY = 1
    NONE = 2
    RANK_FAILURE = 3
    SINGULAR = 4
    INACCURATE = 5


def solve_quadratic(
    layout: Layout, coefficients: Float[Array, " entries"], wanted: ArrayLike = True
) -> tuple[Float[Array, "n states+shocks"], Array]:
    """The rule `x = G [x(-1)[states]; e]` and its `Determinacy`.

    `coefficients` are the entries of `[A B C D]`, whose rows and columns should be of size one. Unless the
    result is `wanted` it is arbitrary, and takes no step for which a batch would have to wait.
    """
    ordered, places = layout.with_lead_and_lag().in_blocks()
    rule, outcome = _solve(ordered, coefficients, wanted)
    return rows_at(rule if layout.states else rule[:, 1:], places), outcome


@custom_jvp
def _solve(layout: Layout, coefficients: Array, wanted: ArrayLike) -> tuple[Array, Array]:
    return _iterate(layout, False, coefficients, wanted)


@custom_jvp
def _solve_and_invert(layout: Layout, coefficients: Array, wanted: ArrayLike) -> tuple[Array, Array, Array]:
    """The rule, the inverse of `_impact`, which only derivatives need, and the determinacy."""
    inverse, outcome = _iterate(layout, True, coefficients, wanted)
    return inverse @ entries_at(coefficients, layout.sources()[2]), inverse, outcome


class _Round(NamedTuple):
    """The shift for the next run of the doubling, and what the last one gave."""

    shift: Array
    result: Array
    outcome: Array
    residual: Array
    rounds: Array
    failures: Array


@partial(jax.jit, static_argnums=(0, 1))
def _iterate(layout: Layout, inverse: bool, coefficients: Array, wanted: ArrayLike) -> tuple[Array, Array]:
    """The rule or else the `inverse` of `_impact`, and the determinacy."""
    forward, n, nf, ns = layout.forward, layout.shape[0], len(layout.forward), len(layout.states)
    good = _GOOD_RESIDUAL * max(n / 40, 1) ** 2  # rounding grows with the size
    exogenous = layout.exogenous()[list(layout.states)]
    exogenous[0] &= not exogenous.all()  # so that `Y` is not empty
    order = np.argsort(exogenous, kind="stable")  # the doubling takes the exogenous states last
    states, (leads, now, inputs) = tuple(layout.states[i] for i in order), layout.sources()

    def unfinished(last: _Round) -> Array:
        # An unlucky shift makes one doubling nearly singular, and all that follows wrong. So a failure
        # stands only if it came with an accurate solution for the other roots, or came twice.
        doubtful = ~(last.residual < _TOLERABLE_RESIDUAL) & (last.failures < 2)
        again = jnp.where(last.outcome == Determinacy.UNIQUE, ~(last.residual < good), doubtful)
        return again & (last.rounds < _MOST_ROUNDS) & wanted

    def improve(last: _Round) -> _Round:
        # Gathered in the loop, the dense matrices take no memory while the doubling runs.
        entries, shift = lax.optimization_barrier((coefficients, last.shift))
        first, singular = _first_period(layout, order, entries, shift)
        # Under `vmap` this runs for finished draws too, and they must not hold up the others.
        correction, outcome = _double(first, ns, ns - exogenous.sum(), good / 3, unfinished(last))
        X = last.shift + correction
        A, B, C, rhs = (entries_at(entries, places) for places in (leads, now, inputs[:, order], inputs))
        impact, wide = _impact(states, A, B, X), jnp.eye(n) if inverse else rhs
        result, _ = solve_in_blocks(impact, wide, layout.leading, layout.trailing)
        implied = rows_at(result, forward) @ C if inverse else rows_at(rows_at(result, forward).T, order).T
        size = squared_norm(X)
        too_large = (outcome == Determinacy.UNIQUE) & (size > _LARGEST_SOLUTION)
        outcome = jnp.where(
            singular, Determinacy.SINGULAR, jnp.where(too_large, Determinacy.RANK_FAILURE, outcome)
        )
        failed, residual = outcome != Determinacy.UNIQUE, squared_norm(implied - X) / (1 + size)
        shift = jnp.where(failed, shifts[1], X)
        # Where rounding sets the residual, a refinement can be worse than what it refines.
        worse = ~failed & (last.outcome == Determinacy.UNIQUE) & (last.residual < residual)
        result, residual = jnp.where(worse, last.result, result), jnp.where(worse, last.residual, residual)
        return _Round(shift, result, outcome, residual, last.rounds + 1, last.failures + failed)

    # A shift in general position lets the iteration find solutions in which a jump variable tames
    # an explosive state. Later rounds, which are rare, shift by the solution and mend its rounding.
    shifts = np.random.default_rng(0).uniform(-0.5, 0.5, (2, nf, ns))[..., order] / max(ns, 1) ** 0.5
    blank = jnp.zeros(now.shape if inverse else inputs.shape)
    first = shifts[0], blank, Determinacy.UNIQUE.value, np.inf, 0, 0
    last = lax.while_loop(unfinished, improve, _Round(*map(_strongly_typed, first)))
    inaccurate = (last.outcome == Determinacy.UNIQUE) & ~(last.residual < _TOLERABLE_RESIDUAL)
    return last.result, jnp.where(inaccurate, Determinacy.INACCURATE, last.outcome)


def _strongly_typed(value: ArrayLike) -> Array:
    """A loop whose state starts as Python's numbers is traced twice."""
    return jnp.asarray(value, jnp.result_type(value))


def _first_period(
    layout: Layout, order: np.ndarray, coefficients: Array, shift: Array
) -> tuple[Array, Array]:
    """`[E Y; X F]` for a horizon of one period, and whether the system is singular.

    With `a` the pole, `r` the stable radius and a prime for the next period, put
    `[x(-1)[states]; x[forward]] = w + a w'` and its successor `r (w' + a w)`. The states `s` are
    the first part of `w`, and `d` is its second part less `shift s`.
    """
    # Outputs are no part of `w`, and only their pivots matter.
    (leads, now, lags), n = layout.sources(), layout.shape[0] - layout.trailing
    A, B, C = (entries_at(coefficients, each[:n]) for each in (leads, now[:, :n], lags[:, order]))
    forward, states = layout.forward, np.array(layout.states)[order]
    a, r, (nf, ns) = _POLE, STABLE_RADIUS, shift.shape
    shifted = (1 - a**2) * (A @ shift)
    current = B + columns_at(a * r * A, forward, n) + columns_at(a / r * C + shifted, states, n)
    rhs = jnp.hstack([a * r * shifted - (1 - a**2) * C, (a**2 - 1) * r * A])
    x, pivots = solve_in_blocks(current, rhs, layout.leading, 0)
    upper = rows_at(x, states) / r - a * jnp.eye(ns, ns + nf)
    lower = rows_at(x, forward) - a * jnp.eye(nf, ns + nf, ns) - shift @ (a * upper + jnp.eye(ns, ns + nf))
    pivots = jnp.append(pivots, entries_at(coefficients, np.diagonal(now)[n:]))
    return jnp.vstack([upper, lower]), ~jnp.all(jnp.abs(pivots) > _SINGULAR_PIVOT)


class _Doubling(NamedTuple):
    """`s(N) = E s(0) + Y d(N)` and `d(0) = X s(0) + F d(N)`, for a horizon N.

    `Y` lacks the rows of the exogenous states, which are zero.
    """

    EX: Array  # one above the other
    YF: Array
    # Squared norms of `E` and `F`; of the last step's `E (I - Y X)^-1` and `F (I - X Y)^-1`; and of the
    # former a step earlier. In the limit those two are powers, so a norm below one proves their roots stable.
    norms: tuple[Array, ...]
    doublings: Array


def _double(first: Array, ns: int, endogenous: int, tolerance: float, wanted: Array) -> tuple[Array, Array]:
    """Double the horizon. `E` vanishes if enough roots are stable, and `F` if enough are unstable."""

    def settled(at: _Doubling) -> Array:
        e, f, backward, forward, before = at.norms
        # A power that is large and at most doubles with the horizon has a double unit root.
        polynomial = (at.doublings == _POLYNOMIAL_DOUBLINGS) & (backward > 1e7)
        stable = (backward < 0.9) | (polynomial & (backward < 4.5 * before))
        return stable & (forward < 0.9) & (e * f < tolerance)

    def unfinished(at: _Doubling) -> Array:
        bounded = (at.norms[0] < _EXPLODED) & (at.norms[1] < _EXPLODED)
        return ~settled(at) & bounded & (at.doublings < _MOST_DOUBLINGS)

    def double(at: _Doubling) -> _Doubling:
        (E, X), (Y, F) = jnp.split(at.EX, [ns]), jnp.split(at.YF, [endogenous])
        EY, XY = jnp.split(jnp.vstack([E[:endogenous], X])[:, :endogenous] @ Y, [endogenous])
        left = solve_linear((jnp.eye(len(F)) - XY).T, jnp.vstack([EY, F]).T)[0].T
        left = lax.optimization_barrier(left)  # a CPU is slow to multiply by a transposed left factor
        by_X, by_F = jnp.split(left @ jnp.hstack([X, F]), [ns], axis=1)
        backward = E + jnp.pad(by_X[:endogenous], ((0, ns - endogenous), (0, 0)))
        by_E = jnp.vstack([backward, by_X[endogenous:]]) @ E
        norms = [*map(squared_norm, (by_E[:ns], by_F[endogenous:], backward, left[endogenous:])), at.norms[2]]
        EX, YF = by_E + jnp.pad(X, ((ns, 0), (0, 0))), by_F + jnp.pad(Y, ((0, len(F)), (0, 0)))
        return _Doubling(EX, YF, tuple(norms), at.doublings + 1)

    YF = jnp.vstack([first[:endogenous], first[ns:]])[:, ns:]
    done = jnp.where(wanted, np.int64(0), _MOST_DOUBLINGS)
    last = lax.while_loop(unfinished, double, _Doubling(first[:, :ns], YF, (jnp.ones(()),) * 5, done))
    e, f = last.norms[0], last.norms[1]
    failure = jnp.where(f > e, Determinacy.MANY, Determinacy.NONE)
    failure = jnp.where((e < 1e6) | (f < 1e6), failure, Determinacy.RANK_FAILURE)
    return last.EX[ns:], jnp.where(settled(last), Determinacy.UNIQUE, failure).astype(int)


def _impact(states: Places, A: Array, B: Array, X: Array) -> Array:
    """Minus the coefficient of `x`, once `x(+1)[forward]` is replaced by `X x[states]`."""
    return -B - columns_at(A @ X, states, len(B))


@_solve_and_invert.defjvp
def _implicit_derivative(
    layout: Layout, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array, Array], tuple[Array, Array, Array]]:
    """The implicit function theorem leaves one Stein equation, of the reduced size."""
    G, inverse, outcome = _solve_and_invert(layout, *primals)
    (forward, states, *_), n, ns = layout, len(G), len(layout.states)
    X, next_states = rows_at(G, forward)[:, :ns], rows_at(G, states)
    A, (dA, dB) = entries_at(primals[0], layout.sources()[0]), layout.matrices(tangents[0])
    multiplied = jnp.vstack([X @ next_states, G, jnp.eye(G.shape[1])])  # by the columns of [A B C D]
    terms = tangents[0][:, None] * multiplied[np.array(layout.columns)]
    by_equation = jax.ops.segment_sum(terms, np.array(layout.rows), n, mode="promise_in_bounds")
    direct, news = reversible(inverse, by_equation), inverse @ A
    dX = solve_stein(rows_at(news, forward), next_states[:, :ns], rows_at(direct, forward)[:, :ns])
    d_impact = _impact(states, dA, dB, X) - columns_at(A @ dX, states, n)
    changes = direct + reversible(news, dX @ next_states), -inverse @ d_impact @ inverse, no_tangent(outcome)
    return (G, inverse, outcome), changes


@_solve.defjvp
def _(
    layout: Layout, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    results, changes = _implicit_derivative(layout, primals, tangents)
    return results[::2], changes[::2]
