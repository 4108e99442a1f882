"""Minimizing a function from several starts, where it may be infinite beyond some edge.

`find_mode`, the samplers' starts and `optimize` all use this search. Their objectives are infinite where
the model has no unique solution. Each finishes a search in its own way.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from dsgejax.runtime import raise_if_stopped, run_on_workers

# It returns the value and the gradient at a point: inf and zeros beyond the edge. Threads may share it.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
End = TypeVar("End")

_MOST_RESTARTS = 10


class Descent(NamedTuple):
    """Where a descent ended, the objective at its start, and the unit in which it measured the objective."""

    point: np.ndarray
    first_value: float
    unit: float


@dataclass(frozen=True)
class Multistart:
    """L-BFGS-B from each start, side by side on all cores.

    A step beyond the edge spoils the method's memory of the curvature. So it restarts while it gains.

    Attributes:
        options: SciPy's options for one run of L-BFGS-B.
        bounds: the lower and the upper bound of each coordinate, in rows.
        rescale: whether the objective has arbitrary units. It is then measured from its value at the
            start, in units of its slope there.
        least_gain: a restart that gains less than this is the last.
        least_share: so is one that gains less than this share of the gain since the start.
    """

    options: Mapping[str, float] = field(default_factory=dict)
    bounds: np.ndarray | None = None
    rescale: bool = False
    least_gain: float = 0.0
    least_share: float = 0.0

    def minimize(
        self, objective: Objective, starts: Iterable[np.ndarray], finish: Callable[[Descent], End]
    ) -> list[End]:
        """Return what `finish` makes of the descent from each start. The objective must be finite there."""
        return run_on_workers(lambda start, _: finish(self._descend(objective, start)), starts)

    def _descend(self, objective: Objective, point: np.ndarray) -> Descent:
        from scipy.optimize import minimize  # It is slow to import.

        first_value, gradient = objective(point)
        origin = first_value if self.rescale else 0.0
        unit = max(float(np.linalg.norm(gradient)), 1e-12 * abs(first_value), 1e-300) if self.rescale else 1.0
        first = best = (first_value - origin) / unit

        def capped(point: np.ndarray) -> tuple[float, np.ndarray]:
            raise_if_stopped()
            value, gradient = objective(point)
            # The line search can step back from a finite cliff, but not from infinity.
            return min((value - origin) / unit, best + 100 + abs(best)), gradient / unit

        for _ in range(_MOST_RESTARTS):
            found = minimize(
                capped, point, jac=True, method="L-BFGS-B", bounds=self.bounds, options=self.options
            )
            gain = best - found.fun
            if gain > 0:
                point = found.x
                best = found.fun
            if gain <= max(self.least_gain, self.least_share * (first - best)):
                break
        return Descent(point, first_value, unit)
