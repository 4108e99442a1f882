"""The HP and band-pass filters on one series of data, in which NaN is missing."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.signal import fftconvolve
from jaxtyping import Array, Float

from dsgejax.linalg import without_deadlock

Series = Float[Array, " periods"]


def hp_cycle(x: Series, smoothing: Array) -> Series:
    """The series less its HP trend, which is fitted to the values that are there. Time is linear."""
    seen, n = ~jnp.isnan(x), len(x)
    usable = seen.sum() > 2
    # The trend takes any straight line whole, so removing one first only saves digits.
    x = jnp.where(seen, x, 0)
    x = jnp.where(seen, x - _chord(x, seen), 0)
    inside = np.arange(n) < n - 2
    earlier, earliest = np.roll(inside, 1), np.roll(inside, 2)
    weight = jnp.where(usable, seen, 1) / smoothing
    diagonal = weight + (inside + 4.0 * earlier + earliest)
    trend = _solve_pentadiagonal(diagonal, -2.0 * inside - 2.0 * earlier, 1.0 * inside, weight * x)
    return jnp.where(seen & usable, x - trend, jnp.nan)


def band_cycle(x: Series, band: tuple[Array, Array]) -> Series:
    """The filter of Christiano and Fitzgerald (2003) for a random walk with drift. Gaps are bridged."""
    (low, high), seen, n = band, ~jnp.isnan(x), len(x)
    x = jnp.where(seen, x, 0)
    line = _chord(x, seen)
    # Without the chord the series is zero at both ends, and so is a random walk's forecast beyond them.
    rest = _bridged(jnp.where(seen, x - line, 0), seen)
    distance = np.arange(1 - n, n)
    ideal = (high * jnp.sinc(high * distance / np.pi) - low * jnp.sinc(low * distance / np.pi)) / np.pi
    cycle = without_deadlock(fftconvolve)(ideal, rest, mode="valid") + jnp.where(low == 0, line, 0)
    return jnp.where(seen, cycle, jnp.nan)


def _chord(x: Series, seen: Array) -> Series:
    """The line through the first and the last value that are there."""
    first, last = jnp.argmax(seen), len(x) - 1 - jnp.argmax(seen[::-1])
    return _line(x, first, last)


def _bridged(x: Series, seen: Array) -> Series:
    time = jnp.arange(len(x))
    before = lax.cummax(jnp.where(seen, time, 0))
    return _line(x, before, lax.cummin(jnp.where(seen, time, len(x) - 1), reverse=True))


def _line(x: Series, start: Array, end: Array) -> Series:
    return x[start] + (x[end] - x[start]) * (jnp.arange(len(x)) - start) / jnp.maximum(end - start, 1)


def _solve_pentadiagonal(diagonal: Series, near: np.ndarray, far: np.ndarray, rhs: Series) -> Series:
    """Eliminate in a symmetric positive definite matrix. `near` and `far` lie below the diagonal."""

    def down(previous: tuple[Array, Array], row: Any) -> tuple[tuple[Array, Array], Array]:
        (d1, near1, far1, z1), (d2, _, far2, z2) = previous
        d = row[0] - d1 * near1**2 - d2 * far2**2
        now = jnp.stack([d, (row[1] - d1 * near1 * far1) / d, row[2] / d, row[3] - near1 * z1 - far2 * z2])
        return (now, previous[0]), now

    def up(later: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], Array]:
        value = row[3] / row[0] - row[1] * later[0] - row[2] * later[1]
        return (value, later[0]), value

    _, rows = lax.scan(down, (jnp.zeros(4), jnp.zeros(4)), (diagonal, near, far, rhs))
    return lax.scan(up, (jnp.zeros(()), jnp.zeros(())), rows, reverse=True)[1]
