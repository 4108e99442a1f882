"""Compiling users' functions, which are traced anew each time since what they read may have changed."""

import hashlib
import operator
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend import core
from jax.stages import Compiled, Traced
from jaxtyping import PyTree

from dsgejax.core import ModelError
from dsgejax.runtime.devices import local_devices

Value = TypeVar("Value")
Options = dict[str, bool | str]

_KEPT_PROGRAMS = 32
_QUICK_TO_COMPILE: Options = {"xla_cpu_use_fusion_emitters": False}
# Each core runs a program of its own, so XLA's threads would only compete. These take longer to compile.
_ON_ONE_CORE: Options = {"xla_cpu_multi_thread_eigen": False, "xla_cpu_experimental_ynn_fusion_type": ""}

_compiled: OrderedDict[tuple[Hashable, ...], Compiled] = OrderedDict()


@contextmanager
def compilable(what: str) -> Iterator[None]:
    """Explain JAX's complaint about a user's function that needs plain numbers."""
    try:
        yield
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise ModelError(
            f"{what} is compiled, so it cannot turn a result into a Python or NumPy value. Use "
            "jax.numpy, `jnp.where` in place of `if`, and no `float()`, `.to_frame()` or `.plot()`."
        ) from error


def compile_once(traced: Traced, devices: Sequence[jax.Device], options: Options) -> Compiled:
    """Compile a traced program for its devices, unless the same one was compiled lately."""
    lowered = traced.lower()
    text = lowered.as_text()
    key = (digest(traced, text), tuple(devices), lowered.in_tree, lowered.out_tree, repr(options))
    # The text does not say which Python function a callback calls.
    known = None if "callback" in text else _compiled.pop(key, None)
    program = _compiled[key] = known or lowered.compile(options)
    if len(_compiled) > _KEPT_PROGRAMS:
        _compiled.popitem(last=False)
    return program


def jit_once(function: Callable[..., Value]) -> Callable[..., Value]:
    """`jax.jit` for arguments that keep their shapes. Equal functions share one compilation."""
    program = None

    def call(*arguments: PyTree) -> Value:
        nonlocal program
        if program is None:
            # The text leaves out unused arguments without saying which they were.
            traced = jax.jit(function, keep_unused=True).trace(*arguments)
            program = compile_once(traced, local_devices()[:1], compiler_options(long_run=False))
        return program(*arguments)

    return call


def digest(traced: Traced, text: str) -> str:
    """A hash of a program's text and of its arrays, which later versions of JAX leave out of the text."""
    found = hashlib.sha256(text.encode())
    for constant in _constants(traced.jaxpr):
        is_key = isinstance(constant, jax.Array) and jax.dtypes.issubdtype(
            constant.dtype, jax.dtypes.prng_key
        )
        found.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return found.hexdigest()


def _constants(program: core.Jaxpr | core.ClosedJaxpr) -> Iterator[jax.typing.ArrayLike]:
    """The constants of a jaxpr and of those inside it."""
    yield from getattr(program, "consts", ())
    jaxpr = program.jaxpr if isinstance(program, core.ClosedJaxpr) else program
    atoms = [*(atom for step in jaxpr.eqns for atom in step.invars), *jaxpr.outvars]
    yield from (atom.val for atom in atoms if isinstance(atom, core.Literal) and np.ndim(atom.val))
    for parameter in (parameter for step in jaxpr.eqns for parameter in step.params.values()):
        for inner in parameter if isinstance(parameter, tuple | list) else [parameter]:
            if isinstance(inner, core.Jaxpr | core.ClosedJaxpr):
                yield from _constants(inner)


def for_any_device(program: Any) -> Any:
    """Return a jaxpr, or a step's parameter, with no array in it that is committed to a device.

    JAX refuses to run a program on other devices than those of the arrays that it closes over.
    """
    if type(program) in (tuple, list):
        parts = type(program)(map(for_any_device, program))
        return program if all(map(operator.is_, parts, program)) else parts
    if not isinstance(program, core.Jaxpr | core.ClosedJaxpr):
        return uncommitted(program)
    if not any(isinstance(each, jax.Array) and each.committed for each in _constants(program)):
        return program
    jaxpr = program.jaxpr if isinstance(program, core.ClosedJaxpr) else program
    steps = [
        step.replace(params={name: for_any_device(value) for name, value in step.params.items()})
        for step in jaxpr.eqns
    ]
    jaxpr = jaxpr.replace(eqns=steps)
    if isinstance(program, core.ClosedJaxpr):
        return core.ClosedJaxpr(jaxpr, for_any_device(list(program.consts)))
    return jaxpr


def uncommitted(array: Any) -> Any:
    """Return a copy of an array that is committed to a device, which is not; and anything else as it is."""
    if not (isinstance(array, jax.Array) and array.committed):
        return array
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        data = uncommitted(jax.random.key_data(array))
        return jax.random.wrap_key_data(data, impl=jax.random.key_impl(array))
    return jax.device_put(np.asarray(array))


@cache
def compiler_options(long_run: bool) -> Options:
    """Options for the library's own programs, as far as this JAX knows them."""
    options = _QUICK_TO_COMPILE | (_ON_ONE_CORE if long_run else {})

    def known(name: str) -> bool:
        try:
            jax.jit(lambda: 0).lower().compile({name: options[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: options[name] for name in options if known(name)}


def own_jit(
    function: Callable[..., Value], *, long_run: bool, static: tuple[int, ...] = ()
) -> Callable[..., Value]:
    """`jax.jit` with `compiler_options`, for a function that is called with plain values only."""

    @cache
    def jitted() -> Callable[..., Value]:  # not before it is needed, since that starts a backend
        return jax.jit(function, static_argnums=static, compiler_options=compiler_options(long_run))

    return wraps(function)(lambda *arguments: jitted()(*arguments))
