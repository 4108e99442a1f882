"""Finding a path: by Newton's method or, where that fails, by a homotopy from the path without shocks."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from dsgejax.linalg.newton import newton
from dsgejax.model import Model
from dsgejax.solver.foresight.stacked import Path, Scenario, implicit_path, newton_step, residuals, term_sizes
from dsgejax.solver.piecewise.constraints import constraint_names

_MOST_TRIES = 40
_SHORTEST_STRIDE = 1 / 300
# Short Newton steps crawl towards a pole. A shorter stride gets further for the same work.
_HALVINGS = 2
# At a bound, a full Newton step can be right although the residuals rise.
_UPHILL_STEPS = 8


class Progress(NamedTuple):
    """The path for the `share` of the scenario that was reached. The share is one on success."""

    path: Path
    share: Array


class _Search(NamedTuple):
    """The state of the homotopy.

    Attributes:
        progress: the last path that was solved.
        slope: that path's derivative in the share, from which the next path is guessed.
        stride: how much of the scenario the next try adds.
        tries: how many times Newton's method has run.
    """

    progress: Progress
    slope: Path
    stride: Array
    tries: Array


@partial(jax.jit, static_argnums=0)
def find_path(model: Model, scenario: Scenario, guess: Path) -> Progress:
    """Search for the scenario's path from a `guess`.

    The first try takes the whole scenario. The stride then halves after a failure, and doubles after a
    success. The path's derivatives come from the implicit function theorem.
    """
    target = lax.stop_gradient(scenario)
    guess = lax.stop_gradient(guess)
    undisturbed = target.undisturbed()
    sizes = term_sizes(model, guess, undisturbed)
    # The guess may have residuals even without shocks. Fading them out lets the homotopy start from any
    # guess, and so in a model that has no steady state.
    guess_errors = jnp.nan_to_num(residuals(model, guess, undisturbed), posinf=0, neginf=0)
    uphill_steps = _UPHILL_STEPS if constraint_names(model) else 0

    def solve_share(share: Array, start: Path) -> tuple[Path, Array]:
        part = jax.tree.map(lambda whole, none: whole + (1 - share) * (none - whole), target, undisturbed)

        def scaled_errors(path: Path) -> Path:
            return (residuals(model, path, part) - (1 - share) * guess_errors) / sizes

        def step(path: Path, errors: Path) -> Path:
            return newton_step(model, path, part, errors * sizes)

        return newton(scaled_errors, step, start, _HALVINGS, uphill_steps)

    def is_unfinished(search: _Search) -> Array:
        can_go_on = (search.stride > _SHORTEST_STRIDE) & (search.tries < _MOST_TRIES)
        return (search.progress.share < 1) & can_go_on & jnp.isfinite(guess).all()

    def advance(search: _Search) -> _Search:
        last = search.progress
        share = jnp.minimum(last.share + search.stride, 1)
        stride = share - last.share
        path, is_solved = solve_share(share, last.path + stride * search.slope)
        tries = search.tries + 1
        success = _Search(Progress(path, share), (path - last.path) / stride, 2 * stride, tries)
        failure = _Search(last, search.slope, stride / 2, tries)
        return jax.tree.map(partial(jnp.where, is_solved), success, failure)

    start = _Search(Progress(guess, jnp.zeros(())), jnp.zeros_like(guess), jnp.ones(()), jnp.zeros((), int))
    progress = lax.while_loop(is_unfinished, advance, start).progress
    return progress._replace(path=implicit_path(model, progress.path, scenario))
