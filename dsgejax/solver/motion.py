"""What simulations and filters need of any solution: a state, and one step from it."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

State = tuple[Array, ...]


class Period(NamedTuple):
    """What happens in one period, or with a leading axis in each period of a path.

    Attributes:
        deviations: all variables' deviations from the steady state.
        regimes: for each constraint, whether it has left the steady state's regime.
        code: a `Status` code.
    """

    deviations: Float[Array, "... variables"]
    regimes: Bool[Array, "... constraints"]
    code: Int[Array, "..."]


class LawOfMotion(eqx.Module):
    """How the economy moves when shocks come as surprises. Auxiliary variables are included."""

    @abc.abstractmethod
    def start(self, states: Float[Array, " states"]) -> State:
        """Return the state after a period in which the lagged variables had these deviations."""

    @abc.abstractmethod
    def step(self, state: State, shocks: Float[Array, " shocks"]) -> tuple[State, Period]:
        """Return the next state, and the period in which these shocks come."""

    @abc.abstractmethod
    def response(self, state: State, rows: np.ndarray, bounds: Array) -> Callable[[Array], Array]:
        """Return the function from this period's shocks to the deviations of the variables at `rows`.

        A filter calls it many times. A variable that a constraint holds at its entry of `bounds` is continued
        beyond that bound, so that a search for the shocks has a slope to follow.
        """

    def pinned(self, rows: np.ndarray) -> tuple[Array, Array]:
        """Return the deviation at which a constraint can hold each variable at `rows`, and its shock.

        The deviation is zero if no constraint can. The shock is the one about which the other variables say
        least while this one is held.
        """
        return jnp.zeros(len(rows)), jnp.zeros(len(rows), int)

    def path(self, state: State, shocks: Float[Array, "periods shocks"]) -> Period:
        """Return the periods that follow a state, one for each row of the shocks."""
        # `scan` hashes its function, and a method of a module with arrays has no hash.
        _, periods = lax.scan(lambda state, row: self.step(state, row), state, jnp.asarray(shocks))
        return periods

    def expected_path(self, state: State, shocks: Float[Array, "periods shocks"]) -> Period:
        """Return the path that agents expect if these are the shocks' means. By default they ignore risk."""
        return self.path(state, shocks)
