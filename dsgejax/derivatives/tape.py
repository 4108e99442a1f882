"""Running a graph as a table of instructions, in one small loop.

XLA makes a kernel of nearly every scalar that a function returns, so compiling a model's
derivatives takes as long as the model is large. On a CPU it turns a loop this small into one
kernel, whatever the table's length. On an accelerator each step of the loop takes many instructions
that do not depend on each other. The derivative of a tape is a sparse triangular system, solved by
a loop of the same kind.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array

from dsgejax.derivatives.graph import Graph, Instruction, Operation
from dsgejax.linalg import by_platform
from dsgejax.linalg.rules import custom_jvp

Key = TypeVar("Key")


class Tape:
    """A differentiable function from a graph's inputs to some of its nodes, both as vectors."""

    def __init__(self, graph: Graph, outputs: Sequence[int]) -> None:
        self.graph, self.outputs = graph, list(outputs)

    def __call__(self, inputs: Array) -> Array:
        return _run(self, inputs)

    def evaluate(self, inputs: Array) -> Array:
        """The outputs, without a derivative."""
        nodes = self.graph.nodes
        needed = self.graph.needed_by(self.outputs)
        constants = [place for place in needed if isinstance(nodes[place], float)]
        steps = {place: node for place in needed if isinstance(node := nodes[place], Instruction)}
        slots = _slots([*range(len(inputs)), *constants, *steps])
        values = jnp.concatenate([inputs, np.r_[[nodes[place] for place in constants], np.zeros(len(steps))]])
        if steps:
            codes = _slots(dict.fromkeys(step.operation for step in steps.values()))
            table = np.zeros((len(steps), 4), np.uint32)
            for row, (operation, operands) in zip(table, steps.values(), strict=True):
                row[: 1 + len(operands)] = [codes[operation], *(slots[operand] for operand in operands)]
            one_by_one = sequential_vmap(partial(_execute, tuple(codes)))
            side_by_side = partial(_execute_in_levels, tuple(codes), table)
            (values,) = by_platform(one_by_one, side_by_side, [table, values], [values])
        return _take(values, [slots[place] for place in self.outputs])

    @cached_property
    def linearized(self) -> tuple["Tape", np.ndarray, list[int]]:
        """A tape that adds the edges' slopes to the outputs; the edges' two ends; the outputs' slots.

        The slots are the inputs, then one that never moves, then the nodes that move.
        """
        count = self.graph.inputs
        edges = self.graph.edges(self.outputs, count)
        slots = _slots(dict.fromkeys([*range(count), None, *(node for node, _, _ in edges)]))
        ends = np.array([(slots[node], slots[operand]) for node, operand, _ in edges], np.uint32)
        with_slopes = Tape(self.graph, [*self.outputs, *(slope for _, _, slope in edges)])
        return with_slopes, ends.reshape(-1, 2), [slots.get(place, count) for place in self.outputs]


@custom_jvp
def _run(tape: Tape, inputs: Array) -> Array:
    return tape.evaluate(inputs)


@_run.defjvp
def _(tape: Tape, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    with_slopes, ends, slots = tape.linearized
    values, slopes = jnp.split(with_slopes(*primals), [len(slots)])
    changes = jnp.pad(*tangents, (0, 1 + len(np.unique(ends[:, 0]))))
    if len(ends):
        changes = lax.custom_linear_solve(
            lambda x: x.at[ends[:, 0]].add(-slopes * _take(x, ends[:, 1]), mode="promise_in_bounds"),
            changes,
            solve=lambda _, x: _carry(ends, False, slopes, x),
            transpose_solve=lambda _, x: _carry(ends, True, slopes, x),
        )
    return values, _take(changes, slots)


def _execute(operations: tuple[Operation, ...], table: Array, values: Array) -> list[Array]:
    """Fill the last slots, each by a row of the table: an operation and its operands' slots."""
    first = np.uint32(len(values) - len(table))
    branches = [lambda *operands, f=f: f(*operands[: len(f.kinds)]) for f in operations]

    def step(place: Array, values: Array) -> Array:
        code, *operands = _at(table, place)
        value = lax.switch(code.astype(np.int32), branches, *(_at(values, slot) for slot in operands))
        return lax.dynamic_update_index_in_dim(values, value, first + place, 0)

    return [lax.fori_loop(np.uint32(0), np.uint32(len(table)), step, values)]


def _execute_in_levels(
    operations: tuple[Operation, ...], table: np.ndarray, _: Array, values: Array
) -> list[Array]:
    """`_execute` for an accelerator, which tries every operation on each row and keeps the right result."""
    first, depths = len(values) - len(table), np.zeros(len(values), int)
    for slot, (code, *operands) in enumerate(table.tolist(), first):
        depths[slot] = 1 + max(depths[operands[: len(operations[code].kinds)]], default=0)

    def step(values: Array, rows: tuple[Array, Array]) -> tuple[Array, None]:
        instructions, targets = rows
        operands = values.at[instructions[:, 1:].T].get(mode="promise_in_bounds")
        results = (f(*operands[: len(f.kinds)]) for f in operations)
        chosen = lax.select_n(instructions[:, 0].astype(np.int32), *results)
        return values.at[targets].set(chosen, mode="drop", unique_indices=True), None

    places = _in_levels(depths[first:])
    return [lax.scan(step, values, (table[places % len(table)], (first + places).astype(np.uint32)))[0]]


def _carry(ends: np.ndarray, backward: bool, slopes: Array, changes: Array) -> Array:
    """Carry changes along the edges. One that is zero stays so, even where a slope is NaN."""
    one_by_one = sequential_vmap(partial(_propagate, backward))
    side_by_side = partial(_propagate_in_levels, backward, ends)
    return by_platform(
        one_by_one, side_by_side, [ends[:, ::-1] if backward else ends, slopes, changes], [changes]
    )[0]


def _propagate(backward: bool, ends: Array, slopes: Array, changes: Array) -> list[Array]:
    def step(count: Array, changes: Array) -> Array:
        place = np.uint32(len(ends) - 1) - count if backward else count
        target, source = _at(ends, place)
        change = _at(changes, source)
        total = _at(changes, target) + lax.select(change == 0, change, _at(slopes, place) * change)
        return lax.dynamic_update_index_in_dim(changes, total, target, 0)

    return [lax.fori_loop(np.uint32(0), np.uint32(len(ends)), step, changes)]


def _propagate_in_levels(
    backward: bool, ends: np.ndarray, _: Array, slopes: Array, changes: Array
) -> list[Array]:
    depths = np.zeros(len(changes), int)
    for node, operand in ends.tolist():
        depths[node] = max(depths[node], depths[operand] + 1)

    def step(changes: Array, rows: tuple) -> tuple[Array, None]:
        targets, sources, edges = rows
        change = changes.at[sources].get(mode="promise_in_bounds")
        added = jnp.where(change == 0, 0, slopes.at[edges].get(mode="promise_in_bounds") * change)
        return changes.at[targets].add(added, mode="drop"), None

    places = _in_levels(depths[ends[:, 0]])
    edges = (places % len(ends)).astype(np.uint32)
    targets, sources = np.moveaxis(ends[edges], -1, 0)[:: -1 if backward else 1]
    targets = np.where(places < len(ends), targets, np.uint32(len(changes)))
    return [lax.scan(step, changes, (targets, sources, edges), reverse=backward)[0]]


def _in_levels(depths: np.ndarray) -> np.ndarray:
    """Positions in rows of one depth each, the shallowest first. Positions past the end fill the rows."""
    levels = [np.flatnonzero(depths == depth) for depth in np.unique(depths)]
    width = 2 * -(-len(depths) // len(levels))
    filled = [np.r_[level, len(depths) + np.arange(-len(level) % width)] for level in levels]
    return np.concatenate(filled).reshape(-1, width)


def _at(array: Array, place: Array) -> Array:
    return lax.dynamic_index_in_dim(array, place, keepdims=False)


def _take(vector: Array, places: Sequence[int] | np.ndarray) -> Array:
    return vector.at[np.array(places, np.uint32)].get(mode="promise_in_bounds")


def _slots(keys: Iterable[Key]) -> dict[Key, int]:
    return {key: slot for slot, key in enumerate(keys)}
