"""From targets to parameters."""

import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import optax
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from dsgejax.calibration.descent import Descent, descend, feasible_starts, follow
from dsgejax.calibration.distance import Distance, Points
from dsgejax.calibration.region import Bounds, Region
from dsgejax.calibration.result import Calibration
from dsgejax.calibration.targets import Targets, weight_root
from dsgejax.calibration.verdict import Verdict, judge
from dsgejax.core import ConvergenceWarning, ModelError, is_traced, listing
from dsgejax.core.arguments import checked_count
from dsgejax.model import Model, Parameters
from dsgejax.runtime import progress_bar
from dsgejax.runtime.compiling import compilable
from dsgejax.solver import Solution, solve


def calibrate(
    model: Model,
    statistics: Callable[[Solution], Mapping[str, PyTree]],
    targets: Mapping[str, PyTree],
    *,
    free: Sequence[str],
    parameters: Parameters | None = None,
    bounds: Bounds | None = None,
    weights: Mapping[str, PyTree] | ArrayLike | None = None,
    covariance: Mapping[str, PyTree] | ArrayLike | None = None,
    optimizer: optax.GradientTransformation | None = None,
    starts: int = 1,
    steps: int = 2000,
    tolerance: float = 1e-6,
    seed: int = 0,
    progress: bool = True,
    order: int = 1,
) -> Calibration:
    """Find parameters at which a model's statistics match their targets.

    The search never leaves the region with a unique stable solution. If a target is out of reach,
    or the targets do not pin the parameters down, the result is not `converged` and a
    `ConvergenceWarning` says why.

    Args:
        model: the model.
        statistics: takes a solution and returns a dict like `targets`. It is compiled by JAX.
        targets: numbers, arrays, or dicts of them.
        free: the parameters that may move.
        parameters: values that replace the model's defaults. The free ones start there.
        bounds: `(lower, upper)` for some free parameters; `None` is no limit. Others keep within
            their prior's bounds, if they start there.
        weights: of the squared misses: a dict like `targets`, in which one is the default, or a matrix
            in their order. Without it, the inverse of `covariance`, or else misses are relative.
        covariance: of the targets: a dict of variances, or a matrix. It yields standard errors.
        optimizer: any optax optimizer; L-BFGS by default. It sees each parameter in units of its start.
        starts: how many searches run at once. All but the first start at scattered points.
        steps: the most steps that a search takes.
        tolerance: the miss, relative to a target's size, at which it counts as met.
        seed: scatters the starts.
        progress: whether a search that takes a while shows how far it is.
        order: the order of the solution that `statistics` receives.

    Returns:
        The `.parameters` found, their `.fit`, and whether the search `.converged`.

    Raises:
        ModelError: if no start has a solution, or `statistics` does not match `targets`.

    Examples:
        >>> model = dj.load_model("rbc")
        >>> ratio = lambda solution: {"k/y": solution.steady_state["k"] / solution.steady_state["y"]}
        >>> fit = dj.calibrate(model, ratio, {"k/y": 10}, free=["delta"], progress=False)
        >>> print(f"{fit.parameters['delta']:.4f}")
        0.0229
    """
    _check_options(statistics, optimizer, starts, steps, tolerance, seed)
    if is_traced((parameters, targets)):
        raise ModelError("`calibrate` cannot run under `jit`, `grad` or `vmap`. Call it in a Python loop.")
    region, wanted = Region(model, free, parameters, bounds), Targets(targets)
    spread = None if covariance is None else wanted.matrix(covariance, "covariance")
    fixed = {name: float(value) for name, value in ({} if parameters is None else parameters).items()}
    distance = Distance(model, statistics, wanted, weight_root(wanted, weights, spread), region, fixed, order)

    with compilable("`statistics`"):
        first = feasible_starts(distance, region.starts(starts, seed))
    if np.isinf(first.loss).all():
        raise ModelError(_why_no_start(model, distance, first.row(0), fixed, order))
    with progress_bar("Calibrating", steps, progress) as advance:
        search = (distance, first, steps, tolerance, advance)
        outcome = descend(*search) if optimizer is None else follow(optimizer, *search)

    verdict = judge(distance, first, outcome, spread, tolerance)
    result = _result(model, distance, outcome, verdict, fixed, spread, order)
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result


def _check_options(
    statistics: object, optimizer: object, starts: int, steps: int, tolerance: float, seed: int
) -> None:
    if not callable(statistics):
        raise ModelError("`statistics` must be a function from a solution to a dict like `targets`.")
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise ModelError(f"`optimizer` must come from optax, as `optax.adam(0.01)` does, not {optimizer!r}.")
    if not (isinstance(tolerance, int | float) and 0 < tolerance < 1):
        raise ModelError(f"`tolerance` must be a number between 0 and 1, not {tolerance!r}.")
    checked_count(starts, "starts", each=8)
    checked_count(steps, "steps")
    checked_count(seed, "seed", least=0)


def _why_no_start(
    model: Model, distance: Distance, point: Points, fixed: dict[str, float], order: int
) -> str:
    cure = "Start elsewhere by setting the free parameters, or try more starts."
    try:
        solve(model, fixed | distance.region.values(point.position), order=order)
    except ModelError as error:
        return f"The search cannot start where the model has no solution. {cure}\n{error}"
    broken = ~np.isfinite(point.fit) | ~np.isfinite(point.jacobian).all(axis=1)
    names = listing(np.array(distance.targets.labels)[broken]) if broken.any() else "the loss"
    return f"At the start, {names} has no finite value or derivative. {cure}"


def _result(
    model: Model,
    distance: Distance,
    outcome: Descent,
    verdict: Verdict,
    fixed: dict[str, float],
    spread: np.ndarray | None,
    order: int,
) -> Calibration:
    import pandas as pd

    region, point = distance.region, outcome.points.row(verdict.best)
    names = pd.Index(region.names, name="parameter")
    ends = pd.DataFrame([region.values(position) for position in outcome.points.position])
    searches = pd.DataFrame({"loss": outcome.points.loss, "steps": outcome.steps})
    return Calibration(
        model=model,
        parameters=fixed | region.values(point.position),
        free=region.names,
        converged=not verdict.problems,
        message=" ".join(verdict.problems) or _success(distance, point, verdict.p_value),
        missed=verdict.missed,
        unidentified=verdict.unidentified,
        loss=float(point.loss),
        covariance=None if spread is None else pd.DataFrame(verdict.covariance, names, names),
        p_value=verdict.p_value,
        starts=pd.concat([ends, searches], axis=1).rename_axis("start"),
        _targets=distance.targets,
        _fit=point.fit,
        _order=order,
        _target_errors=None if spread is None else np.sqrt(np.diag(spread)),
    )


def _success(distance: Distance, point: Points, p_value: float) -> str:
    if np.isnan(p_value):
        return "The targets are met."
    held = np.array(distance.region.names)[distance.held(point)]
    caveat = f" A bound holds {listing(held)}, which the standard errors take as fixed." if len(held) else ""
    chance = f"Sampling error alone gives misses as large with probability p = {p_value:.2g}."
    return f"This is the best fit. {chance}{caveat}"
