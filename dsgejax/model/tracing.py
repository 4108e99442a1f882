"""Running a user's function on abstract values, and explaining what goes wrong in it."""

import linecache
import re
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from dsgejax.core.errors import ModelError

_LIBRARIES = tuple(str(Path(module.__file__ or "").parent) for module in (jax, np))
_JNP_NAMES = {"pow": "power", "fabs": "abs", "erf": "erf", "gamma": "gamma", "lgamma": "gammaln"}


def trace(function: Callable[..., Any], count: int) -> core.ClosedJaxpr:
    """Return the program of a function of `count` scalars."""
    return jax.make_jaxpr(function)(*[jax.ShapeDtypeStruct((), jnp.float64)] * count)


def trace_with_copies(function: Callable[..., Any], count: int) -> core.ClosedJaxpr:
    """Return the program of a function of `count` scalars, with its own copies of the arrays that it read.

    JAX only refers to a NumPy array, so a user who overwrote one would change the program.
    """

    def owned(value: Any) -> Any:
        return value if isinstance(value, jax.Array | float | int) else np.array(value)

    def with_owned(atoms: Sequence[core.Var | core.Literal]) -> list[core.Var | core.Literal]:
        return [core.Literal(owned(x.val), x.aval) if isinstance(x, core.Literal) else x for x in atoms]

    program = trace(function, count)
    steps = [step.replace(invars=with_owned(step.invars)) for step in program.eqns]
    jaxpr = program.jaxpr.replace(eqns=steps, outvars=with_owned(program.jaxpr.outvars))
    return core.ClosedJaxpr(jaxpr, list(map(owned, program.consts)))


def scalar(value: Any, what: str) -> jax.Array:
    """`value` as one 64-bit float, or an error that names `what` it is."""
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError):
        raise ModelError(f"{what} is {value!r}, not a number.") from None
    if array.dtype == bool:
        raise ModelError(f"{what} is a comparison. Write `left - right`, not `left == right`.")
    if array.size != 1 or jnp.iscomplexobj(array):
        raise ModelError(f"{what} must be one real number, not {array.dtype} of shape {array.shape}.")
    return array.reshape(()).astype(jnp.float64)


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Turn a failure inside a user's function into a `ModelError` with the line and the cure."""
    try:
        yield
    except Exception as error:
        place, line = _users_line(error)
        if isinstance(error, ModelError):
            problem = str(error)
        elif isinstance(error, jax.errors.JAXTypeError):
            problem = _cure(error, line)
        else:
            problem = f"{type(error).__name__}: {error}"
        raise ModelError(f"In {what}{place}: {problem}" + (f"\n    {line}" if line else "")) from error


def _users_line(error: Exception) -> tuple[str, str]:
    """The deepest line of the traceback that is neither ours nor JAX's nor NumPy's."""
    package = Path(__file__).parents[1]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        ours = path.is_relative_to(package) and path.parent.name != "models"
        generated = frame.filename.startswith(("<string>", "<frozen")) or path.name == "contextlib.py"
        if not (ours or generated or frame.filename.startswith(_LIBRARIES)):
            line = linecache.getline(frame.filename, frame.lineno or 0).strip()
            return f" ({path.name}, line {frame.lineno})", line
    return "", ""


def _cure(error: Exception, line: str) -> str:
    if isinstance(error, jax.errors.TracerBoolConversionError):
        for builtin, twin in (("max", "maximum"), ("min", "minimum")):
            if re.search(rf"(?<![\w.]){builtin}\(", line):
                return f"Python's `{builtin}` cannot compare traced values. Use `jnp.{twin}(a, b)`."
        return (
            "Python's `if`, `and`, `or` and `while` cannot test a traced value. "
            "Use `jnp.where(condition, a, b)`, with `&` and `|` to join conditions."
        )
    if call := re.search(r"(?<![\w.])(math|np|numpy)\.(\w+)\(", line):
        name = _JNP_NAMES.get(call[2], call[2])
        twin = f"jnp.{name}" if hasattr(jnp, name) else f"jax.scipy.special.{name}"
        return f"`{call[1]}.{call[2]}` cannot take a traced value. Use `{twin}` (import jax.numpy as jnp)."
    return (
        "a function from `math`, NumPy or SciPy, or `float`, was given a traced value. "
        "Use its twin in `jax.numpy` or `jax.scipy`, such as `jnp.log` or `jnp.exp`."
    )
