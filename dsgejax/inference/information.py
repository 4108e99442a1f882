"""How the observables' moments move with the parameters, and how precisely a sample measures them.

The moments are the means and the autocovariances at all lags (Iskrev, 2010). The latter enter
through their Fourier transform, the spectral density (Qu and Tkachenko, 2012), which needs no last
lag and exists with unit roots. Each subsample of a sample with episodes adds the moments of its own system.
With aggregates, a system's step is a whole cycle of rows, and its series are the cells that are seen in one.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis import sensitivity
from dsgejax.analysis.volatility import with_scaled_shocks
from dsgejax.core import ModelError, listing, positions
from dsgejax.filtering.kalman.blocks.cycles import system_of_cycle
from dsgejax.inference.subsamples import Subsample, cycle_of
from dsgejax.model import Model, Parameters
from dsgejax.solver import (
    Calendar,
    Solution,
    StateSpace,
    observed_system,
    shock_scales,
    solve,
    split_unit_roots,
    starting_solution,
)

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
    model: Model, parameters: Parameters | None, free: Sequence[str], subsamples: Sequence[Subsample]
) -> Jacobians:
    """Return the derivatives of the observables' moments, with the rows of one subsample after another."""
    calendars = [subsample.calendar for subsample in subsamples]
    systems, trends = jax.device_get(_systems_and_trends(solve(model, parameters), calendars))
    changes = _changes(model, parameters, free, systems, calendars)
    periods = sum(subsample.periods for subsample in subsamples)
    cycle = cycle_of(model)
    parts = []
    for subsample, system, change, trend in zip(subsamples, systems, changes, trends, strict=True):
        rows, columns = np.nonzero(np.arange(1, cycle + 1)[:, None] % subsample.steps == 0)
        cells = rows * len(model.observables) + positions(model.observables, subsample.series)[columns]
        series = np.array(subsample.series)[columns]
        relative, weighted = _jacobians(*_of_series(system, change, trend, cells), series, periods, cycle)
        parts.append(Jacobians(relative, np.sqrt(subsample.periods / cycle) * weighted))
    return Jacobians(*map(np.vstack, zip(*parts, strict=True)))


def _jacobians(
    system: StateSpace, changes: StateSpace, series: np.ndarray, periods: float, cycle: int
) -> Jacobians:
    """Return the derivatives of a system's moments, weighted for one `cycle` in a sample of `periods`."""
    count = int(max(min(periods // 2, _MOST_FREQUENCIES) // cycle, _FEWEST_FREQUENCIES))
    # The first frequency is the lowest that the sample resolves. It gives the precision of the means.
    frequencies = np.pi * np.r_[cycle / periods, (np.arange(count) + 0.5) / count]
    spectrum, slopes = _spectrum(system, changes, frequencies)
    size = np.sqrt(np.einsum("wii->wi", spectrum).real)
    still = size.max(axis=0) <= 1e-13 * np.maximum(np.abs(system.mean), 1)
    if still.any():
        raise ModelError(
            f"No shock moves {listing(dict.fromkeys(series[still].tolist()))}. Take it out of `observables`."
        )
    size = np.maximum(size, 1e-8 * size.max(axis=0))
    units = size[:, :, None] * size[:, None]
    spectrum = spectrum / units
    slopes = slopes / units
    means = changes.mean / size[0]

    def rows(of_means: np.ndarray, of_spectrum: np.ndarray) -> np.ndarray:
        """Return a row for the real and for the imaginary part of each moment."""
        flat = np.hstack([of_means, of_spectrum[:, 1:].reshape(len(means), -1) / np.sqrt(2 * count)])
        return np.hstack([flat.real, flat.imag]).T

    whitener = np.linalg.inv(np.linalg.cholesky(spectrum + _RIDGE * np.eye(len(series))))
    weighted = rows(means @ whitener[0].T, whitener @ slopes @ whitener.conj().mT)
    return Jacobians(rows(means, slopes), weighted)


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


def _changes(
    model: Model,
    parameters: Parameters | None,
    free: Sequence[str],
    systems: list[StateSpace],
    calendars: list[Calendar | None],
) -> list[StateSpace]:
    """Return the systems' derivatives, with the parameter in front."""
    entries = partial(_entries, calendars=calendars)
    derivative = np.asarray(sensitivity(model, entries, parameters, free=free).derivative.array).T
    broken = ~np.isfinite(derivative).all(axis=1)
    if broken.any():
        raise ModelError(
            f"The solution has no derivative with respect to {listing(np.array(free)[broken])} at these "
            "values. Move them a little, or leave them out of `free`."
        )
    matrices, layout = jax.tree.flatten(systems)
    pieces = np.split(derivative, np.cumsum([matrix.size for matrix in matrices])[:-1], axis=1)
    shaped = [piece.reshape(len(free), *matrix.shape) for piece, matrix in zip(pieces, matrices, strict=True)]
    return list(jax.tree.unflatten(layout, shaped))


def _of_series(
    system: StateSpace, changes: StateSpace, trends: np.ndarray, rows: np.ndarray
) -> tuple[StateSpace, StateSpace]:
    """Return the system of some observables and its derivatives. `trends` are the loadings on unit roots."""
    dA, dB, dC, dD, mean = changes
    A, B, C, D, level = system
    # A unit root's unknown start hides any shift of the means along its loadings.
    scale = np.abs(np.hstack([C, D]))[rows].sum(axis=1) + 1e-300
    directions, sizes, _ = np.linalg.svd(trends[rows] / scale[:, None], full_matrices=False)
    hidden = directions[:, sizes > 1e-8]
    mean = mean[:, rows] / scale
    mean = (mean - mean @ hidden @ hidden.T) * scale
    return StateSpace(A, B, C[rows], D[rows], level[rows]), StateSpace(dA, dB, dC[:, rows], dD[:, rows], mean)


@jax.jit
def _systems_and_trends(
    solution: Solution, calendars: list[Calendar | None]
) -> tuple[list[StateSpace], list[Array]]:
    """Return the observables' system in each subsample, and their loadings on its unit roots."""
    systems = [_first_system(solution, calendar) for calendar in calendars]
    return systems, [system.C @ split_unit_roots(solution, system)[1] for system in systems]


@jax.jit
def _entries(solution: Solution, calendars: list[Calendar | None]) -> Array:
    """Return all entries of the subsamples' systems in one vector."""
    systems = [_first_system(solution, calendar) for calendar in calendars]
    return jnp.concatenate([matrix.ravel() for matrix in jax.tree.leaves(systems)])


def _first_system(solution: Solution, calendar: Calendar | None) -> StateSpace:
    """Return the observables' system if the parameters and the scales of the first row held for ever."""
    system = observed_system(starting_solution(solution, calendar))
    (scales,) = shock_scales(solution, calendar, 1)
    return system_of_cycle(with_scaled_shocks(system, scales), cycle_of(solution.model))
