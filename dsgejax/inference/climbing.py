"""Climbing to the peaks of a density from several starts."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import optimize

from dsgejax.analysis.prior import restrictions_met
from dsgejax.core import ModelError, ModelWarning, listing
from dsgejax.filtering import log_likelihood
from dsgejax.inference.density import Density, Terms, evaluate, evaluate_many
from dsgejax.model import Flat, Model, parameter_vector
from dsgejax.runtime import one_blas_thread, raise_if_stopped, run_on_workers
from dsgejax.solver import solve

_CANDIDATES_A_START, _MOST_CANDIDATES = 20, 2000


class Peak(NamedTuple):
    """A local maximum. `precision` is minus the Hessian there, made positive definite."""

    point: np.ndarray
    log_density: float
    precision: np.ndarray
    converged: bool

    @property
    def log_mass(self) -> float:
        """Laplace's approximation of the log mass around the peak, up to a constant."""
        return self.log_density - float(np.linalg.slogdet(self.precision)[1]) / 2


@one_blas_thread()
def find_peaks(density: Density, weights: Terms, starts: int, seed: int) -> list[Peak]:
    """The distinct peaks that `starts` climbs reach, the highest first."""
    points = _starting_points(density, weights, starts, np.random.default_rng(seed))
    climbed = run_on_workers(lambda point, _: _climb(density, weights, point), points)
    peaks: list[Peak] = []
    for peak in sorted(climbed, key=lambda peak: -peak.log_density):
        gaps = [(peak.point - other.point) @ other.precision @ (peak.point - other.point) for other in peaks]
        if all(gap > 1 for gap in gaps):
            peaks.append(peak)
    return peaks


def start_values(model: Model) -> np.ndarray:
    """The model's own start. A default outside its prior's bounds gives way to the prior's median."""
    values = []
    for name, prior in model.priors.items():
        value, (lower, upper) = model.start.get(name, model.parameters[name]), prior.bounds
        if not lower <= value <= upper:
            problem = f"'{name}' starts at {value:g}, outside its prior's bounds [{lower:g}, {upper:g}]."
            if name in model.start or isinstance(prior, Flat):
                raise ModelError(f"{problem} Move the start inside, or widen the bounds.")
            value = float(prior.quantile(0.5))
            warnings.warn(
                f"{problem} Starting at the prior's median, {value:.4g}.", ModelWarning, stacklevel=2
            )
        values.append(value)
    return np.array(values)


def _starting_points(
    density: Density, weights: Terms, count: int, random: np.random.Generator
) -> list[np.ndarray]:
    """The model's own start if it has a solution, then the best of some prior draws."""
    start = start_values(density.model)
    own = density.point(start)
    # On a bound the coordinate's slope vanishes, and no climb would leave it.
    own = np.where(np.isfinite(density.bounds).any(axis=0), np.clip(own, -8, 8), own)
    points = [own] if np.isfinite(evaluate(density, own, weights)[0]) else []
    for size in (_CANDIDATES_A_START * count, _MOST_CANDIDATES):
        if len(points) < count:
            candidates = _scattered(density, own, size, random)
            found = evaluate_many(density, candidates, weights)[0]
            best = np.argsort(-found)[: count - len(points)]
            points += [candidates[i] for i in best if np.isfinite(found[i])]
        if points:
            return points
    raise _no_start(density, start)


def _scattered(density: Density, centre: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    """Points drawn from the priors; around `centre` where a prior is flat."""
    values = density.values(centre + random.standard_normal((size, len(centre))) / 2)[0]
    for column, prior in enumerate(density.model.priors.values()):
        if not isinstance(prior, Flat):
            values[:, column] = prior.quantile(random.uniform(0.01, 0.99, size))
    return density.point(values)


def _no_start(density: Density, start: np.ndarray) -> ModelError:
    model, parameters = density.model, dict(zip(density.names, start, strict=True))
    headline = f"Neither the start nor any of {_MOST_CANDIDATES} prior draws has a finite posterior."
    try:
        solve(model, parameters)
        met = restrictions_met(model, parameter_vector(model, parameters)) if model.restrictions else []
        if broken := [name for name, holds in zip(model.restrictions, met, strict=True) if not holds]:
            raise ModelError(f"It breaks the restriction {listing(broken)}. Give a `start` that meets it.")
        used = density.likelihood
        order, horizon = getattr(used, "order", 1), getattr(used, "horizon", 0)
        log_likelihood(model, used.y, parameters, order=order, piecewise=horizon, filter=used.filter)
    except ModelError as error:
        return ModelError(f"{headline} At the start:\n{error}")
    return ModelError(f"{headline} Run `dsgejax check` on the model and its data.")


def _climb(density: Density, weights: Terms, point: np.ndarray) -> Peak:
    """BFGS, restarted while it gains, since the edge of the solvable region derails it. Then Newton."""
    log_density = evaluate(density, point, weights)[0]

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        raise_if_stopped()
        value, gradient = evaluate(density, point, weights)
        # A finite cliff lets the line search step back.
        return -max(value, log_density - 100 - abs(log_density)), -gradient

    for _ in range(10):
        found = optimize.minimize(
            loss, point, jac=True, method="L-BFGS-B", options={"maxcor": 50, "maxfun": 1500}
        )
        gain = -found.fun - log_density
        if gain > 0:
            point, log_density = found.x, -found.fun
        if gain < 0.1:
            break
    return _polish(density, weights, point)


def _polish(density: Density, weights: Terms, point: np.ndarray) -> Peak:
    for _ in range(25):
        log_density, gradient = evaluate(density, point, weights)
        precision = _precision(density, weights, point, gradient)
        step = np.linalg.solve(precision, gradient)
        if (gain := gradient @ step) < 1e-10:
            break
        trials = (point + step / 2**halvings for halvings in range(20))
        better = next((trial for trial in trials if evaluate(density, trial, weights)[0] > log_density), None)
        if better is None:
            break
        point = better
    return Peak(point, evaluate(density, point, weights)[0], precision, bool(gain < 1e-5))


def _precision(density: Density, weights: Terms, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """From differences of the gradient, which is enough to steer by and needs no more compilation."""
    rows = []
    for move in 1e-6 * np.eye(len(point)):
        for sign in (1, -1):  # step the other way at the edge of the solvable region
            value, moved = evaluate(density, point + sign * move, weights)
            if np.isfinite(value):
                break
        rows.append(sign * (gradient - moved) / 1e-6 if np.isfinite(value) else move / 1e-6)
    curvatures, directions = np.linalg.eigh((np.array(rows) + np.array(rows).T) / 2)
    return (directions * np.maximum(np.abs(curvatures), 1e-8)) @ directions.T
