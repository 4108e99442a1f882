"""Exact second moments of a state-space system, raw or HP-filtered, from Lyapunov equations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import solve_lyapunov
from dsgejax.solver import Solution, StateSpace, has_unit_roots, loads_on_unit_roots, split_unit_roots


class Covariances(NamedTuple):
    """Each is computed apart from the others, so that the compiler drops those that nobody reads.

    All are finite. Those of an `infinite` series mean nothing.
    """

    variance: Float[Array, " series"]
    first: Float[Array, " series"]  # the first autocovariance
    contemporaneous: Float[Array, "series series"]
    lagged: Float[Array, "series series lags"]  # of the row today and the column 1, 2, ... periods ago
    by_shock: Float[Array, "series shocks"]
    infinite: Bool[Array, " series"]


def raw_covariances(solution: Solution, system: StateSpace, lags: int) -> Covariances:
    """The covariances of the series themselves."""
    stable, projector = split_unit_roots(solution, system)
    return _covariances(stable, lags, loads_on_unit_roots(system, projector))


def hp_covariances(solution: Solution, system: StateSpace, lags: int, smoothing: Array) -> Covariances:
    """The covariances of the series' cycles, by the two-sided HP filter on an endless sample.

    The filter's gain is that of a causal second-order filter applied twice (King and Rebelo, 1993),
    and covariances do not see the phase. So the cycles are a system with four more states a shock.
    """
    section, n = _hp_section(smoothing), len(system.A)
    stable, projector = split_unit_roots(solution, _with_inputs(_with_inputs(system, section), section))
    # The filter takes four differences. They cancel roots at one, and no other unit root.
    uncancelled = projector[:n, :n] @ jnp.linalg.matrix_power(system.A - jnp.eye(n), 4)
    return _covariances(stable, lags, loads_on_unit_roots(system, uncancelled) & has_unit_roots(solution))


def _hp_section(smoothing: Array) -> StateSpace:
    """`|r| (1 - L)^2 / ((1 - r L)(1 - conj(r) L))`, in modal form, which stays accurate as `r` nears one."""
    step = 0.5j / jnp.sqrt(smoothing)
    root = 1 / (1 + step + jnp.sqrt(step * (2 + step)))
    residue, gain = (root - 1) ** 2 / (1j * root.imag), jnp.abs(root)
    rotation = jnp.array([[root.real, -root.imag], [root.imag, root.real]])
    loading = gain * jnp.array([[residue.real, -residue.imag]])
    return StateSpace(rotation, jnp.eye(2, 1), loading, gain.reshape(1, 1), jnp.zeros(1))


def _with_inputs(system: StateSpace, section: StateSpace) -> StateSpace:
    """The system when each shock first passes through the scalar filter `section`."""
    A, B, C, D, mean = system
    a, b, c, d = (jnp.kron(M, np.eye(B.shape[1])) for M in section[:4])
    transition = jnp.block([[A, B @ c], [jnp.zeros((len(a), len(A))), a]])
    return StateSpace(transition, jnp.vstack([B @ d, b]), jnp.hstack([C, D @ c]), D @ d, mean)


def _covariances(system: StateSpace, lags: int, infinite: Array) -> Covariances:
    A, B, C, D, _ = system

    def variance_from(P: Array, direct: Array) -> Array:
        variance = jnp.sum((C @ P) * C, axis=1) + direct
        # States that offset each other exactly leave only rounding, of either sign.
        terms = (jnp.abs(C) @ jnp.sqrt(jnp.abs(jnp.diagonal(P)))) ** 2
        return jnp.where(variance < 1e-15 * terms, 0, variance)

    def of_shock(b: Array, d: Array) -> Array:
        return variance_from(solve_lyapunov(A, jnp.outer(b, b)), d**2)

    P = solve_lyapunov(A, B @ B.T)
    with_states = A @ P @ C.T + B @ D.T
    _, lagged = lax.scan(lambda carried, _: (A @ carried, C @ carried), with_states, length=lags)
    return Covariances(
        variance_from(P, jnp.sum(D**2, axis=1)),
        jnp.sum(C * with_states.T, axis=1),
        C @ P @ C.T + D @ D.T,
        jnp.moveaxis(lagged, 0, -1),
        jax.vmap(of_shock, 1, 1)(B, D) if B.shape[1] else D,
        infinite,
    )
