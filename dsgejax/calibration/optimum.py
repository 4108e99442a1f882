"""The parameters that minimize any function of the solution, such as the best simple rule."""

import warnings
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array

from dsgejax.calibration.region import Bounds, Region
from dsgejax.core import (
    ConvergenceWarning,
    ModelError,
    ModelWarning,
    Table,
    is_traced,
    latex_table,
    listing,
    positions,
)
from dsgejax.core.arguments import checked_count
from dsgejax.model import Model, Parameters, check_free, parameter_vector
from dsgejax.model.tracing import scalar
from dsgejax.multistart import Descent, Multistart, Objective
from dsgejax.runtime import one_blas_thread, raise_if_stopped
from dsgejax.runtime.compiling import compilable, digest
from dsgejax.solver import Solution, checked_method, compute, solve
from dsgejax.sweeps.sweeping import flat_draws

if TYPE_CHECKING:
    import pandas as pd

Criterion = Callable[[Solution], ArrayLike]

_MOST_DRAWS, _CANDIDATES_A_START, _KEPT_PROGRAMS = 200, 16, 16
# A point is stationary if moving a parameter by its own size gains less than this share of the whole gain.
_FLAT = 1e-4
_FAR = 1e3
_LBFGS_OPTIONS = {"ftol": 1e-13, "gtol": 1e-9, "maxfun": 1000}

_programs: OrderedDict[tuple[Model, int, str], Callable[..., tuple[Array, Array]]] = OrderedDict()


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """The best point that `optimize` found.

    Attributes:
        model: the model.
        parameters: the values found, and any that the call fixed: ready for `solve`.
        value: the objective there.
        converged: whether the search ended at a minimum, inside the allowed region or on its edge.
        edges: what holds the optimum: the parameters on a bound, and `"determinacy"` for the edge of the
            region with a unique stable solution.
        message: what happened, in words.
        starts: where each search ended, with its value.
        order: that of the solutions.
    """

    model: Model
    parameters: dict[str, float]
    value: float
    converged: bool
    edges: tuple[str, ...]
    message: str
    starts: "pd.DataFrame"
    order: int

    @cached_property
    def solution(self) -> Solution:
        """The model solved at `parameters`."""
        return solve(self.model, self.parameters, order=self.order)

    def to_frame(self) -> "pd.DataFrame":
        """The free parameters beside the model's defaults."""
        import pandas as pd

        rows = {
            name: (self.model.parameters[name], self.parameters[name]) for name in self.starts.columns[:-1]
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["default", "optimum"]).rename_axis("parameter")

    def to_latex(self, *, digits: int = 4) -> str:
        """`to_frame` as a LaTeX `tabular` (for booktabs), with `digits` significant digits."""
        return latex_table(self.to_frame(), digits)

    def __repr__(self) -> str:
        return f"Optimum of {self.model.name}: {self.value:.8g}\n{self.message}\n\n{self.to_frame()}"


class _End(NamedTuple):
    """Where one search ended, whether the objective is flat there, and whether an edge blocks the way."""

    value: float
    point: np.ndarray
    stationary: bool
    blocked: bool


def optimize(
    model: Model,
    objective: Criterion,
    *,
    free: Sequence[str],
    bounds: Bounds | None = None,
    order: int = 1,
    parameters: Parameters | None = None,
    draws: Mapping[str, ArrayLike] | Table | None = None,
    starts: int = 4,
    seed: int = 0,
) -> Optimum:
    """Minimize a function of the solution by its gradient, where the model is determinate.

    Args:
        model: the model.
        objective: takes a solution and returns one number, such as a weighted variance or minus welfare.
        free: the parameters that may move, such as a policy rule's.
        bounds: `(lower, upper)` for some of them; `None` is no limit. Others keep within their prior's
            bounds.
        order: the order of the solution that `objective` receives. Welfare needs 2.
        parameters: values that replace the model's defaults. The free ones start there, and the others
            hold in every draw.
        draws: values of other parameters, such as a posterior's `.draws`. The objective is then the mean over
            at most 200 of them, evenly spaced, and the model must be determinate at each.
        starts: how many searches to make. All but the first start at scattered points.
        seed: scatters the starts.

    Returns:
        The best `.parameters` and their `.value`, and whether the search `.converged`.

    Raises:
        ModelError: if no start has a solution and a finite objective.

    Warns:
        ModelWarning: if the optimum lies on a bound, or on the edge of the determinate region.
        ConvergenceWarning: if the search stops elsewhere than at a minimum.

    Examples:
        >>> model = dj.load_model("nk3")
        >>> loss = lambda solution: (dj.moments(solution, variables=["x", "r"]).std.array ** 2).sum()
        >>> dj.optimize(model, loss, free=["phi_x"], bounds={"phi_x": (0, 5)}).converged
        True
    """
    import pandas as pd

    if not callable(objective):
        raise ModelError(
            "`objective` must be a function, such as `lambda solution: dj.moments(solution).std['y']`."
        )
    if is_traced(parameters):
        raise ModelError("`optimize` cannot run under `jit`, `grad` or `vmap`. Call it in a Python loop.")
    region = Region(model, free, parameters, bounds)
    count = checked_count(starts, "starts", each=_CANDIDATES_A_START * len(region.names))
    fixed = {name: float(value) for name, value in ({} if parameters is None else parameters).items()}
    rows, order = _rows(model, fixed, draws), checked_method(model, order, False)[0]
    evaluate = _evaluator(model, objective, order, region, rows)
    search = Multistart(
        _LBFGS_OPTIONS, np.column_stack([region.lower, region.upper]), rescale=True, least_share=1e-3
    )
    with one_blas_thread():
        candidates = region.starts(count * _CANDIDATES_A_START, checked_count(seed, "seed", 0))
        usable = (point for point in candidates if np.isfinite(evaluate(point)[0]))
        ends = search.minimize(evaluate, islice(usable, count), partial(_finish, evaluate, region))
    if not ends:
        raise ModelError(_why_no_start(model, objective, order, region, rows))
    best = min(ends, key=lambda end: end.value)
    on_bound = (best.point <= region.lower) | (best.point >= region.upper)
    edges = (*np.array(region.names)[on_bound].tolist(), *["determinacy"] * best.blocked)
    converged, message = _verdict(best, region, on_bound)
    if edges or not converged:
        warnings.warn(message, ModelWarning if converged else ConvergenceWarning, stacklevel=2)
    table = pd.DataFrame(
        [[*region.values(end.point).values(), end.value] for end in ends],
        columns=[*region.names, "objective"],
    )
    return Optimum(
        model,
        fixed | region.values(best.point),
        best.value,
        converged,
        edges,
        message,
        table.rename_axis("start"),
        order,
    )


def _rows(model: Model, fixed: Parameters, draws: Mapping[str, ArrayLike] | Table | None) -> np.ndarray:
    """All free parameters, in a row for each draw."""
    base = parameter_vector(model, fixed)[None]
    if draws is None:
        return base
    columns, _ = flat_draws(cast(Mapping, draws))
    check_free(model, list(columns))
    total = len(next(iter(columns.values())))
    kept = np.arange(min(total, _MOST_DRAWS)) * total // min(total, _MOST_DRAWS)
    rows = base.repeat(len(kept), axis=0)
    if not columns.keys() - fixed.keys():
        raise ModelError("`parameters` fixes all that `draws` would vary. Leave those out of `parameters`.")
    for name in columns.keys() - fixed.keys():
        rows[:, list(model.parameters).index(name)] = columns[name][kept]
    return rows


def _evaluator(model: Model, objective: Criterion, order: int, region: Region, rows: np.ndarray) -> Objective:
    """The mean objective and its gradient; infinite where either is not finite at some draw."""

    def value(free: Array) -> Array:
        solution = solve(model, dict(zip(model.parameters, free, strict=True)), order=order)
        return jnp.where(solution.ok, scalar(objective(solution), "`objective`"), jnp.nan)

    # The objective is traced anew, since what it reads may have changed. Its gradient is compiled once.
    with compilable("`objective`"):
        traced = jax.jit(lambda solution: objective(solution)).trace(compute(model, rows[0], order, 0))
    key = model, order, digest(traced, str(traced.jaxpr))
    program = _programs.setdefault(key, jax.jit(lambda rows: lax.map(jax.value_and_grad(value), rows)))
    _programs.move_to_end(key)
    if len(_programs) > _KEPT_PROGRAMS:
        _programs.popitem(last=False)
    places = positions(list(model.parameters), region.names)

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        moved = rows.copy()
        moved[:, places] = point * region.units
        values, gradients = map(np.asarray, program(moved))
        mean, gradient = values.mean(), gradients[:, places].mean(axis=0) * region.units
        return (
            (float(mean), gradient)
            if np.isfinite([mean, *gradient]).all()
            else (np.inf, np.zeros_like(point))
        )

    return evaluate


def _finish(evaluate: Objective, region: Region, descent: Descent) -> _End:
    """Return where a search ends. If an edge stopped the descent, a simplex slides along that edge."""
    from scipy.optimize import minimize

    end = _assessed(evaluate, region, descent, descent.point)
    if end.stationary:
        return end

    def rescaled(point: np.ndarray) -> float:
        raise_if_stopped()
        value, _ = evaluate(point)
        return min((value - descent.first_value) / descent.unit, 10.0)

    options = {"xatol": 1e-7, "fatol": 1e-10, "maxfev": 400 * len(end.point)}
    bounds = np.column_stack([region.lower, region.upper])
    found = minimize(rescaled, end.point, method="Nelder-Mead", bounds=bounds, options=options)
    return _assessed(evaluate, region, descent, found.x)


def _assessed(evaluate: Objective, region: Region, descent: Descent, point: np.ndarray) -> _End:
    """Return a point with its value, and with what keeps the objective from falling further."""
    value, gradient = evaluate(point)
    sizes = np.maximum(np.abs(point), 1)
    held = ((point <= region.lower) & (gradient > 0)) | ((point >= region.upper) & (gradient < 0))
    slope = np.where(held, 0, gradient) * sizes
    steepest = np.abs(slope).max()
    if steepest <= _FLAT * max(descent.first_value - value, descent.unit) + 1e-13 * abs(value):
        return _End(value, point, stationary=True, blocked=False)
    downhill = np.clip(point - 1e-4 * sizes * slope / steepest, region.lower, region.upper)
    return _End(value, point, stationary=False, blocked=evaluate(downhill)[0] == np.inf)


def _verdict(best: _End, region: Region, on_bound: np.ndarray) -> tuple[bool, str]:
    names = np.array(region.names)
    if (far := (np.abs(best.point) > _FAR) & ~on_bound).any():
        return (
            False,
            f"The objective keeps falling as {listing(names[far])} grows without limit. Give it `bounds`.",
        )
    if not (best.stationary or best.blocked):
        return (
            False,
            "The search stopped where the objective still falls. Try more `starts`, or give `bounds`.",
        )
    edges = [f"on a bound of {listing(names[on_bound])}"] * bool(on_bound.any())
    edges += [
        "on the edge of the region where the model is determinate and the objective finite"
    ] * best.blocked
    return True, f"The optimum lies {', and '.join(edges)}." if edges else "The optimum is interior."


def _why_no_start(model: Model, objective: Criterion, order: int, region: Region, rows: np.ndarray) -> str:
    headline = "No start has a solution and a finite objective" + " at every draw" * (len(rows) > 1)
    for row in rows:
        try:
            value = objective(
                solve(
                    model,
                    dict(zip(model.parameters, row, strict=True)) | region.values(region.start),
                    order=order,
                )
            )
        except ModelError as error:
            return f"{headline}. Set the free parameters elsewhere, or widen `bounds`. At the first:\n{error}"
        if not np.isfinite(value):
            causes = "a unit root" + ", or Student's t of at most two degrees" * bool(model.volatility)
            return f"{headline}. At the first the objective is {value}, as a variance is with {causes}."
    return f"{headline}. The objective has no finite gradient at the first: move it a little."
