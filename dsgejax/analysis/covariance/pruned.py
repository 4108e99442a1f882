"""The exact means and covariances of a pruned solution.

Its parts are polynomials in normal shocks. Written in Wick (Hermite) products of `w = [s1(-1); e]`, where
`s1` is the states' first-order part, terms of different degree are uncorrelated, and all their covariances
follow from a few Stein equations. None has more than four axes of states, whereas the variance of the
pruned state vector has six.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.analysis.covariance.linear_system import Covariances
from dsgejax.linalg import invert, rows_at, solve_lyapunov
from dsgejax.linalg.tensors import multiply_axes, solve_tensor_stein
from dsgejax.model import structure_of
from dsgejax.solver import (
    Solution,
    StateSpace,
    first_order,
    higher_terms,
    loads_on_unit_roots,
    rule_matrices,
    split_unit_roots,
)
from dsgejax.solver.perturbation.higher_order import Derivatives


class WickTerms(NamedTuple):
    """A number for each regressor: a variable's coefficients, or its covariances with them.

    `q` is the states' second-order part less its mean, and `r` their third-order part, both lagged.
    At second order the last three are `None`.
    """

    w: Array
    q: Array
    ww: Array
    r: Array | None = None
    qw: Array | None = None
    www: Array | None = None


class _StateMoments(NamedTuple):
    """Covariances of `s1`, `q` and `r` with each other, and with products."""

    s_s: Array
    q_ss: Array
    q_q: Array
    qs_qs: Array  # of the part of `q s1` that is linear in the shocks
    r_s: Array
    r_sss: Array
    r_qs: Array
    r_r: Array


def pruned_covariances(
    solution: Solution, system: StateSpace, rows: np.ndarray, lags: int
) -> tuple[Covariances, Array]:
    """The covariances and means of the variables in `rows`, whose first-order `system` may add errors."""
    states, g = structure_of(solution.model).states, higher_terms(solution)
    assert g is not None
    G, ns = jnp.hstack(rule_matrices(solution)), len(states)
    # Without its unit roots, the system is right for every variable that no order ties to them.
    _, projector = split_unit_roots(first_order(solution), system)
    own = jax.tree.map(lambda M: jnp.tensordot(jnp.eye(ns) - projector, rows_at(M, states), 1), (G, g))
    kept = jax.tree.map(lambda M: M[rows], (G, g))
    H, H2 = own[0], own[1].zz
    h = H[:, :ns]
    P = solve_lyapunov(h, H[:, ns:] @ H[:, ns:].T)
    variance = _widened(P, H.shape[1], 2) + jnp.diag(jnp.arange(H.shape[1]) >= ns)
    mean = invert(jnp.eye(ns) - h)[0] @ (jnp.tensordot(H2, variance) + own[1].ss) / 2
    of_states, of_series = (_orders(first, higher, variance, mean) for first, higher in (own, kept))
    link = jnp.einsum("ajk,ki->aij", H2, variance @ H.T)  # the linear part of `H2(w, w) s1 / 2`
    moments = _state_moments(H, P, link, variance, of_states)

    series = _total(of_series)
    with_regressors = _covariances(series, moments, variance)

    def later(terms: WickTerms, _: None) -> tuple[WickTerms, Array]:
        expected = _expected(terms, H, link, of_states)
        return expected, _inner(expected, with_regressors)

    lagged = jnp.moveaxis(lax.scan(later, series, length=max(lags, 1))[1], 0, -1)
    errors = system.D[:, G.shape[1] - ns :]
    now = _inner(series, with_regressors) + errors @ errors.T
    shift = kept[0][:, :ns] @ mean + (jnp.tensordot(kept[1].zz, variance) + kept[1].ss) / 2
    infinite = _wandering(system, projector, kept, (G, g), states)
    covariances = Covariances(
        jnp.diagonal(now), jnp.diagonal(lagged[..., 0]), now, lagged[..., :lags], system.D, infinite
    )
    return covariances, jnp.where(infinite, jnp.nan, system.mean + shift)


def _orders(G: Array, g: Derivatives, variance: Array, mean: Array) -> list[WickTerms]:
    """The coefficients of each order's part, less its mean."""
    ns, third = len(mean), None
    if g.zzz is not None and g.zss is not None:
        linear = jnp.einsum("vsz,s->vz", g.zz[:, :ns], mean) + (jnp.tensordot(g.zzz, variance) + g.zss) / 2
        third = WickTerms(linear, 0 * G[:, :ns], 0 * g.zz, G[:, :ns], g.zz[:, :ns], g.zzz / 6)
    return [WickTerms(G, G[:, :ns], g.zz / 2), *([third] if third else [])]


def _total(orders: list[WickTerms]) -> WickTerms:
    low, *third = orders
    return WickTerms(low.w + third[0].w, low.q, low.ww, *third[0][3:]) if third else low


def _state_moments(
    H: Array, P: Array, link: Array, variance: Array, orders: list[WickTerms]
) -> _StateMoments:
    """Each covariance is what last period's give, plus a term in itself that a Stein equation sums up."""
    ns, (low, *third) = len(H), orders
    h, second = H[:, :ns], low._replace(w=0 * H)
    known = _StateMoments(P, *(jnp.zeros((ns,) * axes) for axes in (3, 2, 4, 2, 4, 3, 2)))

    def settle(name: str, from_others: Callable[[WickTerms], Array], terms: WickTerms) -> _StateMoments:
        rest = from_others(_covariances(terms, known, variance))
        return known._replace(**{name: solve_tensor_stein([h] * rest.ndim, rest)})

    known = settle("q_ss", lambda c: _each_axis(c.ww, H), second)
    known = settle("q_q", lambda c: _inner(c, second), second)
    if not third:
        return known
    carried = jnp.tensordot(multiply_axes(known.q_ss, [h, h, jnp.eye(ns)]), link[..., :ns], (2, 2))
    fresh = jnp.tensordot(link @ variance, link, (2, 2)) + carried + carried.transpose(2, 3, 0, 1)
    known = known._replace(qs_qs=solve_tensor_stein([h] * 4, fresh))

    def with_qs(c: WickTerms) -> Array:
        assert c.qw is not None and c.www is not None
        products = jnp.einsum("ba,vaz->vbz", h, c.qw) + jnp.einsum("bij,vijz->vbz", low.ww, c.www)
        return products @ H.T + jnp.einsum("biz,vz->vbi", link, c.w)

    known = settle("r_s", lambda c: c.w @ H.T, third[0])
    known = settle("r_sss", lambda c: _each_axis(cast(Array, c.www), H), third[0])
    known = settle("r_qs", with_qs, third[0])
    return settle("r_r", lambda c: _inner(c, third[0]), third[0])


def _covariances(terms: WickTerms, m: _StateMoments, variance: Array) -> WickTerms:
    """The covariances of some variables with the regressors, by Isserlis' theorem. Products are symmetric."""
    ns, nz = len(m.s_s), len(variance)
    w, q = (
        terms.w @ variance,
        terms.q @ m.q_q + jnp.tensordot(terms.ww[:, :ns, :ns], m.q_ss, ((1, 2), (1, 2))),
    )
    ww = 2 * _each_axis(terms.ww, variance) + _widened(jnp.tensordot(terms.q, m.q_ss, 1), nz, 2)
    if terms.r is None or terms.qw is None or terms.www is None:
        return WickTerms(w, q, ww)
    qs, sss = terms.qw[..., :ns], terms.www[:, :ns, :ns, :ns]
    w += _widened(terms.r @ m.r_s + jnp.tensordot(qs, m.q_ss), nz, 1)
    r = terms.w[:, :ns] @ m.r_s.T + terms.r @ m.r_r + jnp.einsum("vbi,abi->va", qs, m.r_qs)
    r += jnp.einsum("vijk,aijk->va", sss, m.r_sss)
    of_states = jnp.einsum("vk,aik->vai", terms.w[:, :ns], m.q_ss) + jnp.tensordot(terms.r, m.r_qs, 1)
    of_states += jnp.einsum("vbj,aibj->vai", qs, m.qs_qs + m.qs_qs.transpose(0, 3, 2, 1))
    # In `q w` with `www`, `q` pairs with two of the three factors, and `w` with the third.
    paired = jnp.einsum("ab,vbz->vaz", m.q_q, terms.qw) + 3 * jnp.einsum(
        "aij,vijz->vaz", m.q_ss, terms.www[:, :ns, :ns]
    )
    one = _widened(jnp.einsum("vaz,aij->vzij", terms.qw @ variance, m.q_ss), nz, 2)
    www = 6 * _each_axis(terms.www, variance) + one + one.transpose(0, 2, 1, 3) + one.transpose(0, 2, 3, 1)
    www += _widened(jnp.tensordot(terms.r, m.r_sss, 1), nz, 3)
    return WickTerms(w, q, ww, r, paired @ variance + _widened(of_states, nz, 1), www)


def _expected(terms: WickTerms, H: Array, link: Array, orders: list[WickTerms]) -> WickTerms:
    """The coefficients of what a period earlier was expected of some variables."""
    ns, (low, *third) = len(H), orders
    w, q = terms.w[:, :ns] @ H, terms.q @ low.q
    ww = _each_axis(terms.ww[:, :ns, :ns], H.T) + jnp.tensordot(terms.q, low.ww, 1)
    if terms.r is None or terms.qw is None or terms.www is None:
        return WickTerms(w, q, ww)
    by_r, qs = jax.tree.map(partial(jnp.tensordot, terms.r, axes=1), third[0]), terms.qw[..., :ns]
    www = _each_axis(terms.www[:, :ns, :ns, :ns], H.T) + jnp.einsum("aij,vaz->vijz", low.ww, qs @ H)
    qw = jnp.einsum("ab,vaz->vbz", low.q, qs @ H)
    return WickTerms(w + by_r.w + jnp.tensordot(qs, link), q, ww, by_r.r, qw + by_r.qw, www + by_r.www)


def _wandering(
    system: StateSpace,
    projector: Array,
    kept: tuple[Array, Derivatives],
    whole: tuple[Array, Derivatives],
    states: np.ndarray,
) -> Array:
    """Which series a unit root moves at some order: directly, or through the stable states' curvature."""
    ns, (G, g) = len(states), lax.stop_gradient(whole)
    h, projector = G[states, :ns], lax.stop_gradient(projector)

    def curved(derivatives: Array) -> Array:
        along = jnp.abs(jnp.einsum("vs...,st->vt...", derivatives[:, :ns], projector))
        size = jnp.abs(derivatives).sum(axis=tuple(range(1, derivatives.ndim)))
        return along.sum(axis=tuple(range(1, along.ndim))) > 1e-9 * size + 1e-13

    direct = curved(g.zz) | (False if g.zzz is None else curved(g.zzz))
    own = curved(kept[1].zz) | (False if kept[1].zzz is None else curved(kept[1].zzz))
    reach = jnp.abs(system.C @ invert(jnp.eye(ns) - 0.7312 * h)[0]) @ direct[states]
    return (
        loads_on_unit_roots(system, projector) | own | (reach > 1e-9 * jnp.abs(system.C).sum(axis=1) + 1e-13)
    )


def _inner(one: WickTerms, other: WickTerms) -> Array:
    pairs = zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=False)
    return reduce(jnp.add, (jnp.tensordot(a, b, (list(range(1, a.ndim)),) * 2) for a, b in pairs))


def _each_axis(X: Array, M: Array) -> Array:
    """`X` with each axis but the first multiplied by `M`."""
    return multiply_axes(jnp.moveaxis(X, 0, -1), [M] * (X.ndim - 1))


def _widened(X: Array, width: int, axes: int) -> Array:
    """The last axes of states, padded with zeros for the shocks."""
    return jnp.pad(X, [(0, 0)] * (X.ndim - axes) + [(0, width - X.shape[-1])] * axes)
