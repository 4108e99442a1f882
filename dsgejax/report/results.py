"""What a report needs from the model, computed in one sweep so that it compiles once."""

from functools import cached_property

import jax
import numpy as np
from jaxtyping import Array, PyTree

from dsgejax.analysis import forecast_error_decomposition, irf
from dsgejax.analysis.paths import shown
from dsgejax.core import Axis, ModelError
from dsgejax.filtering import Likelihood
from dsgejax.inference.bands.replication import replicated_moments, sample_moments, variance_shares
from dsgejax.inference.bands.summary import Bands, Seeded, at_one_draw, bands_of, thinned
from dsgejax.inference.posterior import Posterior, likelihood_behind, likelihood_record
from dsgejax.solver import Solution, is_linear, kind_of
from dsgejax.sweeps import sweep

LEVEL = 0.9
DRAWS = 200
PERIODS = 20
HORIZON = 4

_LINEAR_ONLY = ("variance", "forecast errors", "history", "predictions", "errors")


class Results:
    """`bands(name)` gives one result over the draws, or raises what kept it from being computed."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self._failures: dict[str, Exception] = {}

    @property
    def order(self) -> int:
        """The order of the run's solutions."""
        return int(self.bands("order").median)

    def bands(self, name: str) -> Bands:
        """One of the results that `_functions` names."""
        if isinstance(swept := self._swept, Exception):
            raise swept
        if name in self._failures:
            raise self._failures[name]
        if all(np.isnan(leaf).all() for leaf in jax.tree.leaves(swept[name])):
            raise ModelError("It is undefined at every draw, as a variance is with a unit root.")
        model = self.posterior.model
        y = self.posterior.data.to_numpy()
        data = jax.device_get(sample_moments(model, y)) if name == "replications" else None
        return bands_of(model, swept[name], LEVEL, data)

    @cached_property
    def _swept(self) -> dict[str, PyTree] | Exception:
        def every(likelihood: Likelihood, solution: Solution, seed: Array) -> dict[str, PyTree]:
            results: dict[str, PyTree] = {"status": solution.status, "order": np.array(solution.order)}
            for name, function in self._functions().items():
                try:
                    if name in _LINEAR_ONLY and not is_linear(solution):
                        raise ModelError(
                            f"It needs a linear solution, and this run's is {kind_of(solution)}."
                        )
                    results[name] = function(likelihood, solution, seed)
                except Exception as error:
                    self._failures[name] = error
            return results

        def run(draws: dict[str, np.ndarray]) -> PyTree:
            return sweep(
                at_one_draw(likelihood_behind(self.posterior), self.posterior.scales, every),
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
        """Return each result's function of a draw's likelihood, solution and seed."""
        model = self.posterior.model
        main = shown(model, None, Axis("variable", model.variables))
        both = tuple(dict.fromkeys([*main, *model.observables]))
        functions: dict[str, Seeded] = {
            "responses": lambda _, solution, __: irf(solution, PERIODS + 1, variables=main),
            "variance": lambda _, solution, __: variance_shares(solution, variables=both),
            "forecast errors": lambda _, solution, __: forecast_error_decomposition(
                solution, HORIZON, variables=both
            ),
            "history": lambda likelihood, solution, _: likelihood.decompose(solution),
            "predictions": lambda likelihood, solution, _: likelihood.predict(solution),
            "errors": lambda likelihood, solution, _: likelihood.standardized_errors(solution),
            "replications": replicated_moments,
        }
        if likelihood_record(self.posterior).nonlinear_filter:
            functions["shocks"] = lambda likelihood, solution, seed: likelihood.smooth(solution, seed).shocks
        return functions
