"""The linear systems that smoothing and forecasting work on, and the check that their results fit."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.core import ModelError, is_traced, positions
from dsgejax.filtering.impossible_rows import require_regular_rows
from dsgejax.filtering.kalman.first_period import chosen_start
from dsgejax.filtering.kalman.held import without_held_cells
from dsgejax.filtering.kalman.start import Start
from dsgejax.filtering.observations import Observed
from dsgejax.filtering.singularity import require_untied_observables
from dsgejax.linalg import has_unit_root, where_needed
from dsgejax.solver import (
    Calendar,
    Solution,
    StateSpace,
    System,
    allowing_unit_roots,
    observed_system,
    starting_solution,
    switching_system,
    system_over,
    variable_system,
)

Out = TypeVar("Out")

# What is estimated must give back the data to within this share of their size.
_MISFIT = 1e-6


def at_any_roots(function: Callable[..., Out], solution: Solution, *arguments: Any) -> Out:
    """Return `function(solution, *arguments)`, with a diffuse start wherever traced values need one.

    A plain solution knows its unit roots. A traced one knows only those of the model's defaults.
    """
    result = function(solution, *arguments)
    marked = allowing_unit_roots(solution)
    if marked is solution:
        return result
    needed = has_unit_root(lax.stop_gradient(variable_system(solution).A))
    return where_needed(needed, lambda: function(marked, *arguments), result)


class StartedSystem(NamedTuple):
    """The system of the observables, the distribution of all its first states, and the data that it takes."""

    system: System
    start: Start
    y: Array


def started_system(solution: Solution, y: Array, calendar: Calendar | None) -> StartedSystem:
    """Return what a smoother needs."""
    if calendar is not None:
        y = without_held_cells(switching_system(solution, calendar, len(y), observed_system), y)
    starting = starting_solution(solution, calendar)
    start = chosen_start(starting, observed_system(starting), y, keep_all=True)
    return StartedSystem(system_over(solution, calendar, len(y), observed_system), start, y)


def measured_system(solution: Solution) -> StateSpace:
    """Return the system of all the variables, in which the observables carry their measurement errors."""
    model = solution.model
    system = variable_system(solution)
    observed = observed_system(solution)
    placement = np.eye(len(model.variables))[:, positions(model.variables, model.observables)]
    errors = placement @ observed.D[:, len(model.shocks) :]
    return system._replace(B=observed.B, D=jnp.hstack([system.D, errors]))


def fits(system: System, y: Array, estimated: Array) -> Array:
    """Return whether the `estimated` deviations of the observables give back the data.

    They always do, unless the observables are singular or rounding has spoilt the filter.
    """
    seen = ~jnp.isnan(y)
    deviations = jnp.where(seen, y - system.mean, 0)
    size = (jnp.abs(deviations) + jnp.abs(system.D).sum(axis=-1)).max(axis=0)
    return jnp.all(~seen | (jnp.abs(deviations - estimated) <= _MISFIT * size))


def explain_nan(solution: Solution, result: Array, sample: Observed) -> None:
    """Raise if a plain result is NaN although the model has a solution."""
    if is_traced(result) or not solution.ok or not np.isnan(result).any():
        return
    require_regular_rows(solution, sample)
    require_untied_observables(solution)
    raise ModelError(
        "The filter lost its accuracy: some observables follow almost exactly from the others. "
        "Drop one of them, or add measurement error."
    )
