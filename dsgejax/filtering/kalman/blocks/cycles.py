"""Gaps that recur, as those of a quarterly series among monthly ones.

A *cycle* of periods becomes one row, without the cells that every cycle lacks. The system of such rows is
constant again, and only the irregular gaps are left for the blocks to integrate out.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from dsgejax.filtering.kalman.form import Conditions, Missing
from dsgejax.linalg import rows_at
from dsgejax.solver import StateSpace

_LONGEST = 12
# Fewer values than this may be evenly spaced by chance.
_FEWEST_VALUES = 4


class Rows(NamedTuple):
    """The data as the blocks take them, with a row for each period or for each cycle.

    Attributes:
        system: that of one row.
        deviations: the data less their means, and zero where they are missing.
        missing: which cells those are.
        in_presample: the cells that add nothing to the likelihood. They come first, and may end inside a row.
        are_cycles: whether a row is longer than a period.
    """

    system: StateSpace
    deviations: Float[Array, "rows series"]
    missing: Missing
    in_presample: Bool[np.ndarray, "rows series"]
    are_cycles: bool


def rows_of(system: StateSpace, y: Array, conditions: Conditions) -> Rows:
    """Return the data by cycles if their gaps recur, and otherwise by periods."""
    missing = conditions.missing
    deviations = jnp.where(missing, 0, y - system.mean)
    in_presample = np.indices(missing.shape)[0] < conditions.presample
    length = cycle_length(missing)
    if length == 1:
        return Rows(system, deviations, missing, in_presample, are_cycles=False)
    gaps = _by_cycle(missing, length, fill=True)
    kept = np.flatnonzero(~gaps.all(axis=0))
    padded = jnp.pad(deviations, ((0, -len(y) % length), (0, 0))).reshape(gaps.shape)
    return Rows(
        system=with_series(system_of_cycle(system, length), kept),
        deviations=rows_at(padded.T, kept).T,
        missing=gaps[:, kept],
        in_presample=_by_cycle(in_presample, length, fill=False)[:, kept],
        are_cycles=True,
    )


def cycle_length(missing: Missing) -> int:
    """Return after how many periods the gaps recur, or 1 if they do not.

    A series that would make the cycle too long keeps its gaps.
    """
    seen = [np.flatnonzero(~column) for column in missing.T]
    steps = {int(np.gcd.reduce(np.diff(rows))) for rows in seen if len(rows) >= _FEWEST_VALUES}
    length = 1
    for step in sorted(steps):
        if math.lcm(length, step) <= _LONGEST:
            length = math.lcm(length, step)
    return length


def with_series(system: StateSpace, series: np.ndarray) -> StateSpace:
    """Return the system of the series at these positions."""
    if len(series) == len(system.mean):
        return system
    return system._replace(
        C=rows_at(system.C, series), D=rows_at(system.D, series), mean=rows_at(system.mean, series)
    )


def _by_cycle(cells: np.ndarray, length: int, fill: bool) -> np.ndarray:
    """Return a mask of the cells with one row for each cycle. The last one is completed with `fill`."""
    padded = np.pad(cells, ((0, -len(cells) % length), (0, 0)), constant_values=fill)
    return padded.reshape(-1, length * cells.shape[1])


def system_of_cycle(system: StateSpace, length: int) -> StateSpace:
    """Return the system whose one step is `length` periods of this one."""
    A, B, C, D, mean = system
    cycle = system
    for _ in range(length - 1):
        cycle = StateSpace(
            A=A @ cycle.A,
            B=jnp.hstack([A @ cycle.B, B]),
            C=jnp.vstack([cycle.C, C @ cycle.A]),
            D=jnp.block([[cycle.D, jnp.zeros((len(cycle.D), D.shape[1]))], [C @ cycle.B, D]]),
            mean=jnp.concatenate([cycle.mean, mean]),
        )
    return cycle
