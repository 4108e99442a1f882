"""The moments that get bands: the model's own, the data's, and those of samples like the data."""

from collections import OrderedDict
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis import SampleMoments, data_moments
from dsgejax.analysis import moments as exact_moments
from dsgejax.core import Table, by_name
from dsgejax.filtering import Likelihood
from dsgejax.model import Model
from dsgejax.solver import Solution, require_linear


def main_moments(moments: SampleMoments) -> dict[str, Table]:
    """Return the moments that get bands. The dict is an ordered one, since JAX would sort a plain dict."""
    names = ("mean", "std", "autocorrelation", "correlation")
    return OrderedDict((name, getattr(moments, name)) for name in names)


def variance_shares(solution: Solution, **options: Any) -> Table:
    """Return the variance decomposition of `moments`, or raise the error that says why there is none."""
    linear = require_linear(solution, "A variance decomposition")
    return cast(Table, exact_moments(linear, **options).variance_decomposition)


def sample_moments(model: Model, y: Array | np.ndarray, **filters: Any) -> dict[str, Table]:
    """Return the `main_moments` of an array of observations."""
    series = dict(zip(model.observables, y.T, strict=True))
    return main_moments(data_moments(series, lags=0, **filters))


def replicated_moments(
    likelihood: Likelihood, solution: Solution, seed: Array, **filters: Any
) -> dict[str, Table]:
    """Return the `main_moments` of a simulated sample. The mean of a series with a unit root is NaN."""
    model = likelihood.model
    replication = likelihood.replicate(solution, seed)
    moments = sample_moments(model, replication.sample, **filters)
    mean = jnp.where(replication.has_arbitrary_level, jnp.nan, moments["mean"].array)
    moments["mean"] = by_name(mean, "variable", model.observables)
    return moments
