"""A period's utility or loss, and its discount factor."""

from collections.abc import Callable, Mapping

import numpy as np
from jax.extend import core
from jaxtyping import Array

from dsgejax.core import ModelError, is_traced, suggestion
from dsgejax.core.arguments import is_number
from dsgejax.model.model import Model, structure_of
from dsgejax.model.namespace import Expression, Namespace
from dsgejax.model.tracing import explained, scalar, trace_with_copies

Objective = Callable[[Namespace, Namespace, Namespace], Expression]
# A parameter's name, or a number.
Discount = str | Expression


def traced_objective(model: Model, objective: Objective, what: str = "utility") -> core.ClosedJaxpr:
    """The program of `objective(lag, now, p)`, from the scalars of those three in a row."""
    if not callable(objective):
        raise ModelError(f"`{what}` must be a function, such as `lambda lag, now, p: jnp.log(now.c)`.")
    structure = structure_of(model)
    groups = [(structure.variables, "variable")] * 2 + [(structure.parameters, "parameter")]

    def value(*inputs: Array) -> Array:
        with explained(f"`{what}`"):
            return scalar(objective(*structure.namespaces(groups, inputs)), "its value")

    return trace_with_copies(value, sum(len(names) for names, _ in groups))


def discount_of(
    model: Model, discount: Discount, parameters: Mapping[str, Expression], interval: str
) -> Expression:
    """The discount factor's value, which must lie in the `interval`: "(0, 1)" or "(0, 1]"."""
    known = structure_of(model).parameters
    if isinstance(discount, str) and discount not in known:
        raise ModelError(
            f"`discount` names '{discount}', which is no parameter. {suggestion(discount, known)}"
        )
    value = parameters[discount] if isinstance(discount, str) else discount
    if not is_number(value):
        raise ModelError(f"`discount` must be a parameter's name or a number, not {discount!r}.")
    if not (is_traced(value) or np.isnan(value) or 0 < value < 1 or (value == 1 and interval.endswith("]"))):
        name = f" '{discount}'" if isinstance(discount, str) else ""
        raise ModelError(f"The discount factor{name} is {float(value):g}, and must lie in {interval}.")
    return value
