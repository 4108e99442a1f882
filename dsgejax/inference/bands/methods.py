"""The results that a posterior gives with credible bands."""

import abc
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from dsgejax import analysis, filtering
from dsgejax.analysis.paths import paths
from dsgejax.core import ModelError, Table
from dsgejax.core.arguments import Names, checked_level
from dsgejax.inference.bands.replication import (
    main_moments,
    replicated_moments,
    sample_moments,
    variance_shares,
)
from dsgejax.inference.bands.summary import (
    Bands,
    Seeded,
    at_one_draw,
    bands_of,
    thinned,
)
from dsgejax.model import Model
from dsgejax.solver import Solution
from dsgejax.sweeps import sweep


class BandMethods(abc.ABC):
    """The methods of `Posterior` that solve the model again at each draw."""

    draws: Table
    data: pd.DataFrame

    @property
    @abc.abstractmethod
    def settings(self) -> Mapping[str, Any]: ...

    @cached_property
    @abc.abstractmethod
    def model(self) -> Model: ...

    def bands(
        self,
        statistics: Callable[[Solution], PyTree],
        *,
        level: float = 0.9,
        draws: int | None = 1000,
        progress: bool = True,
    ) -> Bands:
        """Any function of a solution that returns numbers, arrays, results or a dict of them."""
        if not callable(statistics):
            raise ModelError(
                "`statistics` must be a function, such as `lambda solution: solution.steady_state`."
            )
        return self._bands(lambda solution, _: statistics(solution), level, draws, 0, progress)

    def irf(
        self,
        periods: int = 40,
        *,
        level: float = 0.9,
        draws: int | None = 1000,
        progress: bool = True,
        **options: Any,
    ) -> Bands:
        """Impulse responses, as in `.median[shock][variable]`."""
        return self._bands(lambda s, _: analysis.irf(s, periods, **options), level, draws, 0, progress)

    def moments(
        self, *, level: float = 0.9, draws: int | None = 1000, progress: bool = True, **options: Any
    ) -> Bands:
        """Exact moments, as in `.median["std"][variable]`; also mean, autocorrelation and correlation."""
        return self._bands(
            lambda s, _: main_moments(analysis.moments(s, **options)), level, draws, 0, progress
        )

    def variance_decomposition(
        self, *, level: float = 0.9, draws: int | None = 1000, progress: bool = True, **options: Any
    ) -> Bands:
        """Percent of the variance, as in `.mean[variable][shock]`. `options` go to `dj.moments`."""
        return self._bands(lambda s, _: variance_shares(s, **options), level, draws, 0, progress)

    def forecast_error_decomposition(
        self,
        periods: int = 40,
        *,
        level: float = 0.9,
        draws: int | None = 1000,
        progress: bool = True,
        **options: Any,
    ) -> Bands:
        """Percent of the forecast error's variance by horizon, as in `.mean[variable][shock]`."""
        return self._bands(
            lambda s, _: analysis.forecast_error_decomposition(s, periods, **options),
            level,
            draws,
            0,
            progress,
        )

    def historical_decomposition(
        self, *, variables: Names = None, level: float = 0.9, draws: int | None = 1000, progress: bool = True
    ) -> Bands:
        """The shocks' expected contributions, as in `.mean[variable][source]`; by default to the observables.

        The means add up to the data, and `.mean.plot()` stacks them.
        """
        names = self.model.observables if variables is None else variables
        return self._bands(
            lambda s, _: filtering.historical_decomposition(s, self.data, variables=names),
            level,
            draws,
            0,
            progress,
        )

    def smooth(
        self, *, level: float = 0.9, draws: int | None = 1000, seed: int = 0, progress: bool = True
    ) -> Bands:
        """The sample's history, as in `.median.variables[name]` and `.median.shocks[name]`.

        Each draw takes one path of `dj.sample_smoothed`, so the bands count the doubt about the states too.
        """
        return self._bands(
            lambda s, key: filtering.sample_smoothed(
                s, self.data, seed=key, **self._given("filter", "particles")
            ),
            level,
            draws,
            seed,
            progress,
        )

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
        """Forecasts in levels, as in `.median[variable]`.

        Each draw takes one path of `dj.sample_forecast`, so the bands count the doubt about the
        parameters, about today's state and about future shocks.
        """
        data, options = self.data, self._given("filter", "particles") | options
        past = paths(self.model, data.to_numpy().T, "variable", tuple(data), tuple(data.index))
        return self._bands(
            lambda s, key: filtering.sample_forecast(s, data, periods, seed=key, **options),
            level,
            draws,
            seed,
            progress,
            past=past,
        )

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
        """The moments of simulated samples, as in `.median["std"][observable]`, and the `data`'s.

        The samples have the data's length, gaps and measurement errors. `hp_lambda` or `band` filters
        them and the data alike, as in `dj.data_moments`.
        """
        y, filters = self.data.to_numpy(), {"hp_lambda": hp_lambda, "band": band}
        seen = jax.device_get(sample_moments(self.model, y, **filters))
        return self._bands(
            lambda s, key: replicated_moments(s, key, y, **filters), level, draws, seed, progress, data=seen
        )

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: self.settings[name] for name in names if self.settings[name] is not None}

    def _bands(
        self, function: Seeded, level: float, draws: int | None, seed: int, progress: bool, **beside: PyTree
    ) -> Bands:
        level, some = checked_level(level), thinned(self.draws, draws, seed)
        evaluate = at_one_draw(self.model, self.settings["order"], self.settings["piecewise"], function)
        results = sweep(evaluate, some, progress=progress)
        if any(np.isnan(leaf[0]).any() for leaf in jax.tree.leaves(results)):
            # A request that cannot be met is NaN in a sweep. With plain values it raises, and says why.
            evaluate({name: column[0].item() for name, column in some.items()})
        return bands_of(self.model, results, level, **beside)
