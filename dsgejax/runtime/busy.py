"""Warning of BLAS threads that would wait for busy cores."""

import os
import warnings

from threadpoolctl import threadpool_info

from dsgejax.core import ModelWarning
from dsgejax.linalg.dense import THREADED_FACTORIZATION

_warned: list[bool] = []


def warn_of_busy_cores(size: int) -> None:
    """Warn, once in a process, if matrices of this size would be shared among threads on a busy machine."""
    if _warned or size**2 < THREADED_FACTORIZATION or not hasattr(os, "getloadavg"):
        return
    if os.getloadavg()[0] < (os.cpu_count() or 1) - 0.5:
        return
    if any(each["user_api"] == "blas" and each["num_threads"] > 1 for each in threadpool_info()):
        _warned.append(True)
        message = (
            f"This machine's cores are busy, and BLAS shares a model of {size} variables among threads that "
            "wait for them, which can make a likelihood many times slower. Start Python with "
            "OPENBLAS_NUM_THREADS=1. `dj.estimate` and `dj.sweep` need no such setting."
        )
        warnings.warn(message, ModelWarning, stacklevel=4)
