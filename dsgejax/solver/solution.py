"""A solved model."""

import dataclasses
from functools import partial
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.core import Axis, ModelError, Result, Table, by_name, is_traced
from dsgejax.linalg import UNIT_ROOT_MARGIN
from dsgejax.model import Model, structure_of
from dsgejax.solver.episode_rules import EpisodeRules
from dsgejax.solver.linearization import linearize_at, with_jacobian
from dsgejax.solver.motion import LawOfMotion
from dsgejax.solver.perturbation.eigenvalues import find_roots
from dsgejax.solver.perturbation.higher_order import Derivatives
from dsgejax.solver.perturbation.polynomial import Polynomial, coefficients, monomials, resting_point
from dsgejax.solver.piecewise.constraints import constraint_names, linearize_constraints
from dsgejax.solver.piecewise.regimes import Regimes
from dsgejax.solver.status import Status, status_of

if TYPE_CHECKING:
    import pandas as pd


class Solution(Result):
    """A model's solution. Where it failed, its decision rule is NaN.

    In deviations from the steady state, each variable is a polynomial in last period's states and this
    period's shocks; `decision_rule` has the coefficients. A piecewise solution follows that rule while
    no constraint is expected to bind. These describe the usual times. The solution also holds the rules
    of the model's episodes, and fails if one of them does.
    """

    model: Model = eqx.field(static=True)
    _code: Array
    _parameters: Float[Array, " parameters"]
    _steady: Float[Array, " variables"]
    _rule: Float[Array, "variables states+shocks"]
    # Whether the analysis must look for unit roots. Models without any are spared the work.
    _unit_roots: bool = eqx.field(static=True)
    _higher: Derivatives | None = None
    _regimes: Regimes | None = None
    # Whether `_unit_roots` is known to hold at these values too, and not only at the model's defaults.
    _roots_are_known: bool = eqx.field(static=True, default=False)
    _episodes: EpisodeRules | None = None

    @property
    def order(self) -> int:
        """The order of the perturbation: 1, 2 or 3."""
        return 1 if self._higher is None else 2 if self._higher.zzz is None else 3

    @property
    def piecewise(self) -> bool:
        """Whether it honours occasionally binding constraints."""
        return self._regimes is not None

    @property
    def status(self) -> Status | Array:
        """A `Status`; under a transformation or for many draws, an array of their codes."""
        return status_of(self._code)

    @property
    def ok(self) -> bool | Array:
        """Whether the status is `OK`."""
        return self.status == Status.OK

    @property
    def steady_state(self) -> Table:
        """The steady state, by variable."""
        return by_name(self._steady[..., : len(self.model.variables)], "variable", self.model.variables)

    @property
    def parameters(self) -> Table:
        """The values of all parameters, derived ones too."""
        return by_name(self._parameters, "parameter", structure_of(self.model).parameters)

    @property
    def decision_rule(self) -> Table:
        """Coefficients, as in `decision_rule["c"]["k(-1)"]` and `decision_rule["c"]["e"]`.

        Higher orders add the correction for risk as `"constant"`, and products such as `"k(-1)*e"`.
        """
        model = self.model
        structure = structure_of(model)
        inputs = [*(f"{structure.variables[i]}(-1)" for i in structure.states), *model.shocks]
        names, rule = _polynomial_terms(inputs, self._rule, self._higher)
        axes = (Axis("variable", tuple(model.variables)), Axis("input", tuple(names)))
        return Table(rule[..., : len(model.variables), :], axes)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The linearized model's roots, as complex numbers in rising order of their modulus.

        As in Dynare's `check`, there is one for each variable with a lag and one for each with a lead, and
        some may be zero or infinite. A unique stable solution has as many above one in modulus as there are
        variables with a lead. They are also there if that count fails, after `solve(check=False)`.

        Raises:
            ModelError: under a JAX transformation or for many draws, since they come from SciPy's QZ
                decomposition; and if the model has no steady state, no derivative, or is singular.

        Examples:
            >>> solution = dj.solve(dj.load_model("rbc"))
            >>> int((abs(solution.eigenvalues) > 1).sum())
            2
        """
        if is_traced(self) or np.ndim(self._code):
            raise ModelError(
                "`eigenvalues` needs one solution with plain values, so it cannot be used under `jit`, "
                "`vmap` or `grad`, or in a sweep. There, `status` tells whether the solution is unique."
            )
        if self.status in (Status.NO_STEADY_STATE, Status.NOT_DIFFERENTIABLE, Status.SINGULAR):
            raise ModelError(
                f"A solution with the status {Status(int(self._code)).name} has no eigenvalues. Solve "
                "without `check=False` to learn the cause."
            )
        with jax.core.eval_context():
            values = steady_values(self)
            system = linearize_at(self.model, values, True)
            if self.piecewise:
                system = with_jacobian(self.model, system, linearize_constraints(self.model, values).jacobian)
        structure = structure_of(self.model)
        # Each variable without a lead adds one more infinite root, which says nothing about the model.
        count = len(structure.states) + len(structure.forward)
        return find_roots(self.model, jax.device_get(system)).values[:count]

    @property
    def stochastic_steady_state(self) -> Table:
        """Where the pruned economy comes to rest if agents expect shocks and none comes, by variable.

        It is NaN for a variable that risk and a unit root keep moving.
        """
        if self._higher is None:
            return self.steady_state
        states = tuple(structure_of(self.model).states.tolist())
        unit_roots = has_unit_roots(allowing_unit_roots(self))
        rest = partial(resting_point, states=states, unit_roots=unit_roots)
        moved = jnp.vectorize(rest, signature="(n,z),(n)->(n)")(self._rule, self._higher.ss / 2)
        levels = self._steady + moved
        return by_name(levels[..., : len(self.model.variables)], "variable", self.model.variables)

    def to_frame(self) -> "pd.DataFrame":
        """Return each variable's steady state and rule or, for many draws, each status and steady state."""
        import pandas as pd

        if np.ndim(self._code):
            frame = self.steady_state.to_frame()
            statuses = [Status(code).name for code in np.ravel(self._code)]
            return pd.concat([pd.Series(statuses, frame.index, name="status"), frame], axis=1)
        steady = self.steady_state.to_frame().set_axis(["steady state"], axis=1)
        return pd.concat([steady, self.decision_rule.to_frame()], axis=1)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self._code):
            return super().__repr__()
        kind = "" if is_linear(self) else f" ({kind_of(self)})"
        heading = f"Solution of {self.model.name}{kind}: {Status(int(self._code)).name}"
        return f"{heading}\n{self.to_frame().round(10)}"


def _polynomial_terms(inputs: list[str], rule: Array, higher: Derivatives | None) -> tuple[list[str], Array]:
    """Return the names of the rule's terms, and each variable's coefficients of them."""
    if higher is None:
        return inputs, rule
    names = ["constant", *inputs]
    risk_in_slopes = 0 if higher.zss is None else higher.zss / 2
    columns = [higher.ss[..., None] / 2, rule + risk_in_slopes]
    for degree, derivatives in ((2, higher.zz), (3, higher.zzz)):
        if derivatives is not None:
            names += ["*".join(inputs[i] for i in factors) for factors in monomials(len(inputs), degree)]
            columns.append(coefficients(derivatives, degree))
    return names, jnp.concatenate(columns, axis=-1)


def has_unit_roots(solution: Solution) -> bool:
    """Return whether the analysis must look for unit roots."""
    return solution._unit_roots


def allowing_unit_roots(solution: Solution) -> Solution:
    """Return the solution, marked so that the analysis looks for unit roots if its values may have any.

    Only the defaults mark it under a transformation. Looking costs a few products and some compilation.
    """
    if solution._unit_roots or solution._roots_are_known:
        return solution
    if is_traced(solution) or _shows_unit_root(solution):
        return dataclasses.replace(solution, _unit_roots=True)
    return solution


def with_known_roots(solution: Solution) -> Solution:
    """Return the solution, marked so that the analysis looks for no unit roots but those already known."""
    return dataclasses.replace(solution, _roots_are_known=True)


def _shows_unit_root(solution: Solution) -> bool:
    states = structure_of(solution.model).states
    transition = np.asarray(solution._rule)[..., states, : len(states)]
    roots = np.linalg.eigvals(np.nan_to_num(transition))  # a failed solution is NaN
    return bool(np.any(np.abs(roots) > 1 - UNIT_ROOT_MARGIN))


def rule_matrices(solution: Solution) -> list[Array]:
    """Return all variables' first-order coefficients of the lagged states, and those of the shocks."""
    return jnp.split(solution._rule, [len(structure_of(solution.model).states)], axis=1)


def law_of_motion(solution: Solution, pruning: bool = True) -> LawOfMotion:
    """Return the law by which the solution moves from period to period."""
    states = structure_of(solution.model).states
    return solution._regimes or Polynomial(solution._rule, solution._higher, states, pruning)


def binding_at_rest(solution: Solution) -> list[str]:
    """Return the constraints that a `.mod` file states with the wrong regime as the usual one."""
    if solution._regimes is None:
        return []
    names = constraint_names(solution.model)
    return [names[place] for place in solution._regimes.binding_at_rest()]


def higher_terms(solution: Solution) -> Derivatives | None:
    """Return the rule's derivatives beyond the first, or `None` at first order."""
    return solution._higher


def steady_values(solution: Solution) -> Array:
    """Return the steady state of all variables, auxiliary ones included, and then all parameters."""
    return jnp.concatenate([solution._steady, solution._parameters])


def first_order(solution: Solution) -> Solution:
    """Return the linear part of a solution."""
    return dataclasses.replace(solution, _higher=None, _regimes=None)


def is_linear(solution: Solution) -> bool:
    """Return whether the solution is a first-order rule with one regime."""
    return solution.order == 1 and not solution.piecewise


def kind_of(solution: Solution) -> str:
    """Return what a message calls the solution's method. To decide anything, use `is_linear`."""
    if solution.piecewise:
        return "piecewise linear"
    return {1: "first order", 2: "second order", 3: "third order"}[solution.order]


def require_solution(solution: Solution) -> Solution:
    """Return the argument if it is one solution. Refuse a model, say, or the solutions of many draws."""
    if not isinstance(solution, Solution):
        raise ModelError(
            f"Expected a solution, not a {type(solution).__name__}. Call `dj.solve(model)` first."
        )
    if np.ndim(solution._code):
        raise ModelError(
            "This holds the solutions of many draws. Apply the function to each with `jax.vmap`."
        )
    return solution


def require_linear(solution: Solution, what: str, cure: str = "") -> Solution:
    """Return a linear solution. Refuse any other, and say that `what` needs one and what else would do."""
    if not is_linear(solution):
        alternative = f", or {cure}" if cure else ""
        raise ModelError(
            f"{what} needs a linear, first-order solution, and this one is {kind_of(solution)}. "
            f"Pass it `dj.solve(model)`{alternative}."
        )
    return solution
