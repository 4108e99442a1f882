"""Two common reasons why there is no steady state: an undefined operation, and a trend."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax.extend import core
from jaxtyping import Array

from dsgejax.derivatives.interpreter import Undefined, undefined_operations
from dsgejax.model import Model, structure_of
from dsgejax.model.tracing import trace
from dsgejax.solver.programs import programs_of

_OPERATIONS = {
    "log": "the log of {0:.4g}",
    "sqrt": "the square root of {0:.4g}",
    "pow": "{0:.4g} to the power {1:.4g}",
    "integer_pow": "a power of {0:.4g}",
    "div": "{0:.4g} divided by {1:.4g}",
}
# A trend makes a variable grow alike from each of these levels.
_LEVELS = (1.0, 2.0, 5.0)


def undefined_in_equations(model: Model, values: np.ndarray) -> dict[str, str]:
    """Return, for each equation or target whose residual is not finite, the operation at fault."""
    structure = structure_of(model)
    names = (*structure.variables, *structure.parameters)
    input_names = (*structure.variables * 3, *model.shocks, *names)
    inputs = np.asarray(structure.at_rest(values))
    in_equations = undefined_in(structure.program, input_names, inputs, structure.equations)
    in_conditions = _undefined_in_function(structure.conditions, dict(zip(names, values, strict=True)))
    return in_equations | in_conditions


def undefined_in_closed_forms(model: Model, values: np.ndarray) -> dict[str, str]:
    """Return, for each closed form that is not finite, the operation at fault."""
    structure = structure_of(model)
    named = dict(zip((*structure.variables, *structure.parameters), values, strict=True))
    given = {name: named[name] for name in (*model.parameters, *model.targets)}
    return _undefined_in_function(structure.closed_forms, given)


def undefined_in(
    program: core.ClosedJaxpr, names: Sequence[str], inputs: np.ndarray, results: Sequence[str]
) -> dict[str, str]:
    """Return, for each named result that is not finite, the operation at fault and the values behind it."""

    def in_words(origin: Undefined) -> str:
        form = _OPERATIONS.get(origin.operation, f"`{origin.operation}` of {{0:.4g}}")
        operation = form.format(*origin.operands)
        # A variable has the same value at all its dates, and is named once.
        sources = list(dict.fromkeys(f"'{names[i]}' is {inputs[i]:.4g}" for i in sorted(origin.sources)))
        return f"{operation}, where {', '.join(sources[:6])}" if sources else operation

    origins = undefined_operations(program, inputs.tolist())
    return {name: in_words(origin) for name, origin in zip(results, origins, strict=True) if origin}


def _undefined_in_function(
    function: Callable[[Mapping[str, Array]], Mapping[str, Array]], given: Mapping[str, float]
) -> dict[str, str]:
    """Return what `undefined_in` does, for a function that takes and gives values by name."""
    results: list[str] = []

    def flat(*inputs: Array) -> list[Array]:
        found = function(dict(zip(given, inputs, strict=True)))
        results.extend(found)
        return list(found.values())

    program = trace(flat, len(given))
    return undefined_in(program, list(given), np.array(list(given.values())), results)


class Trend(NamedTuple):
    """A variable that an equation makes grow at any level.

    Attributes:
        sentence: what a message says of it.
        certain: whether the equation holds no other variable, which might have stopped the growth.
    """

    sentence: str
    certain: bool


class _Growth(NamedTuple):
    """A variable's change in a period, and whether that is a share of its level."""

    rate: float
    relative: bool


def trends(model: Model, values: np.ndarray, failing: Sequence[int]) -> list[Trend]:
    """Return the trends that were left in a model, whose `failing` equations do not hold at `values`."""
    structure = structure_of(model)
    n = len(structure.variables)
    inputs = np.nan_to_num(structure.at_rest(values))
    found = []
    for row, uses in enumerate(structure.uses):
        variables = sorted({i % n for i in uses if i < 3 * n})
        # A law of motion holds its variable's lag and current value, and no lead.
        for variable in (i for i in variables if {i, n + i} <= uses and 2 * n + i not in uses):
            residuals = partial(_residuals, model, inputs, variable)
            growth = _growth(residuals, row)
            if growth is None or not (growth.relative or row in failing):
                continue
            # A variable that shrinks towards zero has no trend, unless the model cannot reach zero.
            if growth.relative and growth.rate < 0 and np.isfinite(residuals(0, 0)).all():
                continue
            certain = len(variables) == 1
            amount = f" by {100 * growth.rate:.4g}%" if growth.relative else f" by {growth.rate:.4g}"
            sentence = (
                f"equation '{structure.equations[row]}' makes '{structure.variables[variable]}' "
                f"grow{amount if certain else ''} in every period"
            )
            found.append(Trend(sentence, certain))
    return found


def _residuals(model: Model, inputs: np.ndarray, variable: int, before: float, after: float) -> np.ndarray:
    """Return the equations' residuals when one variable moves from `before` to `after`, and stays there."""
    n = len(structure_of(model).variables)
    moved = inputs.copy()
    moved[[variable, n + variable, 2 * n + variable]] = before, after, after
    return np.asarray(_evaluated(model, moved))


@partial(jax.jit, static_argnums=0)
def _evaluated(model: Model, inputs: Array) -> Array:
    residuals, _ = programs_of(model).equations(inputs)
    return residuals


def _growth(residuals: Callable[[float, float], np.ndarray], row: int) -> _Growth | None:
    """Return the growth that an equation implies, if it is the same from all levels."""
    from scipy.optimize import root_scalar

    def next_level(level: float) -> float:
        with np.errstate(all="ignore"):
            search = root_scalar(
                lambda after: residuals(level, after)[row], x0=level, x1=1.01 * level, rtol=1e-12, maxiter=30
            )
        return search.root if search.converged else np.nan

    changes = np.array([next_level(level) for level in _LEVELS]) - _LEVELS
    for relative, rates in ((True, changes / _LEVELS), (False, changes)):
        if abs(rates[0]) > 1e-9 and np.allclose(rates, rates[0], rtol=1e-6, atol=0):
            return _Growth(rate=float(rates[0]), relative=relative)
    return None
