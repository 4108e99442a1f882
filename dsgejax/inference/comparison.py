"""Bayes factors between models that were estimated on the same data."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from dsgejax.core import Axis, ConvergenceWarning, DataError, ModelError, ModelWarning, Table, listing
from dsgejax.filtering.likelihood.record import comparison_caveat
from dsgejax.inference.posterior import Posterior, likelihood_record

_COLUMNS = ("log_marginal_likelihood", "error", "log_bayes_factor", "bayes_factor", "probability")
# A smaller difference in the log of the priors' total mass changes no conclusion.
_NOTABLE_MASS = 0.1


def compare(posteriors: Mapping[str, Posterior] | Sequence[Posterior], *, method: str = "bridge") -> Table:
    """Rank models by their marginal likelihood, the best first.

    Args:
        posteriors: two or more results of `estimate` or `load_posterior`, in a list or by name.
        method: `"bridge"`, `"harmonic"` or `"smc"`, as for `Posterior.log_marginal_likelihood`.

    Returns:
        A table `[name][column]`: the `log_marginal_likelihood` and its Monte Carlo `error`, the
        `log_bayes_factor` and the `bayes_factor` against the best model, and the posterior
        `probability` if all models were equally likely beforehand.

    Raises:
        DataError: if the runs differ in their data or presample.

    Examples:
        >>> model = dj.load_model("rbc")
        >>> data = dj.load_data("us_sims2016", model)
        >>> posterior = dj.estimate(model, data, out="runs/rbc", progress=False)
        >>> loose = model.replace(priors={**model.priors, "rho": dj.Uniform(0, 1)})
        >>> other = dj.estimate(loose, data, progress=False)
        >>> sorted(dj.compare({"beta prior": posterior, "uniform prior": other}))
        ['beta prior', 'uniform prior']
    """
    runs = _named(posteriors)
    first, *others = runs
    for name in others:
        if difference := likelihood_record(runs[first]).sample_difference(likelihood_record(runs[name])):
            raise DataError(
                f"'{first}' and '{name}' were estimated on different data: {difference}. Marginal "
                "likelihoods compare only on the same observations, so estimate both on one sample."
            )
    values, errors = np.array([_estimate(name, run, method) for name, run in runs.items()]).T
    _warn_of_caveats(runs)
    log_factors = values - values.max()
    factors = np.exp(log_factors)
    array = np.column_stack([values, errors, log_factors, factors, factors / factors.sum()])
    order = np.argsort(-values, kind="stable")
    axes = Axis("model", tuple(list(runs)[i] for i in order)), Axis("column", _COLUMNS)
    return Table(array[order], axes)  # type: ignore[arg-type]


def _named(posteriors: Mapping[str, Posterior] | Sequence[Posterior]) -> dict[str, Posterior]:
    """Return the runs by distinct names, which are the dict's keys or else the models' names."""
    runs = list(posteriors.values()) if isinstance(posteriors, Mapping) else posteriors
    if not isinstance(runs, Sequence) or len(runs) < 2 or not all(isinstance(run, Posterior) for run in runs):
        raise ModelError(
            "Expected two or more results of `dj.estimate` or `dj.load_posterior`, as in "
            "`dj.compare({'sticky': first, 'flexible': second})`."
        )
    names = list(map(str, posteriors)) if isinstance(posteriors, Mapping) else [run.name for run in runs]
    if twice := {name for name in names if names.count(name) > 1}:
        raise ModelError(f"Several runs are called {listing(sorted(twice))}. Pass a dict that names them.")
    return dict(zip(names, runs, strict=True))


def _estimate(name: str, run: Posterior, method: str) -> tuple[float, float]:
    """Return a run's log marginal likelihood and its error."""
    try:
        return run.log_marginal_likelihood(method), run.marginal_likelihoods().loc[method, "error"]
    except ModelError as error:
        raise ModelError(f"'{name}' cannot be compared. {error}") from None


def _warn_of_caveats(runs: Mapping[str, Posterior]) -> None:
    """Warn of whatever moves the marginal likelihoods apart, other than the fit of the models."""
    if doubtful := [name for name, run in runs.items() if not run.converged]:
        message = f"The draws of {listing(doubtful)} have `problems`, so the errors may be understated."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    if caveat := comparison_caveat(map(likelihood_record, runs.values())):
        warnings.warn(caveat, ModelWarning, stacklevel=3)
    if len({run.restrictions for run in runs.values()}) > 1:
        warnings.warn(
            "The models have different restrictions. What those cut off a prior counts against its model, "
            "as in Dynare: see the manual on marginal likelihoods for how to rescale.",
            ModelWarning,
            stacklevel=3,
        )
    masses = {name: sum(np.log(prior.mass) for prior in run.priors.values()) for name, run in runs.items()}
    if np.ptp(list(masses.values())) > _NOTABLE_MASS:
        amounts = ", ".join(f"{abs(mass):.2f} to '{name}'" for name, mass in masses.items())
        warnings.warn(
            "Bounds cut off more of one model's prior than of another's, which counts against it, as in "
            f"Dynare. To rescale the priors, add to the log marginal likelihoods: {amounts}.",
            ModelWarning,
            stacklevel=3,
        )
