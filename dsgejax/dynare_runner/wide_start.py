"""The smoother under Dynare's `lik_init=2`.

There each variable of the first period has the variance 10, and is independent of the others. No states and
shocks of the model lead to such a period, so `dj.smooth` cannot describe it. Here the state is all the
variables of the period itself.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from dsgejax.analysis.systems import propagate
from dsgejax.core import positions
from dsgejax.filtering import state_space
from dsgejax.filtering.kalman.plain import run_filter, smooth_shocks
from dsgejax.filtering.kalman.start import Start
from dsgejax.solver import Solution, StateSpace, observed_system

_FIRST_VARIANCE = 10.0


class WideHistory(NamedTuple):
    """Smoothed variables, shocks and measurement errors, and the predictions one period ahead."""

    variables: Float[Array, "variables periods"]
    shocks: Float[Array, "shocks periods"]
    errors: Float[Array, "errors periods"]
    predictions: Float[Array, "variables periods"]


@jax.jit
def smooth_from_wide_start(solution: Solution, y: Float[Array, "periods observables"]) -> WideHistory:
    """Return the history that fits the data `y`, which are net of trends. NaN is missing."""
    model, form, observed = solution.model, state_space(solution), observed_system(solution)
    impact, shock_count = form.impact.array, len(model.shocks)
    error_factor = observed.D[:, shock_count:]
    # A row's sources of noise are the next period's shocks, and its own measurement errors.
    system = StateSpace(
        A=form.transition.array,
        B=jnp.pad(impact, ((0, 0), (0, error_factor.shape[1]))),
        C=form.observation.array,
        D=jnp.pad(error_factor, ((0, 0), (shock_count, 0))),
        mean=observed.mean,
    )
    identity = jnp.eye(len(impact))
    start = Start(_FIRST_VARIANCE * identity, None)
    first, sources = smooth_shocks(system, start, y)
    deviations = propagate(system._replace(C=identity, D=jnp.zeros_like(system.B)), first, sources)
    # Dynare takes the first period's shocks to have their usual covariance with that period's variables.
    first_shocks = impact.T @ first / _FIRST_VARIANCE
    steady = solution.steady_state.array
    return WideHistory(
        variables=(steady + deviations[:, : len(steady)]).T,
        shocks=jnp.vstack([first_shocks, sources[:-1, :shock_count]]).T,
        errors=(system.D @ sources.T)[positions(model.observables, model.measurement_errors)],
        predictions=(steady + run_filter(system, start.variance, y).state[:, : len(steady)]).T,
    )
