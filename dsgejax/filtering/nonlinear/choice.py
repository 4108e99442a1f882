"""Which filter suits a solution and its data, and what to say when one fails."""

import warnings

import numpy as np
from jaxtyping import Array

from dsgejax.core import ModelError, ModelWarning, is_traced, suggestion
from dsgejax.filtering.interface import Observations
from dsgejax.filtering.singularity import require_untied_observables
from dsgejax.model import Model
from dsgejax.solver import Solution, first_order, has_unit_roots

FILTERS = ("kalman", "inversion", "particle")
# With fewer effective particles than this, one period's estimate is mostly noise.
COLLAPSED = 5.0


def chosen_filter(model: Model, y: Observations, linear: bool, asked: str | None) -> str:
    """The filter that was asked for, if it can work, or else the most exact one that can."""
    if asked is not None and asked not in FILTERS:
        raise ModelError(f"There is no filter {asked!r}. {suggestion(asked, FILTERS)}")
    sources, gaps = len(model.shocks) + len(model.measurement_errors), not is_traced(y) and np.isnan(y).any()
    invertible = sources == len(model.observables) and not gaps
    name = asked or ("kalman" if linear else "inversion" if invertible else "particle")
    if name == "kalman" and not linear:
        raise ModelError("The Kalman filter needs a linear, first-order solution. Leave `filter` out.")
    if name == "inversion" and not invertible:
        reason = (
            "the data have missing cells" if gaps else f"there are {sources} for {len(model.observables)}"
        )
        raise ModelError(
            "The inversion filter needs complete data, and as many shocks and measurement errors as "
            "series, but "
            f'{reason}. Use `filter="particle"`.'
        )
    if name != "kalman" and model.filter_start != "unconditional":
        raise ModelError(
            f"`filter_start` is the Kalman filter's, and the {name} filter has its own. Leave it out."
        )
    return name


def explain_inversion(solution: Solution, log_densities: Array) -> None:
    """With plain values, raise if some period's data cannot be inverted."""
    if is_traced(log_densities) or not solution.ok or np.isfinite(log_densities).all():
        return
    require_untied_observables(first_order(solution))
    raise ModelError(
        "The inversion filter finds no shocks that give the data in row "
        f"{np.argmin(np.isfinite(log_densities))}, counted from 0. Either no shocks can, or earlier errors "
        "have grown because the model is not invertible. "
        'Check that row and the data\'s units, or add measurement errors and use `filter="particle"`.'
    )


def explain_particles(solution: Solution, effective: Array) -> None:
    """With plain values, raise if no particle fits some period, and warn if hardly any does."""
    if is_traced(effective) or not solution.ok:
        return
    cure = "Use more `particles`, add or enlarge measurement errors, or check that row and the data's units."
    if np.isnan(effective).any():
        if has_unit_roots(solution):
            raise ModelError(
                "The particle filter starts from an unconditional distribution, and a unit root has none. "
                "Detrend the model."
            )
        require_untied_observables(first_order(solution))
        raise ModelError(
            f"The particle filter collapses in row {np.argmax(np.isnan(effective))}, counted from 0: no "
            f"particle fits it. {cure}"
        )
    if effective[row := int(np.argmin(effective))] < COLLAPSED:
        warnings.warn(
            f"The particle filter collapses in row {row}, counted from 0: only {effective[row]:.1f} "
            f"particles count there, so the result is noisy. {cure}",
            ModelWarning,
            stacklevel=3,
        )
