"""The statistics of a posterior-predictive check, of the data and of samples like them."""

from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis import SampleMoments, data_moments
from dsgejax.analysis.systems import if_solved, propagate
from dsgejax.core import Table, by_name
from dsgejax.core.arguments import random_key
from dsgejax.filtering.kalman.start import unconditional_start
from dsgejax.model import Model
from dsgejax.solver import Solution, loads_on_unit_roots, observed_system

Filter = Any  # `hp_lambda` or `band`


def main_moments(moments: SampleMoments) -> dict[str, Table]:
    """The moments that get bands. JAX would sort a plain dict."""
    names = ("mean", "std", "autocorrelation", "correlation")
    return OrderedDict((name, getattr(moments, name)) for name in names)


def sample_moments(model: Model, y: Array | np.ndarray, **filters: Filter) -> dict[str, Table]:
    """The `main_moments` of an array of observations."""
    return main_moments(data_moments(dict(zip(model.observables, y.T, strict=True)), lags=0, **filters))


def replicated_moments(solution: Solution, seed: Array, y: np.ndarray, **filters: Filter) -> dict[str, Table]:
    """Those of a simulated sample with the length and the gaps of `y`.

    It starts from the unconditional distribution, as the likelihood does. A series with a unit
    root has no such distribution, and so its mean is NaN.
    """
    model, system = solution.model, observed_system(solution)
    variance, diffuse = unconditional_start(solution, system)
    values, vectors = jnp.linalg.eigh(variance) if len(variance) else (jnp.zeros(0), variance)
    states = len(values)
    noise = jax.random.normal(random_key(jnp.asarray(seed)), (states + len(y) * system.B.shape[1],))
    first = vectors @ (jnp.sqrt(jnp.maximum(values, 0)) * noise[:states])
    sample = if_solved(solution, system.mean + propagate(system, first, noise[states:].reshape(len(y), -1)))
    moments = sample_moments(model, jnp.where(np.isnan(y), jnp.nan, sample), **filters)
    if diffuse is not None:
        mean = jnp.where(loads_on_unit_roots(system, diffuse), jnp.nan, moments["mean"].array)
        moments["mean"] = by_name(mean, "variable", model.observables)
    return moments
