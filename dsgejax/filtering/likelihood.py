"""The log-likelihood, and the choice of the filter that computes it."""

import numpy as np
from jaxtyping import Array

from dsgejax import data as datasets
from dsgejax.core import DataError, is_traced
from dsgejax.core.arguments import Data
from dsgejax.filtering.interface import Likelihood, Observations
from dsgejax.filtering.kalman.evaluation import KalmanLikelihood
from dsgejax.filtering.singularity import explain_likelihood, require_enough_shocks
from dsgejax.model import Model, Parameters, parameter_vector, structure_of
from dsgejax.solver import warn_of_steady_state


def log_likelihood(
    model: Model, data: Data, parameters: Parameters | None = None, *, presample: int = 0
) -> Array:
    """The log-likelihood of the data, from the model's unconditional distribution.

    Args:
        model: a model with observables.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        parameters: values that replace the model's defaults.
        presample: how many first rows update the filter and add nothing to the likelihood.

    Returns:
        A scalar. Where the model has no unique stable solution it is `-inf`, with a zero gradient.
    """
    free, likelihood = parameter_vector(model, parameters), likelihood_of(model, data, presample=presample)
    value = likelihood(free)
    if not is_traced(value) and float(value) == -np.inf:
        explain_likelihood(model, parameters)
    return value


def likelihood_of(model: Model, data: Data, *, presample: int = 0) -> Likelihood:
    """The likelihood that `log_likelihood` evaluates, once model and data are checked."""
    y = checked_observations(model, data, presample)
    warn_of_steady_state(model)
    return KalmanLikelihood.of(model, y, int(presample))


def checked_observations(model: Model, data: Data, presample: int = 0) -> Observations:
    """The data as an array, if this model can have a likelihood for them."""
    structure_of(model)
    y = datasets.observations(data, model)
    if not isinstance(presample, int | np.integer) or not 0 <= presample < len(y):
        raise DataError(f"`presample` must be a whole number from 0 to {len(y) - 1}, not {presample!r}.")
    require_enough_shocks(model, y)
    return y
