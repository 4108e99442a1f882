"""Checking what a user asks the solver for, before any number is computed."""

import math
from typing import NamedTuple

import numpy as np

from dsgejax.core import ModelError, is_traced
from dsgejax.core.arguments import checked_count
from dsgejax.core.memory import memory_limit
from dsgejax.model import Model
from dsgejax.solver.kinks import require_only_constraints
from dsgejax.solver.perturbation.higher_order import require_memory
from dsgejax.solver.piecewise.constraints import constraints_of
from dsgejax.solver.piecewise.regimes import HORIZON


class Method(NamedTuple):
    """How a model is solved.

    Attributes:
        order: the order of the perturbation.
        horizon: how many periods ahead a regime may change. It is zero unless the solution is piecewise.
    """

    order: int
    horizon: int


def checked_method(model: Model, order: int, piecewise: bool | int) -> Method:
    """Return the method that `solve`'s arguments ask for, or refuse one that this model cannot have."""
    if is_traced(order) or isinstance(order, bool) or order not in (1, 2, 3):
        raise ModelError(f"`order` must be 1, 2 or 3, not {order!r}.")
    if model.volatility and (order > 1 or is_traced(piecewise) or piecewise):
        asked = f"`order={order}`" if order > 1 else "`piecewise`"
        raise ModelError(
            f"{asked} cannot be combined with `volatility`, which needs a linear solution. Leave one out. "
            "For the effects of changing risk, write the scale's law among the equations."
        )
    if order > 1:
        require_memory(model, order)
    if isinstance(piecewise, bool | np.bool_):
        piecewise = HORIZON if piecewise else 0
    horizon = checked_count(piecewise, "piecewise", 0)
    if not horizon:
        return Method(order=int(order), horizon=0)
    if order > 1:
        raise ModelError("A piecewise solution is linear in each regime. Leave out `order`, or `piecewise`.")
    require_only_constraints(model)
    slacks = len(constraints_of(model).owners)
    if not slacks:
        return Method(order=1, horizon=0)
    _require_horizon_fits(horizon, slacks)
    return Method(order=1, horizon=horizon)


def _require_horizon_fits(horizon: int, slacks: int) -> None:
    # Each slack of the horizon moves three signals of every slack, over twice the horizon.
    longest = math.isqrt(memory_limit() // (8 * 6 * slacks**2))
    if horizon > longest:
        raise ModelError(
            f"`piecewise` is {horizon:,}, above the limit of {longest:,} periods that fit in the memory "
            "that this process may use. Ask for fewer."
        )
