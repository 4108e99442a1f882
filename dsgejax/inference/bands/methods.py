"""The results that a posterior gives with credible bands."""

import abc
import dataclasses
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PyTree

from dsgejax import analysis
from dsgejax.analysis.paths import Paths, paths
from dsgejax.core import ModelError, Table
from dsgejax.core.arguments import Names, checked_level
from dsgejax.filtering import Likelihood
from dsgejax.inference.bands.replication import (
    main_moments,
    replicated_moments,
    sample_moments,
    variance_shares,
)
from dsgejax.inference.bands.scales import ScaleDraws
from dsgejax.inference.bands.summary import Bands, Seeded, at_one_draw, bands_of, thinned
from dsgejax.solver import Solution
from dsgejax.sweeps import sweep


class BandMethods(abc.ABC):
    """The methods of `Posterior` that solve the model again at each draw."""

    draws: Table
    scales: ScaleDraws

    @cached_property
    @abc.abstractmethod
    def _likelihood(self) -> Likelihood:
        """The run's likelihood, which knows how to solve the model and how to filter the data."""

    def bands(
        self,
        statistics: Callable[[Solution], PyTree],
        *,
        level: float = 0.9,
        draws: int | None = 1000,
        progress: bool = True,
    ) -> Bands:
        """Return bands for any function of a solution that gives numbers, arrays, results or dicts."""
        if not callable(statistics):
            raise ModelError(
                "`statistics` must be a function, such as `lambda solution: solution.steady_state`."
            )
        return self._seeded_bands(lambda _, solution, __: statistics(solution), level, draws, 0, progress)

    def irf(
        self,
        periods: int = 40,
        *,
        level: float = 0.9,
        draws: int | None = 1000,
        progress: bool = True,
        **options: Any,
    ) -> Bands:
        """Return impulse responses, as in `.median[shock][variable]`."""
        responses = partial(analysis.irf, periods=periods, **options)
        return self.bands(responses, level=level, draws=draws, progress=progress)

    def moments(
        self, *, level: float = 0.9, draws: int | None = 1000, progress: bool = True, **options: Any
    ) -> Bands:
        """Return the exact mean, std, autocorrelation and correlation, as in `.median["std"][variable]`."""

        def moments(solution: Solution) -> PyTree:
            return main_moments(analysis.moments(solution, **options))

        return self.bands(moments, level=level, draws=draws, progress=progress)

    def variance_decomposition(
        self, *, level: float = 0.9, draws: int | None = 1000, progress: bool = True, **options: Any
    ) -> Bands:
        """Return percents of the variance, as in `.mean[variable][shock]`. `options` go to `dj.moments`."""
        return self.bands(partial(variance_shares, **options), level=level, draws=draws, progress=progress)

    def forecast_error_decomposition(
        self,
        periods: int = 40,
        *,
        level: float = 0.9,
        draws: int | None = 1000,
        progress: bool = True,
        **options: Any,
    ) -> Bands:
        """Return the percent of the forecast error's variance by horizon, as in `.mean[variable][shock]`."""
        shares = partial(analysis.forecast_error_decomposition, periods=periods, **options)
        return self.bands(shares, level=level, draws=draws, progress=progress)

    def historical_decomposition(
        self, *, variables: Names = None, level: float = 0.9, draws: int | None = 1000, progress: bool = True
    ) -> Bands:
        """Return the shocks' expected contributions, as in `.mean[variable][source]`.

        The variables are by default the observables. The means add up to the data, and `.mean.plot()`
        stacks them.
        """

        def contributions(likelihood: Likelihood, solution: Solution, _: Array) -> Table:
            return likelihood.decompose(solution, variables)

        return self._seeded_bands(contributions, level, draws, 0, progress)

    def smooth(
        self, *, level: float = 0.9, draws: int | None = 1000, seed: int = 0, progress: bool = True
    ) -> Bands:
        """Return the sample's history, as in `.median.variables[name]` and `.median.shocks[name]`.

        Each draw takes one path of `dj.sample_smoothed`, so the bands include state uncertainty.
        """

        def history(likelihood: Likelihood, solution: Solution, seed: Array) -> PyTree:
            return likelihood.smooth(solution, seed)

        return self._seeded_bands(history, level, draws, seed, progress)

    def forecast(
        self,
        periods: int = 12,
        *,
        level: float = 0.9,
        draws: int | None = 1000,
        seed: int = 0,
        progress: bool = True,
        **options: Any,
    ) -> Bands:
        """Return forecasts in levels, as in `.median[variable]`.

        Each draw takes one path of `dj.sample_forecast`, so the bands include parameter uncertainty, state
        uncertainty and future shocks. With `observed=True` they are the observables', trends included.
        """
        likelihood = self._likelihood
        model = likelihood.model

        def path(likelihood: Likelihood, solution: Solution, seed: Array) -> Paths:
            return likelihood.forecast(solution, seed, periods, **options)

        # The figure begins with the data, except where they have a trend that the forecast does not.
        data = likelihood.data()
        if not options.get("observed"):
            data = data.drop(columns=list(model.observation_trends))
        past = paths(model, data.to_numpy().T, "variable", tuple(data), tuple(data.index))
        return self._seeded_bands(path, level, draws, seed, progress, past=past)

    def predictive_check(
        self,
        *,
        hp_lambda: float | None = None,
        band: tuple[float, float] | None = None,
        level: float = 0.9,
        draws: int | None = 1000,
        seed: int = 0,
        progress: bool = True,
    ) -> Bands:
        """Return the moments of simulated samples, as in `.median["std"][observable]`, and the `.data`'s.

        The samples have the data's length, gaps and measurement errors. `hp_lambda` or `band` filters
        them and the data alike, as in `dj.data_moments`.
        """
        likelihood = self._likelihood
        replicated = partial(replicated_moments, hp_lambda=hp_lambda, band=band)
        bands = self._seeded_bands(replicated, level, draws, seed, progress)
        seen = sample_moments(likelihood.model, likelihood.data().to_numpy(), hp_lambda=hp_lambda, band=band)
        return dataclasses.replace(bands, data=jax.device_get(seen))

    def _seeded_bands(
        self,
        function: Seeded,
        level: float,
        draws: int | None,
        seed: int,
        progress: bool,
        past: Table | None = None,
    ) -> Bands:
        """Return the bands of a function of each draw's likelihood, solution and seed."""
        level = checked_level(level)
        chosen = thinned(self.draws, draws, seed)
        evaluate = at_one_draw(self._likelihood, self.scales, function)
        results = sweep(evaluate, chosen, progress=progress)
        if any(np.isnan(leaf[0]).any() for leaf in jax.tree.leaves(results)):
            # A request that cannot be met is NaN in a sweep. With plain values it raises, and says why.
            evaluate({name: column[0].item() for name, column in chosen.items()})
        return bands_of(self._likelihood.model, results, level, past=past)
