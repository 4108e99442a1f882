"""How to cut a sample into pieces and blocks. Only the pattern of its gaps matters."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from dsgejax.filtering.kalman.form import Missing

# A series that starts this many periods late is left out until then, in a piece of its own.
_LATE = 16
_MOST_PIECES = 4
_MOST_STEPS_IN_A_BLOCK = 64
# A CPU's fixed costs, in multiplications, for the many small operations that each of these takes.
_STEP_COST = 40e3
_FACTORIZATION_COST = 250e3
_BLOCK_COST = 150e3


class Piece(NamedTuple):
    """The periods from `start` to before `stop`, the `series` that they have, and a block's periods."""

    start: int
    stop: int
    series: np.ndarray
    block: int


def pieces_of(missing: Missing, states: int, sources: int, stride: int) -> Iterator[Piece]:
    """Yield the sample's pieces, each with its cheapest block. All but the last fill their blocks."""
    periods = len(missing)
    start = 0
    for number in range(1, _MOST_PIECES + 1):
        series, stop = _series_from(missing, start, leave_out_late=number < _MOST_PIECES)
        gaps = missing[start:stop, series]
        is_last = stop == periods
        longest = min(len(gaps) + is_last * (stride - 1), _MOST_STEPS_IN_A_BLOCK * stride)
        cost = partial(_cost, gaps, stride=stride, states=states, sources=sources, is_last=is_last)
        block = min(range(stride, longest + 1, stride), key=cost)
        if is_last:
            yield Piece(start, stop, series, block)
            return
        stop -= len(gaps) % block
        yield Piece(start, stop, series, block)
        start = stop


def _series_from(missing: Missing, start: int, leave_out_late: bool) -> tuple[np.ndarray, int]:
    """Return the series that a piece from `start` on has, and the period in which another one begins."""
    remaining = len(missing) - start
    delays = np.cumprod(missing[start:], axis=0).sum(axis=0)
    absent = (delays == remaining) | ((delays >= _LATE) & leave_out_late)
    if absent.all():
        return np.arange(len(absent)), len(missing)
    return np.flatnonzero(~absent), start + int(delays[absent].min(initial=remaining))


def in_blocks(missing: Missing, block: int) -> Bool[np.ndarray, "blocks cells"]:
    """Return the gaps with one row for each block. The cells that fill up the last block are no gaps."""
    padded = np.pad(missing, ((0, -len(missing) % block), (0, 0)))
    return padded.reshape(-1, block * missing.shape[1])


def _cost(missing: Missing, block: int, *, stride: int, states: int, sources: int, is_last: bool) -> float:
    """Return about how many multiplications a piece takes with this length of block."""
    gaps = in_blocks(missing, block)
    series = missing.shape[1]
    width = stride * series
    rows = states + len(gaps)
    step = _STEP_COST + rows * states * (states + width) + rows**2 * width
    step += (len(gaps) + gaps.any(axis=0).sum()) * (states + width) ** 2
    if series != sources:
        step += _FACTORIZATION_COST + 2 * states**3

    counts = gaps.sum(axis=1)
    regression_on_gaps = _STEP_COST + (states + counts.max()) ** 2 * (block * series + 3 * counts.max())
    spans = len(gaps) * (_BLOCK_COST + 5 * states**3) + np.count_nonzero(counts) * regression_on_gaps

    # Periods that fill no block go to the next piece, where their absent series are gaps.
    left_over = 0 if is_last else len(missing) % block
    handed_on = _BLOCK_COST + left_over * _STEP_COST if left_over else 0
    return float(block // stride * step + spans + handed_on)
