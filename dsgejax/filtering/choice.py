"""Which filter suits a solution and its data."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from dsgejax.core import ModelError, is_traced, suggestion
from dsgejax.core.arguments import checked_count
from dsgejax.filtering.observations import Observations
from dsgejax.model import Model
from dsgejax.solver import Solution, is_linear

# How many particles the particle filter has by default.
PARTICLES = 5000
# What a refusal calls any solution that is not linear.
NONLINEAR = "a higher `order` or a `piecewise` solution"


class FilterKind(StrEnum):
    """The filters, by the names that users give them."""

    KALMAN = "kalman"
    INVERSION = "inversion"
    PARTICLE = "particle"


class Filter(NamedTuple):
    """A filter with its options. Only the particle filter has `particles`."""

    kind: FilterKind
    particles: int = 0


def filter_for(
    solution: Solution,
    y: Observations,
    asked: str | None,
    particles: int = PARTICLES,
    *,
    scaled: bool = False,
) -> Filter:
    """Return the filter for a solution and its data, as `choose_filter` picks it."""
    return choose_filter(solution.model, y, asked, particles, linear=is_linear(solution), scaled=scaled)


def choose_filter(
    model: Model, y: Observations, asked: str | None, particles: int, *, linear: bool, scaled: bool = False
) -> Filter:
    """Return the filter that was `asked` for, or else the most exact one that can work.

    `scaled` tells whether the user gives `scales`.

    Raises:
        ModelError: if the filter that was asked for cannot work.
    """
    if asked is not None:
        kind = _kind_named(asked)
    elif linear:
        kind = FilterKind.KALMAN
    else:
        kind = FilterKind.PARTICLE if _obstacle_to_inversion(model, y) else FilterKind.INVERSION

    if kind is FilterKind.KALMAN and not linear:
        raise ModelError("The Kalman filter needs a linear, first-order solution. Leave `filter` out.")
    if kind is not FilterKind.KALMAN:
        refuse_variation(model, scaled, f"the {kind} filter" if linear else NONLINEAR)
    if kind is FilterKind.INVERSION and (obstacle := _obstacle_to_inversion(model, y)):
        raise ModelError(
            "The inversion filter needs complete data, and as many shocks and measurement errors as "
            f'series, but {obstacle}. Use `filter="particle"`.'
        )
    if kind is not FilterKind.KALMAN and model.filter_start != "unconditional":
        raise ModelError(
            f"`filter_start` is the Kalman filter's, and the {kind} filter has its own. Leave it out."
        )
    if kind is FilterKind.PARTICLE:
        return Filter(kind, checked_count(particles, "particles", 2, each=len(model.variables)))
    return Filter(kind)


def refuse_variation(model: Model, scaled: bool, method: str) -> None:
    """Refuse episodes, volatility and given scales, if there are any, for a method that cannot have them."""
    present = {"episodes": model.episodes, "volatility": model.volatility, "scales": scaled}
    for keyword in (keyword for keyword, given in present.items() if given):
        raise ModelError(
            f"`{keyword}` cannot be combined with {method}. It needs a linear, first-order solution and the "
            "Kalman filter. Leave one of the two out."
        )


def _kind_named(name: str) -> FilterKind:
    try:
        return FilterKind(name)
    except ValueError:
        raise ModelError(f"There is no filter {name!r}. {suggestion(name, FilterKind)}") from None


def _obstacle_to_inversion(model: Model, y: Observations) -> str | None:
    """Return why the data do not determine the shocks, or `None` if they do."""
    if not is_traced(y) and np.isnan(y).any():
        return "the data have missing cells"
    sources = len(model.shocks) + len(model.measurement_errors)
    if sources != len(model.observables):
        return f"there are {sources} for {len(model.observables)}"
    return None
