"""The moments of a sample, in which NaN is missing."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from dsgejax.analysis.covariance.sample_filters import band_cycle, hp_cycle
from dsgejax.analysis.systems import safe_root


class Statistics(NamedTuple):
    """The arrays behind `Moments`."""

    mean: Float[Array, " series"]
    std: Float[Array, " series"]
    autocorrelation: Float[Array, " series"]
    correlation: Float[Array, "series series"]
    cross_correlation: Float[Array, "series series lags+1"]


@partial(jax.jit, static_argnames="lags")
def sample_statistics(
    y: Float[Array, "periods series"],
    *,
    hp_lambda: Array | None = None,
    frequencies: tuple[Array, Array] | None = None,
    lags: int = 1,
) -> Statistics:
    """The moments of an array, unchecked and ready for `vmap`. The mean is that before any filter.

    Standard deviations divide by n - 1. Each correlation is Pearson's, of the pairs that are there.
    """
    mean, _ = _centred(y)
    if hp_lambda is not None:
        y = jax.vmap(hp_cycle, (1, None), 1)(y, hp_lambda)
    if frequencies is not None:
        y = jax.vmap(band_cycle, (1, None), 1)(y, frequencies)
    seen, (_, x) = (~jnp.isnan(y)).astype(float), _centred(y)
    count = seen.sum(axis=0)
    # A constant series keeps the rounding of its mean.
    x = jnp.where(jnp.abs(x).max(axis=0) <= 1e-14 * jnp.abs(mean), 0, x)
    std = jnp.where(count > 1, safe_root(jnp.sum(x**2, axis=0) / jnp.maximum(count - 1, 1)), jnp.nan)

    def correlation(lag: int, product: str) -> Array:
        end = max(len(x) - lag, 0)
        return _pearson(x[lag:], seen[lag:], x[:end], seen[:end], product)

    cross = [correlation(lag, "tv,tw->vw") for lag in range(lags + 1)]
    return Statistics(mean, std, correlation(1, "tv,tv->v"), cross[0], jnp.stack(cross, axis=-1))


def _centred(y: Array) -> tuple[Array, Array]:
    seen = ~jnp.isnan(y)
    count, y = seen.sum(axis=0), jnp.where(seen, y, 0)
    mean = y.sum(axis=0) / jnp.maximum(count, 1)
    return jnp.where(count > 0, mean, jnp.nan), jnp.where(seen, y - mean, 0)


def _pearson(x: Array, x_seen: Array, y: Array, y_seen: Array, product: str) -> Array:
    total = partial(jnp.einsum, product)
    count, x_sum, y_sum = total(x_seen, y_seen), total(x, y_seen), total(x_seen, y)
    x_spread, y_spread = count * total(x**2, y_seen) - x_sum**2, count * total(x_seen, y**2) - y_sum**2
    defined = (count > 1) & (x_spread > 1e-14 * x_sum**2) & (y_spread > 1e-14 * y_sum**2)
    scale = jnp.sqrt(jnp.where(defined, x_spread * y_spread, 1))
    return jnp.where(defined, (count * total(x, y) - x_sum * y_sum) / scale, jnp.nan)
