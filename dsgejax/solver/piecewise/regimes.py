"""Guess and verify the regimes ahead (Guerrieri and Iacoviello, 2015), with slacks as anticipated shocks."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import invert, rows_at, where_needed, without_deadlock
from dsgejax.model import Model, structure_of
from dsgejax.solver.motion import LawOfMotion, Period, State
from dsgejax.solver.piecewise.constraints import LinearConstraints, constraints_of
from dsgejax.solver.piecewise.rivals import Spells, spells_of
from dsgejax.solver.piecewise.signals import ENTER, GAP, LEAVE, MARGIN, signals_of
from dsgejax.solver.status import Status

HORIZON = 60
# After this many guesses that change all wrong periods at once, one is changed at a time (Murty's rule).
_BOLD_GUESSES = 20
# Slacks are solved for in the shortest window that holds the spell. Each is this many times the one before.
_WINDOW_GROWTH = 4


class _Guess(NamedTuple):
    """The regimes ahead, the periods in which their signals contradict them, and the guesses so far.

    `solvable` tells whether finite slacks close the gaps of these regimes.
    """

    regimes: Bool[Array, "horizon constraints"]
    mistakes: Bool[Array, "2*horizon constraints"]
    solvable: Array
    guesses: Array


class Regimes(LawOfMotion):
    """The first-order rule, plus the effect of the slacks that the expected regimes need.

    Attributes:
        G: the rule in the usual regime, for `z = [x(-1)[states]; e]`.
        impact: what each slack of the horizon adds to today's variables.
        gaps: the slacks' gaps as coefficients of `[1; z]`. Derivatives need no other signal.
        feedback: how the slacks move those gaps.
        by_state: all signals as coefficients of `[1; z]`.
        by_slack: for each window, how its slacks move all signals. The last window is the horizon.
        spells: the single spells that might rival the regimes that are found.
        states: the positions of the variables that have a lag.
        owners: for each slack, its constraint.
    """

    G: Float[Array, "variables z"]
    impact: Float[Array, "variables horizon slacks"]
    gaps: Float[Array, "horizon*slacks 1+z"]
    feedback: Float[Array, "horizon*slacks horizon*slacks"]
    by_state: Float[Array, "2*horizon slacks 3 1+z"]
    by_slack: tuple[Float[Array, "window slacks 2*horizon slacks 3"], ...]
    spells: tuple[Spells, ...]
    states: tuple[int, ...] = eqx.field(static=True)
    owners: tuple[int, ...] = eqx.field(static=True)

    def start(self, states: Array) -> State:
        return (jnp.asarray(states),)

    def step(self, state: State, shocks: Array) -> tuple[State, Period]:
        period, _ = self._period(state, shocks)
        return (rows_at(period.deviations, self.states),), period

    def response(self, state: State, rows: np.ndarray, bounds: Array) -> Callable[[Array], Array]:
        def of_shocks(shocks: Array) -> Array:
            period, slacks = self._period(state, shocks)
            values = period.deviations[rows]
            beyond = jnp.abs(self.impact[rows, 0]) @ jnp.abs(slacks[0])
            at_bound = jnp.abs(values - bounds) < 1e-9 * jnp.abs(bounds)
            return values + jnp.where(at_bound, jnp.sign(bounds) * beyond, 0)

        return of_shocks

    def pinned(self, rows: np.ndarray) -> tuple[Array, Array]:
        levels, own_shocks = super().pinned(rows)
        usual_rule = self.G[rows]
        for constraint in range(max(self.owners) + 1):
            slacks = np.flatnonzero(np.equal(self.owners, constraint))
            inverse, _ = invert(np.eye(len(slacks)) - self.feedback[slacks][:, slacks])
            by_gap = self.impact[rows, 0][:, slacks] @ inverse
            # This is the rule while the constraint binds today alone. It does not move a series that is held.
            rule = lax.stop_gradient(usual_rule + by_gap @ self.gaps[slacks, 1:])
            held = jnp.abs(rule).max(axis=1) < 1e-9 * jnp.abs(usual_rule).max(axis=1)
            levels = jnp.where(held, by_gap @ self.gaps[slacks, 0], levels)
            own_shocks = jnp.where(held, _least_revealed(rule[:, len(self.states) :], held), own_shocks)
        return levels, own_shocks

    def binding_at_rest(self) -> list[int]:
        """Return the constraints whose other regime should begin even in the steady state."""
        reasons = np.asarray(self.by_state)[0, :, ENTER, 0]
        return sorted({self.owners[slack] for slack in np.flatnonzero(reasons > MARGIN)})

    def _period(self, state: State, shocks: Array) -> tuple[Period, Array]:
        """Return one period, and the slacks that are expected from it on."""
        z = jnp.concatenate([state[0], shocks])
        guess, code = lax.stop_gradient(self)._verified_regimes(lax.stop_gradient(z))
        found = (code == Status.OK) | (code == Status.SEVERAL_PATHS)
        found &= guess.solvable & jnp.isfinite(z).all()
        # A failure's NaN is added last. In a product it would spoil the gradients of the other periods.
        z = jnp.where(found, z, 0)
        regimes = guess.regimes & found

        def closing_slacks() -> Array:
            # Products with `z` are written out, or the GPU's compiler fails on their derivatives.
            gaps = self.gaps[:, 0] + jnp.sum(self.gaps[:, 1:] * z, axis=1)

            def in_window(by_slack: Array) -> Array:
                slacks = self._slacks(gaps, regimes[: len(by_slack)])
                return jnp.pad(slacks, ((0, len(regimes) - len(slacks)), (0, 0)))

            return self._in_shortest_window(in_window, regimes)

        slacks = where_needed(regimes.any(), closing_slacks, jnp.zeros(self.impact.shape[1:]))
        deviations = jnp.sum(self.G * z, axis=1) + jnp.tensordot(self.impact, slacks)
        return Period(deviations + jnp.where(found, 0, jnp.nan), guess.regimes[0], code), slacks

    def _verified_regimes(self, z: Array) -> tuple[_Guess, Array]:
        """Return the last guess of the regimes ahead, and its `Status` code."""
        horizon = self.impact.shape[1]
        inputs = jnp.pad(z, (1, 0), constant_values=1)
        free = self.by_state @ inputs
        guess = self._search(free)
        active = guess.regimes[:, np.array(self.owners)]
        code = jnp.asarray(Status.OK.value)
        for spells in self.spells:
            code = jnp.where(
                spells.has_rival(inputs, free, self.by_slack[-1], active), Status.SEVERAL_PATHS, code
            )
        code = jnp.where(guess.mistakes.any() | guess.regimes[-1].any(), Status.STILL_BINDING, code)
        return guess, jnp.where(guess.mistakes[:horizon].any(), Status.REGIMES_CYCLE, code)

    def _search(self, free: Float[Array, "2*horizon slacks 3"]) -> _Guess:
        """Return regimes that confirm themselves, or else the last guess. `free` has no slack in it."""
        horizon = self.impact.shape[1]
        _, first_slacks = np.unique(self.owners, return_index=True)

        def mistakes_of(regimes: Array, signals: Array) -> Array:
            outside = jnp.pad(regimes, ((0, horizon), (0, 0)))
            reasons = jnp.where(outside, signals[:, first_slacks, LEAVE], signals[:, first_slacks, ENTER])
            return reasons > MARGIN

        def effects(regimes: Array, by_slack: Array) -> Array:
            slacks = self._slacks(free[:horizon, :, GAP].ravel(), regimes[: len(by_slack)])
            return jnp.tensordot(slacks, by_slack)

        def unfinished(guess: _Guess) -> Array:
            return guess.mistakes[:horizon].any() & (guess.guesses < _BOLD_GUESSES + 2 * horizon)

        def improve(guess: _Guess) -> _Guess:
            wrong = guess.mistakes[:horizon]
            is_first = jnp.cumsum(wrong).reshape(wrong.shape) == 1
            regimes = guess.regimes ^ (wrong & (is_first | (guess.guesses < _BOLD_GUESSES)))
            added = self._in_shortest_window(partial(effects, regimes), regimes)
            solvable = jnp.isfinite(added[0]).all()
            return _Guess(regimes, mistakes_of(regimes, free + added), solvable, guess.guesses + 1)

        usual = jnp.zeros((horizon, len(first_slacks)), bool)
        first = _Guess(usual, mistakes_of(usual, free), jnp.array(True), jnp.zeros((), int))
        return lax.while_loop(unfinished, improve, first)

    def _in_shortest_window(self, function: Callable[[Array], Array], regimes: Array) -> Array:
        """Return `function(by_slack)` for the shortest window that holds every spell of the `regimes`."""
        result = function(self.by_slack[0])
        for shorter, longer in zip(self.by_slack, self.by_slack[1:], strict=False):
            result = where_needed(regimes[len(shorter) :].any(), partial(function, longer), result)
        return result

    def _slacks(self, gaps: Array, regimes: Bool[Array, "window constraints"]) -> Array:
        """Return the slacks of a window that close their gaps wherever the other regime holds."""
        active = regimes[:, np.array(self.owners)].ravel()
        size = len(active)
        system = np.eye(size) - jnp.where(active[:, None] & active, self.feedback[:size, :size], 0)
        slacks = without_deadlock(jnp.linalg.solve)(system, jnp.where(active, gaps[:size], 0))
        return slacks.reshape(len(regimes), -1)


def _least_revealed(by_shock: Float[Array, "series shocks"], held: Array) -> Array:
    """Return the position of the shock about which the series that are not `held` say least."""
    scaled = by_shock / (jnp.linalg.norm(by_shock, axis=1, keepdims=True) + 1e-300)
    others = jnp.where(held[:, None], 0, scaled)
    inverse, _ = invert(others @ others.T + 1e-12 * np.eye(len(others)))
    return jnp.argmin(jnp.sum(others * (inverse @ others), axis=0))


def regimes_of(model: Model, horizon: int, linear: LinearConstraints, G: Array) -> Regimes:
    """Return the piecewise law of motion of a model whose rule in the usual regime is `G`."""
    owners = constraints_of(model).owners
    signals = signals_of(model, horizon, linear, G)
    size = horizon * len(owners)
    windows = [HORIZON]
    while windows[-1] < horizon:
        windows.append(windows[-1] * _WINDOW_GROWTH)
    lone_slacks = np.flatnonzero(np.bincount(owners)[owners] == 1)
    return Regimes(
        G=G,
        impact=jnp.moveaxis(signals.impact, 0, 1),
        gaps=signals.by_state[:horizon, :, GAP].reshape(size, -1),
        feedback=signals.by_slack[:, :, :horizon, :, GAP].reshape(size, size).T,
        by_state=signals.by_state,
        by_slack=tuple(signals.by_slack[:window] for window in windows),
        spells=tuple(spells_of(signals, slack) for slack in lone_slacks.tolist()),
        states=tuple(structure_of(model).states.tolist()),
        owners=tuple(owners.tolist()),
    )
