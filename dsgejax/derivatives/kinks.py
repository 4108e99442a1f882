"""Finding the kinks and jumps of a traced function between two points.

A *switch* is an operation that chooses between formulas, such as `max`, `sort`, `floor` or a comparison. Many
smooth functions have switches too: the normal distribution function changes its formula in the tails. So we
find where a switch changes its side, and then look at the results themselves around that place.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Bool, Float

from dsgejax.derivatives.branches import LARGER, REGIME, SMALLER, SMOOTH, is_constraint, is_plain
from dsgejax.derivatives.interpreter import (
    SPELLED_OUT,
    all_steps,
    evaluate,
    interpret,
    name_of,
    only,
    type_of,
)
from dsgejax.derivatives.program import dependence
from dsgejax.linalg import without_deadlock

# Points are evaluated this many at a time, so that one compiled program serves every purpose.
_BLOCK = 1024
# Each round narrows the place of a change of side by the factor `_BLOCK`.
_ROUNDS = 6
# The spacings, as shares of the way to a place, at which we look around it. The last shows only rounding.
_SPACINGS = 10.0 ** -np.arange(2, 8)
_STENCIL = np.arange(-16, 16) + 0.5
# A kink may show at one crossing and not at another, as when it is multiplied by a variable that is zero.
_TRIED_CROSSINGS = 4
_LOOPS = ("scan", "while")
_EXTREMES = (*LARGER, *SMALLER, *SPELLED_OUT)

# For each operation with a real result that has sides: the side, from its operands and its result.
_SIDES: dict[str, Callable[[Sequence[Array], Array], Array]] = {
    **dict.fromkeys([*LARGER, *SMALLER], lambda operands, _: operands[0] > operands[1]),
    **dict.fromkeys(["abs", "bitcast_convert_type"], lambda operands, _: operands[0] > 0),
    **dict.fromkeys(["sign", "floor", "ceil", "round"], lambda _, result: result),
    **dict.fromkeys(
        ["cummax", "cummin", "scatter-max", "scatter-min"],
        lambda operands, result: operands[0] == result,
    ),
    "sort": lambda operands, _: jnp.argsort(operands[0].ravel()),
    "rem": lambda operands, _: jnp.trunc(operands[0] / operands[1]),
    REGIME: lambda operands, _: operands[2] > 0,
}


class Switch(NamedTuple):
    """One choice that the varied inputs decide.

    Attributes:
        operation: the name of the JAX primitive or jitted function.
        results: the function's results that it reaches.
        is_constraint: whether `branches.expose` finds it as a constraint.
    """

    operation: str
    results: tuple[int, ...]
    is_constraint: bool


class Crossing(NamedTuple):
    """A kink of one result, and which of some points lie beyond it."""

    switch: Switch
    result: int
    beyond: Bool[np.ndarray, " points"]


class Kinks:
    """The switches of a function of scalars that its first `varied` inputs decide.

    Attributes:
        switches: all of them, an array's elements one by one.
        looped: the results that depend on a maximum or minimum inside a loop, where we cannot see its sides.
        maybe_looped: those that depend on another switch in a loop. It may only steer an iteration.
        inputs: the positions of the inputs that matter. A point has a value for each of these.
    """

    def __init__(self, traced: core.ClosedJaxpr, varied: int) -> None:
        self._varied = varied
        self.switches: list[Switch] = []
        self.looped: list[int] = []
        self.maybe_looped: list[int] = []
        self.inputs = np.zeros(0, int)
        if not _holds(traced.jaxpr, _may_switch):
            return
        self._watched = jax.make_jaxpr(lambda *inputs: self._watch(traced, inputs))(*traced.in_avals)
        self._results = sorted({row for switch in self.switches for row in switch.results})
        sides = range(len(traced.out_avals), len(self._watched.out_avals))
        self._watched = only(self._watched, [*self._results, *sides])
        self.inputs = np.array(sorted(frozenset().union(*dependence(self._watched.jaxpr))), int)

    def crossed(self, origin: np.ndarray, points: np.ndarray, constraints: bool = True) -> list[Crossing]:
        """Return the kinks between `origin` and some `points`, with or without those of `constraints`."""
        first = len(self._results)
        sides = self._evaluate(np.vstack([origin, points]))[:, first:]
        beyond = (sides[1:] != sides[0]) & np.isfinite(sides[1:]) & np.isfinite(points).all(axis=1)[:, None]
        crossings = []
        for number, switch in enumerate(self.switches):
            if switch.is_constraint and not constraints:
                continue
            ends = points[beyond[:, number]]
            result = self._bent_result(number, origin, ends)
            if result is not None:
                crossings.append(Crossing(switch, result, beyond[:, number]))
        return crossings

    def anywhere(self, origin: np.ndarray, constraints: bool = True) -> list[Crossing]:
        """Return the kinks that a move of one varied input from `origin` can reach, however far it is."""
        # The other inputs are moved a little, lest a coefficient that happens to be zero hide a kink.
        fixed = self.inputs >= self._varied
        origin = np.where(fixed & (origin == 0), 0.01, origin)
        directions = np.diag(np.maximum(np.abs(origin), 1))[~fixed]
        distances = np.outer(np.geomspace(1e-3, 1e6, 46), [1, -1]).ravel()
        moves = distances[:, None, None] * directions
        return self.crossed(origin, origin + moves.reshape(-1, len(origin)), constraints)

    def _bent_result(self, number: int, origin: np.ndarray, ends: np.ndarray) -> int | None:
        """Return a result that is not smooth where a switch changes its side on the way to the `ends`."""
        switch = self.switches[number]
        if len(ends) and switch.operation.startswith(REGIME):  # the traced function has only its usual side
            return switch.results[0]
        columns = np.searchsorted(self._results, switch.results)
        for end in ends[:: max(-(-len(ends) // _TRIED_CROSSINGS), 1)]:
            place = self._first_change(number, origin, end)
            # A line that goes far beyond the place would make any bend look sharp.
            length = np.max(np.abs(end - origin) / np.maximum(np.abs(origin), 1))
            unit = max(place, min(0.1 / length, 1))
            shares = place + unit * np.outer(_SPACINGS, _STENCIL).ravel()
            results = self._evaluate(origin + np.outer(shares, end - origin))[:, columns]
            for result, values in zip(switch.results, results.T, strict=True):
                if _breaks(values.reshape(len(_SPACINGS), -1)):
                    return result
        return None

    def _first_change(self, number: int, origin: np.ndarray, end: np.ndarray) -> float:
        """Return the share of the way from `origin` to `end` at which a switch first changes its side."""
        low = 0.0
        high = 1.0
        for _ in range(_ROUNDS):
            shares = np.linspace(low, high, _BLOCK)
            sides = self._evaluate(origin + np.outer(shares, end - origin))[:, len(self._results) + number]
            after = max(int(np.argmax(sides != sides[0])), 1)
            low = shares[after - 1]
            high = shares[after]
        return high

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        """Return, for each point, the results that have switches and then each switch's side."""
        padded = np.pad(points, ((0, -len(points) % _BLOCK), (0, 0)), mode="edge")
        with jax.core.eval_context():
            blocks = [self._compiled(block) for block in padded.reshape(-1, _BLOCK, points.shape[1])]
        return np.concatenate(blocks)[: len(points)]

    @cached_property
    def _compiled(self) -> Callable[[np.ndarray], Array]:
        def at(point: Array) -> Array:
            given = dict(zip(self.inputs.tolist(), jnp.unstack(point), strict=True))
            inputs = [given.get(i, np.float64(0)) for i in range(len(self._watched.in_avals))]
            return jnp.stack(core.jaxpr_as_fun(self._watched)(*inputs))

        return jax.jit(without_deadlock(jax.vmap(at)))

    def _watch(self, traced: core.ClosedJaxpr, inputs: Sequence[Array]) -> list[Array]:
        """Return the results and then the switches' sides, and list the switches."""
        watcher = _Watcher()
        results = watcher.run(traced, [_Watched(x, i < self._varied) for i, x in enumerate(inputs)], True)
        outputs = [jnp.asarray(result.value, float) for result in results]
        for number, (operation, constraint, sides) in enumerate(watcher.seen):
            reached = tuple(row for row, result in enumerate(results) if number in result.switches)
            if sides is None:
                (self.looped if constraint else self.maybe_looped).extend(reached)
            elif reached:
                self.switches += [Switch(operation, reached, constraint)] * sides.size
                outputs += jnp.unstack(sides.astype(float).ravel())
        return outputs


def _breaks(values: Float[np.ndarray, "spacings stencil"]) -> bool:
    """Return whether a function, or one of its first three derivatives, jumps in the middle of a stencil.

    The fourth differences across such a place stand out from the others at every spacing, until rounding
    hides them. Those of a smooth function, however sharply it bends, stop doing so at a fine spacing.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        differences = np.abs(np.diff(values, 4))
    middle = differences.shape[1] // 2
    across = differences[:, middle - 2 : middle + 2].max(axis=1)
    beside = np.maximum(differences[:, :4].max(axis=1), differences[:, -4:].max(axis=1))
    rounding = max(beside[-1], 1e-16 * np.abs(values[-1]).max())
    visible = np.flatnonzero(across > 1e3 * rounding)
    if not len(visible):
        return False
    finest = visible[-1]
    # At a pole they grow as the spacing shrinks. That is the edge of the function's domain, and no kink.
    is_pole = finest > 0 and across[finest] > 3 * across[finest - 1]
    return bool(not is_pole and np.inf > across[finest] > 30 * beside[finest])


class _Watched(NamedTuple):
    """A value, whether the varied inputs move it, and the numbers of the switches that it depends on."""

    value: Array
    moves: bool = False
    switches: frozenset[int] = frozenset()


class _Seen(NamedTuple):
    """An operation with switches. A loop has no known sides, and is a constraint if it has a `max`."""

    operation: str
    is_constraint: bool
    sides: Array | None


class _Watcher:
    """Runs a program, and notes the sides that its switches take."""

    def __init__(self) -> None:
        self.seen: list[_Seen] = []

    def run(self, program: core.ClosedJaxpr, arguments: Sequence[_Watched], exposed: bool) -> list[_Watched]:
        """Return the program's results. `exposed` tells whether `branches.expose` looks into it."""

        def apply(step: core.JaxprEqn, given: list[_Watched]) -> list[_Watched]:
            operands = list(map(_watched, given))
            results = evaluate(program, step, [each.value for each in operands])
            moves = any(each.moves for each in operands)
            if name_of(step) == "stop_gradient":  # as of the maximum that `logsumexp` takes out and puts back
                return [_Watched(result) for result in results]
            first = len(self.seen)
            if moves:
                self._note(step, operands, results, exposed)
            switches = frozenset(range(first, len(self.seen))).union(*(each.switches for each in operands))
            return [_Watched(result, moves, switches) for result in results]

        results = interpret(program, arguments, apply, lambda name: is_constraint(name) or name in SMOOTH)
        return list(map(_watched, results))

    def _note(
        self, step: core.JaxprEqn, operands: list[_Watched], results: list[Array], exposed: bool
    ) -> None:
        name = name_of(step)
        values = [each.value for each in operands]
        if name in SMOOTH:
            return
        if name not in _LOOPS and not (is_constraint(name) and is_plain(step)):
            self._look_inside(step, operands[1:] if name == "cond" else operands)
        elif name in _LOOPS:
            programs = list(core.jaxprs_in_params(step.params))
            has_extreme = any(_holds(each, _is_extreme) for each in programs)
            if has_extreme or any(_holds(each, _switches_on_reals) for each in programs):
                self.seen.append(_Seen(name, has_extreme, None))
        if not any(each.moves and jnp.result_type(each.value).kind == "f" for each in operands):
            return  # a choice among whole numbers or flags follows from an earlier switch
        side_of = _SIDES.get(REGIME if name.startswith(REGIME) else name)
        if side_of and (is_plain(step) or not is_constraint(name)):
            sides = side_of(list(map(jnp.asarray, values)), results[0])
            self.seen.append(_Seen(name, exposed and is_constraint(name), sides))
        else:
            discrete = [result for result in results if jnp.result_type(result).kind in "biu"]
            self.seen += [_Seen(name, False, result) for result in discrete]

    def _look_inside(self, step: core.JaxprEqn, operands: list[_Watched]) -> None:
        """Note the switches in a `cond`'s branches, or in a function with a derivative of its own."""
        shapes = [jnp.shape(each.value) for each in operands]
        for parameter in jax.tree.leaves(step.params):
            if isinstance(parameter, core.Jaxpr) and not parameter.constvars:
                parameter = core.ClosedJaxpr(parameter, [])
            if isinstance(parameter, core.ClosedJaxpr) and shapes == [a.shape for a in parameter.in_avals]:
                self.run(parameter, operands, False)


def _watched(value: _Watched | Array) -> _Watched:
    return value if isinstance(value, _Watched) else _Watched(value)


def _holds(program: core.Jaxpr, wanted: Callable[[core.JaxprEqn], bool]) -> bool:
    return any(map(wanted, all_steps(program)))


def _is_extreme(step: core.JaxprEqn) -> bool:
    return name_of(step) in _EXTREMES and _kinds(step.outvars) == {"f"}


def _may_switch(step: core.JaxprEqn) -> bool:
    name = name_of(step)
    if name in _SIDES or name in _EXTREMES or name.startswith(REGIME):
        return True
    return "f" in _kinds(step.invars) and bool(_kinds(step.outvars) & set("biu"))


def _switches_on_reals(step: core.JaxprEqn) -> bool:
    return "f" in _kinds(step.invars) and _may_switch(step)


def _kinds(atoms: Sequence[core.Var | core.Literal]) -> set[str]:
    return {type_of(atom).dtype.kind for atom in atoms}
