"""The laws by which a shock's scale, which multiplies its standard deviation, changes at random."""

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dsgejax.core.errors import ModelError
from dsgejax.model.amounts import Amount, Values, checked_amount, value_of


@dataclass(frozen=True)
class Volatility(abc.ABC):
    """The law of one shock's scale. Users only declare it, and the functions of this module use it."""

    # For each argument, the open interval that it must lie in.
    _limits: ClassVar[Mapping[str, tuple[float, float]]]

    def __post_init__(self) -> None:
        for keyword, given in dataclasses.asdict(self).items():
            what = f"`{keyword}` of {type(self).__name__}"
            amount = checked_amount(given, what)
            object.__setattr__(self, keyword, amount)
            if not isinstance(amount, str):
                check_argument(self, keyword, amount, what)

    @abc.abstractmethod
    def _draw(
        self, key: Array, parameters: Values, periods: int, last: Array | None = None
    ) -> Float[Array, " periods"]:
        """Draw a path of scales that follows the scale `last`, or else starts from their distribution."""

    @abc.abstractmethod
    def _mean_squares(self, parameters: Values, periods: int, last: Array | None) -> Float[Array, " periods"]:
        """Return the expected squares of the path that `_draw` gives, which are the shock's variances."""


@dataclass(frozen=True)
class StudentT(Volatility):
    """Fat tails for a shock, as in `Model(volatility={shock: StudentT(4)})`.

    The shock is a standard normal over the root of `chi2(degrees) / degrees`, drawn anew in each period.
    So its variance is `degrees / (degrees - 2)`, and infinite up to two degrees.

    Args:
        degrees: the degrees of freedom: a positive number, or a parameter's name.

    Raises:
        ModelError: if `degrees` is neither.

    Examples:
        >>> model = dj.load_model("nk3").replace(volatility={"e_r": dj.StudentT(4)})
        >>> model.volatility["e_r"]
        StudentT(degrees=4.0)
    """

    degrees: Amount

    _limits: ClassVar = {"degrees": (0, jnp.inf)}

    def _draw(self, key: Array, parameters: Values, periods: int, last: Array | None = None) -> Array:
        shape = value_of(self.degrees, parameters) / 2
        return jnp.exp((jnp.log(shape) - jax.random.loggamma(key, shape, (periods,))) / 2)

    def _mean_squares(self, parameters: Values, periods: int, last: Array | None) -> Array:
        degrees = value_of(self.degrees, parameters)
        is_finite = degrees > 2
        return jnp.full(
            periods, jnp.where(is_finite, degrees / jnp.where(is_finite, degrees - 2, 1), jnp.inf)
        )


@dataclass(frozen=True)
class StochasticVolatility(Volatility):
    """A persistent scale for a shock, as in `Model(volatility={shock: StochasticVolatility(0.9, 0.1)})`.

    The log of the scale follows `h = persistence * h(-1) + size * u`, with a standard normal `u`. It starts
    from its unconditional distribution.

    Args:
        persistence: a number between -1 and 1, or a parameter's name.
        size: the standard deviation of the log scale's innovation: a positive number, or a parameter's name.

    Raises:
        ModelError: if an argument is neither.

    Examples:
        >>> model = dj.load_model("nk3").replace(volatility={"e_r": dj.StochasticVolatility(0.9, 0.1)})
        >>> model.volatility["e_r"].persistence
        0.9
    """

    persistence: Amount
    size: Amount

    _limits: ClassVar = {"persistence": (-1, 1), "size": (0, jnp.inf)}

    def _draw(self, key: Array, parameters: Values, periods: int, last: Array | None = None) -> Array:
        persistence = value_of(self.persistence, parameters)
        size = value_of(self.size, parameters)
        noise = jax.random.normal(key, (1 + periods,))
        before = noise[0] * size / jnp.sqrt(1 - persistence**2) if last is None else jnp.log(last)

        def step(previous: Array, innovation: Array) -> tuple[Array, Array]:
            log_scale = persistence * previous + size * innovation
            return log_scale, log_scale

        _, log_scales = lax.scan(step, before, noise[1:])
        return jnp.exp(log_scales)

    def _mean_squares(self, parameters: Values, periods: int, last: Array | None) -> Array:
        persistence = value_of(self.persistence, parameters)
        variance = value_of(self.size, parameters) ** 2 / (1 - persistence**2)
        if last is None:
            return jnp.full(periods, jnp.exp(2 * variance))
        decay = jnp.cumprod(jnp.full(periods, persistence))
        return jnp.exp(2 * decay * jnp.log(last) + 2 * variance * (1 - decay**2))


def check_argument(law: Volatility, keyword: str, value: float, what: str) -> None:
    """Refuse a plain value that a law's argument cannot have. The message begins with `what`."""
    lower, upper = law._limits[keyword]
    if not lower < value < upper:
        allowed = f"above {lower:g}" if upper == jnp.inf else f"between {lower:g} and {upper:g}"
        raise ModelError(f"{what} is {value:g}, and must lie strictly {allowed}.")


def check_laws(laws: Mapping[str, Volatility], parameters: Values) -> None:
    """Refuse plain values of the parameters that the laws' arguments cannot have."""
    for shock, law in laws.items():
        for keyword, name in dataclasses.asdict(law).items():
            if name in parameters:
                what = f"In the volatility of '{shock}', `{keyword}` is the parameter '{name}', which"
                check_argument(law, keyword, float(parameters[name]), what)


def are_valid(laws: Mapping[str, Volatility], parameters: Values) -> Array:
    """Return whether all arguments of the laws lie within their limits."""
    valid = jnp.array(True)
    for law in laws.values():
        for keyword, (lower, upper) in law._limits.items():
            value = value_of(getattr(law, keyword), parameters)
            valid &= (lower < value) & (value < upper)
    return valid


def shock_variances(
    laws: Mapping[str, Volatility], shocks: Sequence[str], parameters: Values
) -> Float[Array, " shocks"]:
    """Return each shock's unconditional variance, which is one for a shock without a law."""
    return expected_variances(laws, shocks, parameters, 1)[0]


def expected_variances(
    laws: Mapping[str, Volatility],
    shocks: Sequence[str],
    parameters: Values,
    periods: int,
    last: Float[Array, " shocks"] | None = None,
) -> Float[Array, "periods shocks"]:
    """Return the expected squares of the scales that `draw_scales` gives."""
    variances = jnp.ones((periods, len(shocks)))
    for shock, law in laws.items():
        place = shocks.index(shock)
        own = law._mean_squares(parameters, periods, None if last is None else last[place])
        variances = variances.at[:, place].set(own)
    return jnp.where(are_valid(laws, parameters), variances, jnp.nan)


def draw_scales(
    laws: Mapping[str, Volatility],
    shocks: Sequence[str],
    key: Array,
    parameters: Values,
    periods: int,
    last: Float[Array, " shocks"] | None = None,
) -> Float[Array, "periods shocks"]:
    """Draw all shocks' scales after the `last` ones. Those of a shock without a law are one."""
    scales = jnp.ones((periods, len(shocks)))
    for shock, law in laws.items():
        place = shocks.index(shock)
        own = law._draw(
            jax.random.fold_in(key, place), parameters, periods, None if last is None else last[place]
        )
        scales = scales.at[:, place].set(own)
    return jnp.where(are_valid(laws, parameters), scales, jnp.nan)
