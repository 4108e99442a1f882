"""Spans of periods, each filtered by itself, and the likelihood of one after another."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg import diagonal, invert, rows_at, symmetric


class Spans(NamedTuple):
    """Spans as functions of `m`, where their first states have the mean `m` and a reference variance.

    Minus twice the log-likelihood is `m' S m + 2 slope'm + constant`. The last states have the mean
    `L m + drift`, and the reference variance plus `H`. Spans of one kind share their matrices, and all
    kinds may share one `L` and `H`.
    """

    slope: Float[Array, "spans states"]
    constant: Float[Array, " spans"]
    drift: Float[Array, "spans states"]
    S: Float[Array, "kinds states states"]
    L: Float[Array, "#kinds states states"]
    H: Float[Array, "#kinds states states"]


class Group(NamedTuple):
    """Some spans, with each one's kind and its place in the sample."""

    spans: Spans
    kinds: np.ndarray
    places: np.ndarray


def merged(groups: list[Group]) -> Group:
    """One group for all, in the order of their places."""
    if len(groups) == 1:
        return groups[0]
    places, firsts = (
        np.concatenate([each.places for each in groups]),
        np.cumsum([0] + [len(each.spans.S) for each in groups]),
    )
    kinds, order = (
        np.concatenate([each.kinds + first for each, first in zip(groups, firsts, strict=False)]),
        np.argsort(places),
    )
    spans = [
        jnp.concatenate(parts) for parts in zip(*(_spelt_out(each.spans) for each in groups), strict=True)
    ]
    if (np.diff(order) < 0).any():
        spans[:3] = (rows_at(part, order) for part in spans[:3])
    return Group(Spans(*spans), kinds[order], places[order])


def with_variance_added(group: Group, variance: Array) -> Group:
    """The same spans, but the last adds this `variance` too."""
    spans, kind = _spelt_out(group.spans), slice(group.kinds[-1], group.kinds[-1] + 1)
    own = (spans.S[kind], spans.L[kind], spans.H[kind] + variance)
    matrices = (jnp.concatenate(pair) for pair in zip(spans[3:], own, strict=True))
    return Group(Spans(*spans[:3], *matrices), np.r_[group.kinds[:-1], len(spans.S)], group.places)


def _spelt_out(spans: Spans) -> Spans:
    return Spans(*spans[:3], *jnp.broadcast_arrays(*spans[3:]))


def _of_kind(matrices: Array, kind: Array) -> Array:
    return matrices[0] if len(matrices) == 1 else lax.dynamic_index_in_dim(matrices, kind, keepdims=False)


def deviance_of(group: Group, weights: np.ndarray, excess: Array) -> tuple[Array, Array]:
    """Minus twice the weighted log-likelihoods, from mean zero and a variance in `excess` of the reference.

    A span of negative weight is the beginning of the next, and so leaves the states as they were.
    Also returns the diagonal of the excess before each span, without a derivative.
    """
    return _deviance(tuple(group.kinds.tolist()), tuple(weights.tolist()), group.spans, excess)


class _Update(NamedTuple):
    """What a span's data say about its first states."""

    inverse: Array  # of `I + excess S`
    variance: Array
    mean: Array


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _deviance(
    kinds: tuple[int, ...], weights: tuple[float, ...], spans: Spans, excess: Array
) -> tuple[Array, Array]:
    return _forward(np.array(kinds), np.array(weights), spans, excess)[0]


def _forward(
    kinds: np.ndarray, weights: np.ndarray, spans: Spans, excess: Array
) -> tuple[tuple[Array, Array], _Update]:
    def step(before: tuple[Array, Array, Array], now: tuple) -> tuple[tuple[Array, Array, Array], tuple]:
        (total, mean, excess), (kind, weight, slope, drift) = before, now
        S, L, H = (_of_kind(each, kind) for each in spans[3:])
        inverse, log_determinant = invert(jnp.eye(len(mean)) + excess @ S)
        variance, gradient = inverse @ excess, slope + S @ mean
        revised = mean - variance @ gradient
        total += weight * (jnp.sum(mean * slope + gradient * revised) + log_determinant)
        after = (
            jnp.where(weight < 0, mean, L @ revised + drift),
            jnp.where(weight < 0, excess, L @ variance @ L.T + H),
        )
        return (total, *after), (diagonal(excess), _Update(inverse, variance, revised))

    first = weights @ spans.constant, jnp.zeros(len(excess)), excess
    (total, *_), (sizes, updates) = lax.scan(
        step, first, (kinds.astype(np.uint32), weights, spans.slope, spans.drift)
    )
    return (total, lax.stop_gradient(sizes)), updates


@_deviance.defjvp
def _(
    kinds: tuple[int, ...],
    weights: tuple[float, ...],
    primals: tuple[Spans, Array],
    tangents: tuple[Spans, Array],
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The smoother's backward pass, which takes half the products of autodiff, and less memory."""
    spans, excess = primals
    (total, sizes), updates = _forward(np.array(kinds), np.array(weights), spans, excess)

    def step(later: tuple, now: tuple) -> tuple[tuple, tuple[Array, Array]]:
        (*by_states, by_kind), (kind, weight, slope, (inverse, variance, mean)) = later, now
        S, L = (_of_kind(each, kind) for each in (spans.S, spans.L))
        by_drift, by_H = (jnp.where(weight < 0, 0, each) for each in by_states)
        carried, gain, residual = L @ inverse, L @ variance, slope + S @ mean
        pull, push, weighted = by_drift @ carried, by_drift @ gain, by_H @ gain
        by_mean = pull + 2 * weight * residual + (by_states[0] - by_drift)
        by_excess = (
            (by_H @ carried).T @ carried
            + weight * (S @ inverse)
            - jnp.outer(pull + weight * residual, residual)
        )
        by_S = weight * variance - weighted.T @ gain + jnp.outer(weight * mean - push, mean)
        by_matrices = jnp.stack([by_S, jnp.outer(by_drift, mean) + 2 * weighted, by_H])
        by_kind = lax.dynamic_update_index_in_dim(by_kind, by_kind[kind] + by_matrices, kind, 0)
        earlier = by_mean, symmetric(by_excess) + (by_states[1] - by_H), by_kind
        return earlier, (2 * weight * mean - push, by_drift)

    rows = np.array(kinds, np.uint32), np.array(weights), spans.slope, updates
    last = jnp.zeros(len(excess)), jnp.zeros_like(excess), jnp.zeros((len(spans.S), 3, *excess.shape))
    (_, by_excess, by_kind), (by_slope, by_drift) = lax.scan(step, last, rows, reverse=True)
    gradients: list[Array] = [
        by_slope,
        jnp.array(weights),
        by_drift,
        *jnp.unstack(by_kind, axis=1),
        by_excess,
    ]
    change = jnp.stack(
        [jnp.sum(g * t) for g, t in zip(gradients, (*tangents[0], tangents[1]), strict=True)]
    ).sum()
    return (total, sizes), (change, jnp.zeros_like(sizes))
