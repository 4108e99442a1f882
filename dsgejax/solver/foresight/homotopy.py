"""Finding a path: by Newton's method at once or, where that fails, by growing the scenario from calm."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from dsgejax.linalg.newton import newton
from dsgejax.model import Model
from dsgejax.solver.foresight.stacked import (
    Path,
    Scenario,
    implicit_path,
    newton_step,
    residuals,
    response,
    term_sizes,
)
from dsgejax.solver.piecewise.constraints import constraint_names

_MOST_TRIES, _SHORTEST_STRIDE = 40, 1 / 300
# Short Newton steps crawl towards a pole. A shorter stride gets further for the same work.
_HALVINGS = 2
_UPHILL_STEPS = 8


class Found(NamedTuple):
    """The path for the `share` of the scenario that was reached, which is one on success."""

    path: Path
    share: Array


@partial(jax.jit, static_argnums=0)
def find_path(model: Model, scenario: Scenario, guess: Path) -> Found:
    """Search from a `guess`. The path's derivatives come from the implicit function theorem."""
    fixed, guess = lax.stop_gradient((scenario, guess))
    calm = fixed.calm()
    # Taking off what the guess misses even in calm lets the homotopy start where there is no steady state.
    sizes, offset = (
        term_sizes(model, guess, calm),
        jnp.nan_to_num(residuals(model, guess, calm), posinf=0, neginf=0),
    )

    uphill = _UPHILL_STEPS if constraint_names(model) else 0

    def unfinished(state: tuple[Found, Path, Array, Array]) -> Array:
        found, _, stride, tries = state
        return (
            (found.share < 1)
            & (stride > _SHORTEST_STRIDE)
            & (tries < _MOST_TRIES)
            & jnp.isfinite(guess).all()
        )

    def advance(state: tuple[Found, Path, Array, Array]) -> tuple[Found, Path, Array, Array]:
        found, slope, stride, tries = state
        goal = jnp.minimum(found.share + stride, 1)
        part, stride = (
            jax.tree.map(lambda whole, none: whole + (1 - goal) * (none - whole), fixed, calm),
            goal - found.share,
        )
        path, solved = newton(
            lambda path: (residuals(model, path, part) - (1 - goal) * offset) / sizes,
            lambda path, misses: newton_step(model, path, part, misses * sizes),
            found.path + stride * slope,
            _HALVINGS,
            uphill,
        )
        after = Found(path, goal), (path - found.path) / stride, 2 * stride
        found, slope, stride = jax.tree.map(partial(jnp.where, solved), after, (found, slope, stride / 2))
        return found, slope, stride, tries + 1

    first = Found(guess, jnp.zeros(())), jnp.zeros_like(guess), jnp.ones(()), jnp.zeros((), int)
    found = lax.while_loop(unfinished, advance, first)[0]
    return found._replace(path=implicit_path(model, found.path, scenario))


def linear_path(model: Model, scenario: Scenario) -> Path:
    """The path of the model when it is linearized at the scenario's end."""
    calm = scenario.calm()
    rest = jnp.broadcast_to(calm.terminal, (len(calm.shocks), len(calm.terminal)))
    return rest + response(model, rest, calm, jax.tree.map(jnp.subtract, scenario, calm))
