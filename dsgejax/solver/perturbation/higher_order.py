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
    """The rule's derivatives beyond the first. A name lists what they are taken by, with `s` for `sigma`.

    The last two are `None` at second order.
    """

    zz: Float[Array, "variables z z"]
    ss: Float[Array, " variables"]
    zzz: Float[Array, "variables z z z"] | None = None
    zss: Float[Array, "variables z"] | None = None


def require_memory(model: Model, order: int) -> None:
    """Refuse an order whose derivatives would not fit in the device's memory."""
    structure = structure_of(model)
    inputs = len(structure.states) + len(model.shocks)
    needed = 8 * _COPIES * len(structure.variables) * inputs**order
    available = _memory()
    if needed > available:
        raise ModelError(
            f"At order {order}, {len(structure.variables)} variables with {inputs} lagged states and shocks "
            f"need about {needed / 2**30:,.0f} GiB of memory, and there are {available / 2**30:,.0f} GiB. "
            "Use a lower order, or a model with fewer states."
        )


def _memory() -> float:
    """Return the bytes that an accelerator has, or else the machine."""
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return float(limit)
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 2.0**35


@lru_cache(maxsize=64)
def _curvature(model: Model, order: int) -> Curvature:
    structure = structure_of(model)
    return Curvature(structure.program, 3 * len(structure.variables) + len(model.shocks), order)


def has_linear_equations(model: Model) -> bool:
    """Return whether the equations are certain to have no second derivatives."""
    return not len(_curvature(model, 2).rows)


def higher_derivatives(
    model: Model, order: int, values: Array, G: Float[Array, "variables z"]
) -> Derivatives:
    """Return the rule's derivatives up to `order`, given its first derivatives `G`.

    `values` are the steady state and then all parameters.
    """
    curvature = _curvature(model, order)
    n, nz = G.shape
    if not len(curvature.rows):
        linear = Derivatives(zz=jnp.zeros((n, nz, nz)), ss=jnp.zeros(n))
        return (
            linear if order == 2 else linear._replace(zzz=jnp.zeros((n, nz, nz, nz)), zss=jnp.zeros((n, nz)))
        )
    blocks = curvature(structure_of(model).at_rest(values))
    expansion = _Expansion(model, curvature, values, G, blocks[0])
    second = expansion.second_order()
    return second if order == 2 else expansion.third_order(second, blocks[1])


class _Expansion:
    """What the equations for the higher derivatives share.

    In the subscripts below, `r` runs over the nonlinear equations, `i`, `j` and `k` over an equation's own
    inputs, `a`, `b` and `c` over `z`, `e` over next period's shocks, `v` over the variables, and `s` and `t`
    over the states or `z`.

    Attributes:
        Gs: the rule's derivatives by the lagged states.
        H: the states' derivatives by `z`.
        K, N: the `impacts` of a term in each nonlinear equation, and in each expected lead.
        F2: each nonlinear equation's second derivatives by its inputs.
        V, U: those inputs' derivatives by `z`, and by next period's shocks.
        F2V: `F2` with one of its inputs moved by `z`.
    """

    def __init__(self, model: Model, curvature: Curvature, values: Array, G: Array, F2: Array) -> None:
        structure = structure_of(model)
        self._states = structure.states
        self._forward = structure.forward
        self._inputs = curvature.inputs
        self._shocks = len(model.shocks)
        n = len(G)
        ns = len(self._states)
        self.Gs = G[:, :ns]
        self.H = rows_at(G, self._states)
        K, self.N = impacts(model, values, self.Gs)
        self.K = K[:, curvature.rows]
        self.F2 = F2
        # The lags and the shocks are the entries of `z` themselves.
        in_z = np.eye(n + self._shocks)[:, np.r_[self._states, n + np.arange(self._shocks)]]
        self.V = self._of_inputs(now=G, lead=self.Gs @ self.H, lags_and_shocks=in_z)
        self.U = self._of_inputs(now=jnp.zeros((n, self._shocks)), lead=G[:, ns:])
        self.F2V = jnp.einsum("rij,ria->raj", F2, self.V)

    def second_order(self) -> Derivatives:
        """Return the second derivatives."""
        zz = self._solved(jnp.tensordot(self.K, self.F2V @ self.V, 1), inputs=2)
        # Risk enters through the equations' curvature, and through that of next period's rule.
        in_equations = self.K @ jnp.einsum("rij,rie,rje->r", self.F2, self.U, self.U)
        risk = in_equations + self.N @ self._leads(self._by_variance(zz))
        ahead = solve_stein(self._leads(self.N), jnp.ones((1, 1)), self._leads(risk)[:, None])
        return Derivatives(zz=zz, ss=risk + self.N @ ahead[:, 0])

    def third_order(self, second: Derivatives, F3: Array) -> Derivatives:
        """Return the `second` derivatives with the third ones, given the equations' third derivatives."""
        n, nz, _ = second.zz.shape
        ns = len(self._states)
        H2 = rows_at(second.zz, self._states)
        # These are next period's second derivatives, with one input moved by today's `z`.
        next_by_z = jnp.einsum("vst,sa->vat", second.zz[:, :ns], self.H)
        leads_by_z = self._leads(next_by_z)[..., :ns]
        V2 = self._of_inputs(now=second.zz, lead=jnp.tensordot(self.Gs, H2, 1) + next_by_z[..., :ns] @ self.H)
        F3V = jnp.einsum("rijk,ria->rajk", F3, self.V)

        # Each of these terms comes three times, with one of the three inputs apart from the others.
        of_first = jnp.einsum("rajk,rjb->rabk", F3V, self.V / 3) @ self.V[:, None]
        of_second = jnp.einsum("raj,rjbc->rabc", self.F2V, V2)
        in_equations = jnp.tensordot(self.K, of_first + of_second, 1)
        apart = in_equations + jnp.tensordot(jnp.tensordot(self.N, leads_by_z, 1), H2, 1)
        zzz = self._solved(apart + apart.transpose(0, 2, 1, 3) + apart.transpose(0, 2, 3, 1), inputs=3)

        # The correction for risk moves with `z`, again through the equations and next period's rule.
        risk_in_states = rows_at(second.ss, self._states)
        next_by_risk = second.ss + self.Gs @ risk_in_states + self._by_variance(second.zz)
        by_risk = self._of_inputs(now=second.ss, lead=next_by_risk)
        by_z_and_shock = self._of_inputs(now=jnp.zeros((n, nz, self._shocks)), lead=next_by_z[..., ns:])
        in_equations = jnp.einsum("rajk,rje,rke->ra", F3V, self.U, self.U)
        in_equations += jnp.einsum("raj,rj->ra", self.F2V, by_risk)
        in_equations += 2 * jnp.einsum("rij,rie,rjae->ra", self.F2, self.U, by_z_and_shock)
        variance_by_state = jnp.trace(self._leads(zzz[:, :ns, ns:, ns:]), axis1=2, axis2=3)
        in_rule = variance_by_state @ self.H + leads_by_z @ risk_in_states
        zss = self._solved(self.K @ in_equations + self.N @ in_rule, inputs=1)
        return second._replace(zzz=zzz, zss=zss)

    def _leads(self, array: Array) -> Array:
        """Return the rows of the variables that have a lead."""
        return rows_at(array, self._forward)

    def _by_variance(self, zz: Array) -> Array:
        """Return twice what the shocks' variance adds to each variable's mean."""
        ns = len(self._states)
        return jnp.trace(zz[:, ns:, ns:], axis1=1, axis2=2)

    def _of_inputs(self, now: Array, lead: Array, lags_and_shocks: np.ndarray | None = None) -> Array:
        """Return the derivatives of each nonlinear equation's inputs, from those of the dated variables."""
        n = len(now)
        unmoved = jnp.zeros((n + self._shocks, *now.shape[1:]))
        lag, shock = jnp.split(unmoved if lags_and_shocks is None else lags_and_shocks, [n])
        return jnp.concatenate([lag, now, lead, shock])[self._inputs]

    def _solved(self, direct: Array, inputs: int) -> Array:
        """Return the `g` with this many `inputs` that is `direct + N g[forward, states...](H, ..., H)`."""
        ns = len(self._states)
        by_states = self._leads(direct)[:, *[slice(ns)] * inputs]
        X = solve_tensor_stein([self._leads(self.N), *[self.H[:, :ns].T] * inputs], by_states)
        return direct + multiply_axes(X, [self.N, *[self.H.T] * inputs])


def impacts(model: Model, values: Array, Gs: Array) -> tuple[Array, Array]:
    """Return how today's variables answer a term added to each equation, and one added to each expected lead.

    `values` are the steady state and then all parameters. `Gs` is the rule in the lagged states.
    """
    return impacts_of(model, linearize_at(model, values, jnp.array(True)).jacobian, Gs)


def impacts_of(model: Model, jacobian: Array, Gs: Array) -> tuple[Array, Array]:
    """Return the `impacts` of a model with this Jacobian at its steady state."""
    structure = structure_of(model)
    n = len(Gs)
    leads = len(structure.forward)
    A, B, _ = jnp.split(jacobian, [leads, leads + n], axis=1)
    current = B + columns_at(A @ rows_at(Gs, structure.forward), structure.states, n)
    # Rows of size one keep the elimination's choice of pivots independent of the equations' units.
    row_factors = jax.lax.stop_gradient(1 / jnp.abs(current).max(axis=1))
    inverse, _ = invert(current * row_factors[:, None])
    K = -inverse * row_factors
    return K, K @ A
