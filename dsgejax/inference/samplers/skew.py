"""Coordinates in which a posterior is less skewed, so that one step size suits both sides of it."""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.inference.density import Coordinates


class Skew(NamedTuple):
    """The sinh-arcsinh map of Jones and Pewsey (2009), for each coordinate about its `centre`.

    A positive `amount` draws the right side in by up to its exponential, and spreads the left side as much.
    So the tails keep their kind. Zero changes no bit. `xp` is NumPy or JAX's twin of it.
    """

    centre: np.ndarray
    scale: np.ndarray
    amount: np.ndarray

    @property
    def inverse(self) -> "Skew":
        """The map back."""
        return self._replace(amount=-self.amount)

    def moved(self, point: Coordinates, xp: ModuleType = np) -> tuple[Coordinates, Coordinates, Coordinates]:
        """The new coordinates, and their first and second derivatives."""
        z, cosh, sinh = (point - self.centre) / self.scale, xp.cosh(self.amount), xp.sinh(self.amount)
        root = xp.sqrt(1 + z**2)
        moved = point + self.scale * ((cosh - 1) * z - sinh * root)
        return moved, cosh - sinh * z / root, -sinh / (self.scale * root**3)

    def carried(
        self, state: Sequence[Coordinates], xp: ModuleType = np
    ) -> tuple[Coordinates, Coordinates, Coordinates]:
        """Points, with a log density and its gradient there, in the new coordinates."""
        point, log_density, gradient = state
        moved, slope, bend = self.moved(point, xp)
        return moved, log_density - xp.log(slope).sum(axis=-1), (gradient - bend / slope) / slope

    def density(self, log_density: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """A log density as a function of the new coordinates."""

        def straightened(moved: Array) -> Array:
            point, slope, _ = self.inverse.moved(moved, jnp)
            return log_density(point) + jnp.log(slope).sum()

        return straightened


def no_skew(size: int) -> Skew:
    """The map that changes nothing."""
    return Skew(np.zeros(size), np.ones(size), np.zeros(size))
