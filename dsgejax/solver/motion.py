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
    """Deviations from the steady state, the constraints that have left its regime, and a `Status` code."""

    deviations: Float[Array, "... variables"]
    regimes: Bool[Array, "... constraints"]
    code: Int[Array, "..."]


class LawOfMotion(eqx.Module):
    """How the economy moves when shocks come as surprises. Auxiliary variables are included."""

    @abc.abstractmethod
    def start(self, states: Float[Array, " states"]) -> State:
        """The state after a period in which the lagged variables had these deviations."""

    @abc.abstractmethod
    def step(self, state: State, shocks: Float[Array, " shocks"]) -> tuple[State, Period]:
        """One period."""

    @abc.abstractmethod
    def response(self, state: State, rows: np.ndarray, bounds: Array) -> Callable[[Array], Array]:
        """Some variables' deviations as a function of this period's shocks, for a filter to call many times.

        One that a constraint holds at its entry of `bounds` goes on beyond it, so that a search has a slope.
        """

    def pinned(self, rows: np.ndarray) -> tuple[Array, Array]:
        """The deviation at which a constraint can hold each of some variables, or zero; and its own shock.

        That is the shock about which the other variables say least while it is held.
        """
        return jnp.zeros(len(rows)), jnp.zeros(len(rows), int)

    def path(self, state: State, shocks: Float[Array, "periods shocks"]) -> Period:
        """One period after another."""
        return lax.scan(lambda *each: self.step(*each), state, jnp.asarray(shocks))[1]

    def expected_path(self, state: State, shocks: Float[Array, "periods shocks"]) -> Period:
        """The path that agents expect if these are the shocks' means. By default they ignore risk."""
        return self.path(state, shocks)
