"""Dividing work among the processes that `jax.distributed.initialize` has joined.

With one process, these functions change nothing. With several, all must call them in the same order.
"""

import hashlib
import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from dsgejax.core import ModelError

Value = TypeVar("Value")

_MESSAGE_BYTES = 2**26
_LOST = (
    "Another process of this job has died, or cannot be reached; its own output may say why. "
    "If the work was being saved, starting the same job again continues it."
)


def my_share(count: int) -> range:
    """Which of `count` items this process works on. It may be none of them."""
    return _shares(count)[jax.process_index()]


def gather(tree: PyTree, count: int) -> PyTree:
    """All `count` rows of every array in `tree`, given the rows of `my_share(count)`, in NumPy."""
    if jax.process_count() == 1:
        return jax.tree.map(np.asarray, tree)
    return jax.tree.map(lambda leaf: _gather_rows(np.asarray(leaf), count), tree)


def from_every_process(value: ArrayLike) -> np.ndarray:
    """Each process's `value`, stacked. It returns once all of them have called it."""
    if jax.process_count() == 1:
        return np.asarray(value)[None]
    from jax.experimental.multihost_utils import process_allgather

    _wait_for_all()
    try:
        return np.asarray(process_allgather(np.asarray(value)))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise ModelError(_LOST) from error


def from_first_process(tree: PyTree) -> PyTree:
    """The first process's arrays. Machines may round differently, and all must go on from one state."""
    return jax.tree.map(lambda leaf: np.asarray(from_every_process(leaf)[0]), tree)


@cache
def _wait_for_all() -> None:
    """The first exchange connects the processes, and gives up after 30 s. This waits while all live."""
    from jax.experimental.multihost_utils import live_devices

    with live_devices(jax.devices()) as alive:
        if len(alive) < jax.device_count():
            raise ModelError(_LOST)


def all_or_none(step: Callable[[], Value]) -> Value:
    """Run `step` and wait for the other processes. If it fails in one, all raise instead of hanging."""
    try:
        value = step()
    except Exception:
        from_every_process(True)
        raise
    if (failed := from_every_process(False)).any():
        raise ModelError(f"Process {failed.argmax()} failed. Its own output says why.")
    return value


def all_agree(text: str) -> bool:
    """Whether every process has passed the same text."""
    digests = from_every_process(np.frombuffer(hashlib.sha256(text.encode()).digest(), np.uint8))
    return bool((digests == digests[0]).all())


def _shares(count: int) -> list[range]:
    processes = jax.process_count()
    edges = [math.ceil(count * process / processes) for process in range(processes + 1)]
    return [range(start, stop) for start, stop in pairwise(edges)]


def _gather_rows(mine: np.ndarray, count: int) -> np.ndarray:
    """In pieces, since each passes through a device's memory."""
    shares, rows = _shares(count), np.empty((count, *mine.shape[1:]), mine.dtype)
    if not rows.size:
        return rows
    longest = max(map(len, shares))
    step = min(longest, max(1, _MESSAGE_BYTES // (rows[0].nbytes * len(shares))))
    for start in range(0, longest, step):
        piece, part = np.zeros((step, *mine.shape[1:]), mine.dtype), mine[start : start + step]
        piece[: len(part)] = part
        for share, received in zip(shares, from_every_process(piece), strict=True):
            places = share[start : start + step]
            rows[places.start : places.stop] = received[: len(places)]
    return rows
