"""The roots of a linearized model by QZ, on the host.

They are shown to users, explain failures and tell which program to compile. No other result needs them.
"""

from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from dsgejax.linalg import UNIT_ROOT_MARGIN
from dsgejax.model import Model, structure_of
from dsgejax.solver.linearization import Linearization, linearize_at
from dsgejax.solver.steady_state.anchor import default_values

_INFINITE = 1e10


class Roots(NamedTuple):
    """A model's roots in rising order of their modulus.

    Attributes:
        values: the complex roots. One that is infinite but for rounding is infinite here.
        moduli: their moduli, as the decomposition gives them.
        directions: for each root, how much it moves each variable, in comparable units.
        equations: for each root, how much it depends on each equation.
    """

    values: np.ndarray
    moduli: np.ndarray
    directions: np.ndarray
    equations: np.ndarray


def balanced(model: Model, system: Linearization) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return `A`, `B` and `C` as square matrices, in relative deviations and with rows of size one."""
    structure = structure_of(model)
    levels = np.abs(np.asarray(system.steady))
    n = len(levels)
    edges = np.cumsum([len(structure.forward), n, len(structure.states)])
    by_lead, by_now, by_lag, _ = np.split(system.jacobian, edges, axis=1)
    matrices = np.zeros((3, n, n))
    matrices[0][:, structure.forward] = by_lead
    matrices[1] = by_now
    matrices[2][:, structure.states] = by_lag
    matrices *= np.where(levels > 1e-8, levels, 1)
    row_sizes = np.abs(matrices).max(axis=(0, 2))
    A, B, C = matrices / np.where(row_sizes > 0, row_sizes, 1)[:, None]
    return A, B, C


def find_roots(model: Model, system: Linearization) -> Roots:
    """Return the roots of the pencil in `[x(-1)[states]; x]`. A unique solution has a stable one a state."""
    from scipy.linalg import eig

    states = structure_of(model).states
    A, B, C = balanced(model, system)
    n = len(B)
    ns = len(states)
    today = np.block([[np.zeros((ns, ns)), np.eye(n)[states]], [-C[:, states], -B]])
    tomorrow = np.block([[np.eye(ns), np.zeros((ns, n))], [np.zeros((n, ns)), A]])
    (alpha, beta), left, right = eig(today, tomorrow, left=True, homogeneous_eigvals=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        moduli = np.abs(alpha) / np.abs(beta)
        values = np.where(moduli > _INFINITE, np.inf, alpha / beta)
    order = np.argsort(moduli)
    return Roots(
        values=values[order],
        moduli=moduli[order],
        directions=np.abs(right[ns:, order]).T,
        equations=np.abs(left[ns:, order]).T,
    )


@lru_cache(maxsize=256)
def defaults_have_unit_roots(model: Model) -> bool:
    """Return whether the model has a unit root at its defaults."""
    with jax.core.eval_context():
        system = jax.device_get(linearize_at(model, default_values(model), True))
    if not (np.isfinite(system.steady).all() and np.isfinite(system.jacobian).all()):
        return False
    moduli = find_roots(model, system).moduli
    return bool(np.any(np.abs(moduli - 1) <= UNIT_ROOT_MARGIN))
