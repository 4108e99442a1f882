"""The ways in which solving a model, or finding a path, can fail."""

from enum import IntEnum

import numpy as np
from jaxtyping import Array

from dsgejax.core import is_traced


class Status(IntEnum):
    """Whether a model has one stable solution at some parameters, or one path, and if not, why not.

    Attributes:
        OK: there is exactly one stable solution.
        NO_STEADY_STATE: none was found, or the closed form does not solve the equations.
        INDETERMINATE: too few roots are unstable, so there are many stable solutions.
        NO_STABLE_SOLUTION: too many roots are unstable.
        RANK_FAILURE: the jump variables cannot offset the unstable roots.
        SINGULAR: the equations do not determine the variables; one is redundant.
        NOT_DIFFERENTIABLE: an equation has no finite derivative at the steady state.
        INACCURATE: rounding kept the solution from satisfying the equations.
        NO_PATH: no path satisfies the equations, or a simulated one explodes.
        REGIMES_CYCLE: the guesses of when constraints bind never confirm themselves.
        STILL_BINDING: a constraint binds in the last period that was solved for.
        NOT_SETTLED: a perfect-foresight path is still far from its steady state in the last period.
        SEVERAL_PATHS: another sequence of regimes is valid too.
    """

    OK = 0
    NO_STEADY_STATE = 1
    INDETERMINATE = 2
    NO_STABLE_SOLUTION = 3
    RANK_FAILURE = 4
    SINGULAR = 5
    NOT_DIFFERENTIABLE = 6
    INACCURATE = 7
    NO_PATH = 8
    REGIMES_CYCLE = 9
    STILL_BINDING = 10
    NOT_SETTLED = 11
    SEVERAL_PATHS = 12


def status_of(code: Array) -> Status | Array:
    """Return a plain code as a `Status`. Traced codes, and those of many draws, stay as they are."""
    return code if is_traced(code) or np.ndim(code) else Status(int(code))
