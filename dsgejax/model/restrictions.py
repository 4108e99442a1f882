"""Restrictions on the prior, as Dynare's `irf_calibration` and `moment_calibration` state them.

A user's own restriction is a function of the solution. A file is read before anything can be solved,
so its restrictions are data.
"""

from collections.abc import Callable
from typing import NamedTuple

from jax.typing import ArrayLike


class ResponseBounds(NamedTuple):
    """A response lies strictly between the bounds in at least one of the `periods`, counted from 0.

    The impulse is one standard deviation of `shock` or, with `weights`, those shocks, each times a parameter.
    """

    variable: str
    shock: str
    periods: tuple[int, ...]
    lower: float
    upper: float
    weights: tuple[tuple[str, str], ...] = ()


class MomentBounds(NamedTuple):
    """The correlation of `variable` with `other` lies strictly between the bounds at one of the `leads`.

    A variable's moment with itself in the same period is its variance.
    """

    variable: str
    other: str
    leads: tuple[int, ...]
    lower: float
    upper: float


Restriction = Callable[..., ArrayLike] | ResponseBounds | MomentBounds
