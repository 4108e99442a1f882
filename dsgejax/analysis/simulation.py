"""Simulated paths."""

import warnings
from collections.abc import Mapping
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from dsgejax.analysis.announced import foreseen_paths
from dsgejax.analysis.paths import Paths, paths
from dsgejax.analysis.systems import if_solved, propagate, series_names, source_names, system_of
from dsgejax.analysis.trajectories import (
    Levels,
    explain_path,
    mask_after_failure,
    regime_paths,
    starting_states,
    whole_path,
)
from dsgejax.core import Axis, ModelError, ModelWarning, Table, is_traced, positions
from dsgejax.core.arguments import Names, Seed, checked_count, checked_seed, named_paths, random_key
from dsgejax.linalg import ignoring_nan_cotangents
from dsgejax.model import Model, structure_of
from dsgejax.model.volatility import draw_scales
from dsgejax.solver import (
    Solution,
    Status,
    can_cross_kinks,
    first_order,
    is_linear,
    law_of_motion,
    require_linear,
    require_solution,
    status_of,
    warn_of_crossed_kinks,
)
from dsgejax.solver.foresight.announcements import zero_size


class Simulation(Paths):
    """Simulated levels, as in `simulation["y"]`.

    Attributes:
        shocks: `shocks[name]`, in usual standard deviations, so with the scale of any `volatility`.
        regimes: for a piecewise solution, `regimes[constraint]` is zero in the steady state's regime, and one
            in the other.
        linear: for a piecewise solution, the levels if no constraint ever changed its regime.
    """

    shocks: Paths = eqx.field(kw_only=True)
    regimes: Paths | None = eqx.field(kw_only=True, default=None)
    linear: Paths | None = eqx.field(kw_only=True, default=None)
    _code: Array | None = eqx.field(kw_only=True, default=None)

    @property
    def status(self) -> Status | Array:
        """Whether a nonlinear path was found to its end. Where it was not, it is NaN."""
        return Status.OK if self._code is None else status_of(self._code)

    def _lines(self) -> dict[str, Table]:
        return {"": self} if self.linear is None else {"nonlinear": self, "linear": self.linear}


def simulate(
    solution: Solution,
    periods: int,
    *,
    seed: Seed = 0,
    shocks: Mapping[str, ArrayLike] | None = None,
    announced: bool = False,
    burn_in: int = 0,
    variables: Names = None,
    observed: bool = False,
    pruning: bool = True,
    start: Levels | None = None,
) -> Simulation:
    """Simulate the variables' levels, by default from the steady state.

    Drawn shocks follow the model's `volatility`. A simulation has no dates, and so no `episodes`.

    Args:
        solution: what `solve` returns.
        periods: how many periods to return.
        seed: a whole number or a JAX key. The same seed draws the same shocks.
        shocks: paths to use and none to draw, as in `{"e": [1, 0, -1]}`, in standard deviations.
            Other shocks and later periods are zero.
        announced: whether the given shocks all become known in the first period.
        burn_in: how many periods of drawn shocks to run and drop first.
        variables: the variables to keep; all by default.
        observed: whether to take the observables, with their measurement errors.
        pruning: whether to keep higher-order terms from feeding on themselves, as Dynare's `pruning`.
        start: the levels of some variables before the first period.

    Returns:
        A path for each variable, with the shocks behind them.

    Raises:
        ModelError: if an unpruned path explodes, or the regimes of a piecewise one are not found. It says
            in which period. `announced` shocks need a linear solution.

    Warns:
        ModelWarning: if the path crosses a kink that the solution ignores, such as a bound.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> dj.simulate(solution, 200, seed=1)["infl"].shape
        (200,)
    """
    model, observed = require_solution(solution).model, bool(observed)
    names, sources = series_names(model, variables, observed), source_names(model, observed)
    periods = checked_count(periods, "periods", each=len(names) + len(sources))
    burn_in = checked_count(burn_in, "burn_in", 0, each=len(sources))
    if shocks is None and announced:
        raise ModelError("`announced` needs the `shocks` to announce, as in {'e': [0, 0, 1]}.")
    if shocks is not None and burn_in:
        raise ModelError("`burn_in` is for drawn shocks. Leave it out, or leave out `shocks`.")
    used = surprises_for(model, shocks, seed, burn_in + periods, observed)
    if shocks is not None:
        _warn_of_sizeless(solution, used)
    elif model.volatility:
        used = with_drawn_scales(model, solution.parameters.array, checked_seed(seed), used)
    if announced:
        require_linear(solution, "`simulate` with `announced` shocks", "use `dj.perfect_foresight`")
    states, time = starting_states(solution, start), range(periods)
    levels, kept, regimes, linear, codes = _simulated(
        solution, used, states, names, observed, bool(announced), bool(pruning), burn_in
    )
    if codes is not None:
        explain_path(solution, codes, -burn_in)
    if not is_traced(levels) and can_cross_kinks(solution):
        moves = used[:, : len(model.shocks)]
        path = _all_deviations(solution, states, moves, bool(announced), bool(pruning))
        warn_of_crossed_kinks(solution, path[burn_in:], moves[burn_in:])
    return Simulation(
        levels,
        (Axis("variable", names),),
        (Axis("period", time),),
        model=model,
        shocks=paths(model, kept, "shock", sources, time),
        regimes=regime_paths(solution, regimes, time),
        linear=paths(model, linear, "variable", names, time) if solution.piecewise else None,
        _code=None if codes is None else codes[-1],
    )


def _warn_of_sizeless(solution: Solution, shocks: Array) -> None:
    """Warn of given shocks that a `.mod` file gives no variance."""
    if is_traced((solution, shocks)):
        return
    given = [
        name for name, path in zip(solution.model.shocks, np.transpose(shocks), strict=False) if path.any()
    ]
    if size := zero_size(given, jax.device_get(solution).parameters):
        warnings.warn(
            f"Shocks are given in standard deviations, and '{size}' is zero, so that shock moves nothing. "
            f'To give it in its own units, solve with `{{"{size}": 1}}`.',
            ModelWarning,
            stacklevel=3,
        )


@partial(jax.jit, static_argnums=(3, 4))
def _all_deviations(
    solution: Solution, states: Array | None, shocks: Array, announced: bool, pruning: bool
) -> Array:
    """Return the path of all variables, auxiliary ones too, from the period before the first on."""
    if not announced:
        return whole_path(solution, states, shocks, pruning)
    foreseen = foreseen_paths(solution, shocks[..., None])[..., 0]
    return whole_path(solution, states, jnp.zeros_like(shocks)).at[1:].add(foreseen)


def surprises_for(
    model: Model, shocks: Mapping[str, ArrayLike] | None, seed: Seed, periods: int, observed: bool
) -> Array:
    """The given shocks in each period, or else drawn ones."""
    if shocks is None:
        return _drawn(model, checked_seed(seed), periods, observed)
    given = named_paths(shocks, source_names(model, observed), "shock", periods, 0.0)
    if not is_traced(given) and np.isnan(given).any():
        raise ModelError("The given `shocks` have missing values. Write 0 where nothing happens.")
    return given


@partial(jax.jit, static_argnums=(0, 2, 3))
def _drawn(model: Model, seed: Array, periods: int, observed: bool) -> Array:
    return draw_shocks(model, random_key(seed), periods, observed)


def draw_shocks(model: Model, key: Array, periods: int, observed: bool) -> Array:
    """Standard normal shocks, which are the same whether or not measurement errors follow them."""
    counts = [len(model.shocks), len(model.measurement_errors) if observed else 0]
    keys = jax.random.split(key)
    return jnp.hstack([jax.random.normal(keys[i], (periods, n)) for i, n in enumerate(counts) if n or not i])


@partial(jax.jit, static_argnums=0)
def with_drawn_scales(model: Model, parameters: Array, seed: Array, normals: Array) -> Array:
    """Return the drawn `normals` times scales that follow the model's laws, at a vector of all parameters."""
    values = dict(zip(structure_of(model).parameters, parameters, strict=True))
    # The keys numbered 0 and 1 have drawn the shocks and the measurement errors.
    key = jax.random.fold_in(random_key(seed), 2)
    scales = draw_scales(model.volatility, model.shocks, key, values, len(normals))
    errors = normals.shape[1] - len(model.shocks)
    return normals * jnp.pad(scales, ((0, 0), (0, errors)), constant_values=1)


@partial(jax.jit, static_argnums=(3, 4, 5, 6, 7))
def _simulated(
    solution: Solution,
    shocks: Array,
    states: Array | None,
    names: tuple[str, ...],
    observed: bool,
    announced: bool,
    pruning: bool,
    burn_in: int,
) -> tuple[Array, Array, Array, Array, Array | None]:
    """Levels, shocks, regimes and linear levels after the burn-in; and each period's status code."""
    model, system = solution.model, system_of(first_order(solution), names, observed)
    count, rows = len(model.shocks), positions(model.variables, names)
    states = jnp.zeros(len(system.A)) if states is None else states
    surprises = shocks.at[:, :count].set(0) if announced else shocks
    moves = linear = propagate(system, states, surprises)
    regimes, codes = jnp.zeros((len(shocks), 0)), None
    if announced:
        moves += foreseen_paths(solution, shocks[:, :count, None])[:, rows, 0]
    elif not is_linear(solution):
        law = law_of_motion(solution, pruning)
        deviations, regimes, codes = mask_after_failure(
            solution, law.path(law.start(states), shocks[:, :count])
        )
        moves = deviations[:, rows] + shocks[:, count:] @ system.D[:, count:].T
    levels, linear = if_solved(solution, (system.mean + moves, system.mean + linear))
    if not is_linear(solution):
        levels = ignoring_nan_cotangents(levels)
    return (
        levels[burn_in:].T,
        shocks[burn_in:].T,
        regimes[burn_in:].T.astype(float),
        linear[burn_in:].T,
        codes,
    )
