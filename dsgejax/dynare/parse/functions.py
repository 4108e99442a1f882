"""The functions that a file may call: Dynare's own, and the scalar ones of MATLAB that models use.

`convert` copies the functions defined here into the Python file that needs them.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array


def absolute(x: Array) -> Array:
    """`abs`, with Dynare's derivative of 0 at 0."""
    return x * jnp.sign(x)


@jax.jit
def maximum(a: Array, b: Array) -> Array:
    """`max`, with Dynare's derivative at a tie: that of the second argument."""
    return jnp.where(a > b, a, b)


@jax.jit
def minimum(a: Array, b: Array) -> Array:
    """`min`, with Dynare's derivative at a tie: that of the second argument."""
    return jnp.where(a < b, a, b)


def nearest(x: Array) -> Array:
    """MATLAB's `round`, which takes halves away from zero."""
    return jnp.sign(x) * jnp.floor(jnp.abs(x) + 0.49999999999999994)  # the number just below a half


def modulo(x: Array, y: Array) -> Array:
    """MATLAB's `mod`. It is `x` where `y` is zero, and zero where a fraction divides `x` up to rounding."""
    ratio = x / jnp.where(y == 0, 1, y)
    divides = (y != jnp.round(y)) & (jnp.abs(ratio - jnp.round(ratio)) < 2**-52 * jnp.abs(jnp.round(ratio)))
    return jnp.where(divides, 0.0, x - y * jnp.floor(ratio))


def remainder(x: Array, y: Array) -> Array:
    """MATLAB's `rem`. It is zero where a fraction divides `x` up to rounding."""
    ratio = x / y
    divides = (y != jnp.round(y)) & (jnp.abs(ratio - jnp.round(ratio)) < 2**-52 * jnp.abs(jnp.round(ratio)))
    return jnp.where(divides, 0.0, x - y * jnp.trunc(ratio))


def _plain_remainder(x: np.ndarray, y: np.ndarray, whole: Callable[..., np.ndarray]) -> np.ndarray:
    ratio = np.divide(x, y)
    divides = (y != np.round(y)) & (np.abs(ratio - np.round(ratio)) < 2**-52 * np.abs(np.round(ratio)))
    return np.where(divides, 0.0, x - y * whole(ratio))


def normcdf(x: Array, mean: float = 0.0, std: float = 1.0) -> Array:
    """The normal distribution function."""
    return special.erfc((mean - x) / (std * 2**0.5)) / 2


def normpdf(x: Array, mean: float = 0.0, std: float = 1.0) -> Array:
    """The normal density."""
    return jnp.exp(-(((x - mean) / std) ** 2) / 2) / (std * jnp.sqrt(2 * jnp.pi))


def norminv(probability: Array, mean: float = 0.0, std: float = 1.0) -> Array:
    """The normal quantile."""
    return mean + std * special.ndtri(1.0 * probability)


def logncdf(x: Array, mean: float = 0.0, std: float = 1.0) -> Array:
    """The lognormal distribution function."""
    return special.erfc((mean - jnp.log(x)) / (std * 2**0.5)) / 2


def erfcinv(x: Array) -> Array:
    """The inverse of the complementary error function."""
    return -special.ndtri(x / 2) / jnp.sqrt(2)


def regime(constraint: str) -> Callable[..., Array]:
    """An equation under an occasionally binding constraint, as the piecewise solver finds it by name."""

    def switch(relaxed: Array, bound: Array, bind_gap: Array, relax_gap: Array) -> Array:
        return relaxed + 0 * (bound + bind_gap + relax_gap)  # so that tracing sees all their variables

    switch.__name__ = f"regime_{constraint}"
    return jax.jit(switch)


def root(residuals: Callable[..., list[Array]], starts: Sequence[Sequence[Array]], *given: Array) -> Array:
    """The root of `residuals(x, given)` by damped Newton steps, or NaN. Its derivatives are implicit.

    Each of the `starts` gets 200 steps, until one leads to a root.
    """
    points = jax.lax.stop_gradient(jnp.array(starts, float))

    def search(f: Callable[..., Array], x: Array) -> Array:
        def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, damping, count, _ = state
            is_new = count % 200 == 0
            x = jnp.where(is_new, points[count // 200], x)
            damping = jnp.where(is_new, 1, damping)
            step = jnp.linalg.solve(jax.jacfwd(f)(x), f(x))
            done = jnp.all(jnp.abs(step) < 1e-9 * (jnp.abs(x) + 1e-3))
            trial = x - jnp.where(done, 1, damping) * step
            better = done | (jnp.sum(f(trial) ** 2) < jnp.sum(f(x) ** 2))
            return jnp.where(better, trial, x), jnp.where(better, 1, damping / 2), count + 1, done

        first: tuple[Array, ...] = (x, jnp.ones(()), jnp.zeros((), int), jnp.array(False))
        most = 200 * len(points)
        x, _, _, done = jax.lax.while_loop(lambda state: ~state[3] & (state[2] < most), advance, first)
        return jnp.where(done, x, jnp.nan)

    return jax.lax.custom_root(
        lambda x: jnp.array(residuals(x, given), float),
        points[0],
        search,
        lambda linear, y: jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros(len(y))), y),
    )


def root_between(
    residuals: Callable[..., list[Array]], starts: Sequence[Sequence[Array]], *given: Array
) -> Array:
    """`fzero`'s root between the first two `starts`, or NaN if the residual has one sign at both.

    Newton steps from the third come first. If they leave the bracket, bisection finds the root.
    """
    one_end, other_end, near = jax.lax.stop_gradient(jnp.array(starts, float))

    def search(f: Callable[..., Array], x: Array) -> Array:
        def halve(state: tuple[Array, ...]) -> tuple[Array, ...]:
            a, b, count = state
            middle = (a + b) / 2
            is_beyond = jnp.sign(f(middle)) == jnp.sign(f(one_end))
            return jnp.where(is_beyond, middle, a), jnp.where(is_beyond, b, middle), count + 1

        def is_wide(state: tuple[Array, ...]) -> Array:
            a, b, count = state
            return jnp.all(jnp.abs(b - a) > 2**-52 * jnp.abs(a)) & (count < 200)

        x = root(lambda x, _: [f(x)[0]], [[x[0]]])
        is_inside = (x - one_end) * (x - other_end) <= 0
        first: tuple[Array, ...] = (jnp.where(is_inside, x, one_end), jnp.where(is_inside, x, other_end))
        a, b, _ = jax.lax.while_loop(is_wide, halve, (*first, jnp.zeros((), int)))
        is_found = (f(one_end) * f(other_end) <= 0) & ~jnp.isnan(f(b))
        return jnp.where(is_found, a, jnp.nan)

    return jax.lax.custom_root(
        lambda x: jnp.array(residuals(x, given), float),
        near,
        search,
        lambda linear, y: y / linear(jnp.ones(1)),
    )


def plain_root_between(
    residuals: Callable[[np.ndarray], Sequence[float]], lower: float, upper: float
) -> np.ndarray:
    """A root in a bracket on plain numbers, or NaN."""
    from scipy.optimize import brentq

    try:
        return np.array([brentq(lambda x: residuals(np.array([x]))[0], lower, upper, xtol=1e-15, disp=False)])
    except ValueError:  # the residual has one sign at both ends, or no value
        return np.array([np.nan])


def plain_root(residuals: Callable[[np.ndarray], Sequence[float]], start: Sequence[float]) -> np.ndarray:
    """A root on plain numbers, or NaN."""
    from scipy import optimize

    def finite(x: np.ndarray) -> np.ndarray:  # a large residual makes MINPACK step back
        return np.nan_to_num(np.array(residuals(x), float), nan=1e30, posinf=1e30, neginf=-1e30)

    size = min(max(1.0, np.abs(finite(np.array(start))).max()), 1e4)
    for method, factor in (("hybr", 0.1), ("lm", 0.1), ("hybr", 100)):
        found = optimize.root(finite, start, method=method, tol=1e-14, options={"factor": factor})
        if np.abs(finite(found.x)).max() < 1e-10 * size:
            return np.asarray(found.x)
    return np.full(len(start), np.nan)


class Function(NamedTuple):
    """A function for JAX and for NumPy, how Python spells it, and the numbers of arguments it takes."""

    traced: Callable[..., Array]
    plain: Callable[..., np.ndarray]
    spelling: str
    counts: tuple[int, ...] = (1,)


def _numpy(name: str, *counts: int) -> Function:
    return Function(getattr(jnp, name), getattr(np, name), f"jnp.{name}", counts or (1,))


def _scipy(name: str) -> Callable[..., np.ndarray]:
    return lambda x: getattr(import_module("scipy.special"), name)(x)


def _special(name: str) -> Function:
    return Function(getattr(special, name), _scipy(name), f"special.{name}")


def _ours(function: Callable[..., Array], plain: Callable[..., np.ndarray], *counts: int) -> Function:
    return Function(function, plain, function.__name__, counts or (1,))


_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
BUILT_IN = {
    **{name: _numpy(name) for name in ("exp", "log", "log10", "sqrt", "cbrt", "sign", *_TRIGONOMETRIC)},
    **{f"a{name}": _numpy(f"arc{name}") for name in _TRIGONOMETRIC},
    "ln": _numpy("log"),
    "abs": _ours(absolute, np.abs),
    "max": _ours(maximum, np.fmax, 2),
    "min": _ours(minimum, np.fmin, 2),
    "normcdf": _ours(normcdf, lambda x, m=0, s=1: _scipy("ndtr")((x - m) / s), 1, 3),
    "normpdf": _ours(
        normpdf, lambda x, m=0, s=1: np.exp(-(((x - m) / s) ** 2) / 2) / s / np.sqrt(2 * np.pi), 1, 3
    ),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
}
FROM_MATLAB = {
    **{name: _numpy(name) for name in ("floor", "ceil", "log2", "log1p", "expm1")},
    **{name: _special(name) for name in ("gamma", "gammaln", "erfinv")},
    "atan2": _numpy("arctan2", 2),
    "fix": _numpy("trunc"),
    "mod": _ours(modulo, lambda x, y: np.where(y == 0, x, _plain_remainder(x, y, np.floor)), 2),
    "rem": _ours(remainder, lambda x, y: _plain_remainder(x, y, np.trunc), 2),
    "power": _numpy("power", 2),
    "round": _ours(nearest, lambda x: np.sign(x) * np.floor(np.abs(x) + np.nextafter(0.5, 0))),
    "norminv": _ours(norminv, lambda x, m=0, s=1: m + s * _scipy("ndtri")(x), 1, 3),
    "logncdf": _ours(logncdf, lambda x, m=0, s=1: _scipy("ndtr")((np.log(x) - m) / s), 1, 3),
    "erfcinv": _ours(erfcinv, _scipy("erfcinv")),
}
FUNCTIONS = BUILT_IN | FROM_MATLAB | {"?": _numpy("where", 3)}
COMPARISONS = {
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
# A call of this prefix and a constraint's name is the `regime` of that constraint.
REGIME = "regime "


@cache
def function_named(name: str) -> Function:
    """A function that a resolved expression calls."""
    if not name.startswith(REGIME):
        return FUNCTIONS[name]
    constraint = name.removeprefix(REGIME)
    return Function(regime(constraint), lambda relaxed, *_: relaxed, f'regime("{constraint}")', (4,))
