"""Spans of periods, each summed up as a function of the states that it starts from."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from dsgejax.filtering.kalman.blocks.shared_filter import Responses
from dsgejax.linalg import diagonal, invert, rows_at

Cells = Bool[np.ndarray, "spans cells"]


class Spans(NamedTuple):
    """Spans as functions of `m`, where their first states have the mean `m` and the reference variance.

    Minus twice a span's log-likelihood is `m' S m + 2 slope'm + constant`. Its last states have the mean
    `L m + drift`, and the reference variance plus `H`. Spans of one *kind* share their matrices, and all
    kinds may share one `L` and one `H`.
    """

    slope: Float[Array, "spans states"]
    constant: Float[Array, " spans"]
    drift: Float[Array, "spans states"]
    S: Float[Array, "kinds states states"]
    L: Float[Array, "#kinds states states"]
    H: Float[Array, "#kinds states states"]


class Group(NamedTuple):
    """Some spans, with each one's kind and its place in the order of all spans."""

    spans: Spans
    kinds: np.ndarray
    places: np.ndarray


class Cut(NamedTuple):
    """For each span, its block, the cells of that block that it has, and its weight in the likelihood."""

    blocks: np.ndarray
    cells: Cells
    weights: np.ndarray


def cut_into_spans(shape: tuple[int, ...], size: int, skipped: int) -> Cut:
    """Cut blocks of this `shape`, which hold `size` cells of which the first `skipped` are the presample."""
    count, width = shape
    blocks = np.arange(count)
    lengths = np.minimum(size - width * blocks, width)
    weights = 1.0 * (width * blocks + lengths > skipped)
    block, length = divmod(skipped, width)
    if length and skipped < size:
        # The presample ends inside a block, so a span of that block's first cells is subtracted.
        blocks = np.insert(blocks, block, block)
        lengths = np.insert(lengths, block, length)
        weights = np.insert(weights, block, -1)
    return Cut(blocks, np.arange(width) < lengths[:, None], weights)


def spans_of(responses: Responses, gaps: Cells, cut: Cut) -> tuple[Group, Array]:
    """Return the spans of a piece, and the worst conditioning of a regression on their missing cells."""
    has_gaps = (gaps[cut.blocks] & cut.cells).any(axis=1)
    groups = []
    conditioning = jnp.zeros(())
    if not has_gaps.all():
        spans, kinds = _complete_spans(responses, cut.blocks[~has_gaps], cut.cells[~has_gaps])
        groups.append(Group(spans, kinds, np.flatnonzero(~has_gaps)))
    if has_gaps.any():
        spans, conditioning = _spans_with_gaps(responses, gaps, cut.blocks[has_gaps], cut.cells[has_gaps])
        groups.append(Group(spans, np.arange(len(spans.S)), np.flatnonzero(has_gaps)))
    return merged(groups), conditioning


def _complete_spans(responses: Responses, blocks: np.ndarray, cells: Cells) -> tuple[Spans, np.ndarray]:
    """Return spans without gaps, and their kinds. There is one kind for each length."""
    lengths, kinds = np.unique(cells.sum(axis=1), return_inverse=True)
    effects = responses.effects
    states = len(effects)
    innovations = jnp.where(cells, responses.innovations[blocks], 0)
    spans = Spans(
        slope=innovations @ effects.T,
        constant=jnp.sum(innovations**2, axis=1),
        drift=responses.last_states[states + blocks],
        S=jnp.stack([effects[:, :length] @ effects[:, :length].T for length in lengths]),
        L=responses.last_states[None, :states].mT,
        H=responses.added_variance[None],
    )
    return spans, kinds


def _spans_with_gaps(
    responses: Responses, gaps: Cells, blocks: np.ndarray, cells: Cells
) -> tuple[Spans, Array]:
    """Return spans with their missing cells integrated out, each of its own kind, and their conditioning."""
    states = len(responses.effects)
    missing = gaps[blocks] & cells
    counts = missing.sum(axis=1)
    # Every span gets as many rows for missing cells as the span with the most, and leaves some unused.
    unused = np.arange(counts.max()) >= counts[:, None]
    row_of_cell = states + len(gaps) + np.cumsum(gaps.any(axis=0)) - 1
    missing_first = np.argsort(~missing, axis=1, kind="stable")[:, : counts.max()]
    rows = np.column_stack(
        [
            np.tile(np.arange(states), (len(blocks), 1)),
            states + blocks,
            np.where(unused, 0, row_of_cell[missing_first]),
        ]
    )
    innovations = jnp.vstack([responses.effects, responses.innovations])[rows]
    integrate = jax.vmap(partial(_integrate_out_gaps, responses.added_variance))
    spans, conditioning = integrate(
        innovations, responses.last_states[rows], jnp.asarray(unused), jnp.asarray(cells)
    )
    return spans, conditioning.max()


def _integrate_out_gaps(
    added_variance: Array, innovations: Array, last_states: Array, unused: Array, cells: Array
) -> tuple[Spans, Array]:
    """Return one span after a regression on its missing cells, and that regression's conditioning.

    The rows are those of the first states, then one for the span's data, then those of its missing cells.
    """
    states = len(added_variance)
    known = states + 1
    used_rows = ~jnp.pad(unused, (known, 0))
    innovations = jnp.where(used_rows[:, None] & cells, innovations, 0)
    products = innovations @ innovations.T
    variance, log_determinant = invert(products[known:, known:] + jnp.diag(unused))
    on_last_states = jnp.where(unused[:, None], 0, last_states[known:])
    effects = jnp.hstack([products[known:, :known], on_last_states])
    explained = effects.T @ (variance @ effects)

    residual = products[:known, :known] - explained[:known, :known]
    corrected = last_states[:known] - explained[:known, known:]
    span = Spans(
        slope=residual[states, :states],
        constant=residual[states, states] + log_determinant,
        drift=corrected[states],
        S=residual[:states, :states],
        L=corrected[:states].T,
        H=added_variance + explained[known:, known:],
    )
    return span, diagonal(variance) @ diagonal(products)[known:]


def merged(groups: list[Group]) -> Group:
    """Return one group with all the spans, in the order of their places."""
    if len(groups) == 1:
        return groups[0]
    first_kinds = np.cumsum([0] + [len(group.spans.S) for group in groups[:-1]])
    kinds = np.concatenate([group.kinds + first for group, first in zip(groups, first_kinds, strict=True)])
    places = np.concatenate([group.places for group in groups])
    parts = [_with_own_matrices(group.spans) for group in groups]
    spans = jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts)
    order = np.argsort(places)
    if (np.diff(order) < 0).any():
        spans = spans._replace(
            slope=rows_at(spans.slope, order),
            constant=rows_at(spans.constant, order),
            drift=rows_at(spans.drift, order),
        )
    return Group(spans, kinds[order], places[order])


def with_variance_added(group: Group, variance: Array) -> Group:
    """Return the same spans, of which the last also adds this `variance` to its last states."""
    spans = _with_own_matrices(group.spans)
    last = slice(group.kinds[-1], group.kinds[-1] + 1)
    with_new_kind = spans._replace(
        S=jnp.concatenate([spans.S, spans.S[last]]),
        L=jnp.concatenate([spans.L, spans.L[last]]),
        H=jnp.concatenate([spans.H, spans.H[last] + variance]),
    )
    return Group(with_new_kind, np.r_[group.kinds[:-1], len(spans.S)], group.places)


def _with_own_matrices(spans: Spans) -> Spans:
    """Return the spans with an `L` and an `H` for each kind."""
    S, L, H = jnp.broadcast_arrays(spans.S, spans.L, spans.H)
    return spans._replace(S=S, L=L, H=H)
