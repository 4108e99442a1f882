"""A solved model, and the ways in which solving can fail."""

from enum import IntEnum
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.core import Axis, Result, Table, by_name, is_traced
from dsgejax.model import Model, structure_of

if TYPE_CHECKING:
    import pandas as pd


class Status(IntEnum):
    """Whether a model has one stable solution at some parameters and, if not, why not.

    Attributes:
        OK: there is exactly one stable solution.
        NO_STEADY_STATE: none was found, or the closed form does not solve the equations.
        INDETERMINATE: too few roots are unstable, so there are many stable solutions.
        NO_STABLE_SOLUTION: too many roots are unstable.
        RANK_FAILURE: the jump variables cannot offset the unstable roots.
        SINGULAR: the equations do not determine the variables; one is redundant.
        NOT_DIFFERENTIABLE: an equation has no finite derivative at the steady state.
        INACCURATE: rounding kept the solution from satisfying the equations.
    """

    OK = 0
    NO_STEADY_STATE = 1
    INDETERMINATE = 2
    NO_STABLE_SOLUTION = 3
    RANK_FAILURE = 4
    SINGULAR = 5
    NOT_DIFFERENTIABLE = 6
    INACCURATE = 7


class Solution(Result):
    """A model's first-order solution. Where it failed, its decision rule is NaN.

    In deviations from the steady state, each variable is a linear function of last period's
    states and this period's shocks; `decision_rule` has the coefficients.
    """

    model: Model = eqx.field(static=True)
    _code: Array
    _parameters: Float[Array, " parameters"]
    _steady: Float[Array, " variables"]
    _rule: Float[Array, "variables states+shocks"]
    # Whether the analysis must look for unit roots. Models without any are spared the work.
    _unit_roots: bool = eqx.field(static=True)

    @property
    def status(self) -> Any:
        """A `Status`; under a transformation or for many draws, an array of their codes."""
        return self._code if is_traced(self._code) or np.ndim(self._code) else Status(int(self._code))

    @property
    def ok(self) -> Any:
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
        """Coefficients, as in `decision_rule["c"]["k(-1)"]` and `decision_rule["c"]["e"]`."""
        model, structure = self.model, structure_of(self.model)
        inputs = (*(f"{structure.variables[i]}(-1)" for i in structure.states), *model.shocks)
        axes = (Axis("variable", tuple(model.variables)), Axis("input", inputs))
        return Table(self._rule[..., : len(model.variables), :], axes)

    def to_frame(self) -> "pd.DataFrame":
        """Each variable's steady state and decision rule; for many draws, status and steady state."""
        import pandas as pd

        if np.ndim(self._code):
            frame = self.steady_state.to_frame()
            status = pd.Series(
                [Status(code).name for code in np.ravel(self._code)], frame.index, name="status"
            )
            return pd.concat([status, frame], axis=1)
        steady = self.steady_state.to_frame().set_axis(["steady state"], axis=1)
        return pd.concat([steady, self.decision_rule.to_frame()], axis=1)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self._code):
            return super().__repr__()
        return f"Solution of {self.model.name}: {self.status.name}\n{self.to_frame().round(10)}"


def has_unit_roots(solution: Solution) -> bool:
    """Whether the analysis must look for unit roots."""
    return solution._unit_roots


def rule_matrices(solution: Solution) -> list[Array]:
    """The first-order coefficients of the lagged states, and of the shocks, auxiliary variables included."""
    return jnp.split(solution._rule, [len(structure_of(solution.model).states)], axis=1)
