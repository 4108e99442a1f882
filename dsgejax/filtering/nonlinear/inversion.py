"""The inversion filter (Cuba-Borda, Guerrieri, Iacoviello and Zhong, 2019).

Starting from the steady state, it solves for each period's shocks. The density of the data is that of the
shocks, divided by the Jacobian's determinant. A series at a bound tells nothing of its own shock, so it is
dropped there and that shock is set to zero, as by Guerrieri and Iacoviello (2017). If the model's series
would then be off the bound, the shock is the least that takes it there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.filtering.nonlinear.measurement import Measurement
from dsgejax.linalg import invert, solve_linear
from dsgejax.linalg.newton import small_root
from dsgejax.solver import Period, Solution, State

# A series at a bound is put this many standard deviations beyond it, where the regime is not in doubt.
_BEYOND = 1e-9


class Inverted(NamedTuple):
    """Each period's sources, variables and log density, which are NaN from the first that fails.

    `state` is the state after the last period.
    """

    sources: Float[Array, "periods sources"]
    path: Period
    log_densities: Float[Array, " periods"]
    state: State


@jax.jit
def invert_data(solution: Solution, y: Array) -> Inverted:
    """Recover the sources from complete data that have as many series."""
    measurement = Measurement.of(solution)
    law = measurement.law
    D = measurement.linear.D
    mean = measurement.linear.mean
    own = measurement.own_shocks
    units = lax.stop_gradient(1 / jnp.linalg.norm(D, axis=1))
    away_from_bound = -jnp.sign(measurement.bounds)
    shock_away_from_bound = away_from_bound * jnp.sign(D[np.arange(len(D)), own])

    def period(state: State, row: tuple[Array, Array]) -> tuple[State, tuple[Array, Period, Array]]:
        target, at_bound = row
        response = measurement.response(state)

        def misses(sources: Array) -> Array:
            gaps = units * (response(sources) - target)
            # At a bound, either the series' own shock is zero or the series just reaches the bound.
            complementarity = jnp.maximum(shock_away_from_bound * sources[own], away_from_bound * gaps)
            return jnp.where(at_bound, complementarity, gaps)

        def informative(sources: Array) -> Array:
            return jnp.where(at_bound, sources[own], units * response(sources))

        sources = small_root(misses, jnp.zeros(len(D)), _solve)
        _, log_determinant = invert(jax.jacfwd(informative)(sources))
        log_jacobian = log_determinant - jnp.log(units) @ ~at_bound
        log_density = -(sources @ sources + (~at_bound).sum() * np.log(2 * np.pi)) / 2 - log_jacobian
        state, outcome = law.step(state, sources[: measurement.shocks])
        return state, (sources, outcome, log_density)

    at_bound = measurement.at_bounds(y - mean)
    # The last two terms give this deviation the derivative of the data's, which moves against the mean.
    beyond = measurement.bounds - away_from_bound * _BEYOND / units + lax.stop_gradient(mean) - mean
    targets = jnp.where(at_bound, beyond, y - mean)
    steady_state = law.start(jnp.zeros(len(measurement.linear.A)))
    state, by_period = lax.scan(period, steady_state, (targets, at_bound))
    return Inverted(*by_period, state)


def _solve(M: Array, b: Array) -> Array:
    """Return the solution of `M x = b`."""
    if len(M) == 1:
        return b / M[0]
    solution, _ = solve_linear(M, b[:, None])
    return solution[:, 0]
