"""A model's functions on flat sequences of scalars, and which equation holds which variable."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from dsgejax.core.errors import ModelError, ModelWarning, listing, suggestion
from dsgejax.derivatives import dependence
from dsgejax.model.aggregates import added_equations, steady_levels, with_added_equations, with_steady_levels
from dsgejax.model.declaration import Declaration
from dsgejax.model.fixed import FixedFunction, Traced
from dsgejax.model.namespace import Expression, Namespace
from dsgejax.model.tracing import explained, scalar, trace_with_copies
from dsgejax.model.volatility import Volatility

Scalars = dict[str, jax.Array]
# For each namespace that a function receives: its names, and what kind of thing they name.
Groups = Sequence[tuple[Sequence[str], str]]


class Structure:
    """What tracing a model's functions finds. It is internal to the library.

    Attributes:
        variables: the model's variables, then its auxiliary ones.
        parameters: the free parameters, then the derived ones.
        equations: the equations' names. Those that `aggregates` adds come last.
        unknowns: the variables and targeted parameters that have no closed form.
        guessed: the unknowns that have a guess.
        program: the equations, from the scalars of lag, now, lead, shock, steady and p in a row.
        uses: for each equation, the inputs of `program` that it holds.
        states, forward: positions of the variables that have a lag, and a lead.
        uses_steady_state: positions of the variables whose steady state the equations read.
        used_parameters: the parameters that matter to any result.
        solution_parameters: those that matter to the solution or to the measurement errors.
        equation_parameters: those that matter to them while the steady state is held fixed.
    """

    def __init__(self, model: Declaration) -> None:
        self._model = model
        self.variables = (*model.variables, *model.auxiliary)
        self.parameters = (*model.parameters, *model.targets)
        self._set_with_steady_state: set[str] = set()
        self._trace_closed_forms()
        self._trace_equations()
        self._check_equations()
        self.warn_of_idle_shocks()
        self._trace_conditions()
        self._trace_guess()
        self._find_used_parameters()

    def closed_forms(
        self, known: Mapping[str, jax.Array], keywords: Sequence[str] = ("derived", "steady_state")
    ) -> Scalars:
        """Return the values of the free and the targeted parameters, and of all that has a closed form."""
        values = dict(known)
        for keyword in keywords:
            if keyword in self._closed_forms:
                values |= self._closed_forms[keyword](values)
        return values

    def guesses(self, free: Mapping[str, jax.Array]) -> Scalars:
        """Return the user's starting values for the unknowns."""
        given: Mapping[str, Any] = self._guess(free) if callable(self._guess) else self._guess
        given = {**given, **steady_levels(self._model.aggregates, given)}
        return {name: jnp.asarray(given[name]) for name in self.unknowns if name in given}

    def conditions(self, values: Mapping[str, jax.Array]) -> Scalars:
        """Return the residuals of the static stand-ins for equations, and of the targets."""
        return {name: condition(values)["residual"] for name, condition in self._conditions.items()}

    def residuals(self, *inputs: jax.Array) -> list[jax.Array]:
        """The equations' residuals, from the inputs of `program`."""
        return list(core.jaxpr_as_fun(self.program)(*inputs))

    def namespaces(self, groups: Groups, inputs: Sequence[jax.Array]) -> list[Namespace]:
        """Return scalars in a row as a namespace for each group of names."""
        stream = iter(inputs)
        return [self._namespace({name: next(stream) for name in names}, kind) for names, kind in groups]

    @property
    def calibrated(self) -> list[str]:
        """The parameters that the steady state sets."""
        return [
            name
            for name in self.parameters
            if name in self._set_with_steady_state or name in self._model.targets
        ]

    def sources_of(self, name: str) -> set[str]:
        """Return the free and the targeted parameters that a parameter or a variable's closed form needs."""
        return self._needs.get(name, set())

    def at_rest(self, values: jax.Array | np.ndarray) -> jax.Array:
        """The inputs of `program` in a steady state, from the values of the variables and the parameters."""
        steady = values[: len(self.variables)]
        return jnp.concatenate([steady, steady, steady, np.zeros(len(self._model.shocks)), values])

    def warn_of_idle_shocks(self) -> None:
        """Warn of shocks that appear in no equation."""
        first = 3 * len(self.variables)
        if idle := [name for j, name in enumerate(self._model.shocks) if first + j not in self._used]:
            message = f"No equation holds the shock {listing(idle)}. Use it, or take it out of `shocks`."
            warnings.warn(message, ModelWarning, stacklevel=5)

    def _check_closed_form(self, name: str, keyword: str, known: Sequence[str]) -> None:
        if name in self._model.parameters:
            raise ModelError(f"it sets '{name}', which is a free parameter. Take it out of `parameters`.")
        if name in known or name in self._model.shocks:
            raise ModelError(f"'{name}' is declared twice: it is a shock, derived or targeted already.")
        if keyword == "derived" and name in self.variables:
            raise ModelError(f"'{name}' is a variable. Give its closed form in `steady_state`.")

    def _namespace(self, values: Mapping[str, jax.Array], kind: str) -> Namespace:
        homes = (
            (self.variables, "variable", "now"),
            (self._model.shocks, "shock", "shock"),
            (self.parameters, "parameter", "p"),
        )

        def explain(name: str) -> str:
            for names, its_kind, home in homes:
                if name in names and its_kind != kind:
                    return f"'{name}' is a {its_kind}, not a {kind}. In the equations it is `{home}.{name}`."
            return f"there is no {kind} '{name}'. {suggestion(name, values)}"

        return Namespace(values, explain)

    def _trace(self, function: Any, groups: Groups, what: str, call: Callable[..., Scalars]) -> Traced:
        """Return the program of `call(function, *namespaces)`, which runs one of the model's functions."""
        inputs = [name for names, _ in groups for name in names]

        def traced(function: Callable[..., Any]) -> Traced:
            outputs = list[str]()

            def results(*scalars: jax.Array) -> list[jax.Array]:
                with explained(what):
                    found = call(function, *self.namespaces(groups, scalars))
                outputs.extend(found)
                return list(found.values())

            return Traced(trace_with_copies(results, len(inputs)), inputs, outputs)

        if not isinstance(function, FixedFunction):
            raise ModelError(f"For {what}, expected a function, not {function!r}.")
        return function.traced((call, *(tuple(names) for names, _ in groups)), traced)

    def _trace_closed_forms(self) -> None:
        self._closed_forms: dict[str, Traced] = {}
        # For each name that is known so far, the free and the targeted parameters that it follows from.
        self._needs = {name: {name} for name in self.parameters}
        for keyword in ("derived", "steady_state"):
            if (function := getattr(self._model, keyword)) is None:
                continue
            known, what = tuple(self._needs), f"`{keyword}`"
            traced = self._trace(function, [(known, "parameter")], what, _named_values)
            if keyword == "steady_state":
                traced = with_steady_levels(traced, self._model.aggregates)
            for name, uses in zip(traced.outputs, dependence(traced.program.jaxpr), strict=True):
                with explained(what):
                    self._check_closed_form(name, keyword, known)
                self._needs[name] = set().union(*(self._needs[known[i]] for i in uses))
            self._closed_forms[keyword] = traced
            if keyword == "steady_state":
                self._set_with_steady_state = set(traced.outputs)
        self.parameters = tuple(name for name in self._needs if name not in self.variables)
        self.unknowns = (*(name for name in self.variables if name not in self._needs), *self._model.targets)

    def _trace_equations(self) -> None:
        model, n = self._model, len(self.variables)
        groups = [(self.variables, "variable")] * 3 + [(model.shocks, "shock")]
        groups += [(self.variables, "variable"), (self.parameters, "parameter")]
        traced = self._trace(model.equations, groups, "the equations", _residuals)
        self._check_aggregates_have_no_equation(traced)
        traced = with_added_equations(traced, model.aggregates, self.variables)
        self.program = traced.program
        self.equations = tuple(traced.outputs)
        self.uses = dependence(self.program.jaxpr)
        self._used = frozenset().union(*self.uses)
        first = 3 * n + len(model.shocks)
        self.uses_steady_state = {i for i in range(n) if first + i in self._used}
        self.states = np.array([i for i in range(n) if i in self._used], dtype=int)
        self.forward = np.array([i for i in range(n) if 2 * n + i in self._used], dtype=int)

    def _check_aggregates_have_no_equation(self, equations: Traced) -> None:
        """Refuse surplus equations that hold an aggregate. Other equations may use one like any variable."""
        aggregates, n = self._model.aggregates, len(self.variables)
        if not aggregates or len(equations.outputs) + len(added_equations(aggregates)) <= n:
            return
        held = {
            self.variables[i % n] for uses in dependence(equations.program.jaxpr) for i in uses if i < 3 * n
        }
        if defined := [name for name in aggregates if name in held]:
            raise ModelError(
                f"The model has too many equations, and {listing(defined)} seems to have one of its own. "
                "`aggregates` adds that equation: remove yours, or give the aggregate a new name."
            )

    def _check_equations(self) -> None:
        n, count = len(self.variables), len(self.equations)
        held = [{self.variables[i % n] for i in uses if i < 3 * n} for uses in self.uses]
        absent = [name for name in self.variables if not any(name in names for names in held)]
        if count != n or absent:
            sizes = f"The model has {count} equations for {n} variables. " if count != n else ""
            if sizes and (added := len(added_equations(self._model.aggregates))):
                sizes += f"Of each, {added} come from `aggregates`. "
            if absent:
                cure = f"No equation holds {listing(absent)}: add one, or shorten `variables`."
            elif count < n:
                cure = "Add the missing equations, or take a name out of `variables`."
            else:
                cure = "Declare the missing variables, or drop an equation that others imply (Walras' law)."
            raise ModelError(sizes + cure)
        if empty := [name for name, names in zip(self.equations, held, strict=True) if not names]:
            raise ModelError(f"No variable appears in equation {listing(empty)}. Each needs at least one.")

    def _trace_conditions(self) -> None:
        model = self._model
        groups = [(self.variables, "variable"), (self.parameters, "parameter")]
        self._conditions: dict[str, Traced] = {}
        for name, form in model.static.items():
            if name not in self.equations:
                raise ModelError(f"`static` names no equation '{name}'. {suggestion(name, self.equations)}")
            self._conditions[name] = self._trace(form, groups, f"the static form of '{name}'", _residual)
        for name, target in model.targets.items():
            traced = self._trace(target, groups, f"the target of '{name}'", _residual)
            self._conditions[f"target of {name}"] = traced

    def _trace_guess(self) -> None:
        model = self._model
        self._guess: Traced | Mapping[str, float]
        if callable(model.guess):
            groups = [(tuple(model.parameters), "parameter")]
            self._guess = self._trace(model.guess, groups, "`guess`", _named_values)
        else:
            self._guess = model.guess or {}
        names = self._guess.outputs if isinstance(self._guess, Traced) else list(self._guess)
        known = (*self.variables, *model.targets)
        for name in names:
            if name not in known:
                hint = suggestion(name, known)
                raise ModelError(f"In `guess`: '{name}' is neither a variable nor targeted. {hint}")
        following = steady_levels(model.aggregates, dict.fromkeys(names, 0.0))
        self.guessed = frozenset([*names, *following]).intersection(self.unknowns)

    def _find_used_parameters(self) -> None:
        """Find the parameters that matter to any result."""
        model = self._model
        first = len(self.program.jaxpr.invars) - len(self.parameters)
        used = {name for i, name in enumerate(self.parameters) if first + i in self._used}
        used |= {*model.measurement_errors.values(), *model.measurement_correlations.values()}
        self.equation_parameters = self._with_sources(used - self._set_with_steady_state)
        for condition in self._conditions.values():
            used |= {condition.inputs[i] for i in dependence(condition.program.jaxpr)[0]}
        self.solution_parameters = self._with_sources(used.union(self.variables))

        amounts: list[object] = [*model.observation_trends.values()]
        for episode in model.episodes:
            amounts += [*episode.scales.values(), *episode.parameters.values()]
        for law in model.volatility.values():
            amounts += asdict(law).values() if isinstance(law, Volatility) else []
        used = self.solution_parameters | {amount for amount in amounts if isinstance(amount, str)}
        self.used_parameters = self._with_sources(used)
        for name in self._set_with_steady_state - used.union(self.variables):
            raise ModelError(
                f"`steady_state` returns '{name}', which is neither a variable nor a parameter that "
                f"the equations use. {suggestion(name, self.variables)}"
            )

    def _with_sources(self, names: set[str]) -> set[str]:
        """Return the parameters among the names, and all that the names follow from."""
        return names.union(*map(self.sources_of, names)).intersection(self.parameters)


def _residuals(equations: Callable[..., Any], *namespaces: Namespace) -> Scalars:
    lag, now, lead, shock, steady, p = namespaces
    extra = [steady] if _takes_steady_state(equations) else []
    found = _by_name(equations(lag, now, lead, shock, p, *extra))
    return {name: scalar(value, f"equation '{name}'") for name, value in found.items()}


def _residual(condition: Callable[..., Any], steady: Namespace, p: Namespace) -> Scalars:
    return {"residual": scalar(condition(steady, p), "the residual")}


def _named_values(function: Callable[..., Any], p: Namespace) -> Scalars:
    found = function(p)
    if not isinstance(found, Mapping):
        raise ModelError(f"it must return a dict from names to values, not {found!r}.")
    return {name: scalar(value, f"'{name}'") for name, value in found.items()}


def _takes_steady_state(equations: Callable[..., object]) -> bool:
    parameters = inspect.signature(equations).parameters.values()
    required = [p for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    if len(required) not in (5, 6) and not any(p.kind is p.VAR_POSITIONAL for p in parameters):
        raise ModelError("the function must take `(lag, now, lead, shock, p)`, and optionally `steady`.")
    return len(required) == 6


def _by_name(residuals: Any) -> dict[str, Expression]:
    if isinstance(residuals, Mapping):
        return {str(name): value for name, value in residuals.items()}
    if isinstance(residuals, Sequence) or getattr(residuals, "ndim", 0) == 1:
        return {str(number): value for number, value in enumerate(residuals, 1)}
    raise ModelError(f"the function must return its residuals in a dict or a list, not {residuals!r}.")
