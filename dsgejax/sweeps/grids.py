"""Grids of parameter values to sweep over."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dsgejax.core import ModelError
from dsgejax.core.memory import check_fits


def grid(axes: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """Every combination of some parameters' values, for `sweep`.

    Args:
        axes: the values of each parameter.

    Returns:
        For each name, an array with one axis a parameter. A sweep's results have those axes too.

    Raises:
        ModelError: if an axis is not a list of numbers, or the grid does not fit in memory.

    Examples:
        >>> dj.grid({"alpha": [0.3, 0.4], "beta": [0.98, 0.99, 0.995]})["alpha"].shape
        (2, 3)
    """
    if not isinstance(axes, Mapping) or not axes:
        raise ModelError("A grid needs a dict from names to lists of values, as in {'rho': [0.5, 0.9]}.")
    values = [numbers(name, axis) for name, axis in axes.items()]
    for name, axis in zip(axes, values, strict=True):
        if axis.ndim != 1 or not axis.size:
            raise ModelError(f"The grid needs a list of values for '{name}', not shape {axis.shape}.")
    check_fits(math.prod(map(len, values)), "The number of points in the grid", len(values))
    return dict(zip(axes, np.meshgrid(*values, indexing="ij"), strict=True))


def numbers(name: str, values: ArrayLike) -> np.ndarray:
    """`values` as an array of 64-bit floats, or of integers if that is what they are."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "fiub":
            return array.astype(float, copy=False) if array.dtype.kind == "f" else array
    except (TypeError, ValueError):
        pass
    raise ModelError(f"The values of '{name}' must be an array of real numbers.")
