"""Guess and verify the regimes ahead (Guerrieri and Iacoviello, 2015), with slacks as anticipated shocks."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from dsgejax.linalg import invert, rows_at, where_needed, without_deadlock
from dsgejax.linalg.newton import eliminate
from dsgejax.model import Model, structure_of
from dsgejax.solver.motion import LawOfMotion, Period, State
from dsgejax.solver.perturbation.higher_order import impacts
from dsgejax.solver.piecewise.constraints import constraints_of
from dsgejax.solver.solution import Status

HORIZON = 60
_GAP, _ENTER, _LEAVE = range(3)
_MARGIN = 1e-12
# After this many guesses that change all wrong periods at once, one is changed at a time (Murty's rule).
_BOLD_GUESSES = 20


class Regimes(LawOfMotion):
    """The three signals of each slack are linear in `z` and in the slacks of `horizon` periods.

    They are followed for twice as long, to see that no regime changes later.
    """

    G: Float[Array, "variables z"]
    impact: Float[Array, "variables horizon slacks"]
    # The slacks' gaps, apart from the other signals since derivatives need only these.
    gaps: Float[Array, "horizon*slacks 1+z"]
    feedback: Float[Array, "horizon*slacks horizon*slacks"]
    at_rest: Float[Array, "slacks 3"]
    by_state: Float[Array, "2*horizon slacks 3 z"]
    by_slack: Float[Array, "2*horizon slacks 3 horizon slacks"]
    # For single spells from today, a slack at a time: see `_spells`.
    spell_weights: Float[Array, "lone horizon horizon"]
    spell_signals: Float[Array, "lone 2*horizon slacks 2 horizon"]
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
            values, beyond = period.deviations[rows], jnp.abs(self.impact[rows, 0]) @ jnp.abs(slacks[0])
            return values + jnp.where(
                jnp.abs(values - bounds) < 1e-9 * jnp.abs(bounds), jnp.sign(bounds) * beyond, 0
            )

        return of_shocks

    def _period(self, state: State, shocks: Array) -> tuple[Period, Array]:
        z = jnp.concatenate([state[0], shocks])
        fixed = lax.stop_gradient(self)
        signals = fixed.at_rest + fixed.by_state @ lax.stop_gradient(z)
        regimes, code = fixed._search(signals)
        code = jnp.where((code == Status.OK) & fixed._has_rival(signals, regimes), Status.SEVERAL_PATHS, code)
        slacks = where_needed(
            regimes.any(),
            lambda: self._slacks(self.gaps[:, 0] + jnp.sum(self.gaps[:, 1:] * z, axis=1), regimes),
            jnp.zeros(self.impact.shape[1:]),
        )
        # Products with `z` are written out, since the GPU's compiler fails on their derivatives otherwise.
        deviations = jnp.sum(self.G * z, axis=1) + jnp.tensordot(self.impact, slacks)
        deviations += jnp.where((code == Status.OK) | (code == Status.SEVERAL_PATHS), 0, jnp.nan)
        return Period(deviations, regimes[0], code), slacks

    def pinned(self, rows: np.ndarray) -> tuple[Array, Array]:
        levels, own = super().pinned(rows)
        G, ns = self.G[rows], len(self.states)
        for constraint in range(max(self.owners) + 1):
            its = np.flatnonzero(np.equal(self.owners, constraint))
            feedback = self.by_slack[0, its, _GAP, 0][:, its]
            through = self.impact[rows, 0][:, its] @ invert(np.eye(len(its)) - feedback)[0]
            rule = lax.stop_gradient(G + through @ self.by_state[0, its, _GAP])
            held = jnp.abs(rule).max(axis=1) < 1e-9 * jnp.abs(G).max(axis=1)
            others = jnp.where(
                held[:, None],
                0,
                rule[:, ns:] / (jnp.linalg.norm(rule[:, ns:], axis=1, keepdims=True) + 1e-300),
            )
            explained = jnp.sum(
                others * (invert(others @ others.T + 1e-12 * np.eye(len(rows)))[0] @ others), axis=0
            )
            levels = jnp.where(held, through @ self.at_rest[its, _GAP], levels)
            own = jnp.where(held, jnp.argmin(explained), own)
        return levels, own

    def _slacks(self, gaps: Array, regimes: Array) -> Array:
        """The slacks that close their gaps wherever the other regime holds."""
        active = regimes[:, np.array(self.owners)].ravel()
        system = np.eye(len(active)) - jnp.where(active[:, None] & active, self.feedback, 0)
        slacks = without_deadlock(jnp.linalg.solve)(system, jnp.where(active, gaps, 0))
        return slacks.reshape(len(regimes), -1)

    def _search(self, free: Array) -> tuple[Array, Array]:
        horizon, first = self.impact.shape[1], np.unique(self.owners, return_index=True)[1]

        def wrong(regimes: Array, signals: Array) -> Array:
            held = jnp.pad(regimes, ((0, horizon), (0, 0)))
            return jnp.where(held, signals[:, first, _LEAVE], signals[:, first, _ENTER]) > _MARGIN

        def unfinished(guess: tuple[Array, Array, Array]) -> Array:
            return guess[1][:horizon].any() & (guess[2] < _BOLD_GUESSES + 2 * horizon)

        def improve(guess: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            regimes, mistakes, count = guess
            flips = mistakes[:horizon]
            regimes ^= flips & ((count < _BOLD_GUESSES) | (jnp.cumsum(flips).reshape(flips.shape) == 1))
            return (
                regimes,
                wrong(
                    regimes,
                    free
                    + jnp.tensordot(self.by_slack, self._slacks(free[:horizon, :, _GAP].ravel(), regimes)),
                ),
                count + 1,
            )

        usual = jnp.zeros((horizon, len(first)), bool)
        regimes, mistakes, _ = lax.while_loop(
            unfinished, improve, (usual, wrong(usual, free), jnp.zeros((), int))
        )
        code = jnp.where(mistakes.any() | regimes[-1].any(), Status.STILL_BINDING, Status.OK)
        return regimes, jnp.where(mistakes[:horizon].any(), Status.REGIMES_CYCLE, code)

    def _has_rival(self, free: Array, regimes: Array) -> Array:
        """Whether a single spell from today, of one constraint, is valid and not the one found."""
        found = jnp.array(False)
        for spells in zip(_lone(self.owners), self.spell_weights, self.spell_signals, strict=True):
            found |= self._has_other_spell(free, regimes[:, np.array(self.owners)], *spells)
        return found

    def _has_other_spell(self, free: Array, regimes: Array, j: int, weights: Array, effects: Array) -> Array:
        horizon, clear = len(regimes), -1e3 * _MARGIN
        ends, terms = np.arange(horizon), weights @ free[:horizon, j, _GAP]
        held = (np.arange(2 * horizon)[:, None] <= ends)[:, None] & (np.arange(len(self.owners)) == j)[
            :, None
        ]
        # Few lengths pass the test of their last period and the next, which costs little.
        last = free[:horizon, j, _LEAVE] + jnp.tril(effects[:horizon, j, 1]) @ terms
        after = free[1 : horizon + 1, j, _ENTER] + jnp.tril(effects[1 : horizon + 1, j, 0]) @ terms
        length = jnp.where(regimes.sum() == jnp.argmin(regimes[:, j]), regimes.sum(), 0)
        hopeful = (last < clear) & (after < clear) & (ends + 1 != length) & (ends < horizon - 1)

        def any_valid() -> Array:
            signals = free[:, :, _ENTER:, None] + (effects * terms) @ np.tri(horizon).T
            return jnp.any(
                hopeful & (jnp.where(held, signals[:, :, 1], signals[:, :, 0]) < clear).all(axis=(0, 1))
            )

        return where_needed(hopeful.any(), any_valid, jnp.array(False))


def regimes_of(model: Model, horizon: int, values: Array, G: Array) -> Regimes:
    """From the steady state and parameters in `values`, and the first-order rule `G`."""
    structure, (*_, owners, program) = structure_of(model), constraints_of(model)
    states, (n, nz), k = structure.states, G.shape, len(owners)
    results, derivatives = program(jnp.concatenate([np.zeros(k), structure.at_rest(values)]))
    jacobian = program.dense(derivatives, np.arange(k + 3 * n + len(model.shocks)))
    signals = jacobian[n:].reshape(k, 4, -1)[:, :3]
    own, lag, now, lead, shock = jnp.split(signals, np.cumsum([k, n, n, n]), axis=-1)
    K, N = impacts(model, values, G[:, : len(states)])

    # What a slack in period `j` adds in period `t`, before the states carry it on.
    _, ahead = lax.scan(
        lambda push, _: (N @ rows_at(push, structure.forward), push), K @ jacobian[:n, :k], length=horizon
    )
    distance = np.arange(horizon) - np.arange(2 * horizon + 1)[:, None]
    pushes = jnp.pad(ahead, ((0, 1), (0, 0), (0, 0)))[np.where(distance < 0, horizon, distance)]
    pushes = jnp.moveaxis(pushes, 2, 1).reshape(len(distance), n, -1)
    pushes = jnp.concatenate([jnp.zeros((len(distance), n, nz)).at[0].set(G), pushes], axis=-1)

    def move(before: Array, push: Array) -> tuple[Array, Array]:
        return (G[:, : len(states)] @ rows_at(before, states) + push,) * 2

    x = lax.scan(move, jnp.zeros(pushes.shape[1:]), pushes)[1]
    before = (
        jnp.concatenate([np.zeros((1, *x.shape[1:])), x[:-2]]).at[0, states, np.arange(len(states))].set(1)
    )
    through = partial(jnp.einsum, "ksv,tvc->tksc")
    total = through(lag, before) + through(now, x[:-1]) + through(lead, x[1:])
    by_state = total[..., :nz].at[0, ..., len(states) :].add(shock)
    by_slack = total[..., nz:].reshape(2 * horizon, k, 3, horizon, k)
    by_slack += np.eye(2 * horizon, horizon)[:, None, None, :, None] * own[:, :, None]
    lone = _lone(owners)
    spells = jax.vmap(_spells, (-1, 0))(lax.stop_gradient(by_slack)[..., lone], jnp.asarray(lone))
    at_rest = results[n:].reshape(k, 4)[:, :3]
    gaps = jnp.column_stack(
        [jnp.tile(at_rest[:, _GAP], horizon), by_state[:horizon, :, _GAP].reshape(-1, nz)]
    )
    feedback = by_slack[:horizon, :, _GAP].reshape(len(gaps), -1)
    arrays = G, jnp.moveaxis(ahead, 0, 1), gaps, feedback, at_rest, by_state, by_slack, *spells
    return Regimes(*arrays, tuple(states.tolist()), tuple(owners.tolist()))


def _lone(owners: tuple[int, ...] | np.ndarray) -> np.ndarray:
    """The slacks that are their constraint's only one."""
    return np.flatnonzero(np.bincount(owners)[np.array(owners)] == 1)


@without_deadlock
def _spells(by_slack: Array, slack: Array) -> tuple[Array, Array]:
    """Spells from today solve leading blocks of one matrix, whose LU factors give them as partial sums."""
    horizon = by_slack.shape[-1]
    factors, identity = eliminate(jnp.eye(horizon) - by_slack[:horizon, slack, _GAP]), jnp.eye(horizon)
    weights = solve_triangular(factors, identity, lower=True, unit_diagonal=True)
    return weights, by_slack[:, :, _ENTER:] @ solve_triangular(factors, identity)
