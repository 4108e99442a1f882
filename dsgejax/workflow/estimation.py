"""Estimation from end to end: check the data, sample, save, report."""

import os
import warnings
from contextlib import nullcontext

import jax

from dsgejax.core import ConvergenceWarning, DataWarning
from dsgejax.core.arguments import Data, checked_count
from dsgejax.filtering import PARTICLES, likelihood_of
from dsgejax.inference import Posterior, sample_posterior
from dsgejax.inference.density import Density
from dsgejax.inference.posterior import outliers_of
from dsgejax.inference.samplers import sampler_class
from dsgejax.inference.saved.folder import REPORT, RunFolder
from dsgejax.model import Model
from dsgejax.workflow.fit import disagreements


def estimate(
    model: Model,
    data: Data,
    *,
    draws: int = 1000,
    chains: int = 4,
    seed: int = 0,
    presample: int = 0,
    out: str | os.PathLike[str] | None = None,
    sampler: str = "nuts",
    warmup: int = 200,
    target_acceptance: float = 0.9,
    overwrite: bool = False,
    progress: bool = True,
    order: int = 1,
    piecewise: bool | int = False,
    filter: str | None = None,
    particles: int = PARTICLES,
) -> Posterior:
    """Draw from the posterior of the parameters that have priors, on all cores or devices.

    The scales of the shocks with `volatility` are drawn beside them.

    Args:
        model: a model with observables and priors.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        draws: how many draws to keep of each chain; for SMC, the particles of each population.
        chains: how many chains, or SMC populations. ChEES needs at least 16.
        seed: the same seed gives the same draws.
        presample: how many first rows update the filter and add nothing to the likelihood.
        out: a folder that the run is saved in as it goes. The same call continues an interrupted
            run, opens a finished one, and extends it if `draws` is larger. Any other run is refused.
        sampler: `"nuts"`; `"surrogate"`, whose exact draws cost a fraction of those once it has learnt
            the posterior's shape; `"chees"`, for hundreds of chains in step on a GPU; `"smc"`, for
            posteriors with several modes; or `"metropolis"`, which needs no gradient.
        warmup: how many steps of each chain tune the sampler and are dropped. SMC has none.
        target_acceptance: a higher rate gives shorter steps and fewer divergences.
        overwrite: whether to replace whatever run `out` holds.
        progress: whether to show progress on stderr.
        order: the order of the solution, as in `solve`. The result's bands solve at this order too.
        piecewise: whether the solution honours bounds, as in `solve`.
        filter: as in `log_likelihood`. The particle filter has no gradient, so it takes `"metropolis"`.
        particles: how many the particle filter has. The result's `notes` give its noise.

    Returns:
        The draws, with their diagnostics and marginal likelihoods.

    Raises:
        ModelError: if the model cannot be estimated, or `out` holds another run.
        DataError: if the data do not fit the model.

    Warns:
        ConvergenceWarning: for each of the result's `problems`.
        ModelWarning: if Metropolis stands in for NUTS, or NUTS for a surrogate that fits badly.
        DataWarning: if the data's mean or scale is far from the model's, or a forecast error at the best
            draw exceeds 6 standard deviations.

    Examples:
        >>> model = dj.load_model("rbc")
        >>> data = dj.load_data("us_sims2016", model)
        >>> posterior = dj.estimate(model, data, out="runs/rbc", progress=False)
        >>> print(f"{posterior.mean()['sigma']:.3f}")
        0.006
    """
    asked = sampler_class(sampler)(
        draws=draws, chains=chains, seed=seed, warmup=warmup, target_acceptance=target_acceptance
    )
    checked_count(presample, "presample", 0)
    for sentence in disagreements(model, data):
        warnings.warn(sentence, DataWarning, stacklevel=2)
    likelihood = likelihood_of(
        model,
        data,
        presample=presample,
        order=order,
        piecewise=piecewise,
        filter=filter,
        particles=particles,
        dated=True,
        sampled=True,
    )
    density = Density(likelihood)
    chosen = asked.suited_to(likelihood)
    folder = None if out is None else RunFolder(out, writes=jax.process_index() == 0)
    with folder.locked() if folder else nullcontext():
        posterior = sample_posterior(density, chosen, folder, overwrite, progress)
        if folder and folder.writes and not (folder.path / REPORT).exists():
            from dsgejax.report import write_report

            write_report(posterior, folder.path / REPORT)
    if outliers := outliers_of(posterior):
        warnings.warn(outliers, DataWarning, stacklevel=2)
    for problem in posterior.problems:
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    return posterior
