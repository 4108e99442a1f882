"""What a search's end point can and cannot be trusted for."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc

from dsgejax.calibration.descent import Descent
from dsgejax.calibration.distance import Distance, Points
from dsgejax.calibration.targets import standardized
from dsgejax.core import listing

_NO_EFFECT = 1e-10
_COLLINEAR = 1e-7
_DISTINCT = 1e-2
_REJECTED = 1e-3


class Verdict(NamedTuple):
    """The best start, what is wrong with it, and its sampling error if the targets have one."""

    best: int
    missed: tuple[str, ...]
    unidentified: tuple[str, ...]
    problems: list[str]
    covariance: np.ndarray | None
    p_value: float


def judge(
    distance: Distance, first: Points, outcome: Descent, covariance: np.ndarray | None, tolerance: float
) -> Verdict:
    """Compare the starts, and check the best: are the targets met, and by these parameters alone?"""
    names, points = np.array(distance.region.names), outcome.points
    meets = np.asarray((distance.misses(points) <= tolerance).all(axis=1))
    best = int(meets.argmax() if meets.any() else points.loss.argmin())
    point, met = points.row(best), bool(meets[best])
    held = distance.held(point) & (not met)
    tangled = _tangled(distance, point)
    if not met:
        # Any best miss of as many targets as parameters has a singular Jacobian, so ask the start too.
        tangled &= _tangled(distance, first.row(best))
    settled = met or bool(distance.is_flat(point))
    p_value, excused = np.nan, False
    # Sampling error excuses a miss only if there are targets to spare, and never that of a certain target.
    if covariance is not None and settled and distance.weighed.sum() > len(names):
        p_value = _p_value(distance, point, covariance, held)
        certain = np.diag(covariance) == 0
        excused = p_value >= _REJECTED and not (distance.misses(point)[certain] > tolerance).any()

    problems, missed = [], np.zeros(len(point.fit), bool)
    if not met and not excused:
        missed = distance.misses(point) > tolerance
        problems += [
            _describe_miss(distance, point, p_value),
            _why_stopped(distance, outcome, best, settled),
        ]
    if tangled.any():
        problems.append(_describe_tangle(names[tangled], len(names) > distance.weighed.sum()))
    elif settled and (rival := _rival(points, best, meets)) is not None:
        tangled = _differ(points.position[rival], point.position)
        problems.append(_describe_rival(distance, point.position, points.position[rival], tangled))
    spread = None if covariance is None else _sandwich(distance, point, covariance, held, settled)
    labels = np.array(distance.targets.labels)[missed]
    return Verdict(best, tuple(labels.tolist()), tuple(names[tangled].tolist()), problems, spread, p_value)


def _tangled(distance: Distance, point: Points, among: np.ndarray | None = None) -> np.ndarray:
    """The parameters that take part in a move which changes no target, to first order."""
    among = np.ones(len(point.position), bool) if among is None else among
    elasticities = (point.jacobian / distance.targets.scales()[:, None])[distance.weighed]
    elasticities = (elasticities * np.maximum(1, np.abs(point.position)))[:, among]
    sizes = np.linalg.norm(elasticities, axis=0)
    idle = null_space(elasticities / np.where(sizes > _NO_EFFECT, sizes, np.inf), rcond=_COLLINEAR)
    tangled = np.zeros_like(among)
    tangled[among] = np.linalg.norm(idle, axis=1) > 1e-4
    return tangled


def _differ(positions: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(positions - other) > _DISTINCT * np.maximum(np.abs(other), 0.1))


def _rival(points: Points, best: int, meets: np.ndarray) -> int | None:
    """A start that ended elsewhere and fits as well."""
    equal = meets if meets[best] else points.loss <= points.loss[best] * (1 + 1e-10)
    rivals = equal & _differ(points.position, points.position[best]).any(axis=1)
    return int(rivals.argmax()) if rivals.any() else None


def _sandwich(
    distance: Distance, point: Points, covariance: np.ndarray, held: np.ndarray, settled: bool
) -> np.ndarray:
    """The minimum-distance estimator's covariance; NaN wherever its asymptotics do not hold."""
    spread, inside = np.full((len(held), len(held)), np.nan), ~held
    if settled and inside.any():
        weighted = distance.root @ point.jacobian[:, inside]
        sizes = np.linalg.norm(weighted, axis=0)
        sizes = np.where(sizes > _NO_EFFECT * sizes.max(), sizes, np.inf)
        response = np.linalg.pinv(weighted / sizes, rcond=1e-13) @ distance.root
        response *= (distance.region.units[inside] / sizes)[:, None]
        spread[np.ix_(inside, inside)] = response @ covariance @ response.T
        tangled = _tangled(distance, point, inside)
        spread[tangled], spread[:, tangled] = np.nan, np.nan
    return spread


def _p_value(distance: Distance, point: Points, covariance: np.ndarray, held: np.ndarray) -> float:
    """The test of the overidentifying restrictions. It holds for any weights.

    It looks only at the combinations of misses that no change of the parameters could remove.
    """
    kept = distance.weighed
    unit, sizes = standardized(covariance[np.ix_(kept, kept)])
    slopes = point.jacobian[kept][:, ~held] / sizes[:, None]
    lengths = np.linalg.norm(slopes, axis=0)
    moving = slopes[:, lengths > _NO_EFFECT] / lengths[lengths > _NO_EFFECT]
    spare = null_space(moving.T, rcond=_COLLINEAR) if moving.size else np.eye(len(unit))
    variances, axes = np.linalg.eigh(spare.T @ unit @ spare)
    misses = axes.T @ spare.T @ ((point.fit - distance.targets.values)[kept] / sizes)
    random = variances > 1e-10
    statistic = np.sum(misses[random] ** 2 / variances[random])
    return float(chdtrc(random.sum(), statistic)) if random.any() else np.nan


def _describe_miss(distance: Distance, point: Points, p_value: float) -> str:
    worst, targets = int(distance.misses(point).argmax()), distance.targets
    beyond = f", even allowing for their sampling error (p = {p_value:.2g})" if p_value < _REJECTED else ""
    return (
        f"The targets are not met{beyond}. The worst is '{targets.labels[worst]}': "
        f"{point.fit[worst]:.7g} for a target of {targets.values[worst]:.7g}."
    )


def _why_stopped(distance: Distance, outcome: Descent, best: int, settled: bool) -> str:
    point, names = outcome.points.row(best), np.array(distance.region.names)
    if not settled and outcome.blocked[best]:
        return (
            "The search stopped at the edge of the region where the model has a unique stable solution. "
            "The targets may lie beyond it: try more starts, or other free parameters."
        )
    if not settled:
        return (
            f"The search ended after {outcome.steps[best]} steps without reaching a minimum. The targets "
            "may be out of reach: try more steps or starts, or set bounds."
        )
    if (held := distance.held(point)).any():
        return f"They are out of reach within the bounds of {listing(names[held])}. Widen those if you can."
    if distance.weighed.sum() > len(names):
        return "There are more targets than free parameters, and this is the best compromise nearby."
    return "They are out of reach: no values nearby come closer. Try more starts, or other free parameters."


def _describe_tangle(names: np.ndarray, too_few: bool) -> str:
    if len(names) == 1:
        return f"The targets do not identify '{names[0]}': it moves none. Fix it, or add one that it moves."
    count = " There are fewer targets than free parameters." if too_few else ""
    return (
        f"The targets cannot tell {listing(names)} apart: other values fit as well, so these are "
        f"not identified.{count} Fix a parameter, or add a target."
    )


def _describe_rival(distance: Distance, one: np.ndarray, other: np.ndarray, differ: np.ndarray) -> str:
    def spelled(position: np.ndarray) -> str:
        values = zip(distance.region.values(position).items(), differ, strict=True)
        return ", ".join(f"{name} = {value:.4g}" for (name, value), shown in values if shown)

    return f"The targets cannot tell {spelled(one)} from {spelled(other)}. Set bounds, or add a target."
