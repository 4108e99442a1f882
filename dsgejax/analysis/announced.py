"""Shocks that are known in advance, and pegs built from them (Laséen and Svensson, 2011)."""

from dataclasses import KW_ONLY, dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.core import ModelError
from dsgejax.core.arguments import checked_count, chosen
from dsgejax.core.memory import check_fits
from dsgejax.linalg import solve_linear
from dsgejax.model import Model, structure_of
from dsgejax.policy import require_anticipation
from dsgejax.solver import Solution, news_response, rule_matrices

# A peg holds if no more than this share of the variable's unpegged response is left.
_PEG_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Peg:
    """Holds a variable at its steady state for some periods, by shocks that are announced at once.

    Attributes:
        variable: what is held, usually the policy rate.
        shock: the shock that holds it, usually the policy rule's.
        periods: for how many periods, the first included.
    """

    variable: str
    _: KW_ONLY
    shock: str
    periods: int

    def __post_init__(self) -> None:
        checked_count(self.periods, "periods", 0)


def checked_peg(model: Model, peg: Peg | None) -> Peg | None:
    """The peg, or `None` if it holds nothing."""
    if peg is None:
        return None
    if not isinstance(peg, Peg):
        raise ModelError(f"`peg` must be like `dj.Peg('r', shock='e_r', periods=8)`, not {peg!r}.")
    chosen([peg.variable], model.variables, "variable")
    chosen([peg.shock], model.shocks, "shock")
    check_fits(peg.periods, "The peg's `periods`", len(model.variables))
    return peg if peg.periods else None


def foreseen_paths(
    solution: Solution, shocks: Float[Array, "periods shocks scenarios"]
) -> Float[Array, "periods variables scenarios"]:
    """All variables' deviations, auxiliary ones too, if all of a scenario's shocks are known at once."""
    require_anticipation(solution.model, "announced shocks")
    states = structure_of(solution.model).states
    transition, impact = rule_matrices(solution)
    J, nothing = news_response(solution), jnp.zeros((len(impact), shocks.shape[2]))

    def backward(later: Array, row: Array) -> tuple[Array, Array]:
        return (impact @ row + J @ later,) * 2

    def forward(before: Array, push: Array) -> tuple[Array, Array]:
        return (transition @ before[states] + push,) * 2

    _, pushes = lax.scan(backward, nothing, shocks, reverse=True)
    return lax.scan(forward, nothing, pushes)[1]


def announced_responses(
    solution: Solution, periods: int, delay: int, peg: Peg | None
) -> Float[Array, "periods variables shocks"]:
    """The responses to shocks that come after `delay` periods; NaN if the peg cannot be held."""
    model, held = solution.model, peg.periods if peg else 0
    count = len(model.shocks)
    scenarios = np.zeros((max(periods, delay + 1, held), count, count + held))
    scenarios[delay, :, :count] = np.eye(count)
    if peg is None:
        return foreseen_paths(solution, jnp.asarray(scenarios))[:periods]
    scenarios[:held, model.shocks.index(peg.shock), count:] = np.eye(held)
    free, levers = jnp.split(foreseen_paths(solution, jnp.asarray(scenarios)), [count], axis=2)
    row = model.variables.index(peg.variable)
    sizes, _ = solve_linear(levers[:held, row], free[:held, row])
    pegged = free - levers @ sizes
    holds = jnp.abs(pegged[:held, row]).max() <= _PEG_TOLERANCE * jnp.abs(free[:held, row]).max()
    # A shock that moves the variable by rounding alone would need absurd sizes.
    holds &= jnp.abs(sizes).max() < 1e12
    return jnp.where(holds, pegged[:periods], jnp.nan)
