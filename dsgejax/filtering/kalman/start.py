"""The states' distribution before the first observation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg import solve_lyapunov
from dsgejax.solver import Solution, StateSpace, has_unit_roots, loads_on_unit_roots, split_unit_roots


class Start(NamedTuple):
    """Mean zero, with the variance `variance + k * diffuse` as `k` grows without bound.

    `diffuse` is `None` for a model without unit roots, and zero if no observable loads on them.
    """

    variance: Float[Array, "states states"]
    diffuse: Float[Array, "states states"] | None


def unconditional_start(
    solution: Solution, system: StateSpace, y: Array | None = None, *, keep_all: bool = False
) -> Start:
    """The unconditional distribution of the stable part, and a flat one along the unit roots.

    Series that are missing throughout the data `y` do not make the start diffuse. `keep_all` is for
    smoothing, where other variables read, in the first period, states that no observable needs.
    """
    stable, projector = split_unit_roots(solution, system)
    variance = solve_lyapunov(stable.A, stable.B @ stable.B.T)
    if not has_unit_roots(solution):
        return Start(variance, None)
    # The scale of a flat prior is a convention. Dynare's is an orthonormal basis of the unit roots'
    # space, among the states that matter for the future.
    live = jnp.abs(lax.stop_gradient(jnp.vstack([system.A, system.C]))).max(axis=0) > 1e-10
    live |= keep_all
    wandering = loads_on_unit_roots(system, projector) & (True if y is None else ~jnp.isnan(y).all(axis=0))
    basis = jnp.where(live[:, None] & wandering.any(), projector, 0)
    diffuse = basis @ _pseudo_inverse(basis)
    # The limit ignores any finite variance along the unit roots. Some keeps the filter regular.
    return Start(variance + jnp.max(lax.stop_gradient(system.B) ** 2, initial=0) * diffuse, diffuse)


def _pseudo_inverse(M: Array) -> Array:
    """By a symmetric eigendecomposition, since a GPU's SVD takes larger matrices one at a time."""
    zeros = jnp.zeros_like(M)
    return jnp.linalg.pinv(jnp.block([[zeros, M], [M.T, zeros]]), rtol=1e-9, hermitian=True)[
        len(M) :, : len(M)
    ]
