"""Why a model has no solution, in the user's own names."""

from collections.abc import Sequence

import jax
import numpy as np

from dsgejax.core import listing
from dsgejax.linalg import STABLE_RADIUS
from dsgejax.model import Model, structure_of
from dsgejax.policy import DiscretionModel
from dsgejax.solver.linearization import TOLERANCE, Linearization, linearize_at
from dsgejax.solver.perturbation.eigenvalues import Roots, balanced, find_roots
from dsgejax.solver.programs import programs_of, values_at
from dsgejax.solver.status import Status
from dsgejax.solver.steady_state.anchor import anchor, search
from dsgejax.solver.steady_state.continuation import linearize
from dsgejax.solver.steady_state.obstacles import trends, undefined_in_closed_forms, undefined_in_equations

_TIMING = (
    "A stock such as capital is dated by the period that decides it: production uses `lag.k`, and "
    "accumulation defines `now.k`. Dating it one period off is the usual cause."
)
_DETREND = "Detrend the model: write it in ratios to the trend, or in growth rates."
# A message lists this many of the equations that do not hold.
_MOST_LISTED = 5


def explain_failure(model: Model, free: np.ndarray, status: Status) -> str:
    """Return the message for a failed solution, which gives the cause and what to try."""
    not_finite = [name for name, value in zip(model.parameters, free, strict=True) if not np.isfinite(value)]
    if not_finite:
        return f"The value of {listing(not_finite)} is not finite. Give each parameter a finite number."
    system = jax.device_get(linearize(model, free))
    if isinstance(model, DiscretionModel) and (obstacle := model.obstacle(system.steady, system.parameters)):
        return obstacle
    if status == Status.NO_STEADY_STATE:
        return _no_steady_state(model, free, system)
    if status == Status.NOT_DIFFERENTIABLE:
        return _not_differentiable(model, system)
    if status == Status.SINGULAR:
        return _singular(model, system)
    if status == Status.INACCURATE:
        return (
            "Rounding keeps the solution from satisfying the equations: the model is close to singular. "
            "Rescale variables of very different size, or move extreme parameters."
        )
    return _blanchard_kahn(model, find_roots(model, system))


def _no_steady_state(model: Model, free: np.ndarray, system: Linearization) -> str:
    structure = structure_of(model)
    if structure.unknowns and not system.found:
        # The continuation stopped on its way to these parameters. A direct search shows what fails at them.
        start = anchor(model)
        offsets, found = search(model, start.sizes, start.offsets, free)
        system = jax.device_get(linearize_at(model, values_at(model, offsets, free), found))
    values = np.concatenate([system.steady, system.parameters])
    errors = np.where(np.isfinite(system.residuals), np.nan_to_num(system.errors), np.inf)
    failing = [i for i in np.argsort(-errors, kind="stable").tolist() if errors[i] >= TOLERANCE]

    found_trends = trends(model, values, failing)
    certain = [trend.sentence for trend in found_trends if trend.certain]
    if certain:
        return f"There is no steady state, since a trend was left in: {'; '.join(certain)}. {_DETREND}"
    suspicion = ""
    if found_trends:
        suspicion = f"\nA trend may have been left in: {found_trends[0].sentence}. {_DETREND}"

    worst = _worst_equations(model, values, np.asarray(system.residuals), failing)
    if not structure.unknowns:
        return (
            f"The closed-form steady state does not solve the equations.\n{worst}\nCorrect `steady_state` or "
            f"those equations, or leave some variables out to have them solved for.{suspicion}"
        )
    cure = "Give a closer `guess`, or closed forms for some variables in `steady_state`"
    if anchor(model).found:
        cure = "There is one at the defaults, so these parameters may allow none. Try values nearer to them"
    if len(structure.unknowns) < len(structure.variables) + len(model.targets):
        cure += "; check the closed forms too, since the search cannot mend them"
    return f"No steady state was found. At the best point of the search:\n{worst}\n{cure}.{suspicion}"


def _worst_equations(model: Model, values: np.ndarray, residuals: np.ndarray, failing: list[int]) -> str:
    """Return a list of what is wrong at `values`, with the `failing` equations in the order given."""
    structure = structure_of(model)
    programs = programs_of(model)
    lines = []
    undefined = [name for name, value in zip(programs.names, values, strict=True) if not np.isfinite(value)]
    if undefined:
        causes = list(undefined_in_closed_forms(model, values).values())
        cause = f", from {causes[0]}" if causes else ""
        lines.append(f"the value of {listing(undefined)} is NaN or infinite{cause}")
    operations = {} if np.isfinite(residuals).all() else undefined_in_equations(model, values)
    for i in failing[:_MOST_LISTED]:
        name = programs.residuals[i]
        residual = "NaN" if np.isnan(residuals[i]) else f"{residuals[i]:.4g}"
        cause = f", from {operations[name]}" if name in operations else ""
        lines.append(f"equation '{name}' has the residual {residual}{cause}")
    if len(failing) > _MOST_LISTED:
        lines.append(f"and {len(failing) - _MOST_LISTED} more equations do not hold")
    if not lines:
        # The variables that drifted are those that are furthest from one, in orders of magnitude.
        steady = values[: len(structure.variables)]
        magnitudes = np.abs(np.log(np.where(steady == 0, 1, np.abs(steady))))
        lines.append(
            f"the residuals are small, but {_leading(magnitudes, structure.variables)} kept drifting"
        )
    return "\n".join(f"  - {line}" for line in lines)


def _not_differentiable(model: Model, system: Linearization) -> str:
    finite = np.asarray(np.isfinite(system.jacobian).all(axis=1))
    names = [name for name, fine in zip(structure_of(model).equations, finite, strict=True) if not fine]
    if not names:
        return (
            "The first-order solution exists, but a higher derivative at the steady state is not finite. "
            "Look for a power between 1 and 3 of something that is zero there, or lower the order."
        )
    return (
        f"Equation {listing(names)} has no finite derivative at the steady state. Look for a root, power "
        "or logarithm of something that is zero there, and rewrite it or move the steady state."
    )


def _singular(model: Model, system: Linearization) -> str:
    structure = structure_of(model)
    A, B, C = balanced(model, system)
    point = 0.7312  # a singular pencil loses rank everywhere, so any point that is no root will do
    left, singular_values, right = np.linalg.svd(A * point**2 + B * point + C)
    null = singular_values <= max(1e-10 * singular_values[0], singular_values[-1])
    equations = _leading(np.linalg.norm(left[:, null], axis=1), structure.equations, share=1e-6)
    variables = _leading(np.linalg.norm(right[null], axis=0), structure.variables, share=1e-6)
    return (
        f"The equations {equations} are collinear: one is redundant, as by Walras' law, or says nothing "
        f"to first order. That leaves {variables} undetermined. Replace it with the missing condition."
    )


def _blanchard_kahn(model: Model, roots: Roots) -> str:
    structure = structure_of(model)
    jumps = [structure.variables[i] for i in structure.forward]
    needed = len(structure.states)
    stable = int(np.sum(roots.moduli < STABLE_RADIUS))
    unstable = len(jumps) + needed - stable
    around_one = roots.moduli[max(stable - 4, 0) : stable + 4]
    near = ", ".join(f"{modulus:.4g}" for modulus in around_one if 1e-8 < modulus < 1e8)
    count = (
        f"{unstable} roots lie outside the unit circle, and the {len(jumps)} forward-looking variables "
        f"({listing(jumps)}) need {len(jumps)}. The moduli nearest to one are {near or 'zero or infinite'}."
    )
    if stable == needed:
        return _rank_failure(model, roots, stable, count)
    offender = stable - 1 if stable > needed else stable
    behind = (
        f"The offending root, of modulus {roots.moduli[offender]:.4g}, moves "
        f"{_leading(roots.directions[offender], structure.variables)} most, and comes from equation "
        f"{_leading(roots.equations[offender], structure.equations)}."
    )
    if stable > needed:
        headline = "The model is indeterminate: it has many stable solutions (Blanchard-Kahn)."
        other = "a policy rule that responds too weakly, or a shock process written with a lead"
    else:
        headline = "The model has no stable solution: it is explosive (Blanchard-Kahn)."
        other = "a persistence above one, or a stock such as debt that nothing stabilizes"
    return f"{headline} {count}\n{behind}\n{_TIMING} Otherwise look for {other}."


def _rank_failure(model: Model, roots: Roots, stable: int, count: str) -> str:
    structure = structure_of(model)
    # A state that no stable root moves cannot start anywhere but at its steady state.
    reach = roots.directions[:stable][:, structure.states].max(axis=0, initial=0)
    missed = [structure.variables[i] for i, size in zip(structure.states, reach, strict=True) if size < 1e-8]
    culprits = listing(missed) if missed else _leading(roots.directions[stable], structure.variables)
    return (
        "The count of roots is right, but the rank condition fails, so there is no stable solution. "
        f"{count}\nAn unstable root moves {culprits}, which no forward-looking variable can offset, "
        f"while another part of the model is indeterminate. Mend each part by itself. {_TIMING}"
    )


def _leading(weights: np.ndarray, names: Sequence[str], share: float = 0.2) -> str:
    """Return a listing of the names whose weights are at least this `share` of the largest."""
    order = np.argsort(-weights, kind="stable")
    return listing([names[i] for i in order if weights[i] >= share * weights.max()], 6)
