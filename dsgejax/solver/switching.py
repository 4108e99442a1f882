"""A solution's state space over the rows of a sample, with its episodes and the scales of its shocks."""

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg import rows_at
from dsgejax.model import Model, structure_of
from dsgejax.model.amounts import value_of
from dsgejax.solver.episode_rules import regimes_in, regimes_of
from dsgejax.solver.solution import Solution
from dsgejax.solver.state_space import StateSpace, System, VaryingStateSpace

SystemOf = Callable[[Solution], StateSpace]


class Calendar(eqx.Module):
    """What varies over a sample. Where nothing does, functions take `None` in its place.

    Attributes:
        spans: the rows of each of the model's episodes. They may begin before the sample and end after it.
        scales: given scales of the shocks, which multiply those of the episodes. In later rows they are one.
    """

    spans: tuple[range, ...] = eqx.field(static=True)
    scales: Float[Array, "rows shocks"] | None = None


class SwitchingStateSpace(eqx.Module):
    """A system that switches among a few regimes, and whose sources of noise have a scale in each period.

    The states are deviations from the steady state of `starting_solution`.

    Attributes:
        regimes: the matrices, whose first axis is the regime and not the period.
        scales: what multiplies each source in each period.
        rows: each period's regime.
        is_scaled: for each period, whether its scales may differ from one.
    """

    regimes: VaryingStateSpace
    scales: Float[Array, "periods sources"]
    rows: tuple[int, ...] = eqx.field(static=True)
    is_scaled: tuple[bool, ...] = eqx.field(static=True)

    def between(self, first: int, stop: int | None = None) -> "SwitchingStateSpace":
        """Return the system of the periods from `first` to before `stop`."""
        kept = slice(first, stop)
        return SwitchingStateSpace(self.regimes, self.scales[kept], self.rows[kept], self.is_scaled[kept])

    def scaled(self, scales: Float[Array, "periods shocks"]) -> "SwitchingStateSpace":
        """Return the system whose shocks are multiplied by these scales."""
        of_sources = for_sources(scales, self.regimes)
        return SwitchingStateSpace(self.regimes, self.scales * of_sources, self.rows, (True,) * len(scales))

    def by_period(self) -> VaryingStateSpace:
        """Return the same system with each period's own matrices."""
        system = jax.tree.map(lambda matrices: matrices[np.array(self.rows, int)], self.regimes)
        return system._replace(B=system.B * self.scales[:, None], D=system.D * self.scales[:, None])


def for_sources(scales: Float[Array, "periods shocks"], system: System) -> Float[Array, "periods sources"]:
    """Return the shocks' scales, followed by a scale of one for each of a system's measurement errors."""
    return jnp.pad(scales, ((0, 0), (0, system.B.shape[-1] - scales.shape[1])), constant_values=1)


def regimes_by_row(model: Model, calendar: Calendar, periods: int) -> tuple[int, ...]:
    """Return each row's position among `regimes_of(model)`."""
    place_of = {regime: place for place, regime in enumerate(regimes_of(model))}
    rows = [0] * periods
    for episode, span in zip(model.episodes, calendar.spans, strict=True):
        places = [place_of[regime] for regime in regimes_in(episode)]
        for row in range(max(span.start, 0), min(span.stop, periods)) if episode.parameters else ():
            rows[row] = places[min(row - span.start, len(places) - 1)]
    return tuple(rows)


def shock_scales(
    solution: Solution, calendar: Calendar | None, periods: int
) -> Float[Array, "periods shocks"]:
    """Return what multiplies each shock in each period: the given scales, times those of the episodes."""
    model = solution.model
    scales = jnp.ones((periods, len(model.shocks)))
    if calendar is None:
        return scales
    if calendar.scales is not None:
        scales = jnp.concatenate([calendar.scales, scales])[:periods]
    rows = np.arange(periods)[:, None]
    for episode, span in zip(model.episodes, calendar.spans, strict=True):
        if episode.scales:
            own = [value_of(episode.scales.get(shock, 1.0), solution.parameters) for shock in model.shocks]
            scales *= jnp.where((span.start <= rows) & (rows < span.stop), jnp.stack(own), 1)
    return scales


def starting_solution(solution: Solution, calendar: Calendar | None) -> Solution:
    """Return the solution whose unconditional distribution a sample starts from.

    It is that of the first row's parameters. A spell that is expected to end has none, and gives the usual.
    """
    if calendar is None or solution._episodes is None:
        return solution
    (first,) = regimes_by_row(solution.model, calendar, 1)
    if not first or regimes_of(solution.model)[first].expected:
        return solution
    parameters, steady, _, rule = (array[first] for array in solution._episodes)
    return dataclasses.replace(solution, _parameters=parameters, _steady=steady, _rule=rule, _episodes=None)


def states_at_usual_rest(solution: Solution, calendar: Calendar | None) -> Float[Array, " states"]:
    """Return the usual steady state, as deviations of the states from that of the `starting_solution`."""
    gap = solution._steady - starting_solution(solution, calendar)._steady
    return rows_at(gap, structure_of(solution.model).states)


def value_changes(solution: Solution) -> Float[Array, "regimes variables+parameters"]:
    """Return how each regime's steady state and parameters differ from the usual ones."""
    assert solution._episodes is not None
    values = jnp.hstack([solution._episodes.steady, solution._episodes.parameters])
    return values - values[0]


def switching_system(
    solution: Solution, calendar: Calendar, periods: int, system_of: SystemOf
) -> SwitchingStateSpace:
    """Return the system of some periods. `system_of` gives one regime's, as `observed_system` does."""
    model = solution.model
    states = structure_of(model).states
    origin = rows_at(starting_solution(solution, calendar)._steady, states)

    def of_regime(parameters: Array, steady: Array, intercept: Array, rule: Array) -> VaryingStateSpace:
        # These are the variables' levels if the lagged states are at the origin, and no shock comes.
        levels = steady + intercept + rule[:, : len(states)] @ (origin - rows_at(steady, states))
        regime = dataclasses.replace(solution, _parameters=parameters, _steady=levels, _rule=rule)
        return VaryingStateSpace(*system_of(regime), rows_at(levels, states) - origin)

    if solution._episodes is None:
        regimes = jax.tree.map(lambda matrix: matrix[None], VaryingStateSpace(*system_of(solution), None))
    else:
        regimes = jax.vmap(of_regime)(*solution._episodes)
    scales = for_sources(shock_scales(solution, calendar, periods), regimes)
    scaled_spans = [
        span for episode, span in zip(model.episodes, calendar.spans, strict=True) if episode.scales
    ]
    if calendar.scales is not None:
        scaled_spans.append(range(len(calendar.scales)))
    is_scaled = tuple(any(row in span for span in scaled_spans) for row in range(periods))
    return SwitchingStateSpace(regimes, scales, regimes_by_row(model, calendar, periods), is_scaled)


def system_over(solution: Solution, calendar: Calendar | None, periods: int, system_of: SystemOf) -> System:
    """Return the system of some periods, which is constant without a calendar.

    It has no drift. Its states are deviations from the path that they would take without shocks, and its
    `mean` is the series' own such path.
    """
    if calendar is None:
        return system_of(solution)
    system = switching_system(solution, calendar, periods, system_of).by_period()
    if system.drift is None:
        return system

    def step(states: Array, now: VaryingStateSpace) -> tuple[Array, Array]:
        assert now.drift is not None
        return now.drift + now.A @ states, now.mean + now.C @ states

    _, mean = lax.scan(step, jnp.zeros(system.A.shape[-1]), system)
    return system._replace(mean=mean, drift=None)
