"""Rules of differentiation that hold to any order, inside a `scan` too.

When JAX linearizes a `scan`, it inlines each `custom_jvp` in the body and forgets its rule. A Hessian is then
wrong, without a word. It leaves a primitive of ours whole.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Generic, TypeVar

import jax
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

Out = TypeVar("Out")

_whole = Primitive("whole")
_whole.multiple_results = True


class custom_jvp(Generic[Out]):
    """Like JAX's, for a function whose first argument is static."""

    def __init__(self, function: Callable[..., Out]) -> None:
        self._ruled = jax.custom_jvp(function, nondiff_argnums=(0,))
        self.defjvp = self._ruled.defjvp

    def __call__(self, static: Hashable, *arguments: PyTree) -> Out:
        return _bind(partial(self._ruled, static), *arguments)


def _bind(function: Callable[..., Out], *arguments: PyTree) -> Out:
    jaxpr, like = jax.make_jaxpr(function, return_shape=True)(*arguments)
    return jax.tree.unflatten(jax.tree.structure(like), _whole.bind(*jax.tree.leaves(arguments), body=jaxpr))


def _evaluate(*arrays: Array, body: ClosedJaxpr) -> list[Array]:
    return jaxpr_as_fun(body)(*arrays)


def _jvp(primals: Sequence[Array], tangents: Sequence[Array], *, body: ClosedJaxpr) -> tuple:
    return jax.jvp(jaxpr_as_fun(body), tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))


def _batched(_: object, arrays: Sequence[Array], axes: Sequence[int | None], *, body: ClosedJaxpr) -> tuple:
    if all(axis is None for axis in axes):
        return _whole.bind(*arrays, body=body), [None] * len(body.out_avals)
    results = _bind(jax.vmap(jaxpr_as_fun(body), tuple(axes)), *arrays)
    return results, [0] * len(results)


_whole.def_impl(_evaluate)
_whole.def_abstract_eval(lambda *_, body: body.out_avals)
ad.primitive_jvps[_whole] = _jvp
batching.fancy_primitive_batchers[_whole] = _batched
mlir.register_lowering(_whole, mlir.lower_fun(_evaluate, multiple_results=True))
