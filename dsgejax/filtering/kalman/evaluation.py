"""The compiled programs that lead from the parameters to the first-order likelihood, and its gradient."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.core import Table, is_traced
from dsgejax.filtering.kalman.choice import fastest_form
from dsgejax.filtering.kalman.first_period import has_wide_start, likelihood_inputs
from dsgejax.filtering.kalman.form import Conditions, FilterInputs, Form
from dsgejax.filtering.kalman.latent_scales import Guide, guide_of, scales_at
from dsgejax.filtering.kalman.plain import Plain, log_densities_by_period, period_by_period
from dsgejax.filtering.trends import detrended
from dsgejax.linalg import diagonal, where_needed
from dsgejax.linalg.rules import custom_jvp
from dsgejax.model import Model
from dsgejax.model.volatility import are_valid
from dsgejax.runtime.traces import kept_trace
from dsgejax.solver import Calendar, SwitchingStateSpace, compute_solution
from dsgejax.solver.programs import programs_of

# The free parameters, the data and, if there are any, the given scales or the latents.
Arguments = tuple[Array, ...]


class Problem(NamedTuple):
    """What a likelihood is compiled for.

    Attributes:
        model: the model.
        presample: how many first rows add nothing to the likelihood.
        gaps: the result of `packed_gaps` for the data.
        spans: those of the `Calendar`, or `None` if nothing varies.
        latent: whether the scales follow from latents, and are not given.
        on_cpu: whether the program is for a CPU.
    """

    model: Model
    presample: int
    gaps: bytes | None
    spans: tuple[range, ...] | None = None
    latent: bool = False
    on_cpu: bool = True


class _Prepared(NamedTuple):
    """What the filter takes.

    Attributes:
        inputs: what is left to filter.
        first_row: the log density of the first row if a wide start has taken it, and otherwise zero.
        log_weight: that of the latents, if there are any.
    """

    inputs: FilterInputs
    first_row: Array
    log_weight: Array | None = None


def packed_gaps(y: Array) -> bytes | None:
    """Return a bit for each cell of the data that says whether it is missing, or `None` for traced data."""
    if is_traced(y):
        return None
    return np.packbits(np.isnan(y)).tobytes().rstrip(b"\0")


@partial(jax.jit, static_argnums=0)
def kalman_log_likelihood(problem: Problem, free: Array, y: Array, scales: Array | None = None) -> Array:
    """Return the log-likelihood. It is -inf, with a zero gradient, if the model has no solution.

    If the problem is `latent`, it takes the latents in place of the scales, and includes their weight.
    """
    return _with_own_gradient(problem, (free, y) if scales is None else (free, y, scales))


def latent_scales(problem: Problem, free: Array, y: Array, latents: Array) -> Float[Array, "periods shocks"]:
    """Return the scales that some latents stand for."""
    prepared, parameters, _ = _prepare(problem.model, free, y, Calendar(problem.spans or ()))
    scales, _ = _scales_and_weight(problem, prepared.inputs, parameters, latents)
    return scales


def kalman_log_densities(
    model: Model, free: Array, y: Array, calendar: Calendar | None
) -> Float[Array, " periods"]:
    """Return each row's log density given the rows before it, or NaN if the model has no solution."""
    (inputs, first_row, _), _, solved = _prepare(model, free, y, calendar)
    terms = log_densities_by_period(period_by_period(inputs.system), inputs.start, inputs.y)
    if has_wide_start(model):
        terms = jnp.concatenate([first_row[None], terms])
    return jnp.where(solved, terms, jnp.nan)


@custom_jvp
def _with_own_gradient(problem: Problem, arguments: Arguments) -> Array:
    (value,) = _from_kept_trace(_value, problem, arguments, further_results=[])
    return value


@_with_own_gradient.defjvp
def _jvp(problem: Problem, primals: tuple[Arguments], tangents: tuple[Arguments]) -> tuple[Array, Array]:
    """Differentiate by one reverse pass, which serves both forward and reverse mode."""
    (arguments,) = primals
    value, *gradients = _from_kept_trace(_value_and_gradients, problem, arguments, list(arguments))
    return value, reduce(jnp.add, map(jnp.vdot, gradients, *tangents))


def _from_kept_trace(
    program: Callable[..., list[Array]], problem: Problem, arguments: Arguments, further_results: list[Array]
) -> list[Array]:
    """Run a program whose results are a scalar and then arrays of the shapes of `further_results`.

    An earlier process's trace is used if the disk cache has one.
    """

    def name() -> str | None:
        fingerprint = programs_of(problem.model).fingerprint
        if fingerprint is None:
            return None
        return repr(
            (program.__name__, fingerprint, problem.presample, problem.gaps, problem.spans, problem.latent)
        )

    for_cpu = partial(program, problem)
    for_accelerators = partial(program, problem._replace(on_cpu=False))
    results: list[Array | jax.ShapeDtypeStruct] = [jax.ShapeDtypeStruct((), float), *further_results]
    return kept_trace(for_cpu, for_accelerators, name, arguments, results)


@partial(jax.jit, static_argnums=0)
def _value(problem: Problem, *arguments: Array) -> list[Array]:
    """Return the log-likelihood, or -inf if the model has no solution."""
    prepared, solved = _prepare_problem(problem, *arguments)
    value, _ = _filter(problem, prepared, solved, with_gradient=False)
    return [jnp.where(solved & jnp.isfinite(value), value, -jnp.inf)]


@partial(jax.jit, static_argnums=0)
def _value_and_gradients(problem: Problem, *arguments: Array) -> list[Array]:
    """Return the log-likelihood and its gradient in each argument, or -inf and zeros without a solution."""
    prepared, pull_back, solved = jax.vjp(partial(_prepare_problem, problem), *arguments, has_aux=True)
    value, by_prepared = _filter(problem, prepared, solved, with_gradient=True)
    ok = solved & jnp.isfinite(value)
    gradients = [jnp.where(ok, gradient, 0) for gradient in pull_back(by_prepared)]
    return [jnp.where(ok, value, -jnp.inf), *gradients]


def _prepare_problem(
    problem: Problem, free: Array, y: Array, scales: Array | None = None
) -> tuple[_Prepared, Array]:
    """Return what the filter needs, and whether the likelihood exists. `scales` may be the latents."""
    calendar = None if problem.spans is None else Calendar(problem.spans, None if problem.latent else scales)
    prepared, parameters, solved = _prepare(problem.model, free, y, calendar)
    if not problem.latent:
        return prepared, solved
    inputs = prepared.inputs
    assert scales is not None and isinstance(inputs.system, SwitchingStateSpace)
    scales, log_weight = _scales_and_weight(problem, inputs, parameters, scales)
    system = inputs.system.scaled(scales[len(y) - len(inputs.y) :])
    solved &= are_valid(problem.model.volatility, parameters) & jnp.isfinite(log_weight)
    return _Prepared(inputs._replace(system=system), prepared.first_row, log_weight), solved


def _scales_and_weight(
    problem: Problem, inputs: FilterInputs, parameters: Table, latents: Array
) -> tuple[Array, Array]:
    guide = guide_of(inputs, _conditions(problem, inputs))
    taken = len(latents) - len(inputs.y)  # The shocks of a row that a wide start has taken do not matter.
    guide = Guide(*(jnp.pad(part, ((taken, 0), (0, 0))) for part in guide))
    return scales_at(problem.model, parameters, guide, latents)


@partial(jax.jit, static_argnums=0)
def _prepare(
    model: Model, free: Array, y: Array, calendar: Calendar | None
) -> tuple[_Prepared, Table, Array]:
    """Return what the filter needs, all parameters, and whether there is a solution with a start."""
    solution = compute_solution(model, free)
    inputs, first_row = likelihood_inputs(solution, calendar, detrended(solution, y))
    has_start = jnp.isfinite(diagonal(inputs.start.variance)).all()
    return _Prepared(inputs, first_row), solution.parameters, solution.ok & has_start


def _filter(
    problem: Problem, prepared: _Prepared, solved: Array, with_gradient: bool
) -> tuple[Array, _Prepared | None]:
    """Return the log-likelihood by the fastest form that is exact, and its gradient if that is wanted."""
    conditions = _conditions(problem, prepared.inputs)

    def run(form: Form) -> tuple[Array, Array, _Prepared | None]:
        def total(prepared: _Prepared) -> tuple[Array, Array]:
            value, exact = form.log_likelihood(prepared.inputs, conditions)
            if prepared.log_weight is not None:
                value += prepared.log_weight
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
    system = inputs.system
    *_, states, sources = (system.regimes if isinstance(system, SwitchingStateSpace) else system).B.shape
    return Conditions(
        states=states,
        sources=sources,
        missing=missing[taken:],
        presample=max(problem.presample - taken, 0),
        varying=isinstance(system, SwitchingStateSpace),
        stationary_start=problem.model.filter_start == "unconditional",
        may_be_diffuse=inputs.start.diffuse is not None,
        in_batches=not problem.on_cpu and problem.gaps is not None,
        regimes=system.rows if isinstance(system, SwitchingStateSpace) else None,
    )
