"""A model's functions on flat sequences of scalars, and which equation holds which variable."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from dsgejax.core.errors import ModelError, ModelWarning, listing, suggestion
from dsgejax.derivatives import dependence
from dsgejax.model.declaration import Declaration
from dsgejax.model.namespace import Expression, Namespace
from dsgejax.model.tracing import explained, scalar, trace

Scalars = dict[str, jax.Array]


class Structure:
    """What tracing a model's functions finds. It is internal to the library.

    Attributes:
        variables: the model's variables, then its auxiliary ones.
        parameters: the free parameters, then the derived ones.
        equations: the equations' names.
        unknowns: the variables and targeted parameters that have no closed form.
        guessed: the unknowns that have a guess.
        program: the equations, from the scalars of lag, now, lead, shock, steady and p in a row.
        uses: for each equation, the inputs of `program` that it holds.
        states, forward: positions of the variables that have a lag, and a lead.
        uses_steady_state: positions of the variables whose steady state the equations read.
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

    def closed_forms(
        self, known: Mapping[str, jax.Array], keywords: Sequence[str] = ("derived", "steady_state")
    ) -> Scalars:
        """Add what has a closed form to the values of the free and the targeted parameters."""
        values = dict(known)
        for keyword in keywords:
            if (function := getattr(self._model, keyword)) is None:
                continue
            with explained(f"`{keyword}`"):
                parameters = {name: values[name] for name in values if name not in self.variables}
                found = function(self._namespace(parameters, "parameter"))
                if not isinstance(found, Mapping):
                    raise ModelError(f"it must return a dict from names to values, not {found!r}.")
                for name, value in found.items():
                    self._check_closed_form(name, keyword, values)
                    values[name] = scalar(value, f"'{name}'")
            if keyword == "steady_state":
                self._set_with_steady_state = set(found)
        return values

    def guesses(self, free: Mapping[str, jax.Array]) -> Scalars:
        """The user's starting values for the unknowns."""
        with explained("`guess`"):
            guess = self._model.guess
            given = guess(self._namespace(free, "parameter")) if callable(guess) else guess or {}
            for name in given:
                if name not in (known := (*self.variables, *self._model.targets)):
                    raise ModelError(
                        f"'{name}' is neither a variable nor targeted. {suggestion(name, known)}"
                    )
            return {name: scalar(given[name], f"'{name}'") for name in self.unknowns if name in given}

    def conditions(self, values: Mapping[str, jax.Array]) -> Scalars:
        """The residuals of the targets, and of the static stand-ins for equations."""
        steady = self._namespace({name: values[name] for name in self.variables}, "variable")
        p = self._namespace({name: values[name] for name in self.parameters}, "parameter")
        residuals = {}
        for name, condition in self._model.static.items():
            with explained(f"the static form of '{name}'"):
                residuals[name] = scalar(condition(steady, p), "the residual")
        for name, condition in self._model.targets.items():
            with explained(f"the target of '{name}'"):
                residuals[f"target of {name}"] = scalar(condition(steady, p), "the residual")
        return residuals

    def residuals(self, *inputs: jax.Array) -> list[jax.Array]:
        """The equations' residuals, from the inputs of `program`."""
        return list(core.jaxpr_as_fun(self.program)(*inputs))

    def namespaces(
        self, groups: Sequence[tuple[Sequence[str], str]], inputs: Sequence[jax.Array]
    ) -> list[Namespace]:
        """Scalars in a row, as a namespace for each group of names and their kind."""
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

    def _check_closed_form(self, name: str, keyword: str, values: Scalars) -> None:
        if name in self._model.parameters:
            raise ModelError(f"it sets '{name}', which is a free parameter. Take it out of `parameters`.")
        if name in values or name in self._model.shocks:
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

    def _trace_closed_forms(self) -> None:
        given, names = self.parameters, list[str]()

        def closed_forms(*inputs: jax.Array) -> list[jax.Array]:
            values = self.closed_forms(dict(zip(given, inputs, strict=True)))
            names.extend(values)
            return list(values.values())

        needs = dependence(trace(closed_forms, len(given)).jaxpr)
        self._needs = {name: {given[i] for i in need} for name, need in zip(names, needs, strict=True)}
        self.parameters = tuple(name for name in names if name not in self.variables)
        self.unknowns = (*(name for name in self.variables if name not in names), *self._model.targets)

    def _trace_equations(self) -> None:
        model, n = self._model, len(self.variables)
        groups = [(self.variables, "variable")] * 3 + [(model.shocks, "shock")]
        groups += [(self.variables, "variable"), (self.parameters, "parameter")]

        def residuals(*inputs: jax.Array) -> list[jax.Array]:
            lag, now, lead, shock, steady, p = self.namespaces(groups, inputs)
            with explained("the equations"):
                extra = [steady] if _takes_steady_state(model.equations) else []
                found = _by_name(model.equations(lag, now, lead, shock, p, *extra))
                self.equations = tuple(found)
                return [scalar(value, f"equation '{name}'") for name, value in found.items()]

        self.program = trace(residuals, sum(len(names) for names, _ in groups))
        self.uses = dependence(self.program.jaxpr)
        self._used = frozenset().union(*self.uses)
        first = 3 * n + len(model.shocks)
        self.uses_steady_state = {i for i in range(n) if first + i in self._used}
        self.states = np.array([i for i in range(n) if i in self._used], dtype=int)
        self.forward = np.array([i for i in range(n) if 2 * n + i in self._used], dtype=int)

    def _check_equations(self) -> None:
        n, count = len(self.variables), len(self.equations)
        held = [{self.variables[i % n] for i in uses if i < 3 * n} for uses in self.uses]
        absent = [name for name in self.variables if not any(name in names for names in held)]
        if count != n or absent:
            sizes = f"The model has {count} equations for {n} variables. " if count != n else ""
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
        """Trace the remaining functions, and find the parameters that matter to any result."""
        model, names = self._model, (*self.variables, *self.parameters)
        for name in model.static:
            if name not in self.equations:
                raise ModelError(f"`static` names no equation '{name}'. {suggestion(name, self.equations)}")
        program = trace(lambda *x: self.conditions(dict(zip(names, x, strict=True))), len(names))
        scalars = dict.fromkeys(model.parameters, jax.ShapeDtypeStruct((), float))
        self.guessed = frozenset(jax.eval_shape(self.guesses, scalars))
        first = len(self.program.jaxpr.invars) - len(self.parameters)
        used = {name for i, name in enumerate(self.parameters) if first + i in self._used}
        used |= {names[i] for uses in dependence(program.jaxpr) for i in uses}
        used |= {*model.measurement_errors.values(), *model.measurement_correlations.values()}
        used |= set(model.observation_trends.values())
        for name in (*used, *self.variables):
            used |= self._needs.get(name, set())
        self.used_parameters = used.intersection(self.parameters)
        for name in self._set_with_steady_state - used.union(self.variables):
            raise ModelError(
                f"`steady_state` returns '{name}', which is neither a variable nor a parameter that "
                f"the equations use. {suggestion(name, self.variables)}"
            )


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
