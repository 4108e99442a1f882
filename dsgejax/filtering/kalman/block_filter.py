"""The exact likelihood in about the square root of T steps, by filtering blocks of periods side by side.

All blocks start from mean zero and one reference variance, so they share their gains. With as many shocks
as series that variance is zero, which solves the Riccati equation, and the gain is constant. What a block
leaves out is a regression of its innovations: on its missing cells, under a flat prior, and on its first
states, whose prior the block before it gives (Särkkä and García-Fernández, 2021).
"""

from itertools import zip_longest
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.filtering.kalman.general import LOG_2PI, MOST_AMPLIFICATION, is_regular, strided
from dsgejax.filtering.kalman.schedule import Missing, in_blocks, pieces_of, stride_for
from dsgejax.filtering.kalman.spans import Group, Spans, deviance_of, merged, with_variance_added
from dsgejax.linalg import diagonal, invert, rows_at, symmetric, whiten
from dsgejax.solver import StateSpace

_SETTLING_PERIODS = 12


class _Responses(NamedTuple):
    """What the shared filter makes of each first state, each block's data and each missing cell, in rows."""

    last_states: Float[Array, "rows states"]
    effects: Float[Array, "states cells"]  # the innovations of the first states' rows
    innovations: Float[Array, "others cells"]
    log_precision: Float[Array, " cells"]
    added_variance: Float[Array, "states states"]
    regular: Array


def block_log_likelihood(
    system: StateSpace, variance: Array, y: Array, presample: int, missing: Missing, robust: bool = False
) -> tuple[Array, Array]:
    """The log-likelihood of the rows after `presample`, and whether rounding has left it exact.

    A `robust` filter takes as its reference the variance that the Kalman filter has after some periods. It is
    slower, but as accurate as that filter, and regular wherever that one is.
    """
    # The robust filter is for wide batches, whose memory longer strides would fill.
    (states, sources), stride = system.B.shape, 1 if robust else stride_for(*y.shape[::-1])
    errors, pieces = (
        jnp.where(missing, 0, y - system.mean),
        list(pieces_of(missing, states, 0 if robust else sources, stride)),
    )
    noise, zero = system.B @ system.B.T, jnp.zeros_like(variance)
    systems = [_with_series(system, piece.series) for piece in pieces]
    references = [
        _settled(own, variance) if robust else zero if len(own.D) == sources else noise for own in systems
    ]
    groups, weights, exact = [], np.zeros(0), jnp.array(True)
    total = squares = information = jnp.zeros(())
    for (start, stop, series, block), own, reference, later in zip_longest(
        pieces, systems, references, references[1:]
    ):
        data = errors[start:stop] if own is system else rows_at(errors[start:stop].T, series).T
        gaps = in_blocks(missing[start:stop, series], block)
        in_rows = jnp.pad(data.ravel(), (0, gaps.size - data.size)).reshape(gaps.shape)
        shared = _respond(own, None if reference is zero else reference, stride, in_rows, gaps.any(axis=0))
        blocks, within, counted = _cut(gaps.shape, data.size, max(presample - start, 0) * len(series))
        group, conditioning = _spans(shared, gaps, blocks, within)
        group = group._replace(places=group.places + len(weights))
        groups.append(
            group if later is None or later is reference else with_variance_added(group, reference - later)
        )
        weights, cells = np.r_[weights, counted], counted @ (within & ~gaps[blocks]).sum(axis=1)
        total += (counted @ within) @ shared.log_precision - cells * LOG_2PI / 2
        information = jnp.maximum(information, jnp.sum(shared.effects**2, axis=1))
        squares += jnp.sum(shared.innovations[: len(gaps)] ** 2)
        exact &= shared.regular & (robust or conditioning < MOST_AMPLIFICATION)
    deviance, variances = deviance_of(merged(groups), weights, variance - references[0])
    total -= deviance / 2
    amplification = jnp.max(jnp.abs(variances) @ information) + 100 * squares / (jnp.abs(total) + y.size)
    return total, exact & (robust or amplification < MOST_AMPLIFICATION)


def _with_series(system: StateSpace, series: np.ndarray) -> StateSpace:
    if len(series) == len(system.mean):
        return system
    return StateSpace(system.A, system.B, *(rows_at(part, series) for part in system[2:]))


def _settled(system: StateSpace, variance: Array) -> Array:
    """The filter's variance after some periods. No result depends on it, so it has no derivative."""
    (A, B, C, D, _), variance = lax.stop_gradient((system, variance))
    forward, noise, states = jnp.vstack([A, C]), jnp.vstack([B, D]), len(A)
    noise_variance = noise @ noise.T

    def step(_: Array, P: Array) -> Array:
        joint = forward @ P @ forward.T + noise_variance
        factor = lax.linalg.cholesky(joint[states:, states:], symmetrize_input=False)
        gain = lax.linalg.triangular_solve(factor, joint[:states, states:], lower=True, transpose_a=True)
        return symmetric(joint[:states, :states] - gain @ gain.T)

    return lax.fori_loop(0, _SETTLING_PERIODS, step, variance)


def _cut(shape: tuple[int, ...], size: int, skipped: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each span's block, cells and weight, for `size` cells of which the first are `skipped`."""
    count, cells = shape
    blocks, lengths = np.arange(count), np.minimum(size - cells * np.arange(count), cells)
    weights = 1.0 * (cells * blocks + lengths > skipped)
    if skipped % cells and skipped < size:
        # The presample ends inside a block, so a span of its cells comes first, and is taken away.
        added = ((blocks, skipped // cells), (lengths, skipped % cells), (weights, -1))
        blocks, lengths, weights = (np.insert(old, skipped // cells, new) for old, new in added)
    return blocks, np.arange(cells) < lengths[:, None], weights


def _respond(
    system: StateSpace, reference: Array | None, stride: int, data: Array, holes: np.ndarray | np.bool
) -> _Responses:
    """Run the filter over one block's periods. A `reference` variance of `None` is zero."""
    states, cells, width = len(system.A), data.shape[1], stride * len(system.mean)
    inputs = jnp.vstack([data, np.flatnonzero(holes)[:, None] == np.arange(cells)])
    by_step = inputs.reshape(len(inputs), -1, width).swapaxes(0, 1)
    first = jnp.eye(states + len(inputs), states)
    if reference is None:
        last, innovations, *rest = _constant_gain(system, stride, first, by_step)
    else:
        last, innovations, *rest = _varying_gain(strided(system, stride), reference, first, by_step)
    parts = (part.swapaxes(0, 1).reshape(-1, cells) for part in jnp.split(innovations, [states], axis=1))
    return _Responses(last, *parts, *rest)


def _constant_gain(system: StateSpace, stride: int, first: Array, inputs: Array) -> tuple[Array, ...]:
    (A, B, C, D, mean), states = system, len(system.A)
    whitener, log_determinant = invert(D)
    loading, regular = whitener @ C, is_regular(jnp.sum(whitener**2, axis=0), jnp.sum(D**2, axis=1), mean)
    # This system leads from the data to the innovations.
    A, B, C, D, _ = strided(StateSpace(A - B @ loading, B @ whitener, -loading, whitener, mean), stride)
    forward = jnp.vstack([A, C]).T

    def step(rows: Array, direct: Array) -> tuple[Array, Array]:
        after = rows @ forward + jnp.pad(direct, ((states, 0), (0, 0)))
        return after[:, :states], after[:, states:]

    last, innovations = lax.scan(step, first, inputs @ jnp.vstack([B, D]).T)
    log_precision = jnp.full(inputs[:, 0].size, -log_determinant / len(mean))
    return last, innovations, log_precision, jnp.zeros_like(A), regular


def _varying_gain(system: StateSpace, reference: Array, first: Array, inputs: Array) -> tuple[Array, ...]:
    (A, B, C, D, mean), states, count = system, len(system.A), len(first)
    forward, noise = jnp.vstack([A, C]), jnp.vstack([B, D])
    noise_variance = noise @ noise.T

    def step(rows: Array, values: Array) -> tuple[Array, tuple]:
        """The last rows are the states' variance, which the gain updates as it does their means."""
        means, covariance = jnp.split(rows @ forward.T, [count])
        joint = forward @ covariance + noise_variance
        predicted = jnp.vstack([means + jnp.pad(-values, ((states, 0), (states, 0))), joint[:states]])
        W = whiten(joint[states:, states:])
        white = predicted[:, states:] @ W.T  # minus the innovations, of which only products matter
        rows = predicted[:, :states] - white @ white[count:].T
        return rows, (white[:count], diagonal(W))

    last, (innovations, precision) = lax.scan(step, jnp.vstack([first, reference]), inputs)
    regular = is_regular(
        precision**2, jnp.sum((C @ reference) * C, axis=1) + diagonal(noise_variance)[states:], mean
    )
    return last[:count], innovations, jnp.log(precision).ravel(), last[count:] - reference, regular


def _spans(shared: _Responses, gaps: Missing, blocks: np.ndarray, within: np.ndarray) -> tuple[Group, Array]:
    """The spans of the cells `within` these blocks, and the worst conditioning of their missing cells."""
    complete, groups, conditioning = ~(gaps[blocks] & within).any(axis=1), [], jnp.zeros(())
    if complete.any():
        groups.append(
            Group(*_complete_spans(shared, blocks[complete], within[complete]), np.flatnonzero(complete))
        )
    if not complete.all():
        spans, conditioning = _spans_with_gaps(shared, gaps, blocks[~complete], within[~complete])
        groups.append(Group(spans, np.arange(len(spans.S)), np.flatnonzero(~complete)))
    return merged(groups), conditioning


def _complete_spans(shared: _Responses, blocks: np.ndarray, within: np.ndarray) -> tuple[Spans, np.ndarray]:
    """Spans without gaps and their kinds, of which there is one for each length."""
    (lengths, kinds), states = np.unique(within.sum(axis=1), return_inverse=True), shared.last_states.shape[1]
    effects, data = shared.effects, jnp.where(within, shared.innovations[blocks], 0)
    S = jnp.stack([effects[:, :length] @ effects[:, :length].T for length in lengths])
    L, H = shared.last_states[None, :states].mT, shared.added_variance[None]
    return Spans(
        data @ effects.T, jnp.sum(data**2, axis=1), shared.last_states[states + blocks], S, L, H
    ), kinds


def _spans_with_gaps(
    shared: _Responses, gaps: Missing, blocks: np.ndarray, within: Bool[np.ndarray, "spans cells"]
) -> tuple[Spans, Array]:
    """Spans with their missing cells integrated out, each of its own kind."""
    holes = gaps[blocks] & within
    states, counts = shared.last_states.shape[1], holes.sum(axis=1)
    # A span's rows are those of the first states, of its data and of its missing cells. Spare ones stay zero.
    spare, known = np.arange(counts.max()) >= counts[:, None], states + 1
    row_of_cell = states + len(gaps) + np.cumsum(gaps.any(axis=0)) - 1
    own = np.where(spare, 0, row_of_cell[np.argsort(~holes, axis=1, kind="stable")[:, : counts.max()]])
    places = np.column_stack([np.tile(np.arange(states), (len(blocks), 1)), states + blocks, own])

    def integrate(innovations: Array, last_states: Array, spare: Array, within: Array) -> tuple[tuple, Array]:
        innovations = jnp.where(~jnp.pad(spare, (known, 0))[:, None] & within, innovations, 0)
        products = innovations @ innovations.T
        variance, log_determinant = invert(products[known:, known:] + jnp.diag(spare))
        effects = jnp.hstack([products[known:, :known], jnp.where(spare[:, None], 0, last_states[known:])])
        removed = effects.T @ (variance @ effects)
        left, moved = (
            products[:known, :known] - removed[:known, :known],
            last_states[:known] - removed[:known, known:],
        )
        constant, added = (
            left[states, states] + log_determinant,
            shared.added_variance + removed[known:, known:],
        )
        span = left[states, :states], constant, moved[states], left[:states, :states], moved[:states].T, added
        return span, diagonal(variance) @ diagonal(products)[known:]

    rows = jnp.vstack([shared.effects, shared.innovations])[places], shared.last_states[places]
    spans, conditioning = jax.vmap(integrate)(*rows, jnp.asarray(spare), jnp.asarray(within))
    return Spans(*spans), conditioning.max()
