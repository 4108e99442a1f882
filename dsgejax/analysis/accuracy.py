"""How far a solution is from satisfying the equations (Judd, 1992)."""

from functools import partial
from itertools import combinations, product
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from dsgejax.analysis.paths import Paths, host
from dsgejax.analysis.simulation import draw_shocks
from dsgejax.analysis.systems import if_solved
from dsgejax.analysis.trajectories import explain_path, mask_after_failure
from dsgejax.core import Axis, ModelError, listing
from dsgejax.core.arguments import Names, Seed, checked_count, checked_seed, chosen, random_key
from dsgejax.linalg import guarded, ignoring_nan_cotangents, without_deadlock
from dsgejax.model import structure_of
from dsgejax.solver import Period, Solution, State, kind_of, law_of_motion, require_solution, steady_values

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_ROUNDING = 1e-16
_MOST_ROWS = 20


class EulerErrors(Paths):
    """Each equation's expected residual by period, in its own units, as in `errors["Euler"]`."""

    _kind: str = eqx.field(static=True, kw_only=True)

    def summary(self) -> "pd.DataFrame":
        """The base-10 logs of each equation's mean and largest absolute error."""
        sizes = np.log10(host(self).to_frame().abs().agg(["mean", "max"]).clip(lower=_ROUNDING))
        return sizes.T.add_prefix("log10 ")

    def plot(self, *others: "EulerErrors", variables: Names = None) -> "Figure":  # type: ignore[override]
        """Each equation's mean error, beside those of `others`, such as other orders.

        `variables` names the equations; by default the twenty with the largest errors.
        """
        from dsgejax.core import charts

        if not all(isinstance(each, EulerErrors) and each.keys() == self.keys() for each in others):
            raise ModelError("Expected other results of `dj.euler_errors`, for the same equations.")
        means = {each._kind: 10 ** each.summary()["log10 mean"] for each in (self, *others)}
        worst = means[self._kind].sort_values(ascending=False).index[:_MOST_ROWS]
        names = list(worst) if variables is None else chosen(variables, self.keys(), "equation")
        rows = {name: {kind: each[name] for kind, each in means.items()} for name in names}
        return charts.marks_by_row(rows, "mean absolute expected residual")


def euler_errors(
    solution: Solution, periods: int = 500, *, seed: Seed = 0, burn_in: int = 100, pruning: bool = True
) -> EulerErrors:
    """Each equation's residual along a simulation, in expectation over next period's shocks.

    The expectation is by a monomial rule that is exact for polynomials up to degree five.

    Args:
        solution: what `solve` returns.
        periods: how many periods to keep.
        seed: the same seed draws the shocks that `simulate` draws, at every order.
        burn_in: how many periods to run and drop first.
        pruning: whether the solution is pruned.

    Returns:
        A path of errors for each equation, which `.summary()` sums up. An error is NaN where the path
        leaves the equation's domain.

    Raises:
        ModelError: if the simulation fails, as `simulate` would, or if the model has `volatility`.

    Examples:
        >>> solution = dj.solve(dj.load_model("rbc"), order=2)
        >>> bool(abs(dj.euler_errors(solution)["Euler"]).max() < 1e-4)
        True
    """
    model = require_solution(solution).model
    if model.volatility:
        raise ModelError(
            "`euler_errors` takes its expectations over normal shocks, and the model gives "
            f"{listing(model.volatility)} a law of `volatility`. For the errors at the shocks' usual size, "
            "solve `model.replace(volatility={}, priors={})`."
        )
    periods = checked_count(periods, "periods", each=len(model.variables) + len(model.shocks))
    burn_in = checked_count(burn_in, "burn_in", 0, each=len(model.variables) + len(model.shocks))
    errors, codes = _errors(solution, checked_seed(seed), periods, burn_in, bool(pruning))
    explain_path(solution, codes, -burn_in)
    axes = (Axis("equation", structure_of(model).equations),), (Axis("period", range(periods)),)
    return EulerErrors(errors, *axes, model=model, _kind=kind_of(solution))


@partial(jax.jit, static_argnums=(2, 3, 4))
def _errors(
    solution: Solution, seed: Array, periods: int, burn_in: int, pruning: bool
) -> tuple[Array, Array]:
    structure, law, values = (
        structure_of(solution.model),
        law_of_motion(solution, pruning),
        steady_values(solution),
    )
    shocks = draw_shocks(solution.model, random_key(seed), burn_in + periods, False)
    steady, (nodes, weights) = values[: len(structure.variables)], monomial_rule(shocks.shape[1])

    def step(state: State, shock: Array) -> tuple[State, tuple[State, Period]]:
        after = law.step(state, shock)
        return after[0], after

    @guarded
    def residuals(inputs: Array) -> tuple[Array, tuple[()], Array]:
        found = without_deadlock(structure.residuals)(*jnp.unstack(inputs))
        return jnp.stack(found), (), jnp.isfinite(inputs).all()

    def expected(row: tuple[State, Array, Array, Array]) -> Array:
        state, lag, now, shock = row

        def at_node(node: Array) -> Array:
            lead = steady + law.step(state, node)[1].deviations
            return residuals(jnp.concatenate([lag, now, lead, shock, values]))[0]

        return weights @ jax.vmap(at_node)(jnp.asarray(nodes))

    states, path = lax.scan(step, law.start(jnp.zeros(len(structure.states))), shocks)[1]
    levels = steady + jnp.pad(path.deviations, ((1, 0), (0, 0)))
    rows = jax.tree.map(lambda each: each[burn_in:], (states, levels[:-1], levels[1:], shocks))
    errors = ignoring_nan_cotangents(lax.map(expected, rows).T)
    return if_solved(solution, errors), mask_after_failure(solution, path).code


def monomial_rule(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Stroud's (1971) `2 n^2 + 1` nodes and weights of degree five, for `n` standard normals."""
    unit, signs = np.eye(n), (1, -1)
    axes = [sign * np.sqrt(n + 2) * e for e in unit for sign in signs]
    pairs = product(combinations(unit, 2), signs, signs)
    corners = [np.sqrt((n + 2) / 2) * (s * e + t * f) for (e, f), s, t in pairs]
    weights = [2 * (n + 2), *[(4 - n) / 2] * len(axes), *[1] * len(corners)]
    return np.array([np.zeros(n), *axes, *corners]), np.array(weights) / (n + 2) ** 2
