"""Parameter values to sweep over: draws from the priors, and grids."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from dsgejax.core import ModelError, listing, suggestion
from dsgejax.core.arguments import checked_count
from dsgejax.model import Model, Prior, structure_of
from dsgejax.runtime.devices import usable_cores
from dsgejax.runtime.threads import run_on_workers

METHODS = ("random", "sobol")


def sample_prior(model: Model, n: int, *, seed: int = 0, method: str = "random") -> dict[str, np.ndarray]:
    """Draw the parameters that have priors, within the priors' bounds.

    Args:
        model: a model with priors.
        n: how many draws. More draws begin with the same ones.
        seed: the same seed gives the same draws on every device.
        method: `"random"`, or `"sobol"` for a scrambled Sobol sequence, which covers the prior more
            evenly, and best when `n` is a power of two.

    Returns:
        An array of `n` values for each name. Draws without a stable solution are kept.
    """
    structure_of(model)
    checked_count(n, "n")
    checked_count(seed, "seed", least=0)
    if method not in METHODS:
        raise ModelError(f"There is no method {method!r}. {suggestion(method, METHODS)}")
    if not model.priors:
        raise ModelError(f"The model '{model.name}' has no priors to draw from. Give it some, or use a grid.")
    if improper := [name for name, prior in model.priors.items() if np.isnan(prior.std)]:
        raise ModelError(f"The flat prior of {listing(improper)} has no draws. Use Uniform or another prior.")
    points = sobol_points(n, len(model.priors), seed) if method == "sobol" else None

    def draw(place: int, _: None) -> np.ndarray:
        name, prior = list(model.priors.items())[place]
        if points is None:
            return _random_draws(prior, n, np.random.SeedSequence(seed, spawn_key=tuple(name.encode())))
        points[place] = prior.quantile(points[place])
        return points[place]

    columns = run_on_workers(draw, range(len(model.priors)), [None] * usable_cores())
    return dict(zip(model.priors, columns, strict=True))


def grid(axes: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """Every combination of some parameters' values, for `sweep`.

    Args:
        axes: the values of each parameter.

    Returns:
        For each name, an array with one axis a parameter. A sweep's results have those axes too.
    """
    if not isinstance(axes, Mapping) or not axes:
        raise ModelError("A grid needs a dict from names to lists of values, as in {'rho': [0.5, 0.9]}.")
    values = [numbers(name, axis) for name, axis in axes.items()]
    for name, axis in zip(axes, values, strict=True):
        if axis.ndim != 1 or not axis.size:
            raise ModelError(f"The grid needs a list of values for '{name}', not shape {axis.shape}.")
    return dict(zip(axes, np.meshgrid(*values, indexing="ij"), strict=True))


def numbers(name: str, values: Any) -> np.ndarray:
    """`values` as an array of 64-bit floats, or of integers if that is what they are."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "fiub":
            return array.astype(float, copy=False) if array.dtype.kind == "f" else array
    except (TypeError, ValueError):
        pass
    raise ModelError(f"The values of '{name}' must be an array of real numbers.")


def sobol_points(n: int, dimensions: int, seed: int) -> np.ndarray:
    """A scrambled Sobol sequence strictly inside the unit cube, one row a dimension."""
    from scipy.stats import qmc

    bits, piece = 32, 2**16
    engine = qmc.Sobol(dimensions, bits=bits, seed=np.random.default_rng(seed))
    points = np.empty((dimensions, n))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        for start in range(0, n, piece):
            points[:, start : start + piece] = engine.random(min(piece, n - start)).T + 0.5 ** (bits + 1)
    return points


def _random_draws(prior: Prior, n: int, seed: np.random.SeedSequence) -> np.ndarray:
    """Direct draws are many times faster than quantiles, which replace only those out of bounds."""
    direct, replacing = map(np.random.default_rng, seed.spawn(2))
    with np.errstate(all="ignore"):
        values = np.asarray(prior._distribution().rvs(n, random_state=direct), dtype=float)
    lower, upper = prior.bounds
    outside = ~((values > lower) & (values < upper))
    values[outside] = prior.quantile(replacing.random(outside.sum()))
    return values
