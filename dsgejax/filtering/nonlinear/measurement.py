"""A solution's observables, as the nonlinear filters see them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.core import positions
from dsgejax.solver import (
    LawOfMotion,
    Solution,
    State,
    StateSpace,
    first_order,
    law_of_motion,
    observed_system,
)

# An observation is at a bound if it is within this share of the bound's distance from the steady state.
_AT_BOUND = 1e-7


class Measurement(NamedTuple):
    """How a solution's observables follow from its state and a period's sources.

    Attributes:
        law: the solution's law of motion.
        linear: the first-order system of the observables.
        rows: the observables' positions among the variables.
        shocks: how many of the sources are shocks.
        bounds: for each series without measurement error, the deviation at which a constraint can hold
            it. It is zero for the other series.
        own_shocks: for each series, the shock that the other series say least about while it is held.
    """

    law: LawOfMotion
    linear: StateSpace
    rows: np.ndarray
    shocks: int
    bounds: Array
    own_shocks: Array

    @classmethod
    def of(cls, solution: Solution) -> "Measurement":
        """Return the measurement of a solution's observables."""
        model = solution.model
        law = law_of_motion(solution)
        rows = positions(model.variables, model.observables)
        bounds, own_shocks = law.pinned(rows)
        without_error = np.array([name not in model.measurement_errors for name in model.observables])
        return cls(
            law=law,
            linear=observed_system(first_order(solution)),
            rows=rows,
            shocks=len(model.shocks),
            bounds=lax.stop_gradient(bounds) * without_error,
            own_shocks=own_shocks,
        )

    def response(self, state: State) -> Callable[[Array], Array]:
        """Return the observables' deviations as a function of this period's sources."""
        to_shocks = self.law.response(state, self.rows, self.bounds)
        errors = self.linear.D[:, self.shocks :]
        return lambda sources: to_shocks(sources[: self.shocks]) + errors @ sources[self.shocks :]

    def at_bounds(self, deviations: Float[Array, "periods series"]) -> Bool[Array, "periods series"]:
        """Return which observations lie at or beyond a bound that can hold them."""
        return (self.bounds != 0) & (deviations * self.bounds >= (1 - _AT_BOUND) * self.bounds**2)
