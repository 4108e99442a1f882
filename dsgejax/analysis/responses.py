"""Impulse responses."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import lax
from jaxtyping import Array, Float

from dsgejax.analysis.announced import Peg, announced_responses, checked_peg
from dsgejax.analysis.paths import host, shown, titled
from dsgejax.analysis.systems import if_solved, unit_responses
from dsgejax.analysis.trajectories import (
    Levels,
    explain_path,
    mask_after_failure,
    starting_states,
    whole_path,
)
from dsgejax.core import Axis, ModelError, Table, by_name, is_traced, listing, positions
from dsgejax.core.arguments import Names, checked_count, chosen, is_number
from dsgejax.linalg import ignoring_nan_cotangents
from dsgejax.model import Model, structure_of
from dsgejax.solver import (
    Period,
    Solution,
    Status,
    can_cross_kinks,
    constraint_names,
    is_linear,
    law_of_motion,
    require_linear,
    require_solution,
    status_of,
    variable_system,
    warn_of_crossed_kinks,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# A steady state this small is zero but for the rounding of its search.
_ZERO = 1e-10


class ImpulseResponses(Table):
    """What a shock adds to each variable's level, as in `responses["e"]["y"]`.

    Attributes:
        regimes: for a piecewise solution, `regimes[shock][constraint]` is one outside the steady state's
            regime.
    """

    model: Model = eqx.field(static=True, kw_only=True)
    # Ones and zeros rather than flags, so that the whole result can be differentiated.
    _in_percent: Float[Array, " variables"] | None = eqx.field(kw_only=True, default=None)
    _size: Array | None = eqx.field(kw_only=True, default=None)
    _codes: Array | None = eqx.field(kw_only=True, default=None)
    regimes: Table | None = eqx.field(kw_only=True, default=None)

    @property
    def status(self) -> Status | Array:
        """Whether the nonlinear paths were found. Those that were not are NaN."""
        return Status.OK if self._codes is None else status_of(self._codes)

    @property
    def in_percent(self) -> Table:
        """For each variable, whether its responses are in percent of its steady state."""
        names = tuple(map(str, self.named[-1].labels))
        flags = np.zeros(len(names)) if self._in_percent is None else self._in_percent
        return by_name((flags if is_traced(flags) else np.asarray(flags)) > 0, "variable", names)

    def _part(self, array: Array, named: tuple[Axis, ...]) -> "ImpulseResponses":
        return ImpulseResponses(
            array, named, self.inner, model=self.model, _in_percent=self._in_percent, _size=self._size
        )

    def to_frame(self) -> "pd.DataFrame":
        """Periods are rows. If percent was asked for, the columns' last level is each one's unit."""
        import pandas as pd

        frame = super().to_frame()
        if self._in_percent is None:
            return frame
        columns = frame.columns.to_frame(index=False)
        units = {name: _unit(flags) for name, flags in self.in_percent.items()}
        columns["unit"] = columns["variable"].map(units)
        return frame.set_axis(pd.MultiIndex.from_frame(columns), axis=1)

    def plot(self, *, shocks: Names = None, variables: Names = None) -> "Figure":
        """A panel for each variable and shock. `plot_irfs` draws several results together."""
        return plot_irfs({"": self}, shocks=shocks, variables=variables)


def irf(
    solution: Solution,
    periods: int = 40,
    *,
    shocks: Names = None,
    variables: Names = None,
    percent: bool | Names = False,
    delay: int = 0,
    peg: Peg | None = None,
    size: float = 1.0,
    start: Levels | None = None,
) -> ImpulseResponses:
    """The responses to a shock, by default of one standard deviation, as `[shock][variable]`.

    At second and third order they are generalized: the pruned path's exact mean with the shock added to
    all the random ones, less its mean without. A piecewise response is the path with the shock alone, less
    the path without it.

    Args:
        solution: what `solve` returns.
        periods: how many periods to follow. The first is period 0.
        shocks: the shocks to keep; all by default.
        variables: the variables to keep; all by default.
        percent: which variables to give in percent of their steady state's size, and not as
            deviations of their level. `True` takes those whose steady state is not zero, as the
            result's `in_percent` records.
        delay: the shock is announced in period 0 and comes in this period.
        peg: a variable to hold at its steady state at first.
        size: the shock's size and sign, in standard deviations.
        start: the levels of some variables before the shock. The others are at their steady state.

    Returns:
        A path for each shock and variable.

    Raises:
        ModelError: if the peg cannot be held, or the regimes of a piecewise path are not found. `delay`
            and `peg` need a linear solution.

    Warns:
        ModelWarning: if the path after a shock crosses a kink that the solution ignores, such as a bound.

    Examples:
        >>> solution = dj.solve(dj.load_model("nk3"))
        >>> print(f"{dj.irf(solution)['e_r']['x'][0]:.2f}")
        -0.34
    """
    model = require_solution(solution).model
    shocks, variables = chosen(shocks, model.shocks, "shock"), chosen(variables, model.variables, "variable")
    periods = checked_count(periods, "periods", each=len(shocks) * len(variables))
    delay = checked_count(delay, "delay", 0, each=len(model.shocks) * len(model.variables))
    peg, percent = checked_peg(model, peg), _checked_percent(solution, percent)
    if not (is_number(size) and (is_traced(size) or np.isfinite(size))):
        raise ModelError(f"`size` must be one finite number of standard deviations, not {size!r}.")
    if delay or peg:
        require_linear(solution, "`irf` with `delay` or `peg`", "use `dj.perfect_foresight`")
    states, size = starting_states(solution, start), 1.0 * size
    array, in_percent, regimes, codes = _responses(
        solution, size, states, periods, shocks, variables, percent, delay, peg
    )
    for name, each in zip(shocks, () if codes is None or is_traced(codes) else codes, strict=False):
        explain_path(solution, each, after=f" after the shock '{name}'")
    if peg and not is_traced(array) and solution.ok and np.isnan(array).any():
        raise ModelError(
            f"The shock '{peg.shock}' cannot hold '{peg.variable}' for {peg.periods} periods. Name the "
            "shock of the rule that sets this variable, check that its size is not zero, or shorten the peg."
        )
    if not is_traced(array) and can_cross_kinks(solution):
        for name in shocks:
            impulse = size * np.eye(len(model.shocks))[model.shocks.index(name)]
            path, moves = _path_after(solution, impulse, states, periods, delay, peg)
            warn_of_crossed_kinks(solution, path, moves, f"The response to '{name}'")
    axes = (Axis("shock", shocks), Axis("variable", variables))
    time, constraints = (
        (Axis("period", range(periods)),),
        constraint_names(model) if solution.piecewise else (),
    )
    return ImpulseResponses(
        array,
        axes,
        time,
        model=model,
        _in_percent=in_percent,
        _size=jnp.asarray(size) if is_traced(size) or size != 1 else None,
        _codes=None if codes is None else _worst(codes[:, -1]),
        regimes=Table(regimes, (axes[0], Axis("constraint", constraints)), time) if constraints else None,
    )


@partial(jax.jit, static_argnums=(3, 4, 5))
def _path_after(
    solution: Solution, impulse: Array, states: Array | None, periods: int, delay: int, peg: Peg | None
) -> tuple[Array, Array]:
    """Return the path of all variables after one impulse and no other shock, and the shocks of that path."""
    shocks = jnp.outer(np.arange(periods) == delay, impulse)
    if not (delay or peg):
        return whole_path(solution, states, shocks), shocks
    foreseen = announced_responses(solution, periods, delay, peg) @ impulse
    return whole_path(solution, states, jnp.zeros_like(shocks)).at[1:].add(foreseen), shocks


def _worst(codes: Array) -> Array:
    """The first failure, or else any remark."""
    return codes[jnp.argmax(jnp.where(codes == Status.SEVERAL_PATHS, 1, 2 * (codes > 0)))]


def _checked_percent(solution: Solution, percent: bool | Names) -> bool | tuple[str, ...]:
    if percent is None or isinstance(percent, bool | np.bool_):
        return bool(percent)
    names = chosen(percent, solution.model.variables, "variable")
    if not is_traced(solution):
        steady = host(solution.steady_state)
        if zero := [name for name in names if abs(steady[name]) < _ZERO]:
            raise ModelError(
                f"The steady state of {listing(zero)} is zero, so there is no percent deviation from it. "
                "Leave it out of `percent`."
            )
    return names


@partial(jax.jit, static_argnums=(3, 4, 5, 6, 7, 8))
def _responses(
    solution: Solution,
    size: Array,
    states: Array | None,
    periods: int,
    shocks: tuple[str, ...],
    variables: tuple[str, ...],
    percent: bool | tuple[str, ...],
    delay: int,
    peg: Peg | None,
) -> tuple[Array, Array | None, Array, Array | None]:
    """The responses, which of them are in percent, and for nonlinear ones the regimes and status codes."""
    model, regimes, codes = solution.model, jnp.zeros(0), None
    columns, rows = positions(model.shocks, shocks), positions(model.variables, variables)
    if not is_linear(solution):
        responses, regimes, codes = _generalized(
            solution, size * np.eye(len(model.shocks))[columns], states, periods
        )
    elif delay or peg:
        responses = size * announced_responses(solution, periods, delay, peg).T[columns]
    else:
        responses = size * unit_responses(variable_system(solution), periods).T[columns]
    responses = if_solved(solution, responses[:, rows])
    if not is_linear(solution):
        responses = ignoring_nan_cotangents(responses)
    if percent is False:
        return responses, None, regimes, codes
    size = jnp.abs(solution.steady_state.array[rows])
    zero = size < _ZERO
    wanted = ~zero if percent is True else jnp.asarray(np.isin(variables, percent))
    # A failed path's NaN stays out of the product, whose derivative it would spoil.
    missing = jnp.isnan(responses) | (wanted & zero)[:, None]
    scaled = jnp.where(missing, 0, responses) * jnp.where(wanted, 100 / jnp.where(zero, 1, size), 1)[:, None]
    scaled = jnp.where(missing, jnp.nan, scaled)
    if not is_linear(solution):
        scaled = ignoring_nan_cotangents(scaled)
    return scaled, wanted.astype(float), regimes, codes


def _generalized(
    solution: Solution, impulses: Array, states: Array | None, periods: int
) -> tuple[Array, Array, Array]:
    law = law_of_motion(solution)
    state = law.start(jnp.zeros(len(structure_of(solution.model).states)) if states is None else states)

    def after(impulse: Array) -> Period:
        return mask_after_failure(
            solution, law.expected_path(state, jnp.pad(impulse[None], ((0, periods - 1), (0, 0))))
        )

    deviations, regimes, codes = lax.map(after, jnp.pad(impulses, ((1, 0), (0, 0))))
    codes = jnp.where(codes[1:] > 0, codes[1:], codes[0])
    return (deviations[1:] - deviations[0]).mT, regimes[1:].mT.astype(float), codes


def plot_irfs(
    responses: Mapping[str, ImpulseResponses], *, shocks: Names = None, variables: Names = None
) -> "Figure":
    """Draw the impulse responses of several models or calibrations in one figure.

    Args:
        responses: for each line's name in the legend, what `irf` returns.
        shocks: the shocks to draw; all that the results share by default.
        variables: the variables to draw. A result that lacks one is left out of its panel.

    Returns:
        A Matplotlib figure.

    Raises:
        ModelError: if a variable is in percent in some results and in levels in others.

    Examples:
        >>> model = dj.load_model("nk3")
        >>> responses = {f"phi_pi = {x}": dj.irf(dj.solve(model, {"phi_pi": x})) for x in (1.5, 3.0)}
        >>> dj.plot_irfs(responses, shocks="e_u").savefig("responses.png")
    """
    from dsgejax.core import charts

    results = _checked_results(responses)
    first = next(iter(results.values()))
    model = first.model
    variables = shown(model, variables, _common(results, -1, variables))
    by_shock = {"": results}
    if len(first.named) > 1:
        names = shown(model, shocks, _common(results, 0, shocks))
        by_shock = {
            name: {key: each[name] for key, each in results.items() if name in each} for name in names
        }
    rows = {
        shock: titled(model, {name: _lines(lines, name) for name in variables})
        for shock, lines in by_shock.items()
    }
    units = [_shared_unit(results, name) for name in variables]
    sizes = {1.0 if each._size is None else float(each._size) for each in results.values()}
    size = (
        ""
        if len(sizes) > 1
        else "one standard deviation of "
        if sizes == {1}
        else f"{sizes.pop():g} standard deviations of "
    )
    return charts.response_grid(titled(model, rows), units, list(results), size)


def _checked_results(responses: Mapping[str, ImpulseResponses]) -> dict[str, ImpulseResponses]:
    given = responses if isinstance(responses, Mapping) and not isinstance(responses, Table) else {}
    kinds = {len(each.named) if isinstance(each, ImpulseResponses) else 0 for each in given.values()}
    if kinds not in ({1}, {2}):
        raise ModelError("Expected a dict from names to like results of `dj.irf`: {'baseline': dj.irf(...)}.")
    return {str(name): host(each) for name, each in given.items()}


def _common(results: Mapping[str, ImpulseResponses], place: int, asked: Names) -> Axis:
    """The names that all results have or, if some were asked for, that any has."""
    axes = [each.named[place] for each in results.values()]
    names = dict.fromkeys(name for axis in axes for name in axis.labels)
    shared = tuple(name for name in names if all(name in axis.labels for axis in axes))
    return Axis(axes[0].kind, shared if shared and asked is None else tuple(names))


def _lines(results: Mapping[str, ImpulseResponses], name: str) -> dict[str, Array]:
    return {key: each[name] for key, each in results.items() if name in each}


def _shared_unit(results: Mapping[str, ImpulseResponses], name: str) -> str:
    flags = [each.in_percent[name] for each in results.values() if name in each.in_percent]
    if _unit(flags) == "mixed":
        raise ModelError(
            f"'{name}' is in percent in some of the results and in levels in others, so they cannot share "
            "a panel. Give all the same list of variables as `percent`."
        )
    return "% of steady state" if all(flags) else "level deviation"


def _unit(in_percent: npt.ArrayLike) -> str:
    return "%" if np.all(in_percent) else "mixed" if np.any(in_percent) else "level"
