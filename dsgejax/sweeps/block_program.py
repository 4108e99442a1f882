"""Compiling a function of one draw into a program that evaluates a block of draws."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import DTypeLike
from jaxtyping import Array, PyTree

from dsgejax.core import ModelError, is_traced
from dsgejax.runtime.batches import bytes_of, scan_some
from dsgejax.runtime.compiling import compilable, compile_once, compiler_options, digest, for_any_device

OfDraw = Callable[[dict[str, Array]], PyTree]

_LONGEST_BLOCK = 1024
_BLOCK_BYTES = 2**22


class TracedFunction:
    """A function of one draw, traced now, so that it sees the current values of whatever it reads."""

    def __init__(self, function: OfDraw, dtypes: Mapping[str, DTypeLike]) -> None:
        def of_values(*values: Array) -> PyTree:
            return function(dict(zip(dtypes, values, strict=True)))

        self.inputs = [jax.ShapeDtypeStruct((), dtype) for dtype in dtypes.values()]
        with compilable("A sweep's function"):
            self.jaxpr, self.result = jax.make_jaxpr(of_values, return_shape=True)(*self.inputs)
        if not is_traced(self.jaxpr.consts):
            self.jaxpr = for_any_device(self.jaxpr)
        self.outputs = jax.tree.leaves(self.result)
        if not self.outputs:
            raise ModelError("The function returns no numbers. Return an array, a result or a dict of them.")

    def __call__(self, values: Sequence[Array]) -> list[Array]:
        return list(map(jnp.asarray, jaxpr_as_fun(self.jaxpr)(*values)))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of what the function computes, constants included, and not of how it is spelled."""
        # Without `keep_unused`, the text would not say which of the parameters the function reads.
        traced = jax.jit(lambda values: self(values), keep_unused=True).trace(self.inputs)
        return digest(traced, traced.lower().as_text())


class BlockProgram:
    """Evaluates up to `capacity` draws a call: each device loops over its own batches.

    The loop's length is an argument, so one compilation serves blocks of any size.
    """

    def __init__(self, traced: TracedFunction, devices: Sequence[jax.Device], batch_size: int) -> None:
        rows = min(_LONGEST_BLOCK, _BLOCK_BYTES // max(1, sum(map(bytes_of, traced.outputs))))
        self._traced, self._devices = traced, tuple(devices)
        self._shape = (max(1, rows // batch_size), len(devices) * batch_size)
        self.step, self.capacity = self._shape[1], math.prod(self._shape)

    def trace(self) -> jax.stages.Traced:
        """The program, ready to be lowered for any platform."""
        mesh, split = Mesh(np.array(self._devices), ("draws",)), PartitionSpec(None, "draws")
        specs = (PartitionSpec(), split)

        def loop(count: Array, columns: list[Array]) -> list[Array]:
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


def _loop(traced: TracedFunction, count: Array, columns: list[Array]) -> list[Array]:
    capacity, batch_size = columns[0].shape

    def step(_: None, place: Array) -> tuple[None, list[Array]]:
        if batch_size == 1:  # without `vmap`, a draw skips the branches that it does not take
            return None, [value[None] for value in traced([column[place, 0] for column in columns])]
        return None, jax.vmap(traced.__call__)([column[place] for column in columns])

    return scan_some(step, None, count, capacity)[1]
