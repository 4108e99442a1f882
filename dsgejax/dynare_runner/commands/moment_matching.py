"""`method_of_moments`: GMM on the exact moments, or SMM on a simulation."""

import math
import re
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax import analysis, calibration
from dsgejax.dynare.parse.expressions import Call, Chain, Expression, Number, Symbol
from dsgejax.dynare.parse.scanner import Statement
from dsgejax.dynare.parse.source import excerpt
from dsgejax.dynare.parse.syntax import parse
from dsgejax.dynare_runner.datafiles import observed_data
from dsgejax.dynare_runner.job import Job, require
from dsgejax.dynare_runner.parameter_sets import by_key, put
from dsgejax.dynare_runner.steps import listed
from dsgejax.model import Flat
from dsgejax.solver import Solution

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


def method_of_moments(job: Job) -> None:
    """Match the moments in stages, each with the weights that the last one's fit implies."""
    options, block = job.options, job.state.blocks.get("matched_moments")
    require(block and job.state.estimates, "it needs `matched_moments` and `estimated_params` above it.")
    entries = {
        "".join(e.text.split()): _factors(parse(e, "expression"), e, job)
        for e in (block.entries if block else ())
    }
    # Dynare drops a repeated moment, and the means of demeaned data.
    unique = {_as_lags(factors): label for label, factors in reversed(entries.items())}
    is_exact = options.text("mom_method").upper() == "GMM"
    matched = {
        label: list(key) if is_exact else entries[label]
        for key, label in reversed(unique.items())
        if key[1:] or not options.flag("prefilter")
    }
    require(matched, "no moment is left to match.")
    model, data = job.model(estimating=True), observed_data(job)
    terms = np.full((len(data), len(matched)), np.nan)
    for column, factors in enumerate(matched.values()):
        products, first = _products(lambda name: data[name].to_numpy(), factors, len(data))
        terms[first : first + len(products), column] = products
    targets = fitted = np.nanmean(terms, axis=0)
    terms, own = np.where(np.isnan(terms), targets, terms), model.own
    if not all(isinstance(prior, Flat) for prior in own.priors.values()):
        job.note("priors only bound the search: the moments alone decide.")
    best = {name: own.parameters[name] for name in own.priors}
    if options.text("mode_compute") == "0":
        return job.table("Starting values", listed(best, "parameter"))
    moments, order = _model_moments(job, list(matched.values()), len(data)), options.count("order", 1, 1)
    noise = 1 + (not is_exact) / options.count("simulation_multiple", 7, 1)
    for stage in re.findall(r"\w+", options.text("weighting_matrix", "diagonal optimal")):
        variance = _long_run_variance(terms - fitted, options.count("bartlett_kernel_lag", 20))
        optimal = np.linalg.pinv(variance, hermitian=True)
        choices = {
            "identity_matrix": np.eye(len(matched)),
            "diagonal": np.diag(np.diag(optimal)),
            "optimal": optimal,
        }
        require(
            stage.lower() in choices, f"`weighting_matrix` takes {', '.join(choices)}, and no file '{stage}'."
        )
        job.step.optimum = found = calibration.calibrate(
            own,
            lambda solution: dict(zip(matched, moments(solution), strict=True)),
            dict(zip(matched, targets, strict=True)),
            free=list(best),
            parameters=best,
            weights=choices[stage.lower()] * options.number("weighting_matrix_scaling_factor", 1),
            covariance=noise * variance / len(data),
            progress=job.progress,
            order=order,
        )
        best = {name: float(found.parameters[name]) for name in best}
        fitted = np.asarray(moments(model.solve_at(best, order=order)))
        job.table("Estimates", found.to_frame())
    job.step.solution = model.solve_at(best, order=order)
    job.table(
        "Moments of the data and of the model",
        listed(dict(zip(matched, targets, strict=True)), "moment", "data").to_frame().assign(model=fitted),
    )
    job.step.remarks.append(found.message)
    return put(job, job.state, by_key(job, model, best))
