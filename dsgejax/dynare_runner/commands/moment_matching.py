"""`method_of_moments`: GMM on the exact moments, or SMM on a simulation."""

import dataclasses
import math
import re
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Array

from dsgejax import analysis, calibration
from dsgejax.calibration import Calibration
from dsgejax.core import ModelError
from dsgejax.dynare.parse.expressions import Call, Chain, Expression, Number, Symbol
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import excerpt
from dsgejax.dynare.parse.syntax import parse
from dsgejax.dynare_runner.datafiles import observed_data
from dsgejax.dynare_runner.job import Job, require
from dsgejax.dynare_runner.parameter_sets import by_key, put, searches
from dsgejax.dynare_runner.steps import grid, listed
from dsgejax.model import Model
from dsgejax.solver import Solution, solve

# The observables of a product, each with its lead, and as often as its power says.
Factors = list[tuple[str, int]]


def _factors(node: Expression, entry: Statement, job: Job) -> Factors:
    match node:
        case Symbol(name) if name in job.file.observables:
            return [(name, 0)]
        case Call(name, (Number(lead),)) if name in job.file.observables and lead.is_integer():
            return [(name, int(lead))]
        case Call("^", (base, Number(power))) if power in range(1, 10):
            return _factors(base, entry, job) * int(power)
        case Chain(operators, parts) if set(operators) == {"*"}:
            return [factor for part in parts for factor in _factors(part, entry, job)]
    raise entry.place.error(f"{excerpt(entry.text)} must be a product of observables and their whole powers.")


def _as_lags(factors: Factors) -> tuple[tuple[str, int], ...]:
    latest = max(lead for _, lead in factors)
    return tuple(sorted((name, lead - latest) for name, lead in factors))


def _products(series: Callable[[str], Array], factors: Factors, length: int) -> tuple[Array, int]:
    """A product in each period that has all its dates, and the first of those periods."""
    first, last = -min(0, *(lead for _, lead in factors)), length - max(0, *(lead for _, lead in factors))
    return math.prod(series(name)[first + lead : last + lead] for name, lead in factors), first  # type: ignore[return-value]


def _long_run_variance(deviations: np.ndarray, lags: int) -> np.ndarray:
    """Newey and West's estimate."""
    total = deviations.T @ deviations
    for lag in range(1, min(lags + 1, len(deviations))):
        product = deviations[:-lag].T @ deviations[lag:]
        total += (1 - lag / (lags + 1)) * (product + product.T)
    return total / len(deviations)


def _model_moments(job: Job, matched: list[Factors], rows: int) -> Callable[[Solution], Array]:
    options, centred = job.options, job.options.flag("prefilter")

    def exact(solution: Solution) -> Array:
        reach = max(abs(factors[0][1] - factors[-1][1]) for factors in matched)
        moments = analysis.moments(solution, lags=max(reach, 1), observed=True)

        def product(x: str, y: str, lag: int) -> Array:
            covariance = moments.std[x] * moments.std[y] * moments.cross_correlation[x][y][lag]
            return covariance + (0 if centred else moments.mean[x] * moments.mean[y])

        latest_first = (sorted(factors, key=lambda factor: -factor[1]) for factors in matched)
        return jnp.array(
            [
                product(f[0][0], f[1][0], f[0][1] - f[1][1]) if f[1:] else moments.mean[f[0][0]]
                for f in latest_first
            ]
        )

    def simulated(solution: Solution) -> Array:
        length, seed = rows * options.count("simulation_multiple", 7, 1), options.count("seed", 0)
        burn_in, pruning = options.count("burnin", 500), options.flag("pruning")
        path = analysis.simulate(solution, length, seed=seed, burn_in=burn_in, observed=True, pruning=pruning)
        return jnp.array(
            [
                _products(lambda name: path[name] - centred * path[name].mean(), f, length)[0].mean()
                for f in matched
            ]
        )

    method = options.text("mom_method").upper()
    require(method in ("GMM", "SMM"), "it needs `mom_method=GMM` or `mom_method=SMM`.")
    require(
        method == "SMM" or max(map(len, matched)) <= 2,
        "GMM matches first and second moments. Use `mom_method=SMM`.",
    )
    return exact if method == "GMM" else simulated


def _matched(job: Job) -> dict[str, Factors]:
    """Return the products of `matched_moments`, by their text."""
    block = job.state.blocks.get("matched_moments")
    if block is None or not job.state.estimates:
        raise ModelError("it needs `matched_moments` and `estimated_params` above it.")
    is_exact = job.options.text("mom_method").upper() == "GMM"
    matched, seen = {}, set()
    for entry in block.entries:
        factors = _factors(parse(entry, "expression"), entry, job)
        lags = _as_lags(factors)
        # Dynare drops a repeated moment, and the means of demeaned data.
        if lags not in seen and (len(lags) > 1 or not job.options.flag("prefilter")):
            matched["".join(entry.text.split())] = list(lags) if is_exact else factors
        seen.add(lags)
    require(matched, "no moment is left to match.")
    return matched


def _data_terms(data: pd.DataFrame, matched: list[Factors]) -> np.ndarray:
    """Return each product in each period. Where a factor is missing, the product's mean stands in."""
    terms = np.full((len(data), len(matched)), np.nan)
    for column, factors in enumerate(matched):
        products, first = _products(lambda name: data[name].to_numpy(), factors, len(data))
        terms[first : first + len(products), column] = products
    return np.where(np.isnan(terms), np.nanmean(terms, axis=0), terms)


def _weights(stage: str, variance: np.ndarray) -> np.ndarray:
    """Return the weighting matrix that a stage names."""
    optimal = np.linalg.pinv(variance, hermitian=True)
    choices = {
        "identity_matrix": np.eye(len(optimal)),
        "diagonal": np.diag(np.diag(optimal)),
        "optimal": optimal,
    }
    require(stage in choices, f"`weighting_matrix` takes {', '.join(choices)}, and no file '{stage}'.")
    return choices[stage]


@dataclasses.dataclass(frozen=True)
class _Problem:
    """The model's moments as a function of its solution, and the data's by their text."""

    model: Model
    order: int
    moments: Callable[[Solution], Array]
    targets: dict[str, float]

    def at(self, values: Mapping[str, float | Array]) -> Array:
        """Return the model's moments at some parameters."""
        return self.moments(solve(self.model, values, order=self.order))

    def search(
        self, start: dict[str, float], weights: np.ndarray, variance: np.ndarray, progress: bool
    ) -> Calibration:
        """Minimize the weighted misses. As in Dynare, a prior adds its squared distance from its mean.

        That distance is in the prior's standard deviations, so a flat prior adds nothing.
        """
        priors = {name: prior for name, prior in self.model.priors.items() if math.isfinite(prior.std)}
        spreads = np.array([prior.std for prior in priors.values()])

        def statistics(solution: Solution) -> dict[str, Array]:
            moments = dict(zip(self.targets, self.moments(solution), strict=True))
            return moments | {f"prior of {name}": solution.parameters[name] for name in priors}

        return calibration.calibrate(
            self.model,
            statistics,
            self.targets | {f"prior of {name}": prior.mean for name, prior in priors.items()},
            free=list(start),
            parameters=start,
            weights=scipy.linalg.block_diag(weights, np.diag(spreads**-2)),
            covariance=scipy.linalg.block_diag(variance, np.diag(spreads**2)),
            progress=progress,
            order=self.order,
        )

    def with_covariance(self, found: Calibration, weights: np.ndarray, variance: np.ndarray) -> Calibration:
        """Return the estimates with Dynare's covariance, which counts the moments and not the priors."""
        assert found.covariance is not None
        best = np.array([found.parameters[name] for name in found.free])
        jacobian = jax.jacfwd(lambda x: self.at(dict(zip(found.free, x, strict=True))))(best)
        # The search has left NaN for a parameter that a bound holds, or that is not identified.
        moving = np.isfinite(np.diag(found.covariance))
        slopes = np.asarray(jacobian)[:, moving]
        covariance = np.full(found.covariance.shape, np.nan)
        if moving.any() and np.linalg.matrix_rank(slopes) == moving.sum():
            response = np.linalg.solve(slopes.T @ weights @ slopes, slopes.T @ weights)
            covariance[np.ix_(moving, moving)] = response @ variance @ response.T
        names = found.covariance.index
        return dataclasses.replace(found, covariance=pd.DataFrame(covariance, names, names))


def method_of_moments(job: Job) -> None:
    """Match the moments in stages, each with the weights that the last one's fit implies."""
    options, matched = job.options, _matched(job)
    model = job.model(estimating=True)
    data, _ = observed_data(job)
    terms = _data_terms(data, list(matched.values()))
    targets = fitted = terms.mean(axis=0)
    moments = _model_moments(job, list(matched.values()), len(data))
    problem = _Problem(
        model.own, options.count("order", 1, 1), moments, dict(zip(matched, targets, strict=True))
    )
    best = {name: model.parameters[name] for name in model.own.priors}

    lags, scaling = (
        options.count("bartlett_kernel_lag", 20),
        options.number("weighting_matrix_scaling_factor", 1),
    )
    is_simulated = options.text("mom_method").upper() == "SMM"
    # This turns the variance of one period's products into that of the misses.
    noise = (1 + is_simulated / options.count("simulation_multiple", 7, 1)) / len(data)
    stages = re.findall(r"\w+", options.text("weighting_matrix", "diagonal optimal").lower())
    require(stages, "`weighting_matrix` needs a value, such as `['optimal']`.")
    for stage in stages if searches(options) else ():
        variance = _long_run_variance(terms - fitted, lags)
        weights = scaling * _weights(stage, variance)
        found = problem.search(best, weights, noise * variance, job.progress)
        best = {name: float(found.parameters[name]) for name in best}
        fitted = np.asarray(problem.at(best))
    if searches(options):
        if stages[-1] != "optimal":
            variance = _long_run_variance(terms - fitted, lags)
        job.step.optimum = found = problem.with_covariance(found, weights, noise * variance)
        errors = found.standard_errors or {}
        rows = [[value, errors[name]] for name, value in best.items()]
        job.table("Estimates", grid(rows, "parameter", best, ["estimate", "standard error"]))
        job.step.remarks.append(found.message)
    else:
        job.table("Starting values", listed(best, "parameter"))
    job.step.solution = solution = model.solve_at(best, order=problem.order)
    comparison = np.transpose([targets, moments(solution)])
    job.table("Moments of the data and of the model", grid(comparison, "moment", matched, ["data", "model"]))
    put(job, job.state, by_key(job, model, best))
