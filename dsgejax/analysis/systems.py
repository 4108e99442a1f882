"""Choosing the series to analyse, and running their state-space system forward."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dsgejax.core import ModelError, positions
from dsgejax.core.arguments import Names, chosen
from dsgejax.model import Model
from dsgejax.solver import (
    Solution,
    StateSpace,
    System,
    VaryingStateSpace,
    observed_system,
    scan_periods,
    variable_system,
)


def series_names(model: Model, variables: Names, observed: bool) -> tuple[str, ...]:
    """The series asked for: some of the variables or, if `observed`, of the observables."""
    if not observed:
        return chosen(variables, model.variables, "variable")
    if not model.observables:
        raise ModelError("The model has no observables. List them in `observables`, or after `varobs`.")
    return chosen(variables, model.observables, "observable")


def source_names(model: Model, observed: bool) -> tuple[str, ...]:
    """The shocks and, if `observed`, the measurement errors, in the order of the system's inputs."""
    return (*model.shocks, *(f"error in {name}" for name in model.measurement_errors if observed))


def system_of(solution: Solution, names: tuple[str, ...], observed: bool) -> StateSpace:
    """The system of some variables or, if `observed`, of some observables with their errors."""
    model = solution.model
    A, B, C, D, mean = observed_system(solution) if observed else variable_system(solution)
    rows = positions(model.observables if observed else model.variables, names)
    return StateSpace(A, B, C[rows], D[rows], mean[rows])


def propagate(
    system: System, start: Float[Array, "states ..."], shocks: Float[Array, "periods shocks ..."]
) -> Float[Array, "periods series ..."]:
    """Return the series' deviations from their means. A last axis, if any, holds separate scenarios."""
    states, _ = propagate_states(system, start, shocks)
    each = "t" if isinstance(system, VaryingStateSpace) else ""
    from_states = jnp.einsum(f"{each}vs,ts...->tv...", system.C, states)
    return from_states + jnp.einsum(f"{each}ve,te...->tv...", system.D, shocks)


def propagate_states(system: System, start: Array, shocks: Array) -> tuple[Array, Array]:
    """Return the states before each period, and those after the last. Any drift is left out."""
    last, states = scan_periods(
        lambda now, state, row: (now.A @ state + now.B @ row, state), system, start, shocks
    )
    return states, last


def unit_responses(system: StateSpace, periods: int) -> Float[Array, "periods series shocks"]:
    """The series' responses to each shock."""
    _, states = lax.scan(lambda state, _: (system.A @ state, state), system.B, length=periods - 1)
    return jnp.concatenate([system.D[None], jnp.einsum("vs,tse->tve", system.C, states)])


def if_solved(solution: Solution, results: Any) -> Any:
    """The arrays in `results`, or NaN in their place if the solution failed."""
    return jax.tree.map(lambda array: jnp.where(solution.ok, array, jnp.nan), results)


def safe_root(variance: Array) -> Array:
    """A square root whose derivative at zero is zero, so that it cannot spoil other entries' gradients."""
    still = variance <= 0
    return jnp.where(still, 0, jnp.sqrt(jnp.where(still, 1, variance)))
