"""Conditioning a future path on values of some series (Waggoner and Zha, 1999).

A condition is linear in the first states and the shocks. The least change of those that meets the
conditions turns the unconditional mean, or any draw, into the conditional one. A *cell* is one series
in one period.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.analysis.second_moments import is_still
from dsgejax.analysis.systems import propagate
from dsgejax.linalg import symmetric, whiten
from dsgejax.solver import System, periods_between, scan_periods


class Conditions(NamedTuple):
    """Linear conditions, and how to meet them. A cell without a condition has zeros throughout.

    Attributes:
        target: the deviation that each cell must have.
        on_states: how each cell depends on the first states.
        on_shocks: how it depends on the shocks.
        to_states: what to add to the first states for each unit by which a cell falls short.
        to_shocks: what to add to the shocks.
        feasible: whether the allowed changes can move each cell independently of the others.
    """

    target: Float[Array, " cells"]
    on_states: Float[Array, "cells states"]
    on_shocks: Float[Array, "cells periods shocks"]
    to_states: Float[Array, "states cells"]
    to_shocks: Float[Array, "periods shocks cells"]
    feasible: Array


def conditions_on(
    system: System,
    variance: Float[Array, "states states"],
    levels: Float[Array, "first_periods series"],
    periods: int,
    is_instrument: np.ndarray | None,
) -> Conditions:
    """Return the conditions that the system's series take the `levels` that are not NaN.

    The shocks flagged in `is_instrument` meet them. Without flags, all shocks and the first states do.
    """
    binding = ~jnp.isnan(levels).ravel()
    first = periods_between(system, 0, len(levels))
    mean = jnp.broadcast_to(first.mean, levels.shape).ravel()
    on_states, on_shocks = _loadings(first, len(levels), periods)
    on_states *= binding[:, None]
    on_shocks *= binding[:, None, None]

    # These are the covariances of what may change with the cells, and then of the cells with each other.
    with_states = variance @ on_states.T * (is_instrument is None)
    with_shocks = jnp.moveaxis(on_shocks if is_instrument is None else on_shocks * is_instrument, 0, -1)
    covariance = symmetric(on_states @ with_states + jnp.tensordot(on_shocks, with_shocks))
    whitener = whiten(covariance + jnp.diag(~binding))
    precision = whitener.T @ whitener

    # What is left of a cell's variance, given the cells before it, must be more than rounding.
    left = 1 / jnp.diagonal(whitener) ** 2
    whole = jnp.diagonal(covariance)
    is_rounding = (left < 1e-13 * whole) | is_still(whole, mean)
    return Conditions(
        target=jnp.where(binding, levels.ravel() - mean, 0),
        on_states=on_states,
        on_shocks=on_shocks,
        to_states=with_states @ precision,
        to_shocks=with_shocks @ precision,
        feasible=jnp.isfinite(left).all() & ~(binding & is_rounding).any(),
    )


def _loadings(system: System, first_periods: int, periods: int) -> tuple[Array, Array]:
    """Return how the cells of the first periods depend on the first states, and on all periods' shocks."""
    states, sources = system.B.shape[-2:]
    cells = first_periods * system.C.shape[-2]
    # There is one scenario for each first state, and one for each shock of the first periods.
    scenarios = jnp.eye(states + first_periods * sources)
    shocks = scenarios[states:].reshape(first_periods, sources, len(scenarios))
    loadings = propagate(system, scenarios[:states], shocks).reshape(cells, len(scenarios))
    on_shocks = loadings[:, states:].reshape(cells, first_periods, sources)
    return loadings[:, :states], jnp.pad(on_shocks, ((0, 0), (0, periods - first_periods), (0, 0)))


def impose(conditions: Conditions, states: Array, shocks: Array) -> tuple[Array, Array]:
    """Return the first states and the shocks, changed to meet the conditions, or NaN if they cannot."""

    def shortfall(states: Array, shocks: Array) -> Array:
        return conditions.target - conditions.on_states @ states - jnp.tensordot(conditions.on_shocks, shocks)

    size = jnp.max(jnp.abs(shortfall(states, shocks)) + jnp.abs(conditions.target), initial=0)
    for _ in range(2):  # The second pass wins back the digits that the normal equations lose.
        gap = shortfall(states, shocks)
        states = states + conditions.to_states @ gap
        shocks = shocks + conditions.to_shocks @ gap
    met = conditions.feasible & jnp.all(jnp.abs(shortfall(states, shocks)) <= 1e-8 * size)
    return jnp.where(met, states, jnp.nan), jnp.where(met, shocks, jnp.nan)


def path_variance(
    system: System, variance: Array, periods: int, conditions: Conditions
) -> Float[Array, "periods series"]:
    """Return the variance of each series when the conditions are imposed on every draw."""

    def step(now: System, P: Array, _: None) -> tuple[Array, Array]:
        A, B, C, D = now[:4]
        return A @ P @ A.T + B @ B.T, jnp.sum((C @ P) * C, axis=1) + jnp.sum(D**2, axis=1)

    _, unconditional = scan_periods(step, system, variance, None, length=periods)

    # A conditional draw is an unconditional one, less the gain times its cells.
    gain = propagate(system, conditions.to_states, conditions.to_shocks)
    with_states = variance @ conditions.on_states.T
    with_shocks = jnp.moveaxis(conditions.on_shocks, 0, -1)
    with_series = propagate(system, with_states, with_shocks)
    of_cells = conditions.on_states @ with_states + jnp.tensordot(conditions.on_shocks, with_shocks)
    conditional = unconditional + jnp.sum(gain * (gain @ of_cells - 2 * with_series), axis=2)
    return jnp.where(conditional < 1e-11 * unconditional, 0, conditional)
