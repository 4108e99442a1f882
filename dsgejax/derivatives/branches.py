"""Where a traced function chooses between formulas: `max`, `min`, `abs`, `sign` and comparisons."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array

from dsgejax.derivatives.interpreter import SPELLED_OUT, all_steps, evaluate, interpret, name_of, type_of
from dsgejax.derivatives.program import dependence

LARGER, SMALLER = ("max", "maximum"), ("min", "minimum")
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
# A jitted function of this name returns the first of (usual, other, reason to enter, reason to leave).
REGIME = "regime_"
# JAX's smooth functions whose `max` and `min` only guard against overflow.
SMOOTH = ("hypot", "expm")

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


def in_words(operation: str) -> str:
    """Return what a message calls an operation with a kink."""
    if operation.startswith(REGIME):
        return f"the constraint '{operation.removeprefix(REGIME)}'"
    if operation in LARGER:
        return "`max`"
    if operation in SMALLER:
        return "`min`"
    if operation in COMPARISONS:
        return "a comparison"
    if operation in ("abs", "sign", "floor", "ceil", "round", "sort", "cummax", "cummin", "argmax", "argmin"):
        return f"`{operation}`"
    return "a choice between formulas"


def is_plain(step: core.JaxprEqn) -> bool:
    """Return whether a step is a branch itself. A jitted function's derivative has its name, but is wider."""
    most_operands = 4 if name_of(step).startswith(REGIME) else 2
    return len(step.outvars) == 1 and len(step.invars) <= most_operands


def expose(
    traced: core.ClosedJaxpr, varied: int, wanted: Callable[[str], bool], tamper: Tamper
) -> tuple[list[Branch], core.ClosedJaxpr]:
    """Return the wanted branches, and a program with one more input for each, which `tamper` receives.

    Those inputs come first. The results are the function's own, and then what each branch reports.
    If only one operand of JAX's own `max` or `min` varies, `tamper` gets that one first.
    """
    names = set(map(name_of, all_steps(traced.jaxpr)))
    if not any(wanted(name) or name in SPELLED_OUT for name in names):
        return [], traced
    candidates = _candidates(traced, varied, wanted)
    places = [place for place, each in enumerate(candidates) if any(each.moving)]
    if not places:
        return [], traced
    count = len(traced.out_avals)
    program = _tampered(traced, wanted, tamper, candidates, places)
    reached = _reached(dependence(program.jaxpr)[:count], len(places))
    moved = _reached(dependence(program.jaxpr, cut_at="stop_gradient")[:count], len(places))
    # `logsumexp` takes out a maximum and puts it back, and tells JAX to ignore it.
    kept = [number for number in range(len(places)) if moved[number] or not reached[number]]
    if len(kept) < len(places):
        program = _tampered(traced, wanted, tamper, candidates, [places[number] for number in kept])
    return [Branch(candidates[places[number]].operation, reached[number]) for number in kept], program


class _Candidate(NamedTuple):
    """One element of a wanted operation, and for each operand whether the varied inputs move it."""

    operation: str
    moving: list[bool]


# From a wanted step, its operands, and the places of its elements among all candidates: its results.
_AtBranch = Callable[[core.JaxprEqn, list[Array], range], list[Array]]


def _run(
    traced: core.ClosedJaxpr, inputs: Sequence[Array], wanted: Callable[[str], bool], at_branch: _AtBranch
) -> list[Array]:
    """Return the function's results when `at_branch` stands in for each wanted operation on real numbers."""
    count = 0

    def apply(step: core.JaxprEqn, operands: list[Array]) -> list[Array]:
        nonlocal count
        if not (wanted(name_of(step)) and is_plain(step) and jnp.result_type(operands[0]).kind == "f"):
            return evaluate(traced, step, operands)
        first = count
        count += type_of(step.outvars[0]).size
        return at_branch(step, operands, range(first, count))

    return interpret(traced, inputs, apply, lambda name: wanted(name) or name in SMOOTH)


def _candidates(traced: core.ClosedJaxpr, varied: int, wanted: Callable[[str], bool]) -> list[_Candidate]:
    found: list[tuple[str, int, int]] = []

    def all_operands(*inputs: Array) -> list[Array]:
        seen: list[Array] = []

        def note(step: core.JaxprEqn, operands: list[Array], places: range) -> list[Array]:
            found.extend([(name_of(step), len(seen), len(seen) + len(operands))] * len(places))
            seen.extend(operands)
            return evaluate(traced, step, operands)

        _run(traced, inputs, wanted, note)
        return seen

    uses = dependence(jax.make_jaxpr(all_operands)(*traced.in_avals).jaxpr)
    moving = [min(each, default=varied) < varied for each in uses]
    return [_Candidate(name, moving[first:end]) for name, first, end in found]


def _tampered(
    traced: core.ClosedJaxpr,
    wanted: Callable[[str], bool],
    tamper: Tamper,
    candidates: Sequence[_Candidate],
    chosen: Sequence[int],
) -> core.ClosedJaxpr:
    """Return the program in which `tamper` stands in for the `chosen` candidates."""

    def exposed(*inputs: Array) -> list[Array]:
        extra = dict(zip(chosen, inputs, strict=False))
        reports: list[Array] = []

        def at_branch(step: core.JaxprEqn, operands: list[Array], places: range) -> list[Array]:
            if not extra.keys() & set(places):
                return evaluate(traced, step, operands)
            name = name_of(step)
            shape = type_of(step.outvars[0]).shape
            amounts = [extra.get(place, jnp.zeros(())) for place in places]
            amount = jnp.stack(amounts).reshape(shape) if shape else amounts[0]
            if name in ("max", "min") and not candidates[places[0]].moving[0]:
                operands = operands[::-1]
            result, report = tamper(name, lambda *sides: evaluate(traced, step, sides)[0], operands, amount)
            columns = [jnp.broadcast_to(each, shape) for each in report]
            for place, index in zip(places, np.ndindex(shape), strict=True):
                if place in extra:
                    reports.extend(each[index] if index else each for each in columns)
            return [result]

        results = _run(traced, inputs[len(chosen) :], wanted, at_branch)
        return [jnp.asarray(each, float) for each in (*results, *reports)]

    return jax.make_jaxpr(exposed)(*[traced.in_avals[0]] * len(chosen), *traced.in_avals)


def _reached(uses: Sequence[frozenset[int]], count: int) -> list[tuple[int, ...]]:
    """Return, for each of the first `count` inputs, the results that use it."""
    return [tuple(row for row, used in enumerate(uses) if number in used) for number in range(count)]
