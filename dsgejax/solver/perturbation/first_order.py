"""The first-order decision rule, and the Blanchard-Kahn verdict on it."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.linalg import Verdict, solve_quadratic
from dsgejax.model import Model, structure_of
from dsgejax.solver.linearization import TOLERANCE, Linearization, column_owners
from dsgejax.solver.perturbation.eigenvalues import defaults_have_unit_roots
from dsgejax.solver.solution import Solution, Status
from dsgejax.solver.steady_state.continuation import linearize

_STATUS = {
    Verdict.UNIQUE: Status.OK,
    Verdict.MANY: Status.INDETERMINATE,
    Verdict.NONE: Status.NO_STABLE_SOLUTION,
    Verdict.RANK_FAILURE: Status.RANK_FAILURE,
    Verdict.SINGULAR: Status.SINGULAR,
    Verdict.INACCURATE: Status.INACCURATE,
}


@partial(jax.jit, static_argnums=0)
def compute_solution(model: Model, free: Array) -> Solution:
    """The solution at a vector of the free parameters. Where it fails, its values are arbitrary."""
    system = linearize(model, free)
    rule, verdict, smooth = _decision_rule(model, system)
    code = jnp.array([_STATUS[each] for each in Verdict])[verdict]
    steady = system.found & jnp.isfinite(system.steady).all()
    if model.check_steady_state:
        steady &= jnp.all(system.errors < TOLERANCE)
    code = jnp.where(steady, jnp.where(smooth, code, Status.NOT_DIFFERENTIABLE), Status.NO_STEADY_STATE)
    return Solution(model, code, system.parameters, system.steady, rule, defaults_have_unit_roots(model))


def _decision_rule(model: Model, system: Linearization) -> tuple[Array, Array, Array]:
    """The rule, the verdict on it, and whether the Jacobian is finite.

    It is solved in units where rows and columns have size one, so that no tolerance depends on the user's.
    """
    structure, owners, n = structure_of(model), column_owners(model), len(system.steady)
    sizes, steady = jnp.abs(lax.stop_gradient(system.jacobian)), jnp.abs(lax.stop_gradient(system.steady))
    totals = sizes @ jnp.pad(jnp.where(steady > 1e-10, steady, 1), (0, len(model.shocks)))[owners]
    rows = _reciprocal(totals)
    columns = _reciprocal((rows @ sizes) @ np.equal.outer(owners, owners).astype(float))
    forward, states = tuple(structure.forward.tolist()), tuple(structure.states.tolist())
    rule, verdict = solve_quadratic(forward, states, system.jacobian * (rows[:, None] * columns))
    _, outputs, inputs = jnp.split(columns, [len(forward), len(forward) + n])
    return rule * (outputs[:, None] / inputs), verdict, jnp.isfinite(totals).all()


def _reciprocal(sizes: Array) -> Array:
    return 1 / jnp.where(sizes > 0, sizes, 1)
