"""All that a posterior density, its mode, its samplers and its results may know of a likelihood."""

import abc
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, NoReturn

import equinox as eqx
from jaxtyping import Array, Float

from dsgejax.analysis.paths import Paths
from dsgejax.core import ModelError
from dsgejax.core.arguments import Names
from dsgejax.filtering.contributions import Contributions
from dsgejax.filtering.replication import Replication
from dsgejax.filtering.smoother import History
from dsgejax.model import Model, Parameters
from dsgejax.solver import Solution, solve

if TYPE_CHECKING:
    import pandas as pd


class Evaluation(NamedTuple):
    """A log-likelihood, and whatever its `Likelihood` needs to explain a failure."""

    value: Array
    diagnostics: Array | None = None


class Likelihood(eqx.Module):
    """A model's log-likelihood, as a function of the vector of its free parameters.

    A subclass must define `evaluate`. It need not have data: the methods that describe a sample refuse by
    default. They take a solution from `solve`, and work under JAX's transformations.
    """

    model: Model = eqx.field(static=True)

    # Whether the value is the log of an unbiased estimate, which needs a key and has no useful gradient.
    noisy: ClassVar[bool] = False

    @abc.abstractmethod
    def evaluate(self, free: Array, key: Array | None = None) -> Evaluation:
        """Compute the log-likelihood. Where there is none, it is -inf and has a zero gradient."""

    def __call__(self, free: Array, key: Array | None = None) -> Array:
        """Return the log-likelihood."""
        return self.evaluate(free, key).value

    @property
    def latents(self) -> int:
        """How many unknowns a sampler must draw beside the parameters. Their prior is the standard normal."""
        return 0

    def given_latents(self, free: Array, latents: Array) -> Array:
        """Return the log of a function whose mean, over the latents' prior, is the likelihood.

        With latents, `evaluate` is this function at zero, which approximates that mean.
        """
        return self(free)

    def scales(self, free: Array, latents: Array) -> Float[Array, "shocks periods"]:
        """Return the scales that the latents stand for, with a row for each shock that has volatility."""
        _refuse("Volatility")

    def given_scales(self, scales: Float[Array, "shocks periods"]) -> "Likelihood":
        """Return the likelihood without latents, in which these are the `scales`."""
        _refuse("Volatility")

    def outliers(self, parameters: Parameters | None) -> str | None:
        """Return a warning if some data are far out of the model's reach at these plain values."""
        return None

    def explain(self, free: Array, evaluation: Evaluation) -> None:
        """Raise or warn if a plain evaluation shows a fault, and not merely a draw without a solution."""

    def smooth_approximation(self) -> "Likelihood":
        """Return a likelihood without noise whose mode is near this one's."""
        return self

    def solve(self, parameters: Parameters | None = None, *, check: bool = True) -> Solution:
        """Solve the model by the method that this likelihood uses."""
        return solve(self.model, parameters, check=check)

    def settings(self) -> dict[str, Any]:
        """Return the keywords that build this likelihood again, as plain values for a saved run."""
        return {}

    def data(self) -> "pd.DataFrame":
        """Return the observations. A likelihood without data returns an empty table."""
        import pandas as pd

        return pd.DataFrame()

    def smooth(self, solution: Solution, seed: Array) -> History:
        """Draw the variables and the shocks over the sample, given the data."""
        _refuse("Smoothing")

    def forecast(self, solution: Solution, seed: Array, periods: int, **options: Any) -> Paths:
        """Draw one path from the end of the data on. The `options` are those of `sample_forecast`."""
        _refuse("A forecast")

    def decompose(self, solution: Solution, variables: Names = None) -> Contributions:
        """Split the smoothed paths of some variables, by default the observables, among the shocks."""
        _refuse("A historical decomposition")

    def predict(self, solution: Solution) -> Float[Array, "observables periods"]:
        """Return what was expected of each observable, a period before it was seen."""
        _refuse("A prediction")

    def standardized_errors(self, solution: Solution) -> Paths:
        """Return the errors of the first-order solution's predictions, in their standard deviations."""
        _refuse("A prediction")

    def replicate(self, solution: Solution, seed: Array) -> Replication:
        """Simulate a sample that is like the data in its length and its gaps."""
        _refuse("A predictive check")


def _refuse(what: str) -> NoReturn:
    raise ModelError(f"{what} needs data, and this likelihood has none. Estimate the model on data.")
