"""The log-likelihood, and the choice of the filter that computes it."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.core import is_traced
from dsgejax.core.arguments import Data, Seed, checked_count, checked_seed, random_key
from dsgejax.filtering.interface import Likelihood, checked_observations
from dsgejax.filtering.kalman.evaluation import KalmanLikelihood
from dsgejax.filtering.nonlinear.choice import COLLAPSED, chosen_filter, explain_inversion, explain_particles
from dsgejax.filtering.nonlinear.inversion import InversionLikelihood, invert_data
from dsgejax.filtering.nonlinear.particles import PARTICLES, ParticleLikelihood
from dsgejax.filtering.singularity import explain_likelihood
from dsgejax.filtering.trends import detrended
from dsgejax.model import Model, Parameters, parameter_vector
from dsgejax.solver import checked_method, compute, solve, warn_of_steady_state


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
) -> Array:
    """The log-likelihood of the data.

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

    Returns:
        A scalar. Where the model has no unique stable solution it is `-inf`, with a zero gradient.

    Raises:
        ModelError: if the observables are singular or the filter does not suit. With plain values, also if
            a nonlinear filter cannot fit some row. It says which.
        DataError: if the data do not match the observables.

    Examples:
        >>> model = dj.load_model("nk3")
        >>> data = dj.load_data("us_sw07", model)
        >>> print(f"{dj.log_likelihood(model, data, {'kappa': 0.05}):.1f}")
        -366.9
    """
    free = parameter_vector(model, parameters)
    likelihood = likelihood_of(
        model, data, presample=presample, order=order, piecewise=piecewise, filter=filter, particles=particles
    )
    if isinstance(likelihood, ParticleLikelihood):
        value, effective = likelihood.with_effective_particles(
            free, random_key(jnp.asarray(checked_seed(seed)))
        )
        if not is_traced(value) and not np.min(effective) >= COLLAPSED:
            explain_particles(solve(model, parameters, check=False), effective)
        return value
    value = likelihood(free)
    if not is_traced(value) and float(value) == -np.inf:
        explain_likelihood(model, parameters)
        if isinstance(likelihood, InversionLikelihood):
            solution = compute(model, free, likelihood.order, likelihood.horizon)
            explain_inversion(
                solution, invert_data(solution, detrended(solution, likelihood.y)).log_densities
            )
    return value


def likelihood_of(
    model: Model,
    data: Data,
    *,
    presample: int = 0,
    order: int = 1,
    piecewise: bool | int = False,
    filter: str | None = None,
    particles: int = PARTICLES,
) -> Likelihood:
    """The likelihood that `log_likelihood` evaluates, once model and data are checked."""
    y, method = checked_observations(model, data, presample), checked_method(model, order, piecewise)
    warn_of_steady_state(model)
    match chosen_filter(model, y, method == (1, 0), filter):
        case "kalman":
            return KalmanLikelihood.of(model, y, int(presample))
        case "inversion":
            return InversionLikelihood(model, y, int(presample), *method)
    return ParticleLikelihood(model, y, int(presample), *method, checked_count(particles, "particles", 2))
