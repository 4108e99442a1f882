"""The constraints in a model's equations, each as a slack that is zero in the steady state's regime.

`max(a, b)` becomes `usual + slack`, where `usual` is the side that the steady state takes. While the
other side holds, the slack is `other - usual` (Holden, 2016).
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.derivatives import Program
from dsgejax.derivatives.branches import LARGER, REGIME, Branch, expose, is_constraint
from dsgejax.model import Model, structure_of
from dsgejax.solver.linearization import column_inputs


class Constraints(NamedTuple):
    """A model's constraints.

    Attributes:
        names: those of the constraints. One that a `.mod` file names may have several slacks.
        stated: whether a file states some by their regimes' equations, which only a piecewise solution reads.
        owners: for each slack, its constraint.
        program: it takes the slacks and then the equations' inputs. After the residuals it gives four values
            for each slack: `other - usual`, one that is positive where the other regime should begin, one
            that is positive where it should end, and one that tells the two sides apart. The first three
            are the slack's *signals*.
    """

    names: tuple[str, ...]
    stated: bool
    owners: np.ndarray
    program: Program


class LinearConstraints(NamedTuple):
    """The equations in the usual regime, and the signals, to first order around the steady state.

    Attributes:
        jacobian: the equations' `[A B C D]`. On a kink it has the usual side's slopes, and not their mean.
        residuals_by_slack: the equations' derivatives by the slacks.
        at_rest: the signals in the steady state. The other fields are their derivatives.
    """

    jacobian: Float[Array, "n forward+n+states+shocks"]
    residuals_by_slack: Float[Array, "n slacks"]
    at_rest: Float[Array, "slacks 3"]
    by_slack: Float[Array, "slacks 3 slacks"]
    by_lag: Float[Array, "slacks 3 n"]
    by_now: Float[Array, "slacks 3 n"]
    by_lead: Float[Array, "slacks 3 n"]
    by_shock: Float[Array, "slacks 3 shocks"]


@lru_cache(maxsize=64)
def constraints_of(model: Model) -> Constraints:
    """Return the constraints in a model's equations."""
    structure = structure_of(model)
    varied = 3 * len(structure.variables) + len(model.shocks)
    branches, traced = expose(structure.program, varied, is_constraint, _with_slack)
    labels = _labels(branches, structure.equations)
    names = tuple(dict.fromkeys(labels))
    return Constraints(
        names=names,
        stated=any(branch.operation.startswith(REGIME) for branch in branches),
        owners=np.array([names.index(label) for label in labels], int),
        program=Program(traced, len(labels) + varied),
    )


def constraint_names(model: Model) -> tuple[str, ...]:
    """Return what results call the model's constraints."""
    return constraints_of(model).names


def linearize_constraints(model: Model, values: Array) -> LinearConstraints:
    """Return the derivatives at `values`, which are the steady state and then all parameters."""
    structure = structure_of(model)
    constraints = constraints_of(model)
    n = len(structure.variables)
    slacks = len(constraints.owners)
    program = constraints.program
    results, derivatives = program(jnp.concatenate([np.zeros(slacks), structure.at_rest(values)]))
    jacobian = program.dense(derivatives, np.arange(slacks + 3 * n + len(model.shocks)))
    signals = jacobian[n:].reshape(slacks, 4, -1)[:, :3]
    by_slack, by_lag, by_now, by_lead, by_shock = jnp.split(signals, np.cumsum([slacks, n, n, n]), axis=-1)
    return LinearConstraints(
        jacobian=jacobian[:n, slacks + column_inputs(model)],
        residuals_by_slack=jacobian[:n, :slacks],
        at_rest=results[n:].reshape(slacks, 4)[:, :3],
        by_slack=by_slack,
        by_lag=by_lag,
        by_now=by_now,
        by_lead=by_lead,
        by_shock=by_shock,
    )


def _with_slack(
    name: str, operation: Callable[..., Array], operands: Sequence[Array], slack: Array
) -> tuple[Array, Sequence[Array]]:
    """Return the usual side plus the slack, and the four values that the program reports."""
    if name.startswith(REGIME):
        usual, other, enter, leave = operands
        return usual + slack, (other - usual, enter, leave, enter > 0)
    a, b = operands
    sign = 1 if name in LARGER else -1
    # At a tie, JAX's operations take the side that varies, which comes first. Dynare's take the second.
    takes_first = sign * (a - b) >= 0 if name in ("max", "min") else sign * (a - b) > 0
    usual = jnp.where(takes_first, a, b)
    other = jnp.where(takes_first, b, a)
    return usual + slack, (other - usual, sign * (other - usual), sign * (usual - other), takes_first)


def _labels(branches: Sequence[Branch], equations: Sequence[str]) -> list[str]:
    """Return each slack's constraint: the name that a file gives, or else that of its first equation."""
    labels = []
    counts: Counter[str] = Counter()
    for branch in branches:
        if branch.operation.startswith(REGIME):
            labels.append(branch.operation.removeprefix(REGIME))
            counts[labels[-1]] += 1
            continue
        equation = equations[branch.results[0]] if branch.results else "unused"
        counts[equation] += 1
        labels.append(equation if counts[equation] == 1 else f"{equation} ({counts[equation]})")
    return labels
