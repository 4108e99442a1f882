"""Second moments within a band of frequencies, by integrating the spectrum.

A root near the unit circle puts a narrow peak in the spectrum, which any fixed grid can miss. Here
each Gauss-Legendre panel is shorter than its distance from the nearest root, which bounds the
error at about 1e-10 whatever the roots. A root of 0.999 inside the band costs some 20 panels.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex

from dsgejax.analysis.covariance.linear_system import Covariances
from dsgejax.linalg import UNIT_ROOT_MARGIN, where_needed, without_deadlock
from dsgejax.solver import Solution, StateSpace, has_unit_roots, loads_on_unit_roots, split_unit_roots

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_MOST_PANELS = 128
_PANEL_PER_DISTANCE = 0.7
_SQUARINGS = 5


def band_covariances(
    solution: Solution, system: StateSpace, lags: int, band: tuple[Array, Array]
) -> Covariances:
    """The covariances after the ideal band-pass filter; NaN if the panels run out."""
    low, high = (jnp.asarray(edge, float) for edge in band)
    edges, blocked = _panel_edges(system.A, low, high, lags)
    infinite = jnp.zeros(len(system.C), bool)
    if has_unit_roots(solution):
        stable, projector = split_unit_roots(solution, system)
        infinite = blocked & loads_on_unit_roots(system, projector)
        system = jax.tree.map(lambda part, whole: jnp.where(blocked, part, whole), stable, system)
        edges = where_needed(blocked, lambda: _panel_edges(system.A, low, high, lags)[0], edges)
    complete = edges[-1] >= high
    edges = jnp.where(edges >= high, high, edges).at[0].set(low)
    half = jnp.diff(edges)[:, None] / 2
    frequencies = edges[:-1, None] + half * (1 + _NODES)
    transfer = _transfer(system, frequencies, half[:, 0] > 0)
    weights = jnp.where(complete, half * _WEIGHTS / np.pi, jnp.nan)
    return _integrate(transfer, frequencies.ravel(), weights.ravel(), lags, infinite)


def _panel_edges(A: Array, low: Array, high: Array, lags: int) -> tuple[Array, Array]:
    """Edges from `low` that repeat once they reach `high`, and whether a unit root stopped them."""
    A, low, high = lax.stop_gradient((A, low, high))
    count, longest = _MOST_PANELS + lags, min(1.0, 4 / max(lags, 1))

    def unfinished(state: Any) -> Array:
        edges, place, blocked = state
        return (edges[place] < high) & (place < count) & ~blocked

    def advance(state: Any) -> Any:
        edges, place, _ = state
        distance = _distance_to_roots(A, edges[place])
        edge = jnp.minimum(edges[place] + jnp.minimum(_PANEL_PER_DISTANCE * distance, longest), high)
        blocked = ~(distance > UNIT_ROOT_MARGIN / 4)
        return jnp.where((np.arange(count + 1) > place) & ~blocked, edge, edges), place + 1, blocked

    start = jnp.full(count + 1, low), jnp.zeros((), int), jnp.array(False)
    edges, _, blocked = lax.while_loop(unfinished, advance, start)
    return edges, blocked


def _distance_to_roots(A: Array, frequency: Array) -> Array:
    """A close lower bound on the distance from `exp(i frequency)` to `A`'s roots, by Gelfand's formula."""
    if not len(A):
        return jnp.ones(())

    def square(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        power, log_radius = state
        size = jnp.linalg.norm(power)
        return (power / size) @ (power / size), log_radius + jnp.log(size) / 2.0**step

    resolvent = without_deadlock(jnp.linalg.inv)(jnp.exp(1j * frequency) * jnp.eye(len(A)) - A)
    return jnp.exp(-lax.fori_loop(0, _SQUARINGS + 1, square, (resolvent, jnp.zeros(())))[1])


def _transfer(system: StateSpace, frequencies: Array, used: Array) -> Complex[Array, "nodes series shocks"]:
    A, B, C, D, _ = system
    nothing = jnp.zeros((len(_NODES), *D.shape), complex)

    def at(frequency: Array) -> Array:
        shifted = jnp.exp(1j * frequency) * jnp.eye(len(A)) - A
        return D + C @ without_deadlock(jnp.linalg.solve)(shifted, B + 0j)

    @jax.checkpoint
    def panel(row: tuple[Array, Array]) -> Array:
        return where_needed(row[1], lambda: jax.vmap(at)(row[0]), nothing)

    return lax.map(panel, (frequencies, used)).reshape(frequencies.size, *D.shape)


def _integrate(
    transfer: Array, frequencies: Array, weights: Array, lags: int, infinite: Array
) -> Covariances:
    def covariance(lag: Array | int) -> Array:
        turned = transfer * (weights * jnp.exp(1j * lag * frequencies))[:, None, None]
        return jnp.einsum("nve,nwe->vw", turned, transfer.conj()).real

    power = transfer.real**2 + transfer.imag**2
    by_shock = jnp.einsum("n,nve->ve", weights, power)
    first = jnp.einsum("n,nve->v", weights * jnp.cos(frequencies), power)
    lagged = jnp.moveaxis(lax.map(covariance, np.arange(1, lags + 1)), 0, -1)
    return Covariances(by_shock.sum(axis=1), first, covariance(0), lagged, by_shock, infinite)
