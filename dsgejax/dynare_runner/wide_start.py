"""The smoother under Dynare's `lik_init=2`.

There each variable of the first period has the variance 10, and is independent of the others. No states and
shocks of the model lead to such a period, so `dj.smooth` cannot describe it. This smoother carries all the
variables instead, in the recursions of Durbin and Koopman (2012).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.core import positions
from dsgejax.model import structure_of
from dsgejax.solver import Solution, observed_system, rule_matrices

_FIRST_VARIANCE = 10.0


class WideHistory(NamedTuple):
    """Smoothed variables, shocks and measurement errors, and the predictions one period ahead."""

    variables: Float[Array, "variables periods"]
    shocks: Float[Array, "shocks periods"]
    errors: Float[Array, "errors periods"]
    predictions: Float[Array, "variables periods"]


class _Row(NamedTuple):
    """What the filter leaves of a period. `score` is the surprise times its inverse variance."""

    mean: Float[Array, " variables"]
    variance: Float[Array, "variables variables"]
    score: Float[Array, " observables"]
    gain: Float[Array, "variables observables"]


@jax.jit
def smooth_from_wide_start(solution: Solution, y: Float[Array, "periods observables"]) -> WideHistory:
    """Return the history that fits the data `y`, which are net of trends. NaN is missing."""
    model = solution.model
    on_states, impact = rule_matrices(solution)
    identity = np.eye(len(impact))
    transition = on_states @ identity[structure_of(model).states]
    selection = identity[positions(model.variables, model.observables)]
    observed = observed_system(solution)
    error_root = observed.D[:, len(model.shocks) :]
    error_variance = error_root @ error_root.T

    def forward(prior: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], _Row]:
        mean, variance = prior
        seen = ~jnp.isnan(row)
        both_seen = seen[:, None] & seen
        surprise = jnp.where(seen, row - observed.mean - selection @ mean, 0)
        spread = jnp.where(both_seen, selection @ variance @ selection.T + error_variance, np.eye(len(row)))
        precision = jnp.where(both_seen, jnp.linalg.inv(spread), 0)
        gain = transition @ variance @ selection.T @ precision
        next_mean = transition @ mean + gain @ surprise
        next_variance = transition @ variance @ (transition - gain @ selection).T + impact @ impact.T
        return (next_mean, (next_variance + next_variance.T) / 2), _Row(
            mean, variance, precision @ surprise, gain
        )

    def backward(later: Array, row: _Row) -> tuple[Array, tuple[Array, Array, Array]]:
        unexplained = row.score - row.gain.T @ later
        weights = selection.T @ unexplained + transition.T @ later
        return weights, (row.mean + row.variance @ weights, impact.T @ weights, error_variance @ unexplained)

    zero = jnp.zeros(len(identity))
    _, rows = lax.scan(forward, (zero, jnp.asarray(_FIRST_VARIANCE * identity)), y)
    _, smoothed = lax.scan(backward, zero, rows, reverse=True)
    deviations, shocks, errors = smoothed
    steady = solution.steady_state.array
    return WideHistory(
        variables=(steady + deviations[:, : len(steady)]).T,
        shocks=shocks.T,
        errors=errors.T[positions(model.observables, model.measurement_errors)],
        predictions=(steady + rows.mean[:, : len(steady)]).T,
    )
