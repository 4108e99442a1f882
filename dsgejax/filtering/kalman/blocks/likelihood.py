"""The two forms of the likelihood by blocks, which differ in their reference variance."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.filtering.kalman.blocks.chaining import deviance_of
from dsgejax.filtering.kalman.blocks.cycles import Rows, rows_of, with_series
from dsgejax.filtering.kalman.blocks.schedule import Piece, in_blocks, pieces_of
from dsgejax.filtering.kalman.blocks.shared_filter import run_shared_filter
from dsgejax.filtering.kalman.blocks.spans import Group, cut_into_spans, merged, spans_of, with_variance_added
from dsgejax.filtering.kalman.form import LOG_2PI, MOST_AMPLIFICATION, Conditions, FastForm, stride_for
from dsgejax.linalg import rows_at, symmetric, without_deadlock
from dsgejax.solver import StateSpace

_SETTLING_PERIODS = 12


class Blocks(FastForm):
    """Blocks from a reference variance that costs little to find. This form takes any gaps."""

    def applies(self, conditions: Conditions) -> bool:
        return conditions.has_constant_system

    def compute(
        self, system: StateSpace, variance: Array, y: Array, conditions: Conditions
    ) -> tuple[Array, Array]:
        rows = rows_of(system, y, conditions)
        count, series = rows.missing.shape
        stride = stride_for(series, count)
        # A constant gain cannot stop inside a cycle, where the presample may end.
        sources = 0 if rows.are_cycles else conditions.sources
        pieces = list(pieces_of(rows.missing, conditions.states, sources, stride))
        noise_variance = rows.system.B @ rows.system.B.T
        references = [None if len(piece.series) == sources else noise_variance for piece in pieces]
        if rows.are_cycles:
            # A whole cycle's noise far exceeds the filter's variance, and the difference would cost digits.
            references = [_settled_variance(rows.system, piece, noise_variance) for piece in pieces]
        result = _by_blocks(rows, variance, pieces, references, stride)
        return result.log_likelihood, result.regular & (result.amplification < MOST_AMPLIFICATION)


class SettledBlocks(FastForm):
    """Blocks from the variance that the plain filter has after some periods.

    This is slower than `Blocks`, but as accurate as the plain filter, and regular wherever that one is. So
    it suits an accelerator, where a whole batch would wait for any draw that needed the fallback.
    """

    needs_fallback = False

    def applies(self, conditions: Conditions) -> bool:
        return (
            conditions.has_constant_system
            and conditions.in_batches
            and not conditions.has_many_states
            and not conditions.may_be_diffuse
        )

    def compute(
        self, system: StateSpace, variance: Array, y: Array, conditions: Conditions
    ) -> tuple[Array, Array]:
        rows = rows_of(system, y, conditions)
        # Longer strides would fill the memory of a wide batch. No piece has a constant gain.
        pieces = list(pieces_of(rows.missing, conditions.states, sources=0, stride=1))
        references: list[Array | None] = [_settled_variance(rows.system, piece, variance) for piece in pieces]
        result = _by_blocks(rows, variance, pieces, references, stride=1)
        return result.log_likelihood, result.regular


class _Result(NamedTuple):
    """A log-likelihood, whether the observables are regular, and how much rounding was amplified."""

    log_likelihood: Array
    regular: Array
    amplification: Array


class _FilteredPiece(NamedTuple):
    """One piece, ready to be chained to the others.

    Attributes:
        group: its spans.
        weights: their weights in the likelihood.
        log_constant: the terms of the log-likelihood that do not depend on the data.
        regular: whether the observables are regular.
        conditioning: the worst conditioning of a regression on missing cells.
        information: how much a block says about each of its first states.
        squares: the sum of the squared innovations.
    """

    group: Group
    weights: np.ndarray
    log_constant: Array
    regular: Array
    conditioning: Array
    information: Array
    squares: Array


def _by_blocks(
    rows: Rows, variance: Array, pieces: list[Piece], references: list[Array | None], stride: int
) -> _Result:
    """Filter each piece from its reference variance, where `None` is zero, and chain all their spans."""
    parts = [
        _filter_piece(rows, piece, reference, stride)
        for piece, reference in zip(pieces, references, strict=True)
    ]
    zero = jnp.zeros_like(variance)
    variances = [zero if reference is None else reference for reference in references]
    group = _joined([part.group for part in parts], variances)
    weights = np.concatenate([part.weights for part in parts])
    deviance, excess = deviance_of(group, weights, variance - variances[0])
    total = sum(part.log_constant for part in parts) - deviance / 2

    information = jnp.stack([part.information for part in parts]).max(axis=0)
    squares = sum(part.squares for part in parts)
    of_chain = jnp.max(jnp.abs(excess) @ information) + 100 * squares / (jnp.abs(total) + rows.missing.size)
    amplification = jnp.stack([of_chain, *(part.conditioning for part in parts)])
    # A maximum may drop a NaN, which must count as a failure.
    worst = jnp.where(jnp.isnan(amplification), jnp.inf, amplification).max()
    return _Result(total, jnp.stack([part.regular for part in parts]).all(), worst)


def _filter_piece(rows: Rows, piece: Piece, reference: Array | None, stride: int) -> _FilteredPiece:
    """Run the shared filter over the blocks of one piece, and turn them into spans."""
    data = rows.deviations[piece.start : piece.stop]
    if len(piece.series) < data.shape[1]:
        data = rows_at(data.T, piece.series).T
    gaps = in_blocks(rows.missing[piece.start : piece.stop, piece.series], piece.block)
    blocks = jnp.pad(data.ravel(), (0, gaps.size - data.size)).reshape(gaps.shape)
    responses = run_shared_filter(with_series(rows.system, piece.series), reference, stride, blocks, gaps)

    skipped = int(rows.in_presample[piece.start : piece.stop, piece.series].sum())
    cut = cut_into_spans(gaps.shape, data.size, skipped)
    group, conditioning = spans_of(responses, gaps, cut)
    counted_cells = cut.weights @ (cut.cells & ~gaps[cut.blocks]).sum(axis=1)
    return _FilteredPiece(
        group=group,
        weights=cut.weights,
        log_constant=(cut.weights @ cut.cells) @ responses.log_precision - counted_cells * LOG_2PI / 2,
        regular=responses.regular,
        conditioning=conditioning,
        information=jnp.sum(responses.effects**2, axis=1),
        squares=jnp.sum(responses.innovations[: len(gaps)] ** 2),
    )


def _joined(groups: list[Group], references: list[Array]) -> Group:
    """Return the spans of all pieces in one group. A piece's last span changes to the next reference."""
    placed = []
    first_place = 0
    for group, reference, following in zip(
        groups, references, [*references[1:], references[-1]], strict=True
    ):
        if following is not reference:
            group = with_variance_added(group, reference - following)
        placed.append(group._replace(places=group.places + first_place))
        first_place += len(group.places)
    return merged(placed)


def _settled_variance(system: StateSpace, piece: Piece, variance: Array) -> Array:
    """Return the plain filter's variance after some periods. No result depends on it, nor a derivative."""
    A, B, C, D, _ = lax.stop_gradient(with_series(system, piece.series))
    states = len(A)
    loading = jnp.vstack([A, C])
    noise = jnp.vstack([B, D])
    noise_variance = noise @ noise.T

    @without_deadlock
    def step(_: Array, P: Array) -> Array:
        joint = loading @ P @ loading.T + noise_variance
        factor = lax.linalg.cholesky(joint[states:, states:], symmetrize_input=False)
        gain = lax.linalg.triangular_solve(factor, joint[:states, states:], lower=True, transpose_a=True)
        return symmetric(joint[:states, :states] - gain @ gain.T)

    return lax.fori_loop(0, _SETTLING_PERIODS, step, lax.stop_gradient(variance))
