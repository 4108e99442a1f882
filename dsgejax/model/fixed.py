"""A model's functions, fixed as they were when the model was made."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import update_wrapper
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend import core

from dsgejax.model.snapshot import snapshot


class Traced(NamedTuple):
    """The program of a function from named scalars to named scalars."""

    program: core.ClosedJaxpr
    inputs: Sequence[str]
    outputs: Sequence[str]

    def __call__(self, values: Mapping[str, jax.Array]) -> dict[str, jax.Array]:
        results = core.jaxpr_as_fun(self.program)(*(jnp.asarray(values[name], float) for name in self.inputs))
        return dict(zip(self.outputs, map(jnp.asarray, results), strict=True))


class FixedFunction:
    """A user's function, which no longer follows the variables that it reads from outside itself.

    Two things hold it fixed. Its traced programs are kept, and they hold whatever it read. Where it must run
    again, as a restriction does, or equations in a variant with other names, a snapshot of it runs.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._original = function
        self._snapshot = snapshot(function)
        self._traces: dict[Hashable, Traced] = {}
        update_wrapper(self, function, updated=())

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._snapshot(*arguments, **keywords)

    def traced(self, key: Hashable, trace: Callable[[Callable[..., Any]], Traced]) -> Traced:
        """Return `trace(function)`, which is computed only once for each key."""
        if key not in self._traces:
            # The first trace is made with the model. It runs the original, whose side effects a user can see.
            self._traces[key] = trace(self._snapshot if self._traces else self._original)
        return self._traces[key]

    def __repr__(self) -> str:
        return repr(self._original)


def fixed(function: Any) -> Any:
    """Return a function as a `FixedFunction`, and anything else as it is."""
    is_new = callable(function) and not isinstance(function, FixedFunction)
    return FixedFunction(function) if is_new else function
