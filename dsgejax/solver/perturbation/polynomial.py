"""The rule as a polynomial, pruned as by Andreasen, Fernández-Villaverde and Rubio-Ramírez (2018)."""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement, permutations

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
    """The factors of each distinct product, a row each."""
    return np.array(list(combinations_with_replacement(range(inputs), degree)), int).reshape(-1, degree)


def coefficients(derivatives: Array, degree: int) -> Array:
    """The coefficients of the `monomials`, from symmetric derivatives in the last axes."""
    factors = monomials(derivatives.shape[-1], degree)
    orderings = np.array([len(set(permutations(each))) for each in factors])
    return derivatives[..., *factors.T] * (orderings / np.prod(range(1, degree + 1)))


class Polynomial(LawOfMotion):
    """With `pruning`, the state has a part for each order, and no part feeds back on a lower one."""

    G: Float[Array, "variables z"]
    higher: Derivatives | None
    cubic: Float[Array, "variables monomials"] | None
    states: tuple[int, ...] = eqx.field(static=True)
    pruning: bool = eqx.field(static=True)

    def __init__(self, G: Array, higher: Derivatives | None, states: np.ndarray, pruning: bool) -> None:
        self.G, self.higher, self.states, self.pruning = G, higher, tuple(states.tolist()), pruning
        self.cubic = None if higher is None or higher.zzz is None else coefficients(higher.zzz, 3)

    def start(self, states: Array) -> State:
        parts = 1 + self.pruning * ((self.higher is not None) + (self.cubic is not None))
        return (jnp.asarray(states), *[jnp.zeros(len(self.states))] * (parts - 1))

    def step(self, state: State, shocks: Array) -> tuple[State, Period]:
        if self.pruning or self.higher is None:
            return self._finished(self._parts(state, shocks))
        # An exploded state's NaN is added last. In a product it would spoil the other periods' gradients.
        bounded = jnp.all(jnp.abs(state[0]) < _EXPLODED)
        (deviations,) = self._parts((jnp.where(bounded, state[0], 0),), shocks)
        return self._finished([deviations + jnp.where(bounded, 0, jnp.nan)])

    def response(self, state: State, rows: np.ndarray, bounds: Array) -> Callable[[Array], Array]:
        """A polynomial in the shocks alone, whose coefficients take in the state once."""
        (G, g), ns = jax.tree.map(lambda each: each[rows], (self.G, self.higher)), len(self.states)
        level = self.step(state, jnp.zeros(G.shape[1] - ns))[1].deviations[rows]
        if g is None:
            return lambda e: level + G[:, ns:] @ e
        slope, curve = (
            G[:, ns:] + g.zz[:, ns:, :ns] @ sum(state[1 : len(state) - 1], state[0]),
            g.zz[:, ns:, ns:] / 2,
        )
        if g.zzz is None or g.zss is None:
            return lambda e: level + (slope + curve @ e) @ e
        partly, cubic = g.zzz[:, ns:, :, :ns] @ state[0] / 2, g.zzz[:, ns:, ns:, ns:] / 6
        slope, curve = slope + partly[..., :ns] @ state[0] + g.zss[:, ns:] / 2, curve + partly[..., ns:]
        return lambda e: level + (slope + (curve + cubic @ e) @ e) @ e

    def expected_path(self, state: State, shocks: Array) -> Period:
        """The pruned path's exact mean, when standard normal noise is added to the shocks."""
        if (g := self.higher) is None:
            return self.path(state, shocks)
        ns, H, H2 = len(self.states), rows_at(self.G, self.states), rows_at(g.zz, self.states)

        def step(carry: tuple[State, Array, Array], mean: Array) -> tuple[tuple[State, Array, Array], Period]:
            # `P` is the variance of the first part, and `C` the covariance of the second with it.
            state, P, C = carry
            parts, z = self._parts(state, mean), jnp.concatenate([state[0], mean])
            variance = jnp.eye(len(z)).at[:ns, :ns].set(P)
            parts[1] += jnp.tensordot(g.zz, variance) / 2
            if g.zzz is not None:
                parts[2] += jnp.tensordot(g.zz[:, :ns, :ns], C) + jnp.tensordot(g.zzz, variance) @ z / 2
                C = H[:, :ns] @ C @ H[:, :ns].T + H2 @ z @ variance @ H.T
            state, period = self._finished(parts)
            return (state, H @ variance @ H.T, C), period

        certain = jnp.zeros((ns, ns))
        return lax.scan(step, (state, certain, certain), jnp.asarray(shocks))[1]

    def _parts(self, state: State, shocks: Array) -> list[Array]:
        z, ns = jnp.concatenate([state[0], shocks]), len(self.states)
        parts = [self.G @ z]
        if (g := self.higher) is None:
            return parts
        slope = g.zz @ z
        parts.append((slope @ z + g.ss) / 2)
        if self.cubic is not None and g.zss is not None:
            parts.append(self.cubic @ z[monomials(len(z), 3)].prod(axis=1) + g.zss @ z / 2)
            parts[2] += slope[:, :ns] @ state[1] if self.pruning else 0
        if not self.pruning:
            return [sum(parts[1:], parts[0])]
        return [
            parts[0],
            *(part + self.G[:, :ns] @ own for part, own in zip(parts[1:], state[1:], strict=True)),
        ]

    def _finished(self, parts: list[Array]) -> tuple[State, Period]:
        period = Period(sum(parts[1:], parts[0]), jnp.zeros(0, bool), jnp.zeros((), int))
        return tuple(rows_at(part, self.states) for part in parts), period


@partial(jax.jit, static_argnames=("states", "unit_roots"))
def resting_point(G: Array, push: Array, states: tuple[int, ...], unit_roots: bool) -> Array:
    """Where `x = G[:, states] x(-1)[states] + push` settles, coming from zero; NaN where it never does."""
    Gs, own = G[:, : len(states)], rows_at(push, states)
    h, identity = rows_at(Gs, states), jnp.eye(len(states))
    stable = identity - unit_root_projector(h) if unit_roots else identity
    rest = Gs @ invert(identity - stable @ h)[0] @ stable @ own + push
    drift = Gs @ (own - stable @ own)
    return jnp.where(jnp.abs(drift) > 1e-9 * jnp.abs(push).max() + 1e-16, jnp.nan, rest)
