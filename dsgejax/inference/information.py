"""How the observables' moments move with the parameters, and how precisely a sample measures them.

The moments are the means and the autocovariances at all lags (Iskrev, 2010). The latter enter
through their Fourier transform, the spectral density (Qu and Tkachenko, 2012), which needs no last
lag and exists with unit roots.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis import sensitivity
from dsgejax.core import ModelError, listing, positions
from dsgejax.model import Model, Parameters
from dsgejax.solver import Solution, StateSpace, observed_system, solve, split_unit_roots

_FEWEST_FREQUENCIES = 16
_MOST_FREQUENCIES = 512
# This keeps the spectrum invertible where there are more observables than shocks.
_RIDGE = 1e-10


class Jacobians(NamedTuple):
    """The moments' derivatives, a column for each parameter, in two units.

    Attributes:
        relative: in units of each series' own spectrum, so that rounding is alike in all rows.
        weighted: in units of a sample's precision, so that `weighted.T @ weighted` is Whittle's
            approximation to the Fisher information.
    """

    relative: np.ndarray
    weighted: np.ndarray


def moment_jacobians(
    model: Model, parameters: Parameters | None, free: Sequence[str], series: Sequence[str], periods: float
) -> Jacobians:
    """Return the derivatives of the moments of some observables, for a sample of this many `periods`."""
    system, changes = _system_and_changes(model, parameters, free, positions(model.observables, series))
    count = int(np.clip(periods // 2, _FEWEST_FREQUENCIES, _MOST_FREQUENCIES))
    # The first frequency is the lowest that the sample resolves. It gives the precision of the means.
    frequencies = np.pi * np.r_[1 / periods, (np.arange(count) + 0.5) / count]
    spectrum, slopes = _spectrum(system, changes, frequencies)
    size = np.sqrt(np.einsum("wii->wi", spectrum).real)
    still = size.max(axis=0) <= 1e-13 * np.maximum(np.abs(system.mean), 1)
    if still.any():
        raise ModelError(f"No shock moves {listing(np.array(series)[still])}. Take it out of `observables`.")
    size = np.maximum(size, 1e-8 * size.max(axis=0))
    units = size[:, :, None] * size[:, None]
    spectrum = spectrum / units
    slopes = slopes / units
    means = changes.mean / size[0]

    def rows(of_means: np.ndarray, of_spectrum: np.ndarray) -> np.ndarray:
        """Return a row for the real and for the imaginary part of each moment."""
        flat = np.hstack([of_means, of_spectrum[:, 1:].reshape(len(free), -1) / np.sqrt(2 * count)])
        return np.hstack([flat.real, flat.imag]).T

    whitener = np.linalg.inv(np.linalg.cholesky(spectrum + _RIDGE * np.eye(len(series))))
    weighted = rows(means @ whitener[0].T, whitener @ slopes @ whitener.conj().mT)
    return Jacobians(rows(means, slopes), np.sqrt(periods) * weighted)


def _spectrum(system: StateSpace, changes: StateSpace, frequencies: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the spectral density by frequency, and its derivatives by parameter and frequency."""
    A, B, C, D, _ = map(np.asarray, system)
    dA, dB, dC, dD = (np.asarray(change)[:, None] for change in changes[:4])
    resolvent = np.linalg.inv(np.exp(1j * frequencies)[:, None, None] * np.eye(len(A)) - A)
    left = C @ resolvent
    right = resolvent @ B
    transfer = left @ B + D
    half = ((dC + left @ dA) @ right + left @ dB + dD) @ transfer.conj().mT
    return transfer @ transfer.conj().mT, half + half.conj().mT


def _system_and_changes(
    model: Model, parameters: Parameters | None, free: Sequence[str], rows: np.ndarray
) -> tuple[StateSpace, StateSpace]:
    """Return the system of some observables, and its derivatives with the parameter in front, in NumPy."""
    system, trends = jax.device_get(_system_and_trends(solve(model, parameters)))
    derivative = np.asarray(sensitivity(model, _flat_system, parameters, free=free).derivative.array).T
    broken = ~np.isfinite(derivative).all(axis=1)
    if broken.any():
        raise ModelError(
            f"The solution has no derivative with respect to {listing(np.array(free)[broken])} at these "
            "values. Move them a little, or leave them out of `free`."
        )
    pieces: Any = np.split(derivative, np.cumsum([matrix.size for matrix in system])[:-1], axis=1)
    dA, dB, dC, dD, mean = (d.reshape(len(free), *M.shape) for d, M in zip(pieces, system, strict=True))
    A, B, C, D, level = system
    # A unit root's unknown start hides any shift of the means along its loadings.
    scale = np.abs(np.hstack([C, D]))[rows].sum(axis=1) + 1e-300
    directions, sizes, _ = np.linalg.svd(trends[rows] / scale[:, None], full_matrices=False)
    hidden = directions[:, sizes > 1e-8]
    mean = mean[:, rows] / scale
    mean = (mean - mean @ hidden @ hidden.T) * scale
    return StateSpace(A, B, C[rows], D[rows], level[rows]), StateSpace(dA, dB, dC[:, rows], dD[:, rows], mean)


@jax.jit
def _system_and_trends(solution: Solution) -> tuple[StateSpace, Array]:
    """Return the system of the observables, and their loadings on the unit roots."""
    system = observed_system(solution)
    return system, system.C @ split_unit_roots(solution, system)[1]


@jax.jit
def _flat_system(solution: Solution) -> Array:
    """Return all entries of the observables' system in one vector."""
    return jnp.concatenate([matrix.ravel() for matrix in observed_system(solution)])
