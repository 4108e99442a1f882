"""Coordinates in which a posterior is less skewed, so that one step size suits both sides of it."""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.inference.density import Coordinates


class Skew(NamedTuple):
    """The sinh-arcsinh map of Jones and Pewsey (2009), applied to each coordinate.

    With `z = (x - centre) / scale`, the new coordinate is `centre + scale * sinh(arcsinh(z) - amount)`. A
    positive `amount` shrinks the right side by up to its exponential, and stretches the left side as much.
    The tails decay as before, and zero is exactly the identity. In the methods, `xp` is `numpy` or
    `jax.numpy`.
    """

    centre: np.ndarray
    scale: np.ndarray
    amount: np.ndarray

    @property
    def inverse(self) -> "Skew":
        """The map back to the old coordinates."""
        return self._replace(amount=-self.amount)

    def extended(self, count: int) -> "Skew":
        """Return the map for points with `count` more coordinates, which it leaves alone."""
        return Skew(*map(np.concatenate, zip(self, no_skew(count), strict=True)))

    def transform(
        self, point: Coordinates, xp: ModuleType = np
    ) -> tuple[Coordinates, Coordinates, Coordinates]:
        """Return the new coordinates of points, and their first and second derivatives in the old ones."""
        z = (point - self.centre) / self.scale
        cosh = xp.cosh(self.amount)
        sinh = xp.sinh(self.amount)
        root = xp.sqrt(1 + z**2)
        new_point = point + self.scale * ((cosh - 1) * z - sinh * root)
        return new_point, cosh - sinh * z / root, -sinh / (self.scale * root**3)

    def transform_position(
        self, position: Sequence[Coordinates], xp: ModuleType = np
    ) -> tuple[Coordinates, Coordinates, Coordinates]:
        """Return points, a log density there and its gradient, all in the new coordinates."""
        point, log_density, gradient = position
        new_point, slope, curvature = self.transform(point, xp)
        return new_point, log_density - xp.log(slope).sum(axis=-1), (gradient - curvature / slope) / slope

    def transform_density(self, log_density: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """Return the log density of the new coordinates."""

        def transformed(new_point: Array) -> Array:
            point, slope, _ = self.inverse.transform(new_point, jnp)
            return log_density(point) + jnp.log(slope).sum()

        return transformed


def no_skew(size: int) -> Skew:
    """Return the map that changes nothing."""
    return Skew(np.zeros(size), np.ones(size), np.zeros(size))
