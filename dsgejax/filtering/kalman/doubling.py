"""The exact likelihood in log T steps, by joining neighbouring spans of the sample.

Every span is filtered from the same reference variance `P` and an unknown mean, after Särkkä and
García-Fernández (2021). With complete data all spans of one length share their matrices, so the
levels of the tree are the doubling steps of the Riccati equation, stopped at the sample's end.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.filtering.kalman.general import LOG_2PI, is_regular
from dsgejax.filtering.kalman.start import MOST_AMPLIFICATION, start_correction
from dsgejax.linalg import diagonal, invert, whiten
from dsgejax.solver import StateSpace


class Spans(NamedTuple):
    """Spans of equal length. If the states before one are N(m, P), then:

    its log-likelihood is `score'm - m' S m / 2` plus a constant, and the states after it are
    N(L m + drift, P + H).
    """

    L: Float[Array, "states states"]
    S: Float[Array, "states states"]
    H: Float[Array, "states states"]
    drift: Float[Array, "spans states"]
    score: Float[Array, "spans states"]


@partial(jax.jit, static_argnums=(3, 4))
def doubling_log_likelihood(
    system: StateSpace, variance: Array, y: Array, presample: int, gaps: bool
) -> tuple[Array, Array]:
    """The log-likelihood of the rows after `presample`, and whether rounding has left it exact."""
    seen = ~jnp.isnan(y)
    errors, reference = jnp.where(seen, y - system.mean, 0), system.B @ system.B.T
    if gaps:
        periods, constants, regular = jax.vmap(partial(_periods, system, reference))(errors[:, None], seen)
    else:
        periods, constants, regular = _periods(system, reference, errors, jnp.ones(y.shape[1], bool))

    def first_rows(count: int) -> tuple[Array, Array]:
        whole, joins = _join_all(_take(periods, slice(count), gaps), gaps)
        correction, conditioning = start_correction(whole.score[0], whole.S, variance - reference)
        terms = jnp.stack([2 * constants[:count].sum(), *joins, correction]) / 2
        return terms.sum(), conditioning + 100 * jnp.abs(terms).sum() / (jnp.abs(terms.sum()) + y.size)

    total, amplification = first_rows(len(y))
    exact = (amplification < MOST_AMPLIFICATION) & regular.all() & (gaps | seen.all())
    return total - (first_rows(presample)[0] if presample else 0), exact


def _periods(system: StateSpace, P: Array, errors: Array, seen: Array) -> tuple[Spans, Array, Array]:
    """Spans of one period, their constants, and whether no series follows from the others."""
    A, B, C, D, mean = system
    F = jnp.where(seen & seen[:, None], C @ P @ C.T + D @ D.T, np.eye(len(D)))
    whitener = whiten(F)
    log_precision, whitener = jnp.log(diagonal(whitener)).sum(), whitener * seen
    gain, loading, innovation = (A @ P @ C.T + B @ D.T) @ whitener.T, whitener @ C, errors @ whitener.T
    constants = log_precision - (seen.sum() * LOG_2PI + jnp.sum(innovation**2, axis=1)) / 2
    H = A @ P @ A.T + B @ B.T - gain @ gain.T - P
    spans = Spans(A - gain @ loading, loading.T @ loading, H, innovation @ gain.T, innovation @ loading)
    return spans, constants, is_regular(diagonal(whitener) ** 2, diagonal(F), mean)


def _take(spans: Spans, part: slice, gaps: bool) -> Spans:
    """Some of the spans. With gaps, each has its own matrices, along a leading axis."""

    def cut(leaf: Array) -> Array:
        return lax.slice_in_dim(leaf, part.start, part.stop, part.step or 1)

    return (
        jax.tree.map(cut, spans) if gaps else spans._replace(drift=cut(spans.drift), score=cut(spans.score))
    )


def _join_all(spans: Spans, gaps: bool) -> tuple[Spans, list[Array]]:
    """One span for all, and twice what each join added to the log-likelihood."""
    join, added, leftovers = jax.vmap(_join) if gaps else _join, [], []

    def joined(first: Spans, second: Spans) -> Spans:
        both, constant = join(first, second)
        added.append(constant.sum())
        return both

    while (count := len(spans.drift)) > 1:
        if count % 2:
            leftovers.append(_take(spans, slice(count - 1, count), gaps))
        spans = joined(_take(spans, slice(0, count - 1, 2), gaps), _take(spans, slice(1, count, 2), gaps))
    whole = reduce(joined, reversed(leftovers), spans)
    return jax.tree.map(lambda leaf: leaf[0], whole) if gaps else whole, added


def _join(first: Spans, second: Spans) -> tuple[Spans, Array]:
    """Pair each of the first spans with the second that follows it, and give twice what that adds."""
    surprise = second.score - first.drift @ second.S
    W, log_determinant = invert(np.eye(len(first.H)) + first.H @ second.S)
    posterior, carried = W @ first.H, W @ first.L
    revision = surprise @ posterior
    constant = jnp.vdot(first.drift, second.score + surprise) + jnp.vdot(revision, surprise)
    H = second.L @ posterior @ second.L.T + second.H
    S = first.S + carried.T @ (second.S @ first.L)
    drift, score = (first.drift + revision) @ second.L.T + second.drift, first.score + surprise @ carried
    return Spans(second.L @ carried, S, H, drift, score), constant - len(surprise) * log_determinant
