"""All periods' equations at once. Their Jacobian is block tridiagonal, so work is linear in the periods."""

from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import lu_solve
from jaxtyping import Array, Float

from dsgejax.derivatives import Program
from dsgejax.linalg import rows_at, without_deadlock
from dsgejax.linalg.dense import columns_at
from dsgejax.linalg.rules import custom_jvp
from dsgejax.model import Model, structure_of
from dsgejax.solver.programs import programs_of

Path = Float[Array, "periods variables"]


class Scenario(NamedTuple):
    """All that a path takes as given. `steady` is what the equations read as the steady state."""

    initial: Float[Array, " variables"]
    terminal: Float[Array, " variables"]
    steady: Float[Array, " variables"]
    shocks: Float[Array, "periods shocks"]
    parameters: Float[Array, "periods parameters"]

    def calm(self) -> "Scenario":
        """The scenario in which the end has always held."""
        last = jnp.broadcast_to(self.parameters[-1], self.parameters.shape)
        return self._replace(initial=self.terminal, shocks=jnp.zeros_like(self.shocks), parameters=last)

    def inputs(self, path: Path) -> Array:
        """The equations' inputs in each period."""
        whole = jnp.vstack([self.initial, path, self.terminal])
        steady = jnp.broadcast_to(self.steady, path.shape)
        return jnp.hstack([whole[:-2], path, whole[2:], self.shocks, steady, self.parameters])


@lru_cache(maxsize=64)
def _without_derivatives(model: Model) -> Program:
    return Program(structure_of(model).program)


@partial(jax.jit, static_argnums=0)
def residuals(model: Model, path: Path, scenario: Scenario) -> Path:
    """Each equation's residual in each period."""
    return jax.vmap(_without_derivatives(model))(scenario.inputs(path))[0]


def term_sizes(model: Model, path: Path, scenario: Scenario) -> Float[Array, " equations"]:
    """How large each equation's terms are at the start of a path, to measure its residual by."""
    program, inputs = programs_of(model).equations, scenario.inputs(path)[0]
    sizes = program.row_sums(jnp.abs(program(inputs)[1]) * (jnp.abs(inputs[program.columns]) + 1e-2))
    return jnp.where((sizes > 0) & (sizes < jnp.inf), sizes, 1)


@partial(jax.jit, static_argnums=0)
def newton_step(model: Model, path: Path, scenario: Scenario, misses: Path) -> Path:
    """The change that removes the `misses` to first order (Laffargue, Boucekkine and Juillard).

    A sweep back from the end gives each period's answer to the lagged states, and one forward applies it.
    """
    structure, program = structure_of(model), programs_of(model).equations
    states, forward, n = structure.states, structure.forward, path.shape[1]
    columns = np.r_[2 * n + forward, n + np.arange(n), states]

    @without_deadlock
    def backward(
        later: tuple[Array, Array], row: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        A, B, C = jnp.split(program.dense(row[0], columns), [len(forward), len(forward) + n], axis=1)
        factors = lax.linalg.lu(B + columns_at(A @ later[0], states, n))[:2]
        answer, push = -lu_solve(factors, C), -lu_solve(factors, row[1] + A @ later[1])
        return (rows_at(answer, forward), rows_at(push, forward)), (answer, push)

    def onward(before: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        change = row[0] @ before + row[1]
        return rows_at(change, states), change

    end = jnp.zeros((len(forward), len(states))), jnp.zeros(len(forward))
    _, rows = lax.scan(backward, end, (jax.vmap(program)(scenario.inputs(path))[1], misses), reverse=True)
    return lax.scan(onward, jnp.zeros(len(states)), rows)[1]


@custom_jvp
def implicit_path(model: Model, path: Path, scenario: Scenario) -> Path:
    """A solved `path` itself, with the derivative in the scenario that keeps the residuals at zero."""
    return path


@implicit_path.defjvp
def _(model: Model, primals: tuple[Path, Scenario], tangents: tuple[Path, Scenario]) -> tuple[Path, Path]:
    path = implicit_path(model, *primals)
    return path, response(model, path, primals[1], tangents[1])


def response(model: Model, path: Path, scenario: Scenario, change: Scenario) -> Path:
    """By how much a path moves, to first order, when its scenario does."""
    return newton_step(
        model, path, scenario, jax.jvp(partial(residuals, model, path), (scenario,), (change,))[1]
    )
