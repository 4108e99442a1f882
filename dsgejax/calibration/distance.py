"""The weighted distance between statistics and targets, for many points at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from dsgejax.calibration.region import Region
from dsgejax.calibration.targets import Targets
from dsgejax.model import Model
from dsgejax.runtime.compiling import jit_once
from dsgejax.solver import Solution, solve

_FLAT = 1e-6


class Points(NamedTuple):
    """One row for each start. Where there is no solution or no finite statistic, the loss is infinite."""

    position: np.ndarray
    fit: np.ndarray
    jacobian: np.ndarray
    loss: np.ndarray
    gradient: np.ndarray

    def where(self, keep: np.ndarray, others: "Points") -> "Points":
        """These points where `keep` holds, and `others` elsewhere."""
        pairs = zip(self, others, strict=True)
        return Points(*(np.where(keep.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs))

    def row(self, start: int) -> "Points":
        """The point of one start."""
        return Points(*(field[start] for field in self))


class Distance:
    """The model is compiled once, with its Jacobian, which the search and the verdict both use."""

    def __init__(
        self,
        model: Model,
        statistics: Callable[[Solution], Mapping[str, PyTree]],
        targets: Targets,
        root: np.ndarray,
        region: Region,
        fixed: dict[str, float],
        order: int,
    ) -> None:
        def fit(position: Array, units: Array, others: dict[str, Array]) -> Array:
            solution = solve(
                model, others | dict(zip(region.names, position * units, strict=True)), order=order
            )
            # A steady state exists at many points that have no stable solution.
            return jnp.where(solution.ok, targets.select(statistics(solution)), jnp.nan)

        def derive(positions: Array, *setting: PyTree) -> Sequence[Array]:
            one = jax.jacfwd(lambda position: (fit(position, *setting),) * 2, has_aux=True)
            return jax.vmap(one)(positions) if len(positions) > 1 else [x[None] for x in one(positions[0])]

        self.targets, self.root, self.region, self._fit = targets, root, region, fit
        self.weighed, self._scales = root.any(axis=0), targets.scales()
        # As arguments, other starting and fixed values need no new compilation.
        others = {name: np.asarray(value) for name, value in fixed.items() if name not in region.names}
        self._derive, self._setting = jit_once(derive), (region.units, others)

    def at(self, positions: np.ndarray) -> Points:
        """Evaluate one position for each start."""
        jacobian, fit = map(np.asarray, self._derive(positions, *self._setting))
        with np.errstate(all="ignore"):
            errors = (fit - self.targets.values) @ self.root.T
            loss = (errors**2).sum(axis=1)
            gradient = 2 * np.einsum("st,stp->sp", errors @ self.root, jacobian)
        usable = np.isfinite(loss) & np.isfinite(gradient).all(axis=1)
        gradient = np.where(usable[:, None], gradient, 0)
        return Points(positions, fit, jacobian, np.where(usable, loss, np.inf), gradient)

    def loss(self, position: Array) -> Array:
        """The loss as a JAX function, for optimizers that have a line search of their own."""
        loss = jnp.sum((self.root @ (self._fit(position, *self._setting) - self.targets.values)) ** 2)  # type: ignore[arg-type]
        return jnp.where(jnp.isnan(loss), jnp.inf, loss)

    def misses(self, points: Points) -> np.ndarray:
        """Each statistic's distance from its target, relative to the target's size."""
        return np.asarray(np.abs(points.fit - self.targets.values) / self._scales * self.weighed)

    def held(self, points: Points) -> np.ndarray:
        """Which parameters press against a bound."""
        at_lower, at_upper = points.position <= self.region.lower, points.position >= self.region.upper
        return np.asarray(at_lower & (points.gradient > 0) | at_upper & (points.gradient < 0))

    def is_flat(self, points: Points) -> np.ndarray:
        """Whether no parameter can lower the loss to first order, whatever the units."""
        with np.errstate(all="ignore"):
            loss = np.asarray(points.loss)[..., None]
            steepest = 2 * np.linalg.norm(self.root @ points.jacobian, axis=-2) * np.sqrt(loss)
            small = np.abs(points.gradient) <= _FLAT * np.maximum(steepest, loss)
        return np.asarray((small | self.held(points)).all(axis=-1) & np.isfinite(points.loss))
