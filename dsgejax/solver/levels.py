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
    """All variables' levels: those given, and the steady state of the others."""
    if given is None:
        return cast(Array, steady)
    if not hasattr(given, "items"):
        raise ModelError(f"`{keyword}` must be a dict from variables to their levels, not {given!r}.")
    levels, known = dict(given.items()), structure_of(model).variables
    if not levels:
        return cast(Array, steady)
    for name in chosen(list(levels), known, "variable"):
        if not (is_number(levels[name]) and (is_traced(levels[name]) or np.isfinite(levels[name]))):
            raise ModelError(f"'{name}' in `{keyword}` must be one finite number, not {levels[name]!r}.")
    source = np.arange(len(known))
    source[positions(known, levels)] = len(known) + np.arange(len(levels))
    xp = jnp if is_traced((steady, levels)) else np
    return xp.concatenate([steady, xp.array(list(levels.values()), float)])[source]
