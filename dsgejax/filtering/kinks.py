"""The warning that a smoothed or forecast path crosses a kink which its solution ignores."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from dsgejax.analysis.trajectories import whole_path
from dsgejax.core import is_traced
from dsgejax.solver import Solution, can_cross_kinks, warn_of_crossed_kinks


class LinearPaths(NamedTuple):
    """Paths of a linear solution, given by the states before the first period and by the shocks."""

    states: Float[Array, "... states"]
    shocks: Float[Array, "... periods shocks"]

    def warn_of_kinks(self, solution: Solution, what: str) -> None:
        """With plain values, warn if the paths cross an ignored kink. The message begins with `what`."""
        if is_traced(self) or not can_cross_kinks(solution):
            return
        follow = jnp.vectorize(partial(whole_path, solution), signature="(s),(t,e)->(u,v)")
        warn_of_crossed_kinks(solution, follow(self.states, self.shocks), self.shocks, what)
