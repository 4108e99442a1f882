"""From what a user announces to a path and a verdict on it."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg import guarded
from dsgejax.model import Model, structure_of
from dsgejax.solver.foresight.homotopy import find_path, linear_path
from dsgejax.solver.foresight.stacked import Path, Scenario
from dsgejax.solver.linearization import TOLERANCE
from dsgejax.solver.piecewise.constraints import constraints_of
from dsgejax.solver.programs import values_at
from dsgejax.solver.solution import Status
from dsgejax.solver.steady_state.anchor import anchor
from dsgejax.solver.steady_state.continuation import linearize

# A variable has settled within this share of its largest distance from the end, or once it has stopped.
_SETTLED, _STOPPED = 1e-2, 1e-5


class Announced(NamedTuple):
    """What agents know. In `initial`, `terminal` and `guess`, NaN is a level that is not given."""

    before: Float[Array, " free"]
    free: Float[Array, "periods free"]
    shocks: Float[Array, "periods shocks"]
    initial: Float[Array, " variables"]
    terminal: Float[Array, " variables"]
    guess: Path


class Setup(NamedTuple):
    """What can be left out of a path's program."""

    changes: bool  # whether any parameter does
    closed: bool  # whether the levels at both ends are all given, so that no steady state is needed


class Outcome(NamedTuple):
    """A path, which is NaN on failure, and what explains it. `reached` is the homotopy's last path."""

    path: Path
    linear: Path
    regimes: Float[Array, "periods constraints"]
    scenario: Scenario
    reached: Path
    share: Array
    code: Array


def steady_state_at(model: Model, free: Array) -> tuple[Array, Array]:
    """The values of all variables and parameters, and whether they are a steady state."""
    system = linearize(model, free)
    holds = system.found & (jnp.all(system.errors < TOLERANCE) | (not model.check_steady_state))
    return jnp.concatenate([system.steady, system.parameters]), holds & jnp.isfinite(system.steady).all()


def scenario_of(model: Model, setup: Setup, known: Announced) -> tuple[Scenario, Array, Array]:
    """The scenario, whether it has the steady states that it needs, and whether it ends in one."""
    structure, count = structure_of(model), len(structure_of(model).unknowns)
    n = len(structure.variables)
    if setup.closed:
        first = last = values_at(model, jnp.zeros(count), known.free[-1])
        began = ended = jnp.array(False)
    else:
        points = jnp.stack([known.before, known.free[-1]]) if setup.changes else known.before[None]
        values, holds = lax.map(partial(steady_state_at, model), points)
        (first, began), (last, ended) = (values[0], holds[0]), (values[-1], holds[-1])
    initial = jnp.where(
        jnp.isnan(known.initial), jnp.where(began, first[:n], _guesses(model, first[:n])), known.initial
    )
    terminal = jnp.where(jnp.isnan(known.terminal), jnp.where(ended, last[:n], initial), known.terminal)
    parameters = jnp.broadcast_to(last[n:], (len(known.free), len(last) - n))
    if setup.changes:
        moving = jnp.hstack([known.free, parameters[:, known.free.shape[1] :]])
        parameters = jax.vmap(partial(_with_derived, model))(moving) if model.derived else moving
    reads = np.array([i in structure.uses_steady_state for i in range(n)])
    needs_end = jnp.isnan(known.terminal[np.r_[structure.forward, np.flatnonzero(reads)]]).any() | bool(
        model.targets
    )
    complete = (began | ~jnp.isnan(known.initial[structure.states]).any()) & (ended | ~needs_end)
    steady = jnp.where(ended, last[:n], terminal)
    return Scenario(initial, terminal, steady, known.shocks, parameters), complete, ended


def _guesses(model: Model, found: Array) -> Array:
    """Without a steady state, the start of the search for one stands in for levels that no one reads."""
    structure = structure_of(model)
    if not structure.unknowns:
        return found
    defaults = np.array(list(model.parameters.values()), float)
    return values_at(model, anchor(model).offsets, defaults)[: len(found)]


def _with_derived(model: Model, parameters: Array) -> Array:
    """Derived parameters follow in each period. Those that a steady state sets keep their final values."""
    structure = structure_of(model)
    named = dict(zip(structure.parameters, jnp.unstack(parameters), strict=True))
    given = {name: named[name] for name in (*model.parameters, *model.targets)}
    return jnp.stack(list((named | structure.closed_forms(given, ("derived",))).values()))


def regimes_along(model: Model, path: Path, scenario: Scenario) -> Array:
    """For each period and constraint, whether it is on another side than in the end."""
    *_, owners, program = constraints_of(model)
    if not len(owners):
        return jnp.zeros((len(path), 0), bool)
    end = scenario.calm().inputs(jnp.broadcast_to(scenario.terminal, path.shape))[:1]
    inputs = jnp.pad(lax.stop_gradient(jnp.vstack([scenario.inputs(path), end])), ((0, 0), (len(owners), 0)))
    sides = jax.vmap(program)(inputs)[0][:, path.shape[1] + 3 :: 4]
    return (sides[:-1] != sides[-1])[:, np.unique(owners, return_index=True)[1]]


def unsettled(path: Array, end: Array) -> Array:
    """Which variables are still on their way in the last period."""
    distance = jnp.abs(path - end)
    span = distance.max(axis=0) + 1e-6 * (jnp.abs(end) + 1e-3)
    return (distance[-1] > _SETTLED * span) & (
        jnp.abs(path[-1] - path[max(len(path) - 2, 0)]) >= _STOPPED * span * (len(path) > 1)
    )


@partial(jax.jit, static_argnums=(0, 1))
def solve_announced(model: Model, setup: Setup, known: Announced) -> Outcome:
    """The path that follows from an announcement. A failed one is NaN, with a zero derivative."""

    def masked(known: Announced) -> tuple[tuple[Path, Path, Scenario, Path], tuple[Array, ...], Array]:
        scenario, complete, ended = scenario_of(model, setup, known)
        guess = jnp.where(jnp.isnan(known.guess), scenario.terminal, known.guess)
        reached, share = find_path(model, scenario, jnp.where(complete, guess, jnp.nan))
        ok, regimes = complete & (share >= 1), regimes_along(model, reached, scenario)
        failures = {
            Status.NO_STEADY_STATE: ~complete,
            Status.NO_PATH: ~ok,
            Status.STILL_BINDING: ended & regimes[-1].any(),
            Status.NOT_SETTLED: ended & unsettled(reached, scenario.terminal).any(),
        }
        code = jnp.select(list(failures.values()), list(map(int, failures)))
        path, linear = (jnp.where(ok, each, jnp.nan) for each in (reached, linear_path(model, scenario)))
        return (path, linear, scenario, reached), (regimes, (1000 * share).astype(int), code), ok

    (path, linear, scenario, reached), (regimes, thousandths, code), _ = guarded(masked)(known)
    return Outcome(path, linear, regimes.astype(float), scenario, reached, thousandths / 1000, code)


@partial(jax.jit, static_argnums=(0, 1))
def extended_path_from(
    model: Model, setup: Setup, known: Announced, shocks: Array
) -> tuple[Array, Array, Array]:
    """Each period's levels, regimes and code, when its shocks are a surprise and no more are expected."""

    def masked(arguments: tuple[Announced, Array]) -> tuple[Array, tuple[Array, Array], Array]:
        scenario, complete, _ = scenario_of(model, setup, arguments[0])

        def period(carry: tuple[Array, Path], shock: Array) -> tuple[tuple[Array, Path], tuple[Array, ...]]:
            now = scenario._replace(initial=carry[0], shocks=scenario.shocks.at[0].set(shock))
            path, share = find_path(model, now, carry[1])
            path, regimes = path + jnp.where(share >= 1, 0, jnp.nan), regimes_along(model, path, now)
            code = jnp.select(
                [share < 1, regimes[-1].any()], [int(Status.NO_PATH), int(Status.STILL_BINDING)]
            )
            return (path[0], jnp.vstack([path[1:], now.terminal])), (path[0], regimes[0], code)

        guess = jnp.where(complete, jnp.broadcast_to(scenario.terminal, known.guess.shape), jnp.nan)
        levels, regimes, codes = lax.scan(period, (scenario.initial, guess), arguments[1])[1]
        return (
            levels,
            (regimes, jnp.where(complete, codes, Status.NO_STEADY_STATE)),
            jnp.isfinite(levels).all(),
        )

    levels, (regimes, codes), _ = guarded(masked)((known, shocks))
    return levels, regimes.astype(float), codes
