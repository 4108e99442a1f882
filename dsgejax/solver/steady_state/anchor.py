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
from dsgejax.solver.programs import StaticSystem, programs_of, static_system, values_at

_RANDOM_STARTS = 60
_OTHER_STARTS = 6
_MOST_STAGES = 50
# A search in stages is tried from this many starts, over the number of unknowns.
_STAGED_EFFORT = 600


class Anchor(NamedTuple):
    """The unknowns at the default parameters.

    Attributes:
        offsets: their distances from the guess.
        sizes: the scale on which each is measured.
        found: whether they are a steady state. If not, they are the first start.
    """

    offsets: np.ndarray
    sizes: np.ndarray
    found: bool


@lru_cache(maxsize=256)
def anchor(model: Model) -> Anchor:
    """Return the steady state at the defaults. It is found once, and every other search starts there."""
    with jax.core.eval_context(), one_blas_thread():
        free = parameter_vector(model, None)
        unknowns = positions(programs_of(model).names, structure_of(model).unknowns)
        guess = np.asarray(values_at(model, np.zeros(len(unknowns)), free))[unknowns]
        starts = _starts(model, guess)
        for offsets, found in _attempts(model, free, guess, starts):
            if not found:
                continue
            # Search again at the root's own scale. A variable that only drifted towards zero or infinity
            # then keeps drifting, and the search fails as it should.
            sizes = _sizes(guess + offsets)
            offsets, found = search(model, sizes, offsets, free)
            if found and _holds(model, offsets, free):
                return Anchor(offsets=offsets, sizes=sizes, found=True)
        return Anchor(offsets=starts[0] - guess, sizes=_sizes(starts[0]), found=False)


def default_values(model: Model) -> Array:
    """Return the steady state at the default parameters, and then all parameters."""
    offsets = anchor(model).offsets if structure_of(model).unknowns else np.zeros(0)
    return values_at(model, offsets, parameter_vector(model, None))


def other_roots(model: Model) -> list[np.ndarray]:
    """Return the offsets of further isolated steady states, which searches from scattered starts reach."""
    first = anchor(model)
    free = parameter_vector(model, None)
    random = np.random.default_rng(0)
    roots = [first.offsets]
    with jax.core.eval_context(), one_blas_thread():
        if undetermined(model).any():
            return []
        for number, spread in enumerate(np.geomspace(0.1, 2, _OTHER_STARTS)):
            # A level near zero says nothing of how far off another root may be, so every other scale is
            # at least one.
            scales = np.maximum(first.sizes, number % 2)
            noise = spread * scales * random.standard_normal(len(scales))
            for start in (first.offsets + noise, first.offsets - noise):
                root, found = search(model, first.sizes, start, free)
                is_new = all((np.abs(root - other) > 1e-5 * first.sizes).any() for other in roots)
                # A search that only drifts towards infinity ends very far from the first root.
                is_near = np.max(np.abs(root - first.offsets) / first.sizes) < 1e4
                if found and is_new and is_near and _holds(model, root, free):
                    roots.append(root)
    return roots[1:]


def undetermined(model: Model) -> np.ndarray:
    """Return, for each unknown, whether it can move along a line of steady states, as with a unit root."""
    start = anchor(model)
    system = static_system(model, start.sizes, start.offsets, parameter_vector(model, None))
    jacobian = jax.device_get(system).scaled_jacobian()
    if not np.isfinite(jacobian).all():
        return np.zeros(len(start.sizes), bool)
    _, singular_values, directions = np.linalg.svd(jacobian, full_matrices=False)
    return np.linalg.norm(directions[singular_values < 1e-11], axis=0) > 1e-6


def search(
    model: Model, sizes: np.ndarray, offsets: np.ndarray, free: np.ndarray, imposed: np.ndarray | None = None
) -> tuple[np.ndarray, bool]:
    """Return the best offsets that a search from `offsets` reaches, and whether they are a root.

    `imposed` flags the equations that must hold. By default all must.
    """
    if imposed is None:
        imposed = np.ones(len(programs_of(model).residuals), bool)
    offsets, found = jax.device_get(_search(model, sizes, offsets, free, imposed))
    return offsets, bool(found)


@partial(jax.jit, static_argnums=0)
def _search(model: Model, sizes: Array, offsets: Array, free: Array, imposed: Array) -> tuple[Array, Array]:
    def imposed_system(offsets: Array, free: Array) -> StaticSystem:
        system = static_system(model, sizes, offsets, free)
        return system._replace(
            residuals=jnp.where(imposed, system.residuals, 0),
            jacobian=jnp.where(imposed[:, None], system.jacobian, 0),
            row_sizes=jnp.where(imposed, system.row_sizes, 1),
        )

    most_steps = jnp.where(imposed.all(), 300, 100)
    return find_root(imposed_system, offsets, free, most_steps)


def _holds(model: Model, offsets: np.ndarray, free: np.ndarray) -> bool:
    """Return whether a root passes the check that every steady state must pass. A pole does not."""
    errors = linearize_at(model, values_at(model, offsets, free), True).errors
    return bool(np.all(np.asarray(errors) < TOLERANCE))


def _attempts(
    model: Model, free: np.ndarray, guess: np.ndarray, starts: list[np.ndarray]
) -> Iterator[tuple[np.ndarray, bool]]:
    """Yield the result of one search after another.

    From each start, the first search imposes all equations at once. The next ones impose a few more at a
    time, which reaches a root from much further away.
    """
    for number, start in enumerate(starts):
        yield search(model, _sizes(start), start - guess, free)
        if number * len(start) < _STAGED_EFFORT:
            for order in _orders(model, free, guess, start):
                yield _search_in_stages(model, _sizes(start), start - guess, free, order)


def _search_in_stages(
    model: Model, sizes: np.ndarray, offsets: np.ndarray, free: np.ndarray, order: list[int]
) -> tuple[np.ndarray, bool]:
    """Return the result of imposing the equations in this `order`. A stage that fails moves nothing."""
    imposed = np.zeros(len(order), bool)
    found = False
    for stage in np.array_split(order, min(len(order), _MOST_STAGES)):
        imposed[stage] = True
        moved, found = search(model, sizes, offsets, free, imposed)
        if found:
            offsets = moved
    return offsets, found


def _orders(model: Model, free: np.ndarray, guess: np.ndarray, start: np.ndarray) -> list[list[int]]:
    """Return two orders in which to impose the equations.

    The first sorts them by how many unknowns they hold at rest. The second always takes the equation that
    adds the fewest unknowns to those of the earlier ones.
    """
    # At a point in general position, no slope is zero by accident.
    nearby = start * np.exp(0.1 * np.random.default_rng(1).standard_normal(len(start)))
    system = jax.device_get(static_system(model, _sizes(start), nearby - guess, free))
    with np.errstate(all="ignore"):
        holds = ~(np.abs(system.scaled_jacobian()) < 1e-12)
    simplest = np.argsort(holds.sum(axis=1), kind="stable").tolist()
    remaining = list(simplest)
    greedy = []
    seen = np.zeros(len(start), bool)
    while remaining:
        added = (holds[remaining] & ~seen).sum(axis=1)
        equation = remaining.pop(int(added.argmin()))
        greedy.append(equation)
        seen |= holds[equation]
    return [simplest, greedy]


def _starts(model: Model, guess: np.ndarray) -> list[np.ndarray]:
    """Return the starts: the user's guess completed in several ways, and then scattered around the first."""
    structure = structure_of(model)
    random = np.random.default_rng(0)
    is_guessed = np.array([name in structure.guessed for name in structure.unknowns])
    fills = [1.0] if is_guessed.all() else [1.0, 0.0, 0.5, 0.1, 2.0]
    starts = [np.where(is_guessed, guess, fill) for fill in fills]
    first = starts[0]
    for spread in np.linspace(0.1, 1.5, _RANDOM_STARTS):
        noise = spread * random.standard_normal(len(guess))
        # A guess is scattered half as widely as a value that was filled in.
        scattered = first * np.exp(noise / (1 + is_guessed))
        starts.append(np.where(first == 0, 0.1 * np.abs(noise), scattered))
    return starts


def _sizes(values: np.ndarray) -> np.ndarray:
    """Return the scale of each value: its own size, or one if it is zero."""
    return np.where(np.abs(values) > 1e-10, np.abs(values), 1.0)
