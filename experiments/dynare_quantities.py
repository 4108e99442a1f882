"""Read from a step of `dj.run` each quantity that dynare_recording/record_command.m records for Dynare.

Each reader takes the step and the record's `inputs`. It returns a mapping from the record's names, such as
"y" or "y/e", to a number or a path. Where a command prints a table, the reader reads that table.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import dsgejax as dj
from dsgejax.dynare_runner.steps import Step

Named = Mapping[str, Any]
# The length of the paths by which record_perturbation.m tests a decision rule.
RULE_PERIODS = 12
# Eigenvalues outside this range stand for zero or infinity, and the programs keep different numbers of those.
SMALLEST_ROOT, LARGEST_ROOT = 1e-3, 1e3


def tables(step: Step, title: str) -> list[pd.DataFrame]:
    """Return the step's tables whose titles start with these words."""
    return [table.to_frame() for name, table in step.tables.items() if name.startswith(title)]


def table(step: Step, title: str) -> pd.DataFrame:
    """Return the first such table, or an empty one."""
    return next(iter(tables(step, title)), pd.DataFrame())


def cells(frame: pd.DataFrame) -> Named:
    """Return a table's numbers by "row/column"."""
    return {f"{row}/{column}": x for column in frame for row, x in frame[column].items()}


def paths(result: Any) -> Named:
    """Return the paths of a result with one named axis. A result that is missing has none."""
    return {} if result is None else dict(zip(result.keys(), np.asarray(result.array), strict=True))


def paths_by_pair(result: Any, key: str) -> Named:
    """Return the paths of a result with two named axes, whose two names `key` formats."""
    if result is None:
        return {}
    values = np.asarray(result.array)
    first, second = result.named
    return {
        key.format(one, other): values[i, j]
        for i, one in enumerate(first.labels)
        for j, other in enumerate(second.labels)
    }


def finite_roots(moduli: Any) -> np.ndarray:
    """Return in rising order the moduli that stand neither for zero nor for infinity."""
    moduli = np.sort(np.atleast_1d(np.asarray(moduli, float)))
    return moduli[(moduli > SMALLEST_ROOT) & (moduli < LARGEST_ROOT)]


def pruned_path(step: Step, inputs: Named) -> Named:
    """Return the path from the steady state under the record's shocks."""
    return paths(dj.simulate(step.solution, RULE_PERIODS, shocks=inputs.get("shocks", {})))


def conditional_decomposition(step: Step, inputs: Named) -> Named:
    """Return each share of the forecast error's variance, by horizon."""
    horizons = [cells(frame) for frame in tables(step, "Variance decomposition at horizon")]
    return pd.DataFrame(horizons).to_dict("list")


def loss(step: Step, inputs: Named) -> Named:
    """Return the loss under Dynare's simple rule, and under ours unless ours is the better one."""
    variables = inputs["variables"]
    weights = pd.DataFrame(np.reshape(inputs["weights"], (len(variables), -1)), variables, variables)
    rule = {name: value for name, (value,) in inputs["rule"].items()}
    names = [name for name in weights if weights[name].any() or weights.loc[name].any()]
    moments = dj.moments(dj.solve(step.model, rule), lags=1, variables=names)
    std = np.asarray(moments.std.array)
    covariance = np.nan_to_num(np.asarray(moments.correlation.array)) * np.outer(std, std)
    theirs = float(np.sum(weights.loc[names, names].to_numpy() * covariance))
    return {"at_their_rule": theirs, "at_our_rule": max(float(step.optimum.value), theirs)}


def forecast_bands(step: Step, inputs: Named) -> Named:
    """Return the distance from the mean to the upper edge of the band."""
    upper = paths(step.forecast.upper)
    return {name: upper[name] - mean for name, mean in paths(step.forecast.mean).items()}


READERS: dict[str, Callable[[Step, Named], Named]] = {
    "steady_state": lambda step, _: paths(step.steady_state),
    "residuals": lambda step, _: {"all": table(step, "Residuals")["residual"]},
    "eigenvalues": lambda step, _: {"moduli": finite_roots(table(step, "Eigenvalues")["modulus"])},
    "no_solution": lambda step, _: {"failed": step.solution is None or not step.solution.ok},
    "first_order_rule": lambda step, _: paths_by_pair(dj.irf(step.solution, RULE_PERIODS), "{1}/{0}"),
    "policy_table": lambda step, _: cells(table(step, "Policy and transition functions").T),
    "pruned_path": pruned_path,
    "responses": lambda step, _: paths_by_pair(step.irf, "{1}/{0}"),
    "means": lambda step, _: table(step, "Theoretical moments").get("mean", {}),
    "variances": lambda step, _: table(step, "Theoretical moments").get("variance", {}),
    "correlations": lambda step, _: cells(table(step, "Correlations")),
    "autocorrelations": lambda step, _: table(step, "Autocorrelations").T,
    "variance_decomposition": lambda step, _: cells(table(step, "Variance decomposition, in percent")),
    "conditional_decomposition": conditional_decomposition,
    "welfare": lambda step, _: table(step, "Planner's objective").get("value", {}),
    "loss": loss,
    "foresight_path": lambda step, _: paths(step.path),
    "occbin_path": lambda step, _: paths(step.path),
    "log_posterior": lambda step, _: {"start": step.log_posterior},
    "smoothed_variables": lambda step, _: paths(step.smoothed.variables),
    "smoothed_shocks": lambda step, _: paths(step.smoothed.shocks),
    "predictions": lambda step, _: table(step, "Predictions").iloc[1:],
    "shock_decomposition": lambda step, _: paths_by_pair(step.decomposition, "{0}/{1}"),
    "forecast": lambda step, _: paths(step.forecast.mean),
    "forecast_bands": forecast_bands,
    "conditional_forecast": lambda step, _: paths(step.forecast.mean),
}
