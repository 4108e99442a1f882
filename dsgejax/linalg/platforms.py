"""Choosing between a CPU's code and an accelerator's when a program is lowered."""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jaxtyping import Array

Variant = Callable[..., Sequence[Array]]

by_platform_p = Primitive("by_platform")
by_platform_p.multiple_results = True


def by_platform(
    cpu: Variant,
    other: Variant,
    arrays: Sequence[Array | np.ndarray],
    like: Sequence[Array | jax.ShapeDtypeStruct],
    cpu_batched: Variant | None = None,
) -> list[Array]:
    """`cpu(*arrays)` in a program for a CPU, and `other(*arrays)` in any other.

    Unlike `lax.platform_dependent`, this traces only the variant that is lowered, since tracing is most of
    a start from the cache. So the variants must close over no traced value, and `like` gives the shapes of
    their results. It has no derivative. Under `vmap`, `cpu_batched` is mapped in place of `cpu`.
    """
    results = tuple((tuple(each.shape), np.dtype(each.dtype)) for each in like)
    return by_platform_p.bind(*arrays, cpu=cpu, other=other, cpu_batched=cpu_batched or cpu, results=results)


def lowering_of(variant: str) -> Callable:
    """The rule that lowers the primitive to its variant of this name."""
    return mlir.lower_fun(lambda *arrays, **variants: variants[variant](*arrays), multiple_results=True)


@by_platform_p.def_abstract_eval
def _shapes(*_: object, results: tuple, **variants: Variant) -> list[jax.core.ShapedArray]:
    return [jax.core.ShapedArray(shape, dtype) for shape, dtype in results]


@by_platform_p.def_impl
def _at_once(*arrays: Array, **parameters: object) -> list[Array]:
    with jax.disable_jit(False):
        return jax.jit(partial(by_platform_p.bind, **parameters))(*arrays)


def _batched(
    _: object, arrays: Sequence[Array], axes: Sequence[int | None], *, results: tuple, **variants: Variant
) -> tuple[list[Array], Sequence[int | None]]:
    if all(axis is None for axis in axes):
        return by_platform_p.bind(*arrays, results=results, **variants), [None] * len(results)
    size = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    cpu, other = (jax.vmap(variants[name], tuple(axes)) for name in ("cpu_batched", "other"))
    like = [jax.ShapeDtypeStruct((size, *shape), dtype) for shape, dtype in results]
    return by_platform(cpu, other, arrays, like), [0] * len(like)


batching.fancy_primitive_batchers[by_platform_p] = _batched
mlir.register_lowering(by_platform_p, lowering_of("other"))
mlir.register_lowering(by_platform_p, lowering_of("cpu"), platform="cpu")
