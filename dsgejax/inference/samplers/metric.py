"""The covariance by which the samplers whiten the posterior."""

import numpy as np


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
        return (centred.T @ centred + 5 * np.eye(size)) / (len(rows) + 5)

    half = _power(shrunk(gradients), 0.5)
    inverse_half = np.linalg.inv(half)
    mean = inverse_half @ _power(half @ shrunk(points) @ half, 0.5) @ inverse_half
    updated = root @ mean @ root.T
    return (updated + updated.T) / 2


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values.max()) ** exponent) @ vectors.T
