"""The states' distribution before the first observation."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg import diagonal, invert, solve_lyapunov
from dsgejax.solver import Solution, StateSpace, has_unit_roots, loads_on_unit_roots, split_unit_roots

# The relative error of a filter that corrects its start is about 1e-16 times the correction's conditioning,
# which explodes if the data cannot reveal the shocks, or times the ratio of its terms to their sum.
MOST_AMPLIFICATION = 2e6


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
    diffuse = basis @ jnp.linalg.pinv(basis, rtol=1e-9)
    # The limit ignores any finite variance along the unit roots. Some keeps the filter regular.
    return Start(variance + jnp.max(lax.stop_gradient(system.B) ** 2, initial=0) * diffuse, diffuse)


def start_correction(score: Array, information: Array, excess: Array) -> tuple[Array, Array]:
    """Twice what an `excess` of the start's variance adds to the log-likelihood, and its conditioning.

    Without it, a start of mean `m` adds `score'm - m' information m / 2`.
    """
    W, log_determinant = invert(np.eye(len(excess)) + excess @ information)
    conditioning = jnp.abs(lax.stop_gradient(diagonal(excess))) @ lax.stop_gradient(diagonal(information))
    return jnp.vdot(score @ W, score @ excess) - log_determinant, conditioning
