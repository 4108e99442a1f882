"""The rule as a polynomial, pruned as by Andreasen, Fernández-Villaverde and Rubio-Ramírez (2018)."""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement, permutations
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg import invert, rows_at, unit_root_projector
from dsgejax.solver.motion import LawOfMotion, Period, State
from dsgejax.solver.perturbation.higher_order import Derivatives

# The cube of a smaller state is still finite.
_EXPLODED = 1e50


def monomials(inputs: int, degree: int) -> np.ndarray:
    """Return the factors of each distinct product of `degree` inputs, a row for each."""
    return np.array(list(combinations_with_replacement(range(inputs), degree)), int).reshape(-1, degree)


def coefficients(derivatives: Array, degree: int) -> Array:
    """Return the coefficients of the `monomials`, from symmetric derivatives in the last axes."""
    factors = monomials(derivatives.shape[-1], degree)
    orderings = np.array([len(set(permutations(each))) for each in factors])
    return derivatives[..., *factors.T] * (orderings / math.factorial(degree))


class _Expectation(NamedTuple):
    """What agents expect of the pruned state.

    Attributes:
        mean: the mean of each of its parts.
        variance: the variance of the first part.
        covariance: the covariance of the second part with the first.
    """

    mean: State
    variance: Float[Array, "states states"]
    covariance: Float[Array, "states states"]


class Polynomial(LawOfMotion):
    """A rule of first, second or third order in `z = [x(-1)[states]; e]`.

    Attributes:
        G: its first derivatives.
        higher: the others, if there are any.
        cubic: at third order, the coefficients of the `monomials` of degree three.
        states: the positions of the variables that have a lag.
        pruning: whether the state has a part for each order, so that no part feeds back on a lower one.
    """

    G: Float[Array, "variables z"]
    higher: Derivatives | None
    cubic: Float[Array, "variables monomials"] | None
    states: tuple[int, ...] = eqx.field(static=True)
    pruning: bool = eqx.field(static=True)

    def __init__(self, G: Array, higher: Derivatives | None, states: np.ndarray, pruning: bool) -> None:
        self.G = G
        self.higher = higher
        self.cubic = None if higher is None or higher.zzz is None else coefficients(higher.zzz, 3)
        self.states = tuple(states.tolist())
        self.pruning = pruning

    def start(self, states: Array) -> State:
        higher_orders = (self.higher is not None) + (self.cubic is not None)
        higher_parts = [jnp.zeros(len(self.states))] * (higher_orders if self.pruning else 0)
        return (jnp.asarray(states), *higher_parts)

    def step(self, state: State, shocks: Array) -> tuple[State, Period]:
        if self.pruning or self.higher is None:
            return self._finished(self._parts(state, shocks))
        # An exploded state's NaN is added last. In a product it would spoil the other periods' gradients.
        bounded = jnp.all(jnp.abs(state[0]) < _EXPLODED)
        (deviations,) = self._parts((jnp.where(bounded, state[0], 0),), shocks)
        return self._finished([deviations + jnp.where(bounded, 0, jnp.nan)])

    def response(self, state: State, rows: np.ndarray, bounds: Array) -> Callable[[Array], Array]:
        """Return a polynomial in the shocks alone, whose coefficients take in the state once."""
        ns = len(self.states)
        by_shock = self.G[rows][:, ns:]
        _, without_shocks = self.step(state, jnp.zeros(by_shock.shape[1]))
        level = without_shocks.deviations[rows]
        if self.higher is None:
            return lambda e: level + by_shock @ e

        g = jax.tree.map(lambda each: each[rows], self.higher)
        # The part of the highest order moves no slope.
        lower_parts = sum(state[1:-1], state[0])
        slope = by_shock + g.zz[:, ns:, :ns] @ lower_parts
        curve = g.zz[:, ns:, ns:] / 2
        if g.zzz is None:
            return lambda e: level + (slope + curve @ e) @ e

        by_state = g.zzz[:, ns:, :, :ns] @ state[0] / 2
        slope = slope + by_state[..., :ns] @ state[0] + g.zss[:, ns:] / 2
        curve = curve + by_state[..., ns:]
        cubic = g.zzz[:, ns:, ns:, ns:] / 6
        return lambda e: level + (slope + (curve + cubic @ e) @ e) @ e

    def expected_path(self, state: State, shocks: Array) -> Period:
        """Return the pruned path's exact mean, when standard normal noise is added to the shocks."""
        g = self.higher
        if g is None:
            return self.path(state, shocks)
        ns = len(self.states)
        H = rows_at(self.G, self.states)
        H2 = rows_at(g.zz, self.states)

        def step(before: _Expectation, mean_shocks: Array) -> tuple[_Expectation, Period]:
            parts = self._parts(before.mean, mean_shocks)
            z = jnp.concatenate([before.mean[0], mean_shocks])
            z_variance = jnp.eye(len(z)).at[:ns, :ns].set(before.variance)
            covariance = before.covariance
            parts[1] += jnp.tensordot(g.zz, z_variance) / 2
            if g.zzz is not None:
                through_covariance = jnp.tensordot(g.zz[:, :ns, :ns], covariance)
                parts[2] += through_covariance + jnp.tensordot(g.zzz, z_variance) @ z / 2
                covariance = H[:, :ns] @ covariance @ H[:, :ns].T + H2 @ z @ z_variance @ H.T
            mean, period = self._finished(parts)
            return _Expectation(mean=mean, variance=H @ z_variance @ H.T, covariance=covariance), period

        known = _Expectation(mean=state, variance=jnp.zeros((ns, ns)), covariance=jnp.zeros((ns, ns)))
        _, periods = lax.scan(step, known, jnp.asarray(shocks))
        return periods

    def _parts(self, state: State, shocks: Array) -> list[Array]:
        """Return all variables' deviations, in as many parts as the state has."""
        ns = len(self.states)
        z = jnp.concatenate([state[0], shocks])
        first = self.G @ z
        g = self.higher
        if g is None:
            return [first]
        slope = g.zz @ z
        higher_parts = [(slope @ z + g.ss) / 2]
        if self.cubic is not None and g.zss is not None:
            third = self.cubic @ z[monomials(len(z), 3)].prod(axis=1) + g.zss @ z / 2
            if self.pruning:
                third += slope[:, :ns] @ state[1]
            higher_parts.append(third)
        if not self.pruning:
            return [sum(higher_parts, first)]
        # Each higher part carries its own lag on by the linear rule alone.
        carried = [part + self.G[:, :ns] @ lag for part, lag in zip(higher_parts, state[1:], strict=True)]
        return [first, *carried]

    def _finished(self, parts: list[Array]) -> tuple[State, Period]:
        """Return the next state and the period, from the parts of all variables' deviations."""
        period = Period(
            deviations=sum(parts[1:], parts[0]), regimes=jnp.zeros(0, bool), code=jnp.zeros((), int)
        )
        return tuple(rows_at(part, self.states) for part in parts), period


@partial(jax.jit, static_argnames=("states", "unit_roots"))
def resting_point(G: Array, push: Array, states: tuple[int, ...], unit_roots: bool) -> Array:
    """Return where `x = G[:, states] x(-1)[states] + push` settles from zero, and NaN where it never does."""
    Gs = G[:, : len(states)]
    transition = rows_at(Gs, states)
    push_on_states = rows_at(push, states)
    identity = jnp.eye(len(states))
    stable = identity - unit_root_projector(transition) if unit_roots else identity
    multiplier, _ = invert(identity - stable @ transition)
    rest = Gs @ multiplier @ stable @ push_on_states + push
    drift = Gs @ (push_on_states - stable @ push_on_states)
    return jnp.where(jnp.abs(drift) > 1e-9 * jnp.abs(push).max() + 1e-16, jnp.nan, rest)
