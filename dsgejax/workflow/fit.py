"""Whether data and model plainly disagree, before any estimation."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.core.arguments import Data
from dsgejax.data import mismatches
from dsgejax.filtering import checked_observations
from dsgejax.filtering.calendars import calendar_for
from dsgejax.filtering.kalman.start import unconditional_start
from dsgejax.filtering.singularity import require_untied_observables
from dsgejax.filtering.trends import detrended
from dsgejax.model import Model
from dsgejax.solver import Solution, loads_on_unit_roots, observed_system, solve


def disagreements(model: Model, data: Data) -> list[str]:
    """A sentence for each series whose mean or scale is far from the model's at its start.

    Raises:
        ModelError: if the observables are singular, so that no data have a likelihood.
    """
    y, solution = checked_observations(model, data), solve(model, model.start, check=False)
    if not solution.ok:
        return []
    if (~np.isnan(y)).all(axis=1).any():
        require_untied_observables(solution)
    return mismatches_at(solution, data)


def mismatches_at(solution: Solution, data: Data) -> list[str]:
    """A sentence for each series whose mean or scale, outside the episodes, is far from this solution's."""
    y = np.array(detrended(solution, checked_observations(solution.model, data)))
    if calendar := calendar_for(solution.model, data, len(y)):
        for span in calendar.spans:
            y[max(span.start, 0) : span.stop] = np.nan
    return mismatches(y, solution.model.observables, *_mean_and_std(solution))


@jax.jit
def _mean_and_std(solution: Solution) -> tuple[Array, Array]:
    system = observed_system(solution)
    variance, diffuse = unconditional_start(solution, system)
    std = jnp.sqrt(jnp.sum((system.C @ variance) * system.C, axis=1) + jnp.sum(system.D**2, axis=1))
    if diffuse is not None:
        std = jnp.where(loads_on_unit_roots(system, diffuse), jnp.inf, std)
    return system.mean, std
