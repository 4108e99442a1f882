"""From parameters to a `Solution`, in three steps: check the request, compute, and explain a failure.

Only the second step is numerical, and it is one pure JAX function. `request.py` has the first step, and
`diagnosis.py` the third.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.core import ModelError, is_traced
from dsgejax.linalg import guarded
from dsgejax.model import Model, Parameters, parameter_vector
from dsgejax.model.volatility import check_laws
from dsgejax.solver.diagnosis import explain_failure
from dsgejax.solver.episode_rules import EpisodeRules
from dsgejax.solver.episode_solutions import explain_failed_episode, with_episodes
from dsgejax.solver.linear_solution import first_order_solution
from dsgejax.solver.linearization import with_jacobian
from dsgejax.solver.perturbation.eigenvalues import defaults_have_unit_roots
from dsgejax.solver.perturbation.higher_order import Derivatives, higher_derivatives
from dsgejax.solver.piecewise.constraints import linearize_constraints
from dsgejax.solver.piecewise.regimes import Regimes, regimes_of
from dsgejax.solver.request import checked_method
from dsgejax.solver.solution import Solution, allowing_unit_roots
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
            need too much memory. It names the equations and variables at fault, and any episode. With
            `piecewise`, also if the equations have a kink or a jump other than a maximum or a minimum. A
            model with `volatility` has only a linear solution.

    Warns:
        ModelWarning: if the steady state lies on a kink, is not unique, or is unchecked and wrong. Under
            a transformation, that is judged at the model's defaults.

    Examples:
        >>> solution = dj.solve(dj.load_model("rbc"), {"beta": 0.98})
        >>> print(f"{solution.steady_state['k']:.2f}")
        6.43
    """
    # Check the request.
    free = parameter_vector(model, parameters)
    method = checked_method(model, order, piecewise)

    # Compute. A failure is a status here, and never an error.
    solution = compute(model, free, method.order, method.horizon)

    # Explain a failure, or what is doubtful about a success. Both need plain values.
    if is_traced(solution):
        warn_of_steady_state(model, piecewise=solution.piecewise)
        return solution
    if solution.ok:
        if check and model.volatility:
            check_laws(model.volatility, solution.parameters)
        values = np.r_[solution._steady, solution._parameters]
        warn_of_steady_state(model, values, solution.piecewise)
    elif check:
        status = Status(int(solution.status))
        raise ModelError(explain_failed_episode(model, free) or explain_failure(model, free, status))
    return allowing_unit_roots(solution)


class _Numbers(NamedTuple):
    """The parts of a solution that have a derivative."""

    parameters: Array
    steady: Array
    rule: Array
    higher: Derivatives | None
    regimes: Regimes | None
    episodes: EpisodeRules | None


@partial(jax.jit, static_argnums=(0, 2, 3))
def compute(model: Model, free: Array, order: int, horizon: int) -> Solution:
    """Return the solution at a vector of the free parameters. A failed one is NaN, with a zero derivative."""

    def masked(free: Array) -> tuple[_Numbers, Array, Array]:
        numbers, code = _unmasked(model, free, order, horizon)
        return _masked(numbers, code), code, code == Status.OK

    numbers, code, _ = guarded(masked)(free)
    return Solution(
        model=model,
        _code=code,
        _parameters=numbers.parameters,
        _steady=numbers.steady,
        _rule=numbers.rule,
        _unit_roots=defaults_have_unit_roots(model),
        _higher=numbers.higher,
        _regimes=numbers.regimes,
        _episodes=numbers.episodes,
    )


def _unmasked(model: Model, free: Array, order: int, horizon: int) -> tuple[_Numbers, Array]:
    """Return a solution's numbers, which are arbitrary after a failure, and its `Status` code."""
    system = linearize(model, free)
    values = jnp.concatenate([system.steady, system.parameters])
    if horizon:
        constraints = linearize_constraints(model, values)
        system = with_jacobian(model, system, constraints.jacobian)
    linear = with_episodes(first_order_solution(model, system))
    code = linear._code
    higher = None
    if order > 1:
        higher = higher_derivatives(model, order, values, linear._rule)
        finite = jnp.isfinite(sum(each.sum() for each in jax.tree.leaves(higher)))
        code = jnp.where(linear.ok & ~finite, Status.NOT_DIFFERENTIABLE, code)
    regimes = regimes_of(model, horizon, constraints, linear._rule) if horizon else None
    return _Numbers(system.parameters, system.steady, linear._rule, higher, regimes, linear._episodes), code


def _masked(numbers: _Numbers, code: Array) -> _Numbers:
    """Return the numbers with NaN in the place of whatever a failure has left arbitrary."""

    def if_solved(array: Array) -> Array:
        return jnp.where(code == Status.OK, array, jnp.nan)

    return numbers._replace(
        steady=jnp.where(code != Status.NO_STEADY_STATE, numbers.steady, jnp.nan),
        rule=if_solved(numbers.rule),
        higher=jax.tree.map(if_solved, numbers.higher),
        regimes=jax.tree.map(if_solved, numbers.regimes),
        episodes=jax.tree.map(if_solved, numbers.episodes),
    )
