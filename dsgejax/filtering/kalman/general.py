"""The Kalman filter, one period at a time: for any gaps, and an exact diffuse start.

The diffuse start is de Jong's (1991): the filter runs as if the unit roots started at zero, and
their true start is then a regression on the innovations.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.filtering.kalman.start import Start
from dsgejax.linalg import diagonal, symmetric, whiten
from dsgejax.solver import StateSpace

LOG_2PI = float(np.log(2 * np.pi))

# A series whose news is below this share of its unconditional variance is implied by the others.
_SINGULAR = 1e-13
# The faster filters lose about 1e-16 times the conditioning of their regressions, which explodes if the data
# cannot reveal the shocks, or times the ratio of their terms to the sum. Beyond this, a draw comes here.
MOST_AMPLIFICATION = 2e6


class FilterSteps(NamedTuple):
    """What the filter knows in each period. Missing cells have zero rows in `whitener`."""

    state: Float[Array, "periods states"]  # last period's states, given the data until then
    variance: Float[Array, "periods states states"]
    whitener: Float[Array, "periods series series"]  # turns forecast errors into standard normals
    innovation: Float[Array, "periods series"]  # those standard normals
    gain: Float[Array, "periods states series"]  # from the innovation to this period's states
    precision: Float[Array, "periods series"]  # the whitener's diagonal


def run_filter(system: StateSpace, variance: Array, y: Float[Array, "periods series"]) -> FilterSteps:
    """Filter the data `y`, in which NaN is missing, from a start of mean zero and this variance."""
    count, identity = len(system.A), np.eye(y.shape[1])
    forward, noise = jnp.vstack([system.A, system.C]), jnp.vstack([system.B, system.D])
    noise_variance = noise @ noise.T

    @partial(jax.checkpoint, prevent_cse=False)  # a gradient then keeps only each period's variance
    def step(carry: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple[Array, Array], FilterSteps]:
        (state, P), (values, seen) = carry, row
        mean, joint = forward @ state, forward @ P @ forward.T + noise_variance
        W = whiten(jnp.where(seen & seen[:, None], joint[count:, count:], identity)) * seen
        innovation, gain = W @ (values - mean[count:]), joint[:count, count:] @ W.T
        after = mean[:count] + gain @ innovation, symmetric(joint[:count, :count] - gain @ gain.T)
        return after, FilterSteps(state, P, W, innovation, gain, diagonal(W))

    seen = ~jnp.isnan(y)
    return lax.scan(step, (jnp.zeros(count), variance), (jnp.where(seen, y - system.mean, 0), seen))[1]


@partial(jax.jit, static_argnums=(3, 4))
def general_log_likelihood(
    system: StateSpace, start: Start, y: Array, presample: int, stride: int = 1
) -> Array:
    """The log-likelihood of the rows after `presample`; NaN if the observables are singular.

    It takes `stride` periods a step, which is faster on a CPU and costs about a digit.
    """
    counted = np.arange(len(y) + -len(y) % stride).repeat(y.shape[1]) >= presample
    if stride > 1:
        system, y = (
            strided(system, stride),
            jnp.pad(y, ((0, -len(y) % stride), (0, 0)), constant_values=np.nan),
        )
        y = y.reshape(-1, len(system.mean))
    steps, seen, counted = run_filter(system, start.variance, y), ~jnp.isnan(y), counted.reshape(y.shape)
    precision = jnp.where(seen, steps.precision, 1)
    total = jnp.vdot(1.0 * counted, jnp.log(precision) - (seen * LOG_2PI + steps.innovation**2) / 2)
    if start.diffuse is not None:
        effects = start_effects(system, steps) @ start.diffuse
        total += regress_on_start(effects, steps.innovation)[1]
        if presample:
            total -= regress_on_start(effects * ~counted[..., None], steps.innovation)[1]
    unconditional = jnp.sum((system.C @ start.variance) * system.C, axis=1) + jnp.sum(system.D**2, axis=1)
    return jnp.where(is_regular(jnp.where(seen, precision**2, 0), unconditional, system.mean), total, jnp.nan)


def is_regular(precision: Array, variance: Array, mean: Array) -> Array:
    """Whether each series' news, of variance `1 / precision`, stands out from the rounding of its size."""
    return jnp.all(precision * (variance + 1e-14 * (1 + mean**2)) < 1 / _SINGULAR)


def strided(system: StateSpace, stride: int) -> StateSpace:
    """The system that shows `stride` periods at once. `stride` is a power of two."""
    for _ in range(stride.bit_length() - 1):
        A, B, C, D, mean = system
        D = jnp.block([[D, jnp.zeros_like(D)], [C @ B, D]])
        system = StateSpace(A @ A, jnp.hstack([A @ B, B]), jnp.vstack([C, C @ A]), D, jnp.tile(mean, 2))
    return system


def start_effects(system: StateSpace, steps: FilterSteps) -> Float[Array, "periods series states"]:
    """By how much each period's innovation falls if the states' starting mean rises."""

    def step(carried: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        whitener, gain = row
        effect = whitener @ system.C @ carried
        return system.A @ carried - gain @ effect, effect

    return lax.scan(step, jnp.eye(len(system.A)), (steps.whitener, steps.gain))[1]


def regress_on_start(effects: Array, innovation: Array) -> tuple[Array, Array]:
    """The estimate of a start with a flat prior, and what that adds to the log-likelihood."""
    information, score = (
        jnp.einsum("tsi,tsj->ij", effects, effects),
        jnp.einsum("tsi,ts->i", effects, innovation),
    )
    inverse = jnp.linalg.pinv(information, rtol=1e-13, hermitian=True)
    # Directions that the data never see count for nothing in the determinant.
    size = lax.stop_gradient(jnp.trace(information))
    size = jnp.where(size > 0, size, 1)
    unseen = jnp.eye(len(score)) - information @ inverse
    log_determinant = jnp.linalg.slogdet(information + size * unseen)[1]
    log_determinant -= jnp.round(jnp.trace(unseen)) * jnp.log(size)
    estimate = inverse @ score
    return estimate, (score @ estimate - log_determinant) / 2


def smooth_shocks(system: StateSpace, start: Start, y: Array) -> tuple[Array, Array]:
    """The expected states before the first period, and every period's expected shocks, given all data."""
    steps = run_filter(system, start.variance, y)
    mean, innovation = jnp.zeros(len(system.A)), steps.innovation
    if start.diffuse is not None:
        effects = start_effects(system, steps) @ start.diffuse
        mean = regress_on_start(effects, innovation)[0]
        innovation = innovation - effects @ mean

    def step(later: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        whitener, gain, innovation = row
        surprise = whitener.T @ (innovation - gain.T @ later)
        return system.A.T @ later + system.C.T @ surprise, system.B.T @ later + system.D.T @ surprise

    rows = (steps.whitener, steps.gain, innovation)
    first, shocks = lax.scan(step, jnp.zeros_like(mean), rows, reverse=True)
    return mean + start.variance @ first, shocks
