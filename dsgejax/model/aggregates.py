"""Series of a lower frequency, and the variables, equations and closed forms that they add to a model.

An aggregate is one more variable, which holds a weighted sum of another one's latest values in every period.
Its data are simply missing between the ends of its own periods, so no filter needs to know of it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import jax
from jax.extend import core

from dsgejax.core.errors import ModelError, suggestion
from dsgejax.model.fixed import Traced
from dsgejax.model.tracing import trace

_KINDS = ("sum", "mean", "growth")
_MOST_PERIODS = 366


@dataclass(frozen=True)
class Aggregate:
    """An observable of a lower frequency, as in `Model(aggregates={"gdp": Aggregate("dy", "growth")})`.

    The model gains a variable of the observable's name, and its equation. A value in the data stands in the
    last period that it covers, and the periods between are missing.

    Args:
        variable: the variable that is aggregated.
        how: `"sum"` or `"mean"` of its last `periods` values. Or `"growth"`, if the variable is a growth rate
            and the observable is the growth of the average level from one span of `periods` to the next. For
            three periods, that puts the weights 1, 2, 3, 2, 1 over 3 on the last five values.
        periods: how many of the model's periods one value covers: 3 for quarters in a monthly model.

    Raises:
        ModelError: if an argument is none of those.

    Examples:
        >>> yearly = {"yearly_rate": dj.Aggregate("obs_rate", "mean", periods=4)}
        >>> model = dj.load_model("nk3").replace(observables="dy obs_infl yearly_rate", aggregates=yearly)
        >>> print(f"{dj.solve(model).steady_state['yearly_rate']:.2f}")
        1.50
    """

    variable: str
    how: str
    periods: int = 3

    def __post_init__(self) -> None:
        if not isinstance(self.variable, str):
            raise ModelError(f"`variable` of Aggregate must be a variable's name, not {self.variable!r}.")
        if not isinstance(self.how, str) or self.how not in _KINDS:
            raise ModelError(f"`how` of Aggregate must be 'sum', 'mean' or 'growth', not {self.how!r}.")
        is_whole = isinstance(self.periods, Integral) and not isinstance(self.periods, bool)
        if not is_whole or not 1 <= self.periods <= _MOST_PERIODS:
            raise ModelError(
                f"`periods` of Aggregate must be a whole number from 1 to {_MOST_PERIODS}, not "
                f"{self.periods!r}. It is 3 for quarters in a monthly model."
            )
        object.__setattr__(self, "periods", int(self.periods))


Aggregates = Mapping[str, Aggregate]


def weights_of(aggregate: Aggregate) -> list[float]:
    """Return the weights of the variable's current value and then of its lags."""
    periods = aggregate.periods
    if aggregate.how == "growth":
        return [(periods - abs(distance)) / periods for distance in range(1 - periods, periods)]
    return [1.0 if aggregate.how == "sum" else 1 / periods] * periods


def hidden_lags(aggregates: Aggregates) -> dict[str, tuple[str, int]]:
    """Return the auxiliary variables that hold past values, each with its variable and its lag.

    Aggregates of one variable share them. The oldest value needs none, since it is the lag of the one before.
    """
    return {
        _lag_name(aggregate.variable, lag): (aggregate.variable, lag)
        for aggregate in aggregates.values()
        for lag in range(1, len(weights_of(aggregate)) - 1)
    }


def added_equations(aggregates: Aggregates) -> dict[str, str]:
    """Return the name of the equation of each variable that the aggregates add."""
    return {name: f"definition of {name}" for name in (*aggregates, *hidden_lags(aggregates))}


def check_aggregates(aggregates: Aggregates, variables: Sequence[str], observables: Sequence[str]) -> None:
    """Refuse an aggregate that is not observed, or whose variable the model does not have."""
    for name, aggregate in aggregates.items():
        if not isinstance(aggregate, Aggregate):
            raise ModelError(
                f"The aggregate '{name}' is {aggregate!r}. Give `dj.Aggregate(variable, how, periods)`."
            )
        if name not in observables:
            raise ModelError(f"`aggregates` names '{name}', which is not in `observables`. Add it there.")
        where = f"The aggregate '{name}' is made of '{aggregate.variable}'"
        if aggregate.variable in aggregates:
            raise ModelError(
                f"{where}, which is an aggregate itself. Give each aggregate a name of its own, and make it "
                "of a variable that the equations determine."
            )
        if aggregate.variable not in variables:
            raise ModelError(f"{where}, which is no variable. {suggestion(aggregate.variable, variables)}")


def steady_levels(aggregates: Aggregates, levels: Mapping[str, Any]) -> dict[str, Any]:
    """Return the steady states of the added variables that follow from these `levels`, which lack them."""
    multiples = {name: (variable, 1.0) for name, (variable, _) in hidden_lags(aggregates).items()}
    multiples |= {name: (each.variable, sum(weights_of(each))) for name, each in aggregates.items()}
    return {
        name: multiple * levels[variable]
        for name, (variable, multiple) in multiples.items()
        if variable in levels and name not in levels
    }


def with_steady_levels(steady_state: Traced, aggregates: Aggregates) -> Traced:
    """Return the program of the user's closed forms, and of those that follow for the added variables."""
    added = steady_levels(aggregates, dict.fromkeys(steady_state.outputs, 0.0))
    if not added:
        return steady_state

    def closed_forms(*inputs: jax.Array) -> list[jax.Array]:
        levels = steady_state(dict(zip(steady_state.inputs, inputs, strict=True)))
        return [*levels.values(), *steady_levels(aggregates, levels).values()]

    program = trace(closed_forms, len(steady_state.inputs))
    return Traced(program, steady_state.inputs, [*steady_state.outputs, *added])


def with_added_equations(equations: Traced, aggregates: Aggregates, variables: Sequence[str]) -> Traced:
    """Return the program of the user's equations, and then of those that define the added variables."""
    if not aggregates:
        return equations
    names = added_equations(aggregates).values()
    for name in set(names).intersection(equations.outputs):
        raise ModelError(f"`aggregates` adds an equation '{name}', and so do the equations. Remove yours.")

    def residuals(*inputs: jax.Array) -> list[jax.Array]:
        lag = dict(zip(variables, inputs, strict=False))
        now = dict(zip(variables, inputs[len(variables) :], strict=False))

        def past(variable: str, periods: int) -> jax.Array:
            return lag[_lag_name(variable, periods - 1)] if periods else now[variable]

        found = list(core.jaxpr_as_fun(equations.program)(*inputs))
        for name, aggregate in aggregates.items():
            terms = (weight * past(aggregate.variable, k) for k, weight in enumerate(weights_of(aggregate)))
            found.append(now[name] - sum(terms))
        return found + [now[name] - past(*held) for name, held in hidden_lags(aggregates).items()]

    return Traced(trace(residuals, len(equations.inputs)), equations.inputs, [*equations.outputs, *names])


def _lag_name(variable: str, lag: int) -> str:
    return f"lag {lag} of {variable}" if lag else variable
