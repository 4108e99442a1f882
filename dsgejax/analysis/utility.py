"""Welfare: expected discounted utility, to second order in the shocks."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jaxtyping import Array, ArrayLike

from dsgejax.analysis.second_moments import moments
from dsgejax.analysis.systems import if_solved
from dsgejax.analysis.trajectories import Levels, deviations_at
from dsgejax.analysis.volatility import variances_of
from dsgejax.core import ModelError, ModelWarning, Result, Table, by_name, is_traced, listing
from dsgejax.core.arguments import chosen
from dsgejax.derivatives import dependence
from dsgejax.linalg import (
    invert,
    rows_at,
    solve_lyapunov,
    unit_root_projector,
    where_needed,
    without_deadlock,
)
from dsgejax.model import Model, Parameters, parameter_vector, structure_of
from dsgejax.model.objective import Discount, Objective, discount_of, traced_objective
from dsgejax.policy import multipliers_of
from dsgejax.solver import (
    Solution,
    allowing_unit_roots,
    has_unit_roots,
    higher_terms,
    require_solution,
    rule_matrices,
    steady_values,
)
from dsgejax.solver.perturbation.higher_order import has_linear_equations
from dsgejax.solver.programs import values_at

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("steady_state", "conditional", "unconditional", "zero_multipliers")


class _Averages(NamedTuple):
    """For each of the `MEASURES`, the mean deviations of utility's inputs, and their mean products."""

    first: Array
    second: Array


class Welfare(Result):
    """Expected discounted utility.

    Attributes:
        steady_state: without any shocks.
        conditional: from the start, with no shock in the first period.
        unconditional: on average over the states that the economy visits. NaN if a unit root moves utility.
        zero_multipliers: as `conditional`, but for a Ramsey planner who starts without past promises.
            There `conditional` is the timeless perspective, with the multipliers at their steady state.
    """

    steady_state: Array
    conditional: Array
    unconditional: Array
    zero_multipliers: Array
    _values: Array
    _averages: _Averages | None  # a known path has none
    _discount: Array
    _utility: Objective = eqx.field(static=True)
    _model: Model = eqx.field(static=True)

    def consumption_equivalent(self, other: "Welfare", consumption: str, *, log: bool = False) -> Table:
        """The percent by which consumption under `other` must rise in every period, to be as good as this.

        Args:
            other: the welfare to compare with.
            consumption: the variable that is consumption in the utility of `other`.
            log: whether that variable is the log of consumption.

        Returns:
            A number for each measure, as in `["conditional"]`. It is negative if `other` is better.

        Raises:
            ModelError: if utility does not depend on that variable.
        """
        if not isinstance(other, Welfare):
            raise ModelError(f"Expected another result of `dj.welfare`, not a {type(other).__name__}.")
        all_averages = other._averages
        if all_averages is None:
            raise ModelError("`other` is the welfare of a known path. Compare the other way round.")
        variables = structure_of(other._model).variables
        program = traced_objective(other._model, other._utility)
        place = variables.index(chosen([consumption], variables, "variable")[0])
        moved = np.isin(_inputs(program, len(variables)), [place, len(variables) + place])
        if not moved.any():
            raise ModelError(
                f"Utility does not depend on '{consumption}'. Name the variable that is consumed."
            )
        goal = jnp.stack([getattr(self, name) for name in MEASURES]) * (1 - other._discount)

        def shortfall(logs: Array) -> Array:
            def one(rise: Array, averages: _Averages) -> Array:
                change = (lambda x: x + moved * rise) if log else (lambda x: x * jnp.exp(moved * rise))
                return _mean_utility(program, len(variables), other._values, averages, change)

            return jax.vmap(one)(logs, all_averages) - goal

        return by_name(100 * jnp.expm1(_roots(shortfall)), "measure", MEASURES)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each measure. Only a Ramsey planner has `zero_multipliers`."""
        shown = MEASURES if multipliers_of(self._model) else MEASURES[:-1]
        return by_name(np.stack([getattr(self, name) for name in shown], -1), "measure", shown).to_frame()


def welfare(
    solution: Solution, utility: Objective, discount: Discount, *, start: Levels | None = None
) -> Welfare:
    """The expected sum of discounted utility.

    Utility is expanded to second order. That is as accurate as a third-order solution allows too, since
    shocks are symmetric. Shocks with a law of `volatility` count with their unconditional variance.

    Args:
        solution: what `solve` returns, usually with `order=2`.
        utility: `utility(lag, now, p)` for one period.
        discount: the discount factor: a parameter's name, or a number.
        start: the levels of some variables before the first period of `conditional`; by default the
            steady state.

    Returns:
        The `.steady_state`, `.conditional` and `.unconditional` measures, and `.zero_multipliers`.

    Raises:
        ModelError: for a piecewise solution, a `start` at third order, a discount outside (0, 1), or a shock
            of infinite variance.

    Warns:
        ModelWarning: if the solution is of first order, and so misses what risk does to mean utility.

    Examples:
        >>> import jax.numpy as jnp
        >>> solution = dj.solve(dj.load_model("rbc"), order=2)
        >>> utility = lambda lag, now, p: jnp.log(now.c) + p.psi * jnp.log(1 - now.n)
        >>> print(f"{dj.welfare(solution, utility, 'beta').conditional:.2f}")
        -97.29
    """
    return welfare_after(solution, utility, discount, start, None)


def welfare_after(
    solution: Solution, utility: Objective, discount: Discount, start: Levels | None, shocks: ArrayLike | None
) -> Welfare:
    """Return `welfare` when the first period has the given `shocks`, in standard deviations."""
    model = require_solution(solution).model
    variables = structure_of(model).variables
    n = len(variables)
    if solution.piecewise or (solution.order == 3 and (start is not None or shocks is not None)):
        what = "a piecewise solution" if solution.piecewise else "a `start` at third order"
        raise ModelError(f"`welfare` cannot take {what}. Solve with `order=2`, or average over simulations.")
    _require_finite_variances(solution)
    factor = jnp.asarray(discount_of(model, discount, dict(solution.parameters), "(0, 1)"))
    values = steady_values(solution)
    program = traced_objective(model, utility)
    begin = deviations_at(solution, start)
    without_promises = jnp.where(np.isin(variables, multipliers_of(model)), -values[:n], begin)
    first_shocks = jnp.zeros(len(model.shocks)) if shocks is None else jnp.asarray(shocks)
    starts = jnp.stack([begin, without_promises])
    averages = _averages(allowing_unit_roots(solution), factor, starts, first_shocks, _inputs(program, n))
    means = jax.vmap(lambda each: _mean_utility(program, n, values, each, lambda x: x))(averages)
    if solution.order == 1 and not has_linear_equations(model):
        _warn_of_first_order(program, n, values)
    steady, conditional, unconditional, unbound = if_solved(solution, means / (1 - factor))
    return Welfare(steady, conditional, unconditional, unbound, values, averages, factor, utility, model)


def _require_finite_variances(solution: Solution) -> None:
    if not solution.model.volatility or is_traced(variances := variances_of(solution)):
        return
    if infinite := np.array(solution.model.shocks)[np.isinf(variances)].tolist():
        raise ModelError(
            f"`welfare` needs the shocks' variances, and the law of `volatility` makes that of "
            f"{listing(infinite)} infinite. Give Student's t more than two degrees."
        )


def path_welfare(
    model: Model, parameters: Parameters, levels: ArrayLike, utility: Objective, discount: str
) -> Welfare:
    """Return the discounted utility along a known path, whose last period then lasts for ever.

    `levels` has a column for each variable, auxiliary ones included. Its first row is the initial condition.
    """
    structure = structure_of(model)
    levels = jnp.asarray(levels)
    values = values_at(model, jnp.zeros(len(structure.unknowns)), parameter_vector(model, parameters))
    all_parameters = values[len(structure.variables) :]
    factor = all_parameters[structure.parameters.index(discount)]
    one_period = _as_function(traced_objective(model, utility))
    flows = jax.vmap(lambda lag, now: one_period(jnp.concatenate([lag, now, all_parameters])))(
        levels[:-1], levels[1:]
    )
    lasting = flows[-1] / (1 - factor)
    conditional = flows @ factor ** jnp.arange(len(flows)) + factor ** len(flows) * lasting
    has_promises = jnp.any(np.isin(structure.variables, multipliers_of(model)) & (levels[0] != 0))
    unbound = jnp.where(has_promises, jnp.nan, conditional)
    return Welfare(lasting, conditional, lasting, unbound, values, None, factor, utility, model)


def _as_function(program: core.ClosedJaxpr) -> Callable[[Array], Array]:
    """Return utility as a function of one vector: the lags, the variables and the parameters."""
    return without_deadlock(lambda inputs: core.jaxpr_as_fun(program)(*jnp.unstack(inputs))[0])


def _inputs(program: core.ClosedJaxpr, n: int) -> tuple[int, ...]:
    """Which of the lagged and current variables utility holds."""
    return tuple(sorted(i for i in dependence(program.jaxpr)[0] if i < 2 * n))


def _at_inputs(program: core.ClosedJaxpr, n: int, values: Array) -> tuple[Callable[[Array], Array], Array]:
    """Utility as a function of its `_inputs`, and their steady state."""
    places, whole = np.array(_inputs(program, n), int), jnp.concatenate([values[:n], values])
    return lambda x: _as_function(program)(whole.at[places].set(x)), whole[places]


def _mean_utility(
    program: core.ClosedJaxpr, n: int, values: Array, averages: _Averages, change: Callable[[Array], Array]
) -> Array:
    utility, steady = _at_inputs(program, n, values)

    def changed(x: Array) -> Array:
        return utility(change(x))

    value, slope = jax.value_and_grad(changed)(steady)
    return value + slope @ averages.first + jnp.vdot(jax.hessian(changed)(steady), averages.second) / 2


def _warn_of_first_order(program: core.ClosedJaxpr, n: int, values: Array) -> None:
    utility, steady = _at_inputs(program, n, values)
    if is_traced(slope := jax.grad(utility)(steady)) or np.abs(slope).max(initial=0) > 1e-10:
        message = (
            "Welfare from a first-order solution misses the effect of risk on the variables' means, and can "
            "rank policies wrongly. Solve with `order=2`."
        )
        warnings.warn(message, ModelWarning, stacklevel=3)


def _wandering(solution: Solution) -> Array:
    """Return which variables a unit root moves. Auxiliary ones are taken to be among them."""
    std = moments(jax.lax.stop_gradient(solution), lags=0).std.array
    return jnp.pad(jnp.isinf(std), (0, len(solution.model.auxiliary)), constant_values=True)


@partial(jax.jit, static_argnums=4)
def _averages(
    solution: Solution, discount: Array, starts: Array, shocks: Array, inputs: tuple[int, ...]
) -> _Averages:
    """Return the averages for each measure. The two conditional ones have `starts` and first `shocks`."""
    states = structure_of(solution.model).states
    higher = higher_terms(solution)
    Gs, Ge = rule_matrices(solution)
    G = jnp.hstack([Gs, Ge])
    identity = jnp.eye(len(states))
    places = np.array(inputs, int)
    variances = variances_of(solution)
    covariance = jnp.diag(jnp.where(jnp.isinf(variances), jnp.nan, variances))

    def weighted(weight: Array, kept: Array, start: Array) -> _Averages:
        """Average with weights that fall by `weight` a period and sum to one. `kept` projects the states."""
        h = kept @ rows_at(Gs, states)
        impact = kept @ rows_at(Ge, states)
        # The first period has the weight `1 - weight`. Only there do shocks and lags go together.
        begin = (1 - weight) * start
        lag_by_shock = jnp.outer(begin, shocks)
        C = lag_by_shock[states]
        S = (1 - weight) * jnp.outer(shocks, shocks) + weight * covariance
        mixed = h @ C @ impact.T
        source = jnp.outer(begin, start)[states][:, states] + weight * (
            mixed + mixed.T + impact @ S @ impact.T
        )
        P = solve_lyapunov(jnp.sqrt(weight) * h, source)
        products = jnp.block([[P, C], [C.T, S]])  # of the rule's inputs: the lagged states and the shocks
        push = Gs @ begin[states] + (1 - weight) * Ge @ shocks
        if higher is not None:
            push += (jnp.tensordot(higher.zz, products) + higher.ss) / 2
        mean = push + weight * Gs @ invert(identity - weight * h)[0] @ kept @ push[states]
        now = G @ products @ G.T
        lag = jnp.outer(begin, start) + weight * now
        now_by_lag = Gs @ lag[states] + Ge @ lag_by_shock.T
        second = jnp.block([[lag, now_by_lag.T], [now_by_lag, now]])
        return _Averages(jnp.concatenate([begin + weight * mean, mean])[places], second[places][:, places])

    conditional = jax.vmap(partial(weighted, discount, identity))(starts)
    if has_unit_roots(solution):
        projector = unit_root_projector(rows_at(Gs, states))
        stable = weighted(jnp.ones(()), identity - projector, starts[0])
        wandering = where_needed(projector.any(), partial(_wandering, solution), jnp.zeros(len(G), bool))
        unconditional = stable._replace(
            first=jnp.where(jnp.tile(wandering, 2)[places], jnp.nan, stable.first)
        )
    else:
        unconditional = weighted(jnp.ones(()), identity, starts[0])
    return jax.tree.map(
        lambda two, one: jnp.stack([jnp.zeros_like(one), two[0], one, two[1]]), conditional, unconditional
    )


def _roots(function: Callable[[Array], Array]) -> Array:
    """The root of each measure's separate, monotone equation, by Newton's method; NaN where there is none."""

    ones = jnp.ones(len(MEASURES))

    def newton(function: Callable[[Array], Array], x: Array) -> Array:
        def step(_: int, x: Array) -> Array:
            value, slope = jax.jvp(function, (x,), (ones,))
            return x - jnp.clip(value / slope, -0.5, 0.5)

        root = lax.fori_loop(0, 40, step, x)
        return jnp.where(jnp.abs(step(0, root) - root) < 1e-9, root, jnp.nan)

    return lax.custom_root(function, 0 * ones, newton, lambda linear, y: y / linear(ones))
