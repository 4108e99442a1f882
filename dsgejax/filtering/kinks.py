"""The warning that a smoothed or forecast path crosses a kink which its solution ignores."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.analysis.systems import propagate
from dsgejax.analysis.trajectories import whole_path
from dsgejax.core import is_traced
from dsgejax.solver import (
    Calendar,
    Solution,
    can_cross_kinks,
    periods_between,
    shock_scales,
    system_over,
    warn_of_crossed_kinks,
)
from dsgejax.solver.episode_rules import regimes_of
from dsgejax.solver.kinks import kinks_of
from dsgejax.solver.state_space import whole_system
from dsgejax.solver.switching import regimes_by_row, value_changes


class LinearPaths(NamedTuple):
    """Paths of a linear solution.

    Attributes:
        states: those before the first period.
        shocks: each period's, in usual standard deviations.
        deviations: if episodes change the rule, those of all variables from the usual steady state.
        changes: then also how each period's steady state and parameters differ from the usual ones.
    """

    states: Float[Array, "... states"]
    shocks: Float[Array, "... periods shocks"]
    deviations: Float[Array, "... 1+periods variables"] | None = None
    changes: Float[Array, "... periods variables+parameters"] | None = None

    def warn_of_kinks(self, solution: Solution, what: str) -> None:
        """With plain values, warn if the paths cross an ignored kink. The message begins with `what`."""
        if is_traced(self) or not can_cross_kinks(solution):
            return
        deviations = self.deviations
        if deviations is None:
            follow = jnp.vectorize(partial(whole_path, solution), signature="(s),(t,e)->(u,v)")
            deviations = follow(self.states, self.shocks)
        warn_of_crossed_kinks(solution, deviations, self.shocks, what, self.changes)


def linear_paths(
    solution: Solution, calendar: Calendar | None, states: Array, shocks: Array, first_row: int = 0
) -> LinearPaths:
    """Return the path from some states on, under standard normal shocks that begin in a calendar's row."""
    if calendar is None:
        return LinearPaths(states, shocks)
    stop = first_row + len(shocks)
    scaled = shocks * shock_scales(solution, calendar, stop)[first_row:]
    regimes = np.array(regimes_by_row(solution.model, calendar, stop))
    if not regimes.any() or not kinks_of(solution.model).switches:
        return LinearPaths(states, scaled)
    system = periods_between(system_over(solution, calendar, stop, whole_system), first_row, None)
    deviations = system.mean + propagate(system, states, shocks) - whole_system(solution).mean
    # A spell may hold a variable at its kink on purpose, so its periods count as at rest.
    is_lasting = np.array([not regime.expected for regime in regimes_of(solution.model)])[
        regimes[first_row:], None
    ]
    deviations *= is_lasting
    changes = value_changes(solution)[regimes[first_row:]] * is_lasting
    return LinearPaths(states, scaled, jnp.concatenate([deviations[:1], deviations]), changes)
