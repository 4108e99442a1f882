"""The marginal likelihood from posterior draws.

As in Dynare, the prior is cut off at its bounds, where the model has no unique solution and where a
restriction fails, and is not rescaled.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from dsgejax.inference.convergence import effective_size
from dsgejax.inference.density import Density, evaluate_many

_FEWEST_PROPOSALS = 200
_MOST_PROPOSALS = 2000
_MOST_ITERATIONS = 500
# With latents, the normal may miss the posterior altogether. The stated error is then near one, however large
# the true error is.
_LARGEST_ERROR = 0.5


class Estimate(NamedTuple):
    """An estimate of the log marginal likelihood, and its Monte Carlo standard error."""

    value: float
    error: float


_UNKNOWN = Estimate(np.nan, np.nan)


def bridge_sampling(density: Density, points: np.ndarray, log_density: np.ndarray, seed: int) -> Estimate:
    """Estimate by Meng and Wong's (1996) optimal bridge to a normal, with Frühwirth-Schnatter's (2004) error.

    The first half of each chain fits the normal and the second enters the estimate, since using the same
    draws for both would bias it. It holds for a noisy likelihood too, with each draw's own estimate.
    """
    chains, length, _ = points.shape
    half = length // 2
    size = len(density.names)
    earlier, later = (part.reshape(-1, density.size) for part in np.split(points, [half], axis=1))
    normal = _fitted_normal(earlier[:, :size])
    if normal is None:
        return _UNKNOWN
    # There are too many latents to fit their covariance, and they are close to independent.
    of_latents = stats.norm(earlier[:, size:].mean(axis=0))
    random = np.random.default_rng(seed)
    count = int(np.clip(log_density.size, _FEWEST_PROPOSALS, _MOST_PROPOSALS))
    proposals = density.with_latents(normal.rvs(count, random_state=random).reshape(-1, size), random)
    proposals[:, size:] += of_latents.mean()
    at_proposals, _ = evaluate_many(density, proposals, seed=int(random.integers(2**63)), together=True)

    def log_normal(points: np.ndarray) -> np.ndarray:
        return normal.logpdf(points[:, :size]) + of_latents.logpdf(points[:, size:]).sum(axis=1)

    # These are the logs of the posterior over the normal, at the normal's draws and at the posterior's.
    proposed = at_proposals - log_normal(proposals)
    drawn = log_density[:, half:] - log_normal(later).reshape(chains, -1)
    log_odds = np.log(min(float(effective_size(drawn)), drawn.size) / count)
    estimate = float(np.median(drawn))
    for _ in range(_MOST_ITERATIONS):
        of_proposed = special.expit(proposed - estimate + log_odds)
        of_drawn = special.expit(estimate - drawn - log_odds)
        if not of_proposed.any():
            return _UNKNOWN
        change = np.log(of_proposed.mean() / of_drawn.mean()) - log_odds
        estimate += change
        if abs(change) < 1e-10:
            break
    error = np.hypot(stats.variation(of_proposed) / count**0.5, _relative_error(of_drawn))
    if density.likelihood.latents and not error < _LARGEST_ERROR:
        return _UNKNOWN
    return Estimate(estimate, float(error))


def harmonic_mean(values: np.ndarray, log_posterior: np.ndarray) -> Estimate:
    """Estimate by Geweke's (1999) modified harmonic mean.

    As in Dynare, it is averaged over normal densities that are cut to ellipsoids of mass 0.1 to 0.9.
    """
    rows = values.reshape(-1, values.shape[2])
    normal = _fitted_normal(rows)
    if normal is None:
        return _UNKNOWN
    log_normal = normal.logpdf(rows).reshape(log_posterior.shape)
    squared_distance = 2 * (normal.logpdf(normal.mean) - log_normal)
    masses = np.arange(1, 10)[:, None, None] / 10
    inside = squared_distance <= stats.chi2.ppf(masses, rows.shape[1])
    log_ratios = np.where(inside, log_normal - log_posterior - np.log(masses), -np.inf)
    estimates = -special.logsumexp(log_ratios, axis=(1, 2), b=1 / len(rows))
    if not np.isfinite(estimates).all():
        return _UNKNOWN
    terms = np.exp(log_ratios + estimates[:, None, None]).mean(axis=0)
    return Estimate(float(estimates.mean()), _relative_error(terms))


def pooled(log_estimates: np.ndarray) -> Estimate:
    """Return the log of the mean of independent, unbiased estimates, which are given in logs."""
    value = float(special.logsumexp(log_estimates, b=1 / len(log_estimates)))
    error = float(stats.sem(np.exp(log_estimates - value))) if len(log_estimates) > 1 else np.nan
    return Estimate(value, error)


def _fitted_normal(rows: np.ndarray) -> "stats.multivariate_normal | None":
    """Return the normal with the rows' mean and covariance, or `None` if too few of them are distinct."""
    if len(rows) < 2 * rows.shape[1] + 2:
        return None
    try:
        root = np.linalg.cholesky(np.atleast_2d(np.cov(rows.T)))
    except np.linalg.LinAlgError:
        return None
    return stats.multivariate_normal(rows.mean(axis=0), stats.Covariance.from_cholesky(root))


def _relative_error(terms: np.ndarray) -> float:
    """Return the standard error of the mean of autocorrelated terms, by chain, as a share of that mean."""
    return float(terms.std() / terms.mean() / np.sqrt(effective_size(terms)))
