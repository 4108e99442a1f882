"""Draws from the priors."""

import warnings
from collections.abc import Mapping

import numpy as np

from dsgejax.analysis.prior import restrictions_met
from dsgejax.core import ModelError, listing, suggestion
from dsgejax.core.arguments import checked_count
from dsgejax.model import Model, Prior, parameter_vector, structure_of
from dsgejax.runtime.devices import usable_cores
from dsgejax.runtime.threads import run_on_workers
from dsgejax.sweeps.sweeping import sweep

METHODS = ("random", "sobol")

# Restrictions that keep less than one draw in this many are taken for a mistake.
_RAREST = 10_000
# The most draws that are tried at once. Each such block has a seed of its own.
_BLOCK = 2**18


def sample_prior(model: Model, n: int, *, seed: int = 0, method: str = "random") -> dict[str, np.ndarray]:
    """Draw the parameters that have priors, within the priors' bounds and the model's restrictions.

    Args:
        model: a model with priors.
        n: how many draws. More draws begin with the same ones.
        seed: the same seed gives the same draws on every device.
        method: `"random"`, or `"sobol"` for a scrambled Sobol sequence, which covers the prior more
            evenly, and best when `n` is a power of two.

    Returns:
        An array of `n` values for each name. Draws without a stable solution are kept, unless the model
        has restrictions, which only a solution can meet.

    Raises:
        ModelError: if the model has no priors, a flat one, or restrictions that hardly any draw meets.

    Examples:
        >>> dj.sample_prior(dj.load_model("rbc"), 1000)["rho"].shape
        (1000,)
    """
    return prior_draws(model, n, seed, method, {})


def prior_draws(
    model: Model, n: int, seed: int, method: str, held: Mapping[str, float]
) -> dict[str, np.ndarray]:
    """`sample_prior`, where the restrictions are met with some parameters `held` at other values."""
    structure_of(model)
    checked_count(n, "n", each=len(model.priors))
    checked_count(seed, "seed", least=0)
    if method not in METHODS:
        raise ModelError(f"There is no method {method!r}. {suggestion(method, METHODS)}")
    if not model.priors:
        raise ModelError(f"The model '{model.name}' has no priors to draw from. Give it some, or use a grid.")
    if improper := [name for name, prior in model.priors.items() if np.isnan(prior.std)]:
        raise ModelError(f"The flat prior of {listing(improper)} has no draws. Use Uniform or another prior.")
    if not model.restrictions:
        return _unrestricted(model, n, seed, method)
    parts: list[np.ndarray] = []
    tried, kept, alone = 0, 0, np.zeros(len(model.restrictions), int)
    while kept < n:
        if (kept + 10) * _RAREST < tried:
            counts = ", ".join(
                f"'{name}' in {k:,}" for name, k in zip(model.restrictions, alone, strict=True)
            )
            raise ModelError(
                f"Only {kept:,} of {tried:,} prior draws meet all restrictions; alone, they hold as "
                f"follows: {counts}. Loosen them, or move the priors towards them."
            )
        block, done = divmod(tried, _BLOCK)
        draws = _unrestricted(model, min(max(256, n, 4 * tried), _BLOCK), int(seed) + (block << 64), method)
        new = {name: column[done:] for name, column in draws.items()}
        met = sweep(lambda p: restrictions_met(model, parameter_vector(model, p | dict(held))), new)
        parts.append(np.array([column[met.all(axis=1)] for column in new.values()]))
        tried, kept, alone = tried + len(met), kept + parts[-1].shape[1], alone + met.sum(axis=0)
    return dict(zip(model.priors, np.hstack(parts)[:, :n], strict=True))


def _unrestricted(model: Model, n: int, seed: int, method: str) -> dict[str, np.ndarray]:
    points = sobol_points(n, len(model.priors), seed) if method == "sobol" else None

    def draw(place: int, _: None) -> np.ndarray:
        name, prior = list(model.priors.items())[place]
        if points is None:
            return _random_draws(prior, n, np.random.SeedSequence(seed, spawn_key=tuple(name.encode())))
        points[place] = prior.quantile(points[place])
        return points[place]

    columns = run_on_workers(draw, range(len(model.priors)), [None] * usable_cores())
    return dict(zip(model.priors, columns, strict=True))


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
        values = np.asarray(prior.distribution().rvs(n, random_state=direct), dtype=float)
    lower, upper = prior.bounds
    outside = ~((values > lower) & (values < upper))
    values[outside] = prior.quantile(replacing.random(outside.sum()))
    return values
