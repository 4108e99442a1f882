"""Nonlinear paths under perfect foresight, and the extended path that is built on them."""

import warnings
from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis.paths import Paths, paths
from dsgejax.analysis.simulation import Simulation, surprises_for
from dsgejax.analysis.trajectories import Levels
from dsgejax.core import Axis, ModelError, ModelWarning, Table, by_name, is_traced, listing, positions
from dsgejax.core.arguments import Seed, checked_count
from dsgejax.model import Model, Parameters, structure_of
from dsgejax.policy import require_anticipation
from dsgejax.solver import Status, constraint_names, status_of
from dsgejax.solver.foresight.announcements import (
    Sequences,
    announced_start,
    checked_surprises,
    still_expected,
    told,
    zero_size,
)
from dsgejax.solver.foresight.failures import explain_outcome, no_steady_state
from dsgejax.solver.foresight.homotopy import linear_path
from dsgejax.solver.foresight.scenarios import (
    Announced,
    Outcome,
    Setup,
    extended_path_from,
    solve_announced,
    steady_state_at,
)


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
    structure = structure_of(model)
    periods = checked_count(periods, "periods", each=_numbers_per_period(model))
    require_anticipation(model, "`perfect_foresight`")
    news = checked_surprises(model, surprises, periods)
    known = announced_start(model, periods, parameters, initial, terminal, guess)
    changing = bool(changes) or any(name in model.parameters for each in news.values() for name in each)
    named = [set(each or ()) for each in (initial, terminal)]
    closed = named[0] >= {structure.variables[i] for i in structure.states} and named[1] >= set(
        structure.variables
    )
    setup, dates, outcomes = Setup(changing, closed and not model.targets), [0, *news], list[Outcome]()
    for first, before in zip(dates, [0, *dates], strict=False):
        if first:
            known = still_expected(known, outcomes[-1], first - before)
            shocks = {name: path for name, path in news[first].items() if name in model.shocks}
            changes = {name: path for name, path in news[first].items() if name not in model.shocks}
        known = told(model, known, shocks, changes)
        if check:
            _warn_of_sizeless(model, known.free, known.shocks)
        outcomes.append(solve_announced(model, setup, known))
        if check and not is_traced(outcomes[-1]):
            explain_outcome(model, setup, known, outcomes[-1], first)
    if check and setup.changes and not (setup.closed or is_traced(outcomes)):
        _warn_of_recalibration(model, known, outcomes[-1])
    return transition_of(model, outcomes, np.diff([*dates, periods]).tolist())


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
    known, setup = announced_start(model, horizon, parameters, initial, None, None), Setup(False, False)
    used = surprises_for(model, shocks, seed, periods, observed=False)
    if shocks is not None:
        _warn_of_sizeless(model, known.free, used)
    levels, regimes, codes = extended_path_from(model, setup, known, used)
    failed = (codes > 0) & (codes != Status.STILL_BINDING)
    period = jnp.argmax(jnp.where(failed.any(), failed, codes > 0))
    if not is_traced(codes) and (code := int(codes[period])):
        if code == Status.NO_STEADY_STATE:
            raise no_steady_state(model, known)
        if code == Status.NO_PATH:
            then = known._replace(shocks=jnp.asarray(known.shocks).at[0].set(used[period]))
            then = then._replace(initial=levels[period - 1]) if period else then
            explain_outcome(model, setup, then, solve_announced(model, setup, then), int(period))
            raise ModelError(
                f"No path was found in period {period}. Use smaller shocks, or a longer `horizon`."
            )
        message = f"In period {period}, a bound is expected to bind for the whole horizon. Raise `horizon`."
        warnings.warn(message, ModelWarning, stacklevel=2)
    time = range(periods)
    return Simulation(
        levels.T[: len(model.variables)],
        (Axis("variable", tuple(model.variables)),),
        (Axis("period", time),),
        model=model,
        shocks=paths(model, used.T, "shock", model.shocks, time),
        regimes=paths(model, regimes.T, "constraint", constraint_names(model), time),
        _code=codes[period],
    )


def _numbers_per_period(model: Model) -> int:
    """Return the fewest numbers that solving a path holds for each period."""
    structure = structure_of(model)
    return len(structure.variables) * (4 + len(structure.states)) + len(model.parameters)


def transition_of(model: Model, outcomes: list[Outcome], lengths: list[int]) -> Transition:
    """Return the path that follows each outcome for its length, until the next one surprises agents."""

    def joined(parts: list[Array]) -> Array:
        return (
            jnp.vstack([part[:length] for part, length in zip(parts, lengths, strict=True)]).T
            if parts[1:]
            else parts[0].T
        )

    linear = [outcomes[0].linear]
    for outcome, passed in zip(outcomes[1:], lengths, strict=False):  # it too starts from its own past
        linear.append(linear_path(model, outcome.scenario._replace(initial=linear[-1][passed - 1])))
    count, time, codes = (
        len(model.variables),
        range(sum(lengths)),
        jnp.stack([each.code for each in outcomes]),
    )
    return Transition(
        joined([each.path for each in outcomes])[:count],
        (Axis("variable", tuple(model.variables)),),
        (Axis("period", time),),
        model=model,
        linear=paths(model, joined(linear)[:count], "variable", model.variables, time),
        initial=by_name(outcomes[0].scenario.initial[:count], "variable", model.variables),
        terminal=by_name(outcomes[-1].scenario.terminal[:count], "variable", model.variables),
        regimes=paths(
            model, joined([each.regimes for each in outcomes]), "constraint", constraint_names(model), time
        ),
        _code=jnp.where(
            codes.any(), jnp.where(codes > 0, codes, len(Status)).min(), 0
        ),  # failures have the low codes
    )


def _warn_of_sizeless(model: Model, free: Array, shocks: Array) -> None:
    if is_traced((free, shocks)):
        return
    given = [name for name, path in zip(model.shocks, np.transpose(shocks), strict=True) if path.any()]
    largest = dict(zip(model.parameters, np.abs(free).max(axis=0), strict=True))
    if size := zero_size(given, largest):
        warnings.warn(
            f"Shocks are given in standard deviations, and '{size}' is zero, so that shock moves nothing. "
            f'To give it in its own units, pass `parameters={{"{size}": 1}}`.',
            ModelWarning,
            stacklevel=3,
        )


def _warn_of_recalibration(model: Model, known: Announced, outcome: Outcome) -> None:
    names = structure_of(model).calibrated
    if not names:
        return
    places = positions(structure_of(model).parameters, names)
    before = np.asarray(steady_state_at(model, known.before)[0])[len(known.initial) + places]
    if (
        moved := ~np.isclose(
            before, np.asarray(outcome.scenario.parameters)[-1, places], rtol=1e-8, atol=1e-12
        )
    ).any():
        warnings.warn(
            f"The steady state sets {listing(np.array(names)[moved])}, which therefore takes a new value "
            "from period 0, to fit the final steady state. To hold such a parameter, make it a free one.",
            ModelWarning,
            stacklevel=3,
        )
