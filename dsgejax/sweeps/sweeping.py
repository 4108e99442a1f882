"""A function of the parameters, evaluated at any number of draws on every core or device."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from dsgejax.core import ModelError, is_traced
from dsgejax.core.arguments import checked_count
from dsgejax.core.memory import check_fits
from dsgejax.runtime import gather, local_devices, my_share, progress_bar, run_on_workers, workers
from dsgejax.runtime.batches import bytes_of, fitting_batch_size, halving
from dsgejax.runtime.processes import all_agree, all_or_none
from dsgejax.sweeps.block_program import BlockProgram, OfDraw, TracedFunction
from dsgejax.sweeps.grids import numbers
from dsgejax.sweeps.store import Store, hash_of

# Long enough to hide the cost of a call, and short enough for Ctrl-C and for cores to end together.
_SECONDS_A_BLOCK = 0.2
# From this many draws on, a faster program is worth its longer compilation.
_LONG_RUN = 10_000

Write = Callable[[range, Sequence[np.ndarray]], None]


def sweep(
    function: OfDraw,
    draws: Mapping[str, ArrayLike],
    *,
    batch_size: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> PyTree:
    """Evaluate `function(parameters)` at every draw, on all cores, devices and processes.

    A draw without a solution keeps its place, with NaN results. Return `solution.status` to see why.

    Args:
        function: takes a dict of numbers, and returns arrays, results or any pytree of them.
        draws: for each name, an array of one common shape, as from `sample_prior`, `grid` or a
            posterior; or a DataFrame. A single number stands for all draws.
        batch_size: how many draws a core or device takes at once. By default, what suits it.
        out: a folder that receives the results as they come, so that they need not fit in memory.
            The same call continues an interrupted sweep there, and `load_sweep` opens a finished one.
        progress: whether a sweep that takes a while shows how far it is.

    Returns:
        What `function` returns, in NumPy arrays that have the draws' axes in front.

    Raises:
        ModelError: if the function cannot be compiled, or `out` holds another sweep.

    Examples:
        >>> model = dj.load_model("nk3")
        >>> dj.sweep(lambda p: dj.solve(model, p).ok, {"phi_pi": [0.5, 1.5]}).tolist()
        [False, True]
    """
    if not callable(function):
        raise ModelError(f"A sweep needs a function of the parameters first, not {function!r}.")
    if batch_size is not None:
        checked_count(batch_size, "batch_size", each=2)
    named, shape = flat_draws(draws)
    traced = TracedFunction(function, {name: column.dtype for name, column in named.items()})
    columns, count = list(named.values()), math.prod(shape)

    if is_traced((columns, traced.jaxpr.consts)):
        if out is not None:
            raise ModelError("A sweep under `jit`, `grad` or `vmap` cannot be saved. Leave `out` out.")
        arrays = jax.lax.map(traced.__call__, columns, batch_size=batch_size)
    elif jax.process_count() > 1 and not all_agree(hash_of(named)):
        raise ModelError("All processes must sweep the same draws, and each does its share. Use one seed.")
    elif out is None:
        arrays = _in_memory(traced, columns, count, batch_size, progress)
    else:
        store = Store(Path(out).expanduser(), traced, named, shape)
        arrays = _on_disk(store, traced, columns, batch_size, progress)
    shaped = [array.reshape(shape + each.shape) for array, each in zip(arrays, traced.outputs, strict=True)]
    return jax.tree.unflatten(jax.tree.structure(traced.result), shaped)


def flat_draws(draws: Mapping[str, ArrayLike]) -> tuple[dict[str, PyTree], tuple[int, ...]]:
    """The draws as flat arrays, and the shape that they had."""
    if not hasattr(draws, "items"):
        raise ModelError(f"`draws` must be a dict from names to arrays, not a {type(draws).__name__}.")
    arrays = {
        name: jnp.asarray(values) if is_traced(values) else numbers(name, values)
        for name, values in sorted(draws.items(), key=lambda item: str(item[0]))
    }
    shapes = {array.shape: name for name, array in arrays.items() if array.ndim}
    if len(shapes) > 1:
        found = " and ".join(f"'{name}' has {shape}" for shape, name in shapes.items())
        raise ModelError(f"The draws need one shape, but {found}. For all combinations, use `dj.grid`.")
    if not shapes or 0 in (shape := next(iter(shapes))):
        raise ModelError("There are no draws. Give an array of values for at least one parameter.")
    spread = {name: jnp.broadcast_to if is_traced(a) else np.broadcast_to for name, a in arrays.items()}
    return {name: spread[name](array, shape).reshape(-1) for name, array in arrays.items()}, shape


def _in_memory(
    traced: TracedFunction, columns: list[np.ndarray], count: int, batch_size: int | None, progress: bool
) -> list[np.ndarray]:
    share = my_share(count)
    numbers_each = sum(map(bytes_of, traced.outputs)) // 8
    check_fits(count, "The number of draws", numbers_each, "Give `out`, a folder for the results.")
    arrays = [np.empty((len(share), *each.shape), each.dtype) for each in traced.outputs]

    def write(rows: range, values: Sequence[np.ndarray]) -> None:
        for array, value in zip(arrays, values, strict=True):
            array[rows.start - share.start : rows.stop - share.start] = value

    all_or_none(lambda: _evaluate(traced, columns, [share] if share else [], write, batch_size, progress))
    return list(gather(arrays, count))


def _on_disk(
    store: Store, traced: TracedFunction, columns: list[np.ndarray], batch_size: int | None, progress: bool
) -> list[np.ndarray]:
    def evaluate(rows: np.ndarray, write: Write) -> None:
        share = my_share(len(rows))
        _evaluate(traced, columns, _consecutive(rows[share.start : share.stop]), write, batch_size, progress)

    def finish() -> None:
        try:
            evaluate(np.flatnonzero(~done), store.write)
        finally:
            store.record()

    try:
        all_or_none(store.claim)
        done = all_or_none(store.finished)
        all_or_none(lambda: evaluate(store.rows_in_doubt(done), store.compare))
        all_or_none(store.adopt)
        if not done.all():
            all_or_none(finish)
        return list(store.results())
    finally:
        store.release()


def _evaluate(
    traced: TracedFunction,
    columns: list[np.ndarray],
    spans: list[range],
    write: Write,
    batch_size: int | None,
    progress: bool,
) -> None:
    """Evaluate and write the rows of `spans`. A sharded program takes all devices, and so one thread."""
    if not spans:
        return
    devices, count = local_devices(), sum(map(len, spans))
    lanes = [None] * (len(workers()) // len(devices))

    def in_batches_of(size: int) -> None:
        nonlocal spans
        program = BlockProgram(traced, devices, size)
        program.compile(long_run=count >= _LONG_RUN)

        def run(rows: range, _: None) -> float:
            began = time.perf_counter()
            values = program([column[rows.start : rows.stop] for column in columns])
            seconds = time.perf_counter() - began
            write(rows, values)
            advance(len(rows))
            return seconds / math.ceil(len(rows) / program.step)

        # Blocks grow from one batch, for as long as they stay quick.
        steps, most = 1, program.capacity // program.step
        while spans:
            even = math.ceil(sum(map(len, spans)) / (len(lanes) * program.step))
            blocks, later = _take(spans, min(steps, even) * program.step, len(lanes) * min(steps, 32))
            seconds_a_step, spans = float(np.mean(run_on_workers(run, blocks, lanes))), later
            steps = max(1, min(most, 16 * steps, int(_SECONDS_A_BLOCK / seconds_a_step)))

    with progress_bar("Sweeping", count, progress) as advance:
        halving(in_batches_of, batch_size or fitting_batch_size(traced.jaxpr.jaxpr, devices, count))


def _take(spans: list[range], size: int, most: int) -> tuple[list[range], list[range]]:
    """Up to `most` blocks of up to `size` rows from the front of `spans`, and what is left."""
    blocks: list[range] = []
    left = spans[::-1]
    while left and len(blocks) < most:
        span = left.pop()
        blocks.append(span[:size])
        if len(span) > size:
            left.append(span[size:])
    return blocks, left[::-1]


def _consecutive(rows: np.ndarray) -> list[range]:
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return [range(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]
