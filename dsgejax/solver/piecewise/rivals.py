"""Whether a single spell that starts today is valid too, besides the regimes that the search found.

The slacks of such a spell solve a leading block of one matrix. So one LU factorization without row
exchanges serves spells of every length.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import without_deadlock
from dsgejax.linalg.newton import eliminate
from dsgejax.solver.piecewise.signals import ENTER, GAP, LEAVE, MARGIN, Signals

# A rival counts only if it is valid by a clear margin.
_CLEAR = -1e3 * MARGIN


class Spells(eqx.Module):
    """The spells from today of one slack, which is its constraint's only one.

    Attributes:
        factors: the LU factors of the matrix that maps the slacks to the gaps that they close.
        terms: the gaps after forward substitution, as coefficients of `[1; z]`.
        ends: for a spell that ends in each period, the reason to leave in that period and the reason to
            enter in the next, as coefficients of `[1; z]`.
        slack: the slack's position.
    """

    factors: Float[Array, "horizon horizon"]
    terms: Float[Array, "horizon 1+z"]
    ends: Float[Array, "horizon 2 1+z"]
    slack: int = eqx.field(static=True)

    def has_rival(
        self,
        inputs: Float[Array, " 1+z"],
        free: Float[Array, "2*horizon slacks 3"],
        by_slack: Float[Array, "horizon slacks 2*horizon slacks 3"],
        active: Bool[Array, "horizon slacks"],
    ) -> Array:
        """Return whether a spell is valid that differs from the `active` slacks.

        `free` are the signals without any slack.
        """
        horizon, slacks = active.shape
        lengths = np.arange(1, horizon + 1)
        is_one_spell = active.sum() == jnp.argmin(active[:, self.slack])
        found_length = jnp.where(is_one_spell, active.sum(), 0)
        # Few lengths pass the test of their last period and the next, which costs little.
        ends_there = jnp.all(self.ends @ inputs < _CLEAR, axis=1)
        candidates = ends_there & (lengths != found_length) & (lengths < horizon)

        def unfinished(search: _Search) -> Array:
            return search.candidates.any() & ~search.found

        def try_next(search: _Search) -> _Search:
            last = jnp.argmax(search.candidates)
            during = np.arange(2 * horizon) <= last
            terms = jnp.where(during[:horizon], self.terms @ inputs, 0)
            values = without_deadlock(solve_triangular)(self.factors, terms)
            own = np.arange(slacks) == self.slack
            signals = free + jnp.tensordot(values[:, None] * own, by_slack)
            reasons = jnp.where(during[:, None] & own, signals[..., LEAVE], signals[..., ENTER])
            return _Search(search.candidates & ~during[:horizon], jnp.all(reasons < _CLEAR))

        return lax.while_loop(unfinished, try_next, _Search(candidates, jnp.array(False))).found


class _Search(NamedTuple):
    """The lengths that remain to be tried, and whether the last one was valid."""

    candidates: Bool[Array, " horizon"]
    found: Array


@without_deadlock
def spells_of(signals: Signals, slack: int) -> Spells:
    """Return the spells of one slack. No result depends on them smoothly, so they have no derivative."""
    horizon = len(signals.by_slack)
    by_state = lax.stop_gradient(signals.by_state[: horizon + 1, slack])
    by_slack = lax.stop_gradient(signals.by_slack[:, slack, : horizon + 1, slack])
    factors = eliminate(jnp.eye(horizon) - by_slack[:, :horizon, GAP].T)
    terms = solve_triangular(factors, by_state[:horizon, GAP], lower=True, unit_diagonal=True)

    def at_the_end(signal: int, periods: slice) -> Array:
        by_term = solve_triangular(factors, by_slack[:, periods, signal], trans="T").T
        return by_state[periods, signal] + jnp.tril(by_term) @ terms

    ends = [at_the_end(LEAVE, slice(horizon)), at_the_end(ENTER, slice(1, horizon + 1))]
    return Spells(factors, terms, jnp.stack(ends, axis=1), slack)
