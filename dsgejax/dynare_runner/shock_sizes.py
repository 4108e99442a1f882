"""The sizes of a file's shocks in each row, under `heteroskedastic_shocks`.

Results give a shock in its usual standard deviations. One that has none is in the file's own units.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from dsgejax.dynare.translate.parametrization import Parametrization, Resizing
from dsgejax.model.amounts import value_of
from dsgejax.solver import Solution, solve


def unit_of(shock: str, parametrization: Parametrization, solution: Solution) -> Array | float:
    """Return the size in the file's terms of a shock that results give as 1."""
    if shock in _without_variance(parametrization):
        return 1.0
    return solution.parameters[parametrization.name_of((shock,))]


def with_unit_shocks(parametrization: Parametrization, solution: Solution) -> Solution:
    """Return the solution in which each shock has the size `unit_of` it, so that it has responses."""
    changes: dict[str, float] = {}
    for resizing in _without_variance(parametrization).values():
        changes |= {resizing.scale: 0.0, resizing.value: 1.0}
    if not changes:
        return solution
    free = {name: solution.parameters[name] for name in solution.model.parameters}
    return solve(solution.model, free | changes)


def sizes_from_scales(solution: Solution, rows: int) -> Float[Array, "shocks rows"]:
    """Return the factor by which the episodes' `scales` multiply each shock's standard deviation."""
    model = solution.model
    sizes = jnp.ones((len(model.shocks), rows))
    for episode in model.episodes:
        for shock, scale in episode.scales.items():
            cells = model.shocks.index(shock), slice(episode.first, episode.last + 1)
            sizes = sizes.at[cells].set(value_of(scale, dict(solution.parameters.items())))
    return sizes


def sizes_from_parameters(
    parametrization: Parametrization, solution: Solution, rows: int
) -> Float[Array, "shocks rows"]:
    """Return the factor by which the episodes' `parameters` multiply each shock's unit."""
    model = solution.model
    sizes = jnp.ones((len(model.shocks), rows))
    for shock, resizing in parametrization.resizing.items():
        scale, value = jnp.ones(rows), jnp.zeros(rows)
        for episode in model.episodes:
            span = slice(episode.first, episode.last + 1)
            scale = scale.at[span].set(episode.parameters.get(resizing.scale, 1.0))
            value = value.at[span].set(episode.parameters.get(resizing.value, 0.0))
        size = solution.parameters[parametrization.name_of((shock,))] * scale + value
        sizes = sizes.at[model.shocks.index(shock)].set(size / unit_of(shock, parametrization, solution))
    return sizes


def _without_variance(parametrization: Parametrization) -> dict[str, Resizing]:
    """Return the shocks that only `values` give a variance."""
    return {
        shock: names for shock, names in parametrization.resizing.items() if parametrization.is_dormant(shock)
    }
