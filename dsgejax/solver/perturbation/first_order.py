"""The first-order decision rule, and whether the Blanchard-Kahn conditions hold."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.linalg import Determinacy, Layout, columns_at, solve_quadratic
from dsgejax.model import Model, structure_of
from dsgejax.solver.linearization import TOLERANCE, Linearization, column_owners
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
    system = linearize(model, free)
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
    layout, owners, n = _layout(model), column_owners(model), len(system.steady)
    sizes, steady = jnp.abs(lax.stop_gradient(system.jacobian)), jnp.abs(lax.stop_gradient(system.steady))
    totals = sizes @ jnp.pad(jnp.where(steady > 1e-10, steady, 1), (0, len(model.shocks)))[owners]
    rows, smooth, nf = _reciprocal(totals), jnp.isfinite(totals).all(), len(layout.forward)
    # A variable has one unit at all its dates.
    leads, now, lags, shocks = jnp.split((rows @ sizes)[None], np.cumsum([nf, n, len(layout.states)]), axis=1)
    dated = now + columns_at(leads, layout.forward, n) + columns_at(lags, layout.states, n)
    columns = _reciprocal(jnp.append(dated, shocks))[owners]
    rule, determinacy = solve_quadratic(layout, system.jacobian * (rows[:, None] * columns), wanted & smooth)
    _, outputs, inputs = jnp.split(columns, [nf, nf + n])
    return rule * (outputs[:, None] / inputs), determinacy, smooth


def _layout(model: Model) -> Layout:
    """A variable is exogenous if an equation without leads sets it from its past and exogenous variables."""
    structure, exogenous, count = structure_of(model), set[int](), -1
    n, states = len(structure.variables), tuple(structure.states.tolist())
    backward = [uses for uses in structure.uses if not any(2 * n <= i < 3 * n for i in uses)]
    while count < (count := len(exogenous)):
        for uses in backward:
            others = {i % n for i in uses if i < 2 * n} - exogenous
            if len(others) == 1 and n + min(others) in uses:
                exogenous |= others
    return Layout(tuple(structure.forward.tolist()), states, tuple(i for i in states if i in exogenous))


def _reciprocal(sizes: Array) -> Array:
    return 1 / jnp.where(sizes > 0, sizes, 1)
