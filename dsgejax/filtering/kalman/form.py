"""What all forms of the Kalman filter's likelihood have in common."""

import abc
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from dsgejax.filtering.kalman.start import Start
from dsgejax.solver import StateSpace, SwitchingStateSpace, System

Missing = Bool[np.ndarray, "periods series"]

LOG_2PI = float(np.log(2 * np.pi))
# A fast form loses about 1e-16 times the conditioning of its regressions, which explodes if the data cannot
# reveal the shocks, or times the ratio of its terms to their sum. Beyond this factor it is not exact.
MOST_AMPLIFICATION = 2e6

# A series whose forecast error has less than this share of its variance is implied by the other series.
_SINGULAR = 1e-13
# From this many states on, and six for each series, products of square matrices dominate the time.
_MANY_STATES = 64
# The most cells that a step of several periods takes.
_WIDEST_STEP = 32


class Belief(NamedTuple):
    """A normal distribution of the states."""

    mean: Float[Array, " states"]
    variance: Float[Array, "states states"]


class FilterInputs(NamedTuple):
    """The system, the distribution of its states before the first period, and the data."""

    system: System | SwitchingStateSpace
    start: Start
    y: Float[Array, "periods series"]


class Conditions(NamedTuple):
    """What is known of a likelihood when it is compiled, which decides the forms that apply.

    Attributes:
        states: the number of states.
        sources: the number of shocks and measurement errors.
        missing: which cells of the data are missing. For traced data, none is assumed to be.
        presample: how many first rows add nothing to the likelihood.
        varying: whether the system varies by period.
        regimes: each period's regime, if the system switches among a few.
        stationary_start: whether the states start from their unconditional distribution.
        may_be_diffuse: whether the model has unit roots.
        in_batches: whether an accelerator takes many draws at once, on data whose gaps are known.
    """

    states: int
    sources: int
    missing: Missing
    presample: int = 0
    varying: bool = False
    stationary_start: bool = True
    may_be_diffuse: bool = False
    in_batches: bool = False
    regimes: tuple[int, ...] | None = None

    @property
    def periods(self) -> int:
        """The number of rows in the data."""
        return self.missing.shape[0]

    @property
    def series(self) -> int:
        """The number of observed series."""
        return self.missing.shape[1]

    @property
    def has_many_states(self) -> bool:
        """Whether the states far outnumber the series."""
        return self.states >= max(_MANY_STATES, 6 * self.series)

    @property
    def has_constant_system(self) -> bool:
        """Whether one system describes all periods, of which there is at least one."""
        return self.periods > 0 and not self.varying


class Form(abc.ABC):
    """One way to compute the exact likelihood of a linear, normal state space."""

    # Whether some parameter values spoil this form, so that the plain filter must then take over.
    needs_fallback: ClassVar[bool] = True

    @abc.abstractmethod
    def applies(self, conditions: Conditions) -> bool:
        """Return whether this form is valid under the conditions, and worth using."""

    @abc.abstractmethod
    def log_likelihood(self, inputs: FilterInputs, conditions: Conditions) -> tuple[Array, Array]:
        """Return the log-likelihood of the rows after the presample, and whether it is exact."""


class FastForm(Form):
    """A form for a constant system, whose gaps are known in advance and whose start is not diffuse."""

    @abc.abstractmethod
    def compute(
        self, system: StateSpace, variance: Array, y: Array, conditions: Conditions
    ) -> tuple[Array, Array]:
        """Return the log-likelihood from a start of this `variance`, and whether rounding left it exact."""

    def log_likelihood(self, inputs: FilterInputs, conditions: Conditions) -> tuple[Array, Array]:
        assert isinstance(inputs.system, StateSpace)
        value, exact = self.compute(inputs.system, inputs.start.variance, inputs.y, conditions)
        exact &= is_as_compiled(inputs, conditions)
        if not self.needs_fallback:
            value = jnp.where(exact, value, jnp.nan)
        return value, exact


def is_as_compiled(inputs: FilterInputs, conditions: Conditions) -> Array:
    """Return whether the values bear out the conditions: no other gaps, and no diffuse start."""
    has_known_gaps = jnp.all(jnp.isnan(inputs.y) == conditions.missing)
    if inputs.start.diffuse is None:
        return has_known_gaps
    return has_known_gaps & jnp.all(inputs.start.diffuse == 0)


def is_regular(precision: Array, variance: Array, mean: Array) -> Array:
    """Return whether all forecast errors exceed their series' rounding."""
    return jnp.all(exceeds_rounding(precision, variance, mean))


def exceeds_rounding(precision: Array, variance: Array, mean: Array) -> Array:
    """Return whether each forecast error, of variance `1 / precision`, exceeds its series' rounding."""
    return precision * (variance + 1e-14 * (1 + mean**2)) < 1 / _SINGULAR


def stride_for(series: int, periods: int, widest: int = _WIDEST_STEP) -> int:
    """Return how many periods to take in a step: a power of two up to 8, with at most `widest` cells.

    On a CPU, a few larger operations cost less than many tiny ones.
    """
    most = min(max(widest // series, 1), max(periods, 1), 8)
    return 2 ** (most.bit_length() - 1)


def strided(system: StateSpace, stride: int) -> StateSpace:
    """Return the system whose one step is `stride` periods of this one. `stride` is a power of two."""
    for _ in range(stride.bit_length() - 1):
        A, B, C, D, mean = system
        system = StateSpace(
            A=A @ A,
            B=jnp.hstack([A @ B, B]),
            C=jnp.vstack([C, C @ A]),
            D=jnp.block([[D, jnp.zeros_like(D)], [C @ B, D]]),
            mean=jnp.tile(mean, 2),
        )
    return system
