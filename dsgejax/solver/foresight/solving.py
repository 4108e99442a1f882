"""From what agents know to a path and its status, once or in each period of the extended path."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg import guarded
from dsgejax.model import Model
from dsgejax.solver.foresight.announcements import Announcement
from dsgejax.solver.foresight.homotopy import find_path
from dsgejax.solver.foresight.scenarios import Setup, prepare
from dsgejax.solver.foresight.stacked import Path, Scenario, linear_path
from dsgejax.solver.piecewise.constraints import constraints_of
from dsgejax.solver.solution import Status

# A variable has settled if it ends within this share of its largest distance from the terminal level.
_SETTLED = 1e-2
# It has also settled if its last move is below this share of that distance, as under a unit root.
_STOPPED = 1e-5


class Outcome(NamedTuple):
    """A path, and what explains it.

    Attributes:
        path: the solution, which is NaN on failure.
        linear: the path of the model when it is linearized at the end.
        regimes: one where a constraint is on another side than in the end.
        scenario: what the path takes as given.
        reached: the homotopy's last path.
        share: the share of the scenario that this path solves.
        code: the `Status`.
    """

    path: Path
    linear: Path
    regimes: Float[Array, "periods constraints"]
    scenario: Scenario
    reached: Path
    share: Array
    code: Array


class ExtendedPath(NamedTuple):
    """Each period's levels, its constraints' regimes, and the `Status` of the path that agents expected."""

    levels: Array
    regimes: Array
    codes: Array


def regimes_along(model: Model, path: Path, scenario: Scenario) -> Array:
    """Return, for each period and constraint, whether it is on another side than in the end."""
    constraints = constraints_of(model)
    owners = constraints.owners
    if not len(owners):
        return jnp.zeros((len(path), 0), bool)
    at_end = scenario.undisturbed().inputs(scenario.terminal_path())[:1]
    inputs = lax.stop_gradient(jnp.vstack([scenario.inputs(path), at_end]))
    with_zero_slacks = jnp.pad(inputs, ((0, 0), (len(owners), 0)))
    results, _ = jax.vmap(constraints.program)(with_zero_slacks)
    # After the residuals come four results for each slack. The last of them says which side holds.
    sides = results[:, path.shape[1] + 3 :: 4]
    _, first_slacks = np.unique(owners, return_index=True)
    return (sides[:-1] != sides[-1])[:, first_slacks]


def unsettled(path: Array, terminal: Array) -> Array:
    """Return which variables are still on their way in the last period."""
    distance = jnp.abs(path - terminal)
    span = distance.max(axis=0) + 1e-6 * (jnp.abs(terminal) + 1e-3)
    is_far = distance[-1] > _SETTLED * span
    if len(path) == 1:
        return is_far
    return is_far & (jnp.abs(path[-1] - path[-2]) >= _STOPPED * span)


@partial(jax.jit, static_argnums=(0, 1))
def solve_announced(model: Model, setup: Setup, known: Announcement) -> Outcome:
    """Return the path that follows from an announcement. A failed one is NaN, with a zero derivative."""

    def solve(known: Announcement) -> tuple[tuple[Path, Path, Scenario, Path], tuple[Array, ...], Array]:
        scenario, is_complete, ends_at_rest = prepare(model, setup, known)
        guess = jnp.where(jnp.isnan(known.guess), scenario.terminal, known.guess)
        reached, share = find_path(model, scenario, jnp.where(is_complete, guess, jnp.nan))
        ok = is_complete & (share >= 1)
        regimes = regimes_along(model, reached, scenario)
        code = _first_status(
            {
                Status.NO_STEADY_STATE: ~is_complete,
                Status.NO_PATH: ~ok,
                Status.STILL_BINDING: ends_at_rest & regimes[-1].any(),
                Status.NOT_SETTLED: ends_at_rest & unsettled(reached, scenario.terminal).any(),
            }
        )
        path = jnp.where(ok, reached, jnp.nan)
        linear = jnp.where(ok, linear_path(model, scenario), jnp.nan)
        thousandths = (1000 * share).astype(int)  # `guarded` takes what has no derivative as integers
        return (path, linear, scenario, reached), (regimes, thousandths, code), ok

    values, integers, _ = guarded(solve)(known)
    path, linear, scenario, reached = values
    regimes, thousandths, code = integers
    return Outcome(path, linear, regimes.astype(float), scenario, reached, thousandths / 1000, code)


def still_expected(known: Announcement, outcome: Outcome, passed: int) -> Announcement:
    """Return what agents still expect after some periods, with as many periods ahead as before."""
    periods = len(known.free)
    later = np.minimum(np.arange(periods) + passed, periods - 1)
    shocks = jnp.pad(known.shocks[passed:], ((0, passed), (0, 0)))
    arrived = outcome.path[passed - 1]
    # After a failure the levels are infinite, since NaN would stand for the steady state.
    initial = jnp.where(jnp.isnan(arrived), jnp.inf, arrived)
    return known._replace(free=known.free[later], shocks=shocks, initial=initial, guess=outcome.path[later])


@partial(jax.jit, static_argnums=0)
def solve_extended_path(model: Model, known: Announcement, shocks: Array) -> ExtendedPath:
    """Return the path on which each period's `shocks` are a surprise, and agents expect no more."""

    def simulate(arguments: tuple[Announcement, Array]) -> tuple[Array, tuple[Array, Array], Array]:
        known, shocks = arguments
        scenario, is_complete, _ = prepare(model, Setup(), known)

        def one_period(carry: tuple[Array, Path], shock: Array) -> tuple[tuple[Array, Path], ExtendedPath]:
            lagged, guess = carry
            today = scenario._replace(initial=lagged, shocks=scenario.shocks.at[0].set(shock))
            reached, share = find_path(model, today, guess)
            regimes = regimes_along(model, reached, today)
            code = _first_status({Status.NO_PATH: share < 1, Status.STILL_BINDING: regimes[-1].any()})
            path = reached + jnp.where(share >= 1, 0, jnp.nan)
            next_guess = jnp.vstack([path[1:], today.terminal])
            return (path[0], next_guess), ExtendedPath(path[0], regimes[0], code)

        guess = jnp.where(is_complete, scenario.terminal_path(), jnp.nan)
        _, found = lax.scan(one_period, (scenario.initial, guess), shocks)
        codes = jnp.where(is_complete, found.codes, Status.NO_STEADY_STATE)
        return found.levels, (found.regimes, codes), jnp.isfinite(found.levels).all()

    levels, (regimes, codes), _ = guarded(simulate)((known, shocks))
    return ExtendedPath(levels, regimes.astype(float), codes)


def _first_status(conditions: dict[Status, Array]) -> Array:
    """Return the first status whose condition holds, or else `Status.OK`."""
    return jnp.select(list(conditions.values()), [int(status) for status in conditions])
