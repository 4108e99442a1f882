"""A traced function of scalars, evaluated on a vector together with its sparse Jacobian."""

from collections.abc import Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array

from dsgejax.derivatives.graph import Graph, Instruction, NotElementaryError, Operation
from dsgejax.derivatives.tape import Tape
from dsgejax.linalg import group_sums
from dsgejax.linalg.deadlock import can_block, without_deadlock


class Program:
    """`program(inputs)` gives the results, and their derivatives by the first `varied` inputs.

    Attributes:
        rows, columns: for each of those derivatives that can differ from zero, its result and its input.
    """

    def __init__(self, traced: core.ClosedJaxpr, varied: int = 0) -> None:
        self._traced, self._varied = traced, varied
        self._held = [sorted(i for i in uses if i < varied) for uses in dependence(traced.jaxpr)]
        self.rows = np.array([row for row, held in enumerate(self._held) for _ in held], int)
        self.columns = np.array([i for held in self._held for i in held], int)

    def __call__(self, inputs: Array) -> tuple[Array, Array]:
        if self._tape:
            results, derivatives = jnp.split(self._tape(inputs), [len(self._held)])
            return results, derivatives
        if can_block(self._traced.jaxpr):  # a user's function may factor matrices
            return without_deadlock(self._by_colouring)(inputs)
        return self._by_colouring(inputs)

    def listing(self) -> str | None:
        """A text that fixes the results and all their derivatives, if the operations are elementary."""
        graph = Graph(len(self._traced.in_avals))
        try:
            results = graph.inline(self._traced, range(graph.inputs))
        except NotElementaryError:
            return None
        codes: dict[Operation, int] = {}
        nodes = [
            (codes.setdefault(node.operation, len(codes)), node.operands)
            if isinstance(node, Instruction)
            else node
            for node in graph.nodes
        ]
        return repr((self._varied, self._held, results, nodes, list(codes)))

    def row_sums(self, entries: Array) -> Array:
        """For each result, the sum of the entries that belong to its derivatives."""
        return group_sums(entries, self.rows, len(self._held))

    def dense(self, derivatives: Array, order: Sequence[int] | np.ndarray) -> Array:
        """The Jacobian's columns of the inputs in `order`."""
        column_of, size = {i: column for column, i in enumerate(order)}, len(self._held) * len(order)
        # The other inputs' derivatives fall outside, and are dropped.
        places = [
            row * len(order) + column_of[i] if i in column_of else size + number
            for number, (row, i) in enumerate(zip(self.rows, self.columns, strict=True))
        ]
        flat = jnp.zeros(size).at[np.array(places, int)].set(derivatives, mode="drop", unique_indices=True)
        return flat.reshape(len(self._held), len(order))

    @cached_property
    def _tape(self) -> Tape | None:
        graph = Graph(len(self._traced.in_avals))
        try:
            results = graph.inline(self._traced, range(graph.inputs))
            graph.require_derivatives()
        except NotElementaryError:
            return None
        gradients, zero = [graph.gradient(result, self._varied) for result in results], graph.constant(0)
        derivatives = [gradients[row].get(i, zero) for row, i in zip(self.rows, self.columns, strict=True)]
        return Tape(graph, [*results, *derivatives])

    def _by_colouring(self, inputs: Array) -> tuple[Array, Array]:
        """Forward mode on the function itself, with one tangent for inputs that no result has together."""
        point, colours = jnp.unstack(inputs) if len(inputs) else (), _colour(self._held)

        def results(*moving: Array) -> Array:
            moved = dict(zip(colours, moving, strict=True))
            return jnp.stack(core.jaxpr_as_fun(self._traced)(*(moved.get(i, x) for i, x in enumerate(point))))

        def along(*tangents: Array) -> tuple[Array, Array]:
            return jax.jvp(results, tuple(point[i] for i in colours), tangents)

        if not colours:
            return results(), jnp.zeros(0)
        basis = np.eye(max(colours.values()) + 1)
        values, packed = jax.vmap(along, out_axes=(None, 1))(*(basis[colour] for colour in colours.values()))
        return values, packed[self.rows, np.array([colours[i] for i in self.columns])]


def dependence(
    program: core.Jaxpr, inputs: Sequence[frozenset[int]] | None = None, cut_at: str | None = None
) -> list[frozenset[int]]:
    """For each output, the positions of the inputs that it can depend on, unless through `cut_at`."""
    if inputs is None:
        inputs = [frozenset([i]) for i in range(len(program.invars))]
    sources: dict[core.Var, frozenset[int]] = dict(zip(program.invars, inputs, strict=True))

    def read(atom: core.Var | core.Literal) -> frozenset[int]:
        return frozenset() if isinstance(atom, core.Literal) else sources.get(atom, frozenset())

    for step in program.eqns:
        arguments = [read(atom) for atom in step.invars]
        if step.primitive is core.primitives.jit_p:
            results = dependence(step.params["jaxpr"].jaxpr, arguments, cut_at)
        elif step.primitive.name == cut_at:
            results = [frozenset()] * len(step.outvars)
        else:
            results = [frozenset().union(*arguments)] * len(step.outvars)
        sources.update(zip(step.outvars, results, strict=True))
    return [read(atom) for atom in program.outvars]


def _colour(held: Sequence[Sequence[int]]) -> dict[int, int]:
    rivals: dict[int, set[int]] = {}
    for inputs in held:
        for i in inputs:
            rivals.setdefault(i, set()).update(inputs)
    colours: dict[int, int] = {}
    for i in sorted(rivals, key=lambda i: -len(rivals[i])):
        taken = {colours.get(rival) for rival in rivals[i]}
        colours[i] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
    return colours
