"""The filter's starts that `Model.filter_start` can ask for in place of the unconditional one."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.core import positions
from dsgejax.filtering.kalman.start import Start, unconditional_start
from dsgejax.linalg import invert, largest, solve_lyapunov, symmetric
from dsgejax.model import Model, structure_of
from dsgejax.solver import Solution, StateSpace, loads_on_unit_roots, split_unit_roots

WIDE_VARIANCE = 10.0


def rows_consumed(model: Model) -> int:
    """How many first rows of the data `likelihood_start` takes."""
    return int(model.filter_start.startswith("wide"))


def likelihood_start(solution: Solution, system: StateSpace, y: Array) -> tuple[Start, Array, Array]:
    """The start, the data that are left to filter from it, and the log density of the rows consumed."""
    if rows_consumed(solution.model):
        return _after_first_row(solution, system, y)
    return chosen_start(solution, system, y), y, jnp.zeros(())


def chosen_start(solution: Solution, system: StateSpace, y: Array, *, keep_all: bool = False) -> Start:
    """The states' distribution before the first period. A smoother's wide start is that period's too."""
    kind = solution.model.filter_start
    if kind == "steady":
        return Start(_steady_variance(system), None)
    if kind == "unconditional":
        return unconditional_start(solution, system, y, keep_all=keep_all)
    count = len(system.A)
    return Start(_wide_variance(solution, system)[:count, :count], None)


def _wide_variance(solution: Solution, system: StateSpace) -> Array:
    """The joint variance of one period's states and observables, before their measurement errors."""
    model, structure = solution.model, structure_of(solution.model)
    variables = np.r_[structure.states, positions(structure.variables, model.observables)]
    variance = jnp.asarray(WIDE_VARIANCE * np.equal.outer(variables, variables))
    if model.filter_start == "wide":
        return variance
    stable, projector = split_unit_roots(solution, system)
    C, D = jnp.vstack([system.A, system.C]), jnp.vstack([system.B, system.D])[:, : len(model.shocks)]
    wide = loads_on_unit_roots(system._replace(C=C, D=D), projector)
    unconditional = C @ solve_lyapunov(stable.A, stable.B @ stable.B.T) @ C.T + D @ D.T
    return jnp.where(wide[:, None] | wide, variance, unconditional)


def _after_first_row(solution: Solution, system: StateSpace, y: Array) -> tuple[Start, Array, Array]:
    """Condition on the first row, and take what it predicts out of the others, which leaves mean zero."""
    count, errors = len(system.A), system.D[:, len(solution.model.shocks) :]
    joint, seen = _wide_variance(solution, system), ~jnp.isnan(y[0])
    surprise, covariance = jnp.where(seen, y[0] - system.mean, 0), jnp.where(seen, joint[:count, count:], 0)
    variance = jnp.where(seen[:, None] & seen, joint[count:, count:] + errors @ errors.T, np.eye(len(seen)))
    precision, log_determinant = invert(variance)
    gain = covariance @ precision
    _, states = lax.scan(lambda state, _: (system.A @ state, state), gain @ surprise, length=len(y) - 1)
    density = -(seen.sum() * np.log(2 * np.pi) + log_determinant + surprise @ precision @ surprise) / 2
    start = Start(symmetric(joint[:count, :count] - gain @ covariance.T), None)
    return start, y[1:] - states @ system.C.T, density


def _steady_variance(system: StateSpace) -> Array:
    """The fixed point of the Riccati equation, by Newton's method (Hewer, 1971)."""

    def newton(system: StateSpace, variance: Array) -> Array:
        A, B, C, D, _ = system
        gain = (A @ variance @ C.T + B @ D.T) @ invert(C @ variance @ C.T + D @ D.T)[0]
        return solve_lyapunov(A - gain @ C, (B - gain @ D) @ (B - gain @ D).T)

    fixed = lax.stop_gradient(system)
    first = solve_lyapunov(fixed.A, fixed.B @ fixed.B.T)
    _, variance, _ = lax.while_loop(
        lambda at: (largest(at[1] - at[0]) > 1e-13 * largest(first)) & (at[2] < 60),
        lambda at: (at[1], newton(fixed, at[1]), at[2] + 1),
        (jnp.zeros_like(first), first, 0),
    )
    # At the fixed point one step has the implicit first derivative, and two have the second.
    return newton(system, newton(system, variance))
