"""The first-order decision rule, and whether the Blanchard-Kahn conditions hold."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.linalg import Determinacy, group_sums, solve_quadratic
from dsgejax.model import Model
from dsgejax.solver.linearization import TOLERANCE, Linearization, column_owners, entry_owners, layout_of
from dsgejax.solver.perturbation.eigenvalues import defaults_have_unit_roots
from dsgejax.solver.solution import Solution, Status
from dsgejax.solver.steady_state.continuation import linearize

_STATUS = {
    Determinacy.UNIQUE: Status.OK,
    Determinacy.MANY: Status.INDETERMINATE,
    Determinacy.NONE: Status.NO_STABLE_SOLUTION,
    Determinacy.RANK_FAILURE: Status.RANK_FAILURE,
    Determinacy.SINGULAR: Status.SINGULAR,
    Determinacy.INACCURATE: Status.INACCURATE,
}


@partial(jax.jit, static_argnums=0)
def compute_solution(model: Model, free: Array) -> Solution:
    """The solution at a vector of the free parameters. Where it fails, its values are arbitrary."""
    return first_order_solution(model, linearize(model, free))


def first_order_solution(model: Model, system: Linearization) -> Solution:
    """Return the stable solution of a linearized model. Where it fails, its values are arbitrary."""
    steady = system.found & jnp.isfinite(system.steady).all()
    if model.check_steady_state:
        steady &= jnp.all(system.errors < TOLERANCE)
    rule, determinacy, smooth = _decision_rule(model, system, steady)
    code = jnp.array([_STATUS[each] for each in Determinacy])[determinacy]
    code = jnp.where(steady, jnp.where(smooth, code, Status.NOT_DIFFERENTIABLE), Status.NO_STEADY_STATE)
    return Solution(model, code, system.parameters, system.steady, rule, defaults_have_unit_roots(model))


def _decision_rule(model: Model, system: Linearization, wanted: Array) -> tuple[Array, Array, Array]:
    """The rule, its determinacy, and whether the Jacobian is finite.

    It is solved in units where rows and columns have size one, so that no tolerance depends on the user's.
    """
    layout, owners, n, shocks = layout_of(model), entry_owners(model), len(system.steady), len(model.shocks)
    sizes, steady = jnp.abs(lax.stop_gradient(system.entries)), jnp.abs(lax.stop_gradient(system.steady))
    equations = np.array(layout.rows)
    totals = group_sums(
        sizes * jnp.pad(jnp.where(steady > 1e-10, steady, 1), (0, shocks))[owners], equations, n
    )
    rows, smooth = _reciprocal(totals)[equations], jnp.isfinite(totals).all()
    units = _reciprocal(group_sums(rows * sizes, owners, n + shocks))  # a variable has one at all its dates
    rule, determinacy = solve_quadratic(layout, system.entries * (rows * units[owners]), wanted & smooth)
    return (
        rule * (units[:n, None] / units[column_owners(model)[len(layout.forward) + n :]]),
        determinacy,
        smooth,
    )


def _reciprocal(sizes: Array) -> Array:
    return 1 / jnp.where(sizes > 0, sizes, 1)
