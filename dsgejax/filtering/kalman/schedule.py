"""How to cut a sample into pieces, blocks and steps. Only the pattern of its gaps matters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

Missing = Bool[np.ndarray, "periods series"]

_WIDEST_STEP = 32
# Series that start this late are left out of a piece of their own, of which there are at most so many.
_LATE, _MOST_PIECES = 16, 4
# What a CPU spends on the many small operations of one of these, in multiplications.
_STEP_COST, _FACTORIZATION_COST, _BLOCK_COST = 40e3, 250e3, 150e3


class Piece(NamedTuple):
    """Some periods and the series that they have, to be filtered in blocks of so many periods."""

    start: int
    stop: int
    series: np.ndarray
    block: int


def stride_for(series: int, periods: int) -> int:
    """The periods in a filter's step, since a few larger operations cost less than many tiny ones."""
    return 2 ** (min(max(_WIDEST_STEP // series, 1), max(periods, 1), 8).bit_length() - 1)


def pieces_of(missing: Missing, states: int, sources: int, stride: int) -> Iterator[Piece]:
    """The sample's pieces, of which all but the last consist of whole blocks."""
    periods, start = len(missing), 0
    for number in range(1, _MOST_PIECES + 1):
        delays = np.cumprod(missing[start:], axis=0).sum(axis=0)
        absent = (delays == periods - start) | ((delays >= _LATE) & (number < _MOST_PIECES))
        series = np.flatnonzero(~absent | absent.all())
        stop = periods if absent.all() else start + int(delays[absent].min(initial=periods - start))
        gaps, last = missing[start:stop, series], stop == periods
        longest = min(len(gaps) + last * (stride - 1), 64 * stride)
        lengths = range(stride, longest + 1, stride)
        block = min(lengths, key=lambda block: _cost(gaps, block, stride, states, sources, last))
        stop -= 0 if last else len(gaps) % block
        yield Piece(start, stop, series, block)
        if last:
            return
        start = stop


def in_blocks(missing: Missing, block: int) -> Bool[np.ndarray, "blocks cells"]:
    """Each block's gaps in a row."""
    return np.pad(missing, ((0, -len(missing) % block), (0, 0))).reshape(-1, block * missing.shape[1])


def _cost(missing: Missing, block: int, stride: int, states: int, sources: int, last: bool) -> float:
    gaps, series = in_blocks(missing, block), missing.shape[1]
    width, counts, shared = stride * series, gaps.sum(axis=1), states + len(gaps)
    step = _STEP_COST + shared * states * (states + width) + shared**2 * width
    step += (len(gaps) + gaps.any(axis=0).sum()) * (states + width) ** 2
    if series != sources:
        step += _FACTORIZATION_COST + 2 * states**3
    with_gaps = _STEP_COST + (states + counts.max()) ** 2 * (block * series + 3 * counts.max())
    # Periods that fill no block go to the next piece, as gaps.
    left_over = 0 if last or not len(missing) % block else _BLOCK_COST + len(missing) % block * _STEP_COST
    blocks = len(gaps) * (_BLOCK_COST + 5 * states**3) + np.count_nonzero(counts) * with_gaps
    return float(block // stride * step + blocks + left_over)
