"""A solution as a state-space system, which analysis and filtering work on."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from dsgejax.core import positions
from dsgejax.linalg import rows_at, unit_root_projector, without_deadlock
from dsgejax.model import structure_of
from dsgejax.solver.perturbation.higher_order import impacts
from dsgejax.solver.solution import Solution, require_linear, steady_values


class StateSpace(NamedTuple):
    """The system `s = A s(-1) + B e` and `y = mean + C s(-1) + D e`, with independent standard normal `e`.

    The states `s` are the variables that appear with a lag, in deviations from the steady state.
    """

    A: Float[Array, "states states"]
    B: Float[Array, "states shocks"]
    C: Float[Array, "series states"]
    D: Float[Array, "series shocks"]
    mean: Float[Array, " series"]


class VaryingStateSpace(NamedTuple):
    """A `StateSpace` for each period, whose states follow `s = drift + A s(-1) + B e`.

    `drift` is `None` if there is none. This is a type of its own, so that code for a constant system never
    pays for the extra axis.
    """

    A: Float[Array, "periods states states"]
    B: Float[Array, "periods states shocks"]
    C: Float[Array, "periods series states"]
    D: Float[Array, "periods series shocks"]
    mean: Float[Array, "periods series"]
    drift: Float[Array, "periods states"] | None


System = StateSpace | VaryingStateSpace


def scan_periods(
    step: Callable[..., tuple],
    system: System,
    carry: PyTree,
    rows: PyTree,
    *,
    matrices: PyTree = None,
    length: int | None = None,
    reverse: bool = False,
) -> tuple:
    """Scan `step(now, carry, row)` over the periods, where `now` is each period's own system.

    With `matrices`, which have the system's axis of periods if it has one, `now` is taken from those.
    """
    matrices = system if matrices is None else matrices
    if isinstance(system, VaryingStateSpace):
        return lax.scan(
            lambda carry, now: step(now[0], carry, now[1]), carry, (matrices, rows), reverse=reverse
        )
    return lax.scan(partial(step, matrices), carry, rows, length=length, reverse=reverse)


def periods_between(system: System, first: int, stop: int | None) -> System:
    """Return the system of the periods from `first` to before `stop`."""
    if isinstance(system, StateSpace):
        return system
    return jax.tree.map(lambda matrices: matrices[first:stop], system)


def variable_system(solution: Solution) -> StateSpace:
    """Return the system whose series are the model's variables."""
    return _system(solution, np.arange(len(solution.model.variables)))


def whole_system(solution: Solution) -> StateSpace:
    """Return the system whose series are all variables, auxiliary ones too."""
    return _system(solution, np.arange(len(structure_of(solution.model).variables)))


def observed_system(solution: Solution) -> StateSpace:
    """Return the system whose series are the observables.

    Its sources of noise are the model's shocks, and then the measurement errors.
    """
    model = solution.model
    system = _system(solution, positions(model.variables, model.observables))
    if not model.measurement_errors:
        return system
    rows = positions(model.observables, model.measurement_errors)
    errors = np.eye(len(model.observables))[:, rows] @ _error_factor(solution)
    return system._replace(B=jnp.pad(system.B, ((0, 0), (0, len(rows)))), D=jnp.hstack([system.D, errors]))


def _error_factor(solution: Solution) -> Float[Array, "errors errors"]:
    """Return the Cholesky factor of the measurement errors' covariance."""
    model = solution.model
    values = solution.parameters
    scales = jnp.diag(jnp.stack([values[name] for name in model.measurement_errors.values()]))
    if not model.measurement_correlations:
        return scales
    correlation = jnp.eye(len(scales))
    for pair, name in model.measurement_correlations.items():
        places = positions(list(model.measurement_errors), pair)
        correlation = correlation.at[places, places[::-1]].set(values[name])
    return scales @ without_deadlock(jnp.linalg.cholesky)(correlation)


def _system(solution: Solution, series: np.ndarray) -> StateSpace:
    """Return the system whose series are the variables at these positions."""
    require_linear(solution, "This")
    states = structure_of(solution.model).states
    A, B = jnp.split(rows_at(solution._rule, states), [len(states)], axis=1)
    C, D = jnp.split(rows_at(solution._rule, series), [len(states)], axis=1)
    return StateSpace(A, B, C, D, rows_at(solution._steady, series))


def split_unit_roots(solution: Solution, system: StateSpace) -> tuple[StateSpace, Array]:
    """Return the system without its unit roots, and the projector onto them.

    That system describes exactly those series that do not load on the unit roots.
    """
    if not solution._unit_roots:
        return system, jnp.zeros_like(system.A)
    projector = unit_root_projector(system.A)
    stable = jnp.eye(len(projector)) - projector
    return system._replace(A=stable @ system.A, B=stable @ system.B), projector


def loads_on_unit_roots(system: StateSpace, projector: Array) -> Array:
    """Return, for each series, whether a unit root moves it, so that its variance is infinite."""
    C, D, projector = lax.stop_gradient((system.C, system.D, projector))
    loading = jnp.abs(C @ projector).sum(axis=1)
    # Rounding leaves a trace of the size of the series' other coefficients.
    rounding = 1e-9 * (jnp.abs(C).sum(axis=1) + jnp.abs(D).sum(axis=1)) + 1e-13
    return loading > rounding * jnp.maximum(1, jnp.max(jnp.abs(projector), initial=0))


def news_response(solution: Solution) -> Float[Array, "n n"]:
    """Return the matrix `J` by which a shock due in `k` periods moves the variables by `J^k R` now.

    `R` is the shocks' impact. Rows and columns include the auxiliary variables.
    """
    structure = structure_of(solution.model)
    _, N = impacts(solution.model, steady_values(solution), solution._rule[:, : len(structure.states)])
    return N @ np.eye(len(N))[structure.forward]
