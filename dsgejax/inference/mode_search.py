"""The search for the local modes of a density, from the model's own start and from prior draws."""

import warnings
from typing import NamedTuple

import numpy as np

from dsgejax.analysis.prior import restrictions_met
from dsgejax.core import ModelError, ModelWarning, listing
from dsgejax.inference.density import Density, Terms, evaluate, evaluate_many
from dsgejax.model import Flat, Model, parameter_vector
from dsgejax.multistart import Multistart
from dsgejax.runtime import one_blas_thread

CANDIDATES_A_START = 20
_MOST_CANDIDATES = 2000
_SEARCH = Multistart({"maxcor": 50, "maxfun": 1500}, least_gain=0.1)
_MOST_NEWTON_STEPS = 25
_DIFFERENCE = 1e-6


class LocalMode(NamedTuple):
    """A local maximum of a density.

    Attributes:
        point: where it lies.
        log_density: the log density there.
        precision: minus the Hessian there, made positive definite.
        converged: whether the gradient vanishes there.
    """

    point: np.ndarray
    log_density: float
    precision: np.ndarray
    converged: bool

    @property
    def log_mass(self) -> float:
        """Laplace's approximation of the log mass around the mode, up to a constant."""
        _, log_determinant = np.linalg.slogdet(self.precision)
        return self.log_density - float(log_determinant) / 2

    def is_near(self, point: np.ndarray) -> bool:
        """Return whether a point lies within one standard deviation of the mode."""
        offset = point - self.point
        return not offset @ self.precision @ offset > 1


@one_blas_thread()
def find_local_modes(density: Density, weights: Terms, starts: int, seed: int) -> list[LocalMode]:
    """Maximize the weighted density from `starts` points. Return the distinct modes, the highest first."""

    def negative(point: np.ndarray) -> tuple[float, np.ndarray]:
        log_density, gradient = evaluate(density, point, weights)
        return -log_density, -gradient

    points = _starting_points(density, weights, starts, np.random.default_rng(seed))
    ends = _SEARCH.minimize(negative, points, lambda descent: _newton(density, weights, descent.point))
    modes: list[LocalMode] = []
    for end in sorted(ends, key=lambda end: -end.log_density):
        if not any(mode.is_near(end.point) for mode in modes):
            modes.append(end)
    return modes


def start_values(model: Model) -> np.ndarray:
    """Return the model's own start. A default outside its prior's bounds gives way to the prior's median."""
    values = []
    for name, prior in model.priors.items():
        value = model.start.get(name, model.parameters[name])
        lower, upper = prior.bounds
        if not lower <= value <= upper:
            problem = f"'{name}' starts at {value:g}, outside its prior's bounds [{lower:g}, {upper:g}]."
            if name in model.start or isinstance(prior, Flat):
                raise ModelError(f"{problem} Move the start inside, or widen the bounds.")
            value = float(prior.quantile(0.5))
            message = f"{problem} Starting at the prior's median, {value:.4g}."
            warnings.warn(message, ModelWarning, stacklevel=2)
        values.append(value)
    return np.array(values)


def _starting_points(
    density: Density, weights: Terms, count: int, random: np.random.Generator
) -> list[np.ndarray]:
    """Return up to `count` points of positive density: the model's own start, then the best prior draws."""
    start = start_values(density.model)
    own = density.point(start)
    # On a bound, a value's slope in its coordinate vanishes, and no search would leave the bound.
    own = np.where(np.isfinite(density.bounds).any(axis=0), np.clip(own, -8, 8), own)
    log_density, _ = evaluate(density, own, weights)
    points = [own] if np.isfinite(log_density) else []
    for size in (CANDIDATES_A_START * count, _MOST_CANDIDATES):
        if len(points) < count:
            candidates = _prior_points(density, own, size, random)
            log_densities, _ = evaluate_many(density, candidates, weights)
            best = np.argsort(-log_densities)[: count - len(points)]
            points += [candidates[i] for i in best if np.isfinite(log_densities[i])]
        if points:
            return points
    raise _no_start(density, start)


def _prior_points(density: Density, centre: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    """Draw points from the priors. A parameter with a flat prior is scattered around the `centre`."""
    values, _ = density.values(centre + random.standard_normal((size, len(centre))) / 2)
    for column, prior in enumerate(density.model.priors.values()):
        if not isinstance(prior, Flat):
            values[:, column] = prior.quantile(random.uniform(0.01, 0.99, size))
    return density.point(values)


def _no_start(density: Density, start: np.ndarray) -> ModelError:
    """Return the error for a density that is zero at every candidate, with the cause at the `start`."""
    model = density.model
    parameters = dict(zip(density.names, start, strict=True))
    free = parameter_vector(model, parameters)
    headline = f"Neither the start nor any of {_MOST_CANDIDATES} prior draws has a finite posterior."
    try:
        density.likelihood.solve(parameters)
        met = restrictions_met(model, free) if model.restrictions else []
        broken = [name for name, holds in zip(model.restrictions, met, strict=True) if not holds]
        if broken:
            raise ModelError(f"It breaks the restriction {listing(broken)}. Give a `start` that meets it.")
        density.likelihood.explain(free, density.likelihood.evaluate(free))
    except ModelError as error:
        return ModelError(f"{headline} At the start:\n{error}")
    return ModelError(f"{headline} Run `dsgejax check` on the model and its data.")


def _newton(density: Density, weights: Terms, point: np.ndarray) -> LocalMode:
    """Finish a search with Newton steps, each halved until it raises the density."""
    for _ in range(_MOST_NEWTON_STEPS):
        log_density, gradient = evaluate(density, point, weights)
        precision = _precision(density, weights, point, gradient)
        step = np.linalg.solve(precision, gradient)
        expected_gain = gradient @ step
        if expected_gain < 1e-10:
            break
        trials = (point + step / 2**halvings for halvings in range(20))
        better = next((trial for trial in trials if evaluate(density, trial, weights)[0] > log_density), None)
        if better is None:
            break
        point = better
    log_density, _ = evaluate(density, point, weights)
    return LocalMode(point, log_density, precision, converged=bool(expected_gain < 1e-5))


def _precision(density: Density, weights: Terms, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Return minus the Hessian, made positive definite.

    It comes from differences of the gradient, which are enough to steer by and need no more compilation.
    """

    def row(move: np.ndarray) -> np.ndarray:
        for sign in (1, -1):  # At the edge of the region with a solution, step the other way.
            log_density, moved = evaluate(density, point + sign * move, weights)
            if np.isfinite(log_density):
                return sign * (gradient - moved) / _DIFFERENCE
        return move / _DIFFERENCE

    rows = np.array([row(move) for move in _DIFFERENCE * np.eye(len(point))])
    curvatures, directions = np.linalg.eigh((rows + rows.T) / 2)
    return (directions * np.maximum(np.abs(curvatures), 1e-8)) @ directions.T
