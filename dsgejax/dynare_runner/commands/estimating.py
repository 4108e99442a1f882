"""`estimation` and `identification`, and the estimates that they leave for later commands."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypedDict

import numpy as np
import pandas as pd

from dsgejax import analysis, filtering, inference
from dsgejax.core import ModelError
from dsgejax.dynare.translate.script.state import Key
from dsgejax.dynare_runner.commands import smoothing
from dsgejax.dynare_runner.datafiles import observed_data
from dsgejax.dynare_runner.job import Job, Translated, require
from dsgejax.dynare_runner.parameter_sets import at_parameter_set, by_key, keep_mode, put, read_mode
from dsgejax.dynare_runner.steps import grid
from dsgejax.inference.saved.folder import OtherRunError
from dsgejax.model import Flat
from dsgejax.workflow.estimation import estimate

# NUTS needs far fewer draws than a random walk: about one for each effective draw.
MOST_DRAWS, FEWEST_DRAWS = 1000, 100


class _Method(TypedDict, total=False):
    presample: int
    order: int
    particles: int
    piecewise: bool


class _BandOptions(TypedDict):
    level: float
    progress: bool


def estimation(job: Job) -> None:
    """Evaluate the start, climb to the mode, sample, and report what the options ask for."""
    options, state = job.options, job.state.snapshot()
    if not state.estimates:  # Dynare then only smooths
        return smoothing.calib_smoother(job)
    starts, hessian = read_mode(job, options.text("mode_file")) if options.text("mode_file") else ({}, None)
    state.estimates |= {key: replace(state.estimates[key], initial=x) for key, x in starts.items()}
    model, data = job.model(state=state, estimating=True), observed_data(job)
    own, method, step = model.own, _method(job), job.step
    has_priors = not all(isinstance(prior, Flat) for prior in own.priors.values())
    step.log_posterior = float(filtering.log_likelihood(own, data, **method) + analysis.log_prior(own))
    step.remarks.append(
        f"The log {'posterior' if has_priors else 'likelihood'} at the starting values is "
        f"{step.log_posterior:.4f}."
    )
    best = {name: own.parameters[name] for name in own.priors}
    if options.text("mode_compute") == "0":
        _given_mode(job, model, list(starts), hessian)
    else:
        step.mode = mode = inference.find_mode(own, data, prior=has_priors, **method)
        best = {name: float(x) for name, x in mode.parameters.items()}
        job.table("Posterior mode" if has_priors else "Maximum likelihood estimates", mode)
        step.remarks.append(f"At the mode it is {float(mode.log_posterior):.4f}.")
        if math.isfinite(mode.log_marginal_likelihood):
            step.remarks.append(
                "The log data density, by Laplace's approximation, is "
                f"{float(mode.log_marginal_likelihood):.4f}."
            )
    job.memory.estimates = {"posterior_mode" if has_priors else "mle_mode": by_key(job, model, best)}
    keep_mode(job, by_key(job, model, best))
    if has_priors and options.count("mh_replic", 20_000):
        best = _sample(job, model, data, best)
    put(job, job.state, by_key(job, model, best))
    return _report(job, model, data, best)


def _given_mode(job: Job, model: Translated, keys: list[Key], hessian: np.ndarray | None) -> None:
    """The starting values as the mode, with what a mode file's Hessian says of them."""
    own, errors = model.own, {}
    if hessian is not None and np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0:
        names = map(model.translation.parametrization.name_of, keys)
        errors = dict(zip(names, np.sqrt(np.diag(np.linalg.inv(hessian))), strict=True))
        laplace = (job.step.log_posterior or 0) - np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2
        job.step.remarks.append(
            f"The log data density, by Laplace's approximation with the file's Hessian, is {laplace:.4f}."
        )
    rows = [
        [
            getattr(prior, "mean", math.nan),
            getattr(prior, "std", math.nan),
            own.parameters[name],
            errors.get(name, math.nan),
        ]
        for name, prior in own.priors.items()
    ]
    job.table(
        "Starting values, taken as the mode",
        grid(rows, "parameter", own.priors, ["prior mean", "prior std", "mode", "std"]),
    )


def _method(job: Job) -> _Method:
    """The keywords that choose the likelihood."""
    options, method = job.options, _Method(presample=job.options.count("presample", 0))
    if (order := options.count("order", 1, 1)) > 1:
        job.note(
            "the nonlinear filter is our own, and starts from the steady state: its likelihood is "
            "not Dynare's."
        )
        method["order"], method["particles"] = order, options.count("number_of_particles", 5000, 2)
    if job.memory.surprises is not None:
        if not options.flag("likelihood_inversion_filter"):
            job.note("the piecewise Kalman filter is not followed: we invert the model, or use particles.")
        method["piecewise"] = True
    return method


def _sample(job: Job, model: Translated, data: pd.DataFrame, mode: Mapping[str, float]) -> dict[str, float]:
    options = job.options
    kept = options.count("mh_replic", 20_000) * (1 - options.number("mh_drop", 0.5))
    draws, chains = int(np.clip(kept, FEWEST_DRAWS, MOST_DRAWS)), max(options.count("mh_nblocks", 2, 1), 2)
    job.step.remarks.append(
        f"Our sampler takes the place of Metropolis-Hastings, with {chains} chains of {draws} draws."
    )
    out = job.folder and job.folder / "posterior"
    try:
        posterior = estimate(
            model.own,
            data,
            draws=draws,
            chains=chains,
            seed=job.script.seed,
            out=out,
            progress=job.progress,
            **_method(job),
        )
    except OtherRunError:
        raise ModelError(
            f"'{out}' holds the draws of another model or other data. Remove it, or choose another folder."
        ) from None
    job.step.posterior = posterior
    job.table("Posterior", posterior.summary(level=options.number("mh_conf_sig", 0.9)))
    job.table("Log data density", posterior.marginal_likelihoods())
    for name, statistic in (("posterior_median", np.median), ("posterior_mean", np.mean)):
        values = {parameter: float(statistic(posterior.draws[parameter])) for parameter in mode}
        job.memory.estimates[name] = by_key(job, model, values)
    return values


def _report(job: Job, model: Translated, data: pd.DataFrame, best: Mapping[str, float]) -> None:
    """The further results: with bands over the draws if there are any, and else at the mode."""
    options, posterior, own = job.options, job.step.posterior, model.own
    method = _method(job)
    job.step.solution = solution = model.solve_at(
        best, order=method.get("order", 1), piecewise=method.get("piecewise", False)
    )
    names = job.names(own, () if options.flag("consider_all_endogenous") else own.observables)
    horizon, level = options.count("forecast", 0), options.number("conf_sig", 0.9)
    # Without draws Dynare smooths unasked, which is worth its time only if the result is written.
    if options.flag("smoother") or options.flag("filtered_vars") or (job.folder and posterior is None):
        smoothing.smooth(job, solution, data, names)
    if horizon:
        smoothing.show_forecast(
            job, filtering.forecast(solution, data, horizon, variables=names, level=level), len(data)
        )
    if posterior is None:
        if options.flag("bayesian_irf") or options.flag("moments_varendo"):
            job.note("`bayesian_irf` and `moments_varendo` need draws, so as in Dynare they are left out.")
        return
    bands, keywords = {}, _BandOptions(level=options.number("mh_conf_sig", 0.9), progress=job.progress)
    if options.flag("bayesian_irf"):
        shocks = options.names("irf_shocks") or None
        bands["Posterior impulse responses"] = posterior.irf(
            options.count("irf", 40) or 40, shocks=shocks, variables=names, **keywords
        )
    if options.flag("smoother"):
        bands["Posterior of the smoothed variables"] = posterior.smooth(**keywords)
    if horizon:
        bands["Posterior forecasts"] = posterior.forecast(horizon, variables=names, **keywords)
    for title, band in bands.items():
        job.figure(title, band.plot)
    if options.flag("moments_varendo"):
        bands["Posterior moments"] = posterior.moments(variables=names, **keywords)
        bands["Posterior variance decomposition"] = posterior.variance_decomposition(
            variables=names, **keywords
        )
        if horizons := options.numbers("conditional_variance_decomposition"):
            bands["Posterior variance decomposition by horizon"] = posterior.forecast_error_decomposition(
                int(max(horizons)), variables=names, **keywords
            )
    for title, band in bands.items():
        job.table(title, band.to_frame(), printed=False)


def identification(job: Job) -> None:
    """Which of the estimated parameters, or else of all, the observables can tell apart."""
    require(job.file.observables, "it needs observables. List them after `varobs`.")
    if job.options.count("order", 1) > 1:
        job.note("`order` is not followed: we judge identification at first order.")
    keys, state = (
        list(job.state.estimates),
        at_parameter_set(job, "prior_mean" if job.state.estimates else "calibration"),
    )
    model = job.model(state=state)
    free = [
        name for key in keys if (name := model.translation.parametrization.name_of(key)) in model.parameters
    ]
    found = job.step.identification = inference.identify(
        model.own, free=free or None, periods=job.options.count("periods", 300, 1)
    )
    job.table("Identification", found)
    job.step.remarks += found.findings
