"""From parameters to a `Solution`."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from dsgejax.core import ModelError, is_traced
from dsgejax.core.arguments import checked_count
from dsgejax.core.memory import memory_limit
from dsgejax.linalg import guarded
from dsgejax.model import Model, Parameters, parameter_vector
from dsgejax.solver.diagnosis import explain_failure
from dsgejax.solver.kinks import require_only_constraints
from dsgejax.solver.linear_solution import first_order_solution
from dsgejax.solver.linearization import with_jacobian
from dsgejax.solver.perturbation.eigenvalues import defaults_have_unit_roots
from dsgejax.solver.perturbation.higher_order import higher_derivatives, require_memory
from dsgejax.solver.piecewise.constraints import constraints_of, linearize_constraints
from dsgejax.solver.piecewise.regimes import HORIZON, regimes_of
from dsgejax.solver.solution import Solution, allowing_unit_roots, steady_values
from dsgejax.solver.status import Status
from dsgejax.solver.steady_state.continuation import linearize
from dsgejax.solver.steady_state.warnings import warn_of_steady_state


def solve(
    model: Model,
    parameters: Parameters | None = None,
    *,
    check: bool = True,
    order: int = 1,
    piecewise: bool | int = False,
) -> Solution:
    """Find a model's steady state, and its stable solution by perturbation around it.

    Args:
        model: the model.
        parameters: values that replace the model's defaults.
        check: whether a failure raises. Under a JAX transformation it never does: the solution then has
            a `status`, and results from it are NaN.
        order: 1, 2 or 3. Risk matters from the second order on, and moves with the state at the third.
        piecewise: whether to honour `jnp.maximum` and `jnp.minimum` in the equations, with a solution that
            is linear in each regime. A number in place of `True` is how many periods ahead a spell may
            last; by default 60.

    Returns:
        The solution, which the functions of the analysis take.

    Raises:
        ModelError: if there is no steady state, the Blanchard-Kahn conditions fail, or the order would
            need too much memory. It names the equations and variables at fault.

    Warns:
        ModelWarning: if the steady state lies on a kink, is not unique, or is unchecked and wrong. Under
            a transformation, that is judged at the model's defaults.

    Examples:
        >>> solution = dj.solve(dj.load_model("rbc"), {"beta": 0.98})
        >>> print(f"{solution.steady_state['k']:.2f}")
        6.43
    """
    free = parameter_vector(model, parameters)
    solution = compute(model, free, *checked_method(model, order, piecewise))
    if is_traced(solution):
        warn_of_steady_state(model, piecewise=solution.piecewise)
        return solution
    if check and not solution.ok:
        raise ModelError(explain_failure(model, free, Status(int(solution.status))))
    if solution.ok:
        warn_of_steady_state(model, np.r_[solution._steady, solution._parameters], solution.piecewise)
    return allowing_unit_roots(solution)


def checked_method(model: Model, order: int, piecewise: bool | int) -> tuple[int, int]:
    """An order that this model can have, and how far ahead regimes may change: zero if they cannot."""
    if is_traced(order) or isinstance(order, bool) or order not in (1, 2, 3):
        raise ModelError(f"`order` must be 1, 2 or 3, not {order!r}.")
    if order > 1:
        require_memory(model, order)
    if isinstance(piecewise, bool | np.bool_):
        piecewise = HORIZON * int(piecewise)
    if not checked_count(piecewise, "piecewise", 0):
        return int(order), 0
    if order > 1:
        raise ModelError("A piecewise solution is linear in each regime. Leave out `order`, or `piecewise`.")
    require_only_constraints(model)
    slacks = len(constraints_of(model).owners)
    if not slacks:
        return 1, 0
    # Each slack of the horizon moves three signals of every slack, over twice the horizon.
    longest = math.isqrt(memory_limit() // (8 * 6 * slacks**2))
    if piecewise > longest:
        raise ModelError(
            f"`piecewise` is {piecewise:,}, above the limit of {longest:,} periods that fit in the memory "
            "that this process may use. Ask for fewer."
        )
    return 1, int(piecewise)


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


@partial(jax.jit, static_argnums=(0, 2, 3))
def compute(model: Model, free: Array, order: int, horizon: int) -> Solution:
    """The solution at a vector of the free parameters. Where it fails it is NaN, with a zero derivative."""

    def masked(free: Array) -> tuple[tuple[Array, Array, PyTree], Array, Array]:
        system = linearize(model, free)
        if horizon:
            constraints = linearize_constraints(model, jnp.concatenate([system.steady, system.parameters]))
            system = with_jacobian(model, system, constraints.jacobian)
        linear = first_order_solution(model, system)
        code, higher = linear._code, None
        if order > 1:
            higher = higher_derivatives(model, order, steady_values(linear), linear._rule)
            finite = jnp.isfinite(sum(each.sum() for each in jax.tree.leaves(higher)))
            code = jnp.where(linear.ok & ~finite, Status.NOT_DIFFERENTIABLE, code)
        regimes = regimes_of(model, horizon, constraints, linear._rule) if horizon else None
        ok, steady = code == Status.OK, jnp.where(code != Status.NO_STEADY_STATE, linear._steady, jnp.nan)
        rules = jax.tree.map(lambda each: jnp.where(ok, each, jnp.nan), (linear._rule, higher, regimes))
        return (linear._parameters, steady, rules), code, ok

    (parameters, steady, (rule, *others)), code, _ = guarded(masked)(free)
    return Solution(model, code, parameters, steady, rule, defaults_have_unit_roots(model), *others)
