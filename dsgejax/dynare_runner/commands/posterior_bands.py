"""The results of `estimation` that have bands over the posterior's draws."""

from typing import TYPE_CHECKING, TypedDict

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from dsgejax.dynare.translate.observation import passband
from dsgejax.dynare_runner.job import Job
from dsgejax.dynare_runner.observed import Observed
from dsgejax.solver import Solution

if TYPE_CHECKING:
    from dsgejax.inference import Posterior


class _BandOptions(TypedDict):
    level: float
    progress: bool


def report_bands(job: Job, posterior: "Posterior", observed: Observed, names: list[str]) -> None:
    """Add the tables and the figures that the options ask for, for the variables in `names`."""
    options = job.options
    keywords = _BandOptions(level=options.number("mh_conf_sig", 0.9), progress=job.progress)
    bands = {}
    if options.flag("bayesian_irf"):
        periods, shocks = options.count("irf", 40) or 40, options.names("irf_shocks") or None
        bands["Posterior impulse responses"] = posterior.irf(
            periods, shocks=shocks, variables=names, **keywords
        )
    if options.flag("smoother"):
        bands["Posterior of the smoothed variables"] = posterior.bands(
            lambda solution: observed.with_offsets(solution, observed.net_history(solution)), **keywords
        )
    if horizon := options.count("forecast", 0):
        bands["Posterior forecasts"] = posterior.bands(
            lambda solution: observed.drawn_forecast(solution, horizon, names, _seed_of(solution)), **keywords
        )
    for title, band in bands.items():
        job.figure(title, band.plot)
    if options.flag("moments_varendo"):
        # The filter of an earlier `stoch_simul` still stands, as in Dynare.
        hp_lambda, band_pass = options.number("hp_filter", 0) or None, passband(options)
        lags = max(options.count("ar", 5), 1)
        bands["Posterior moments"] = posterior.moments(
            variables=names, hp_lambda=hp_lambda, band=band_pass, lags=lags, **keywords
        )
        if not options.flag("nodecomposition"):
            bands["Posterior variance decomposition"] = posterior.variance_decomposition(
                variables=names, hp_lambda=hp_lambda, band=band_pass, **keywords
            )
        if horizons := options.numbers("conditional_variance_decomposition"):
            bands["Posterior variance decomposition by horizon"] = posterior.forecast_error_decomposition(
                int(max(horizons)), variables=names, **keywords
            )
    for title, band in bands.items():
        job.table(title, band.to_frame(), printed=False)


def _seed_of(solution: Solution) -> Array:
    """Return a seed that differs from draw to draw, made of the bits of the estimated parameters."""
    values = jnp.stack([solution.parameters[name] for name in solution.model.priors])
    return lax.bitcast_convert_type(values, jnp.uint32).sum(dtype=jnp.uint32)
