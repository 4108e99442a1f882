"""`estimation` and `identification`, and the estimates that they leave for later commands."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypedDict

import numpy as np
import pandas as pd

from dsgejax import analysis, filtering, inference
from dsgejax.core import ModelError
from dsgejax.dynare.parse.omissions import how_to_remove
from dsgejax.dynare.translate.script.state import Key
from dsgejax.dynare_runner.commands import forecasting, smoothing
from dsgejax.dynare_runner.commands.outliers import suggest_scales
from dsgejax.dynare_runner.commands.posterior_bands import report_bands
from dsgejax.dynare_runner.job import Job, Translated, require
from dsgejax.dynare_runner.observed import Observed
from dsgejax.dynare_runner.output_folder import POSTERIOR
from dsgejax.dynare_runner.parameter_sets import at_parameter_set, by_key, keep_mode, put, read_mode, searches
from dsgejax.dynare_runner.steps import grid
from dsgejax.inference.saved.folder import OtherRunError
from dsgejax.model import Flat, Model
from dsgejax.workflow.estimation import estimate

# NUTS needs far fewer draws than a random walk: about one for each effective draw.
MOST_DRAWS, FEWEST_DRAWS = 1000, 100


class _Method(TypedDict, total=False):
    presample: int
    order: int
    filter: str
    particles: int
    piecewise: bool


def estimation(job: Job) -> None:
    """Evaluate the start, climb to the mode, sample, and report what the options ask for."""
    options, state = job.options, job.state.snapshot()
    if not state.estimates:  # Dynare then only smooths, and forecasts
        model = smoothing.filtered_model(job, state)
        _check_reports(job, model.own, samples=False)
        return _report(job, model, smoothing.observed_by(job, model), {})
    starts, hessian = read_mode(job, options.text("mode_file")) if options.text("mode_file") else ({}, None)
    state.estimates |= {key: replace(state.estimates[key], initial=x) for key, x in starts.items()}
    model = smoothing.filtered_model(job, state)
    observed = smoothing.observed_by(job, model)
    own, data, method, step = model.own, observed.data, _method(job), job.step
    has_priors = not all(isinstance(prior, Flat) for prior in own.priors.values())
    samples = has_priors and options.count("mh_replic", 20_000) > 0
    _check_reports(job, own, samples=samples)
    step.log_posterior = float(filtering.log_likelihood(own, data, **method) + analysis.log_prior(own))
    step.remarks.append(
        f"The log {'posterior' if has_priors else 'likelihood'} at the starting values is "
        f"{step.log_posterior:.4f}."
    )
    best = {name: own.parameters[name] for name in own.priors}
    if not searches(options):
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
    if samples:
        best = _sample(job, model, data, best)
    is_linear = "order" not in method and "piecewise" not in method
    if is_linear and (samples or searches(options)):
        likelihood = filtering.likelihood_of(own, data, **method)
        suggest_scales(job, likelihood.standardized_errors(model.solve_at(best)))
    put(job, job.state, by_key(job, model, best))
    return _report(job, model, observed, best)


def _asks_for_history(job: Job) -> bool:
    return job.options.flag("smoother") or job.options.flag("filtered_vars") or not job.state.estimates


def _check_reports(job: Job, model: Model, *, samples: bool) -> None:
    """Refuse the further results that we cannot give, before the search and the sampler take their time."""
    if _asks_for_history(job) and (obstacle := smoothing.obstacle_to_smoothing(job, model)):
        raise ModelError(obstacle)
    if job.options.count("forecast", 0):
        forecasting.require_forecast_start(model)
    require(
        not (samples and job.options.flag("bayesian_irf") and job.options.flag("relative_irf")),
        f"`relative_irf` is not followed by `bayesian_irf`. {how_to_remove('relative_irf')}",
    )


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
    """Return the keywords that choose the likelihood."""
    options = job.options
    method = _Method(presample=options.count("presample", 0))
    if (order := options.count("order", 1, 1)) > 1:
        job.note(
            "the nonlinear filter and its random numbers are our own, so the likelihood is not Dynare's."
        )
        method["order"] = order
        method["particles"] = options.count("number_of_particles", filtering.PARTICLES, 2)
    if job.script.block.regimes:
        require(
            options.flag("likelihood_inversion_filter"),
            "we do not have OccBin's piecewise Kalman filter. To invert the model instead, give "
            "`occbin_setup` the option `likelihood_inversion_filter`.",
        )
        method["piecewise"] = True
        method["filter"] = "inversion"
    return method


def _sample(job: Job, model: Translated, data: pd.DataFrame, mode: Mapping[str, float]) -> dict[str, float]:
    options = job.options
    kept = options.count("mh_replic", 20_000) * (1 - options.number("mh_drop", 0.5))
    draws, chains = int(np.clip(kept, FEWEST_DRAWS, MOST_DRAWS)), max(options.count("mh_nblocks", 2, 1), 2)
    job.step.remarks.append(
        f"Our sampler takes the place of Metropolis-Hastings, with {chains} chains of {draws} draws."
    )
    out = job.folder and job.folder / POSTERIOR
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


def _report(job: Job, model: Translated, observed: Observed, best: Mapping[str, float]) -> None:
    """Report the further results at the parameters `best`, and with bands if there are draws."""
    options, posterior, own = job.options, job.step.posterior, model.own
    job.step.solution = solution = model.solve_at(
        best, order=options.count("order", 1, 1) if best else 1, piecewise=bool(job.script.block.regimes)
    )
    for_all = options.flag("consider_all_endogenous") or options.flag("consider_all_endogenous_and_auxiliary")
    names = job.names(own, () if for_all or not best else own.observables)
    # Without draws Dynare smooths unasked, which is worth its time only if the result is written or read.
    is_wanted = job.folder or any(command.keyword == "smoother2histval" for command in job.file.commands)
    unasked = is_wanted and posterior is None and not smoothing.obstacle_to_smoothing(job, own)
    if _asks_for_history(job) or unasked:
        smoothing.report_history(job, solution, observed, names)
    if horizon := options.count("forecast", 0):
        level = options.number("conf_sig", 0.9)
        forecasting.report_forecast(job, observed.forecast(solution, horizon, names, level))
    if posterior is not None:
        report_bands(job, posterior, observed, names)
    elif options.flag("bayesian_irf") or options.flag("moments_varendo"):
        job.note("`bayesian_irf` and `moments_varendo` need draws, so as in Dynare they are left out.")


def identification(job: Job) -> None:
    """Which of the estimated parameters, or else of all, the observables can tell apart."""
    require(job.file.observables, "it needs observables. List them after `varobs`.")
    require(
        job.options.count("order", 1) <= 1,
        f"we judge identification at first order only. {how_to_remove('order')}",
    )
    keys = list(job.state.estimates)
    state = at_parameter_set(job, "prior_mean" if keys else "calibration")
    model = job.model(state=state)
    free = [
        name for key in keys if (name := model.translation.parametrization.name_of(key)) in model.parameters
    ]
    found = job.step.identification = inference.identify(
        model.own, free=free or None, periods=job.options.count("periods", 300, 1)
    )
    job.table("Identification", found)
    job.step.remarks += found.findings
