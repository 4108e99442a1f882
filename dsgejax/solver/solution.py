"""A solved model, and the ways in which solving can fail."""

import dataclasses
from enum import IntEnum
from functools import partial
from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.core import Axis, ModelError, Result, Table, by_name, is_traced
from dsgejax.model import Model, structure_of
from dsgejax.solver.motion import LawOfMotion
from dsgejax.solver.perturbation.higher_order import Derivatives
from dsgejax.solver.perturbation.polynomial import Polynomial, coefficients, monomials, resting_point

if TYPE_CHECKING:
    import pandas as pd


class Status(IntEnum):
    """Whether a model has one stable solution at some parameters, or one path, and if not, why not.

    Attributes:
        OK: there is exactly one stable solution.
        NO_STEADY_STATE: none was found, or the closed form does not solve the equations.
        INDETERMINATE: too few roots are unstable, so there are many stable solutions.
        NO_STABLE_SOLUTION: too many roots are unstable.
        RANK_FAILURE: the jump variables cannot offset the unstable roots.
        SINGULAR: the equations do not determine the variables; one is redundant.
        NOT_DIFFERENTIABLE: an equation has no finite derivative at the steady state.
        INACCURATE: rounding kept the solution from satisfying the equations.
        NO_PATH: no path satisfies the equations, or a simulated one explodes.
        REGIMES_CYCLE: the guesses of when constraints bind never confirm themselves.
        STILL_BINDING: a constraint binds in the last period that was solved for.
        NOT_SETTLED: a perfect-foresight path is still far from its steady state in the last period.
        SEVERAL_PATHS: another sequence of regimes is valid too.
    """

    OK = 0
    NO_STEADY_STATE = 1
    INDETERMINATE = 2
    NO_STABLE_SOLUTION = 3
    RANK_FAILURE = 4
    SINGULAR = 5
    NOT_DIFFERENTIABLE = 6
    INACCURATE = 7
    NO_PATH = 8
    REGIMES_CYCLE = 9
    STILL_BINDING = 10
    NOT_SETTLED = 11
    SEVERAL_PATHS = 12


def status_of(code: Array) -> Status | Array:
    """A plain code as a `Status`. Traced codes, and those of many draws, stay as they are."""
    return code if is_traced(code) or np.ndim(code) else Status(int(code))


class Solution(Result):
    """A model's solution. Where it failed, its decision rule is NaN.

    In deviations from the steady state, each variable is a polynomial in last period's states and this
    period's shocks; `decision_rule` has the coefficients. A piecewise solution follows that rule while
    no constraint is expected to bind.
    """

    model: Model = eqx.field(static=True)
    _code: Array
    _parameters: Float[Array, " parameters"]
    _steady: Float[Array, " variables"]
    _rule: Float[Array, "variables states+shocks"]
    # Whether the analysis must look for unit roots. Models without any are spared the work.
    _unit_roots: bool = eqx.field(static=True)
    _higher: Derivatives | None = None
    _regimes: LawOfMotion | None = None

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
        model, structure = self.model, structure_of(self.model)
        inputs = [*(f"{structure.variables[i]}(-1)" for i in structure.states), *model.shocks]
        names, columns = list(inputs), [self._rule]
        if g := self._higher:
            names, columns = (
                ["constant", *names],
                [g.ss[..., None] / 2, self._rule + (0 if g.zss is None else g.zss / 2)],
            )
            for degree, derivatives in ((2, g.zz), (3, g.zzz)):
                if derivatives is not None:
                    names += ["*".join(inputs[i] for i in each) for each in monomials(len(inputs), degree)]
                    columns.append(coefficients(derivatives, degree))
        rule = jnp.concatenate(columns, axis=-1) if g else self._rule
        axes = (Axis("variable", tuple(model.variables)), Axis("input", tuple(names)))
        return Table(rule[..., : len(model.variables), :], axes)

    @property
    def stochastic_steady_state(self) -> Table:
        """Where the pruned economy comes to rest if agents expect shocks and none comes, by variable.

        It is NaN for a variable that risk and a unit root keep moving.
        """
        if self._higher is None:
            return self.steady_state
        states = tuple(structure_of(self.model).states.tolist())
        rest = partial(resting_point, states=states, unit_roots=self._unit_roots)
        moved = jnp.vectorize(rest, signature="(n,z),(n)->(n)")(self._rule, self._higher.ss / 2)
        return by_name(
            (self._steady + moved)[..., : len(self.model.variables)], "variable", self.model.variables
        )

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
        heading = f"Solution of {self.model.name}{kind_of(self, ' ({})')}: {Status(int(self._code)).name}"
        return f"{heading}\n{self.to_frame().round(10)}"


def has_unit_roots(solution: Solution) -> bool:
    """Whether the analysis must look for unit roots."""
    return solution._unit_roots


def rule_matrices(solution: Solution) -> list[Array]:
    """The first-order coefficients of the lagged states, and of the shocks, auxiliary variables included."""
    return jnp.split(solution._rule, [len(structure_of(solution.model).states)], axis=1)


def law_of_motion(solution: Solution, pruning: bool = True) -> LawOfMotion:
    """How the solution moves from period to period."""
    states = structure_of(solution.model).states
    return solution._regimes or Polynomial(solution._rule, solution._higher, states, pruning)


def higher_terms(solution: Solution) -> Derivatives | None:
    """The rule's derivatives beyond the first."""
    return solution._higher


def steady_values(solution: Solution) -> Array:
    """The steady state of all variables, auxiliary ones included, and then all parameters."""
    return jnp.concatenate([solution._steady, solution._parameters])


def first_order(solution: Solution) -> Solution:
    """The linear part of a solution."""
    return dataclasses.replace(solution, _higher=None, _regimes=None)


def is_linear(solution: Solution) -> bool:
    """Return whether the solution is a first-order rule with one regime."""
    return solution.order == 1 and not solution.piecewise


def kind_of(solution: Solution, form: str = "{}") -> str:
    """What sets a solution apart from a linear one, in words and put into `form`; nothing if it is linear."""
    kind = (
        "piecewise linear"
        if solution.piecewise
        else {2: "second order", 3: "third order"}.get(solution.order)
    )
    return form.format(kind) if kind else ""


def require_linear(solution: Solution, what: str, cure: str = "") -> Solution:
    """Refuse to do, for a nonlinear solution, what only a linear one allows."""
    if not is_linear(solution):
        raise ModelError(
            f"{what} needs a linear, first-order solution, and this one is {kind_of(solution)}. "
            f"Pass it `dj.solve(model)`{f', or {cure}' if cure else ''}."
        )
    return solution
