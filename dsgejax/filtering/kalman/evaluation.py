"""The first-order likelihood, by the fastest form of the Kalman filter that is exact."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.core import is_traced
from dsgejax.derivatives import runs_on_cpu
from dsgejax.filtering.interface import Likelihood, Observations
from dsgejax.filtering.kalman.constant_gain import constant_gain_log_likelihood
from dsgejax.filtering.kalman.doubling import doubling_log_likelihood
from dsgejax.filtering.kalman.general import general_log_likelihood
from dsgejax.filtering.kalman.start import Start, unconditional_start
from dsgejax.linalg import diagonal, where_needed
from dsgejax.model import Model
from dsgejax.solver import StateSpace, compute_solution, observed_system

Inputs = tuple[StateSpace, Start, Array]


class KalmanLikelihood(Likelihood):
    """The exact likelihood of the first-order solution. `gaps` is only a hint for speed."""

    gaps: bool = eqx.field(static=True)

    @classmethod
    def of(cls, model: Model, y: Observations, presample: int) -> "KalmanLikelihood":
        """The likelihood of checked observations."""
        return cls(model, y, presample, not is_traced(y) and bool(np.isnan(y).any()))

    def __call__(self, free: Array, key: Array | None = None) -> Array:
        return _jitted(self, free)


@jax.jit
def _jitted(likelihood: KalmanLikelihood, free: Array) -> Array:
    return _log_likelihood(likelihood.model, likelihood.presample, likelihood.gaps, free, likelihood.y)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _log_likelihood(model: Model, presample: int, gaps: bool, free: Array, y: Array) -> Array:
    (system, start), solved = _prepare(model, free, y)
    value, _ = _filter(lambda f: lambda x: (f(x), None), (system, start, y), solved, presample, gaps)
    return jnp.where(solved & jnp.isfinite(value[0]), value[0], -jnp.inf)


@_log_likelihood.defjvp
def _(
    model: Model, presample: int, gaps: bool, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> Any:
    """One reverse pass serves both directions, and a failure's NaN ends here."""
    free, y = primals
    (system, start), pull_back, solved = jax.vjp(lambda free: _prepare(model, free, y), free, has_aux=True)
    with_gradient = partial(jax.value_and_grad, has_aux=True)
    (value, _), (*of_system, of_data) = _filter(with_gradient, (system, start, y), solved, presample, gaps)
    ok = solved & jnp.isfinite(value)
    gradients = (*pull_back(tuple(of_system)), of_data)
    change = sum(jnp.vdot(jnp.where(ok, g, 0), t) for g, t in zip(gradients, tangents, strict=True))
    return jnp.where(ok, value, -jnp.inf), change


@partial(jax.jit, static_argnums=0)
def _prepare(model: Model, free: Array, y: Array) -> tuple[tuple[StateSpace, Start], Array]:
    solution = compute_solution(model, free)
    system = observed_system(solution)
    start = unconditional_start(solution, system, y)
    return (system, start), solution.ok & jnp.isfinite(diagonal(start.variance)).all()


def _filter(transform: Callable[..., Any], inputs: Inputs, solved: Array, presample: int, gaps: bool) -> Any:
    """`transform` of the fastest filter that is exact for these inputs, as `(value, exact), rest`."""
    series, sources = inputs[0].D.shape
    stride = 1 if not gaps or series > 16 else 2 if series > 8 else 4

    def general(inputs: Inputs) -> tuple[Array, Array]:
        return general_log_likelihood(*inputs, presample, stride), jnp.array(True)

    def log_depth(inputs: Inputs) -> tuple[Array, Array]:
        system, start, y = inputs
        if series == sources and not gaps:
            value, exact = constant_gain_log_likelihood(system, start.variance, y, presample)
        else:
            value, exact = doubling_log_likelihood(system, start.variance, y, presample, gaps)
        return value, exact if start.diffuse is None else exact & (start.diffuse == 0).all()

    # With gaps, doubling does several times the arithmetic. Only a wide device gains from that.
    if gaps and runs_on_cpu():
        return transform(general)(inputs)
    result = transform(log_depth)(inputs)
    return where_needed(solved & ~result[0][1], lambda: transform(general)(inputs), result)
