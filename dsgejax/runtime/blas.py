"""Keeping LAPACK's calls on the thread that makes them."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock, _limit = threading.Lock(), ExitStack()
_holders: list[None] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread until the last such block, in any thread, has ended.

    OpenBLAS splits even a 40 by 40 solve among threads that spin while they wait. Where the cores
    are busy, that makes a likelihood several times slower.
    """
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _limit.close()


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (JAX calls SciPy's LAPACK, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
