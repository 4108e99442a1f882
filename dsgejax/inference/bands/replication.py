"""The statistics of a posterior-predictive check, of the data and of samples like them."""

from collections import OrderedDict
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis import SampleMoments, data_moments, simulate
from dsgejax.analysis import moments as exact_moments
from dsgejax.analysis.systems import if_solved, propagate
from dsgejax.core import Table, by_name
from dsgejax.core.arguments import random_key
from dsgejax.filtering.kalman.start import unconditional_start
from dsgejax.filtering.trends import trends
from dsgejax.model import Model
from dsgejax.solver import (
    Solution,
    has_unit_roots,
    kind_of,
    loads_on_unit_roots,
    observed_system,
    require_linear,
)

_BURN_IN = 200


def main_moments(moments: SampleMoments) -> dict[str, Table]:
    """The moments that get bands. JAX would sort a plain dict."""
    names = ("mean", "std", "autocorrelation", "correlation")
    return OrderedDict((name, getattr(moments, name)) for name in names)


def variance_shares(solution: Solution, **options: Any) -> Table:
    """The variance decomposition of `moments`, or the error that says why there is none."""
    linear = require_linear(solution, "A variance decomposition")
    return cast(Table, exact_moments(linear, **options).variance_decomposition)


def sample_moments(model: Model, y: Array | np.ndarray, **filters: Any) -> dict[str, Table]:
    """The `main_moments` of an array of observations."""
    return main_moments(data_moments(dict(zip(model.observables, y.T, strict=True)), lags=0, **filters))


def replicated_moments(solution: Solution, seed: Array, y: np.ndarray, **filters: Any) -> dict[str, Table]:
    """Those of a simulated sample with the length and the gaps of `y`.

    It starts from the unconditional distribution. A series with a unit root has none: a linear solution's
    mean is then NaN, and a nonlinear one starts from the steady state, as its filter does.
    """
    model = solution.model
    drifting: Array | bool = False
    if kind_of(solution):
        burn_in = 0 if has_unit_roots(solution) else _BURN_IN
        sample = simulate(solution, len(y), seed=seed, burn_in=burn_in, observed=True).array.T
    else:
        sample, drifting = _linear_sample(solution, seed, len(y))
    moments = sample_moments(
        model, jnp.where(np.isnan(y), jnp.nan, sample + trends(solution, len(y))), **filters
    )
    moments["mean"] = by_name(
        jnp.where(drifting, jnp.nan, moments["mean"].array), "variable", model.observables
    )
    return moments


def _linear_sample(solution: Solution, seed: Array, periods: int) -> tuple[Array, Array | bool]:
    """A sample, and which of its series have a unit root."""
    system = observed_system(solution)
    variance, diffuse = unconditional_start(solution, system)
    values, vectors = jnp.linalg.eigh(variance) if len(variance) else (jnp.zeros(0), variance)
    states = len(values)
    noise = jax.random.normal(random_key(jnp.asarray(seed)), (states + periods * system.B.shape[1],))
    first = vectors @ (jnp.sqrt(jnp.maximum(values, 0)) * noise[:states])
    sample = if_solved(solution, system.mean + propagate(system, first, noise[states:].reshape(periods, -1)))
    return sample, diffuse is not None and loads_on_unit_roots(system, diffuse)
