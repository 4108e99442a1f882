"""The likelihood of one span after another. Each hands the distribution of its last states to the next.

A *deviance* is minus twice a log-likelihood. The *excess* is the variance of a span's first states, less
the reference variance.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.filtering.kalman.blocks.spans import Group, Spans
from dsgejax.linalg import diagonal, invert, symmetric


class _Update(NamedTuple):
    """What a span's data say about its first states: their mean, their excess, and `inv(I + excess S)`."""

    inverse: Array
    variance: Array
    mean: Array


def deviance_of(group: Group, weights: np.ndarray, excess: Array) -> tuple[Array, Array]:
    """Return the weighted sum of the spans' deviances, and the diagonal of the excess before each span.

    The first states have mean zero and this `excess`. A span of negative weight is the beginning of the
    next one, and so leaves the states as they were. The second result has no derivative.
    """
    return _deviance(tuple(group.kinds.tolist()), tuple(weights.tolist()), group.spans, excess)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _deviance(
    kinds: tuple[int, ...], weights: tuple[float, ...], spans: Spans, excess: Array
) -> tuple[Array, Array]:
    total, diagonals, _ = _forward(np.array(kinds, np.uint32), np.array(weights), spans, excess)
    return total, diagonals


@_deviance.defjvp
def _deviance_jvp(
    kinds: tuple[int, ...],
    weights: tuple[float, ...],
    primals: tuple[Spans, Array],
    tangents: tuple[Spans, Array],
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Differentiate by the smoother's backward pass, which takes half the products of autodiff."""
    spans, excess = primals
    schedule = np.array(kinds, np.uint32), np.array(weights)
    total, diagonals, updates = _forward(*schedule, spans, excess)
    gradients = _backward(*schedule, spans, updates)
    changes = jax.tree.map(lambda gradient, tangent: jnp.sum(gradient * tangent), gradients, tuple(tangents))
    return (total, diagonals), (jnp.stack(jax.tree.leaves(changes)).sum(), jnp.zeros_like(diagonals))


def _forward(
    kinds: np.ndarray, weights: np.ndarray, spans: Spans, excess: Array
) -> tuple[Array, Array, _Update]:
    """Return the two results of `deviance_of`, and each span's update of its first states."""

    def step(before: tuple[Array, Array, Array], span: tuple) -> tuple[tuple, tuple]:
        total, mean, excess = before
        kind, weight, slope, drift = span
        S = _of_kind(spans.S, kind)
        L = _of_kind(spans.L, kind)
        H = _of_kind(spans.H, kind)
        inverse, log_determinant = invert(jnp.eye(len(mean)) + excess @ S)
        variance = inverse @ excess
        gradient = slope + S @ mean
        revised = mean - variance @ gradient
        total += weight * (jnp.sum(mean * slope + gradient * revised) + log_determinant)
        next_mean = jnp.where(weight < 0, mean, L @ revised + drift)
        next_excess = jnp.where(weight < 0, excess, L @ variance @ L.T + H)
        return (total, next_mean, next_excess), (diagonal(excess), _Update(inverse, variance, revised))

    first = weights @ spans.constant, jnp.zeros(len(excess)), excess
    (total, _, _), (diagonals, updates) = lax.scan(step, first, (kinds, weights, spans.slope, spans.drift))
    return total, lax.stop_gradient(diagonals), updates


def _backward(kinds: np.ndarray, weights: np.ndarray, spans: Spans, updates: _Update) -> tuple[Spans, Array]:
    """Return the gradient of the deviance in the spans and in the first excess. `by_x` is that in `x`."""

    def step(later: tuple[Array, Array, Array], span: tuple) -> tuple[tuple, tuple[Array, Array]]:
        by_next_mean, by_next_excess, by_matrices = later
        kind, weight, slope, (inverse, variance, mean) = span
        S = _of_kind(spans.S, kind)
        L = _of_kind(spans.L, kind)
        by_drift = jnp.where(weight < 0, 0, by_next_mean)
        by_H = jnp.where(weight < 0, 0, by_next_excess)

        transition = L @ inverse  # from the mean before the update to the next span's mean
        gain = L @ variance
        residual = slope + S @ mean
        through_transition = by_drift @ transition
        through_gain = by_drift @ gain
        weighted_gain = by_H @ gain

        # The last terms pass the gradient on unchanged where a span leaves the states as they were.
        by_mean = through_transition + 2 * weight * residual + (by_next_mean - by_drift)
        by_excess = (by_H @ transition).T @ transition + weight * (S @ inverse)
        by_excess -= jnp.outer(through_transition + weight * residual, residual)
        by_excess = symmetric(by_excess) + (by_next_excess - by_H)

        by_slope = 2 * weight * mean - through_gain
        by_S = weight * variance - weighted_gain.T @ gain + jnp.outer(weight * mean - through_gain, mean)
        by_L = jnp.outer(by_drift, mean) + 2 * weighted_gain
        of_kind = by_matrices[kind] + jnp.stack([by_S, by_L, by_H])
        by_matrices = lax.dynamic_update_index_in_dim(by_matrices, of_kind, kind, 0)
        return (by_mean, by_excess, by_matrices), (by_slope, by_drift)

    count, states, _ = spans.S.shape
    last = jnp.zeros(states), jnp.zeros((states, states)), jnp.zeros((count, 3, states, states))
    rows = kinds, weights, spans.slope, updates
    (_, by_excess, by_matrices), (by_slope, by_drift) = lax.scan(step, last, rows, reverse=True)
    by_S, by_L, by_H = jnp.unstack(by_matrices, axis=1)
    return Spans(by_slope, jnp.array(weights), by_drift, by_S, by_L, by_H), by_excess


def _of_kind(matrices: Array, kind: Array) -> Array:
    """Return the matrix of a kind of span, or the one that all kinds share."""
    if len(matrices) == 1:
        return matrices[0]
    return lax.dynamic_index_in_dim(matrices, kind, keepdims=False)
