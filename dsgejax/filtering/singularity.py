"""Why a model that solves has no likelihood."""

from typing import Any

import jax
import numpy as np

from dsgejax.core import ModelError, is_traced, listing
from dsgejax.model import Model, Parameters
from dsgejax.solver import Solution, has_unit_roots, observed_system, solve

_CURE = (
    "Drop an observable, add a shock, or add measurement error, as in "
    "`measurement_errors={{'{0}': 's_{0}'}}` with a parameter 's_{0}'."
)


def require_enough_shocks(model: Model, y: Any) -> None:
    """Refuse data that show more series at once than there are sources of noise."""
    sources = len(model.shocks) + len(model.measurement_errors)
    if len(model.observables) <= sources:
        return
    if is_traced(y) or (~np.isnan(y)).any(axis=0).sum() > sources:
        exact = [name for name in model.observables if name not in model.measurement_errors]
        raise ModelError(
            f"The likelihood is singular: {len(model.observables)} observables "
            f"({listing(model.observables)}) are more than the {len(model.shocks)} shocks and "
            f"{len(model.measurement_errors)} measurement errors can explain. {_CURE.format(exact[-1])}"
        )


def explain_likelihood(model: Model, parameters: Parameters | None) -> None:
    """Raise if a likelihood of `-inf` is not simply a draw without a solution."""
    with jax.core.eval_context():
        solution = solve(model, parameters, check=False)
        if not solution.ok:
            return
        if has_unit_roots(solution) and not has_unit_roots(solve(model, check=False)):
            raise ModelError(
                "These parameters give the model a unit root that its defaults lack, so it has no "
                "unconditional distribution. For a diffuse start, make them the defaults: "
                "`model.replace(parameters={**model.parameters, **parameters})`."
            )
        require_untied_observables(solution)


def require_untied_observables(solution: Solution) -> None:
    """Refuse observables of which some combination, of current and past values, never moves."""
    names = solution.model.observables
    A, B, C, D, _ = jax.device_get(jax.jit(observed_system)(solution))
    # Such an identity makes the transfer function lose rank everywhere, so any point will do.
    transfer = D + C @ np.linalg.solve(1.37 * np.exp(0.9j) * np.eye(len(A)) - A, B)
    if not np.isfinite(transfer).all():
        return
    sizes = np.linalg.norm(transfer, axis=1)
    if still := [name for name, size in zip(names, sizes, strict=True) if size <= 1e-13 * sizes.max()]:
        problem = f"no shock moves the observable {listing(still)}"
    else:
        transfer = transfer / sizes[:, None]
        variances, combinations = np.linalg.eigh(transfer @ transfer.conj().T)
        weights = np.linalg.norm(combinations[:, variances < 1e-13], axis=1)
        still = [name for name, weight in zip(names, weights, strict=True) if weight > 1e-6]
        problem = f"an identity ties the observables {listing(still)}, so that one follows from the others"
    if still:
        raise ModelError(f"The likelihood is singular: {problem}. {_CURE.format(still[-1])}")
