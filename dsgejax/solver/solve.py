"""From parameters to a `Solution`."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.core import ModelError, is_traced
from dsgejax.linalg import UNIT_ROOT_MARGIN, guarded
from dsgejax.model import Model, Parameters, parameter_vector, structure_of
from dsgejax.solver.diagnosis import explain_failure
from dsgejax.solver.perturbation.eigenvalues import defaults_have_unit_roots
from dsgejax.solver.perturbation.first_order import compute_solution
from dsgejax.solver.solution import Solution, Status


def solve(model: Model, parameters: Parameters | None = None, *, check: bool = True) -> Solution:
    """Find a model's steady state and its stable first-order solution.

    Args:
        model: the model.
        parameters: values that replace the model's defaults.
        check: whether a failure raises a `ModelError` that says why. Under a JAX transformation it
            never does: the solution then has a `status`, and results from it are NaN.
    """
    free = parameter_vector(model, parameters)
    solution = _solve(model, free)
    if is_traced(solution):
        return solution
    if check and not solution.ok:
        raise ModelError(explain_failure(model, free, solution.status))
    if solution.ok and not solution._unit_roots and _shows_unit_root(solution):
        return Solution(model, *jax.tree.leaves(solution), True)  # type: ignore[call-arg]
    return solution


def require_solution(solution: Solution) -> Solution:
    """Refuse anything but one solution, such as a model or the solutions of many draws."""
    if not isinstance(solution, Solution):
        raise ModelError(
            f"Expected a solution, not a {type(solution).__name__}. Call `dj.solve(model)` first."
        )
    if np.ndim(solution._code):
        raise ModelError(
            "This holds the solutions of many draws. Apply the function to each with `jax.vmap`."
        )
    return solution


@partial(jax.jit, static_argnums=0)
def _solve(model: Model, free: Array) -> Solution:
    def masked(free: Array) -> tuple[tuple[Array, ...], Array, Array]:
        solution = compute_solution(model, free)
        ok = solution._code == Status.OK
        steady = jnp.where(solution._code != Status.NO_STEADY_STATE, solution._steady, jnp.nan)
        return (solution._parameters, steady, jnp.where(ok, solution._rule, jnp.nan)), solution._code, ok

    arrays, code, _ = guarded(masked)(free)
    return Solution(model, code, *arrays, defaults_have_unit_roots(model))  # type: ignore[call-arg]


def _shows_unit_root(solution: Solution) -> bool:
    states = structure_of(solution.model).states
    roots = np.linalg.eigvals(np.asarray(solution._rule)[states, : len(states)])
    return bool(np.any(np.abs(roots) > 1 - UNIT_ROOT_MARGIN))
