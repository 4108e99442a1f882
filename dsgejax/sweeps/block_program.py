"""Compiling a function of one draw into a program that evaluates a block of draws."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import jaxpr_as_fun, jaxprs_in_params
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from dsgejax.core import ModelError
from dsgejax.runtime.compiling import compilable, compile_once, compiler_options, digest

_CPU_BATCH = 1
_WIDEST_BATCH = 2**14
_LONGEST_BLOCK = 1024
_BLOCK_BYTES = 2**22


class Traced:
    """A function of one draw, traced now, so that it sees the current values of whatever it reads."""

    def __init__(self, function: Callable[[dict[str, Any]], Any], dtypes: Mapping[str, Any]) -> None:
        def of_values(*values: Any) -> Any:
            return function(dict(zip(dtypes, values, strict=True)))

        self.inputs = [jax.ShapeDtypeStruct((), dtype) for dtype in dtypes.values()]
        with compilable("A sweep's function"):
            self.jaxpr, self.result = jax.make_jaxpr(of_values, return_shape=True)(*self.inputs)
        self.outputs = jax.tree.leaves(self.result)
        if not self.outputs:
            raise ModelError("The function returns no numbers. Return an array, a result or a dict of them.")

    def __call__(self, values: Sequence[Any]) -> list[Any]:
        return list(map(jnp.asarray, jaxpr_as_fun(self.jaxpr)(*values)))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of what the function computes, constants included, and not of how it is spelled."""
        # Without `keep_unused`, the text would not say which of the parameters the function reads.
        traced = jax.jit(lambda values: self(values), keep_unused=True).trace(self.inputs)
        return digest(traced, traced.lower().as_text())

    def working_bytes(self) -> int:
        """An upper bound on one draw's memory: the size of every value, as if none were freed."""

        def total(jaxpr: Any) -> int:
            own = sum(_bytes(value.aval) for step in jaxpr.eqns for value in step.outvars)
            return own + sum(total(inner) for step in jaxpr.eqns for inner in jaxprs_in_params(step.params))

        return total(self.jaxpr.jaxpr) + sum(map(_bytes, [*self.inputs, *self.outputs]))


class Program:
    """Evaluates up to `capacity` draws a call: each device loops over its own batches.

    The loop's length is an argument, so one compilation serves blocks of any size.
    """

    def __init__(self, traced: Traced, devices: Sequence[jax.Device], batch_size: int) -> None:
        rows = min(_LONGEST_BLOCK, _BLOCK_BYTES // max(1, sum(map(_bytes, traced.outputs))))
        self._traced, self._devices = traced, tuple(devices)
        self._shape = (max(1, rows // batch_size), len(devices) * batch_size)
        self.step, self.capacity = self._shape[1], math.prod(self._shape)

    def trace(self) -> Any:
        """The program, ready to be lowered for any platform."""
        mesh, split = Mesh(np.array(self._devices), ("draws",)), PartitionSpec(None, "draws")
        specs = (PartitionSpec(), split)

        def loop(count: Any, columns: list[Any]) -> list[Any]:
            return _loop(self._traced, count, columns)

        # A device's batches never meet another's, so its `while` loops need not wait for them.
        sharded = jax.shard_map(loop, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
        columns = [jax.ShapeDtypeStruct(self._shape, each.dtype) for each in self._traced.inputs]
        placed = tuple(NamedSharding(mesh, spec) for spec in specs)
        program = jax.jit(sharded, in_shardings=placed, keep_unused=True)
        return program.trace(jax.ShapeDtypeStruct((), np.int64), columns)

    def compile(self, long_run: bool) -> None:
        """Compile the program, unless the same one was compiled lately."""
        self._run = compile_once(self.trace(), self._devices, compiler_options(long_run))

    def __call__(self, columns: Sequence[np.ndarray]) -> list[np.ndarray]:
        count = len(columns[0])
        # The last batch is filled with copies of a real draw, whose results are dropped.
        rows = np.minimum(np.arange(self.capacity), count - 1).reshape(self._shape)
        results = self._run(np.int64(math.ceil(count / self.step)), [column[rows] for column in columns])
        return [np.asarray(each).reshape(self.capacity, *each.shape[2:])[:count] for each in results]


def fitting_batch_size(traced: Traced, devices: Sequence[jax.Device], count: int) -> int:
    """How many draws one device takes at once: few on a CPU, and on a GPU what half its free memory holds."""
    if devices[0].platform == "cpu":
        return _CPU_BATCH
    statistics = [device.memory_stats() or {} for device in devices]
    free = min(each.get("bytes_limit", 2**32) - each.get("bytes_in_use", 0) for each in statistics)
    fits = max(1, free // (2 * traced.working_bytes()))
    # Powers of two let later sweeps of about the same size reuse the compilation.
    needed = 2 ** (math.ceil(count / len(devices)) - 1).bit_length()
    return int(min(2 ** (fits.bit_length() - 1), needed, _WIDEST_BATCH))


def _loop(traced: Traced, count: Any, columns: list[Any]) -> list[Any]:
    shape = columns[0].shape

    def step(place: Any, results: list[Any]) -> list[Any]:
        if shape[1] == 1:  # without `vmap`, a draw skips the branches that it does not take
            values = [value[None] for value in traced([column[place, 0] for column in columns])]
        else:
            values = jax.vmap(traced.__call__)([column[place] for column in columns])
        pairs = zip(results, values, strict=True)
        return [lax.dynamic_update_index_in_dim(result, value, place, 0) for result, value in pairs]

    empty = [jnp.zeros((*shape, *each.shape), each.dtype) for each in traced.outputs]
    return list(lax.fori_loop(0, count, step, empty))


def _bytes(value: Any) -> int:
    return int(math.prod(value.shape) * value.dtype.itemsize) if hasattr(value, "dtype") else 0
