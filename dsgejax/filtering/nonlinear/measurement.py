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

# An observation this near a bound, for the bound's distance from the steady state, is at it.
_AT_BOUND = 1e-7


class Measurement(NamedTuple):
    """`linear` is the first-order system. Its sources are the shocks, and then the measurement errors."""

    law: LawOfMotion
    linear: StateSpace
    rows: np.ndarray
    shocks: int
    bounds: Array  # the deviation at which a constraint can hold a series without measurement error, or zero
    own_shocks: Array

    @classmethod
    def of(cls, solution: Solution) -> "Measurement":
        """That of a solution's observables."""
        model, linear = solution.model, observed_system(first_order(solution))
        law, rows = law_of_motion(solution), positions(model.variables, model.observables)
        bounds, own = law.pinned(rows)
        exact = np.array([name not in model.measurement_errors for name in model.observables])
        return cls(law, linear, rows, len(model.shocks), lax.stop_gradient(bounds) * exact, own)

    def response(self, state: State) -> Callable[[Array], Array]:
        """The observables' deviations as a function of this period's sources."""
        of_shocks, errors = self.law.response(state, self.rows, self.bounds), self.linear.D[:, self.shocks :]
        return lambda sources: of_shocks(sources[: self.shocks]) + errors @ sources[self.shocks :]

    def at_bounds(self, deviations: Float[Array, "periods series"]) -> Bool[Array, "periods series"]:
        """Which observations lie at or beyond a bound that holds them."""
        return (self.bounds != 0) & (deviations * self.bounds >= (1 - _AT_BOUND) * self.bounds**2)
