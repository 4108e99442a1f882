"""Second and third derivatives of a traced function, each result's by the few inputs that it curves in."""

from itertools import permutations

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Float

from dsgejax.derivatives.graph import Graph, NotElementaryError
from dsgejax.derivatives.program import dependence
from dsgejax.derivatives.tape import Tape
from dsgejax.linalg import without_deadlock

# For a result and some inputs in rising order, the node of that derivative.
Derivatives = dict[tuple[int, ...], int]


class Curvature:
    """`curvature(point)` gives a small dense block of derivatives for each nonlinear result and order.

    Attributes:
        rows: the results that are not linear in the first `varied` inputs.
        inputs: for each of them, the inputs that its blocks run over. Spare places have zero derivatives.
    """

    def __init__(self, traced: core.ClosedJaxpr, varied: int, order: int) -> None:
        self._traced, self._order = traced, order
        self._tape: Tape | None = None
        held: dict[int, set[int]] = {}
        try:
            graph, levels = _differentiated(traced, varied, order)
            for row, *inputs in levels[0]:
                held.setdefault(row, set()).update(inputs)
        except NotElementaryError:
            levels = []
            held = {row: {i for i in uses if i < varied} for row, uses in enumerate(dependence(traced.jaxpr))}
        self.rows, width = np.array(list(held), int), max(map(len, held.values()), default=0)
        self._used = np.arange(width) < np.array([len(each) for each in held.values()], int)[:, None]
        self.inputs = np.zeros((len(held), width), int)
        self.inputs[self._used] = [i for each in held.values() for i in sorted(each)]
        if levels:
            self._record(graph, levels)

    def __call__(self, point: Array) -> list[Float[Array, "rows width ..."]]:
        if self._tape is None:
            return without_deadlock(self._by_forward_mode)(point)
        values = self._tape(point)
        return [values[slots] for slots in self._slots]

    def _record(self, graph: Graph, levels: list[Derivatives]) -> None:
        """One tape for the distinct derivatives, and where each entry of a block finds its own."""
        slots = {graph.constant(0): 0}
        place_of = {
            (row, i): (r, j)
            for r, row in enumerate(self.rows)
            for j, i in enumerate(self.inputs[r][self._used[r]])
        }
        self._slots = []
        for order, level in enumerate(levels, 2):
            table = np.zeros((len(self.rows), *[self.inputs.shape[1]] * order), np.int32)
            for (row, *inputs), node in level.items():
                if all((row, i) in place_of for i in inputs):
                    places = [place_of[row, i] for i in inputs]
                    for entry in permutations(j for _, j in places):
                        table[places[0][0], *entry] = slots.setdefault(node, len(slots))
            self._slots.append(table)
        self._tape = Tape(graph, list(slots))

    def _by_forward_mode(self, point: Array) -> list[Array]:
        def result(move: Array, row: Array, inputs: Array, used: Array) -> Array:
            moved = point.at[inputs].add(jnp.where(used, move, 0))
            return jnp.stack(core.jaxpr_as_fun(self._traced)(*jnp.unstack(moved)))[row]

        derivative, blocks = jax.jacfwd(result), []
        for _ in range(self._order - 1):
            derivative = jax.jacfwd(derivative)
            blocks.append(
                jax.vmap(derivative)(np.zeros(self.inputs.shape), self.rows, self.inputs, self._used)
            )
        return blocks


def _differentiated(traced: core.ClosedJaxpr, varied: int, order: int) -> tuple[Graph, list[Derivatives]]:
    """The derivatives that can differ from zero, from the second order on."""
    graph = Graph(len(traced.in_avals))
    results = graph.inline(traced, range(graph.inputs))
    graph.require_derivatives()
    levels: list[Derivatives] = [{(row,): node for row, node in enumerate(results)}]
    for _ in range(order):
        levels.append(
            {
                (*key, i): slope
                for key, node in levels[-1].items()
                for i, slope in graph.gradient(node, varied).items()
                if max(key[1:], default=0) <= i < varied and graph.nodes[slope] != 0.0
            }
        )
    return graph, levels[2:]
