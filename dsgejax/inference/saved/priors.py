"""Priors as plain values for a saved run, and back.

One of our own priors is stored by its family and arguments. A user's class may be gone when the run is
opened, and opening a run never imports code. So such a prior is stored as a table of its quantiles and
densities. The table tells whether a prior is the same one, and stands in for it in summaries and reports.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from jax.typing import ArrayLike

from dsgejax import model as models
from dsgejax.core import ModelError
from dsgejax.model import Flat, Prior
from dsgejax.model.prior_base import is_users_own

PriorRecord = dict[str, Any]

_FAMILIES = {
    family.__name__: family
    for family in vars(models).values()
    if isinstance(family, type) and issubclass(family, Prior) and family is not Prior
}
# The table has the quantiles at all multiples of one over this number, except 0 and 1.
_DIVISIONS = 200


@dataclasses.dataclass(frozen=True, repr=False)
class SavedPrior(Prior):
    """Stands in for a user's prior when a run is opened without the model that has it."""

    record: PriorRecord = dataclasses.field(hash=False)

    def __repr__(self) -> str:
        return f"<saved {self.record['family']}>"

    @property
    def mean(self) -> float:
        """The mean."""
        return float(self.record["table"]["mean"])

    @property
    def std(self) -> float:
        """The standard deviation."""
        return float(self.record["table"]["std"])

    @property
    def mass(self) -> float:
        """The probability that the bounds keep."""
        return float(self.record["table"]["mass"])

    @property
    def _support(self) -> tuple[float, float]:
        lower, upper = self.record["table"]["bounds"]
        return float(lower), float(upper)

    def quantile(self, probability: Any) -> np.ndarray:
        """Return quantiles that the table has, and refuse any others."""
        places = np.asarray(probability) * _DIVISIONS
        rows = np.round(places).astype(int)
        if not (np.allclose(places, rows, rtol=0, atol=1e-9) and np.all((rows > 0) & (rows < _DIVISIONS))):
            self.distribution()
        return np.asarray(self.record["table"]["quantiles"])[rows - 1]

    def log_density(self, x: ArrayLike) -> NoReturn:
        self.distribution()

    def distribution(self) -> NoReturn:
        raise ModelError(
            f"This needs the prior {self.record['family']}, whose code a saved run does not hold. Give the "
            "model that has it, as in `dj.load_posterior(folder, model=model)` or with --model."
        )


def prior_record(prior: Prior) -> PriorRecord:
    """Return a prior as values that JSON can hold."""
    if isinstance(prior, SavedPrior):
        return prior.record
    if is_users_own(prior) and not isinstance(prior, Flat):
        return {"family": type(prior).__name__, "table": _table(prior)}
    arguments = {field.name: _plain(getattr(prior, field.name)) for field in dataclasses.fields(prior)}
    return {"family": "Flat" if isinstance(prior, Flat) else type(prior).__name__, "arguments": arguments}


def is_same_prior(saved: PriorRecord | None, asked: PriorRecord | None) -> bool:
    """Return whether two records describe one prior. Tables may differ by another machine's rounding."""
    if saved is None or asked is None or "table" not in saved or "table" not in asked:
        return saved == asked
    return all(
        np.allclose(
            np.array(saved["table"][part], float),
            np.array(asked["table"][part], float),
            rtol=1e-7,
            atol=1e-12,
        )
        for part in ("bounds", "quantiles", "log_densities")
    )


def restored_priors(records: Mapping[str, PriorRecord], known: Mapping[str, Prior]) -> dict[str, Prior]:
    """Return the priors that the records describe. A user's own is taken from `known` if it is there."""
    priors = {}
    for name, record in records.items():
        if "table" not in record:
            priors[name] = _FAMILIES[record["family"]](**record["arguments"])
        elif name in known and is_same_prior(record, prior_record(known[name])):
            priors[name] = known[name]
        else:
            priors[name] = SavedPrior(record)
    return priors


def density_for_figure(prior: Prior, x: np.ndarray) -> np.ndarray:
    """Return a prior's density within its bounds. That of a `SavedPrior` is interpolated in its table."""
    if not isinstance(prior, SavedPrior):
        return prior.distribution().pdf(x) / prior.mass
    table = prior.record["table"]
    log_densities = np.interp(x, table["quantiles"], np.array(table["log_densities"], float), np.nan, np.nan)
    return np.exp(log_densities) / prior.mass


def _table(prior: Prior) -> dict[str, Any]:
    quantiles = prior.quantile(np.arange(1, _DIVISIONS) / _DIVISIONS)
    return {
        "mean": _plain(prior.mean),
        "std": _plain(prior.std),
        "mass": prior.mass,
        "bounds": _plain(prior.bounds),
        "quantiles": quantiles.tolist(),
        "log_densities": _plain(tuple(prior.distribution().logpdf(quantiles))),
    }


def _plain(value: float | tuple[float, ...]) -> object:
    """Return a number or a list of them, with text in place of what JSON cannot hold, such as infinity."""
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return float(value) if math.isfinite(value) else str(float(value))
