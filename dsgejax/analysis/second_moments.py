"""Standard deviations, correlations and variance decompositions, of a model and of data."""

import math
from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax import data as datasets
from dsgejax.analysis.covariance.band_pass import band_covariances
from dsgejax.analysis.covariance.linear_system import Covariances, hp_covariances, raw_covariances
from dsgejax.analysis.covariance.pruned import pruned_covariances
from dsgejax.analysis.covariance.sample_statistics import Statistics, sample_statistics
from dsgejax.analysis.paths import Shares, host, shown, titled
from dsgejax.analysis.simulation import simulate
from dsgejax.analysis.systems import if_solved, series_names, source_names, system_of
from dsgejax.analysis.volatility import tail_index, with_true_variances
from dsgejax.core import (
    Axis,
    DataError,
    ModelError,
    Result,
    Table,
    Unavailable,
    by_name,
    is_traced,
    positions,
)
from dsgejax.core.arguments import Data, Names, checked_count, chosen, is_number
from dsgejax.model import Model
from dsgejax.solver import Solution, allowing_unit_roots, first_order, require_linear, require_solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# A variable that moves by less than this share of its steady state, or of one, moves by rounding alone.
STILL = 1e-13
_BURN_IN = 1000
_NOT_SIMULATED = Unavailable("Skewness and kurtosis are simulated. Ask for them with `periods=100_000`.")
_NOT_ADDITIVE = Unavailable(
    "Beyond first order shocks interact, so the variance has no decomposition by shock."
)


class SampleMoments(Result):
    """The moments of some series.

    Attributes:
        mean: `mean[v]`, before any filter.
        std: `std[v]`.
        autocorrelation: `autocorrelation[v]`, at the first lag.
        correlation: `correlation[v][w]`.
        cross_correlation: `cross_correlation[v][w][k]`, of `v` today and `w` `k` periods ago.
    """

    mean: Table
    std: Table
    autocorrelation: Table
    correlation: Table
    cross_correlation: Table

    def to_frame(self) -> "pd.DataFrame":
        """Each series' mean, standard deviation and first autocorrelation."""
        import pandas as pd

        frames = {name: getattr(self, name).to_frame() for name in ("mean", "std", "autocorrelation")}
        frame = pd.concat(frames, axis=1)
        return frame.droplevel(1, axis=1) if np.ndim(self.std.array) == 1 else frame


class Moments(SampleMoments):
    """A model's exact moments: `mean`, `std`, `autocorrelation`, `correlation` and `cross_correlation`.

    A variable has an infinite `std` if a unit root moves it, or Student's t of at most two degrees. One that
    nothing moves has a `std` of zero. The correlations and shares of both are NaN. Beyond first order, the
    moments are the pruned system's.

    Attributes:
        variance_decomposition: `variance_decomposition[v][shock]`, in percent. First order only.
        skewness: `skewness[v]`, of a simulation, if `periods` were given.
        kurtosis: `kurtosis[v]` likewise; 3 for a normal distribution, and infinite under Student's t of at
            most four degrees.
        data: the same moments of the data, if any were given.
    """

    variance_decomposition: Shares | Unavailable
    data: SampleMoments | None
    model: Model = eqx.field(static=True)
    skewness: Table | Unavailable = _NOT_SIMULATED
    kurtosis: Table | Unavailable = _NOT_SIMULATED

    def to_frame(self) -> "pd.DataFrame":
        """Each variable's mean, standard deviation and first autocorrelation, beside the data's."""
        import pandas as pd

        frame = super().to_frame()
        if isinstance(self.skewness, Table) and np.ndim(self.std.array) == 1:
            frame = frame.assign(skewness=self.skewness.array, kurtosis=self.kurtosis.array)
        if self.data is None:
            return frame
        both = pd.concat({"model": frame, "data": self.data.to_frame()}, axis=1).swaplevel(0, 1, axis=1)
        return both[list(frame.columns.unique(0))]

    def plot(self, *, variables: Names = None) -> "Figure":
        """Each variable's autocorrelations, with its standard deviation, beside the data's."""
        from dsgejax.core import charts

        sources = {"": self} if self.data is None else {"model": self, "data": self.data}
        names = shown(self.model, variables, self.std.named[0])
        panels = {}
        for title, name in titled(self.model, {name: name for name in names}).items():
            sizes = ", ".join(f"{key} {host(each.std)[name]:.3g}".strip() for key, each in sources.items())
            lines = {key: host(each.cross_correlation)[name][name] for key, each in sources.items()}
            panels[f"{title}\nstd: {sizes}"] = lines
        return charts.line_panels(panels, self.cross_correlation.inner[0], "autocorrelation", zero=True)


def moments(
    solution: Solution,
    *,
    hp_lambda: float | None = None,
    band: tuple[float, float] | None = None,
    lags: int = 5,
    variables: Names = None,
    observed: bool = False,
    data: Data | None = None,
    periods: int = 0,
) -> Moments:
    """The exact unconditional moments. Under `jit`, only those that are read are computed.

    They count the model's `volatility`, and describe the usual times outside its `episodes`.

    Args:
        solution: what `solve` returns.
        hp_lambda: the smoothing of an HP filter to apply first, such as 1600.
        band: the shortest and the longest cycle that a band-pass filter keeps, such as `(6, 32)`.
        lags: the last lag of `cross_correlation`.
        variables: the variables to keep; all by default.
        observed: whether to take the observables, with their measurement errors.
        data: observations whose moments stand beside the model's. They imply `observed`.
        periods: the length of a simulation that adds `skewness` and `kurtosis`.

    Returns:
        The moments, as in `.std["y"]`. At second and third order they are exact for the pruned system.

    Raises:
        ModelError: for a piecewise solution, or a filter beyond first order. Simulate those.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> print(f"{dj.moments(solution).std['infl']:.2f}")
        0.49
    """
    model, observed = require_solution(solution).model, bool(observed) or data is not None
    names = series_names(model, variables, observed)
    lags = checked_count(lags, "lags", 0, each=len(names) ** 2)
    hp_lambda, frequencies = checked_filter(hp_lambda, band)
    if solution.piecewise or hp_lambda is not None or band is not None:
        what = "`moments`" if solution.piecewise else "`moments` with a filter"
        require_linear(solution, what, "use `dj.data_moments(dj.simulate(solution, 100_000))`")
    statistics, shares, tails = _exact(
        allowing_unit_roots(solution), hp_lambda, frequencies, names, observed, lags
    )
    if band is not None and not is_traced(statistics) and solution.ok and np.isnan(statistics.std).any():
        raise ModelError("The spectrum has too many sharp peaks in this band. Split it into narrower ones.")
    sample = None
    if data is not None:
        y = datasets.observations(data, model)[:, positions(model.observables, names)]
        of_data = sample_statistics(y, hp_lambda=hp_lambda, frequencies=frequencies, lags=lags)
        sample = SampleMoments(*_tables(of_data, names))
    axes = (Axis("variable", names), Axis("shock", source_names(model, observed)))
    decomposition = _NOT_ADDITIVE if shares is None else Shares(shares, axes, model=model)
    shape = []
    if checked_count(periods, "periods", 0):
        if hp_lambda is not None or band is not None:
            raise ModelError(
                "Skewness and kurtosis are of unfiltered series. Leave out `periods` or the filter."
            )
        levels = simulate(solution, periods, burn_in=_BURN_IN, variables=names, observed=observed).array
        simulated = _skewness_and_kurtosis(levels, statistics.std, tails)
        shape = [by_name(each, "variable", names) for each in simulated]
    return Moments(*_tables(statistics, names), decomposition, sample, model, *shape)


@jax.jit
def _skewness_and_kurtosis(levels: Array, std: Array, tails: Array) -> tuple[Array, Array]:
    """Return those of a simulation where the model has them, since a sample's are finite in any case."""
    defined = (std > 0) & (std < jnp.inf)
    centred = levels - levels.mean(axis=1, keepdims=True)
    variance = jnp.where(defined, jnp.mean(centred**2, axis=1), 1)
    skewness = jnp.where(tails > 3, jnp.mean(centred**3, axis=1) / variance**1.5, jnp.nan)
    kurtosis = jnp.where(tails > 4, jnp.mean(centred**4, axis=1) / variance**2, jnp.inf)
    return jnp.where(defined, skewness, jnp.nan), jnp.where(defined, kurtosis, jnp.nan)


def data_moments(
    data: Data,
    *,
    hp_lambda: float | None = None,
    band: tuple[float, float] | None = None,
    lags: int = 5,
    variables: Names = None,
) -> SampleMoments:
    """The moments of data or of a simulation, named as `moments` names them.

    Args:
        data: a DataFrame, a dict of series or what `simulate` returns. NaN is missing.
        hp_lambda: the smoothing of an HP filter to apply first.
        band: the shortest and the longest cycle that a Christiano-Fitzgerald filter keeps.
        lags: the last lag of `cross_correlation`.
        variables: the series to keep; all by default.

    Returns:
        The moments, as in `.std["y"]`.

    Raises:
        DataError: if the series have no names, or are not numbers.

    Examples:
        >>> print(f"{dj.data_moments(dj.load_data('us_sw07', None)).std['dy']:.2f}")
        0.86
    """
    if not hasattr(data, "keys") or not len(data.keys()):
        raise DataError("The data need named series: pass a DataFrame, a dict or a simulation.")
    names = chosen(variables, list(data.keys()), "series")
    lags = checked_count(lags, "lags", 0, each=len(names) ** 2)
    hp_lambda, frequencies = checked_filter(hp_lambda, band)
    if isinstance(data, Table) and not is_traced(data):
        data = jax.device_get(data)
    y = datasets.observations(data, SimpleNamespace(observables=names))
    statistics = sample_statistics(y, hp_lambda=hp_lambda, frequencies=frequencies, lags=lags)
    return SampleMoments(*_tables(statistics, names))


def checked_filter(
    hp_lambda: float | None, band: tuple[float, float] | None
) -> tuple[float | None, tuple[float, float] | None]:
    """The HP filter's smoothing, and the band's lowest and highest frequency; `None` if not asked for."""
    if hp_lambda is not None and band is not None:
        raise ModelError("Choose one filter: `hp_lambda` or `band`.")
    if hp_lambda is not None and not is_traced(hp_lambda):
        if not (is_number(hp_lambda) and 0 < float(hp_lambda) < math.inf):
            raise ModelError(f"`hp_lambda` must be a positive number, such as 1600, not {hp_lambda!r}.")
        hp_lambda = float(hp_lambda)
    if band is None:
        return hp_lambda, None
    is_pair = hasattr(band, "__len__") and len(band) == 2 and all(map(is_number, band))
    if not is_pair or not (is_traced(band) or 2 <= band[0] < band[1]):
        raise ModelError(
            "`band` must be the shortest and the longest cycle in periods, with 2 <= shortest < longest, "
            f"such as (6, 32), not {band!r}."
        )
    return None, (2 * math.pi / band[1], 2 * math.pi / band[0])


def _tables(statistics: Statistics, names: Sequence[str]) -> tuple[Table, Table, Table, Table, Table]:
    pairs, cross = (Axis("variable", tuple(names)), Axis("with", tuple(names))), statistics.cross_correlation
    mean, std, autocorrelation = (by_name(array, "variable", names) for array in statistics[:3])
    lags = Axis("lag", range(cross.shape[-1]))
    return mean, std, autocorrelation, Table(statistics.correlation, pairs), Table(cross, pairs, (lags,))


@partial(jax.jit, static_argnums=(3, 4, 5))
def _exact(
    solution: Solution,
    hp_lambda: Array | None,
    frequencies: tuple[Array, Array] | None,
    names: tuple[str, ...],
    observed: bool,
    lags: int,
) -> tuple[Statistics, Array | None, Array]:
    """Return the moments, the shocks' shares of each variance, and each series' `tail_index`."""
    system = with_true_variances(solution, system_of(first_order(solution), names, observed))
    if solution.order > 1:
        covariances, mean = pruned_covariances(
            solution, system, positions(solution.model.variables, names), lags
        )
        statistics, _ = _standardized(covariances, system.mean)
        return if_solved(solution, statistics._replace(mean=mean)), None, jnp.full(len(names), jnp.inf)
    if frequencies is not None:
        covariances = band_covariances(solution, system, lags, frequencies)
    elif hp_lambda is not None:
        covariances = hp_covariances(solution, system, lags, hp_lambda)
    else:
        covariances = raw_covariances(solution, system, lags)
    still = is_still(covariances.variance, system.mean)
    tails = jnp.where(still, jnp.inf, tail_index(solution, covariances.by_shock))
    covariances = covariances._replace(infinite=covariances.infinite | (tails <= 2))
    statistics, shares = _standardized(covariances, system.mean)
    statistics = statistics._replace(mean=jnp.where(tails > 1, system.mean, jnp.nan))
    return if_solved(solution, statistics), if_solved(solution, shares), tails


def _standardized(covariances: Covariances, mean: Array) -> tuple[Statistics, Array]:
    """Divide by variances. What is undefined is masked before and after, to keep gradients finite."""
    variance, first, contemporaneous, lagged, by_shock, infinite = covariances
    still = is_still(variance, mean)
    defined = ~(still | infinite)
    variance = jnp.where(defined, variance, 1)
    std = jnp.sqrt(variance)
    pairs, scale = defined & defined[:, None], jnp.outer(std, std)
    correlation = jnp.where(pairs, contemporaneous / scale, jnp.nan)
    lagged = jnp.where(pairs[..., None], lagged / scale[..., None], jnp.nan)
    statistics = Statistics(
        mean,
        jnp.where(infinite, jnp.inf, jnp.where(still, 0, std)),
        jnp.where(defined, first / variance, jnp.nan),
        correlation,
        jnp.concatenate([correlation[..., None], lagged], axis=-1),
    )
    return statistics, jnp.where(defined[:, None], 100 * by_shock / variance[:, None], jnp.nan)


def is_still(variance: Array, mean: Array) -> Array:
    """Whether a variance is zero but for rounding."""
    return variance <= (STILL * jnp.maximum(jnp.abs(mean), 1)) ** 2
