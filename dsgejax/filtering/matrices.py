"""A linear solution's state-space matrices by name, for a filter or a formula of the user's own."""

import dataclasses
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis.systems import if_solved
from dsgejax.core import Axis, ModelError, Result, Table, positions
from dsgejax.filtering.kalman.first_period import (
    has_wide_start,
    steady_variance,
    wide_variables,
    wide_variance,
)
from dsgejax.filtering.kalman.start import flat_prior, needed_states
from dsgejax.filtering.trends import trend_slopes, trends
from dsgejax.linalg import solve_lyapunov
from dsgejax.model import structure_of
from dsgejax.solver import (
    Solution,
    StateSpace,
    allowing_unit_roots,
    has_unit_roots,
    observed_system,
    require_linear,
    require_solution,
    rule_matrices,
    split_unit_roots,
)

if TYPE_CHECKING:
    import pandas as pd


class StateSpaceMatrices(Result):
    """What `state_space` returns, and describes."""

    state_intercept: Table
    transition: Table
    impact: Table
    observation_intercept: Table
    observation_trend: Table
    observation: Table
    error_covariance: Table
    start_mean: Table
    start_covariance: Table
    start_diffuse: Table

    def to_frame(self) -> "pd.DataFrame":
        """Return every entry that is not zero, by matrix, row and column."""
        import pandas as pd

        entries = {}
        for field in dataclasses.fields(self):
            table = getattr(self, field.name)
            array = np.asarray(table.array)
            for place in zip(*np.nonzero(array), strict=True):
                row, *column = (axis.labels[i] for axis, i in zip(table.named, place, strict=True))
                entries[field.name, row, *(column or [""])] = array[place]
        index = pd.MultiIndex.from_tuples(list(entries), names=["matrix", "row", "column"])
        return pd.DataFrame({"value": list(entries.values())}, index)


def state_space(solution: Solution) -> StateSpaceMatrices:
    """Return the state-space form of a linear solution, as the Kalman filter uses it.

    The states `x` are all the variables, auxiliary ones included, in deviations from the steady state. The
    shocks `e` are independent standard normals, and the measurement errors `u` have `error_covariance`.
    With the rows of the data counted by `t` from 0,

        x[t] = state_intercept + transition @ x[t-1] + impact @ e[t]
        y[t] = observation_intercept + t * observation_trend + observation @ x[t] + u[t]

    Before any data are seen, `x[0]` has the mean `start_mean` and the covariance `start_covariance +
    k * start_diffuse`, as `k` grows without bound. `start_diffuse` is zero without unit roots. The start
    follows `Model.filter_start`. For demeaned data, whose trend is zero in the middle of the sample,
    count `t` from there.

    Args:
        solution: what `solve` returns, at first order.

    Returns:
        The ten tables named above. Each is indexed by name, row first, and has its numbers in `.array`.

    Raises:
        ModelError: if the solution is not linear, or the model has `episodes` or `volatility`.

    Examples:
        >>> form = dj.state_space(dj.solve(dj.load_model("rbc"), {"rho": 0.9}))
        >>> print(f"{form.transition['a']['a']:.2f}")
        0.90
    """
    require_linear(require_solution(solution), "`state_space`")
    if solution.model.episodes or solution.model.volatility:
        raise ModelError(
            "`state_space` has constant matrices, which cannot describe a model with `episodes` or "
            "`volatility`. For those of the usual times, solve "
            "`model.replace(episodes=[], volatility={}, priors={})`."
        )
    return _matrices(allowing_unit_roots(solution))


@jax.jit
def _matrices(solution: Solution) -> StateSpaceMatrices:
    model = solution.model
    structure = structure_of(model)
    variables = Axis("variable", tuple(structure.variables))
    lags = Axis("lag", variables.labels)
    shocks = Axis("shock", tuple(model.shocks))
    observables = Axis("observable", tuple(model.observables))
    identity = np.eye(len(structure.variables))

    on_states, impact = rule_matrices(solution)
    system = observed_system(solution)
    errors = system.D[:, len(model.shocks) :]
    covariance, diffuse = _first_period(solution, system)

    def table(array: Array | np.ndarray, *axes: Axis) -> Table:
        return Table(if_solved(solution, array), axes)

    return StateSpaceMatrices(
        state_intercept=table(np.zeros(len(identity)), variables),
        transition=table(on_states @ identity[structure.states], variables, lags),
        impact=table(impact, variables, shocks),
        observation_intercept=table(system.mean + trends(solution, 1)[0], observables),
        observation_trend=table(trend_slopes(solution), observables),
        observation=table(
            identity[positions(structure.variables, model.observables)], observables, variables
        ),
        error_covariance=table(errors @ errors.T, observables, observables),
        start_mean=table(np.zeros(len(identity)), variables),
        start_covariance=table(covariance, variables, variables),
        start_diffuse=table(diffuse, variables, variables),
    )


def _first_period(solution: Solution, system: StateSpace) -> tuple[Array, Array]:
    """Return the finite and the diffuse covariance of all variables in the first period."""
    on_states, impact = rule_matrices(solution)
    zeros = jnp.zeros((len(impact), len(impact)))
    if has_wide_start(solution.model):
        # It describes the states and the observables. No later period depends on the other variables.
        places, first = np.unique(wide_variables(solution.model), return_index=True)
        covariance = wide_variance(solution, system)[np.ix_(first, first)]
        return zeros.at[np.ix_(places, places)].set(covariance), zeros

    diffuse = zeros
    if solution.model.filter_start == "steady":
        variance = steady_variance(system)
    else:
        stable, projector = split_unit_roots(solution, system)
        variance = solve_lyapunov(stable.A, stable.B @ stable.B.T)
        if has_unit_roots(solution):
            # The projector extends the likelihood's flat prior to the states that no observable needs.
            loading = on_states @ projector
            diffuse = loading @ flat_prior(projector, needed_states(system)) @ loading.T
    return on_states @ variance @ on_states.T + impact @ impact.T, diffuse
