"""The second and third derivatives of the decision rule `x = g(z, sigma)`, for `z = [x(-1)[states]; e]`.

`sigma` scales future shocks. Each order is linear in its own derivatives, given the lower ones
(Schmitt-Grohé and Uribe, 2004). Shocks are symmetric, so terms that are odd in `sigma` vanish.
"""

import os
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.core import ModelError
from dsgejax.derivatives.curvature import Curvature
from dsgejax.linalg import invert, rows_at, solve_stein
from dsgejax.linalg.dense import columns_at
from dsgejax.linalg.tensors import multiply_axes, solve_tensor_stein
from dsgejax.model import Model, structure_of
from dsgejax.solver.linearization import linearize_at

# How many arrays of the highest derivative's size a solve holds at its peak.
_COPIES = 8


class Derivatives(NamedTuple):
    """Those of the rule beyond the first. `s` stands for `sigma`; the last two are `None` at second order."""

    zz: Float[Array, "variables z z"]
    ss: Float[Array, " variables"]
    zzz: Float[Array, "variables z z z"] | None = None
    zss: Float[Array, "variables z"] | None = None


def require_memory(model: Model, order: int) -> None:
    """Refuse an order whose derivatives would not fit."""
    structure = structure_of(model)
    inputs = len(structure.states) + len(model.shocks)
    needed = 8 * _COPIES * len(structure.variables) * inputs**order
    if needed > (there := _memory()):
        raise ModelError(
            f"At order {order}, {len(structure.variables)} variables with {inputs} lagged states and shocks "
            f"need about {needed / 2**30:,.0f} GiB of memory, and there are {there / 2**30:,.0f} GiB. Use a "
            "lower order, or a model with fewer states."
        )


def _memory() -> float:
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return float(limit)
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 2.0**35


@lru_cache(maxsize=64)
def _curvature(model: Model, order: int) -> Curvature:
    structure = structure_of(model)
    return Curvature(structure.program, 3 * len(structure.variables) + len(model.shocks), order)


def higher_derivatives(
    model: Model, order: int, values: Array, G: Float[Array, "variables z"]
) -> Derivatives:
    """From the steady state and parameters in `values`, and the first-order rule `G`."""
    structure, curvature = structure_of(model), _curvature(model, order)
    states, forward, (n, nz) = structure.states, structure.forward, G.shape
    ns, ne = len(states), len(model.shocks)
    if not len(curvature.rows):
        return Derivatives(*(jnp.zeros((n, *[nz] * axes)) for axes in (2, 0, 3, 1)[: 2 * order - 2]))
    F2, *F3 = curvature(structure.at_rest(values))
    H, Gs = rows_at(G, states), G[:, :ns]
    K, N = impacts(model, values, Gs)
    K, Nf = K[:, curvature.rows], rows_at(N, forward)

    def dated(now: Array, lead: Array, given: np.ndarray | None = None) -> Array:
        """For each equation, the derivatives of its inputs. Only the lags and shocks in `z` are `given`."""
        lag, shock = jnp.split(jnp.zeros((n + ne, *now.shape[1:])) if given is None else given, [n])
        return jnp.concatenate([lag, now, lead, shock])[curvature.inputs]

    def solved(direct: Array, powers: int) -> Array:
        """The solution of `g = direct + N g[forward, states...](H, ..., H)`."""
        of_states = rows_at(direct, forward)[:, *[slice(ns)] * powers]
        X = solve_tensor_stein([Nf, *[H[:, :ns].T] * powers], of_states)
        return direct + multiply_axes(X, [N, *[H.T] * powers])

    V = dated(G, Gs @ H, np.eye(n + ne)[:, np.r_[states, n + np.arange(ne)]])
    U = dated(jnp.zeros((n, ne)), G[:, ns:])  # by next period's shocks
    F2V = jnp.einsum("rij,ria->raj", F2, V)
    zz = solved(jnp.tensordot(K, F2V @ V, 1), 2)
    variance = jnp.trace(zz[:, ns:, ns:], axis1=1, axis2=2)
    risk = K @ jnp.einsum("rij,rie,rje->r", F2, U, U) + N @ rows_at(variance, forward)
    ss = risk + N @ solve_stein(Nf, jnp.ones((1, 1)), rows_at(risk, forward)[:, None])[:, 0]
    if order == 2:
        return Derivatives(zz, ss)

    H2, by_state = rows_at(zz, states), jnp.einsum("vst,sa->vat", zz[:, :ns], H)
    ahead = rows_at(by_state, forward)[..., :ns]
    V2 = dated(zz, jnp.tensordot(Gs, H2, 1) + by_state[..., :ns] @ H)
    F3V = jnp.einsum("rijk,ria->rajk", F3[0], V)
    # Each of these terms comes three times, with one of the three inputs apart.
    apart = jnp.einsum("rajk,rjb->rabk", F3V, V / 3) @ V[:, None] + jnp.einsum("raj,rjbc->rabc", F2V, V2)
    apart = jnp.tensordot(K, apart, 1) + jnp.tensordot(jnp.tensordot(N, ahead, 1), H2, 1)
    zzz = solved(apart + apart.transpose(0, 2, 1, 3) + apart.transpose(0, 2, 3, 1), 3)

    by_risk = dated(ss, ss + Gs @ rows_at(ss, states) + variance)
    by_both = dated(jnp.zeros((n, nz, ne)), by_state[..., ns:])
    in_equations = jnp.einsum("rajk,rje,rke->ra", F3V, U, U) + jnp.einsum("raj,rj->ra", F2V, by_risk)
    in_equations += 2 * jnp.einsum("rij,rie,rjae->ra", F2, U, by_both)
    in_rule = jnp.trace(rows_at(zzz[:, :ns, ns:, ns:], forward), axis1=2, axis2=3) @ H + ahead @ rows_at(
        ss, states
    )
    return Derivatives(zz, ss, zzz, solved(K @ in_equations + N @ in_rule, 1))


def impacts(model: Model, values: Array, Gs: Array) -> tuple[Array, Array]:
    """How today's variables answer a term added to each equation, and one added to each expected lead."""
    return impacts_of(model, linearize_at(model, values, jnp.array(True)).jacobian, Gs)


def impacts_of(model: Model, jacobian: Array, Gs: Array) -> tuple[Array, Array]:
    """Return the `impacts` of a model with this Jacobian at its steady state."""
    structure, n = structure_of(model), len(Gs)
    A, B, _ = jnp.split(jacobian, [len(structure.forward), len(structure.forward) + n], axis=1)
    current = B + columns_at(A @ rows_at(Gs, structure.forward), structure.states, n)
    rows = jax.lax.stop_gradient(1 / jnp.abs(current).max(axis=1))
    K = -invert(current * rows[:, None])[0] * rows
    return K, K @ A


def has_linear_equations(model: Model) -> bool:
    """Return whether the equations are certain to have no second derivatives."""
    return not len(_curvature(model, 2).rows)
