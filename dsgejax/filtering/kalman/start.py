"""The distribution of the states before the first observation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import solve_lyapunov, without_deadlock
from dsgejax.solver import Solution, StateSpace, has_unit_roots, loads_on_unit_roots, split_unit_roots


class Start(NamedTuple):
    """A normal distribution of mean zero and variance `variance + k * diffuse`, as `k` grows without bound.

    `diffuse` is `None` for a model without unit roots, and zero if no observable loads on them.
    """

    variance: Float[Array, "states states"]
    diffuse: Float[Array, "states states"] | None


def unconditional_start(
    solution: Solution, system: StateSpace, y: Array | None = None, *, keep_all: bool = False
) -> Start:
    """Return the unconditional distribution of the stable part, with a flat prior along the unit roots.

    Args:
        solution: the solution that the system comes from.
        system: the system of the observables.
        y: the data. A series that is missing throughout does not make the start diffuse.
        keep_all: whether the flat prior also covers states that no observable needs. A smoother needs
            them, since other variables read them in the first period.
    """
    stable, projector = split_unit_roots(solution, system)
    variance = solve_lyapunov(stable.A, stable.B @ stable.B.T)
    if not has_unit_roots(solution):
        return Start(variance, None)
    has_unit_root = loads_on_unit_roots(system, projector)
    if y is not None:
        has_unit_root &= ~jnp.isnan(y).all(axis=0)
    covered = (needed_states(system) | keep_all) & has_unit_root.any()
    diffuse = flat_prior(projector, covered)
    # The limit ignores any finite variance along the unit roots, and having some keeps the filter regular.
    largest_shock = jnp.max(lax.stop_gradient(system.B) ** 2, initial=0)
    return Start(variance + largest_shock * diffuse, diffuse)


def needed_states(system: StateSpace) -> Bool[Array, " states"]:
    """Return which states affect a later state or a series."""
    loadings = lax.stop_gradient(jnp.vstack([system.A, system.C]))
    return jnp.abs(loadings).max(axis=0) > 1e-10


def flat_prior(projector: Array, covered: Bool[Array, " states"]) -> Float[Array, "states states"]:
    """Return the orthogonal projector onto the unit roots' space, among the `covered` states.

    The scale of a flat prior is a convention. This is Dynare's, an orthonormal basis of that space.
    """
    basis = jnp.where(covered[:, None], projector, 0)
    return basis @ _pseudo_inverse(basis)


def variance_root(transition: Array, variance: Array) -> Array:
    """Return a Cholesky factor of the states' variance, which is nudged since it is often singular."""
    variances = jnp.abs(jnp.diagonal(variance))
    nudge = 1e-12 * (variances + len(variances) * transition**2 @ variances) + 1e-60
    return without_deadlock(jnp.linalg.cholesky)(variance + jnp.diag(nudge))


def finite_variance(start: Start) -> Float[Array, "states states"]:
    """Return a variance that stands in for a diffuse start, where a few digits are enough."""
    if start.diffuse is None:
        return start.variance
    return start.variance + 1e7 * lax.stop_gradient(jnp.trace(start.variance)) * start.diffuse


def _pseudo_inverse(M: Array) -> Array:
    """Return the pseudo-inverse by a symmetric eigendecomposition. A GPU's SVD takes no large batches."""
    zeros = jnp.zeros_like(M)
    embedded = jnp.block([[zeros, M], [M.T, zeros]])
    inverse = without_deadlock(jnp.linalg.pinv)(embedded, rtol=1e-9, hermitian=True)
    return inverse[len(M) :, : len(M)]
