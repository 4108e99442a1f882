"""The prior density, with the restrictions that it puts on responses and moments."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.analysis.responses import irf
from dsgejax.analysis.second_moments import moments
from dsgejax.core import ModelError, positions
from dsgejax.model import Model, Parameters, parameter_vector
from dsgejax.model.priors import joint_log_density
from dsgejax.model.restrictions import MomentBounds, ResponseBounds, Restriction
from dsgejax.model.tracing import explained
from dsgejax.solver import Solution, solve


def log_prior(model: Model, parameters: Parameters | None = None) -> Array:
    """The log prior density. Bounds and restrictions cut it off without rescaling it, as in Dynare.

    Args:
        model: a model with priors.
        parameters: values that replace the model's defaults.

    Returns:
        A scalar, which is `-inf` outside the bounds and where a restriction fails.

    Raises:
        ModelError: if a name in `parameters` is not a free parameter.

    Examples:
        >>> print(f"{dj.log_prior(dj.load_model('rbc'), {'rho': 0.9}):.2f}")
        5.10
    """
    return log_prior_at(model, parameter_vector(model, parameters))


@partial(jax.jit, static_argnums=0)
def log_prior_at(model: Model, free: Array) -> Array:
    """`log_prior` of a vector of all free parameters."""
    estimated = free[positions(list(model.parameters), model.priors)]
    density = joint_log_density(list(model.priors.values()), estimated)
    return (
        jnp.where(restrictions_met(model, free).all(), density, -jnp.inf) if model.restrictions else density
    )


@partial(jax.jit, static_argnums=0)
def restrictions_met(model: Model, free: Array) -> Array:
    """Whether each of the model's restrictions holds. None does where there is no solution."""
    solution, met = solve(model, dict(zip(model.parameters, lax.stop_gradient(free), strict=True))), []
    for name, restriction in model.restrictions.items():
        with explained(f"the restriction '{name}'"):
            holds = jnp.asarray(_holds(restriction, solution))
            if holds.dtype != bool:
                raise ModelError("it must return a comparison, such as `dj.moments(solution).std['y'] < 2`.")
        met.append(holds.all() & solution.ok)
    return jnp.array(met, bool)


def _holds(restriction: Restriction, solution: Solution) -> jax.typing.ArrayLike:
    match restriction:
        case ResponseBounds(variable, shock, periods, lower, upper, weights):
            responses = irf(solution, max(periods) + 1, variables=[variable])
            parts = [responses[name][variable] * solution.parameters[weight] for name, weight in weights]
            values = jnp.stack(parts or [responses[shock][variable]]).sum(axis=0)[np.array(periods)]
        case MomentBounds(variable, other, leads, lower, upper):
            found = moments(solution, lags=max(map(abs, leads)), variables=[variable, other])
            behind, ahead = found.cross_correlation[variable][other], found.cross_correlation[other][variable]
            if variable == other:
                behind = behind.at[0].set(found.std[variable] ** 2)
            values = jnp.stack([ahead[lead] if lead > 0 else behind[-lead] for lead in leads])
        case _:
            return restriction(solution)
    return jnp.any((lower < values) & (values < upper))
