"""Posterior draws, and what can be asked of them."""

import os
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dsgejax.catalog import bundled_models, load_model
from dsgejax.core import Axis, ModelError, Table, latex_table, suggestion
from dsgejax.core.arguments import checked_level
from dsgejax.filtering import Likelihood, LikelihoodRecord
from dsgejax.inference.bands.methods import BandMethods
from dsgejax.inference.bands.scales import ScaleDraws
from dsgejax.inference.bands.summary import tail_names, tails
from dsgejax.inference.convergence import DIAGNOSTICS
from dsgejax.inference.saved.priors import restored_priors
from dsgejax.inference.saved.record import Record, describe, has_same_likelihood, model_differences
from dsgejax.model import Model, Prior

if TYPE_CHECKING:
    import xarray as xr

    from dsgejax.inference.identification import Identification


class Posterior(BandMethods):
    """The draws of `estimate` or `load_posterior`. It prints as its `summary()`.

    The methods that return `Bands` solve the model again at each draw, at the run's order. They share
    `level`, the probability inside a band; `draws`, the most draws to use, evenly spaced, or `None`
    for all; and `progress`. Their `options` go to the function of the same name, such as `dj.irf`.

    Attributes:
        draws: `draws[name]` is an array by chain and draw.
        statistics: the sampler's, by chain and draw, under ArviZ's names. `lp` is the log posterior.
        data: the observations.
        scales: for each shock with `volatility`, `scales[shock]` is an array by chain, draw and period.
            These multiply the scales of any episodes, and are what `scales=` takes. Their `.summary()` and
            `.plot()` give bands.
    """

    def __init__(
        self,
        values: np.ndarray,
        statistics: Mapping[str, np.ndarray],
        data: pd.DataFrame,
        record: Record,
        scales: np.ndarray | None,
        model: Model | None,
    ) -> None:
        self._record = record
        self._given_model = model
        inner = (Axis("chain", range(values.shape[0])), Axis("draw", range(values.shape[1])))
        self.draws = Table(np.moveaxis(values, -1, 0), (Axis("parameter", tuple(record["priors"])),), inner)  # type: ignore[arg-type]
        self.statistics = MappingProxyType(dict(statistics))
        self.data = data
        shocks = Axis("shock", tuple(record["model"].get("volatility", ())))
        by_shock: Any = np.ones((0, *values.shape[:2], len(data))) if scales is None else scales
        self.scales: ScaleDraws = ScaleDraws(by_shock, (shocks,), (*inner, Axis("period", tuple(data.index))))

    @property
    def name(self) -> str:
        """The model's name."""
        return str(self._record["model"]["name"])

    @property
    def settings(self) -> Mapping[str, Any]:
        """The arguments of `estimate` that decided the draws."""
        return MappingProxyType(self._record["settings"])

    @property
    def versions(self) -> Mapping[str, str]:
        """The versions of the libraries that began the run."""
        return MappingProxyType(self._record["versions"])

    @cached_property
    def priors(self) -> Mapping[str, Prior]:
        """The priors of the estimated parameters."""
        known = {} if self._given_model is None else self._given_model.priors
        return MappingProxyType(restored_priors(self._record["priors"], known))

    @property
    def restrictions(self) -> tuple[str, ...]:
        """The names of the restrictions on the prior."""
        return tuple(self._record["restrictions"])

    @property
    def problems(self) -> tuple[str, ...]:
        """What speaks against trusting the draws, and what to try, in words."""
        return tuple(self._record["problems"])

    @property
    def notes(self) -> tuple[str, ...]:
        """What else there is to know about the run, and gives no cause to doubt its draws."""
        return tuple(filter(None, [outliers_of(self), *self._record["notes"]]))

    @property
    def converged(self) -> bool:
        """Whether there are no `problems`."""
        return not self.problems

    @cached_property
    def model(self) -> Model:
        """The model. A saved run finds a bundled one by name, and never runs a file by itself."""
        return self._likelihood.model

    @cached_property
    def _likelihood(self) -> Likelihood:
        """The run's likelihood, built again from its record and checked against its fingerprint."""
        if self._given_model is None and self.name not in bundled_models():
            raise ModelError(
                f"This needs the model '{self.name}', which a saved run does not hold. Give it, as in "
                "`dj.load_posterior(folder, model=model)` or with --model."
            )
        model = self._given_model or load_model(self.name)
        saved = self._record["model"]
        has_other_values = model.parameters != saved["parameters"] or not _are_same(model.priors, self.priors)
        if has_other_values and set(model.parameters) == set(saved["parameters"]):
            model = model.replace(parameters=saved["parameters"], priors=self.priors, start={})
        differences = model_differences(saved, describe(model))
        if not differences:
            likelihood = likelihood_record(self).restore(model)
            if has_same_likelihood(self._record, likelihood):
                return likelihood
            differences = ["other equations"]
        raise ModelError(
            f"The run was made with {differences[0]}. Give `load_posterior` the model that made it."
        )

    def summary(self, *, level: float = 0.9) -> pd.DataFrame:
        """Return prior beside posterior, with a central credible interval of this `level`, ESS and R-hat."""
        level = checked_level(level)
        priors = list(self.priors.values())
        rows = np.asarray(self.draws.array).reshape(len(priors), -1)
        columns = {
            "prior": [prior["family"] for prior in self._record["priors"].values()],
            "prior_mean": [prior.mean for prior in priors],
            "prior_std": [prior.std for prior in priors],
            "mean": rows.mean(axis=1),
            "std": rows.std(axis=1, ddof=1),
            **dict(zip(tail_names(level), np.quantile(rows, tails(level), axis=1), strict=True)),
            **{name: np.array(self._record["diagnostics"][name], dtype=float) for name in DIAGNOSTICS},
        }
        return pd.DataFrame(columns, index=pd.Index(list(self.priors), name="parameter"))

    def mean(self) -> dict[str, float]:
        """Return the posterior means, ready to pass to `solve`."""
        return {name: float(draws.mean()) for name, draws in self.draws.items()}

    def marginal_likelihoods(self) -> pd.DataFrame:
        """Return the log marginal likelihood by each method that applies, with its Monte Carlo error.

        As in Dynare, the prior is not rescaled for what bounds, restrictions and indeterminacy cut off.
        """
        estimates = self._record["marginal_likelihoods"]
        index = pd.Index(list(estimates), name="method")
        return pd.DataFrame(
            list(estimates.values()), index, ["log_marginal_likelihood", "error"], dtype=float
        )

    def log_marginal_likelihood(self, method: str = "bridge") -> float:
        """Return the log marginal likelihood by `"bridge"` sampling, the `"harmonic"` mean, or `"smc"`."""
        estimates = self.marginal_likelihoods()["log_marginal_likelihood"]
        if estimates.empty:
            raise ModelError("A model with a `Flat` prior has no marginal likelihood. Use proper priors.")
        if method not in estimates:
            raise ModelError(f"This run has no estimate by '{method}'. {suggestion(method, estimates.index)}")
        if np.isnan(estimates[method]) and len(self.scales):
            raise ModelError(
                "This run's latent scales are too many, or too far from normal, for bridge sampling to give "
                'its marginal likelihood. Ask for more `draws`, or use `sampler="smc"` and its own estimate.'
            )
        if np.isnan(estimates[method]):
            raise ModelError(
                "There are too few distinct draws for a marginal likelihood. Ask for more `draws`."
            )
        return float(estimates[method])

    def identify(self) -> "Identification":
        """Run `dj.identify` at the draw of highest density, with the posterior's spread from the draws."""
        from dsgejax.inference.identification import identify_draws

        return identify_draws(self._likelihood, self.draws, self.statistics["lp"])

    def to_frame(self) -> pd.DataFrame:
        """Return the draws, with a row for each and a column for each parameter."""
        return self.draws.to_frame()

    def to_latex(self, *, digits: int = 4) -> str:
        """Return the summary as a LaTeX `tabular` (for booktabs), with `digits` significant digits."""
        return latex_table(self.summary(), digits)

    def to_xarray(self) -> "xr.DataTree":
        """Return the run in ArviZ's layout."""
        from dsgejax.inference.saved.netcdf import to_tree

        return to_tree(self.draws, self.statistics, self.data, self._record, self.scales)

    def __repr__(self) -> str:
        return "\n".join(
            [self.summary().to_string(float_format="{:.4g}".format), *self.problems, *self.notes]
        )

    def _repr_html_(self) -> str:
        from html import escape

        sentences = "".join(f"<p>{escape(sentence)}</p>" for sentence in (*self.problems, *self.notes))
        return sentences + self.summary()._repr_html_()


def likelihood_behind(posterior: Posterior) -> Likelihood:
    """Return a run's likelihood, or raise if the run was opened without the model that made it."""
    return posterior._likelihood


def at_best_draw(posterior: Posterior) -> tuple[Likelihood, dict[str, float]]:
    """Return the likelihood, given any scales, and the parameters at the draw of highest density."""
    log_posterior = posterior.statistics["lp"]
    place = np.unravel_index(np.argmax(log_posterior), log_posterior.shape)
    likelihood = posterior._likelihood
    if likelihood.latents:
        likelihood = likelihood.given_scales(posterior.scales.array[:, *place])
    return likelihood, {name: float(draws[place]) for name, draws in posterior.draws.items()}


def outliers_of(posterior: Posterior) -> str | None:
    """Return a run's warning of very large forecast errors, if it has one."""
    return posterior._record.get("outliers")


def likelihood_record(posterior: Posterior) -> LikelihoodRecord:
    """Return what a run holds of its likelihood, which needs no model."""
    return LikelihoodRecord(posterior.data, posterior.settings)


def attach_likelihood(posterior: Posterior, likelihood: Likelihood) -> Posterior:
    """Return the posterior, which now knows the likelihood that made it and need not build it again."""
    posterior._likelihood = likelihood
    return posterior


def _are_same(priors: Mapping[str, Prior], others: Mapping[str, Prior]) -> bool:
    """Return whether two sets of priors are equal, and in the same order."""
    return list(priors.items()) == list(others.items())


def load_posterior(folder: str | os.PathLike[str], *, model: Model | None = None) -> Posterior:
    """Open the run that `estimate` saved in a folder.

    Args:
        folder: the folder, or its `posterior.nc`.
        model: the model that made the run. Only results that solve it again, such as impulse
            responses, need it, and a bundled one is found by its name.

    Returns:
        The run, with its draws as they were stored.

    Raises:
        ModelError: if the folder holds no run, or one that is unfinished, damaged or of a later format.

    Examples:
        >>> model = dj.load_model("rbc")
        >>> data = dj.load_data("us_sims2016", model)
        >>> posterior = dj.estimate(model, data, out="runs/rbc", progress=False)
        >>> dj.load_posterior("runs/rbc").mean() == posterior.mean()
        True
    """
    from dsgejax.inference.saved.folder import read_run

    return Posterior(*read_run(folder), model)
