"""What the likelihoods of observed series share, whichever filter computes them."""

import abc
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.analysis.paths import Paths, paths
from dsgejax.core import ModelError, positions
from dsgejax.core.arguments import Names
from dsgejax.filtering.choice import Filter
from dsgejax.filtering.contributions import Contributions, historical_decomposition
from dsgejax.filtering.forecasts import sample_forecast
from dsgejax.filtering.impossible_rows import require_regular_rows
from dsgejax.filtering.likelihood.base import Evaluation, Likelihood
from dsgejax.filtering.observations import Observations, Observed
from dsgejax.filtering.outliers import outlier_warning
from dsgejax.filtering.real_time import filtered, kalman_filter
from dsgejax.filtering.replication import Replication, replicate
from dsgejax.filtering.singularity import require_untied_observables
from dsgejax.filtering.smoother import History, sample_smoothed
from dsgejax.filtering.systems import at_any_roots
from dsgejax.filtering.trends import detrended, trends
from dsgejax.linalg import guarded
from dsgejax.model import Parameters, parameter_vector
from dsgejax.solver import Calendar, Solution, explain_failed_episode, first_order, has_unit_roots, solve

if TYPE_CHECKING:
    import pandas as pd


class Method(NamedTuple):
    """How a likelihood is computed.

    Attributes:
        filter: the filter, with its options.
        presample: how many first rows update the filter and add nothing to the likelihood.
        order: the order of the solution.
        horizon: how many periods ahead regimes may change. It is zero unless the solution is piecewise.
    """

    filter: Filter
    presample: int = 0
    order: int = 1
    horizon: int = 0


class Dates(eqx.Module):
    """The dates of a sample's rows. The ordinals are an array, so other dates need no new compilation."""

    ordinals: np.ndarray
    frequency: str = eqx.field(static=True)
    name: Hashable = eqx.field(static=True)

    @classmethod
    def of(cls, index: "pd.Index | None") -> "Dates | None":
        """Return the dates of an index, or `None` if its labels are no dates."""
        import pandas as pd

        if not isinstance(index, pd.PeriodIndex):
            return None
        return cls(np.array(index.asi8), index.freqstr, index.name)

    def to_index(self) -> "pd.PeriodIndex":
        """Return the dates as pandas keeps them."""
        import pandas as pd

        return pd.PeriodIndex.from_ordinals(self.ordinals, freq=self.frequency, name=self.name)


class DataLikelihood(Likelihood):
    """The likelihood of the observations `y`. A subclass supplies the filter."""

    y: Observations
    method: Method = eqx.field(static=True)
    dates: Dates | None = eqx.field(default=None, kw_only=True)
    calendar: Calendar | None = eqx.field(default=None, kw_only=True)

    @abc.abstractmethod
    def log_densities(self, free: Array, key: Array | None) -> tuple[Float[Array, " periods"], Array | None]:
        """Return each row's log density given the rows before it, and the filter's diagnostics.

        Where the model or the filter fails, some of the densities are not finite.
        """

    @jax.jit
    def evaluate_by_period(self, free: Array, key: Array | None = None) -> Evaluation:
        """Compute one term for each row: zero in the presample, and -inf after it if anything fails."""
        # A rule of differentiation may close over no traced value, so the key goes in as numbers.
        key_numbers = None if key is None else jax.random.key_data(key).astype(float)
        generator = None if key is None else jax.random.key_impl(key)

        def compute(
            inputs: tuple[Array, Array, Calendar | None, Array | None],
        ) -> tuple[tuple, tuple[()], Array]:
            free, y, calendar, numbers = inputs
            key = (
                None
                if numbers is None
                else jax.random.wrap_key_data(numbers.astype(jnp.uint32), impl=generator)
            )
            own = eqx.tree_at(lambda each: (each.y, each.calendar), self, (y, calendar), is_leaf=_is_none)
            terms, diagnostics = own.log_densities(free, key)
            return (terms, diagnostics), (), jnp.isfinite(terms).all()

        (terms, diagnostics), _, ok = guarded(compute)((free, self.y, self.calendar, key_numbers))
        counted = np.arange(len(terms)) >= self.method.presample
        return Evaluation(jnp.where(counted, jnp.where(ok, terms, -jnp.inf), 0), diagnostics)

    def explain(self, free: Array, evaluation: Evaluation) -> None:
        """Raise if the observables are singular or have no start, or if an episode is at fault."""
        if np.isfinite(evaluation.value).all():
            return
        with jax.core.eval_context():
            solution = solve(self.model, self.named(free), check=False)
            if not solution.ok:
                # Other values without a solution are merely a draw that the posterior rules out.
                defaults = parameter_vector(self.model, None)
                if explain_failed_episode(self.model, free) and explain_failed_episode(self.model, defaults):
                    self.solve(self.named(free))
                return
            if has_unit_roots(solution) and not has_unit_roots(solve(self.model, check=False)):
                raise ModelError(
                    "These parameters give the model a unit root that its defaults lack, so it has no "
                    "unconditional distribution. For a diffuse start, make them the defaults: "
                    "`model.replace(parameters={**model.parameters, **parameters})`."
                )
            require_regular_rows(
                solution, Observed(detrended(solution, self.y), self._periods(), self.calendar)
            )
            require_untied_observables(solution)

    def named(self, free: Array) -> dict[str, float]:
        """Return a plain vector of the free parameters by name."""
        return dict(zip(self.model.parameters, np.asarray(free).tolist(), strict=True))

    def solve(self, parameters: Parameters | None = None, *, check: bool = True) -> Solution:
        return solve(
            self.model, parameters, check=check, order=self.method.order, piecewise=self.method.horizon
        )

    def settings(self) -> dict[str, Any]:
        return {
            "presample": self.method.presample,
            "order": self.method.order,
            "piecewise": self.method.horizon or False,
            "filter": self.method.filter.kind.value,
            "particles": self.method.filter.particles or None,
        }

    def data(self) -> "pd.DataFrame":
        import pandas as pd

        index = None if self.dates is None else self.dates.to_index()
        return pd.DataFrame(np.asarray(self.y), index, list(self.model.observables))

    def smooth(self, solution: Solution, seed: Array) -> History:
        kind, particles = self.method.filter
        return sample_smoothed(
            solution, self.data(), seed=seed, filter=kind, particles=particles, scales=self._scales()
        )

    def forecast(self, solution: Solution, seed: Array, periods: int, **options: Any) -> Paths:
        own: dict[str, Any] = {"filter": self.method.filter.kind, "scales": self._scales()}
        if self.method.filter.particles:
            own["particles"] = self.method.filter.particles
        return sample_forecast(solution, self.data(), periods, seed=seed, **own | options)

    def decompose(self, solution: Solution, variables: Names = None) -> Contributions:
        names = self.model.observables if variables is None else variables
        return historical_decomposition(solution, self.data(), variables=names, scales=self._scales())

    def predict(self, solution: Solution) -> Float[Array, "observables periods"]:
        predictions = kalman_filter(solution, self.data(), scales=self._scales()).predictions.array
        observed = positions(self.model.variables, self.model.observables)
        return predictions[observed] + trends(solution, len(self.y)).T

    def replicate(self, solution: Solution, seed: Array) -> Replication:
        return replicate(solution, self.y, self.calendar, seed)

    def standardized_errors(self, solution: Solution) -> Paths:
        linear = first_order(solution)
        errors = at_any_roots(filtered, linear, detrended(linear, self.y), self.calendar).standardized_errors
        return paths(self.model, errors, "observable", self.model.observables, self._periods())

    def outliers(self, parameters: Parameters | None) -> str | None:
        solution = solve(self.model, parameters, check=False)
        return outlier_warning(self.standardized_errors(solution), self.method.presample)

    def _periods(self) -> Sequence[Hashable]:
        return range(len(self.y)) if self.dates is None else tuple(self.dates.to_index())

    def _scales(self) -> dict[str, Array] | None:
        """Return the given scales, as the smoothers take them."""
        if self.calendar is None or self.calendar.scales is None:
            return None
        return dict(zip(self.model.shocks, self.calendar.scales.T, strict=True))


def _is_none(node: Any) -> bool:
    return node is None
