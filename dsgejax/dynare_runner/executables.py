"""Keeping a command's compiled programs between processes.

JAX finds a program in its cache only after tracing and lowering it, which is most of a short run. A model
from a file is plain data, so we find its programs by that. They lie in JAX's cache, and are trusted alike.
"""

import hashlib
import io
import math
import os
import pickle
import platform
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable
from jaxtyping import Array, PyTree

from dsgejax.model import Model
from dsgejax.runtime import write_atomically
from dsgejax.runtime.traces import SOURCE_HASH

Outcome = TypeVar("Outcome")


class _Executable(NamedTuple):
    """A program from leaves to leaves, and a result whose leaves are only placeholders."""

    compiled: jax.stages.Compiled
    outline: PyTree


class Executables:
    """Calls functions of models. If it `keeps`, an earlier process's executable serves where there is one."""

    def __init__(self, keeps: bool) -> None:
        folder = jax.config.values["jax_compilation_cache_dir"]
        self.keeps, self._folder = keeps and bool(folder), Path(folder or "")
        self._descriptions: dict[Model, str] = {}
        self._loaded: dict[tuple[Model, Path], _Executable] = {}

    def describe(self, model: Model, description: object) -> None:
        """Say all that a model's programs depend on."""
        if self.keeps:
            self._descriptions[model] = repr(description)

    def call(
        self, model: Model, function: Callable[..., Outcome], argument: PyTree, **fixed: object
    ) -> Outcome:
        """`function(argument, **fixed)`, for a function that JAX can trace and that reads nothing else."""
        if model not in self._descriptions:
            return function(argument, **fixed)
        leaves, tree = jax.tree.flatten(argument)
        name, shapes = f"{function.__module__}.{function.__name__}", list(map(np.shape, leaves))
        key = repr((_environment(), self._descriptions[model], name, fixed, tree, shapes))
        path = self._folder / f"dsgejax-{hashlib.sha256(key.encode()).hexdigest()}-cache"
        if (model, path) not in self._loaded:
            self._loaded[model, path] = _read(path, model) or _written(
                path,
                model,
                _compiled(lambda *leaves: function(jax.tree.unflatten(tree, leaves), **fixed), leaves),
            )
        compiled, outline = self._loaded[model, path]
        return jax.tree.unflatten(jax.tree.structure(outline), compiled(*leaves))


def _compiled(function: Callable[..., PyTree], leaves: list[Array]) -> _Executable:
    outlines = []

    def flat(*leaves: Array) -> list[Array]:
        result = function(*leaves)
        outlines.append(jax.tree.map(lambda _: 0, result))
        return jax.tree.leaves(result)

    # XLA stores an executable incompletely if that came from JAX's cache. A name of its own keeps it out.
    flat.__name__, setting = f"kept_{uuid.uuid4().hex}", "jax_persistent_cache_min_compile_time_secs"
    lowered, before = jax.jit(flat).lower(*leaves), jax.config.values[setting]
    jax.config.update(setting, math.inf)
    try:
        return _Executable(lowered.compile(), outlines[0])
    finally:
        jax.config.update(setting, before)


@cache
def _environment() -> object:
    """What else an executable depends on: our source, JAX, its settings and the machine."""
    # Lowering any of LAPACK's routines links them all, which loading an executable does not.
    jax.jit(partial(jax.lax.linalg.cholesky, symmetrize_input=False)).lower(np.eye(1))
    device = jax.devices()[0]
    settings = sorted((name, str(value)) for name, value in jax.config.values.items() if "log" not in name)
    return (
        SOURCE_HASH,
        jax.__version__,
        settings,
        os.environ.get("XLA_FLAGS"),
        platform.uname(),
        str(device),
        device.device_kind,
    )


def _read(path: Path, model: Model) -> _Executable | None:
    class Reader(pickle.Unpickler):
        def persistent_load(self, _: str) -> Model:
            return model

    with suppress(Exception):  # an entry that is missing or damaged is made again
        program, outline = Reader(io.BytesIO(zlib.decompress(path.read_bytes()))).load()
        return _Executable(serialize_executable.deserialize_and_load(*program), outline)
    return None


def _written(path: Path, model: Model, executable: _Executable) -> _Executable:
    class Writer(pickle.Pickler):
        def persistent_id(self, part: object) -> str | None:
            return "model" if part is model else None

    with suppress(Exception):  # nothing is lost if JAX cannot store it, or the disk is full
        Writer(content := io.BytesIO()).dump(
            (serialize_executable.serialize(executable.compiled), executable.outline)
        )
        write_atomically(path, lambda temporary: temporary.write_bytes(zlib.compress(content.getvalue(), 1)))
    return executable
