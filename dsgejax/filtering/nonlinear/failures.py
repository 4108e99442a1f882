"""What to tell the user when a nonlinear filter fails. Under a JAX transformation these do nothing."""

import warnings

import numpy as np
from jaxtyping import Array

from dsgejax.core import ModelError, ModelWarning, is_traced
from dsgejax.filtering.singularity import require_untied_observables
from dsgejax.solver import Solution, first_order, has_unit_roots

# With fewer effective particles than this, one period's estimate is mostly noise.
COLLAPSED = 5.0


def explain_inversion(solution: Solution, log_densities: Array) -> None:
    """Raise if no shocks give some period's data."""
    if is_traced(log_densities) or not solution.ok or np.isfinite(log_densities).all():
        return
    require_untied_observables(first_order(solution))
    row = np.argmin(np.isfinite(log_densities))
    raise ModelError(
        f"The inversion filter finds no shocks that give the data in row {row}, counted from 0. Either no "
        "shocks can, or earlier errors have grown because the model is not invertible. "
        'Check that row and the data\'s units, or add measurement errors and use `filter="particle"`.'
    )


def explain_particles(solution: Solution, effective: Array) -> None:
    """Raise if no particle fits some period, and warn if the `effective` particles are ever too few."""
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
        row = int(np.argmax(np.isnan(effective)))
        raise ModelError(
            f"The particle filter collapses in row {row}, counted from 0: no particle fits it. {cure}"
        )
    row = int(np.argmin(effective))
    if effective[row] < COLLAPSED:
        warnings.warn(
            f"The particle filter collapses in row {row}, counted from 0: only {effective[row]:.1f} "
            f"particles count there, so the result is noisy. {cure}",
            ModelWarning,
            stacklevel=3,
        )
