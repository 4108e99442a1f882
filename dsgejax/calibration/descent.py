"""Optax's steps, taken for all starts at once and kept where the model has a solution."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from dsgejax.calibration.distance import Distance, Points
from dsgejax.runtime.compiling import jit_once

_HALVINGS = 40
_MEMORY = 30
_NEAR_BOUND = 1e-6
# The default search goes this far beyond the tolerance, since the last digits cost it a step or two.
_EXTRA_ACCURACY = 1e-5


class Descent(NamedTuple):
    """Where each start ended, after how many steps, and whether its last met a point without a solution."""

    points: Points
    steps: np.ndarray
    blocked: np.ndarray


def feasible_starts(distance: Distance, positions: np.ndarray) -> Points:
    """Starts without a solution move halfway to the first that has one, until they have one too."""
    points = distance.at(positions)
    for _ in range(_HALVINGS):
        usable = np.isfinite(points.loss)
        if usable.all() or not usable.any():
            break
        halfway = (points.position + points.position[usable.argmax()]) / 2
        points = points.where(usable, distance.at(halfway))
    return points


def descend(
    distance: Distance, points: Points, steps: int, tolerance: float, advance: Callable[[int], None]
) -> Descent:
    """L-BFGS with backtracking.

    Where its memory is empty, or a bound or a concave stretch has spoilt it, a Gauss-Newton step
    stands in. That costs nothing, since the Jacobian is at hand.
    """
    propose = _Proposals(optax.lbfgs(memory_size=_MEMORY, linesearch=None), distance, points)
    active, taken = np.isfinite(points.loss), np.zeros(len(points.loss), int)
    fresh, blocked = active.copy(), np.zeros_like(active)
    for _ in range(steps):
        active &= distance.misses(points).max(axis=1) > tolerance * _EXTRA_ACCURACY
        if not active.any():
            break
        held, moves = distance.held(points), propose(points)
        fresh |= ~(np.sum(moves * points.gradient, axis=1) < 0)
        for start in np.flatnonzero(fresh & active):
            moves[start] = _gauss_newton(distance, points.row(int(start)))
        # No parameter moves by more than its own size, so a step stays where the derivatives mean something.
        reach = np.abs(moves / np.maximum(1, np.abs(points.position))).max(axis=1, keepdims=True)
        new, moved, hit = _backtrack(distance, points, moves / np.maximum(1, reach), active, descent=True)
        blocked, taken = np.where(active, hit, blocked), taken + moved
        active &= moved | ~fresh
        curvature = np.sum((new.position - points.position) * (new.gradient - points.gradient), axis=1)
        fresh, points = ~(curvature > 0) | (distance.held(new) != held).any(axis=1), new
        propose.forget(fresh)
        advance(1)
    return Descent(points, taken, blocked)


def follow(
    optimizer: optax.GradientTransformation,
    distance: Distance,
    points: Points,
    steps: int,
    tolerance: float,
    advance: Callable[[int], None],
) -> Descent:
    """The user's optimizer, which may go uphill; so each start ends at the best point that it saw."""
    propose, best = _Proposals(optimizer, distance, points), points
    active, taken = np.isfinite(points.loss), np.zeros(len(points.loss), int)
    blocked = np.zeros_like(active)
    for _ in range(steps):
        active &= (distance.misses(best).max(axis=1) > tolerance) & ~distance.is_flat(best)
        if not active.any():
            break
        points, _, hit = _backtrack(distance, points, propose(points), active, descent=False)
        best, blocked = points.where(points.loss < best.loss, best), np.where(active, hit, blocked)
        taken += active
        advance(1)
    return Descent(best, taken, blocked)


class _Proposals:
    """An optimizer's state for each start. Parameters that press against a bound are hidden from it."""

    def __init__(self, optimizer: optax.GradientTransformation, distance: Distance, points: Points) -> None:
        optimizer, self._distance = optax.with_extra_args_support(optimizer), distance

        def update(
            state: optax.OptState, forget: Array, position: Array, loss: Array, gradient: Array
        ) -> tuple[Array, optax.OptState]:
            state = jax.tree.map(lambda a, b: jnp.where(forget, a, b), optimizer.init(position), state)
            extras = {"value": loss, "grad": gradient, "value_fn": distance.loss}
            return optimizer.update(gradient, state, position, **extras)

        self._update = jit_once(jax.vmap(update))
        shapes = jax.eval_shape(jax.vmap(optimizer.init), points.position)
        self._state = jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), shapes)
        self._forget = np.ones(len(points.loss), bool)

    def __call__(self, points: Points) -> np.ndarray:
        held = self._distance.held(points)
        gradient = np.where(held, 0, points.gradient)
        moves, self._state = self._update(self._state, self._forget, points.position, points.loss, gradient)
        self._forget = np.zeros_like(self._forget)
        return np.where(held | ~np.isfinite(moves), 0, moves)

    def forget(self, starts: np.ndarray) -> None:
        self._forget = starts


def _gauss_newton(distance: Distance, point: Points) -> np.ndarray:
    """The least-squares step within the bounds, damped where the targets say little.

    SciPy's solver takes the bounds. Optimistix's least-squares solvers have none.
    """
    from scipy.optimize import lsq_linear

    region, sizes = distance.region, np.maximum(1, np.abs(point.position))
    damping = np.diag(0.1 * np.sqrt(point.loss) / sizes)
    system = np.vstack([distance.root @ point.jacobian, damping]) / np.sqrt(point.loss)
    errors = distance.root @ (distance.targets.values - point.fit) / np.sqrt(point.loss)
    limits = (region.lower - point.position, region.upper - point.position)
    return np.asarray(lsq_linear(system, np.pad(errors, (0, len(sizes))), limits, method="bvls").x)


def _backtrack(
    distance: Distance, points: Points, moves: np.ndarray, active: np.ndarray, descent: bool
) -> tuple[Points, np.ndarray, np.ndarray]:
    """Halve each move until it ends at a solution and, if `descent`, lowers the loss enough.

    Returns the new points, which of them moved, and which met a point without a solution.
    """
    new, waiting, hit = points, active.copy(), np.zeros_like(active)
    lower, upper = (_approach(points.position, b) for b in (distance.region.lower, distance.region.upper))
    for halvings in range(_HALVINGS):
        positions = np.clip(points.position + moves * waiting[:, None] / 2**halvings, lower, upper)
        if not (positions != points.position).any():
            break
        trial = distance.at(positions)
        promised = np.sum(points.gradient * (positions - points.position), axis=1)
        ceiling = points.loss + 1e-4 * np.minimum(promised, 0) if descent else np.inf
        accepted = waiting & (trial.loss < ceiling)
        hit |= waiting & np.isinf(trial.loss)
        new, waiting = trial.where(accepted, new), waiting & ~accepted
    return new, active & ~waiting, hit


def _approach(position: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """Most of the way to a bound. A leap onto it could end where nothing moves, as at a variance of zero."""
    gap = bound - position
    return np.where(np.abs(gap) < _NEAR_BOUND, bound, position + 0.9 * gap)
