"""A model's rule beside the best rule, discretion and commitment."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.analysis import Welfare, irf, moments, plot_irfs, welfare
from dsgejax.analysis.paths import shown
from dsgejax.calibration import Optimum, optimize
from dsgejax.calibration.region import Bounds
from dsgejax.core import Axis, ModelError, ModelWarning, Table, latex_table
from dsgejax.core.arguments import Names, checked_count, chosen
from dsgejax.model import Expression, Model, Namespace, Parameters, parameter_vector
from dsgejax.model.objective import Discount, Objective
from dsgejax.policy.planner import without_episodes
from dsgejax.solver import Solution, solve
from dsgejax.sweeps import sweep
from dsgejax.workflow.optimal_policy import discretion, ramsey

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_WEIGHT = "weight on the first"


@dataclass(frozen=True, eq=False, repr=False)
class PolicyComparison:
    """Regimes of policy, judged by one objective.

    Attributes:
        solutions: the solution under `"rule"`, `"best rule"`, `"discretion"` and `"commitment"`, where each
            applies.
        best_rule: the search for that rule, if parameters were `free`.
        notes: why a regime is left out.
    """

    solutions: dict[str, Solution]
    best_rule: Optimum | None
    notes: tuple[str, ...]
    _frame: "pd.DataFrame"

    def to_frame(self) -> "pd.DataFrame":
        """For each regime: welfare or mean loss, its cost against commitment, and standard deviations."""
        return self._frame.copy()

    def to_latex(self, *, digits: int = 4) -> str:
        """`to_frame` as a LaTeX `tabular` (for booktabs), with `digits` significant digits."""
        return latex_table(self._frame, digits)

    def plot(self, *, shocks: Names = None, variables: Names = None, periods: int = 20) -> "Figure":
        """The impulse responses under each regime."""
        return plot_irfs(
            {name: irf(each, periods) for name, each in self.solutions.items()},
            shocks=shocks,
            variables=variables,
        )

    def __repr__(self) -> str:
        return "\n".join([self._frame.to_string(), *self.notes])


class PolicyFrontier(Table):
    """The standard deviations that each regime reaches, as in `frontier["commitment"]["infl"]`, by weight.

    A weight at which a regime has no solution is NaN. The model's own rule is the same at every weight.
    """

    def plot(self) -> "Figure":
        """One variable's standard deviation against the other's."""
        from dsgejax.core import charts

        figure, (panel,) = charts.panel_grid(["Policy frontier"], size=(5.5, 4))
        for number, (name, (across, up)) in enumerate(zip(self, np.asarray(self.array), strict=True)):
            panel.plot(
                across, up, label=name, marker="o" if name == "rule" else ".", **charts.line_style(number)
            )
        across, up = (f"standard deviation of {charts.plain(name)}" for name in self.named[1].labels)
        panel.set(xlabel=across, ylabel=up)
        charts.shared_legend(figure)
        return figure


def compare_policies(
    model: Model,
    *,
    without: Names,
    discount: Discount,
    utility: Objective | None = None,
    loss: Objective | None = None,
    free: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    consumption: str | float | None = None,
    variables: Names = None,
    parameters: Parameters | None = None,
) -> PolicyComparison:
    """Judge the model's rule, its best version, discretion and commitment by one objective.

    The best rule maximizes conditional welfare. Commitment is from the timeless perspective. Discretion needs
    a quadratic objective that fits the steady state; any other is evaluated at second order, without it.
    All regimes are of the usual times, so their solutions have no `episodes`.

    Args:
        model: a complete model, with a policy rule.
        without: the equations that a planner replaces.
        discount: the discount factor: a parameter's name, or a number below one.
        utility: `utility(lag, now, p)` for one period.
        loss: in its place, a loss. The table then has its mean for a period.
        free: the rule's parameters, for the best rule.
        bounds: theirs, as in `optimize`.
        consumption: for consumption equivalents, the variable that is consumption in `utility`; or the
            `loss` that one percent of consumption is worth.
        variables: those whose standard deviations the table shows; by default the main ones.
        parameters: values that replace the model's defaults.

    Returns:
        The table, and the `.solutions` behind it.

    Raises:
        ModelError: as `ramsey` and `optimize` do, or if a regime has no unique stable solution.

    Examples:
        >>> model = dj.load_model("nk3")
        >>> loss = lambda lag, now, p: now.infl**2 + 0.25 * now.x**2
        >>> regimes = dj.compare_policies(model, without="policy rule", discount="beta", loss=loss)
        >>> list(regimes.solutions)
        ['rule', 'discretion', 'commitment']
    """
    import pandas as pd

    if (utility is None) == (loss is None) or (
        consumption is not None and isinstance(consumption, str) == bool(loss)
    ):
        raise ModelError("Give `utility`, with a variable as `consumption`, or else `loss`, with a number.")
    model, given, sign = _at(model, parameters), utility or loss, 1 if utility else -1
    assert given is not None

    def gain(lag: Namespace, now: Namespace, p: Namespace) -> Expression:
        return sign * given(lag, now, p)

    def judged(solution: Solution) -> Welfare:
        with warnings.catch_warnings():  # first order is exact for an objective that fits the steady state
            warnings.filterwarnings("ignore", "Welfare from a first-order", ModelWarning)
            return welfare(solution, gain, discount)

    planners, notes = {"commitment": ramsey(model, gain, without=without, discount=discount)}, []
    try:
        planners = {
            "discretion": discretion(model, lambda *each: -gain(*each), without=without, discount=discount)
        } | planners
    except ModelError as error:
        notes.append(f"Discretion is left out. {error}")
    order = 2 if notes else 1
    solutions, best = {"rule": solve(model, order=order)}, None
    if free:
        best = optimize(
            model, lambda solution: -judged(solution).conditional, free=free, bounds=bounds, order=order
        )
        solutions["best rule"] = best.solution
    solutions |= {name: solve(planner, order=order) for name, planner in planners.items()}
    beta = solutions["rule"].parameters[discount] if isinstance(discount, str) else discount
    found, names = (
        {name: judged(each) for name, each in solutions.items()},
        shown(model, variables, Axis("variable", model.variables)),
    )
    kind, unit = ("welfare", 1) if utility else ("loss", beta - 1)
    rows = {}
    for name, each in found.items():
        row = {
            f"{measure} {kind}": unit * getattr(each, measure) for measure in ("conditional", "unconditional")
        }
        if isinstance(consumption, str):
            row["cost, % of consumption"] = found["commitment"].consumption_equivalent(each, consumption)[
                "conditional"
            ]
        elif consumption is not None:
            row["cost, % of consumption"] = (
                unit * (each.conditional - found["commitment"].conditional) / consumption
            )
        row |= {
            f"std {key}": value
            for key, value in moments(solutions[name], lags=0, variables=names).std.items()
        }
        rows[name] = {key: float(value) for key, value in row.items()}
    return PolicyComparison(
        solutions, best, tuple(notes), pd.DataFrame.from_dict(rows, "index").rename_axis("regime")
    )


def policy_frontier(
    model: Model,
    variables: Sequence[str],
    *,
    without: Names,
    discount: Discount,
    free: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    points: int = 15,
    parameters: Parameters | None = None,
) -> PolicyFrontier:
    """The trade-off between two variables' volatility, as the loss's weight moves from one to the other.

    Args:
        model: a complete model, with a policy rule.
        variables: the two variables, such as inflation and the output gap. The loss is a weighted sum of
            their squared distances from the steady state, each in units of its standard deviation under the
            rule.
        without: the equations that a planner replaces.
        discount: the planner's discount factor: a parameter's name, or a number.
        free: the rule's parameters, for a frontier of best rules, which minimize the weighted variances.
        bounds: theirs, as in `optimize`.
        points: how many weights, from 0.02 to 0.98.
        parameters: values that replace the model's defaults.

    Returns:
        For each regime and variable, the standard deviation at each weight on the first variable.

    Raises:
        ModelError: as `ramsey`, `discretion` and `optimize` do.

    Examples:
        >>> model = dj.load_model("nk3")
        >>> frontier = dj.policy_frontier(model, ["infl", "x"], without="policy rule", discount="beta")
        >>> list(frontier)
        ['rule', 'discretion', 'commitment']
    """
    model, names = _at(model, parameters), chosen(variables, model.variables, "variable")
    own = moments(solve(model), lags=0, variables=names)
    if len(names) != 2 or not np.all((own.std.array > 0) & np.isfinite(own.std.array)):
        raise ModelError("A frontier needs two variables, each with a finite standard deviation above zero.")
    weights = 1 / (1 + np.geomspace(49, 1 / 49, checked_count(points, "points", 2, each=8)))
    (centre, scale), weighted = (
        np.array([own.mean.array, own.std.array]),
        model.replace(parameters={**model.parameters, _WEIGHT: 0.5}),
    )

    def blend(weight: Array, first: Array, second: Array) -> Array:
        return weight * (first / scale[0]) ** 2 + (1 - weight) * (second / scale[1]) ** 2

    def loss(lag: Namespace, now: Namespace, p: Namespace) -> Array:
        return blend(p[_WEIGHT], now[names[0]] - centre[0], now[names[1]] - centre[1])

    def spreads(solution: Solution) -> Array:
        return moments(solution, lags=0, variables=names).std.array

    found = {"rule": np.tile(scale, (len(weights), 1))}
    if free:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The optimum lies", ModelWarning)
            rules = [
                optimize(
                    weighted,
                    lambda s: blend(s.parameters[_WEIGHT], *spreads(s)),
                    free=free,
                    bounds=bounds,
                    parameters={_WEIGHT: weight},
                )
                for weight in weights
            ]
        found["best rule"] = np.array([spreads(rule.solution) for rule in rules])
    planners = {
        "discretion": discretion(weighted, loss, without=without, discount=discount),
        "commitment": ramsey(weighted, lambda *each: -loss(*each), without=without, discount=discount),
    }
    for name, planner in planners.items():
        found[name] = sweep(
            partial(lambda each, p: spreads(solve(each, p)), planner), {_WEIGHT: weights}, progress=False
        )
    axes = Axis("regime", tuple(found)), Axis("variable", names)
    return PolicyFrontier(
        jnp.stack(list(found.values())).mT, axes, (Axis("weight", tuple(weights.tolist())),)
    )


def _at(model: Model, parameters: Parameters | None) -> Model:
    """Return the model of the usual times, with `parameters` as its defaults."""
    values = parameter_vector(model, parameters)
    model = without_episodes(model)
    return model.replace(parameters=dict(zip(model.parameters, values, strict=True))) if parameters else model
