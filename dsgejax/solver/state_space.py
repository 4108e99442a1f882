"""A solution as a state-space system, which analysis and filtering work on."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.core import positions
from dsgejax.linalg import rows_at, unit_root_projector
from dsgejax.model import structure_of
from dsgejax.solver.perturbation.higher_order import impacts
from dsgejax.solver.solution import Solution, require_linear, steady_values


class StateSpace(NamedTuple):
    """`s = A s(-1) + B e` and `y = mean + C s(-1) + D e`, with independent standard normal `e`."""

    A: Float[Array, "states states"]
    B: Float[Array, "states shocks"]
    C: Float[Array, "series states"]
    D: Float[Array, "series shocks"]
    mean: Float[Array, " series"]


def variable_system(solution: Solution) -> StateSpace:
    """The system whose series are the model's variables."""
    return _system(solution, np.arange(len(solution.model.variables)))


def observed_system(solution: Solution) -> StateSpace:
    """The system whose series are the observables. Measurement errors follow the model's shocks."""
    model = solution.model
    A, B, C, D, mean = _system(solution, positions(model.variables, model.observables))
    if not model.measurement_errors:
        return StateSpace(A, B, C, D, mean)
    noisy, values = list(model.measurement_errors), solution.parameters
    errors = jnp.diag(jnp.stack([values[name] for name in model.measurement_errors.values()]))
    if model.measurement_correlations:
        correlation = jnp.eye(len(noisy))
        for pair, name in model.measurement_correlations.items():
            places = positions(noisy, pair)
            correlation = correlation.at[places, places[::-1]].set(values[name])
        errors = errors @ jnp.linalg.cholesky(correlation)
    placed = np.eye(len(mean))[:, positions(model.observables, noisy)] @ errors
    return StateSpace(A, jnp.pad(B, ((0, 0), (0, len(noisy)))), C, jnp.hstack([D, placed]), mean)


def _system(solution: Solution, series: np.ndarray) -> StateSpace:
    states = structure_of(require_linear(solution, "This").model).states
    A, B = jnp.split(rows_at(solution._rule, states), [len(states)], axis=1)
    C, D = jnp.split(rows_at(solution._rule, series), [len(states)], axis=1)
    return StateSpace(A, B, C, D, rows_at(solution._steady, series))


def split_unit_roots(solution: Solution, system: StateSpace) -> tuple[StateSpace, Array]:
    """The system without its unit roots, and the projector onto them.

    The first describes exactly those series that do not load on the unit roots.
    """
    if not solution._unit_roots:
        return system, jnp.zeros_like(system.A)
    projector = unit_root_projector(system.A)
    stable = jnp.eye(len(projector)) - projector
    return system._replace(A=stable @ system.A, B=stable @ system.B), projector


def loads_on_unit_roots(system: StateSpace, projector: Array) -> Array:
    """For each series, whether a unit root moves it, so that its variance is infinite."""
    C, D, projector = lax.stop_gradient((system.C, system.D, projector))
    loading = jnp.abs(C @ projector).sum(axis=1)
    # Rounding leaves a trace of the size of the series' other coefficients.
    rounding = 1e-9 * (jnp.abs(C).sum(axis=1) + jnp.abs(D).sum(axis=1)) + 1e-13
    return loading > rounding * jnp.maximum(1, jnp.max(jnp.abs(projector), initial=0))


def news_response(solution: Solution) -> Float[Array, "n n"]:
    """The matrix `J` such that a shock known to come in `k` periods moves the variables by `J^k R` now.

    `R` is the shocks' impact. Rows and columns include the auxiliary variables.
    """
    structure = structure_of(solution.model)
    _, N = impacts(solution.model, steady_values(solution), solution._rule[:, : len(structure.states)])
    return N @ np.eye(len(N))[structure.forward]
