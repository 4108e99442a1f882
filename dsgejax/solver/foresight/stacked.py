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
    """All that a path takes as given.

    Attributes:
        initial: the levels before the first period.
        terminal: the levels after the last period.
        steady: the levels that the equations read as the steady state.
        shocks: each period's shocks.
        parameters: each period's parameters, derived ones included.
    """

    initial: Float[Array, " variables"]
    terminal: Float[Array, " variables"]
    steady: Float[Array, " variables"]
    shocks: Float[Array, "periods shocks"]
    parameters: Float[Array, "periods parameters"]

    def undisturbed(self) -> "Scenario":
        """Return the scenario without shocks that starts at the terminal levels and the last parameters."""
        last = jnp.broadcast_to(self.parameters[-1], self.parameters.shape)
        return self._replace(initial=self.terminal, shocks=jnp.zeros_like(self.shocks), parameters=last)

    def terminal_path(self) -> Path:
        """Return the path that stays at the terminal levels."""
        return jnp.broadcast_to(self.terminal, (len(self.shocks), len(self.terminal)))

    def inputs(self, path: Path) -> Array:
        """Return each period's inputs: lags, levels, leads, shocks, the steady state and parameters."""
        with_ends = jnp.vstack([self.initial, path, self.terminal])
        steady = jnp.broadcast_to(self.steady, path.shape)
        return jnp.hstack([with_ends[:-2], path, with_ends[2:], self.shocks, steady, self.parameters])


class _Reaction(NamedTuple):
    """A period's change in a Newton step: `slope` times the change of the lagged states, plus `intercept`."""

    slope: Array
    intercept: Array


@lru_cache(maxsize=64)
def _without_derivatives(model: Model) -> Program:
    return Program(structure_of(model).program)


@partial(jax.jit, static_argnums=0)
def residuals(model: Model, path: Path, scenario: Scenario) -> Path:
    """Return each equation's residual in each period."""
    values, _ = jax.vmap(_without_derivatives(model))(scenario.inputs(path))
    return values


def term_sizes(model: Model, path: Path, scenario: Scenario) -> Float[Array, " equations"]:
    """Return the size of each equation's terms in the first period, by which its residuals are measured."""
    program = programs_of(model).equations
    inputs = scenario.inputs(path)[0]
    _, derivatives = program(inputs)
    sizes = program.row_sums(jnp.abs(derivatives) * (jnp.abs(inputs[program.columns]) + 1e-2))
    return jnp.where((sizes > 0) & (sizes < jnp.inf), sizes, 1)


@partial(jax.jit, static_argnums=0)
def newton_step(model: Model, path: Path, scenario: Scenario, errors: Path) -> Path:
    """Return the change of the path that removes the residuals `errors` to first order.

    This is the method of Laffargue, Boucekkine and Juillard. A sweep back from the end finds how each period
    reacts to the lagged states, and a sweep forward applies those reactions.
    """
    structure = structure_of(model)
    program = programs_of(model).equations
    states = structure.states
    forward = structure.forward
    n = path.shape[1]
    columns = np.r_[2 * n + forward, n + np.arange(n), states]

    def sweep_back(later: _Reaction, period: tuple[Array, Array]) -> tuple[_Reaction, _Reaction]:
        derivatives, error = period
        jacobian = program.dense(derivatives, columns)
        by_lead, by_today, by_lag = jnp.split(jacobian, [len(forward), len(forward) + n], axis=1)
        # Each call is protected by itself. Otherwise the slope would seem to depend on the errors, and the
        # step could not be transposed for a gradient.
        lu, pivots, _ = without_deadlock(lax.linalg.lu)(
            by_today + columns_at(by_lead @ later.slope, states, n)
        )
        slope = -without_deadlock(lu_solve)((lu, pivots), by_lag)
        intercept = -without_deadlock(lu_solve)((lu, pivots), error + by_lead @ later.intercept)
        return _Reaction(rows_at(slope, forward), rows_at(intercept, forward)), _Reaction(slope, intercept)

    def sweep_forward(lagged: Array, reaction: _Reaction) -> tuple[Array, Array]:
        change = reaction.slope @ lagged + reaction.intercept
        return rows_at(change, states), change

    _, derivatives = jax.vmap(program)(scenario.inputs(path))
    fixed_end = _Reaction(jnp.zeros((len(forward), len(states))), jnp.zeros(len(forward)))
    _, reactions = lax.scan(sweep_back, fixed_end, (derivatives, errors), reverse=True)
    _, changes = lax.scan(sweep_forward, jnp.zeros(len(states)), reactions)
    return changes


@custom_jvp
def implicit_path(model: Model, path: Path, scenario: Scenario) -> Path:
    """Return a solved `path` as it is, with the derivative that keeps its residuals at zero."""
    return path


@implicit_path.defjvp
def _(model: Model, primals: tuple[Path, Scenario], tangents: tuple[Path, Scenario]) -> tuple[Path, Path]:
    _, scenario = primals
    _, change = tangents
    path = implicit_path(model, *primals)
    return path, response(model, path, scenario, change)


def response(model: Model, path: Path, scenario: Scenario, change: Scenario) -> Path:
    """Return by how much a path moves, to first order, when its scenario moves by `change`."""
    _, errors = jax.jvp(partial(residuals, model, path), (scenario,), (change,))
    return newton_step(model, path, scenario, errors)


def linear_path(model: Model, scenario: Scenario) -> Path:
    """Return the path of the model when it is linearized at the scenario's end."""
    undisturbed = scenario.undisturbed()
    at_rest = undisturbed.terminal_path()
    return at_rest + response(model, at_rest, undisturbed, jax.tree.map(jnp.subtract, scenario, undisturbed))
