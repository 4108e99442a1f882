"""Running tasks at once. Compiled code releases the interpreter's lock, so threads are enough."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import jax

from dsgejax.runtime.blas import one_blas_thread
from dsgejax.runtime.devices import workers

Task = TypeVar("Task")
Value = TypeVar("Value")

_this_thread = threading.local()


def run_on_workers(
    function: Callable[[Task, Any], Value], tasks: Iterable[Task], places: Sequence[object] | None = None
) -> list[Value]:
    """Call `function(task, place)` for every task, on one thread a place, and return the values in order.

    The places are `workers()` by default, and the function puts its own arrays there. An error or
    Ctrl-C starts no further task and waits for the running ones, so a long task should call
    `raise_if_stopped` between its steps. Compile before calling this, or each thread may do so.
    """
    tasks, places = list(tasks), workers() if places is None else places
    values: dict[int, Value] = {}
    default_device = jax.config.values["jax_default_device"]  # a `with` block sets it for one thread alone
    waiting, lock, stop = enumerate(tasks), threading.Lock(), threading.Event()

    def work(place: object) -> None:
        _this_thread.stop = stop
        while not stop.is_set():
            with lock:
                if (entry := next(waiting, None)) is None:
                    return
            with jax.default_device(default_device):
                values[entry[0]] = jax.block_until_ready(function(entry[1], place))

    with one_blas_thread(), ThreadPoolExecutor(len(places)) as pool:
        try:
            running = {pool.submit(work, place) for place in places[: len(tasks)]}
            while running:
                # Without a timeout, Windows would not deliver Ctrl-C.
                finished, running = wait(running, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                raise_if_stopped()
        finally:
            stop.set()
    return [values[place] for place in range(len(tasks))]


def side_by_side(first: Callable[[], Value], *others: Callable[[], object]) -> Value:
    """What `first` returns, once the others, which run meanwhile on threads of their own, have ended too."""
    tasks: list[Callable[[], Any]] = [first, *others]
    return run_on_workers(lambda task, _: task(), tasks, tasks)[0]


def raise_if_stopped() -> None:
    """Inside a task of `run_on_workers`, give up if another task has failed or the user has interrupted."""
    if hasattr(_this_thread, "stop") and _this_thread.stop.is_set():
        raise CancelledError
