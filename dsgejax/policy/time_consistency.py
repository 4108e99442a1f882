"""Policy under discretion, for a quadratic loss and linearized equations (Dennis, 2007).

Each planner takes tomorrow's rule and the value of the states as given, and those iterate to a fixed point.
The new model's equations are that rule itself. The planner's first-order conditions would not do, since they
often allow other equilibria too.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jaxtyping import Array

from dsgejax.core import ModelError, ModelWarning, listing
from dsgejax.core.arguments import Names
from dsgejax.derivatives import Program, dependence
from dsgejax.derivatives.branches import expose, is_constraint
from dsgejax.derivatives.interpreter import only
from dsgejax.linalg import largest, solve_linear
from dsgejax.model import Expression, Model, Namespace, structure_of
from dsgejax.model.aggregates import added_equations
from dsgejax.model.objective import Discount, Objective
from dsgejax.policy.planner import Problem, default_values, problem_of, rebuilt

_MOST_ITERATIONS, _UNDAMPED, _CONVERGED = 30_000, 2_000, 1e-13
# The loss's slope at the steady state counts as zero below this share of its curvature.
_LEVEL = 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class DiscretionModel(Model):
    """A model under discretion. `obstacle(steady, parameters)` says why there is no policy, if so."""

    obstacle: Callable[[np.ndarray, np.ndarray], str | None] = field(kw_only=True)


class _Quadratic(NamedTuple):
    """`A x(+1) + B x + C x(-1) + D e = 0`, and the loss's gradient and Hessian in `[x(-1); x]`."""

    A: Array
    B: Array
    C: Array
    D: Array
    slope: Array
    W: Array
    beta: Array


def under_discretion(
    model: Model, loss: Objective, *, without: Names, discount: Discount, instruments: Names = None
) -> Model:
    """The model of `discretion`, before any policy is sought."""
    problem, structure = problem_of(model, loss, "loss", without, discount, instruments), structure_of(model)
    names, n, varied = (
        structure.variables,
        len(structure.variables),
        3 * len(structure.variables) + len(model.shocks),
    )
    _require_quadratic(problem)
    if expose(problem.constraints, varied, is_constraint, lambda _, __, ___, slack: (slack, ()))[0]:
        message = "Under discretion the equations are linearized, so `max` and `min` keep their usual side."
        warnings.warn(message, ModelWarning, stacklevel=3)
    quadratic = jax.jit(partial(_quadratic, problem, Program(problem.constraints, varied)))
    uses, valued = dependence(problem.constraints.jaxpr), dependence(problem.objective.jaxpr)[0]
    states = tuple(i for i in range(n) if i in valued.union(*uses))
    # The new model has the same aggregates, and so adds their equations itself.
    added = added_equations(model.aggregates)
    laws = {name: f"law of {name}" for name in names if name not in added}

    def equations(
        lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace, steady: Namespace
    ) -> dict[str, Array]:
        inputs = [lag[names[i]] - steady[names[i]] for i in states]
        inputs += [shock[name] if name in problem.shocks else jnp.zeros(()) for name in model.shocks]
        q = quadratic(jnp.stack(problem.values(steady, p)))
        moves = jnp.where(_is_level(q), _rule(q, states), jnp.nan) @ jnp.array(inputs)
        return {
            laws[name]: now[name] - steady[name] - move
            for name, move in zip(names, jnp.unstack(moves), strict=True)
            if name in laws
        }

    def obstacle(steady: np.ndarray, parameters: np.ndarray) -> str | None:
        return _obstacle(problem, quadratic(np.r_[steady, parameters]), states)

    # The steady state stays the model's own.
    own = [name for name in structure.equations if name not in added.values()]
    static = {law: _at_rest(problem, name) for law, name in zip(laws.values(), own, strict=True)}
    return rebuilt(
        DiscretionModel,
        problem,
        equations=equations,
        static=static,
        name=f"{model.name} under discretion",
        obstacle=obstacle,
    )


def require_anticipation(model: Model, what: str) -> None:
    """Refuse news of the future to a model whose equations are a decision rule."""
    if isinstance(model, DiscretionModel):
        raise ModelError(
            f"A model under discretion answers only surprises, so it cannot take {what}. Use `ramsey`, or a "
            "rule."
        )


def _at_rest(problem: Problem, name: str) -> Callable[[Namespace, Namespace], Expression]:
    model, structure = problem.model, structure_of(problem.model)
    program, n = only(structure.program, [structure.equations.index(name)]), len(structure.variables)

    def residual(steady: Namespace, p: Namespace) -> Array:
        values = problem.values(steady, p)
        return core.jaxpr_as_fun(program)(*values[:n] * 3, *np.zeros(len(model.shocks)), *values)[0]

    return model.static.get(name, residual)


def _loss(problem: Problem, parameters: Array, dated: Array) -> Array:
    return core.jaxpr_as_fun(problem.objective)(*jnp.unstack(jnp.concatenate([dated, parameters])))[0]


def _quadratic(problem: Problem, constraints: Program, values: Array) -> _Quadratic:
    structure = structure_of(problem.model)
    n = len(structure.variables)
    jacobian = constraints.dense(
        constraints(structure.at_rest(values))[1], np.arange(3 * n + len(problem.model.shocks))
    )
    C, B, A, D = jnp.split(jacobian, [n, 2 * n, 3 * n], axis=1)
    loss, steady = partial(_loss, problem, values[n:]), jnp.tile(values[:n], 2)
    W = jax.hessian(loss)(steady)
    size = lax.stop_gradient(largest(W))
    beta = problem.factor(dict(zip(structure.parameters, values[n:], strict=True)))
    return _Quadratic(A, B, C, D, jax.grad(loss)(steady) / size, W / size, beta)


def _is_level(q: _Quadratic) -> Array:
    return largest(q.slope) < _LEVEL


@partial(jax.jit, static_argnums=1)
def _rule(q: _Quadratic, states: tuple[int, ...]) -> Array:
    """The rule `x = G [x(-1)[states]; e]` at which planners of ever longer horizons settle, or NaN."""
    (count, n), lagged, ns = q.B.shape, np.array(states, int), len(states)
    S, held = np.eye(n)[lagged], np.r_[lagged, n + np.arange(n)]

    def today(stacked: Array) -> tuple[Array, Array]:
        """Today's rule and the whole loss's Hessian, from tomorrow's rule and value, stacked."""
        H, P = jnp.split(stacked, [n])
        W, M = q.W[held][:, held].at[ns:, ns:].add(q.beta * S.T @ P @ S), q.B + q.A @ H @ S
        system = jnp.block([[W[ns:, ns:], M.T], [M, jnp.zeros((count, count))]])
        given = jnp.block([[W[ns:, :ns], jnp.zeros((n, q.D.shape[1]))], [q.C[:, lagged], q.D]])
        return -solve_linear(system, given)[0][:n], W

    def earlier(stacked: Array) -> Array:
        G, W = today(stacked)
        both = jnp.vstack([np.eye(ns), G[:, :ns]])
        return jnp.vstack([G[:, :ns], both.T @ W @ both])

    def iterate(change: Callable[[Array], Array], start: Array) -> Array:
        def unfinished(at: tuple[Array, Array, Array]) -> Array:
            return (at[1] > _CONVERGED) & (at[1] < jnp.inf) & (at[2] < _MOST_ITERATIONS)

        def advance(at: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            step = change(at[0])
            gap = jnp.maximum(
                *(largest(step[part]) / (1 + largest(at[0][part])) for part in (np.s_[:n], np.s_[n:]))
            )
            return (
                at[0] + step * jnp.where(at[2] < _UNDAMPED, 1, 0.5),
                jnp.nan_to_num(gap, nan=jnp.inf, posinf=jnp.inf),
                at[2] + 1,
            )

        last, gap, _ = lax.while_loop(unfinished, advance, (start, jnp.ones(()), jnp.zeros((), int)))
        return jnp.where(gap < 1e3 * _CONVERGED, last, jnp.nan)

    def linear_solve(linear: Callable[[Array], Array], y: Array) -> Array:
        matrix = jax.jacfwd(linear)(np.zeros(y.shape)).reshape(y.size, y.size)
        return jnp.linalg.solve(matrix, y.ravel()).reshape(y.shape)

    # The last planner minds the states a little, or an instrument that acts with a lag would be arbitrary.
    start = jnp.vstack([jnp.zeros((n, ns)), 1e-3 * jnp.eye(ns)])
    return today(
        lax.custom_root(lambda stacked: earlier(stacked) - stacked, start, iterate, linear_solve)
        if ns
        else start
    )[0]


def _require_quadratic(problem: Problem) -> None:
    structure, defaults = structure_of(problem.model), default_values(problem.model)
    hessian = jax.jit(
        jax.hessian(partial(_loss, problem, jnp.array([defaults[name] for name in structure.parameters])))
    )
    one, other = map(
        np.asarray,
        map(hessian, np.random.default_rng(0).uniform(0.5, 1.5, (2, 2 * len(structure.variables)))),
    )
    if (curved := ~np.isclose(one, other, rtol=1e-9, atol=0).all(axis=1)).any() or not one.any():
        where = (
            f" in {listing(dict.fromkeys(np.array(structure.variables * 2)[curved]))}" if curved.any() else ""
        )
        raise ModelError(
            f"The loss is not quadratic{where}. Discretion needs squares and products of the variables' "
            "distances from their steady state. For a log, add a variable that is one; for any other "
            "objective, use `ramsey`."
        )


def _obstacle(problem: Problem, q: _Quadratic, states: tuple[int, ...]) -> str | None:
    names = np.array(structure_of(problem.model).variables * 2)
    if not all(np.isfinite(each).all() for each in q):
        return None
    if not _is_level(q):
        return (
            f"The loss does not fit the steady state: it is not lowest at that of "
            f"{listing(dict.fromkeys(names[np.abs(q.slope) >= _LEVEL]))}. Write it in distances from the "
            "steady state, or move the steady state to the loss's targets."
        )
    if not np.isfinite(_rule(q, states)).all():
        return (
            f"The policy under discretion does not converge in {_MOST_ITERATIONS:,} iterations, or is not "
            f"unique. Check that what {listing(problem.dropped)} set can stabilize the model, and that the "
            "loss depends on each instrument or on what it moves. A small weight on the instruments often "
            "helps."
        )
    return None
