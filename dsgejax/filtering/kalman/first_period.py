"""The starts that `Model.filter_start` can ask for in place of the unconditional distribution.

A wide start describes the first period itself, and not the states before it. So the likelihood conditions
on the first row by hand, and filters the other rows from there.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.analysis.systems import propagate
from dsgejax.core import positions
from dsgejax.filtering.kalman.form import LOG_2PI, FilterInputs
from dsgejax.filtering.kalman.held import without_held_cells
from dsgejax.filtering.kalman.plain import period_by_period
from dsgejax.filtering.kalman.start import Start, unconditional_start
from dsgejax.linalg import invert, largest, solve_lyapunov, symmetric
from dsgejax.model import Model, structure_of
from dsgejax.solver import (
    Calendar,
    Solution,
    StateSpace,
    SwitchingStateSpace,
    System,
    loads_on_unit_roots,
    observed_system,
    split_unit_roots,
    starting_solution,
    switching_system,
)

_WIDE_VARIANCE = 10.0
_MOST_NEWTON_STEPS = 60


def has_wide_start(model: Model) -> bool:
    """Return whether the model asks for one of the wide starts."""
    return model.filter_start in ("wide", "wide_unit_roots")


def likelihood_inputs(solution: Solution, calendar: Calendar | None, y: Array) -> tuple[FilterInputs, Array]:
    """Return what is left to filter, and the log density of the first row if a wide start has taken it."""
    starting = starting_solution(solution, calendar)
    starting_system = observed_system(starting)
    system: StateSpace | SwitchingStateSpace = starting_system
    if calendar is not None:
        system = switching_system(solution, calendar, len(y), observed_system)
        y = without_held_cells(system, y)
    if has_wide_start(solution.model):
        return _condition_on_first_row(starting, system, y)
    return FilterInputs(system, chosen_start(starting, starting_system, y), y), jnp.zeros(())


def chosen_start(solution: Solution, system: StateSpace, y: Array, *, keep_all: bool = False) -> Start:
    """Return the distribution of the states before the first period, as the model asks for it.

    The smoother gives a wide variance to those earlier states. See `unconditional_start` for `keep_all`.
    """
    if has_wide_start(solution.model):
        states = len(system.A)
        return Start(wide_variance(solution, system)[:states, :states], None)
    if solution.model.filter_start == "steady":
        return Start(steady_variance(system), None)
    return unconditional_start(solution, system, y, keep_all=keep_all)


def wide_variables(model: Model) -> np.ndarray:
    """Return the positions of the variables that a wide start describes: the states, then the observables."""
    structure = structure_of(model)
    return np.r_[structure.states, positions(structure.variables, model.observables)]


def wide_variance(solution: Solution, system: StateSpace) -> Array:
    """Return the joint variance of the `wide_variables` in the first period, without measurement errors."""
    model = solution.model
    variables = wide_variables(model)
    variance = jnp.asarray(_WIDE_VARIANCE * np.equal.outer(variables, variables))
    if model.filter_start == "wide":
        return variance
    stable, projector = split_unit_roots(solution, system)
    C = jnp.vstack([system.A, system.C])
    D = jnp.vstack([system.B, system.D])[:, : len(model.shocks)]
    has_unit_root = loads_on_unit_roots(system._replace(C=C, D=D), projector)
    unconditional = C @ solve_lyapunov(stable.A, stable.B @ stable.B.T) @ C.T + D @ D.T
    return jnp.where(has_unit_root[:, None] | has_unit_root, variance, unconditional)


def _condition_on_first_row(
    solution: Solution, system: StateSpace | SwitchingStateSpace, y: Array
) -> tuple[FilterInputs, Array]:
    """Return the inputs for the later rows given the first, and the first row's log density."""
    joint = wide_variance(solution, observed_system(solution))
    states = len(joint) - y.shape[1]
    first: System = observed_system(solution)
    drift = jnp.zeros(states)
    if isinstance(system, SwitchingStateSpace):
        first = jax.tree.map(lambda matrices: matrices[0], system.between(0, 1).by_period())
        drift = drift if first.drift is None else first.drift
        system = system.between(1)
    errors = first.D[:, len(solution.model.shocks) :]
    seen = ~jnp.isnan(y[0])
    surprise = jnp.where(seen, y[0] - first.mean, 0)
    covariance = jnp.where(seen, joint[:states, states:], 0)
    variance = jnp.where(seen[:, None] & seen, joint[states:, states:] + errors @ errors.T, np.eye(len(seen)))

    precision, log_determinant = invert(variance)
    log_density = -(seen.sum() * LOG_2PI + log_determinant + surprise @ precision @ surprise) / 2
    gain = covariance @ precision
    start = Start(symmetric(joint[:states, :states] - gain @ covariance.T), None)

    # The filter starts from mean zero, so what the first row predicts is taken out of the later ones.
    no_sources = jnp.zeros((len(y) - 1, first.B.shape[1]))
    predicted = propagate(period_by_period(system), drift + gain @ surprise, no_sources)
    return FilterInputs(system, start, y[1:] - predicted), log_density


def steady_variance(system: StateSpace) -> Array:
    """Return the fixed point of the filter's Riccati equation, by Newton's method (Hewer, 1971)."""
    constant = lax.stop_gradient(system)
    unconditional = solve_lyapunov(constant.A, constant.B @ constant.B.T)

    def still_moving(search: tuple[Array, Array, Array]) -> Array:
        previous, variance, steps = search
        moving = largest(variance - previous) > 1e-13 * largest(unconditional)
        return moving & (steps < _MOST_NEWTON_STEPS)

    def improve(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, variance, steps = search
        return variance, _newton_step(constant, variance), steps + 1

    first = jnp.zeros_like(unconditional), unconditional, jnp.array(0)
    _, variance, _ = lax.while_loop(still_moving, improve, first)
    # From the fixed point, one more step has the implicit first derivative, and two have the second.
    return _newton_step(system, _newton_step(system, variance))


def _newton_step(system: StateSpace, variance: Array) -> Array:
    """Return the long-run variance of a filter that always uses the gain of this `variance`."""
    A, B, C, D, _ = system
    precision, _ = invert(C @ variance @ C.T + D @ D.T)
    gain = (A @ variance @ C.T + B @ D.T) @ precision
    noise = B - gain @ D
    return solve_lyapunov(A - gain @ C, noise @ noise.T)
