"""Forecasts of a nonlinear solution, by simulating from the states at the end of the sample."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dsgejax.analysis.systems import if_solved, safe_root, system_of
from dsgejax.analysis.trajectories import explain_path, mask_after_failure
from dsgejax.core import positions
from dsgejax.core.arguments import random_key
from dsgejax.core.memory import check_fits
from dsgejax.filtering.forecasting.request import Fan, ForecastInputs, ForecastPlan
from dsgejax.filtering.nonlinear.histories import explain_history, recover
from dsgejax.model import structure_of
from dsgejax.solver import Period, Solution, State, first_order, law_of_motion, warn_of_crossed_kinks

# With this many paths, a quantile of 5% is known to about 3% of the band's width.
_PATHS_OF_A_FAN = 2000
# The exact mean is averaged over at most this many draws of the last states.
_STARTS_OF_THE_MEAN = 200


class _Simulation(NamedTuple):
    """Simulated futures, in levels.

    Attributes:
        draws: the paths.
        mean: their mean, which is exact for a perturbation solution.
        history: the series over the sample.
        regimes: the chance that each constraint is outside the steady state's regime.
        diagnostics: the filter's, or `None` without data.
        codes: the status in each period of the first draw that fails.
        whole_paths: the deviations of all variables, from the period before the first on.
        shocks: the shocks behind them.
    """

    draws: Float[Array, "draws series periods"]
    mean: Float[Array, "series periods"]
    history: Float[Array, "series rows"]
    regimes: Float[Array, "constraints periods"]
    diagnostics: Array | None
    codes: Array
    whole_paths: Float[Array, "draws 1+periods variables"]
    shocks: Float[Array, "draws periods shocks"]


def simulated_fan(solution: Solution, plan: ForecastPlan, inputs: ForecastInputs, level: float) -> Fan:
    """Return a forecast whose band holds the share `level` of the simulated paths."""
    check_fits(plan.periods, "`periods`", each=_PATHS_OF_A_FAN * len(plan.names))
    found = _simulate(solution, plan, inputs, 0, _PATHS_OF_A_FAN)
    _explain_failure(solution, plan, found)
    lower, upper = jnp.quantile(found.draws, jnp.array([1 - level, 1 + level]) / 2, axis=0)
    shocks = if_solved(solution, jnp.zeros((len(solution.model.shocks), plan.periods)))
    return Fan(
        found.mean, safe_root(found.draws.var(axis=0)), lower, upper, shocks, found.history, found.regimes
    )


def simulated_draws(
    solution: Solution, plan: ForecastPlan, inputs: ForecastInputs, seed: Array, draws: int | None
) -> Float[Array, "... series periods"]:
    """Return one drawn path of levels, or `draws` of them along a first axis."""
    found = _simulate(solution, plan, inputs, seed, draws or 1)
    _explain_failure(solution, plan, found)
    return found.draws[0] if draws is None else found.draws


@partial(jax.jit, static_argnums=(1, 4))
def _simulate(
    solution: Solution, plan: ForecastPlan, inputs: ForecastInputs, seed: Array, draws: int
) -> _Simulation:
    model = solution.model
    law = law_of_motion(solution)
    system = system_of(first_order(solution), plan.names, plan.observed)
    rows = positions(model.variables, plan.names)
    shocks = len(model.shocks)
    error_loading = system.D[:, shocks:]
    for_past, for_starts, for_future = jax.random.split(random_key(seed), 3)

    if inputs.y is None:
        last = jax.tree.map(lambda each: each[None], law.start(inputs.states))
        structure = structure_of(model)
        before = jnp.zeros(len(structure.variables)).at[structure.states].set(inputs.states)
        history = jnp.zeros((0, len(rows)))
        diagnostics = None
    else:
        recovered = recover(solution, inputs.y, for_past, plan.filter, False)
        last = recovered.last
        before = recovered.deviations[-1]
        history = recovered.deviations[:, rows]
        diagnostics = recovered.diagnostics
        if plan.observed:
            history += recovered.sources[:, shocks:] @ error_loading.T

    candidates = len(last[0])
    picks = jax.random.randint(for_starts, (max(draws, _STARTS_OF_THE_MEAN),), 0, candidates)

    def starts(count: int) -> State:
        return jax.tree.map(lambda each: each[picks[:count]], last)

    def path(start_and_shocks: tuple[State, Array]) -> tuple[Period, Array]:
        whole = law.path(*start_and_shocks)
        return mask_after_failure(solution, whole), jnp.vstack([before, whole.deviations])

    def expected_path(start: State) -> Array:
        return law.expected_path(start, jnp.zeros((plan.periods, shocks))).deviations

    def in_levels(deviations: Array) -> Array:
        return if_solved(solution, (system.mean + deviations).mT)

    # Draws come in opposite pairs, which takes the linear part out of their mean's error.
    half = jax.random.normal(for_future, ((draws + 1) // 2, plan.periods, system.D.shape[1]))
    sources = jnp.concatenate([half, -half])[:draws]
    paths, whole_paths = lax.map(path, (starts(draws), sources[..., :shocks]))
    if solution.piecewise:
        mean = paths.deviations.mean(axis=0)
    else:
        mean = jax.vmap(expected_path)(starts(min(candidates, _STARTS_OF_THE_MEAN))).mean(axis=0)

    # A path that ends in NaN is worse than one that only has a status.
    worst = jnp.argmax(2 * jnp.isnan(paths.deviations[:, -1, 0]) + (paths.code[:, -1] > 0))
    return _Simulation(
        draws=in_levels(paths.deviations[..., rows] + sources[..., shocks:] @ error_loading.T),
        mean=in_levels(mean[:, rows]),
        history=in_levels(history),
        regimes=paths.regimes.mean(axis=0, dtype=float).T,
        diagnostics=diagnostics,
        codes=paths.code[worst],
        whole_paths=whole_paths,
        shocks=sources[..., :shocks],
    )


def _explain_failure(solution: Solution, plan: ForecastPlan, found: _Simulation) -> None:
    """With plain values, say where the filter or a simulated path failed, and warn of crossed kinks."""
    if plan.filter is not None and found.diagnostics is not None:
        explain_history(solution, plan.filter, found.diagnostics)
    explain_path(solution, found.codes, after=" of a forecast path")
    warn_of_crossed_kinks(solution, found.whole_paths, found.shocks, "The forecast")
