"""Where the search for a posterior's peaks begins."""

import warnings

import numpy as np

from dsgejax.core import ModelError, ModelWarning
from dsgejax.filtering import log_likelihood
from dsgejax.inference.density import Density, Terms, evaluate, evaluate_many
from dsgejax.model import Flat, Model
from dsgejax.solver import solve

_CANDIDATES_A_START, _MOST_CANDIDATES = 20, 2000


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


def starting_points(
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
            heights = evaluate_many(density, candidates, weights)[0]
            best = np.argsort(-heights)[: count - len(points)]
            points += [candidates[i] for i in best if np.isfinite(heights[i])]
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
    parameters = dict(zip(density.names, start, strict=True))
    headline = f"Neither the start nor any of {_MOST_CANDIDATES} prior draws has a finite posterior."
    try:
        solve(density.model, parameters)
        log_likelihood(density.model, density.likelihood.y, parameters)
    except ModelError as error:
        return ModelError(f"{headline} At the start:\n{error}")
    return ModelError(f"{headline} Run `dsgejax check` on the model and its data.")
