"""Two common reasons why there is no steady state: an undefined operation, and a trend."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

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
_LEVELS = (1.0, 2.0, 5.0)


def undefined_in_equations(model: Model, values: np.ndarray) -> dict[str, str]:
    """For each equation or target whose residual is not finite, the operation at fault."""
    structure = structure_of(model)
    names = (*structure.variables, *structure.parameters)
    inputs = (*structure.variables * 3, *model.shocks, *names)
    found = undefined_in(
        structure.program, inputs, np.asarray(structure.at_rest(values)), structure.equations
    )
    return found | _undefined_in(structure.conditions, dict(zip(names, values, strict=True)))


def undefined_in_closed_forms(model: Model, values: np.ndarray) -> dict[str, str]:
    """For each closed form that is not finite, the operation at fault."""
    structure = structure_of(model)
    known = dict(zip((*structure.variables, *structure.parameters), values, strict=True))
    return _undefined_in(
        structure.closed_forms, {name: known[name] for name in (*model.parameters, *model.targets)}
    )


def undefined_in(
    program: core.ClosedJaxpr, names: Sequence[str], inputs: np.ndarray, results: Sequence[str]
) -> dict[str, str]:
    """For each named result that is not finite, the operation at fault and the values behind it."""

    def in_words(origin: Undefined) -> str:
        what = _OPERATIONS.get(origin.operation, f"`{origin.operation}` of {{0:.4g}}").format(
            *origin.operands
        )
        behind = list(dict.fromkeys(f"'{names[i]}' is {inputs[i]:.4g}" for i in sorted(origin.sources)))
        return f"{what}, where {', '.join(behind[:6])}" if behind else what

    origins = undefined_operations(program, inputs.tolist())
    return {name: in_words(origin) for name, origin in zip(results, origins, strict=True) if origin}


def _undefined_in(
    function: Callable[[Mapping[str, Array]], Mapping[str, Array]], given: Mapping[str, float]
) -> dict[str, str]:
    results: list[str] = []

    def flat(*inputs: Array) -> list[Array]:
        found = function(dict(zip(given, inputs, strict=True)))
        results.extend(found)
        return list(found.values())

    return undefined_in(trace(flat, len(given)), list(given), np.array(list(given.values())), results)


def trends(model: Model, values: np.ndarray, failing: Sequence[int]) -> list[tuple[str, bool]]:
    """A sentence for each variable that an equation makes grow at any level, and whether it does so alone."""
    structure, found = structure_of(model), []
    n, inputs = len(structure.variables), np.nan_to_num(structure.at_rest(values))
    for row, uses in enumerate(structure.uses):
        held = {i % n for i in uses if i < 3 * n}
        for i in (i for i in sorted(held) if {i, n + i} <= uses and 2 * n + i not in uses):
            residuals = partial(_residuals, model, inputs, i)
            growth = _growth(residuals, row)
            if growth is None:
                continue
            rate, relative = growth
            # A variable that shrinks towards zero has no trend, unless the model cannot reach zero.
            if (relative and rate < 0 and np.isfinite(residuals(0, 0)).all()) or not (
                relative or row in failing
            ):
                continue
            by = "" if len(held) > 1 else f" by {100 * rate:.4g}%" if relative else f" by {rate:.4g}"
            name, equation = structure.variables[i], structure.equations[row]
            found.append((f"equation '{equation}' makes '{name}' grow{by} in every period", len(held) == 1))
    return found


def _residuals(model: Model, inputs: np.ndarray, variable: int, before: float, after: float) -> np.ndarray:
    moved, n = inputs.copy(), len(structure_of(model).variables)
    moved[[variable, n + variable, 2 * n + variable]] = before, after, after
    return np.asarray(_evaluated(model, moved))


@partial(jax.jit, static_argnums=0)
def _evaluated(model: Model, inputs: Array) -> Array:
    return programs_of(model).equations(inputs)[0]


def _growth(residuals: Callable[[float, float], np.ndarray], row: int) -> tuple[float, bool] | None:
    """The change in a period, if it is the same at all levels, and whether that is as a share."""
    from scipy.optimize import root_scalar

    def residual(before: float, after: float) -> float:
        return residuals(before, after)[row]

    with np.errstate(all="ignore"):
        roots = [
            root_scalar(partial(residual, x), x0=x, x1=1.01 * x, rtol=1e-12, maxiter=30) for x in _LEVELS
        ]
    changes = np.array([each.root if each.converged else np.nan for each in roots]) - _LEVELS
    for relative, rates in ((True, changes / _LEVELS), (False, changes)):
        if abs(rates[0]) > 1e-9 and np.allclose(rates, rates[0], rtol=1e-6, atol=0):
            return float(rates[0]), relative
    return None
