"""The model: equations, names, defaults and priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from dsgejax.core.errors import ModelError, listing, suggestion
from dsgejax.model.aggregates import hidden_lags
from dsgejax.model.declaration import Declaration
from dsgejax.model.prior_base import check_prior
from dsgejax.model.restrictions import MomentBounds, ResponseBounds
from dsgejax.model.structure import Structure
from dsgejax.model.variation import check_variation


@dataclass(frozen=True, eq=False, repr=False)
class Model(Declaration):
    """A DSGE model. It cannot be changed; `replace` gives a variant.

    Its functions are fixed when it is made. They keep the values that the variables, arrays and helpers
    around them had then, in its variants too. Whatever is meant to vary must be a parameter.

    Args:
        equations: `equations(lag, now, lead, shock, p)` returns the residuals, by name or in a list.
            A stock is dated by the period that decides it. A sixth argument, if there is one,
            receives the variables' steady state.
        variables: the names of the endogenous variables.
        shocks: the names of the shocks, which are independent standard normals.
        parameters: the free parameters' default values.
        observables: the variables that the data measure.
        priors: the estimated parameters' priors.
        steady_state: a function of `p` that returns closed forms for all variables or only some.
            It may also return derived parameters that the equations use.
        guess: where the search for the other variables, and for targeted parameters, starts:
            a dict, or a function of the free parameters that returns one.
        derived: a function of `p` that returns derived parameters in closed form.
        targets: for each parameter that the steady state sets, a residual `target(steady, p)`.
        static: for an equation's name, a residual `form(steady, p)` that stands in for it in the
            steady state. It pins down a variable with a unit root.
        auxiliary: further variables, which no result shows.
        measurement_errors: for an observable, the parameter that is its error's standard deviation.
        measurement_correlations: for a pair of observables, the parameter that is the correlation
            of their errors.
        start: where estimation starts, for parameters that should not start at their default.
        sample: the data that the command line uses unless it is given others.
        labels: long names of variables and shocks, for figures.
        name: what tables and saved runs call the model.
        description: one line about it.
        restrictions: by name, functions of the first-order solution that return whether it is
            plausible. The prior is zero where one does not.
        check_steady_state: `False` linearizes at the closed forms even where the equations do not
            hold there, as along a balanced growth path.
        observation_trends: for an observable, the parameter that is the slope of a linear trend in its
            data. Time is 1 in the source's first row (see `Sample.first`). The variables have no trend.
        filter_start: the Kalman filter's start. `"unconditional"` is diffuse along unit roots; `"wide"` has
            variance 10 in each state and observable of the first period; `"wide_unit_roots"` only in those
            that a unit root moves; `"steady"` is the Riccati equation's fixed point. In Dynare these are
            `lik_init` 1 or 3, 2, 5 and 4.
        episodes: an `Episode` for each stretch of the sample in which shocks or parameters differ.
        volatility: for a shock, the law of its scale: `StudentT` or `StochasticVolatility`.
        aggregates: for an observable of a lower frequency, its `Aggregate`. The model adds the observable to
            `variables` if it is not there, and gives it its equation.
    """

    _structure: Structure = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "_structure", Structure(self))
        _check_measurement(self)
        check_variation(self, self._structure)
        _check_priors(self)

    def replace(self, **changes: Any) -> "Model":
        """A model like this one but for the given arguments, each of which is replaced whole."""
        if "aggregates" in changes:
            changes = _without_aggregates(self, changes["aggregates"]) | changes
        return replace(self, **changes)

    def __repr__(self) -> str:
        counts = f"{len(self.variables)} variables, {len(self.shocks)} shocks"
        return f"<Model {self.name}: {counts}, {len(self.parameters)} parameters, {len(self.priors)} priors>"


def structure_of(model: Model) -> Structure:
    """What tracing found out about a model."""
    if not isinstance(model, Model):
        cure = f"Call `dj.load_model({model!r})` first." if isinstance(model, str) else "Pass a `dj.Model`."
        raise ModelError(f"Expected a model, not a {type(model).__name__}. {cure}")
    return model._structure


def _without_aggregates(model: Model, new: Any) -> dict[str, list[str]]:
    """Return `variables` and `auxiliary` without what only the model's present aggregates need."""
    dropped = set(model.aggregates).difference(new if isinstance(new, Mapping) else ())
    lags = hidden_lags(model.aggregates)
    return {
        "variables": [name for name in model.variables if name not in dropped],
        "auxiliary": [name for name in model.auxiliary if name not in lags],
    }


def _check_measurement(model: Model) -> None:
    parameters = model._structure.parameters
    for name in model.measurement_errors:
        if name not in model.observables:
            hint = suggestion(name, model.observables)
            raise ModelError(f"`measurement_errors` names '{name}', which is not an observable. {hint}")
    for name, slope in model.observation_trends.items():
        if name not in model.observables or slope not in parameters:
            raise ModelError(
                f"`observation_trends` maps observables to parameters, not '{name}' to {slope!r}."
            )
    if model.filter_start not in (starts := ("unconditional", "wide", "wide_unit_roots", "steady")):
        raise ModelError(
            f"There is no `filter_start` {model.filter_start!r}. {suggestion(model.filter_start, starts)}"
        )
    if model.filter_start == "steady" and any(each.periods > 1 for each in model.aggregates.values()):
        raise ModelError(
            "`filter_start='steady'` cannot take `aggregates`: a filter that sees a series only in some "
            "periods has no steady variance. Choose another start."
        )
    for pair in model.measurement_correlations:
        if len(set(pair)) != 2 or not set(pair) <= set(model.measurement_errors):
            raise ModelError(f"`measurement_correlations` needs two observables with errors, not {pair!r}.")
    for name in (*model.measurement_errors.values(), *model.measurement_correlations.values()):
        if name not in parameters:
            hint = suggestion(name, parameters)
            raise ModelError(f"A measurement error needs a parameter's name, and {name!r} is none. {hint}")


def _check_priors(model: Model) -> None:
    structure = model._structure
    for keyword in ("priors", "start"):
        for name in getattr(model, keyword):
            if name in structure.parameters and name not in model.parameters:
                raise ModelError(
                    f"`{keyword}` names '{name}', which is derived and so cannot be estimated. "
                    "Estimate the parameters that it follows from."
                )
            if name not in model.parameters:
                hint = suggestion(name, model.parameters)
                raise ModelError(f"`{keyword}` names '{name}', which is not a parameter. {hint}")
    for name, prior in model.priors.items():
        check_prior(name, prior)
    for name, restriction in model.restrictions.items():
        if not (callable(restriction) or isinstance(restriction, ResponseBounds | MomentBounds)):
            raise ModelError(
                f"The restriction '{name}' is {restriction!r}. Give a function of the solution, as in "
                "`lambda solution: dj.moments(solution).std['y'] < 2`."
            )
    if unused := [name for name in model.priors if name not in structure.used_parameters]:
        raise ModelError(
            f"There is a prior on {listing(unused)}, which is unused: nothing in the model depends on it, "
            "so the data cannot inform it. Use it in an equation, or remove the prior."
        )
