"""The compiled programs that lead from the parameters to the first-order likelihood, and its gradient."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.core import is_traced
from dsgejax.filtering.kalman.choice import fastest_form
from dsgejax.filtering.kalman.first_period import has_wide_start, likelihood_inputs
from dsgejax.filtering.kalman.form import Conditions, FilterInputs, Form
from dsgejax.filtering.kalman.plain import Plain, log_densities_by_period
from dsgejax.filtering.trends import detrended
from dsgejax.linalg import diagonal, where_needed
from dsgejax.linalg.rules import custom_jvp
from dsgejax.model import Model
from dsgejax.runtime.traces import kept_trace
from dsgejax.solver import VaryingStateSpace, compute_solution, observed_system
from dsgejax.solver.programs import programs_of


class Problem(NamedTuple):
    """What a likelihood is compiled for.

    Attributes:
        model: the model.
        presample: how many first rows add nothing to the likelihood.
        gaps: the result of `packed_gaps` for the data.
        on_cpu: whether the program is for a CPU.
    """

    model: Model
    presample: int
    gaps: bytes | None
    on_cpu: bool = True


class _Prepared(NamedTuple):
    """What is left to filter, and the log density of the first row if a wide start has taken it."""

    inputs: FilterInputs
    first_row: Array


def packed_gaps(y: Array) -> bytes | None:
    """Return a bit for each cell of the data that says whether it is missing, or `None` for traced data."""
    if is_traced(y):
        return None
    return np.packbits(np.isnan(y)).tobytes().rstrip(b"\0")


@partial(jax.jit, static_argnums=0)
def kalman_log_likelihood(problem: Problem, free: Array, y: Array) -> Array:
    """Return the log-likelihood. It is -inf, with a zero gradient, if the model has no solution."""
    return _with_own_gradient(problem, free, y)


def kalman_log_densities(model: Model, free: Array, y: Array) -> Float[Array, " periods"]:
    """Return each row's log density given the rows before it, or NaN if the model has no solution."""
    (inputs, first_row), solved = _prepare(model, free, y)
    terms = log_densities_by_period(*inputs)
    if has_wide_start(model):
        terms = jnp.concatenate([first_row[None], terms])
    return jnp.where(solved, terms, jnp.nan)


@custom_jvp
def _with_own_gradient(problem: Problem, free: Array, y: Array) -> Array:
    (value,) = _from_kept_trace(_value, problem, free, y, further_results=[])
    return value


@_with_own_gradient.defjvp
def _jvp(
    problem: Problem, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Differentiate by one reverse pass, which serves both forward and reverse mode."""
    value, by_free, by_y = _from_kept_trace(_value_and_gradients, problem, *primals, list(primals))
    d_free, d_y = tangents
    return value, jnp.vdot(by_free, d_free) + jnp.vdot(by_y, d_y)


def _from_kept_trace(
    program: Callable[..., list[Array]], problem: Problem, free: Array, y: Array, further_results: list[Array]
) -> list[Array]:
    """Run a program whose results are a scalar and then arrays of the shapes of `further_results`.

    An earlier process's trace is used if the disk cache has one.
    """

    def name() -> str | None:
        fingerprint = programs_of(problem.model).fingerprint
        if fingerprint is None:
            return None
        return repr((program.__name__, fingerprint, problem.presample, problem.gaps))

    for_cpu = partial(program, problem)
    for_accelerators = partial(program, problem._replace(on_cpu=False))
    results: list[Array | jax.ShapeDtypeStruct] = [jax.ShapeDtypeStruct((), float), *further_results]
    return kept_trace(for_cpu, for_accelerators, name, (free, y), results)


@partial(jax.jit, static_argnums=0)
def _value(problem: Problem, free: Array, y: Array) -> list[Array]:
    """Return the log-likelihood, or -inf if the model has no solution."""
    prepared, solved = _prepare(problem.model, free, y)
    value, _ = _filter(problem, prepared, solved, with_gradient=False)
    return [jnp.where(solved & jnp.isfinite(value), value, -jnp.inf)]


@partial(jax.jit, static_argnums=0)
def _value_and_gradients(problem: Problem, free: Array, y: Array) -> list[Array]:
    """Return the log-likelihood and its gradients in `free` and `y`, or -inf and zeros without a solution."""
    prepared, pull_back, solved = jax.vjp(partial(_prepare, problem.model), free, y, has_aux=True)
    value, by_prepared = _filter(problem, prepared, solved, with_gradient=True)
    by_free, by_y = pull_back(by_prepared)
    ok = solved & jnp.isfinite(value)
    return [jnp.where(ok, value, -jnp.inf), jnp.where(ok, by_free, 0), jnp.where(ok, by_y, 0)]


@partial(jax.jit, static_argnums=0)
def _prepare(model: Model, free: Array, y: Array) -> tuple[_Prepared, Array]:
    """Solve the model. Return what the filter needs, and whether there is a solution with a start."""
    solution = compute_solution(model, free)
    inputs, first_row = likelihood_inputs(solution, observed_system(solution), detrended(solution, y))
    has_start = jnp.isfinite(diagonal(inputs.start.variance)).all()
    return _Prepared(inputs, first_row), solution.ok & has_start


def _filter(
    problem: Problem, prepared: _Prepared, solved: Array, with_gradient: bool
) -> tuple[Array, _Prepared | None]:
    """Return the log-likelihood by the fastest form that is exact, and its gradient if that is wanted."""
    conditions = _conditions(problem, prepared.inputs)

    def run(form: Form) -> tuple[Array, Array, _Prepared | None]:
        def total(prepared: _Prepared) -> tuple[Array, Array]:
            value, exact = form.log_likelihood(prepared.inputs, conditions)
            return (value if problem.presample else value + prepared.first_row), exact

        if not with_gradient:
            return *total(prepared), None
        (value, exact), gradient = jax.value_and_grad(total, has_aux=True)(prepared)
        return value, exact, gradient

    form = fastest_form(conditions)
    value, exact, gradient = run(form)
    if form.needs_fallback:
        value, _, gradient = where_needed(solved & ~exact, partial(run, Plain()), (value, exact, gradient))
    return value, gradient


def _conditions(problem: Problem, inputs: FilterInputs) -> Conditions:
    """Return what is known of the rows that are left to filter."""
    periods, series = inputs.y.shape
    taken = int(has_wide_start(problem.model))
    packed = np.frombuffer(problem.gaps or b"\0", np.uint8)
    missing = np.unpackbits(packed, count=(taken + periods) * series).reshape(-1, series) > 0
    return Conditions(
        states=inputs.system.B.shape[-2],
        sources=inputs.system.B.shape[-1],
        missing=missing[taken:],
        presample=max(problem.presample - taken, 0),
        varying=isinstance(inputs.system, VaryingStateSpace),
        stationary_start=problem.model.filter_start == "unconditional",
        may_be_diffuse=inputs.start.diffuse is not None,
        in_batches=not problem.on_cpu and problem.gaps is not None,
    )
