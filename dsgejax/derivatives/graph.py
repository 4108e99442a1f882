"""A traced function of scalars as a graph of elementary operations, to which derivatives can be added."""

import operator
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple, SupportsFloat

import jax
import numpy as np
from jax import lax
from jax.extend import core
from jaxtyping import Array

from dsgejax.derivatives.interpreter import type_of

_ELEMENTARY = {
    *("add", "add_any", "sub", "mul", "div", "neg", "pow", "integer_pow", "sqrt", "rsqrt", "square"),
    *("exp", "log", "log1p", "expm1", "logistic", "erf", "erfc", "abs", "sign", "max", "min"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "one_minus_square"),
    *("select_n", "lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not", "convert_element_type"),
}
_RESHAPING = {"reshape", "squeeze", "broadcast_in_dim", "copy"}
_FOLDED = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "neg": operator.neg}


class NotElementaryError(Exception):
    """A function has arrays, loops or rare operations in it."""


class Operation(NamedTuple):
    """A JAX primitive on numbers that are all stored as 64-bit floats, flags and integers too."""

    primitive: core.Primitive
    parameters: tuple[tuple[str, Hashable], ...]
    kinds: tuple[np.dtype, ...]  # of the operands

    def __call__(self, *values: Array) -> Array:
        operands = map(lax.convert_element_type, values, self.kinds)
        return lax.convert_element_type(self.primitive.bind(*operands, **dict(self.parameters)), np.float64)


class Instruction(NamedTuple):
    """An operation on earlier nodes."""

    operation: Operation
    operands: tuple[int, ...]


class Graph:
    """A node is a place in `nodes`, which holds `None` for an input, a constant, or an `Instruction`.

    Equal nodes are stored once, and each comes after its operands.
    """

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.nodes: list[Instruction | float | None] = [None] * inputs
        self._known: dict[Instruction | str, int] = {}

    def constant(self, value: SupportsFloat) -> int:
        """The node of a number."""
        return self._node(float(value).hex(), float(value))

    def inline(self, program: core.ClosedJaxpr, arguments: Sequence[int]) -> list[int]:
        """The nodes of a traced function's results."""
        jaxpr = program.jaxpr
        if any(np.ndim(value) or isinstance(value, jax.core.Tracer) for value in program.consts):
            raise NotElementaryError
        given = [*map(self.constant, program.consts), *arguments]
        nodes = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

        def read(atom: core.Var | core.Literal) -> int:
            if type_of(atom).shape:
                raise NotElementaryError
            return self.constant(atom.val) if isinstance(atom, core.Literal) else nodes[atom]

        for step in jaxpr.eqns:
            nodes.update(zip(step.outvars, self._equation(step, list(map(read, step.invars))), strict=True))
        return list(map(read, jaxpr.outvars))

    def require_derivatives(self) -> None:
        """Refuse operations whose derivatives, of any order, this JAX writes with rare ones."""
        scratch, seen = Graph(3), set()
        for node in chain(self.nodes, scratch.nodes):  # the second list grows meanwhile
            if (
                isinstance(node, Instruction)
                and (key := (node.operation.primitive, node.operation.kinds)) not in seen
            ):
                seen.add(key)
                for number in (i for i, kind in enumerate(node.operation.kinds) if kind.kind == "f"):
                    scratch.inline(_slope(node.operation, number), range(len(node.operands)))

    def needed_by(self, outputs: Sequence[int]) -> list[int]:
        """The nodes that some outputs are computed from, themselves included, in order."""
        found, waiting = set(outputs), list(outputs)
        while waiting:
            if isinstance(node := self.nodes[waiting.pop()], Instruction):
                waiting += set(node.operands) - found
                found.update(node.operands)
        return sorted(found)

    def edges(self, outputs: Sequence[int], varied: int) -> list[tuple[int, int, int]]:
        """Every way from the first `varied` inputs to the outputs, in order: node, operand and slope."""
        moving, edges = set(), []
        for place in self.needed_by(outputs):
            if place < varied:
                moving.add(place)
            elif isinstance(node := self.nodes[place], Instruction):
                for number, operand in enumerate(node.operands):
                    if operand in moving and node.operation.kinds[number].kind == "f":
                        (slope,) = self.inline(_slope(node.operation, number), node.operands)
                        if self.nodes[slope] != 0.0:
                            moving.add(place)
                            edges.append((place, operand, slope))
        return edges

    def gradient(self, output: int, varied: int) -> dict[int, int]:
        """For each node that the first `varied` inputs move, the node of the output's derivative by it."""
        found = {output: self.constant(1)}
        for node, operand, slope in reversed(self.edges([output], varied)):
            if node in found:
                term = self._apply(_operation(lax.mul), (found[node], slope))
                found[operand] = self._apply(
                    _operation(lax.add), (found.get(operand, self.constant(0)), term)
                )
        return found

    def _equation(self, step: core.JaxprEqn, operands: list[int]) -> list[int]:
        name, results = step.primitive.name, [type_of(variable) for variable in step.outvars]
        if step.primitive is core.primitives.jit_p:
            return self.inline(step.params["jaxpr"], operands)
        if name not in _ELEMENTARY | _RESHAPING or len(operands) > 3 or results[0].dtype.kind not in "fib":
            raise NotElementaryError
        if name in _RESHAPING or (name == "convert_element_type" and results[0].dtype == np.float64):
            return operands
        return [self._apply(_operation_of(step), tuple(operands))]

    def _apply(self, operation: Operation, operands: tuple[int, ...]) -> int:
        name, values = operation.primitive.name, [self.nodes[operand] for operand in operands]
        if name in _FOLDED and operation.kinds[0] == np.float64:
            if all(isinstance(value, float) for value in values):
                return self.constant(_FOLDED[name](*values))  # type: ignore[operator]
            if (neutral := {"add": 0.0, "mul": 1.0}.get(name, name)) in values:
                return operands[1 - values.index(neutral)]
        return self._node(step := Instruction(operation, operands), step)

    def _node(self, key: Instruction | str, node: Instruction | float) -> int:
        place = self._known.setdefault(key, len(self.nodes))
        if place == len(self.nodes):
            self.nodes.append(node)
        return place


def _operation_of(step: core.JaxprEqn) -> Operation:
    if step.primitive.name == "add_any":
        return _operation(lax.add)
    kinds = tuple(type_of(atom).dtype for atom in step.invars)
    return Operation(step.primitive, tuple(sorted(step.params.items())), kinds)


@cache
def _operation(function: Callable[[Array, Array], Array]) -> Operation:
    return _operation_of(jax.make_jaxpr(function)(np.float64(0), np.float64(0)).eqns[0])


@cache
def _slope(operation: Operation, number: int) -> core.ClosedJaxpr:
    """An operation's derivative by one operand, from JAX's own rules."""
    return jax.make_jaxpr(jax.grad(operation.__call__, number))(*np.zeros(len(operation.kinds)))
