"""Batched factorizations and Fourier transforms that cannot deadlock on a CPU.

Before jaxlib 0.11.1, a LAPACK kernel with a large batch hands parts of it to XLA's thread pool, and blocks
until they are done. The kernel itself runs on a thread of that pool. So once as many of these kernels run
side by side as there are cores, no thread is left to do the parts. XLA's Fourier transform waits likewise.

A kernel keeps a small batch on its own thread. So a CPU's program takes a large batch in small chunks.
The batch is known only after every `vmap`, and derivatives add calls of their own. Hence a primitive carries
the function through all transformations, and the calls are divided when it is lowered.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import jaxlib
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, jaxpr_as_fun, jaxprs_in_params
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

Arguments = ParamSpec("Arguments")
Out = TypeVar("Out")

# A LAPACK kernel shares no batch whose work it puts below this many operations.
_UNSHARED_WORK = 200_000
# For each of JAX's primitives, a bound on that work, as a multiple of a matrix's entries times its order.
_WORK_FACTORS = {
    **dict.fromkeys(["lu", "cholesky", "triangular_solve"], 1),
    **dict.fromkeys(["qr", "geqrf", "geqp3", "householder_product", "ormqr"], 4),
    **dict.fromkeys(["eig", "eigh", "svd", "schur", "hessenberg", "tridiagonal", "tridiagonal_solve"], 10),
}
LAPACK_BLOCKS = tuple(map(int, jaxlib.__version__.split(".")[:3])) < (0, 11, 1)
_BLOCKING = {"fft", *(_WORK_FACTORS if LAPACK_BLOCKS else ())}

# Its operands are the constants of its `body`, which has no other inputs.
_protected = Primitive("without_deadlock")
_protected.multiple_results = True


def without_deadlock(function: Callable[Arguments, Out]) -> Callable[Arguments, Out]:
    """Return `function` in a form that may be batched and differentiated at will, with the same results.

    Every factorization, triangular solve and Fourier transform in the library goes through this, as in
    `without_deadlock(jnp.linalg.cholesky)(M)`.

    Wrap little at a time, since JAX takes each result to depend on every input. All results are batched if
    one input is. In a derivative's rule, all must be linear in the tangents, or reverse mode fails.
    """

    @wraps(function)
    def protected(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Out:
        traced, like = jax.make_jaxpr(lambda: function(*arguments, **keywords), return_shape=True)()
        if can_block(traced.jaxpr):
            results = _protected.bind(*traced.consts, body=traced.jaxpr)
        else:
            results = jaxpr_as_fun(traced)()
        return jax.tree.unflatten(jax.tree.structure(like), results)

    return protected


def can_block(program: Jaxpr) -> bool:
    """Return whether a program calls a kernel that may wait for other threads."""
    return any(
        step.primitive.name in _BLOCKING or any(map(can_block, jaxprs_in_params(step.params)))
        for step in program.eqns
    )


def _evaluate(*arrays: Array, body: Jaxpr) -> list[Array]:
    return jaxpr_as_fun(ClosedJaxpr(body, arrays))()


def _evaluate_in_chunks(*arrays: Array, body: Jaxpr) -> list[Array]:
    return _evaluate(*arrays, body=_divided(body))


def _divided(value: Any) -> Any:
    """Return a program, or a step's parameter, with all large batches divided. If it has none, it is kept."""
    if isinstance(value, Jaxpr):
        steps = list(map(_divided_step, value.eqns))
        return value if _same(steps, value.eqns) else value.replace(eqns=steps)
    if isinstance(value, ClosedJaxpr):
        program = _divided(value.jaxpr)
        return value if program is value.jaxpr else ClosedJaxpr(program, value.consts)
    if isinstance(value, tuple):  # the branches of a `cond`, or the parts of a `custom_linear_solve`
        parts = list(map(_divided, value))
        return value if _same(parts, value) else getattr(value, "_make", tuple)(parts)
    return value


def _same(new: Sequence[object], old: Sequence[object]) -> bool:
    return all(one is other for one, other in zip(new, old, strict=True))


def _divided_step(step: JaxprEqn) -> JaxprEqn:
    if step.primitive.name not in _BLOCKING:
        parameters = list(map(_divided, step.params.values()))
        if _same(parameters, list(step.params.values())):
            return step
        return step.replace(params=dict(zip(step.params, parameters, strict=True)))
    batch, chunk = _batch_and_chunk(step)
    if math.prod(batch) <= chunk:
        return step
    loop = partial(_map_in_chunks, partial(step.primitive.bind, **step.params), batch, chunk)
    traced = jax.make_jaxpr(jax.jit(loop))(*(each.aval for each in step.invars))
    (call,) = traced.eqns
    return call.replace(invars=step.invars, outvars=step.outvars)


def _batch_and_chunk(step: JaxprEqn) -> tuple[tuple[int, ...], int]:
    """Return the shape of a call's batch, and the most of its elements that the kernel keeps to itself."""
    arrays: list[Any] = [each.aval for each in (*step.invars, *step.outvars)]
    widest = max((each.shape for each in arrays), key=len)
    if step.primitive.name == "fft":
        return widest[: -len(step.params["fft_lengths"])], 1
    batch = widest[:-2]
    entries = max(math.prod(each.shape[len(batch) :]) for each in arrays)
    order = min(arrays[0].shape[len(batch) :])
    work = _WORK_FACTORS[step.primitive.name] * entries * order
    if jnp.issubdtype(arrays[0].dtype, jnp.complexfloating):
        work *= 3
    return batch, max(_UNSHARED_WORK // max(work, 1), 1)


def _map_in_chunks(kernel: Callable, batch: tuple[int, ...], chunk: int, *arrays: Array) -> list[Array]:
    """Return the results of a kernel, called on `chunk` elements of the batch at a time."""
    rows = [each.reshape(math.prod(batch), *each.shape[len(batch) :]) for each in arrays]
    results = lax.map(lambda row: jax.tree.leaves(kernel(*row)), rows, batch_size=chunk)
    return [each.reshape(*batch, *each.shape[1:]) for each in results]


def _function_of(places: Sequence[int], arrays: Sequence[Array], body: Jaxpr) -> Callable[..., list[Array]]:
    """Return the body as a function of its inputs at `places`, with the others held at `arrays`."""

    def function(*values: Array) -> list[Array]:
        given = dict(zip(places, values, strict=True))
        return _evaluate(*(given.get(i, each) for i, each in enumerate(arrays)), body=body)

    return function


def _jvp(primals: Sequence[Array], tangents: Sequence[Array], *, body: Jaxpr) -> tuple[list, list]:
    """Return the results and their tangents by separate calls, so that the second can be transposed."""
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    function = _function_of(moving, primals, body)
    results, linear = without_deadlock(jax.linearize)(function, *(primals[i] for i in moving))

    def inexact_tangents() -> list[Array | None]:
        changes = linear(*(tangents[i] for i in moving))
        return [None if each.dtype == jax.dtypes.float0 else each for each in changes]

    changes = without_deadlock(inexact_tangents)()
    zeros = [ad.Zero(jax.typeof(each).to_tangent_aval()) for each in results]
    return results, [zero if each is None else each for each, zero in zip(changes, zeros, strict=True)]


def _transpose(cotangents: Sequence[Array], *arrays: Any, body: Jaxpr) -> list[Array | None]:
    linear = [i for i, each in enumerate(arrays) if ad.is_undefined_primal(each)]
    like = [jax.ShapeDtypeStruct(arrays[i].aval.shape, arrays[i].aval.dtype) for i in linear]

    def transposed() -> tuple[Array, ...]:
        function = jax.linear_transpose(_function_of(linear, arrays, body), *like)
        return function(list(map(ad.instantiate_zeros, cotangents)))

    found = dict(zip(linear, without_deadlock(transposed)(), strict=True))
    return [found.get(i) for i in range(len(arrays))]


def _batched(_: object, arrays: Sequence[Array], axes: Sequence[int | None], *, body: Jaxpr) -> tuple:
    if all(axis is None for axis in axes):
        return _protected.bind(*arrays, body=body), [None] * len(body.outvars)
    results = without_deadlock(jax.vmap(partial(_evaluate, body=body), tuple(axes)))(*arrays)
    return results, [0] * len(results)


_protected.def_impl(_evaluate_in_chunks)
_protected.def_abstract_eval(lambda *_, body: [each.aval for each in body.outvars])
ad.primitive_jvps[_protected] = _jvp
ad.primitive_transposes[_protected] = _transpose
batching.fancy_primitive_batchers[_protected] = _batched
mlir.register_lowering(_protected, mlir.lower_fun(_evaluate, multiple_results=True))
mlir.register_lowering(_protected, mlir.lower_fun(_evaluate_in_chunks, multiple_results=True), platform="cpu")
