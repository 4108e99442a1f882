"""The one long search for a numerical steady state, at the default parameters."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.core import positions
from dsgejax.linalg import find_root
from dsgejax.model import Model, parameter_vector, structure_of
from dsgejax.runtime import one_blas_thread
from dsgejax.solver.linearization import TOLERANCE, linearize_at
from dsgejax.solver.programs import programs_of, static_system, values_at

_RANDOM_STARTS = 60
_OTHER_STARTS = 6
_MOST_STAGES = 50
# A search in stages is tried from this many starts, over the number of unknowns.
_STAGED_EFFORT = 600


class Anchor(NamedTuple):
    """The unknowns at the default parameters, as offsets from the guess."""

    offsets: np.ndarray
    sizes: np.ndarray
    found: bool


@lru_cache(maxsize=256)
def anchor(model: Model) -> Anchor:
    """Search once for the steady state at the defaults. Every other search starts from it."""
    with jax.core.eval_context(), one_blas_thread():
        free = parameter_vector(model, None)
        unknowns = positions(programs_of(model).names, structure_of(model).unknowns)
        guess = np.asarray(values_at(model, np.zeros(len(unknowns)), free))[unknowns]
        starts = _starts(model, guess)
        for offsets, found in _attempts(model, free, guess, starts):
            if found:
                # Search again at the root's own scale: a variable that only drifted towards zero
                # or infinity then keeps drifting, and is found out.
                sizes = _sizes(guess + offsets)
                offsets, found = search(model, sizes, offsets, free)
                if found and _holds(model, offsets, free):
                    return Anchor(offsets, sizes, True)
        return Anchor(starts[0] - guess, _sizes(starts[0]), False)


def default_values(model: Model) -> Array:
    """Return the steady state at the default parameters, and then all parameters."""
    offsets = anchor(model).offsets if structure_of(model).unknowns else np.zeros(0)
    return values_at(model, offsets, parameter_vector(model, None))


def other_roots(model: Model) -> list[np.ndarray]:
    """The offsets of further isolated steady states, which searches from scattered starts reach."""
    first, free, random = anchor(model), parameter_vector(model, None), np.random.default_rng(0)
    roots = [first.offsets]
    with jax.core.eval_context(), one_blas_thread():
        if undetermined(model).any():
            return []
        for count, spread in enumerate(np.geomspace(0.1, 2, _OTHER_STARTS)):
            # A level near zero says nothing of how far off another root may be.
            noise = spread * np.maximum(first.sizes, count % 2) * random.standard_normal(len(first.sizes))
            for start in (first.offsets + noise, first.offsets - noise):
                root, found = search(model, first.sizes, start, free)
                distinct = all((np.abs(root - other) > 1e-5 * first.sizes).any() for other in roots)
                # One that the search only drifts towards, at zero or infinity, has no finite size.
                sizes = np.abs(root - first.offsets) / first.sizes
                if found and distinct and sizes.max() < 1e4 and _holds(model, root, free):
                    roots.append(root)
    return roots[1:]


def undetermined(model: Model) -> np.ndarray:
    """Which unknowns can move along a line of steady states, as with a unit root."""
    start = anchor(model)
    system = static_system(model, start.sizes, start.offsets, parameter_vector(model, None))
    _, jacobian, rows, columns = jax.device_get(system)
    if not np.isfinite(scaled := jacobian * columns / rows[:, None]).all():
        return np.zeros(len(columns), bool)
    _, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
    return np.linalg.norm(directions[sizes < 1e-11], axis=0) > 1e-6


def search(
    model: Model, sizes: np.ndarray, offsets: np.ndarray, free: np.ndarray, held: np.ndarray | None = None
) -> tuple[np.ndarray, bool]:
    """The best point from `offsets`, and whether all residuals, or those flagged in `held`, vanish there."""
    held = np.ones(len(programs_of(model).residuals), bool) if held is None else held
    offsets, found = jax.device_get(_search(model, sizes, offsets, free, held))
    return offsets, bool(found)


@partial(jax.jit, static_argnums=0)
def _search(model: Model, sizes: Array, offsets: Array, free: Array, held: Array) -> tuple[Array, Array]:
    def system(offsets: Array, free: Array) -> tuple[Array, Array, Array, Array]:
        residuals, jacobian, rows, columns = static_system(model, sizes, offsets, free)
        residuals, rows = jnp.where(held, residuals, 0), jnp.where(held, rows, 1)
        return residuals, jnp.where(held[:, None], jacobian, 0), rows, columns

    return find_root(system, offsets, free, jnp.where(held.all(), 300, 100))


def _holds(model: Model, offsets: np.ndarray, free: np.ndarray) -> bool:
    """Whether a root passes the check that every steady state must, which a pole does not."""
    errors = linearize_at(model, values_at(model, offsets, free), True).errors
    return bool(np.all(np.asarray(errors) < TOLERANCE))


def _attempts(
    model: Model, free: np.ndarray, guess: np.ndarray, starts: list[np.ndarray]
) -> Iterator[tuple[np.ndarray, bool]]:
    """From each start, all equations at once; then a few more at a time, which goes much further."""
    for number, start in enumerate(starts):
        yield search(model, _sizes(start), start - guess, free)
        if number * len(start) >= _STAGED_EFFORT:
            continue
        for order in _orders(model, free, guess, start):
            offsets, found, held = start - guess, False, np.zeros(len(order), bool)
            for stage in np.array_split(order, min(len(order), _MOST_STAGES)):
                held[stage] = True
                moved, found = search(model, _sizes(start), offsets, free, held)
                offsets = moved if found else offsets
            yield offsets, found


def _orders(model: Model, free: np.ndarray, guess: np.ndarray, start: np.ndarray) -> list[list[int]]:
    """The equations by how few unknowns they hold at rest; and by how few they add to the earlier ones'."""
    nearby = start * np.exp(0.1 * np.random.default_rng(1).standard_normal(len(start)))
    _, jacobian, rows, columns = jax.device_get(static_system(model, _sizes(start), nearby - guess, free))
    with np.errstate(all="ignore"):
        holds = ~(np.abs(jacobian * columns / rows[:, None]) < 1e-12)
    simplest = np.argsort(holds.sum(axis=1), kind="stable").tolist()
    left, greedy, touched = list(simplest), [], np.zeros(len(start), bool)
    while left:
        greedy.append(left.pop(int((holds[left] & ~touched).sum(axis=1).argmin())))
        touched |= holds[greedy[-1]]
    return [simplest, greedy]


def _starts(model: Model, guess: np.ndarray) -> list[np.ndarray]:
    """The user's guess completed in several ways, and then scattered."""
    structure, random = structure_of(model), np.random.default_rng(0)
    given = np.array([name in structure.guessed for name in structure.unknowns])
    fills = [1.0] if given.all() else [1.0, 0.0, 0.5, 0.1, 2.0]
    starts = [np.where(given, guess, fill) for fill in fills]
    for spread in np.linspace(0.1, 1.5, _RANDOM_STARTS):
        noise = spread * random.standard_normal(len(guess))
        starts.append(np.where(starts[0] == 0, 0.1 * np.abs(noise), starts[0] * np.exp(noise / (1 + given))))
    return starts


def _sizes(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) > 1e-10, np.abs(values), 1.0)
