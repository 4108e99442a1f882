"""Keeping traced programs across processes. JAX's cache saves their compilation, but not their tracing."""

import hashlib
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jaxtyping import Array

from dsgejax.linalg import by_platform
from dsgejax.linalg.rules import custom_jvp
from dsgejax.runtime.atomic import write_atomically

_KEPT_TRACES = 200
# Read now, so that it describes the code that runs even if the files change later.
SOURCE_HASH = hashlib.sha256(
    b"".join(map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py"))))
).digest()


def kept_trace(
    function: Callable[..., list[Array]],
    on_accelerators: Callable[..., list[Array]],
    name: Callable[[], str | None],
    arrays: Sequence[Array],
    like: Sequence[Array | jax.ShapeDtypeStruct],
) -> list[Array]:
    """`function(*arrays)`, with results shaped `like` these, from an earlier trace if there is one.

    `on_accelerators` gives the same results in another way, and takes its place there.
    `name()` must tell apart all functions that this package's source does not, or be `None` if it cannot.
    Only a plain call on a CPU is kept: under `vmap`, a derivative or a mesh, the function is traced.
    """
    alone = jax.sharding.get_abstract_mesh().empty
    shapes = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in like]

    def from_cache(*arrays: Array) -> list[Array]:
        exported = _exported(
            function, name, [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in arrays]
        )
        return exported.call(*arrays) if exported else function(*arrays)

    @custom_jvp
    def call(_: None, *arrays: Array) -> list[Array]:
        return by_platform(
            from_cache if alone else function, on_accelerators, arrays, shapes, cpu_batched=function
        )

    call.defjvp(lambda _, primals, tangents: jax.jvp(function, primals, tangents))
    return call(None, *arrays)


def _exported(
    function: Callable[..., list[Array]], name: Callable[[], str | None], shapes: list[jax.ShapeDtypeStruct]
) -> jax.export.Exported | None:
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not (folder and jax.config.values["jax_enable_compilation_cache"] and Path(folder).is_dir()):
        return None
    if (known_as := name()) is None:
        return None
    versions = (jax.__version__, jaxlib.__version__, np.__version__)
    described = repr((SOURCE_HASH, known_as, shapes, versions, sorted(jax.config.values.items()))).encode()
    path = Path(folder, "traces", hashlib.sha256(described).hexdigest())
    if (stored := _read(path)) is None:
        stored = bytes(jax.export.export(jax.jit(function), platforms=["cpu"])(*shapes).serialize())
        with suppress(OSError):  # the cache is only a help
            _write(path, stored)
    return jax.export.deserialize(bytearray(stored))


def _read(path: Path) -> bytes | None:
    """A file is a checksum and then the trace, so that a torn one counts as absent."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    return content[32:] if content[:32] == hashlib.sha256(content[32:]).digest() else None


def _write(path: Path, stored: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    write_atomically(path, lambda draft: draft.write_bytes(hashlib.sha256(stored).digest() + stored))
    for old in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-_KEPT_TRACES]:
        old.unlink()
