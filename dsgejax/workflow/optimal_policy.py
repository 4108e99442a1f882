"""Models under commitment and under discretion, with their steady states found and checked."""

import warnings
from typing import NamedTuple

import jax
import numpy as np
from jax.extend import core

from dsgejax.core import ModelError, ModelWarning, listing, positions
from dsgejax.core.arguments import Names
from dsgejax.model import Model, parameter_vector, structure_of
from dsgejax.model.objective import Discount, Objective, traced_objective
from dsgejax.policy import DiscretionModel, under_commitment, under_discretion
from dsgejax.policy.commitment import CHOICE, Bounds, Conditional
from dsgejax.solver import Status, linearize
from dsgejax.solver.diagnosis import explain_failure
from dsgejax.solver.linearization import linearize_at
from dsgejax.solver.programs import programs_of, values_at
from dsgejax.solver.steady_state.anchor import anchor, other_roots

_FREQUENCIES = np.linspace(0, np.pi, 40)


class _Candidate(NamedTuple):
    """A steady state of the planner's conditions. It is no maximum along the variables in `rises`."""

    values: np.ndarray
    utility: float
    rises: list[str]


def ramsey(
    model: Model,
    utility: Objective,
    *,
    without: Names,
    discount: Discount,
    instruments: Names = None,
    steady_state: Conditional | None = None,
    bounds: Bounds | None = None,
) -> Model:
    """The model under the policy that maximizes discounted utility with commitment.

    The planner's first-order conditions come from the nonlinear equations. The steady state is searched from
    the model's own, and from scattered starts. Parameters that the model's `steady_state` sets keep the
    values that they have under its rule, and `targets` stay met.

    Args:
        model: a complete model, with a policy rule.
        utility: `utility(lag, now, p)` for one period. For a loss, return its negative.
        without: the equations that the planner replaces, one for each instrument.
        discount: the planner's discount factor, in (0, 1]: a parameter's name, or a number.
        instruments: the variables that the planner sets. Only `steady_state` needs them.
        steady_state: `steady_state(p, steady)` returns closed forms, given the instruments' levels in
            `steady`.
        bounds: `(lower, upper)` for some variables: numbers, parameters' names or `None`. A `maximum` of a
            notional rate and its bound needs none: it stays a bound when the rule is taken out.

    Returns:
        An ordinary model, with a variable `"multiplier of NAME"` for each equation that is kept. Shocks and
        priors that only the replaced equations used are left out, and so are their scales and breaks.

    Raises:
        ModelError: if the equations do not match the instruments, the planner has no steady state, or an
            episode has `expected`.

    Warns:
        ModelWarning: if there are several steady states, saying which was taken, or if it is no maximum.

    Examples:
        >>> model = dj.load_model("nk3")
        >>> utility = lambda lag, now, p: -now.infl**2 - 0.25 * now.x**2
        >>> planned = dj.ramsey(model, utility, without="policy rule", discount="beta")
        >>> print(f"{dj.irf(dj.solve(planned))['e_u']['infl'][0]:.2f}")
        0.29
    """
    structure, own = structure_of(model), anchor(model) if structure_of(model).unknowns else None
    guess = _levels(model, own.offsets) if own and own.found else {}
    planned = under_commitment(
        model,
        utility,
        without=without,
        discount=discount,
        instruments=instruments,
        steady_state=steady_state,
        bounds=bounds,
        guess=guess,
    )
    free = parameter_vector(planned, None)
    if not anchor(planned).found:
        raise ModelError(
            "The planner's conditions have no steady state. Check that `without` names only policy rules, "
            f"and that utility has a maximum. {explain_failure(planned, free, Status.NO_STEADY_STATE)}"
        )
    roots = [anchor(planned).offsets, *other_roots(planned)]
    found = [
        _candidate(planned, structure.variables, utility, discount, values_at(planned, root, free))
        for root in roots
    ]
    best = _chosen(model, planned, found)
    if best.rises:
        warnings.warn(
            f"The planner's steady state is not a maximum: moving {listing(best.rises)} raises utility. "
            "Check utility's sign, since a loss must be negated. Otherwise the problem is not concave "
            "there.",
            ModelWarning,
            stacklevel=2,
        )
    if best is found[0]:
        return planned
    levels = dict(zip(programs_of(planned).names, best.values.tolist(), strict=True))
    return planned.replace(guess={name: levels[name] for name in structure_of(planned).unknowns})


def discretion(
    model: Model, loss: Objective, *, without: Names, discount: Discount, instruments: Names = None
) -> Model:
    """The model under the time-consistent policy that minimizes a discounted quadratic loss.

    Its equations are linearized at the model's own steady state, where the loss must be lowest.

    Args:
        model: a complete model, with a policy rule.
        loss: `loss(lag, now, p)` for one period, quadratic in the variables.
        without: the equations that the planner replaces, one for each instrument.
        discount: the planner's discount factor, in (0, 1]: a parameter's name, or a number.
        instruments: the variables that the planner sets, if their number is to be checked.

    Returns:
        A linear model with the same variables. Its solution has gradients in all parameters. Its
        equations are the decision rule, so it refuses announced shocks.

    Raises:
        ModelError: if the loss is not quadratic or does not fit the steady state, if the equations do not
            match the instruments, if the policy does not converge, or if an episode has `expected`.

    Examples:
        >>> model = dj.load_model("nk3")
        >>> loss = lambda lag, now, p: now.infl**2 + 0.25 * now.x**2
        >>> planned = dj.discretion(model, loss, without="policy rule", discount="beta")
        >>> print(f"{dj.irf(dj.solve(planned))['e_u']['infl'][0]:.2f}")
        0.43
    """
    planned = under_discretion(model, loss, without=without, discount=discount, instruments=instruments)
    system = jax.device_get(linearize(planned, parameter_vector(planned, None)))
    assert isinstance(planned, DiscretionModel)
    if obstacle := planned.obstacle(system.steady, system.parameters):
        raise ModelError(obstacle)
    return planned


def _levels(model: Model, offsets: np.ndarray) -> dict[str, float]:
    values = np.asarray(values_at(model, offsets, parameter_vector(model, None))).tolist()
    levels = dict(zip(programs_of(model).names, values, strict=True))
    return {name: levels[name] for name in structure_of(model).unknowns}


def _candidate(
    planned: Model, chosen: tuple[str, ...], utility: Objective, discount: Discount, values: np.ndarray
) -> _Candidate:
    """A maximum needs a Hessian that is negative on the constraints at each frequency.

    That is so where a push on the first-order conditions moves the variables against it (Benigno and
    Woodford, 2012).
    """
    structure, values = structure_of(planned), np.asarray(values)
    n, jacobian = len(structure.variables), np.asarray(linearize_at(planned, values, True).jacobian)
    level = float(core.jaxpr_as_fun(traced_objective(planned, utility))(*values[:n], *values)[0])
    beta = values[n + structure.parameters.index(discount)] if isinstance(discount, str) else discount
    A, B, C, _ = np.split(jacobian, np.cumsum([len(structure.forward), n, len(structure.states)]), axis=1)
    z = np.exp(1j * (_FREQUENCIES + 1e-3))[:, None, None] / np.sqrt(beta)
    pencil = z * (A @ np.eye(n)[structure.forward]) + B + C @ np.eye(n)[structure.states] / z
    pushes = np.eye(n)[:, positions(structure.equations, [CHOICE + name for name in chosen])]
    try:
        moves = np.linalg.solve(pencil, pushes)[:, positions(structure.variables, chosen)]
        curvatures, directions = np.linalg.eigh(moves + moves.conj().mT)
    except np.linalg.LinAlgError:
        return _Candidate(values, level, [])
    wrong = curvatures[:, -1] > 1e-6 * np.abs(curvatures).max(axis=1)
    weights = np.abs(directions[wrong, :, -1]).max(axis=0, initial=0)
    return _Candidate(values, level, [chosen[i] for i in np.argsort(-weights)[:3] if weights[i] > 0.2])


def _chosen(model: Model, planned: Model, found: list[_Candidate]) -> _Candidate:
    """The maximum of highest utility. One that turns a positive variable negative is only algebra."""
    first, count = found[0], len(model.variables)
    start = values_at(planned, np.zeros(len(structure_of(planned).unknowns)), parameter_vector(planned, None))
    positive = (first.values[:count] > 1e-8) & (np.asarray(start)[:count] > 1e-8)
    found = [each for each in found if (each.values[:count][positive] > 0).all()]
    best = max((each for each in found if not each.rises), key=lambda each: each.utility, default=first)
    if len(found) > 1:
        levels = np.array([each.values[:count] for each in found])
        shown = np.argsort(-np.ptp(levels, axis=0) / (np.abs(levels).min(axis=0) + 1))[:3]

        def described(each: _Candidate) -> str:
            where = ", ".join(f"'{model.variables[i]}' = {each.values[i]:.4g}" for i in shown)
            return f"{where} (utility {each.utility:.6g}{', no maximum' * bool(each.rises)})"

        warnings.warn(
            f"The planner has several steady states. The one taken has {described(best)}. The others have "
            f"{'; '.join(described(each) for each in found if each is not best)}. To take another, give it "
            "as `guess` to the new model's `replace`.",
            ModelWarning,
            stacklevel=3,
        )
    return best
