"""Running a traced function operation by operation, to look at what happens inside it."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jaxtyping import Array

Value = TypeVar("Value")

# Functions that JAX builds on one `max` or `min`, and hides behind a derivative of their own.
_THIN_WRAPPERS = {"max", "min"}
# The primitives that `interpret` writes with `max` and `min`.
SPELLED_OUT = ("clamp", "reduce_max", "reduce_min")


def interpret(
    program: core.ClosedJaxpr,
    arguments: Sequence[Value],
    apply: Callable[[core.JaxprEqn, list[Value]], Sequence[Value]],
    whole: Callable[[str], bool] = lambda name: False,
) -> list[Value]:
    """The results when `apply(step, operands)` stands in for each operation.

    Calls of jitted functions are opened, unless `whole` accepts their name. The maximum or minimum of an
    array, and `clamp`, are spelled out in `max` and `min`. Constants come as they are.
    """
    jaxpr = program.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *arguments], strict=True))

    def read(atoms: Sequence[core.Var | core.Literal]) -> list[Value]:
        return [atom.val if isinstance(atom, core.Literal) else values[atom] for atom in atoms]

    for step in jaxpr.eqns:
        inner, operands = _body(step), read(step.invars)
        opened = inner is not None and not whole(name_of(step))
        results = interpret(inner, operands, apply, whole) if inner and opened else apply(step, operands)
        values.update(zip(step.outvars, results, strict=True))
    return read(jaxpr.outvars)


def name_of(step: core.JaxprEqn) -> str:
    """The name of an operation, or of the jitted function that it calls."""
    return str(step.params["name"] if step.primitive is core.primitives.jit_p else step.primitive.name)


def evaluate(program: core.ClosedJaxpr, step: core.JaxprEqn, operands: Sequence[Array]) -> list[Array]:
    """The results of one operation of `program`, as JAX would compute them."""
    if not list(core.jaxprs_in_params(step.params)):
        results = step.primitive.bind(*operands, **step.params)
        return list(results) if step.primitive.multiple_results else [results]
    given = {a: x for a, x in zip(step.invars, operands, strict=True) if not isinstance(a, core.Literal)}
    alone = program.jaxpr.replace(constvars=[], invars=list(given), outvars=step.outvars, eqns=[step])
    return list(core.jaxpr_as_fun(core.ClosedJaxpr(alone, []))(*given.values()))


def only(program: core.ClosedJaxpr, results: Sequence[int]) -> core.ClosedJaxpr:
    """The program of some results, without the operations that they do not need."""
    outputs = [program.jaxpr.outvars[i] for i in results]
    needed, steps = {atom for atom in outputs if not isinstance(atom, core.Literal)}, []
    for step in reversed(program.jaxpr.eqns):
        if needed.intersection(step.outvars):
            needed.update(atom for atom in step.invars if not isinstance(atom, core.Literal))
            steps.append(step)
    return core.ClosedJaxpr(program.jaxpr.replace(outvars=outputs, eqns=steps[::-1]), program.consts)


def all_steps(program: core.Jaxpr) -> list[core.JaxprEqn]:
    """Return a program's operations, with those of the functions, branches and loops inside it."""
    inner = (each for step in program.eqns for each in core.jaxprs_in_params(step.params))
    return [*program.eqns, *(step for each in inner for step in all_steps(each))]


def type_of(atom: core.Var | core.Literal) -> jax.core.ShapedArray:
    """Return the shape and type of an operand or a result."""
    return cast(jax.core.ShapedArray, atom.aval)


def _spelled_out(step: core.JaxprEqn) -> core.ClosedJaxpr | None:
    """Return an operation as a program of `max` and `min` with two operands, if it is one."""
    types = list(map(type_of, step.invars))
    if step.primitive.name == "clamp":
        return jax.make_jaxpr(lambda low, x, high: lax.min(lax.max(x, low), high))(*types)
    pick = {"reduce_max": lax.max, "reduce_min": lax.min}.get(step.primitive.name)
    if pick is None or not types[0].size:
        return None
    return jax.make_jaxpr(partial(_one_by_one, pick, step.params["axes"]))(*types)


def _one_by_one(pick: Callable[[Array, Array], Array], axes: Sequence[int], array: Array) -> Array:
    moved = jnp.moveaxis(array, axes, range(len(axes)))
    return reduce(pick, jnp.unstack(moved.reshape(-1, *moved.shape[len(axes) :])))


def _body(step: core.JaxprEqn) -> core.ClosedJaxpr | None:
    if step.primitive is core.primitives.jit_p:
        return step.params["jaxpr"]
    if step.primitive.name != "custom_jvp_call":
        return _spelled_out(step)
    inner = step.params["call_jaxpr"]
    while inner and len(inner.eqns) == 1 and inner.eqns[0].primitive.name not in _THIN_WRAPPERS:
        inner = _body(inner.eqns[0])
    return step.params["call_jaxpr"] if inner and len(inner.eqns) == 1 else None


class Undefined(NamedTuple):
    """An operation that made finite operands NaN or infinite, and the inputs that they came from."""

    operation: str
    operands: tuple[float, ...]
    sources: frozenset[int]


class _Followed(NamedTuple):
    value: Array
    sources: frozenset[int] = frozenset()
    origin: Undefined | None = None


def undefined_operations(program: core.ClosedJaxpr, inputs: Sequence[float]) -> list[Undefined | None]:
    """For each result that is not finite, the operation at which that began."""

    def followed(value: _Followed | Array) -> _Followed:
        return value if isinstance(value, _Followed) else _Followed(value)

    def apply(step: core.JaxprEqn, given: list[_Followed]) -> list[_Followed]:
        values, sources, origins = zip(*map(followed, given), strict=True) if given else ((), (), ())
        results, held = evaluate(program, step, values), frozenset[int]().union(*sources)
        origin = next(filter(None, origins), None)
        if all(np.isfinite(result).all() for result in results):
            origin = None
        elif origin is None and all(np.isfinite(value).all() for value in values):
            name = name_of(step)
            at_fault = sources[1] if name == "div" else sources[0] if name == "pow" else held
            origin = Undefined(name, tuple(float(np.ravel(value)[0]) for value in values), at_fault)
        return [_Followed(result, held, origin) for result in results]

    arguments = [_Followed(jnp.asarray(x, float), frozenset([i])) for i, x in enumerate(inputs)]
    return [followed(result).origin for result in interpret(program, arguments, apply)]
