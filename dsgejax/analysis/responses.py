"""Impulse responses."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.analysis.announced import Peg, announced_responses, checked_peg
from dsgejax.analysis.paths import host, shown, titled
from dsgejax.analysis.systems import if_solved, unit_responses
from dsgejax.core import Axis, ModelError, Table, by_name, is_traced, listing, positions
from dsgejax.core.arguments import Names, checked_count, chosen
from dsgejax.model import Model
from dsgejax.solver import Solution, require_solution, variable_system

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# A steady state this small is zero but for the rounding of its search.
_ZERO = 1e-10


class ImpulseResponses(Table):
    """Deviations from the steady state after one standard deviation, as in `responses["e"]["y"]`."""

    model: Model = eqx.field(static=True, kw_only=True)
    # Ones and zeros rather than flags, so that the whole result can be differentiated.
    _in_percent: Float[Array, " variables"] | None = eqx.field(kw_only=True, default=None)

    @property
    def in_percent(self) -> Table:
        """For each variable, whether its responses are in percent of its steady state."""
        names = tuple(map(str, self.named[-1].labels))
        flags: Any = np.zeros(len(names)) if self._in_percent is None else self._in_percent
        return by_name((flags if is_traced(flags) else np.asarray(flags)) > 0, "variable", names)

    def _part(self, array: Array, named: tuple[Axis, ...]) -> "ImpulseResponses":
        return ImpulseResponses(array, named, self.inner, model=self.model, _in_percent=self._in_percent)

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
) -> ImpulseResponses:
    """The responses to a shock of one standard deviation, as `[shock][variable]`.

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
    """
    model = require_solution(solution).model
    periods, delay = checked_count(periods, "periods"), checked_count(delay, "delay", 0)
    shocks, variables = chosen(shocks, model.shocks, "shock"), chosen(variables, model.variables, "variable")
    peg, percent = checked_peg(model, peg), _checked_percent(solution, percent)
    array, in_percent = _responses(solution, periods, shocks, variables, percent, delay, peg)
    if peg and not is_traced(array) and solution.ok and np.isnan(array).any():
        raise ModelError(
            f"The shock '{peg.shock}' cannot hold '{peg.variable}' for {peg.periods} periods. Name the "
            "shock of the rule that sets this variable, check that its size is not zero, or shorten the peg."
        )
    axes = (Axis("shock", shocks), Axis("variable", variables))
    period = Axis("period", range(periods))
    return ImpulseResponses(array, axes, (period,), model=model, _in_percent=in_percent)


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


@partial(jax.jit, static_argnums=(1, 2, 3, 4, 5, 6))
def _responses(
    solution: Solution,
    periods: int,
    shocks: tuple[str, ...],
    variables: tuple[str, ...],
    percent: bool | tuple[str, ...],
    delay: int,
    peg: Peg | None,
) -> tuple[Array, Array | None]:
    model = solution.model
    if delay or peg:
        responses = announced_responses(solution, periods, delay, peg)
    else:
        responses = unit_responses(variable_system(solution), periods)
    rows = positions(model.variables, variables)
    responses = if_solved(solution, responses.T[positions(model.shocks, shocks)][:, rows])
    if percent is False:
        return responses, None
    size = jnp.abs(solution.steady_state.array[rows])
    zero = size < _ZERO
    wanted = ~zero if percent is True else jnp.asarray(np.isin(variables, percent))
    scaled = responses * jnp.where(wanted, 100 / jnp.where(zero, 1, size), 1)[:, None]
    return jnp.where((wanted & zero)[:, None], jnp.nan, scaled), wanted.astype(float)


def plot_irfs(
    responses: Mapping[str, ImpulseResponses], *, shocks: Names = None, variables: Names = None
) -> "Figure":
    """Draw the impulse responses of several models or calibrations in one figure.

    Args:
        responses: for each line's name in the legend, what `irf` returns.
        shocks: the shocks to draw; all that the results share by default.
        variables: the variables to draw. A result that lacks one is left out of its panel.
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
    return charts.response_grid(titled(model, rows), units, list(results))


def _checked_results(responses: Any) -> dict[str, ImpulseResponses]:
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


def _lines(results: Mapping[str, ImpulseResponses], name: str) -> dict[str, Any]:
    return {key: each[name] for key, each in results.items() if name in each}


def _shared_unit(results: Mapping[str, ImpulseResponses], name: str) -> str:
    flags = [each.in_percent[name] for each in results.values() if name in each.in_percent]
    if _unit(flags) == "mixed":
        raise ModelError(
            f"'{name}' is in percent in some of the results and in levels in others, so they cannot share "
            "a panel. Give all the same list of variables as `percent`."
        )
    return "% of steady state" if all(flags) else "level deviation"


def _unit(in_percent: Any) -> str:
    return "%" if np.all(in_percent) else "mixed" if np.any(in_percent) else "level"
