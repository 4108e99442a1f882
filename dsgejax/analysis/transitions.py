"""Nonlinear paths under perfect foresight, and the extended path that is built on them."""

import warnings
from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis.paths import Paths, paths
from dsgejax.analysis.simulation import Simulation, surprises_for, with_drawn_scales
from dsgejax.analysis.trajectories import Levels
from dsgejax.core import Axis, ModelError, ModelWarning, Table, by_name, is_traced, listing, positions
from dsgejax.core.arguments import Seed, checked_count, checked_seed
from dsgejax.model import Model, Parameters, structure_of
from dsgejax.policy import require_anticipation
from dsgejax.solver import Status, constraint_names, status_of
from dsgejax.solver.foresight.announcements import (
    Announcement,
    Sequences,
    checked_surprises,
    with_news,
    without_news,
    zero_size,
)
from dsgejax.solver.foresight.failures import explain_outcome, no_steady_state
from dsgejax.solver.foresight.scenarios import Setup, steady_state_at
from dsgejax.solver.foresight.solving import (
    ExtendedPath,
    Outcome,
    solve_announced,
    solve_extended_path,
    still_expected,
)
from dsgejax.solver.foresight.stacked import linear_path


class Transition(Paths):
    """Levels from period 0 under perfect foresight, as in `transition["k"]`. A path that failed is NaN.

    Attributes:
        linear: `linear[variable]`, the path of the model when it is linearized at the end.
        initial: `initial[variable]`, the level before period 0.
        terminal: `terminal[variable]`, the level after the last period.
        regimes: `regimes[constraint]` is one where a `maximum` or `minimum` takes another side than in the
            end.
    """

    linear: Paths = eqx.field(kw_only=True)
    initial: Table = eqx.field(kw_only=True)
    terminal: Table = eqx.field(kw_only=True)
    regimes: Paths = eqx.field(kw_only=True)
    _code: Array = eqx.field(kw_only=True)

    @property
    def status(self) -> Status | Array:
        """`OK`; `NO_STEADY_STATE` or `NO_PATH`; or, with a path, `STILL_BINDING` or `NOT_SETTLED`."""
        return status_of(self._code)

    @property
    def ok(self) -> bool | Array:
        """Whether the status is `OK`."""
        return self.status == Status.OK

    def _lines(self) -> dict[str, Table]:
        return {"nonlinear": self, "linear": self.linear}


def perfect_foresight(
    model: Model,
    periods: int,
    parameters: Parameters | None = None,
    *,
    shocks: Sequences | None = None,
    initial: Levels | None = None,
    changes: Sequences | None = None,
    surprises: Mapping[int, Sequences] | None = None,
    terminal: Levels | None = None,
    guess: Sequences | None = None,
    check: bool = True,
) -> Transition:
    """Solve the full nonlinear model when agents know the future. Bounds in the equations hold exactly.

    Args:
        model: the model.
        periods: how many periods to solve for, from period 0. After them the final steady state holds.
        parameters: values that replace the model's defaults. They set the steady state before period 0.
        shocks: sequences in standard deviations, all known in period 0. Later periods are zero.
        initial: the levels of some variables before period 0, in place of their steady state.
        changes: for some parameters, a value or a sequence from period 0. The last values stay, and set
            the final steady state.
        surprises: for a later period, the shocks and changes that agents learn of then, by name and counted
            from that period. Each replaces what was expected of that name.
        terminal: the levels of some variables after the last period, in place of their steady state. With
            all levels at both ends, the model needs no steady state.
        guess: paths to start the search from.
        check: whether a failure raises. Under a JAX transformation it never does, and is a `status`.

    Returns:
        A path for each variable, with the linear one beside it.

    Raises:
        ModelError: if a steady state is missing or no path is found. It names the equation and the period
            with the largest residual, and how far the homotopy came.

    Warns:
        ModelWarning: if the path has not settled or a bound still binds in the last period, if the final
            steady state is indeterminate, or if a change moves parameters that the steady state sets.

    Examples:
        >>> path = dj.perfect_foresight(dj.load_model("rbc"), 200, initial={"k": 5.0})
        >>> print(f"{path['k'][0]:.2f} {path['k'][-1]:.2f}")
        5.22 9.45
    """
    periods = checked_count(periods, "periods", each=_numbers_per_period(model))
    require_anticipation(model, "`perfect_foresight`")
    news = checked_surprises(surprises, periods)
    known = without_news(model, periods, parameters, initial, terminal, guess)
    is_change_learnt = any(name in model.parameters for learnt in news.values() for name in learnt)
    setup = Setup(bool(changes) or is_change_learnt, _has_both_ends(model, initial, terminal))
    dates = [0, *news]
    lengths = np.diff([*dates, periods]).tolist()
    outcomes: list[Outcome] = []
    for index, first in enumerate(dates):
        if index:
            known = still_expected(known, outcomes[-1], lengths[index - 1])
            shocks = {name: path for name, path in news[first].items() if name in model.shocks}
            changes = {name: path for name, path in news[first].items() if name not in model.shocks}
        known = with_news(model, known, shocks, changes)
        if check:
            _warn_of_zero_size(model, known.free, known.shocks)
        outcome = solve_announced(model, setup, known)
        if check and not is_traced(outcome):
            explain_outcome(model, setup, known, outcome, first)
        outcomes.append(outcome)
    if check and setup.parameters_change and not (setup.has_both_ends or is_traced(outcomes)):
        _warn_of_recalibration(model, known, outcomes[-1])
    return transition_of(model, outcomes, lengths)


def extended_path(
    model: Model,
    periods: int,
    parameters: Parameters | None = None,
    *,
    seed: Seed = 0,
    shocks: Sequences | None = None,
    initial: Levels | None = None,
    horizon: int = 100,
) -> Simulation:
    """Simulate the full nonlinear model: in each period agents see its shocks, and expect no more.

    This is the extended path of Fair and Taylor (1983). Bounds hold exactly, and risk is ignored.

    Args:
        model: the model.
        periods: how many periods to simulate.
        parameters: values that replace the model's defaults.
        seed: the same seed draws the shocks that `simulate` draws.
        shocks: surprises to use and none to draw, in standard deviations.
        initial: the levels of some variables before period 0, in place of their steady state.
        horizon: after how many periods agents expect the steady state.

    Returns:
        A path for each variable, with the `shocks`, the `regimes` and a `status`.

    Raises:
        ModelError: if there is no steady state, or some period has no path. It says which.

    Warns:
        ModelWarning: if a bound is expected to bind for the whole horizon.

    Examples:
        >>> path = dj.extended_path(dj.load_model("nk_zlb"), 4, shocks={"e_d": [9]})
        >>> print(f"{path['obs_rate'].min():.2f}")
        0.05
    """
    periods = checked_count(periods, "periods", each=len(structure_of(model).variables) + len(model.shocks))
    horizon = checked_count(horizon, "horizon", 2, each=_numbers_per_period(model))
    known = without_news(model, horizon, parameters, initial)
    used = surprises_for(model, shocks, seed, periods, observed=False)
    if shocks is not None:
        _warn_of_zero_size(model, known.free, used)
    elif model.volatility:
        values = steady_state_at(model, known.free_before).parameters
        used = with_drawn_scales(model, values, checked_seed(seed), used)
    found = solve_extended_path(model, known, used)
    has_failed = (found.codes > 0) & (found.codes != Status.STILL_BINDING)
    # The status is that of the first failure or, without any, of the first warning.
    period = jnp.argmax(jnp.where(has_failed.any(), has_failed, found.codes > 0))
    if not is_traced(found.codes):
        _explain_period(model, known, used, found, int(period))
    time = range(periods)
    return Simulation(
        found.levels.T[: len(model.variables)],
        (Axis("variable", tuple(model.variables)),),
        (Axis("period", time),),
        model=model,
        shocks=paths(model, used.T, "shock", model.shocks, time),
        regimes=paths(model, found.regimes.T, "constraint", constraint_names(model), time),
        _code=found.codes[period],
    )


def _explain_period(
    model: Model, known: Announcement, shocks: Array, found: ExtendedPath, period: int
) -> None:
    """Raise an error if a period of the extended path has failed, and warn if its horizon is too short."""
    code = int(found.codes[period])
    if code == Status.NO_STEADY_STATE:
        raise no_steady_state(model, known)
    if code == Status.NO_PATH:
        # Solving that period again on its own gives the homotopy's last path, which explains the failure.
        initial = found.levels[period - 1] if period else known.initial
        then = known._replace(shocks=jnp.asarray(known.shocks).at[0].set(shocks[period]), initial=initial)
        explain_outcome(model, Setup(), then, solve_announced(model, Setup(), then), period)
        raise ModelError(f"No path was found in period {period}. Use smaller shocks, or a longer `horizon`.")
    if code == Status.STILL_BINDING:
        message = f"In period {period}, a bound is expected to bind for the whole horizon. Raise `horizon`."
        warnings.warn(message, ModelWarning, stacklevel=3)


def _numbers_per_period(model: Model) -> int:
    """Return the fewest numbers that solving a path holds for each period."""
    structure = structure_of(model)
    return len(structure.variables) * (4 + len(structure.states)) + len(model.parameters)


def _has_both_ends(model: Model, initial: Levels | None, terminal: Levels | None) -> bool:
    """Return whether the given levels leave nothing for a steady state to determine."""
    structure = structure_of(model)
    has_start = set(initial or ()) >= {structure.variables[i] for i in structure.states}
    has_end = set(terminal or ()) >= set(structure.variables)
    return has_start and has_end and not model.targets


def transition_of(model: Model, outcomes: list[Outcome], lengths: list[int]) -> Transition:
    """Return the path that follows each outcome for its length, until the next one surprises agents."""

    def joined(parts: list[Array]) -> Array:
        if len(parts) == 1:
            return parts[0].T
        return jnp.vstack([part[:length] for part, length in zip(parts, lengths, strict=True)]).T

    # After a surprise, the linear path goes on from its own past.
    linear = [outcomes[0].linear]
    for outcome, passed in zip(outcomes[1:], lengths, strict=False):
        linear.append(linear_path(model, outcome.scenario._replace(initial=linear[-1][passed - 1])))
    count = len(model.variables)
    time = range(sum(lengths))
    regimes = joined([outcome.regimes for outcome in outcomes])
    codes = jnp.stack([outcome.code for outcome in outcomes])
    gravest = jnp.where(codes > 0, codes, len(Status)).min()  # failures have lower codes than warnings
    return Transition(
        joined([outcome.path for outcome in outcomes])[:count],
        (Axis("variable", tuple(model.variables)),),
        (Axis("period", time),),
        model=model,
        linear=paths(model, joined(linear)[:count], "variable", model.variables, time),
        initial=by_name(outcomes[0].scenario.initial[:count], "variable", model.variables),
        terminal=by_name(outcomes[-1].scenario.terminal[:count], "variable", model.variables),
        regimes=paths(model, regimes, "constraint", constraint_names(model), time),
        _code=jnp.where(codes.any(), gravest, 0),
    )


def _warn_of_zero_size(model: Model, free: Array, shocks: Array) -> None:
    """Warn of a given shock whose standard error is zero in every period."""
    if is_traced((free, shocks)):
        return
    given = [name for name, path in zip(model.shocks, np.asarray(shocks).T, strict=True) if path.any()]
    largest = dict(zip(model.parameters, np.abs(free).max(axis=0), strict=True))
    if size := zero_size(given, largest):
        warnings.warn(
            f"Shocks are given in standard deviations, and '{size}' is zero, so that shock moves nothing. "
            f'To give it in its own units, pass `parameters={{"{size}": 1}}`.',
            ModelWarning,
            stacklevel=3,
        )


def _warn_of_recalibration(model: Model, known: Announcement, outcome: Outcome) -> None:
    """Warn if a change of parameters moves those that the steady state sets."""
    structure = structure_of(model)
    if not structure.calibrated:
        return
    places = positions(structure.parameters, structure.calibrated)
    before = np.asarray(steady_state_at(model, known.free_before).parameters)[places]
    after = np.asarray(outcome.scenario.parameters)[-1, places]
    has_moved = ~np.isclose(before, after, rtol=1e-8, atol=1e-12)
    if has_moved.any():
        names = listing(np.array(structure.calibrated)[has_moved])
        warnings.warn(
            f"The steady state sets {names}, which therefore takes a new value "
            "from period 0, to fit the final steady state. To hold such a parameter, make it a free one.",
            ModelWarning,
            stacklevel=3,
        )
