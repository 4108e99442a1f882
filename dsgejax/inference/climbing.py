"""Climbing to the peaks of a density from several starts."""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import optimize

from dsgejax.inference.density import Density, Terms, evaluate
from dsgejax.inference.starts import starting_points
from dsgejax.runtime import raise_if_stopped, run_on_workers


class Peak(NamedTuple):
    """A local maximum. `precision` is minus the Hessian there, made positive definite."""

    point: np.ndarray
    height: float
    precision: np.ndarray
    converged: bool

    @property
    def log_mass(self) -> float:
        """Laplace's approximation of the log mass around the peak, up to a constant."""
        return self.height - float(np.linalg.slogdet(self.precision)[1]) / 2


def find_peaks(density: Density, weights: Terms, starts: int, seed: int) -> list[Peak]:
    """The distinct peaks that `starts` climbs reach, the highest first."""
    points = starting_points(density, weights, starts, np.random.default_rng(seed))
    climbed = run_on_workers(lambda point, _: _climb(density, weights, point), points)
    peaks: list[Peak] = []
    for peak in sorted(climbed, key=lambda peak: -peak.height):
        gaps = [(peak.point - other.point) @ other.precision @ (peak.point - other.point) for other in peaks]
        if all(gap > 1 for gap in gaps):
            peaks.append(peak)
    return peaks


def _climb(density: Density, weights: Terms, point: np.ndarray) -> Peak:
    """BFGS, restarted while it gains, since the edge of the solvable region derails it. Then Newton."""
    height = float(evaluate(density, point, weights)[0])

    def loss(point: np.ndarray) -> tuple[float, Any]:
        raise_if_stopped()
        value, gradient = jax.device_get(evaluate(density, point, weights))
        # A finite cliff lets the line search step back.
        return -max(float(value), height - 100 - abs(height)), -gradient

    for _ in range(10):
        found = optimize.minimize(
            loss, point, jac=True, method="L-BFGS-B", options={"maxcor": 50, "maxfun": 1500}
        )
        gain = -found.fun - height
        if gain > 0:
            point, height = found.x, -found.fun
        if gain < 0.1:
            break
    return _polish(density, weights, point)


def _polish(density: Density, weights: Terms, point: np.ndarray) -> Peak:
    for _ in range(25):
        height, gradient = jax.device_get(evaluate(density, point, weights))
        precision = _precision(density, weights, point, gradient)
        step = np.linalg.solve(precision, gradient)
        if (gain := gradient @ step) < 1e-10:
            break
        trials = (point + step / 2**halvings for halvings in range(20))
        better = next((trial for trial in trials if evaluate(density, trial, weights)[0] > height), None)
        if better is None:
            break
        point = better
    return Peak(point, float(evaluate(density, point, weights)[0]), precision, bool(gain < 1e-5))


def _precision(density: Density, weights: Terms, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """From differences of the gradient, which is enough to steer by and needs no more compilation."""
    rows = []
    for move in 1e-6 * np.eye(len(point)):
        for sign in (1, -1):  # step the other way at the edge of the solvable region
            value, moved = jax.device_get(evaluate(density, point + sign * move, weights))
            if np.isfinite(value):
                break
        rows.append(sign * (gradient - moved) / 1e-6 if np.isfinite(value) else move / 1e-6)
    curvatures, directions = np.linalg.eigh((np.array(rows) + np.array(rows).T) / 2)
    return (directions * np.maximum(np.abs(curvatures), 1e-8)) @ directions.T
