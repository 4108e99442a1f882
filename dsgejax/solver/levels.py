"""Levels that a user gives for the period before the first."""

from collections.abc import Mapping
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.core import ModelError, is_traced, positions
from dsgejax.core.arguments import chosen, is_number
from dsgejax.model import Expression, Model, structure_of


def levels_with(
    model: Model, steady: Array | np.ndarray, given: Mapping[str, Expression] | None, keyword: str
) -> Array:
    """Return all variables' levels: those that are `given`, and the steady state of the others.

    `keyword` is what an error calls the argument.
    """
    if given is None:
        return cast(Array, steady)
    if not hasattr(given, "items"):
        raise ModelError(f"`{keyword}` must be a dict from variables to their levels, not {given!r}.")
    levels = dict(given.items())
    if not levels:
        return cast(Array, steady)
    variables = structure_of(model).variables
    for name in chosen(list(levels), variables, "variable"):
        level = levels[name]
        if not (is_number(level) and (is_traced(level) or np.isfinite(level))):
            raise ModelError(f"'{name}' in `{keyword}` must be one finite number, not {level!r}.")
    # Plain values stay in NumPy, which compiles nothing.
    arrays = jnp if is_traced((steady, levels)) else np
    candidates = arrays.concatenate([steady, arrays.array(list(levels.values()), float)])
    sources = np.arange(len(variables))
    sources[positions(variables, levels)] = len(variables) + np.arange(len(levels))
    return candidates[sources]
