"""The first-order decision rule, and whether the Blanchard-Kahn conditions hold."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg import Determinacy, group_sums, solve_quadratic
from dsgejax.model import Model
from dsgejax.solver.linearization import TOLERANCE, Linearization, column_owners, entry_owners, layout_of
from dsgejax.solver.perturbation.eigenvalues import defaults_have_unit_roots
from dsgejax.solver.solution import Solution
from dsgejax.solver.status import Status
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
def usual_solution(model: Model, free: Array) -> Solution:
    """Return the first-order solution without its episodes, at a vector of the free parameters."""
    return first_order_solution(model, linearize(model, free))


def first_order_solution(model: Model, system: Linearization) -> Solution:
    """Return the stable solution of a linearized model. Where it fails, its values are arbitrary."""
    has_steady_state = system.found & jnp.isfinite(system.steady).all()
    if model.check_steady_state:
        has_steady_state &= jnp.all(system.errors < TOLERANCE)

    # The rule is found in units where rows and columns have size one, so no tolerance depends on the user's.
    layout = layout_of(model)
    scaling = _scaling(model, system)
    scaled_rule, determinacy = solve_quadratic(
        layout, system.entries * scaling.entries, wanted=has_steady_state & scaling.finite
    )
    n = len(system.steady)
    inputs = column_owners(model)[len(layout.forward) + n :]
    rule = scaled_rule * (scaling.units[:n, None] / scaling.units[inputs])

    code = jnp.array([_STATUS[each] for each in Determinacy])[determinacy]
    code = jnp.where(scaling.finite, code, Status.NOT_DIFFERENTIABLE)
    code = jnp.where(has_steady_state, code, Status.NO_STEADY_STATE)
    return Solution(
        model=model,
        _code=code,
        _parameters=system.parameters,
        _steady=system.steady,
        _rule=rule,
        _unit_roots=defaults_have_unit_roots(model),
    )


class _Scaling(NamedTuple):
    """What gives the Jacobian's rows and columns the size one.

    Attributes:
        entries: the factor for each entry of the Jacobian.
        units: the unit of each variable, which is the same at all its dates, and then of each shock.
        finite: whether the Jacobian is finite.
    """

    entries: Float[Array, " entries"]
    units: Float[Array, " variables+shocks"]
    finite: Array


def _scaling(model: Model, system: Linearization) -> _Scaling:
    """Return the scaling, which divides first each equation and then each variable by its terms' size."""
    n = len(system.steady)
    shocks = len(model.shocks)
    owners = entry_owners(model)
    equations = np.array(layout_of(model).rows)
    slopes = jnp.abs(lax.stop_gradient(system.entries))
    steady = jnp.abs(lax.stop_gradient(system.steady))
    levels = jnp.pad(jnp.where(steady > 1e-10, steady, 1), (0, shocks))
    equation_sizes = group_sums(slopes * levels[owners], equations, n)
    row_factors = _reciprocal(equation_sizes)[equations]
    units = _reciprocal(group_sums(row_factors * slopes, owners, n + shocks))
    return _Scaling(
        entries=row_factors * units[owners], units=units, finite=jnp.isfinite(equation_sizes).all()
    )


def _reciprocal(sizes: Array) -> Array:
    return 1 / jnp.where(sizes > 0, sizes, 1)
