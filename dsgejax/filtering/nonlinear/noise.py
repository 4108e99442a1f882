"""The particle filter's estimate of the likelihood, with its noise."""

from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array

from dsgejax.core import Result, by_name
from dsgejax.core.arguments import Data, Seed, checked_count, checked_seed, random_key
from dsgejax.filtering.choice import PARTICLES, FilterKind, filter_for
from dsgejax.filtering.nonlinear.failures import explain_particles
from dsgejax.filtering.nonlinear.particles import run_particles
from dsgejax.filtering.observations import checked_observations
from dsgejax.filtering.trends import detrended
from dsgejax.solver import Solution, require_solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class ParticleEstimate(Result):
    """A log-likelihood from several independent runs of the particle filter.

    Attributes:
        log_likelihood: the log of the runs' mean likelihood.
        std: the standard deviation of one run's log. Sampling works best when it is near one, or below.
        effective_particles: how many particles count in each period, on average over the runs.
    """

    log_likelihood: Array
    std: Array
    effective_particles: Array

    def to_frame(self) -> "pd.DataFrame":
        """Return a table of the estimate, one run's noise, and the fewest effective particles."""
        names = ["log_likelihood", "std", "fewest effective particles"]
        values = np.stack([self.log_likelihood, self.std, self.effective_particles.min(axis=-1)], axis=-1)
        return by_name(values, "statistic", names).to_frame()

    def plot(self) -> "Figure":
        """Plot the effective particles by period. A dip marks data that the model finds unlikely."""
        from dsgejax.core import charts

        panels = {f"std of the log-likelihood: {self.std:.2g}": {"": np.asarray(self.effective_particles)}}
        rows = ("row", range(len(self.effective_particles)))
        return charts.line_panels(panels, rows, "effective particles", zero=True)


def particle_filter(
    solution: Solution,
    data: Data,
    *,
    particles: int = PARTICLES,
    runs: int = 8,
    seed: Seed = 0,
    presample: int = 0,
) -> ParticleEstimate:
    """Estimate the log-likelihood by particles, and measure the noise of that estimate.

    Args:
        solution: what `solve` returns, of any kind.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        particles: how many in each run. The noise falls with their square root.
        runs: how many independent runs to make.
        seed: a whole number or a JAX key.
        presample: how many first rows update the filter and add nothing to the likelihood.

    Returns:
        The `.log_likelihood`, one run's `.std`, and the `.effective_particles` by period.

    Raises:
        ModelError: if no particle fits some period, or the model has a unit root.

    Warns:
        ModelWarning: if hardly any particle fits some period.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> data = dj.load_data("us_sw07", solution.model)
        >>> bool(dj.particle_filter(solution, data[:20], particles=500).std < 5)
        True
    """
    y = checked_observations(require_solution(solution).model, data, presample)
    filter = filter_for(solution, y, FilterKind.PARTICLE, particles)
    runs = checked_count(runs, "runs", 2, each=len(y))
    estimate = _estimate(solution, y, checked_seed(seed), filter.particles, runs, int(presample))
    explain_particles(solution, estimate.effective_particles)
    return estimate


@partial(jax.jit, static_argnums=(3, 4, 5))
def _estimate(
    solution: Solution, y: Array, seed: Array, particles: int, runs: int, presample: int
) -> ParticleEstimate:
    def one_run(key: Array) -> tuple[Array, Array]:
        run = run_particles(solution, detrended(solution, y), key, particles)
        return run.log_densities[presample:].sum(), run.effective

    log_likelihoods, effective = lax.map(one_run, jax.random.split(random_key(seed), runs))
    log_mean = logsumexp(log_likelihoods) - np.log(runs)
    return ParticleEstimate(
        log_likelihood=jnp.where(jnp.isnan(log_mean), -jnp.inf, log_mean),
        std=log_likelihoods.std(ddof=1),
        effective_particles=effective.mean(axis=0),
    )
