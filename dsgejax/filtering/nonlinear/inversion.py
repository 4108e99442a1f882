"""The inversion filter (Cuba-Borda, Guerrieri, Iacoviello and Zhong, 2019).

From the steady state, each period's shocks are solved for. The data's density is theirs, over the
Jacobian's determinant. A series at a bound tells nothing of its own shock, so it is dropped there and
that shock is set to zero, as by Guerrieri and Iacoviello (2017). If the model's series would then be off
the bound, the shock is the least that takes it there.
"""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.filtering.interface import Likelihood
from dsgejax.filtering.nonlinear.measurement import Measurement
from dsgejax.filtering.trends import detrended
from dsgejax.linalg import guarded, invert, solve_linear
from dsgejax.linalg.newton import small_root
from dsgejax.solver import Period, Solution, State, compute

_BEYOND = 1e-9


class Inverted(NamedTuple):
    """Each period's sources, variables and log density, NaN from the first that fails; and the last state."""

    sources: Float[Array, "periods sources"]
    path: Period
    log_densities: Float[Array, " periods"]
    state: State


@jax.jit
def invert_data(solution: Solution, y: Array) -> Inverted:
    """Recover the sources from complete data, which have as many series."""
    measurement = Measurement.of(solution)
    law, (A, _, _, D, mean) = measurement.law, measurement.linear
    units = lax.stop_gradient(1 / jnp.linalg.norm(D, axis=1))
    dropped, own = measurement.at_bounds(y - mean), measurement.own_shocks
    inward = -jnp.sign(measurement.bounds)
    pull = inward * jnp.sign(D[np.arange(len(D)), own])
    # Just beyond the bound, where the regime is not in doubt. Like the data, it moves against the mean.
    beyond = measurement.bounds - inward * _BEYOND / units + lax.stop_gradient(mean) - mean

    def period(state: State, row: tuple[Array, Array]) -> tuple[State, tuple[Array, Period, Array]]:
        response, (seen, out) = measurement.response(state), row

        def misses(sources: Array) -> Array:
            gaps = units * (response(sources) - seen)
            return jnp.where(out, jnp.maximum(pull * sources[own], inward * gaps), gaps)

        def kept(sources: Array) -> Array:
            return jnp.where(out, sources[own], units * response(sources))

        sources = small_root(misses, jnp.zeros(len(D)), _solve)
        log_slope = invert(jax.jacfwd(kept)(sources))[1] - jnp.log(units) @ ~out
        state, outcome = law.step(state, sources[: measurement.shocks])
        return state, (
            sources,
            outcome,
            -(sources @ sources + (~out).sum() * np.log(2 * np.pi)) / 2 - log_slope,
        )

    state, results = lax.scan(
        period, law.start(jnp.zeros(len(A))), (jnp.where(dropped, beyond, y - mean), dropped)
    )
    return Inverted(*results, state)


def _solve(M: Array, b: Array) -> Array:
    return b / M[0] if len(M) == 1 else solve_linear(M, b[:, None])[0][:, 0]


class InversionLikelihood(Likelihood):
    """The likelihood given a start at the steady state. `horizon` is zero unless it is piecewise."""

    order: int = eqx.field(static=True)
    horizon: int = eqx.field(static=True)

    filter: ClassVar[str] = "inversion"

    def __call__(self, free: Array, key: Array | None = None) -> Array:
        return _log_likelihood(self, free)


@jax.jit
def _log_likelihood(likelihood: InversionLikelihood, free: Array) -> Array:
    def total(inputs: tuple[Array, Array]) -> tuple[Array, tuple[()], Array]:
        solution = compute(likelihood.model, inputs[0], likelihood.order, likelihood.horizon)
        value = (
            invert_data(solution, detrended(solution, inputs[1])).log_densities[likelihood.presample :].sum()
        )
        return value, (), jnp.isfinite(value)

    value, _, ok = guarded(total)((free, likelihood.y))
    return jnp.where(ok, value, -jnp.inf)
