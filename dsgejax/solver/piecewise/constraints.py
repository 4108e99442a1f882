"""The constraints in a model's equations, each as a slack that is zero in the steady state's regime.

`max(a, b)` becomes `usual + slack`, where `usual` is the side that the steady state takes. While the
other side holds, the slack is `other - usual` (Holden, 2016).
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.derivatives import Program
from dsgejax.derivatives.branches import LARGER, REGIME, expose, is_constraint
from dsgejax.model import Model, structure_of


class Constraints(NamedTuple):
    """`program` takes the slacks and then the equations' inputs.

    After the residuals it gives, for each slack: `other - usual`, a value that is positive where the other
    regime should begin, one that is positive where it should end, and one that tells the two sides apart.

    Attributes:
        names: those of the constraints. One that a `.mod` file names may have several slacks.
        stated: whether a file states some by their regimes' equations, which only a piecewise solution reads.
        owners: for each slack, its constraint.
    """

    names: tuple[str, ...]
    stated: bool
    owners: np.ndarray
    program: Program


def _with_slack(
    name: str, operation: Callable[..., Array], operands: Sequence[Array], slack: Array
) -> tuple[Array, Sequence[Array]]:
    if name.startswith(REGIME):
        usual, other, enter, leave = operands
        return usual + slack, (other - usual, enter, leave, enter > 0)
    (a, b), sign = operands, 1 if name in LARGER else -1
    first = sign * (a - b) > 0
    usual, other = jnp.where(first, a, b), jnp.where(first, b, a)
    return usual + slack, (other - usual, sign * (other - usual), sign * (usual - other), first)


@lru_cache(maxsize=64)
def constraints_of(model: Model) -> Constraints:
    """Those in a model's equations, named after the first equation that holds each."""
    structure = structure_of(model)
    varied = 3 * len(structure.variables) + len(model.shocks)
    branches, traced = expose(structure.program, varied, is_constraint, _with_slack)
    labels: list[str] = []
    for operation, rows in branches:
        label = structure.equations[rows[0]] if rows else "unused"
        count = sum(each == label or each.startswith(f"{label} (") for each in labels)
        labels.append(
            operation.removeprefix(REGIME)
            if operation.startswith(REGIME)
            else f"{label} ({count + 1})"
            if count
            else label
        )
    names = tuple(dict.fromkeys(labels))
    stated = any(branch.operation.startswith(REGIME) for branch in branches)
    return Constraints(
        names,
        stated,
        np.array([names.index(label) for label in labels], int),
        Program(traced, len(labels) + varied),
    )


def constraint_names(model: Model) -> tuple[str, ...]:
    """What results call the model's constraints."""
    return constraints_of(model).names
