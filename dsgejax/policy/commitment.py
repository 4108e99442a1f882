"""The Ramsey planner's first-order conditions, by differentiating the Lagrangian.

With `L = u(x(-1), x) + m' f(x(-1), x, x(+1), e)` for one period, the condition for `x` is
`L_now + beta L_lag(+1) + L_lead(-1) / beta = 0`.
"""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jaxtyping import Array

from dsgejax.core import ModelError, ModelWarning
from dsgejax.core.arguments import Names, chosen
from dsgejax.derivatives import dependence
from dsgejax.derivatives.branches import LARGER, REGIME, expose, is_constraint
from dsgejax.derivatives.interpreter import only
from dsgejax.model import Expression, Model, Namespace, structure_of
from dsgejax.model.aggregates import added_equations
from dsgejax.model.objective import Discount, Objective
from dsgejax.model.tracing import explained, trace
from dsgejax.policy.planner import Problem, closed_forms_at, default_values, problem_of, rebuilt

MULTIPLIER, CHOICE = "multiplier of ", "choice of "

Bounds = Mapping[str, tuple[Expression | str | None, Expression | str | None]]
Conditional = Callable[[Namespace, Namespace], Mapping[str, Expression]]


class _Lagrangian(NamedTuple):
    """Programs from the multipliers and then the equations' inputs.

    `today` gives the constraints, `L_now`, and those entries of `L_lag` that are `carried`: they hold a lead
    or a shock, and so need a variable of their own to be read a period ahead. `tomorrow` gives the other
    entries, and `yesterday` gives `L_lead`, for which `behind` are the lags and shocks that it holds.
    """

    today: core.ClosedJaxpr
    tomorrow: core.ClosedJaxpr
    yesterday: core.ClosedJaxpr
    carried: list[int]
    behind: list[int]


def under_commitment(
    model: Model,
    utility: Objective,
    *,
    without: Names,
    discount: Discount,
    instruments: Names = None,
    steady_state: Conditional | None = None,
    bounds: Bounds | None = None,
    guess: Mapping[str, float] | None = None,
) -> Model:
    """The model of `ramsey`, before any steady state is sought. `guess` is for what has no closed form."""
    problem = problem_of(model, utility, "utility", without, discount, instruments)
    names, limits = structure_of(model).variables, _checked_bounds(problem, bounds)
    lagrangian, n = _lagrangian(problem), len(names)
    inputs = [
        *(f"lagged {name}" for name in names),
        *[""] * 2 * n,
        *(f"current {name}" for name in model.shocks),
    ]
    multipliers, choices = [MULTIPLIER + name for name in problem.kept], [CHOICE + name for name in names]
    copies = {inputs[i]: i for i in lagrangian.behind}
    margins = {f"marginal value of {names[i]}": i for i in lagrangian.carried}

    def equations(
        lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace, steady: Namespace
    ) -> dict[str, Array]:
        def at(program: core.ClosedJaxpr, m: Namespace, dated: Sequence[Array]) -> list[Array]:
            return list(
                core.jaxpr_as_fun(program)(
                    *(m[name] for name in multipliers), *dated, *problem.values(steady, p)
                )
            )

        unread, beta, count = [jnp.zeros(())] * len(inputs), problem.factor(p), len(problem.kept)
        dated = [each[name] for each in (lag, now, lead) for name in names]
        dated += [shock[name] if name in shock else unread[0] for name in model.shocks]
        earlier = [lag[name] if name in copies else unread[0] for name in inputs]
        today = at(lagrangian.today, now, dated)
        ahead = iter(at(lagrangian.tomorrow, lead, [*dated[n : 3 * n], *unread[2 * n :]]))
        behind = at(lagrangian.yesterday, lag, [*earlier[:n], *dated[: 2 * n], *earlier[3 * n :]])
        later = {i: lead[name] for name, i in margins.items()}
        # The new model has the same aggregates, and so adds their equations itself.
        added = added_equations(model.aggregates).values()
        found = {name: f for name, f in zip(problem.kept, today, strict=False) if name not in added}
        for i, (name, choice) in enumerate(zip(names, choices, strict=True)):
            gain = today[count + i] + beta * (later[i] if i in later else next(ahead)) + behind[i] / beta
            for pick, limit in zip((jnp.maximum, jnp.minimum), limits.get(name, ()), strict=False):
                gain = (
                    gain
                    if limit is None
                    else pick(gain, (p[limit] if isinstance(limit, str) else limit) - now[name])
                )
            found[choice] = gain
        found |= {name: now[name] - term for name, term in zip(margins, today[count + n :], strict=True)}
        return found | {name: now[name] - dated[i] for name, i in copies.items()}

    def guesses(p: Namespace) -> dict[str, Expression]:
        found: dict[str, Expression] = dict(closed_forms_at(model, p, guess or {}))
        found |= {f"steady {name}": found[name] for name in names if name in found}
        found |= {name: found.get(names[i], 1.0) if i < n else 0.0 for name, i in copies.items()}
        found |= dict.fromkeys([*multipliers, *margins], 0.0)
        return {
            name: found[name]
            for name in (*names, *multipliers, *margins, *copies, *closed["targets"])
            if name in found
        }

    closed = _closed_forms(model, instruments, steady_state)
    return rebuilt(
        Model,
        problem,
        equations=equations,
        variables=[*model.variables, *multipliers],
        auxiliary=[*model.auxiliary, *margins, *copies],
        guess=guesses,
        static={name: form for name, form in model.static.items() if name in problem.kept},
        name=f"{model.name} under commitment",
        **closed,
    )


def _lagrangian(problem: Problem) -> _Lagrangian:
    model, count = problem.model, len(problem.kept)
    n = len(structure_of(model).variables)
    varied, notional = 3 * n + len(model.shocks), _notional_variables(problem)
    branches, program = expose(problem.constraints, varied, is_constraint, _with_excess)
    if any(branch.operation.startswith(REGIME) for branch in branches):
        raise ModelError(
            "A planner cannot take `occbin_constraints`. Write the bound with `max`, or in `bounds`."
        )

    def terms(*inputs: Array) -> list[Array]:
        multipliers, rest = inputs[:count], inputs[count + 3 * n :]

        def value(slacks: list[Array], dated: list[Array]) -> tuple[Array, list[Array]]:
            results = list(core.jaxpr_as_fun(program)(*slacks, *dated, *rest))
            (utility,) = core.jaxpr_as_fun(problem.objective)(*dated[: 2 * n], *rest[len(model.shocks) + n :])
            return sum((m * f for m, f in zip(multipliers, results, strict=False)), utility), results

        (by_slack, slopes), results = jax.grad(value, (0, 1), has_aux=True)(
            [jnp.zeros(())] * len(branches), list(inputs[count : count + 3 * n])
        )
        # Beyond its bound a notional variable has no effect, and stands for the bound's multiplier.
        for i, (j, side) in notional.items():
            slopes[n + i] = by_slack[j] + results[count + 2 * j + side]
        return [*results[:count], *slopes]

    whole = trace(terms, count + len(problem.constraints.in_avals))
    uses = [{i - count for i in each} for each in dependence(whole.jaxpr)[count:]]
    carried = [i for i in range(n) if any(2 * n <= j < varied for j in uses[i])]
    behind = sorted(j for j in set().union(*uses[2 * n :]) if 0 <= j < n or 3 * n <= j < varied)
    today = [*range(count), *range(count + n, count + 2 * n), *(count + i for i in carried)]
    tomorrow, yesterday = (
        [count + i for i in range(n) if i not in carried],
        range(count + 2 * n, count + 3 * n),
    )
    return _Lagrangian(only(whole, today), only(whole, tomorrow), only(whole, yesterday), carried, behind)


def _with_excess(
    name: str, _: Callable[..., Array], sides: Sequence[Array], slack: Array
) -> tuple[Array, Sequence[Array]]:
    taken = (lax.max if name in LARGER else lax.min)(*(jnp.asarray(side, float) for side in sides[:2]))
    return taken + slack, (taken - sides[0], taken - sides[1])


def _notional_variables(problem: Problem) -> dict[int, tuple[int, int]]:
    """The variables that only one side of one `max` or `min` holds, with that branch and side."""
    n, count = len(structure_of(problem.model).variables), len(problem.kept)
    varied = 3 * n + len(problem.model.shocks)
    branches, cut = expose(
        problem.constraints, varied, is_constraint, lambda _, __, sides, slack: (slack, sides[:2])
    )
    uses = [{i - len(branches) for i in each} for each in dependence(cut.jaxpr)]
    uses.append({i for i in dependence(problem.objective.jaxpr)[0] if i < 2 * n})
    found = {}
    for i in range(n):
        places = [place for place, each in enumerate(uses) for j in (i, n + i, 2 * n + i) if j in each]
        if len(places) == 1 and count <= places[0] < len(uses) - 1 and n + i in uses[places[0]]:
            found[i] = divmod(places[0] - count, 2)
    return found


def _checked_bounds(problem: Problem, bounds: Bounds | None) -> Bounds:
    model, structure = problem.model, structure_of(problem.model)
    if not bounds:
        rules = only(structure.program, [structure.equations.index(name) for name in problem.dropped])
        if expose(rules, 3 * len(structure.variables) + len(model.shocks), is_constraint, _with_excess)[0]:
            warnings.warn(
                "An equation that the planner replaces has a `max` or `min`, which goes with it. To keep a "
                "bound, pass it as in `bounds={'r': (0, None)}`.",
                ModelWarning,
                stacklevel=4,
            )
        return {}
    checked = {}
    for name in chosen(list(bounds), structure.variables, "variable"):
        pair = bounds[name]
        known = (
            each is None or isinstance(each, int | float) or each in structure.parameters for each in pair
        )
        if not (isinstance(pair, Sequence) and len(pair) == 2 and all(known)):
            raise ModelError(
                f"The bounds of '{name}' must be (lower, upper): numbers, parameters' names or None."
            )
        lower, upper = (None if isinstance(each, float) and math.isinf(each) else each for each in pair)
        checked[name] = lower, upper
    return checked


def _closed_forms(model: Model, instruments: Names, conditional: Conditional | None) -> dict:
    """The new model's `derived`, `steady_state` and `targets`.

    The model's own closed forms hold under its rule, so only their parameters are kept. Each instrument's
    steady state is a targeted parameter, which the conditional closed forms read.
    """
    structure, names, levels = structure_of(model), set[str](), tuple[str, ...]()

    def steady_state(p: Namespace | Mapping[str, Array]) -> dict[str, Expression]:
        given = {name: p[f"steady {name}"] for name in levels}
        assert conditional is not None
        known = [name for name in structure.parameters if name in p]
        return {
            **conditional(
                *structure.namespaces(
                    [(known, "parameter"), (levels, "variable")], [*(p[n] for n in known), *given.values()]
                )
            ),
            **given,
        }

    def derived(p: Namespace) -> dict[str, Array]:
        given = {name: p[name] for name in (*model.parameters, *model.targets)}
        found = structure.closed_forms(given)
        return {name: found[name] for name in structure.parameters if name not in given and name not in names}

    if conditional is not None:
        if instruments is None:
            raise ModelError("`steady_state` is conditional on the instruments. Name them in `instruments`.")
        levels = chosen(instruments, structure.variables, "variable")
        with explained("`steady_state`"):
            names = set(
                steady_state(default_values(model) | {f"steady {name}": jnp.ones(()) for name in levels})
            )
    targets = {
        f"steady {name}": lambda steady, p, name=name: steady[name] - p[f"steady {name}"] for name in levels
    }
    return {
        "derived": derived,
        "steady_state": conditional and steady_state,
        "targets": {**model.targets, **targets},
    }


def multipliers_of(model: Model) -> Sequence[str]:
    """The planner's multipliers among a model's variables."""
    return [name for name in model.variables if name.startswith(MULTIPLIER)]
