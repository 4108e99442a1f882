"""The free parameters: their bounds, their units, and where the searches start."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from dsgejax.core import ModelError, listing, positions
from dsgejax.model import Model, Parameters, check_free, parameter_vector
from dsgejax.sweeps.draws import sobol_points

Bounds = Mapping[str, tuple[float | None, float | None]]

_SCATTER = 0.5


class Region:
    """A box of parameter values. The search sees each in units of its starting size."""

    def __init__(
        self, model: Model, free: Sequence[str], parameters: Parameters | None, bounds: Bounds | None
    ) -> None:
        vector = parameter_vector(model, parameters)
        self.names = _names(model, free)
        given = _checked_bounds(bounds, self.names)
        start = vector[positions(list(model.parameters), self.names)]
        self._priors = {
            name: prior
            for name, value in zip(self.names, start, strict=True)
            if name not in given and (prior := model.priors.get(name))
            if prior.bounds[0] <= value <= prior.bounds[1]
        }
        limits = {name: prior.bounds for name, prior in self._priors.items()} | given
        self._limits = np.array([limits.get(name, (-np.inf, np.inf)) for name in self.names]).T
        start = np.clip(start, *self._limits)
        self.units = np.where(start != 0, np.abs(start), np.minimum(1, np.diff(self._limits, axis=0)[0]))
        self.start, (self.lower, self.upper) = start / self.units, self._limits / self.units

    def values(self, point: np.ndarray) -> dict[str, float]:
        """The parameters at a point of the search."""
        return dict(zip(self.names, np.clip(point * self.units, *self._limits).tolist(), strict=True))

    def starts(self, count: int, seed: int) -> np.ndarray:
        """The given start, then points spread over the priors, or between the bounds, or around it."""
        if count == 1:
            return self.start[None]
        shares = sobol_points(count - 1, len(self.names), seed)
        return np.vstack([self.start, np.transpose([self._spread(*each) for each in enumerate(shares)])])

    def _spread(self, place: int, shares: np.ndarray) -> np.ndarray:
        lower, start, upper = self.lower[place], self.start[place], self.upper[place]
        prior = self._priors.get(self.names[place])
        if prior and not np.isnan(prior.std):
            return np.asarray(prior.quantile(shares) / self.units[place])
        if np.isfinite(upper - lower):
            return np.asarray(lower + shares * (upper - lower))
        noise = _SCATTER * ndtri(shares)
        anchor, side = (lower, 1) if np.isfinite(lower) else (upper, -1) if np.isfinite(upper) else (0, 0)
        if start == anchor:
            return np.asarray(start + (side * np.abs(noise) if side else noise))
        return np.asarray(anchor + (start - anchor) * np.exp(noise))


def _names(model: Model, free: Sequence[str]) -> tuple[str, ...]:
    if isinstance(free, Mapping):
        raise ModelError("`free` is a list of names. Give starts in `parameters` and limits in `bounds`.")
    listed = free.replace(",", " ").split() if isinstance(free, str) else free
    names = tuple(listed) if np.iterable(listed) else ()
    if not names:
        raise ModelError("`free` must list the parameters that may move.")
    check_free(model, names)
    if twice := {name for name in names if names.count(name) > 1}:
        raise ModelError(f"`free` names {listing(sorted(twice))} twice.")
    return names


def _checked_bounds(bounds: Bounds | None, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    if not isinstance(bounds, Mapping | None):
        raise ModelError(f"`bounds` must be a dict from names to (lower, upper), not {bounds!r}.")
    checked = {}
    for name, pair in (bounds or {}).items():
        if name not in names:
            raise ModelError(f"`bounds` names '{name}', which is not free. Free are {listing(names)}.")
        try:
            lower, upper = pair
            checked[name] = (
                float(-np.inf if lower is None else lower),
                float(np.inf if upper is None else upper),
            )
        except (TypeError, ValueError):
            checked[name] = np.nan, np.nan
        if not checked[name][0] < checked[name][1]:
            raise ModelError(f"The bounds of '{name}' must be (lower, upper), lower first, not {pair!r}.")
    return checked
