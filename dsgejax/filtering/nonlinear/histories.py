"""What happened over the sample, by the inversion filter or the particle filter."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.filtering.choice import Filter, FilterKind
from dsgejax.filtering.nonlinear.failures import explain_inversion, explain_particles
from dsgejax.filtering.nonlinear.inversion import invert_data
from dsgejax.filtering.nonlinear.particles import run_particles
from dsgejax.solver import Solution, State

# A smoothed mean leaves out data more than this many periods later, which would leave it a single ancestor.
_LOOK_AHEAD = 40


class Recovered(NamedTuple):
    """The history that a nonlinear filter finds.

    Attributes:
        deviations: the variables' deviations from the steady state.
        sources: the shocks and the measurement errors.
        regimes: the chance that each constraint is outside the steady state's regime.
        last: equally likely states after the last period, along a first axis.
        diagnostics: each period's log density for the inversion filter, and its effective particles for
            the particle filter.
    """

    deviations: Float[Array, "periods variables"]
    sources: Float[Array, "periods sources"]
    regimes: Float[Array, "periods constraints"]
    last: State
    diagnostics: Float[Array, " periods"]


@partial(jax.jit, static_argnums=(3, 4))
def recover(solution: Solution, y: Array, key: Array, filter: Filter, drawn: bool) -> Recovered:
    """Return the mean of the history given the data or, if `drawn`, one draw of it."""
    if filter.kind is FilterKind.INVERSION:
        return _by_inversion(solution, y)
    return _by_particles(solution, y, key, filter.particles, drawn)


def explain_history(solution: Solution, filter: Filter, diagnostics: Array) -> None:
    """With plain values, say where the filter failed. Of several runs, the worst in each period counts."""
    worst = diagnostics.reshape(-1, diagnostics.shape[-1]).min(axis=0)
    if filter.kind is FilterKind.INVERSION:
        explain_inversion(solution, worst)
    else:
        explain_particles(solution, worst)


def _by_inversion(solution: Solution, y: Array) -> Recovered:
    inverted = invert_data(solution, y)
    return Recovered(
        deviations=inverted.path.deviations,
        sources=inverted.sources,
        regimes=inverted.path.regimes.astype(float),
        last=jax.tree.map(lambda each: each[None], inverted.state),
        diagnostics=inverted.log_densities,
    )


def _by_particles(solution: Solution, y: Array, key: Array, count: int, drawn: bool) -> Recovered:
    filtering, picking = jax.random.split(key)
    run = run_particles(solution, y, filtering, count)
    of_particles = [run.path.deviations, run.sources, run.path.regimes.astype(float)]
    if drawn:
        picked = jax.random.randint(picking, (), 0, count, run.parents.dtype)
        ancestors = _ancestors(run.parents, picked)
        history = [each[np.arange(len(y)), ancestors] for each in of_particles]
        last = jax.tree.map(lambda each: each[picked, None], run.last)
    else:
        weights = _descendants(run.parents)[..., None] / count
        history = [jnp.sum(jnp.where(weights > 0, weights * each, 0), axis=1) for each in of_particles]
        last = run.last
    failed = jnp.isnan(run.effective).any()
    (deviations, sources, regimes), last = jax.tree.map(
        lambda each: jnp.where(failed, jnp.nan, each), (history, last)
    )
    return Recovered(deviations, sources, regimes, last, run.effective)


def _ancestors(parents: Array, particle: Array) -> Array:
    """Return, for each period, the particle from which one of the last particles descends."""

    def step(child: Array, of_period: Array) -> tuple[Array, Array]:
        return of_period[child], of_period[child]

    _, ancestors = lax.scan(step, particle, parents, reverse=True)
    return ancestors


def _descendants(parents: Array) -> Array:
    """Return how many descendants each particle has `_LOOK_AHEAD` periods later, or at the end."""

    def add_to_parents(of_children: Array, parents: Array) -> Array:
        return jnp.zeros_like(of_children).at[parents].add(of_children)

    def look_further(_: int, counts: Array) -> Array:
        of_children = jnp.vstack([counts[1:], jnp.ones_like(counts[:1])])
        return jax.vmap(add_to_parents)(of_children, parents)

    return lax.fori_loop(0, min(_LOOK_AHEAD + 1, len(parents)), look_further, jnp.ones(parents.shape))
