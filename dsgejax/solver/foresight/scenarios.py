"""From what agents know to the scenario of a path: its two ends, and each period's parameters."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.model import Model, structure_of
from dsgejax.solver.foresight.announcements import Announcement
from dsgejax.solver.foresight.stacked import Scenario
from dsgejax.solver.linearization import TOLERANCE
from dsgejax.solver.programs import values_at
from dsgejax.solver.steady_state.anchor import anchor
from dsgejax.solver.steady_state.continuation import linearize


class Setup(NamedTuple):
    """What is known of a path before it is traced, so that its program can leave out what it does not need.

    Attributes:
        parameters_change: whether any parameter differs between periods.
        has_both_ends: whether the levels at both ends are all given, so that no steady state is needed.
    """

    parameters_change: bool = False
    has_both_ends: bool = False


class SteadyState(NamedTuple):
    """The variables' levels and all parameters at one end of a path, and whether they are a steady state."""

    levels: Array
    parameters: Array
    holds: Array


class Prepared(NamedTuple):
    """A scenario, whether it has the steady states that it needs, and whether it ends in one."""

    scenario: Scenario
    is_complete: Array
    ends_at_rest: Array


def steady_state_at(model: Model, free: Array) -> SteadyState:
    """Return the steady state at some values of the free parameters."""
    system = linearize(model, free)
    is_accurate = jnp.all(system.errors < TOLERANCE) | (not model.check_steady_state)
    holds = system.found & is_accurate & jnp.isfinite(system.steady).all()
    return SteadyState(system.steady, system.parameters, holds)


def prepare(model: Model, setup: Setup, known: Announcement) -> Prepared:
    """Return an announcement's scenario. The levels that it does not give are those of the steady states."""
    structure = structure_of(model)
    first, last = _steady_states(model, setup, known)
    default_start = jnp.where(first.holds, first.levels, _guesses(model, first.levels))
    initial = jnp.where(jnp.isnan(known.initial), default_start, known.initial)
    default_end = jnp.where(last.holds, last.levels, initial)
    terminal = jnp.where(jnp.isnan(known.terminal), default_end, known.terminal)
    steady = jnp.where(last.holds, last.levels, terminal)
    parameters = _parameters_by_period(model, setup, known, last.parameters)

    read_at_end = np.array([*structure.forward, *sorted(structure.uses_steady_state)], int)
    needs_start = jnp.isnan(known.initial[structure.states]).any()
    needs_end = jnp.isnan(known.terminal[read_at_end]).any() | bool(model.targets)
    is_complete = (first.holds | ~needs_start) & (last.holds | ~needs_end)
    return Prepared(Scenario(initial, terminal, steady, known.shocks, parameters), is_complete, last.holds)


def _steady_states(model: Model, setup: Setup, known: Announcement) -> tuple[SteadyState, SteadyState]:
    """Return the steady states before the first period and at the parameters' last values."""
    structure = structure_of(model)
    if setup.has_both_ends:
        values = values_at(model, jnp.zeros(len(structure.unknowns)), known.free[-1])
        levels, parameters = jnp.split(values, [len(structure.variables)])
        unsought = SteadyState(levels, parameters, holds=jnp.array(False))
        return unsought, unsought
    points = (
        jnp.stack([known.free_before, known.free[-1]]) if setup.parameters_change else known.free_before[None]
    )
    found = lax.map(partial(steady_state_at, model), points)
    return jax.tree.map(lambda x: x[0], found), jax.tree.map(lambda x: x[-1], found)


def _guesses(model: Model, levels: Array) -> Array:
    """Return levels to stand in for a missing steady state, where no equation reads them."""
    if not structure_of(model).unknowns:
        return levels
    defaults = np.array(list(model.parameters.values()), float)
    return values_at(model, anchor(model).offsets, defaults)[: len(levels)]


def _parameters_by_period(model: Model, setup: Setup, known: Announcement, final: Array) -> Array:
    """Return all parameters in each period. Those that a steady state sets have their `final` values."""
    periods, free_count = known.free.shape
    constant = jnp.broadcast_to(final, (periods, len(final)))
    if not setup.parameters_change:
        return constant
    moving = jnp.hstack([known.free, constant[:, free_count:]])
    return jax.vmap(partial(_with_derived, model))(moving) if model.derived else moving


def _with_derived(model: Model, parameters: Array) -> Array:
    """Return one period's parameters, with the derived ones computed anew from the free ones."""
    structure = structure_of(model)
    named = dict(zip(structure.parameters, jnp.unstack(parameters), strict=True))
    given = {name: named[name] for name in (*model.parameters, *model.targets)}
    derived = structure.closed_forms(given, ("derived",))
    return jnp.stack(list((named | derived).values()))
