"""Where a traced function chooses between formulas: `max`, `min`, `abs`, `sign` and comparisons."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array

from dsgejax.derivatives.interpreter import evaluate, interpret, name_of
from dsgejax.derivatives.program import dependence

LARGER, SMALLER = ("max", "maximum"), ("min", "minimum")
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
# A jitted function of this name returns the first of (usual, other, reason to enter, reason to leave).
REGIME = "regime_"

# From a branch's operation, the operation itself as a function, its operands, and a number to tamper
# with: its result, and values to report.
Tamper = Callable[[str, Callable[..., Array], Sequence[Array], Array], tuple[Array, Sequence[Array]]]


class Branch(NamedTuple):
    """A choice that the varied inputs decide, and the results that it reaches."""

    operation: str
    results: tuple[int, ...]


def is_constraint(operation: str) -> bool:
    """Whether an operation picks one of two values, so that each side is a regime."""
    return operation in (*LARGER, *SMALLER) or operation.startswith(REGIME)


def expose(
    traced: core.ClosedJaxpr, varied: int, wanted: Callable[[str], bool], tamper: Tamper
) -> tuple[list[Branch], core.ClosedJaxpr]:
    """The wanted branches, and a program with one more input for each, which `tamper` receives.

    Those inputs come first. The results are the function's own, and then what each branch reports.
    """
    if not any(wanted(name_of(step)) for step in _steps(traced.jaxpr)):
        return [], traced
    count, names = len(traced.out_avals), list[str]()

    def run(extra: dict[int, Array], inputs: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        reports: list[Array] = []
        names.clear()

        def apply(step: core.JaxprEqn, operands: list[Array]) -> list[Array]:
            name = name_of(step)
            # A jitted function's derivative keeps its name, but has more operands or results.
            plain = len(step.outvars) == 1 and len(operands) <= (4 if name.startswith(REGIME) else 2)
            if not (wanted(name) and plain and jnp.result_type(operands[0]).kind == "f"):
                return evaluate(traced, step, operands)
            shape = cast(jax.core.ShapedArray, step.outvars[0].aval).shape
            places = range(len(names), len(names) + int(np.prod(shape)))
            names.extend([name] * len(places))
            if not extra.keys() & set(places):
                reports.extend([] if extra else [reduce(jnp.add, map(jnp.sum, operands))] * len(places))
                return evaluate(traced, step, operands)
            amounts = jnp.stack([extra[i] for i in places]).reshape(shape) if shape else extra[places[0]]
            result, report = tamper(name, lambda *x: evaluate(traced, step, x)[0], operands, amounts)
            columns = [jnp.broadcast_to(each, shape) for each in report]
            reports.extend(each[at] if at else each for at in np.ndindex(shape) for each in columns)
            return [result]

        return interpret(traced, inputs, apply, wanted), reports

    operands = dependence(jax.make_jaxpr(lambda *inputs: run({}, inputs)[1])(*traced.in_avals).jaxpr)
    moved = [place for place, uses in enumerate(operands) if min(uses, default=varied) < varied]
    if not moved:
        return [], traced

    def exposed(*inputs: Array) -> list[Array]:
        results, reports = run(dict(zip(moved, inputs, strict=False)), inputs[len(moved) :])
        return [jnp.asarray(each, float) for each in (*results, *reports)]

    program = jax.make_jaxpr(exposed)(*[traced.in_avals[0]] * len(moved), *traced.in_avals)
    uses = dependence(program.jaxpr)[:count]
    reached = [tuple(row for row in range(count) if j in uses[row]) for j in range(len(moved))]
    return [Branch(names[place], rows) for place, rows in zip(moved, reached, strict=True)], program


def _steps(jaxpr: core.Jaxpr) -> list[core.JaxprEqn]:
    inner = (each for step in jaxpr.eqns for each in core.jaxprs_in_params(step.params))
    return [*jaxpr.eqns, *(step for each in inner for step in _steps(each))]
