"""What a saved run holds of its likelihood. It can be read and compared without the model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dsgejax.core import ModelError
from dsgejax.filtering.choice import FilterKind
from dsgejax.filtering.likelihood.base import Likelihood
from dsgejax.filtering.likelihood.request import likelihood_of
from dsgejax.model import Model

if TYPE_CHECKING:
    import pandas as pd

_KEYWORDS = ("presample", "order", "piecewise", "filter", "particles")


@dataclass(frozen=True, eq=False)
class LikelihoodRecord:
    """A likelihood's `data()`, and the `settings` of its run, among which are the likelihood's own."""

    data: "pd.DataFrame"
    settings: Mapping[str, Any]

    def restore(self, model: Model) -> Likelihood:
        """Build the likelihood again, for the model that made the run."""
        if self.data.empty:
            raise ModelError("This needs the run's likelihood, and one without data is not saved with a run.")
        keywords = {name: self.settings[name] for name in _KEYWORDS}
        return likelihood_of(model, self.data, dated=True, sampled=True, **keywords)

    @property
    def nonlinear_filter(self) -> FilterKind | None:
        """The filter that computed the likelihood, unless that was the Kalman filter or none."""
        kind = FilterKind(self.settings.get("filter", FilterKind.KALMAN))
        return None if kind is FilterKind.KALMAN else kind

    def sample_difference(self, other: "LikelihoodRecord") -> str | None:
        """Return how another likelihood's sample differs from this one's, or `None` if they are the same.

        The two models may name and order their observables as they like.
        """
        mine = self.data.dropna(axis=1, how="all")
        theirs = other.data.dropna(axis=1, how="all")
        if mine.shape != theirs.shape:
            return "{} rows of {} series, and {} of {}".format(*mine.shape, *theirs.shape)
        presamples = [record.settings.get("presample") for record in (self, other)]
        if presamples[0] != presamples[1]:
            return "a presample of {}, and one of {}".format(*presamples)
        unmatched = list(theirs.to_numpy().T)
        for name, column in mine.items():
            matches = [np.allclose(column, each, rtol=1e-12, atol=0, equal_nan=True) for each in unmatched]
            if not any(matches):
                return f"the second has no series with the values of '{name}'"
            del unmatched[matches.index(True)]
        return None


def comparison_caveat(records: Iterable[LikelihoodRecord]) -> str | None:
    """Return why the marginal likelihoods of one sample may differ for a reason other than the models."""
    from_steady_state = {record.nonlinear_filter is FilterKind.INVERSION for record in records}
    if len(from_steady_state) == 1:
        return None
    return (
        "The inversion filter starts from the steady state, and the others from the unconditional "
        "distribution, which also moves a marginal likelihood. Use it for all runs, or for none."
    )
