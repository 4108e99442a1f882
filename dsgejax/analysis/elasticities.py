"""The elasticity of any result to every parameter."""

import dataclasses
import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from dsgejax.analysis.paths import host
from dsgejax.core import Axis, ModelError, Result, Table, by_name, positions
from dsgejax.core.arguments import Names, checked_count, chosen
from dsgejax.model import Model, Parameters, check_free, parameter_vector
from dsgejax.solver import Solution, solve

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_PANELS = 12
# A statistic this small beside its own changes is zero but for rounding.
_ZERO = 1e-12


class Sensitivity(Result):
    """How statistics move with the parameters. A lone unnamed statistic has no `[statistic]` level.

    Attributes:
        value: `value[statistic]`.
        elasticity: `elasticity[statistic][parameter]`, the percent change of the statistic for one
            percent of the parameter. It is NaN where the statistic is zero or infinite.
        derivative: `derivative[statistic][parameter]`.
    """

    value: Table | Array
    elasticity: Table
    derivative: Table

    def to_frame(self) -> "pd.DataFrame":
        """The elasticities, with a row for each parameter."""
        frame = self.elasticity.to_frame()
        if self.elasticity.array.ndim > len(self.elasticity.named):
            return frame
        return frame.T if len(self.elasticity.named) > 1 else frame.set_axis(["elasticity"], axis=1)

    def plot(self, *, statistics: Names = None, most: int = 10) -> "Figure":
        """For each statistic (the first twelve by default), bars of its `most` largest elasticities."""
        from dsgejax.core import charts

        table = host(self.elasticity)
        panels = dict(table) if len(table.named) > 1 else {"": table}
        names = (
            list(panels)[:_MOST_PANELS]
            if statistics is None
            else chosen(statistics, list(panels), "statistic")
        )
        return charts.ranked_bars(
            {name: dict(panels[name]) for name in names}, "elasticity", checked_count(most, "most")
        )


def sensitivity(
    model: Model,
    statistics: Callable[[Solution], PyTree],
    parameters: Parameters | None = None,
    *,
    free: Names = None,
    order: int = 1,
) -> Sensitivity:
    """The exact elasticities and derivatives of any statistics to the parameters.

    The steady state and the derived parameters follow each change.

    Args:
        model: the model.
        statistics: a function of a solution that returns a number, an array, a result such as
            `dj.moments(solution).std`, or a dict of these. Each number in it is one statistic, named
            like `"y"` or `"irf e_r y 4"`.
        parameters: values that replace the model's defaults.
        free: the parameters to vary; all by default.
        order: the order of the solution that `statistics` receives.

    Returns:
        The values, and `.elasticity[statistic][parameter]` and `.derivative[statistic][parameter]`.

    Raises:
        ModelError: if the model has no solution, or `statistics` returns anything but real numbers.

    Examples:
        >>> model = dj.load_model("rbc")
        >>> found = dj.sensitivity(model, lambda solution: {"volatility": dj.moments(solution).std["y"]})
        >>> print(f"{found.elasticity['volatility']['sigma']:.2f}")
        1.00
    """
    if not callable(statistics):
        raise ModelError(
            "`statistics` must be a function, such as `lambda solution: dj.moments(solution).std`."
        )
    solution = solve(model, parameters, order=order)
    if isinstance(free, str | list | tuple):
        check_free(model, [free] if isinstance(free, str) else free)
    names = chosen(free, list(model.parameters), "parameter")
    if not names:
        raise ModelError(f"The model '{model.name}' has no parameters to vary.")
    point, places = parameter_vector(model, parameters), positions(list(model.parameters), names)
    labels: list[str] = []

    def numbers(arrays: Solution) -> list[Array]:
        entries = list(_entries(statistics(eqx.combine(arrays, solution)), ""))
        labels.extend(label for some, _ in entries for label in some)
        return [array for _, array in entries]

    # The solution's derivatives are compiled once for a model, and `statistics` runs anew each time,
    # so it never sees stale values of the variables that it closes over.
    along = partial(jax.jvp, numbers, (_arrays(solution),))
    tangents = _solution_derivatives(model, point, tuple(places.tolist()), order)
    tangents = jax.tree.unflatten(jax.tree.structure(_arrays(solution)), jax.tree.leaves(tangents))
    values, derivatives = jax.vmap(lambda tangent: along((tangent,)), out_axes=(None, -1))(tangents)
    _check_labels(labels)
    value, elasticity, derivative = _elasticities(
        values, derivatives, point[places], solution.ok, labels == [""]
    )
    axes = (Axis("statistic", tuple(labels)), Axis("parameter", names))
    if labels == [""]:
        return Sensitivity(value, Table(elasticity, axes[1:]), Table(derivative, axes[1:]))
    return Sensitivity(by_name(value, "statistic", labels), Table(elasticity, axes), Table(derivative, axes))


def _arrays(solution: Solution) -> Solution:
    """The part of a solution that has derivatives."""
    return eqx.filter(solution, eqx.is_inexact_array)


@partial(jax.jit, static_argnums=(0, 2, 3))
def _solution_derivatives(model: Model, point: Array, places: tuple[int, ...], order: int) -> Solution:
    def arrays(vector: Array) -> Solution:
        return _arrays(solve(model, dict(zip(model.parameters, vector, strict=True)), order=order))

    return jax.vmap(lambda move: jax.jvp(arrays, (point,), (move,))[1])(np.eye(len(point))[list(places)])


@partial(jax.jit, static_argnums=4)
def _elasticities(
    values: list[Array], derivatives: list[Array], point: Array, ok: Array, lone: bool
) -> tuple[Array, ...]:
    value = jnp.concatenate([jnp.ravel(array).astype(float) for array in values])
    derivative = jnp.concatenate([array.reshape(-1, len(point)) for array in derivatives])
    finite = (jnp.isfinite(value) & ok)[:, None]
    change = jnp.where(finite, derivative, 0) * point
    size = jnp.abs(value[:, None])
    defined = finite & (size > _ZERO * jnp.maximum(jnp.abs(change).max(axis=1, keepdims=True), 1e-2))
    elasticity = jnp.where(defined, change / jnp.where(defined, value[:, None], 1), jnp.nan)
    results = value, elasticity, jnp.where(finite, derivative, jnp.nan)
    return tuple(array[0] for array in results) if lone else results


def _entries(result: PyTree, prefix: str) -> Iterator[tuple[list[str], Array]]:
    """The arrays in a result, each with a name for each of its numbers."""
    if isinstance(result, Table):
        axes = (*result.named, *result.inner)
        added = map(range, result.array.shape[: result.array.ndim - len(axes)])
        yield _labels(prefix, [*added, *(axis.labels for axis in axes)]), result.array
    elif isinstance(result, Mapping | list | tuple):
        for key, part in result.items() if isinstance(result, Mapping) else enumerate(result):
            yield from _entries(part, f"{prefix} {key}")
    elif isinstance(result, Result) and not isinstance(result, Solution):
        for field in dataclasses.fields(result):
            if isinstance(part := getattr(result, field.name), Result):
                yield from _entries(part, f"{prefix} {field.name}")
    elif (
        isinstance(result, jax.Array | np.ndarray | np.number | float | int)
        and jnp.result_type(result).kind == "f"
    ):
        yield _labels(prefix, list(map(range, np.shape(result)))), cast(Array, result)
    else:
        raise ModelError(
            f"`statistics` must return real numbers, arrays, results or a dict of them, not {result!r}."
        )


def _labels(prefix: str, axes: list[Sequence[Hashable]]) -> list[str]:
    return [" ".join(map(str, [prefix, *labels])).strip() for labels in itertools.product(*axes)]


def _check_labels(labels: list[str]) -> None:
    if not labels:
        raise ModelError("`statistics` returned no numbers.")
    if len(set(labels)) < len(labels):
        raise ModelError("Two statistics have the same name. Give them other keys.")
