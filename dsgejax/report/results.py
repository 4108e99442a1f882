"""What a report needs from the model, computed in one sweep so that it compiles once."""

from functools import cached_property

import jax
import numpy as np
from jaxtyping import Array, PyTree

from dsgejax.analysis import forecast_error_decomposition, irf
from dsgejax.analysis.paths import shown
from dsgejax.core import Axis, ModelError, positions
from dsgejax.filtering import PARTICLES, historical_decomposition, kalman_filter, sample_smoothed
from dsgejax.filtering.trends import trends
from dsgejax.inference.bands.replication import replicated_moments, sample_moments, variance_shares
from dsgejax.inference.bands.summary import Bands, Seeded, at_one_draw, bands_of, thinned
from dsgejax.inference.posterior import Posterior
from dsgejax.solver import Solution, kind_of
from dsgejax.sweeps import sweep

LEVEL = 0.9
DRAWS = 200
PERIODS = 20
HORIZON = 4

_LINEAR_ONLY = ("variance", "forecast errors", "history", "predictions")


class Results:
    """`bands(name)` gives one result over the draws, or raises what kept it from being computed."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self._failures: dict[str, Exception] = {}

    def bands(self, name: str) -> Bands:
        """One of the results that `_functions` names."""
        if isinstance(swept := self._swept, Exception):
            raise swept
        if name in self._failures:
            raise self._failures[name]
        if all(np.isnan(leaf).all() for leaf in jax.tree.leaves(swept[name])):
            raise ModelError("It is undefined at every draw, as a variance is with a unit root.")
        model, y = self.posterior.model, self.posterior.data.to_numpy()
        data = jax.device_get(sample_moments(model, y)) if name == "replications" else None
        return bands_of(model, swept[name], LEVEL, data)

    @cached_property
    def _swept(self) -> dict[str, PyTree] | Exception:
        settings = self.posterior.settings

        def every(solution: Solution, seed: Array) -> dict[str, PyTree]:
            results: dict[str, PyTree] = {"status": solution.status}
            for name, function in self._functions().items():
                try:
                    if name in _LINEAR_ONLY and (kind := kind_of(solution)):
                        raise ModelError(f"It needs a linear solution, and this run's is {kind}.")
                    results[name] = function(solution, seed)
                except Exception as error:
                    self._failures[name] = error
            return results

        def run(draws: dict[str, np.ndarray]) -> PyTree:
            return sweep(
                at_one_draw(self.posterior.model, settings["order"], settings["piecewise"], every),
                draws,
                progress=False,
            )

        try:
            draws = thinned(self.posterior.draws, DRAWS, 0)
            # Of several processes only one writes the report. Under `jit`, a sweep waits for no other.
            return dict(jax.device_get(jax.jit(run)(draws)) if jax.process_count() > 1 else run(draws))
        except Exception as error:
            return error

    def _functions(self) -> dict[str, Seeded]:
        model, data = self.posterior.model, self.posterior.data
        main = shown(model, None, Axis("variable", model.variables))
        both = tuple(dict.fromkeys([*main, *model.observables]))
        observed = positions(model.variables, model.observables)
        functions: dict[str, Seeded] = {
            "responses": lambda s, _: irf(s, PERIODS + 1, variables=main),
            "variance": lambda s, _: variance_shares(s, variables=both),
            "forecast errors": lambda s, _: forecast_error_decomposition(s, HORIZON, variables=both),
            "history": lambda s, _: historical_decomposition(s, data, variables=model.observables),
            "predictions": lambda s, _: (
                kalman_filter(s, data).predictions.array[observed] + trends(s, len(data)).T
            ),
            "replications": lambda s, seed: replicated_moments(s, seed, data.to_numpy()),
        }
        if (name := self.posterior.settings["filter"]) != "kalman":
            particles = self.posterior.settings["particles"] or PARTICLES
            functions["shocks"] = lambda s, seed: (
                sample_smoothed(s, data, seed=seed, filter=name, particles=particles).shocks
            )
        return functions
