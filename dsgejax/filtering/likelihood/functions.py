"""The log-likelihood and the log posterior, as functions of the parameters."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis.prior import log_prior_at
from dsgejax.core import is_traced
from dsgejax.core.arguments import Data, Seed, checked_seed, random_key
from dsgejax.filtering.calendars import Scales
from dsgejax.filtering.choice import PARTICLES
from dsgejax.filtering.likelihood.base import Likelihood
from dsgejax.filtering.likelihood.request import likelihood_of
from dsgejax.model import Model, Parameters, parameter_vector


def log_likelihood(
    model: Model,
    data: Data,
    parameters: Parameters | None = None,
    *,
    presample: int = 0,
    order: int = 1,
    piecewise: bool | int = False,
    filter: str | None = None,
    particles: int = PARTICLES,
    seed: Seed = 0,
    by_period: bool = False,
    scales: Scales | None = None,
) -> Array:
    """Compute the log-likelihood of the data.

    Args:
        model: a model with observables.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        parameters: values that replace the model's defaults.
        presample: how many first rows update the filter and add nothing to the likelihood.
        order: the order of the solution, as in `solve`.
        piecewise: whether the solution honours bounds, as in `solve`.
        filter: `"kalman"`, for a linear solution; `"inversion"`, which starts from the steady state and
            needs complete data and as many shocks as series; or `"particle"`. By default the first that can.
        particles: how many the particle filter has. `particle_filter` measures its noise.
        seed: the particle filter's: a whole number or a JAX key.
        by_period: whether to return each row's log density given the rows before it. These terms are zero
            in the presample, and add up to the log-likelihood.
        scales: for a shock, an array of what multiplies its standard deviation in each row, on top of the
            model's episodes. A shock with `volatility` needs them, and the likelihood is then given them.

    Returns:
        A scalar, or an array with a term for each row. Where the model has no unique stable solution it is
        `-inf`, with a zero gradient.

    Raises:
        ModelError: if the observables are singular or the filter does not suit. With plain values, also if
            a nonlinear filter cannot fit some row, or an episode has no solution either at these values or
            at the defaults. It says which.
        DataError: if the data do not match the observables.

    Examples:
        >>> model = dj.load_model("nk3")
        >>> data = dj.load_data("us_sw07", model)
        >>> print(f"{dj.log_likelihood(model, data, {'kappa': 0.05}):.1f}")
        -366.9
    """
    free = parameter_vector(model, parameters)
    likelihood = likelihood_of(
        model,
        data,
        presample=presample,
        order=order,
        piecewise=piecewise,
        filter=filter,
        particles=particles,
        scales=scales,
    )
    evaluate = likelihood.evaluate_by_period if by_period else likelihood.evaluate
    evaluation = evaluate(free, _key_for(likelihood, seed))
    if not is_traced(evaluation):
        likelihood.explain(free, evaluation)
    return evaluation.value


def log_posterior(
    model: Model,
    data: Data,
    parameters: Parameters | None = None,
    *,
    presample: int = 0,
    order: int = 1,
    piecewise: bool | int = False,
    filter: str | None = None,
    particles: int = PARTICLES,
    seed: Seed = 0,
) -> Array:
    """Compute the log prior plus the log-likelihood, for a sampler or an optimizer of your own.

    It is a density of the parameters themselves, so a sampler that transforms them must add its Jacobian.

    Args:
        model: a model with observables and priors.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        parameters: values that replace the model's defaults.
        presample: as in `log_likelihood`.
        order: as in `log_likelihood`.
        piecewise: as in `log_likelihood`.
        filter: as in `log_likelihood`.
        particles: as in `log_likelihood`.
        seed: as in `log_likelihood`.

    Returns:
        A scalar. It is `-inf`, with a zero gradient, outside a prior's bounds, where a restriction fails,
        and where the model has no unique stable solution.

    Raises:
        ModelError: as `log_likelihood` does, but only where the prior is positive.
        DataError: if the data do not match the observables.

    Examples:
        >>> model = dj.load_model("nk3")
        >>> data = dj.load_data("us_sw07", model)
        >>> total = dj.log_prior(model) + dj.log_likelihood(model, data)
        >>> bool(abs(dj.log_posterior(model, data) - total) < 1e-9)
        True
    """
    free = parameter_vector(model, parameters)
    likelihood = likelihood_of(
        model, data, presample=presample, order=order, piecewise=piecewise, filter=filter, particles=particles
    )
    prior = log_prior_at(model, free)
    evaluation = likelihood.evaluate(free, _key_for(likelihood, seed))
    if not is_traced(evaluation) and np.isfinite(prior):
        likelihood.explain(free, evaluation)
    return _product_in_logs(prior, evaluation.value)


@jax.jit
def _product_in_logs(prior: Array, likelihood: Array) -> Array:
    """Return the sum of the two logs. If either is -inf, the other adds nothing to the gradient."""
    total = prior + likelihood
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)


def _key_for(likelihood: Likelihood, seed: Seed) -> Array | None:
    """Return the random key of a noisy likelihood, and `None` for any other."""
    return random_key(jnp.asarray(checked_seed(seed))) if likelihood.noisy else None
