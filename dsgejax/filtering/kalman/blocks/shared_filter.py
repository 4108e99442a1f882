"""The one filter that runs over the periods of a block, for all blocks of a piece at once.

The filter is linear in the first states and the data. So it is run on several *rows* together: a unit
change of each first state, each block's data, and a unit change of each cell that some block lacks.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.filtering.kalman.form import is_regular, strided
from dsgejax.linalg import diagonal, invert, whiten
from dsgejax.solver import StateSpace


class Responses(NamedTuple):
    """What the filter makes of each row.

    Attributes:
        last_states: the mean of the states after the block, for every row.
        effects: the innovations of the rows of the first states.
        innovations: those of the other rows: the blocks, and then the missing cells.
        log_precision: each cell's term in the log determinant.
        added_variance: the variance of the states after the block, less the reference variance.
        regular: whether no cell follows exactly from the cells before it.
    """

    last_states: Float[Array, "rows states"]
    effects: Float[Array, "states cells"]
    innovations: Float[Array, "others cells"]
    log_precision: Float[Array, " cells"]
    added_variance: Float[Array, "states states"]
    regular: Array


def run_shared_filter(
    system: StateSpace,
    reference: Array | None,
    stride: int,
    data: Float[Array, "blocks cells"],
    gaps: Bool[np.ndarray, "blocks cells"],
) -> Responses:
    """Run the filter from the `reference` variance, `stride` periods a step. `None` is a variance of zero."""
    states = len(system.A)
    unit_changes = np.flatnonzero(gaps.any(axis=0))[:, None] == np.arange(data.shape[1])
    inputs = jnp.vstack([data, unit_changes])
    by_step = inputs.reshape(len(inputs), -1, stride * len(system.mean)).swapaxes(0, 1)
    first_states = jnp.eye(states + len(inputs), states)
    if reference is None:
        return _with_constant_gain(system, stride, first_states, by_step)
    return _with_varying_gain(strided(system, stride), reference, first_states, by_step)


def _with_constant_gain(
    system: StateSpace, stride: int, first_states: Array, inputs: Float[Array, "steps others width"]
) -> Responses:
    """Run the filter of a system with as many shocks as series, from a variance of zero."""
    A, B, C, D, mean = system
    states = len(A)
    whitener, log_determinant = invert(D)
    loading = whitener @ C
    # The inverse system leads from the data to the shocks.
    inverse = strided(StateSpace(A - B @ loading, B @ whitener, -loading, whitener, mean), stride)
    forward = jnp.vstack([inverse.A, inverse.C]).T

    def step(rows: Array, from_data: Array) -> tuple[Array, Array]:
        after = rows @ forward + jnp.pad(from_data, ((states, 0), (0, 0)))
        return after[:, :states], after[:, states:]

    last_states, innovations = lax.scan(step, first_states, inputs @ jnp.vstack([inverse.B, inverse.D]).T)
    return Responses(
        last_states,
        *_by_row(innovations, states),
        log_precision=jnp.full(inputs[:, 0].size, -log_determinant / len(mean)),
        added_variance=jnp.zeros_like(A),
        regular=is_regular(jnp.sum(whitener**2, axis=0), jnp.sum(D**2, axis=1), mean),
    )


def _with_varying_gain(
    system: StateSpace, reference: Array, first_states: Array, inputs: Float[Array, "steps others width"]
) -> Responses:
    """Run the usual filter, from the `reference` variance."""
    A, B, C, D, mean = system
    states = len(A)
    count = len(first_states)
    loading = jnp.vstack([A, C])
    noise = jnp.vstack([B, D])
    noise_variance = noise @ noise.T

    def step(rows: Array, data: Array) -> tuple[Array, tuple[Array, Array]]:
        # The variance of the states is stacked below their means, since one formula updates both.
        means, covariance = jnp.split(rows @ loading.T, [count])
        joint = loading @ covariance + noise_variance
        predicted = jnp.vstack([means + jnp.pad(-data, ((states, 0), (states, 0))), joint[:states]])
        whitener = whiten(joint[states:, states:])
        # These are minus the innovations. Only their products matter, so the sign can stay.
        white = predicted[:, states:] @ whitener.T
        after = predicted[:, :states] - white @ white[count:].T
        return after, (white[:count], diagonal(whitener))

    last, by_step = lax.scan(step, jnp.vstack([first_states, reference]), inputs)
    innovations, precision = by_step
    variance = jnp.sum((C @ reference) * C, axis=1) + diagonal(noise_variance)[states:]
    return Responses(
        last[:count],
        *_by_row(innovations, states),
        log_precision=jnp.log(precision).ravel(),
        added_variance=last[count:] - reference,
        regular=is_regular(precision**2, variance, mean),
    )


def _by_row(innovations: Float[Array, "steps rows width"], states: int) -> tuple[Array, Array]:
    """Return the innovations of the first states' rows and of the other rows, each as (rows, cells)."""
    steps, _, width = innovations.shape
    of_states, of_others = jnp.split(innovations, [states], axis=1)
    return (
        of_states.swapaxes(0, 1).reshape(-1, steps * width),
        of_others.swapaxes(0, 1).reshape(-1, steps * width),
    )
