"""The first-order likelihood, by the fastest form of the Kalman filter that is exact."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.core import is_traced
from dsgejax.filtering.interface import Likelihood, Observations
from dsgejax.filtering.kalman.block_filter import block_log_likelihood
from dsgejax.filtering.kalman.chandrasekhar import chandrasekhar_log_likelihood
from dsgejax.filtering.kalman.constant_gain import constant_gain_log_likelihood
from dsgejax.filtering.kalman.first_period import likelihood_start, rows_consumed
from dsgejax.filtering.kalman.general import general_log_likelihood
from dsgejax.filtering.kalman.schedule import stride_for
from dsgejax.filtering.kalman.start import Start
from dsgejax.filtering.trends import detrended
from dsgejax.linalg import diagonal, where_needed
from dsgejax.linalg.rules import custom_jvp
from dsgejax.model import Model, structure_of
from dsgejax.runtime.busy import warn_of_busy_cores
from dsgejax.runtime.traces import kept_trace
from dsgejax.solver import StateSpace, compute_solution, observed_system
from dsgejax.solver.programs import programs_of

# Chandrasekhar's recursions are the faster from this many states, if there are six for each series.
_MANY_STATES = 64


class _Problem(NamedTuple):
    """What a likelihood is compiled for."""

    model: Model
    presample: int
    gaps: bytes | None
    on_cpu: bool = True


class _Inputs(NamedTuple):
    """What is left to filter, and the log density of the rows that the start has consumed."""

    system: StateSpace
    start: Start
    y: Array
    first_rows: Array


class KalmanLikelihood(Likelihood):
    """The exact likelihood of the first-order solution.

    `gaps` has a bit for each cell that is missing, or is `None` where the data were traced.
    """

    gaps: bytes | None = eqx.field(static=True)

    @classmethod
    def of(cls, model: Model, y: Observations, presample: int) -> "KalmanLikelihood":
        """The likelihood of checked observations."""
        return cls(
            model, y, presample, None if is_traced(y) else np.packbits(np.isnan(y)).tobytes().rstrip(b"\0")
        )

    def __call__(self, free: Array, key: Array | None = None) -> Array:
        warn_of_busy_cores(len(structure_of(self.model).variables))
        return _jitted(self, free)


@jax.jit
def _jitted(likelihood: KalmanLikelihood, free: Array) -> Array:
    return _log_likelihood(
        _Problem(likelihood.model, likelihood.presample, likelihood.gaps), free, likelihood.y
    )


@custom_jvp
def _log_likelihood(problem: _Problem, free: Array, y: Array) -> Array:
    return _kept(_value, problem, free, y, like=[])[0]


@_log_likelihood.defjvp
def _(problem: _Problem, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """One reverse pass serves both directions."""
    value, *gradients = _kept(_value_and_gradients, problem, *primals, like=list(primals))
    return value, jnp.vdot(gradients[0], tangents[0]) + jnp.vdot(gradients[1], tangents[1])


def _kept(
    function: Callable[..., list[Array]], problem: _Problem, *arrays: Array, like: list[Array]
) -> list[Array]:
    def name() -> str | None:
        fingerprint = programs_of(problem.model).fingerprint
        return fingerprint and repr((function.__name__, fingerprint, *problem[1:]))

    variants = partial(function, problem), partial(function, problem._replace(on_cpu=False))
    return kept_trace(*variants, name, arrays, [jax.ShapeDtypeStruct((), float), *like])


@partial(jax.jit, static_argnums=0)
def _value(problem: _Problem, free: Array, y: Array) -> list[Array]:
    inputs, solved = _prepare(problem.model, free, y)
    (value, _), _ = _filter(problem, lambda f: lambda x: (f(x), None), inputs, solved)
    return [jnp.where(solved & jnp.isfinite(value), value, -jnp.inf)]


@partial(jax.jit, static_argnums=0)
def _value_and_gradients(problem: _Problem, free: Array, y: Array) -> list[Array]:
    """A failure's NaN ends here."""
    inputs, pull_back, solved = jax.vjp(partial(_prepare, problem.model), free, y, has_aux=True)
    (value, _), of_inputs = _filter(problem, partial(jax.value_and_grad, has_aux=True), inputs, solved)
    ok = solved & jnp.isfinite(value)
    return [jnp.where(ok, value, -jnp.inf), *(jnp.where(ok, each, 0) for each in pull_back(of_inputs))]


@partial(jax.jit, static_argnums=0)
def _prepare(model: Model, free: Array, y: Array) -> tuple[_Inputs, Array]:
    solution = compute_solution(model, free)
    system = observed_system(solution)
    start, y, first_rows = likelihood_start(solution, system, detrended(solution, y))
    return _Inputs(system, start, y, first_rows), solution.ok & jnp.isfinite(diagonal(start.variance)).all()


def _filter(problem: _Problem, transform: Callable[..., Callable], inputs: _Inputs, solved: Array) -> tuple:
    """`transform` of the fastest filter that is exact for these inputs, as `(value, exact), rest`."""
    (model, presample, gaps, on_cpu), (system, start, y, _) = problem, inputs
    (states, sources), (periods, series), consumed = system.B.shape, y.shape, rows_consumed(model)
    bits = np.unpackbits(np.frombuffer(gaps or b"\0", np.uint8), count=(consumed + periods) * series)
    missing, skipped = bits.reshape(-1, series)[consumed:] > 0, max(presample - consumed, 0)
    large = states >= max(_MANY_STATES, 6 * series)
    # A batch would wait for any draw that needs the general filter, so accelerators do without it.
    robust = not (on_cpu or large or gaps is None) and start.diffuse is None

    def general(inputs: _Inputs) -> tuple[Array, Array]:
        stride = stride_for(series, periods) if large or missing.any() else 1
        value = general_log_likelihood(inputs.system, inputs.start, inputs.y, skipped, stride)
        return value if presample else value + inputs.first_rows, jnp.array(True)

    def fast(inputs: _Inputs) -> tuple[Array, Array]:
        arguments = inputs.system, inputs.start.variance, inputs.y, skipped
        if large and model.filter_start == "unconditional" and start.diffuse is None and not missing.any():
            value, exact = chandrasekhar_log_likelihood(*arguments)
        elif series == sources and not (robust or missing.any()):
            value, exact = constant_gain_log_likelihood(*arguments)
        else:
            value, exact = block_log_likelihood(*arguments, missing, robust)
        exact &= jnp.all(jnp.isnan(y) == missing) & (start.diffuse is None or (start.diffuse == 0).all())
        value = value if presample else value + inputs.first_rows
        return jnp.where(exact, value, jnp.nan) if robust else value, exact

    result = transform(fast if periods else general)(inputs)
    return (
        result if robust else where_needed(solved & ~result[0][1], lambda: transform(general)(inputs), result)
    )
