"""What smoothing and forecasting share: checked data, their dates, and the states' start."""

from collections.abc import Hashable, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax import data as datasets
from dsgejax.core import ModelError, is_traced, positions
from dsgejax.core.arguments import Data
from dsgejax.filtering.interface import Observations, checked_observations
from dsgejax.filtering.kalman.first_period import chosen_start
from dsgejax.filtering.kalman.start import Start
from dsgejax.filtering.singularity import require_untied_observables
from dsgejax.filtering.trends import detrended
from dsgejax.solver import Solution, StateSpace, observed_system, require_solution, variable_system

# What is estimated must give back the data to this share of their size.
_MISFIT = 1e-6


def dated_observations(solution: Solution, data: Data) -> tuple[Observations, Sequence[Hashable]]:
    """The data as an array without their trends, and the labels of its rows."""
    model = require_solution(solution).model
    y, index = checked_observations(model, data), datasets.periods_of(data, model)
    return detrended(solution, y), range(len(y)) if index is None else tuple(index)


def started_system(solution: Solution, y: Array) -> tuple[StateSpace, Start]:
    """The observables' system, and the distribution of all its first states."""
    system = observed_system(solution)
    return system, chosen_start(solution, system, y, keep_all=True)


def measured_system(solution: Solution) -> StateSpace:
    """The system of all the variables, in which the observables carry their measurement errors."""
    model, system, observed = solution.model, variable_system(solution), observed_system(solution)
    placed = np.eye(len(model.variables))[:, positions(model.variables, model.observables)]
    errors = placed @ observed.D[:, len(model.shocks) :]
    return system._replace(B=observed.B, D=jnp.hstack([system.D, errors]))


def fits(system: StateSpace, y: Array, deviations: Array) -> Array:
    """Whether the observables' estimated deviations give back the data, as they must unless singular."""
    seen = ~jnp.isnan(y)
    errors = jnp.where(seen, y - system.mean, 0)
    size = jnp.abs(errors).max(axis=0) + jnp.abs(system.D).sum(axis=1)
    return jnp.all(~seen | (jnp.abs(errors - deviations) <= _MISFIT * size))


def explain_nan(solution: Solution, result: Array) -> None:
    """Raise if a plain result is NaN although the model solved."""
    if is_traced(result) or not solution.ok or not np.isnan(result).any():
        return
    require_untied_observables(solution)
    raise ModelError(
        "The filter lost its accuracy: some observables follow almost exactly from the others. "
        "Drop one of them, or add measurement error."
    )
