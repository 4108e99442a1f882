"""One compiled function at many rows, on every core, device and process.

A core takes its rows one at a time. That is as fast there as `vmap`, needs less memory, and lets no row
wait for a slower one. A GPU takes as many at once as its memory holds.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, jaxprs_in_params
from jax.typing import ArrayLike
from jaxtyping import Array, PyTree

from dsgejax.core import ModelError
from dsgejax.core.memory import is_out_of_memory
from dsgejax.runtime.compiling import own_jit, uncommitted
from dsgejax.runtime.devices import workers
from dsgejax.runtime.processes import all_or_none, gather, my_share
from dsgejax.runtime.threads import run_on_workers

Value = TypeVar("Value")
OfRow = Callable[[PyTree, PyTree], PyTree]

_WIDEST_BATCH = 2**14

# For each function and shapes of its arguments, the widest batch that is not known to be too large.
_widest: dict[Hashable, int] = {}


def map_rows(
    function: OfRow,
    shared: PyTree,
    rows: PyTree,
    *,
    block: int = 1,
    long_run: bool = False,
    together: bool = False,
    trim: Callable[[PyTree], PyTree] = lambda found: found,
) -> PyTree:
    """`function(shared, row)` for each row along the first axis of `rows`, stacked in NumPy.

    Args:
        function: it is compiled once, so it must be the same object at each call.
        shared: what all rows have in common.
        rows: NumPy arrays of one length.
        block: the most rows that a core takes in one call, and the fewest that a GPU compiles for.
        long_run: whether a faster program is worth a longer compilation.
        together: whether all processes make this call, and divide the rows.
        trim: what to keep of some rows' results. A GPU sends no more than that.
    """
    count = len(jax.tree.leaves(rows)[0])
    if together and jax.process_count() > 1:
        share = my_share(count)
        mine = _take(rows, np.array(share or [0]))  # a process without rows must learn the shapes
        found = all_or_none(
            lambda: map_rows(function, shared, mine, block=block, long_run=long_run, trim=trim)
        )
        return gather(_take(found, slice(len(share))), count)
    places = workers()
    if len(set(places)) > 1:  # an array that is committed to one device cannot go to the others
        shared, rows = jax.tree.map(uncommitted, (shared, rows))
    program = partial(_PROGRAMS[long_run], function, takes_batches(places[0]), shared)

    def in_calls_of(size: int, step: int) -> PyTree:
        def call(start: int, device: jax.Device) -> PyTree:
            used, padded = min(step, count - start), np.minimum(start + np.arange(size), count - 1)
            found = program(_take(rows, padded), jax.device_put(np.int64(used), device))
            found = jax.device_get(trim(found)) if takes_batches(device) else trim(jax.device_get(found))
            return _take(found, slice(used))

        if count <= step:
            return call(0, places[0])
        if len(set(places)) < len(places):
            call(count, places[0])  # no rows: it compiles, which each thread would otherwise do
        parts = run_on_workers(call, range(0, count, step), places)
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)

    if not takes_batches(places[0]):
        # With room for one row alone, XLA lifts its work out of the loop, and does it even for no rows.
        return in_calls_of(max(block, 2), min(block, math.ceil(count / len(places))))
    leaves, structure = jax.tree.flatten(arguments := (shared, _take(rows, 0)))
    key = (function, structure, *map(np.shape, leaves))
    if key not in _widest:
        _widest[key] = fitting_batch_size(jax.make_jaxpr(function)(*arguments).jaxpr, places, 2**62)

    def in_batches_of(size: int) -> PyTree:
        if size < first:
            _widest[key] = size
        return in_calls_of(size, size)

    first = min(_widest[key], max(block, _even_share(count, len(places))))
    return halving(in_batches_of, first)


def takes_batches(device: jax.Device) -> bool:
    """Whether a device gains from taking many rows at once."""
    return device.platform != "cpu"


def fitting_batch_size(row: Jaxpr, devices: Sequence[jax.Device], count: int) -> int:
    """How many of `count` rows a device takes at once: one on a CPU, else what half its free memory holds."""
    if not takes_batches(devices[0]):
        return 1
    statistics = [device.memory_stats() or {} for device in devices]
    free = min(each.get("bytes_limit", 2**32) - each.get("bytes_in_use", 0) for each in statistics)
    fits = max(1, free // (2 * max(1, _working_bytes(row))))
    return int(min(2 ** (fits.bit_length() - 1), _even_share(count, len(devices)), _WIDEST_BATCH))


def halving(attempt: Callable[[int], Value], batch_size: int) -> Value:
    """`attempt(batch_size)`, again with half the size for as long as a device runs out of memory."""
    while True:
        try:
            return attempt(batch_size)
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if not is_out_of_memory(error):
                raise
            if batch_size == 1:
                raise ModelError(
                    "Even one draw at a time does not fit in the device's memory. End other programs "
                    "that use it, or choose another device with `dj.use_device` (--device)."
                ) from error
            batch_size //= 2


def scan_some(
    step: Callable[[Value, Array], tuple[Value, PyTree]], carry: Value, count: ArrayLike, capacity: int
) -> tuple[Value, PyTree]:
    """`lax.scan` over the first `count` of `capacity` places. One compilation serves every count."""
    traced_once = jax.jit(step)

    def advance(place: Array, both: tuple[Value, PyTree]) -> tuple[Value, PyTree]:
        carry, output = traced_once(both[0], place)
        write = partial(lax.dynamic_update_index_in_dim, index=place, axis=0)
        return carry, jax.tree.map(write, both[1], output)

    shapes = jax.eval_shape(traced_once, carry, np.int64(0))[1]
    empty = jax.tree.map(lambda each: jnp.zeros((capacity, *each.shape), each.dtype), shapes)
    return lax.fori_loop(np.int64(0), count, advance, (carry, empty))


def bytes_of(value: object) -> int:
    """The size of an array, or of its description; zero for anything else."""
    dtype = getattr(value, "dtype", None)
    return 0 if dtype is None else int(math.prod(getattr(value, "shape", ())) * dtype.itemsize)


def _some_rows(function: OfRow, at_once: bool, shared: PyTree, rows: PyTree, count: Array) -> PyTree:
    if at_once:
        return jax.vmap(partial(function, shared))(rows)
    capacity = len(jax.tree.leaves(rows)[0])
    return scan_some(lambda _, place: (None, function(shared, _take(rows, place))), None, count, capacity)[1]


_PROGRAMS = {long_run: own_jit(_some_rows, long_run=long_run, static=(0, 1)) for long_run in (False, True)}


def _take(tree: PyTree, places: ArrayLike | slice) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[places], tree)


def _even_share(count: int, devices: int) -> int:
    """A power of two, so that later work of about the same size reuses the compilation."""
    return int(2 ** (math.ceil(count / devices) - 1).bit_length())


def _working_bytes(jaxpr: Jaxpr) -> int:
    """An upper bound on a program's memory: the size of every value, as if none were freed."""
    own = sum(bytes_of(value.aval) for step in jaxpr.eqns for value in step.outvars)
    return own + sum(_working_bytes(inner) for step in jaxpr.eqns for inner in jaxprs_in_params(step.params))
