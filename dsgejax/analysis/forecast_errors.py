"""Which shocks make a variable hard to forecast, by horizon."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array

from dsgejax.analysis.paths import Shares
from dsgejax.analysis.second_moments import is_still
from dsgejax.analysis.systems import if_solved, series_names, source_names, system_of, unit_responses
from dsgejax.analysis.volatility import tail_index, with_true_variances
from dsgejax.core import Axis
from dsgejax.core.arguments import Names, checked_count
from dsgejax.solver import Solution, require_linear, require_solution


def forecast_error_decomposition(
    solution: Solution, periods: int = 40, *, variables: Names = None, observed: bool = False
) -> Shares:
    """Each shock's percent of the forecast error's variance, as `[variable][shock]`, by horizon.

    The first entry is horizon 1, the period of impact. Shares are NaN at horizons where the variable is
    known already, or where Student's t makes the error's variance infinite. Under stochastic volatility they
    are of the average variance. `moments` has the unconditional and the filtered decompositions.

    Args:
        solution: what `solve` returns.
        periods: the longest horizon.
        variables: the variables to keep; all by default.
        observed: whether to take the observables, with their measurement errors.

    Returns:
        A path over the horizons for each variable and shock.

    Raises:
        ModelError: if the solution is not linear, since shocks then interact.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> print(f"{dj.forecast_error_decomposition(solution)['infl']['e_u'][0]:.0f}")
        70
    """
    model, observed = (
        require_linear(require_solution(solution), "`forecast_error_decomposition`").model,
        bool(observed),
    )
    names = series_names(model, variables, observed)
    periods = checked_count(periods, "periods", each=len(names) * len(model.shocks))
    axes = (Axis("variable", names), Axis("shock", source_names(model, observed)))
    horizons = Axis("horizon", range(1, periods + 1))
    return Shares(_shares(solution, periods, names, observed), axes, (horizons,), model=model)


@partial(jax.jit, static_argnums=(1, 2, 3))
def _shares(solution: Solution, periods: int, names: tuple[str, ...], observed: bool) -> Array:
    system = with_true_variances(solution, system_of(solution, names, observed))
    parts = jnp.cumsum(unit_responses(system, periods) ** 2, axis=0)
    total = parts.sum(axis=2, keepdims=True)
    undefined = is_still(total, system.mean[:, None]) | (tail_index(solution, parts)[..., None] <= 2)
    shares = jnp.where(undefined, jnp.nan, 100 * parts / jnp.where(undefined, 1, total))
    return if_solved(solution, jnp.moveaxis(shares, 0, -1))
