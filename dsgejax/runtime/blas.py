"""Keeping LAPACK's calls on the thread that makes them."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
# For each open block, the libraries' thread counts from before the first of them.
_open_blocks: list[list[int]] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread until the last such block, in any thread, has ended.

    OpenBLAS splits even a 40 by 40 solve among threads that spin while they wait. Where the cores
    are busy, that makes a likelihood several times slower. It also rounds differently.
    """
    with _lock:
        _open_blocks.append(_open_blocks[0] if _open_blocks else _swap_counts([1] * len(_blas())))
    try:
        yield
    finally:
        with _lock:
            counts = _open_blocks.pop()
            if not _open_blocks:
                _swap_counts(counts)


def _swap_counts(counts: list[int]) -> list[int]:
    before = [library.num_threads for library in _blas().lib_controllers]
    for library, count in zip(_blas().lib_controllers, counts, strict=True):
        library.set_num_threads(count)
    # threadpoolctl ignores all other threads until the one that set a limit has left a block of its own.
    with _blas().limit(limits=None):
        return before


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (JAX calls SciPy's LAPACK, which must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")
