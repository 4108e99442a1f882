"""How the constraints' signals in the periods ahead answer today's state and the slacks of those periods.

Each slack has three signals, which `constraints.py` defines. They are linear in `z = [x(-1)[states]; e]`
and in the slacks, which act as anticipated shocks.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg import rows_at
from dsgejax.model import Model, structure_of
from dsgejax.solver.perturbation.higher_order import impacts_of
from dsgejax.solver.piecewise.constraints import LinearConstraints

# The signals: the other side less the usual one, and the reasons to enter and to leave the other regime.
GAP, ENTER, LEAVE = range(3)
# A signal must exceed this to change a regime.
MARGIN = 1e-12


class Signals(NamedTuple):
    """The signals over twice the horizon, which shows whether a regime would change after it.

    Attributes:
        by_state: the coefficients of `[1; z]`.
        by_slack: the answer to each slack in each period of the horizon.
        impact: what such a slack adds to today's variables.
    """

    by_state: Float[Array, "2*horizon slacks 3 1+z"]
    by_slack: Float[Array, "horizon slacks 2*horizon slacks 3"]
    impact: Float[Array, "horizon variables slacks"]


def signals_of(model: Model, horizon: int, linear: LinearConstraints, G: Array) -> Signals:
    """Return the signals' coefficients, when the variables follow the rule `G` in the usual regime."""
    structure = structure_of(model)
    states = structure.states
    Gs = G[:, : len(states)]
    K, N = impacts_of(model, linear.jacobian, Gs)

    def earlier(impact: Array, _: None) -> tuple[Array, Array]:
        return N @ rows_at(impact, structure.forward), impact

    _, impact = lax.scan(earlier, K @ linear.residuals_by_slack, length=horizon)

    # Today's variables move today's signals directly, and through the leads that they imply.
    by_variables = linear.by_now.at[..., states].add(linear.by_lead @ Gs)
    today = by_variables @ G + jnp.concatenate([linear.by_lag[..., states], linear.by_shock], axis=-1)

    def later(by_states: Array, _: None) -> tuple[Array, Array]:
        return by_states @ rows_at(Gs, states), by_states

    # These are the later periods' signals, by the states that today leaves.
    _, carried = lax.scan(later, today[..., : len(states)], length=2 * horizon - 1)
    slopes = jnp.concatenate([today[None], carried @ rows_at(G, states)])
    constants = jnp.broadcast_to(linear.at_rest[..., None], (*slopes.shape[:-1], 1))

    # A slack moves tomorrow's variables as one that is a period nearer moves today's.
    through_leads = jnp.einsum("ksv,jvm->jmks", linear.by_lead, impact[:-1])
    direct = jnp.concatenate([jnp.moveaxis(linear.by_slack, -1, 0)[None], through_leads])
    first_period = jnp.einsum("ksv,jvm->jmks", by_variables, impact) + direct
    by_slack = _by_slack(first_period, carried, impact[:, np.asarray(states)])
    return Signals(jnp.concatenate([constants, slopes], axis=-1), by_slack, impact)


def _by_slack(
    first_period: Float[Array, "horizon slacks slacks 3"],
    carried: Float[Array, "2*horizon-1 slacks 3 states"],
    on_states: Float[Array, "horizon states slacks"],
) -> Array:
    """Return the answer of all periods' signals to each slack.

    From tomorrow on, a slack acts as one that is a period nearer does from today on, and also through the
    states that it has moved today.
    """

    def further(nearer: Array, slack: tuple[Array, Array]) -> tuple[Array, Array]:
        today, moved = slack
        later = nearer[:, :-1] + jnp.einsum("tksv,vm->mtks", carried, moved)
        answer = jnp.concatenate([today[:, None], later], axis=1)
        return answer, answer

    slacks = first_period.shape[1]
    nothing = jnp.zeros((slacks, len(carried) + 1, slacks, 3))
    return lax.scan(further, nothing, (first_period, on_states))[1]
