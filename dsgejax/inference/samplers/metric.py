"""The covariance and the skew by which the samplers bring the posterior close to a standard normal."""

import numpy as np
from scipy import optimize

from dsgejax.inference.samplers.skew import Skew

# The old covariance counts for this many draws, and so does the absence of skew.
_PRIOR_DRAWS = 5
_MOST_SKEW = 1.0
_ENOUGH_DRAWS = 2000  # to fit the skew, however many chains there are


def updated_covariance(covariance: np.ndarray, points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A better covariance, from the draws of all chains and the gradients there.

    It is the geometric mean of the draws' covariance and the inverse of the gradients', as in nutpie
    (Seyboldt, Carlson and Carpenter). For a normal posterior that is exact from very few draws.

    BlackJAX's `fisher_score_low_rank` is the same mean, but it compiles for 0.3 s for each length of a
    window, and gives a singular matrix if the chains have not moved. This one shrinks to the old covariance.
    """
    root, size = np.linalg.cholesky(covariance), len(covariance)
    points = np.linalg.solve(root, points.reshape(-1, size).T).T
    gradients = gradients.reshape(-1, size) @ root

    def shrunk(rows: np.ndarray) -> np.ndarray:
        centred = rows - rows.mean(axis=0)
        return (centred.T @ centred + _PRIOR_DRAWS * np.eye(size)) / (len(rows) + _PRIOR_DRAWS)

    half = _power(shrunk(gradients), 0.5)
    inverse_half = np.linalg.inv(half)
    mean = inverse_half @ _power(half @ shrunk(points) @ half, 0.5) @ inverse_half
    updated = root @ mean @ root.T
    return (updated + updated.T) / 2


def updated_skew(
    covariance: np.ndarray, points: np.ndarray, gradients: np.ndarray
) -> tuple[Skew, np.ndarray]:
    """The skew that leaves the posterior closest to a normal, and that normal's covariance.

    Close means in Fisher's divergence, which `updated_covariance` minimizes for a given skew: the whitened
    draws and gradients should cancel. So the slope in the skew is that at a fixed covariance.
    """
    size, precision = len(covariance), np.linalg.inv(covariance)
    points, gradients = points.reshape(-1, size), gradients.reshape(-1, size)
    centre, scale = points.mean(axis=0), np.sqrt(np.diag(updated_covariance(covariance, points, gradients)))

    def centred(amount: np.ndarray, every: int = 1 + len(points) // _ENOUGH_DRAWS) -> np.ndarray:
        x, g = points[::every], gradients[::every]
        both = np.array(Skew(centre, scale, amount).carried([x, np.zeros(len(x)), g])[::2])
        return both - both.mean(axis=1, keepdims=True)

    def divergence(amount: np.ndarray) -> tuple[float, np.ndarray]:
        x, g = centred(amount)
        fitted = updated_covariance(covariance, x, g)
        inverse = np.linalg.inv(fitted)
        by_x, by_g = x @ inverse + g, x + g @ fitted
        prior = np.vdot(inverse, covariance) + np.vdot(fitted, precision) + amount @ amount
        dx, dg = centred(amount + 1e-20j).imag / 1e-20  # each column depends on its own amount alone
        slope = 2 * ((by_x * dx + by_g * dg).sum(axis=0) + _PRIOR_DRAWS * amount)
        return (np.vdot(by_x, by_g) + _PRIOR_DRAWS * prior) / len(x), slope / len(x)

    bounds = optimize.Bounds(-_MOST_SKEW, _MOST_SKEW)
    amount = optimize.minimize(divergence, np.zeros(size), jac=True, bounds=bounds, options={"maxiter": 50}).x
    return Skew(centre, scale, amount), updated_covariance(covariance, *centred(amount, 1))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values.max()) ** exponent) @ vectors.T
