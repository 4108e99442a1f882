"""Showing how far long work has come."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

import jax

# Work that ends sooner shows nothing.
_SECONDS_BEFORE_BAR = 1.0
_SECONDS_BETWEEN_LINES = 30.0

_logger = logging.getLogger(__name__)


@contextmanager
def progress_bar(description: str, total: int, show: bool = True) -> Iterator[Callable[[int], None]]:
    """Yield `advance(n)`, which any thread may call.

    Progress goes to the first process's stderr: a bar in a terminal, and a line now and then elsewhere.
    Every advance is also logged at the level DEBUG.
    """
    if not show or jax.process_index():
        yield lambda n: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, force_jupyter=False, highlight=False, markup=False)
    label = progress.TextColumn("{task.description}", markup=False)
    columns = (label, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    bar = progress.Progress(*columns, console=console, refresh_per_second=2, redirect_stdout=False)
    task, lock = bar.add_task(description, total=total), threading.Lock()
    began = reported = time.monotonic()
    done = 0

    def advance(n: int) -> None:
        nonlocal done, reported
        with lock:
            done, now = done + n, time.monotonic()
            _logger.debug("%s: %d of %d", description, done, total)
            bar.advance(task, n)
            if console.is_terminal:
                if now - began > _SECONDS_BEFORE_BAR:
                    bar.start()
            elif done and now - reported > _SECONDS_BETWEEN_LINES:
                reported, left = now, timedelta(seconds=round((now - began) * max(total / done - 1, 0)))
                console.print(f"{description}: {done:,} of {total:,}, about {left} left", soft_wrap=True)

    advance(0)
    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
