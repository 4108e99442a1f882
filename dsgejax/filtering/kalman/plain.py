"""The plain Kalman filter and smoother, which take one period at a time.

They work for any gaps in the data, for a system that varies by period, and for a diffuse start. Every
faster form is tested against them.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from dsgejax.filtering.kalman.diffuse import regress_on_start, running_regressions
from dsgejax.filtering.kalman.form import (
    LOG_2PI,
    Belief,
    Conditions,
    FilterInputs,
    Form,
    exceeds_rounding,
    stride_for,
    strided,
)
from dsgejax.filtering.kalman.start import Start
from dsgejax.linalg import diagonal, symmetric, whiten
from dsgejax.solver import StateSpace, SwitchingStateSpace, System, VaryingStateSpace, scan_periods

# Up to this many periods, a gradient keeps all that a varying system computes on the way.
_FEW_PERIODS = 48


class FilterSteps(NamedTuple):
    """What the filter knows in each period.

    Attributes:
        state: the mean of last period's states, given the data until then.
        variance: their variance.
        whitener: the triangular matrix that turns the forecast errors into independent standard normals.
            The rows of missing cells are zero.
        innovation: those standard normals.
        gain: the effect of the innovation on the mean of this period's states.
        precision: the whitener's diagonal.
    """

    state: Float[Array, "periods states"]
    variance: Float[Array, "periods states states"]
    whitener: Float[Array, "periods series series"]
    innovation: Float[Array, "periods series"]
    gain: Float[Array, "periods states series"]
    precision: Float[Array, "periods series"]


class Plain(Form):
    """The likelihood by the plain filter, which is the last resort."""

    needs_fallback = False

    def applies(self, conditions: Conditions) -> bool:
        return True

    def log_likelihood(self, inputs: FilterInputs, conditions: Conditions) -> tuple[Array, Array]:
        stride = 1
        if not conditions.varying and (conditions.has_many_states or conditions.missing.any()):
            stride = stride_for(conditions.series, conditions.periods)
        value = plain_log_likelihood(
            period_by_period(inputs.system), inputs.start, inputs.y, conditions.presample, stride
        )
        return value, jnp.array(True)


def period_by_period(system: System | SwitchingStateSpace) -> System:
    """Return a system in the form that the plain filter takes."""
    return system.by_period() if isinstance(system, SwitchingStateSpace) else system


class _Prediction(NamedTuple):
    """How last period's states predict this period's states and series, which are stacked in that order."""

    loading: Array
    noise_variance: Array
    drift: Array | None


def run_filter(system: System, variance: Array, y: Float[Array, "periods series"]) -> FilterSteps:
    """Filter the data `y`, in which NaN is missing, from states of mean zero and this variance."""
    _, steps = filter_from(system, Belief(jnp.zeros(len(variance)), variance), y)
    return steps


def filter_from(system: System, belief: Belief, y: Array) -> tuple[Belief, FilterSteps]:
    """Filter the data from a belief about the states before them. Return the belief after them, too."""
    states = len(belief.mean)
    identity = np.eye(y.shape[1])

    def step(prediction: _Prediction, before: Belief, row: tuple[Array, Array]) -> tuple:
        state, P = before
        deviations, seen = row
        mean = prediction.loading @ state
        joint = prediction.loading @ P @ prediction.loading.T + prediction.noise_variance
        whitener = whiten(jnp.where(seen & seen[:, None], joint[states:, states:], identity)) * seen
        innovation = whitener @ (deviations - mean[states:])
        gain = joint[:states, states:] @ whitener.T
        next_state = mean[:states] + gain @ innovation
        if prediction.drift is not None:
            next_state += prediction.drift
        next_variance = symmetric(joint[:states, :states] - gain @ gain.T)
        known = FilterSteps(state, P, whitener, innovation, gain, diagonal(whitener))
        return Belief(next_state, next_variance), known

    noise = jnp.concatenate([system.B, system.D], axis=-2)
    prediction = _Prediction(
        loading=jnp.concatenate([system.A, system.C], axis=-2),
        noise_variance=noise @ noise.mT,
        drift=system.drift if isinstance(system, VaryingStateSpace) else None,
    )
    seen = ~jnp.isnan(y)
    deviations = jnp.where(seen, y - system.mean, 0)
    if len(y) > _FEW_PERIODS or isinstance(system, StateSpace):
        # A gradient then stores only each period's variance, and computes the rest again.
        step = jax.checkpoint(step, prevent_cse=False)
    return scan_periods(step, system, belief, (deviations, seen), matrices=prediction)


@partial(jax.jit, static_argnums=(3, 4))
def plain_log_likelihood(system: System, start: Start, y: Array, presample: int, stride: int = 1) -> Array:
    """Return the log-likelihood of the rows after `presample`, or NaN if the observables are singular.

    A constant system can take `stride` periods in a step, which is faster on a CPU and costs about a digit.
    """
    padding = -len(y) % stride
    period_of_cell = np.arange(len(y) + padding).repeat(y.shape[1])
    if stride > 1:
        assert isinstance(system, StateSpace)
        system = strided(system, stride)
        y = jnp.pad(y, ((0, padding), (0, 0)), constant_values=np.nan).reshape(-1, len(system.mean))
    counted = period_of_cell.reshape(y.shape) >= presample
    steps = run_filter(system, start.variance, y)
    total = jnp.vdot(1.0 * counted, log_densities_of_cells(steps, y))
    if start.diffuse is not None:
        effects = start_effects(system, steps).on_innovation @ start.diffuse
        total += regress_on_start(effects, steps.innovation).log_density
        if presample:
            total -= regress_on_start(effects, steps.innovation, ~counted).log_density
    return jnp.where(are_regular(system, start.variance, steps, y), total, jnp.nan)


def log_densities_by_period(system: System, start: Start, y: Array) -> Float[Array, " periods"]:
    """Return each row's log density given the rows before it, or NaN if the observables are singular."""
    steps = run_filter(system, start.variance, y)
    terms = log_densities_of_cells(steps, y).sum(axis=1)
    if start.diffuse is not None:
        effects = start_effects(system, steps).on_innovation @ start.diffuse
        terms += jnp.diff(running_regressions(effects, steps.innovation).log_density, prepend=0)
    return jnp.where(are_regular(system, start.variance, steps, y), terms, jnp.nan)


def log_densities_of_cells(steps: FilterSteps, y: Array) -> Float[Array, "periods series"]:
    """Return each cell's log density given the cells before it. That of a missing cell is zero."""
    seen = ~jnp.isnan(y)
    precision = jnp.where(seen, steps.precision, 1)
    return jnp.log(precision) - (seen * LOG_2PI + steps.innovation**2) / 2


def are_regular(system: System, variance: Array, steps: FilterSteps, y: Array) -> Array:
    """Return whether no observed cell follows exactly from the cells before it."""
    return regular_cells(system, variance, steps, y).all()


def regular_cells(
    system: System, variance: Array, steps: FilterSteps, y: Array
) -> Bool[Array, "periods series"]:
    """Return which cells are missing or have a forecast error, given the variance of the start."""
    from_states = jnp.sum((system.C @ variance) * system.C, axis=-1)
    of_series = from_states + jnp.sum(system.D**2, axis=-1)
    return exceeds_rounding(jnp.where(jnp.isnan(y), 0, steps.precision**2), of_series, system.mean)


class StartEffects(NamedTuple):
    """The derivatives of the filter's steps with respect to the mean of the first states.

    Attributes:
        on_state: how much each period's `state` rises.
        on_innovation: how much each period's `innovation` falls.
    """

    on_state: Float[Array, "periods states states"]
    on_innovation: Float[Array, "periods series states"]


def start_effects(system: System, steps: FilterSteps) -> StartEffects:
    """Return how the filter's steps would change if the first states had another mean."""

    def step(now: System, on_state: Array, known: FilterSteps) -> tuple[Array, StartEffects]:
        on_innovation = known.whitener @ now.C @ on_state
        return now.A @ on_state - known.gain @ on_innovation, StartEffects(on_state, on_innovation)

    _, effects = scan_periods(step, system, jnp.eye(system.A.shape[-1]), steps)
    return effects


def smooth_shocks(system: System, start: Start, y: Array) -> tuple[Array, Array]:
    """Return the expected states before the first period, and each period's shocks, given all the data.

    This is the disturbance smoother of Koopman (1993).
    """
    steps = run_filter(system, start.variance, y)
    mean = jnp.zeros(len(start.variance))
    if start.diffuse is not None:
        effects = start_effects(system, steps).on_innovation @ start.diffuse
        mean = regress_on_start(effects, steps.innovation).estimate
        steps = steps._replace(innovation=steps.innovation - effects @ mean)

    def step(now: System, score: Array, known: FilterSteps) -> tuple[Array, Array]:
        # `score` is the gradient of the later data's log density with respect to this period's states.
        surprise = known.whitener.T @ (known.innovation - known.gain.T @ score)
        earlier_score = now.A.T @ score + now.C.T @ surprise
        shocks = now.B.T @ score + now.D.T @ surprise
        return earlier_score, shocks

    first_score, shocks = scan_periods(step, system, jnp.zeros_like(mean), steps, reverse=True)
    return mean + start.variance @ first_score, shocks
