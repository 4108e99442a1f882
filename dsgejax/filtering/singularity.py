"""Observables that have no joint density, because some follow exactly from the others."""

import jax
import numpy as np
from jaxtyping import Array

from dsgejax.core import ModelError, is_traced, listing
from dsgejax.model import Model
from dsgejax.solver import Solution, observed_system

# An identity lowers the rank of the transfer function everywhere, so any point that is no pole will do.
_SOME_POINT = 1.37 * np.exp(0.9j)


def require_enough_shocks(model: Model, y: Array | np.ndarray) -> None:
    """Refuse data that have more series than the model has shocks and measurement errors."""
    sources = len(model.shocks) + len(model.measurement_errors)
    if len(model.observables) <= sources:
        return
    if not is_traced(y) and (~np.isnan(y)).any(axis=0).sum() <= sources:
        return
    without_error = [name for name in model.observables if name not in model.measurement_errors]
    raise _singular(
        f"{len(model.observables)} observables ({listing(model.observables)}) are more than the "
        f"{len(model.shocks)} shocks and {len(model.measurement_errors)} measurement errors can explain",
        without_error[-1],
    )


def require_untied_observables(solution: Solution) -> None:
    """Refuse observables of which some combination, of current and past values, never moves."""
    names = np.array(solution.model.observables)
    A, B, C, D, _ = jax.device_get(jax.jit(observed_system)(solution))
    transfer = D + C @ np.linalg.solve(_SOME_POINT * np.eye(len(A)) - A, B)
    if not np.isfinite(transfer).all():
        return
    sizes = np.linalg.norm(transfer, axis=1)
    still = names[sizes <= 1e-13 * sizes.max()]
    if len(still):
        raise _singular(f"no shock moves the observable {listing(still)}", still[-1])

    transfer = transfer / sizes[:, None]
    variances, combinations = np.linalg.eigh(transfer @ transfer.conj().T)
    weights = np.linalg.norm(combinations[:, variances < 1e-13], axis=1)
    tied = names[weights > 1e-6]
    if len(tied):
        cause = f"an identity ties the observables {listing(tied)}, so that one follows from the others"
        raise _singular(cause, tied[-1])


def _singular(cause: str, observable: str) -> ModelError:
    """Return the error that gives the cause, and shows how to give this observable a measurement error."""
    return ModelError(
        f"The likelihood is singular: {cause}. Drop an observable, add a shock, or add measurement error, "
        f"as in `measurement_errors={{'{observable}': 's_{observable}'}}` with a parameter 's_{observable}'."
    )
