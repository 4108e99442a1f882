"""The sample's history and its end, by whichever nonlinear filter suits."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.filtering.nonlinear.choice import explain_inversion, explain_particles
from dsgejax.filtering.nonlinear.inversion import invert_data
from dsgejax.filtering.nonlinear.particles import run_particles
from dsgejax.solver import Solution, State

# Later data than this many periods are left out of a smoothed mean, which would rest on a single ancestor.
LAG = 40


class Recovered(NamedTuple):
    """Deviations, sources and regimes by period; last states, along a first axis; the filter's health."""

    deviations: Float[Array, "periods variables"]
    sources: Float[Array, "periods sources"]
    regimes: Float[Array, "periods constraints"]
    last: State
    health: Float[Array, " periods"]


@partial(jax.jit, static_argnums=(3, 4))
def recover(solution: Solution, y: Array, key: Array, particles: int, drawn: bool) -> Recovered:
    """The mean given the data or, if `drawn`, one draw. Without `particles` the data are inverted."""
    if not particles:
        sources, path, log_densities, state = invert_data(solution, y)
        return Recovered(
            path.deviations,
            sources,
            path.regimes.astype(float),
            jax.tree.map(lambda x: x[None], state),
            log_densities,
        )
    filtering, picking = jax.random.split(key)
    cloud = run_particles(solution, y, filtering, particles)
    values, last = (cloud.path.deviations, cloud.sources, cloud.path.regimes.astype(float)), cloud.last
    if drawn:
        pick = jax.random.randint(picking, (), 0, particles, cloud.parents.dtype)
        line = lax.scan(lambda child, parents: (parents[child],) * 2, pick, cloud.parents, reverse=True)[1]
        values, last = (
            jax.tree.map(lambda x: x[np.arange(len(y)), line], values),
            jax.tree.map(lambda x: x[pick, None], last),
        )
    else:
        weights = _descendants(cloud.parents)[..., None] / particles
        values = jax.tree.map(lambda x: jnp.sum(jnp.where(weights > 0, weights * x, 0), axis=1), values)
    failed = jnp.isnan(cloud.effective).any()
    return Recovered._make(
        [*jax.tree.map(lambda x: jnp.where(failed, jnp.nan, x), (*values, last)), cloud.effective]
    )


def _descendants(parents: Array) -> Array:
    """How many descendants each particle has `LAG` periods later, or at the end."""

    def earlier(_: int, counts: Array) -> Array:
        later = jnp.vstack([counts[1:], jnp.ones_like(counts[:1])])
        return jax.vmap(lambda weights, parents: jnp.zeros_like(weights).at[parents].add(weights))(
            later, parents
        )

    return lax.fori_loop(0, min(LAG + 1, len(parents)), earlier, jnp.ones(parents.shape))


def explain_history(solution: Solution, particles: int, health: Array) -> None:
    """With plain values, say where the filter failed. Of several runs, the first to fail speaks."""
    health = health.reshape(-1, health.shape[-1]).min(axis=0)
    (explain_particles if particles else explain_inversion)(solution, health)
