"""The marginal likelihood from posterior draws.

As in Dynare, the prior is cut off at its bounds, where the model has no unique solution and where a
restriction fails, and is not rescaled. Each estimate comes with its Monte Carlo standard error.
"""

import numpy as np
from scipy import special, stats

from dsgejax.inference.convergence import effective_size
from dsgejax.inference.density import Density, evaluate_many

Estimate = tuple[float, float]

_FEWEST_PROPOSALS, _MOST_PROPOSALS = 200, 2000


def bridge_sampling(density: Density, points: np.ndarray, log_density: np.ndarray, seed: int) -> Estimate:
    """Meng and Wong's (1996) optimal bridge to a normal, with Frühwirth-Schnatter's (2004) error.

    The first half of each chain fits the normal and the second enters the estimate, since using
    the same draws for both would bias it. It holds for a noisy likelihood too, with each draw's own estimate.
    """
    half, size = points.shape[1] // 2, points.shape[2]
    normal = _fitted_normal(points[:, :half].reshape(-1, size))
    if normal is None:
        return np.nan, np.nan
    random, count = (
        np.random.default_rng(seed),
        int(np.clip(log_density.size, _FEWEST_PROPOSALS, _MOST_PROPOSALS)),
    )
    proposals, seed = (
        normal.rvs(count, random_state=random).reshape(-1, size),
        int(random.integers(2**63)),
    )
    proposed = evaluate_many(density, proposals, seed=seed, together=True)[0] - normal.logpdf(proposals)
    drawn = log_density[:, half:] - normal.logpdf(points[:, half:].reshape(-1, size)).reshape(len(points), -1)
    effective = min(float(effective_size(drawn)), drawn.size)
    log_odds, estimate = np.log(effective / count), float(np.median(drawn))
    for _ in range(500):
        of_proposed = special.expit(proposed - estimate + log_odds)
        of_drawn = special.expit(estimate - drawn - log_odds)
        if not of_proposed.any():
            return np.nan, np.nan
        change = np.log(of_proposed.mean() / of_drawn.mean()) - log_odds
        estimate += change
        if abs(change) < 1e-10:
            break
    return estimate, float(np.hypot(stats.variation(of_proposed) / count**0.5, _relative_error(of_drawn)))


def harmonic_mean(values: np.ndarray, log_posterior: np.ndarray) -> Estimate:
    """Geweke's (1999) modified harmonic mean, averaged as in Dynare over ellipsoids of mass 0.1 to 0.9."""
    rows = values.reshape(-1, values.shape[2])
    normal = _fitted_normal(rows)
    if normal is None:
        return np.nan, np.nan
    log_normal = normal.logpdf(rows).reshape(log_posterior.shape)
    distance, ratio = 2 * (normal.logpdf(normal.mean) - log_normal), log_normal - log_posterior
    masses = np.arange(1, 10)[:, None, None] / 10
    terms = np.where(distance <= stats.chi2.ppf(masses, rows.shape[1]), ratio - np.log(masses), -np.inf)
    estimates = -special.logsumexp(terms, axis=(1, 2), b=1 / len(rows))
    if not np.isfinite(estimates).all():
        return np.nan, np.nan
    return float(estimates.mean()), _relative_error(np.exp(terms + estimates[:, None, None]).mean(axis=0))


def pooled(log_evidence: np.ndarray) -> Estimate:
    """The mean of independent, unbiased estimates, given in logs."""
    estimate = float(special.logsumexp(log_evidence, b=1 / len(log_evidence)))
    return estimate, float(stats.sem(np.exp(log_evidence - estimate))) if len(log_evidence) > 1 else np.nan


def _fitted_normal(rows: np.ndarray) -> "stats.multivariate_normal | None":
    if len(rows) < 2 * rows.shape[1] + 2:
        return None
    try:
        root = np.linalg.cholesky(np.atleast_2d(np.cov(rows.T)))
    except np.linalg.LinAlgError:
        return None
    return stats.multivariate_normal(rows.mean(axis=0), stats.Covariance.from_cholesky(root))


def _relative_error(terms: np.ndarray) -> float:
    """That of the mean of autocorrelated terms, by chain."""
    return float(terms.std() / terms.mean() / np.sqrt(effective_size(terms)))
