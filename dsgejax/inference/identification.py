"""Which parameters the observables can tell apart, and which the data barely move from their prior."""

from collections.abc import Mapping, Sequence
from html import escape

import equinox as eqx
import numpy as np
import pandas as pd

from dsgejax.core import ModelError, Result, Table, by_name, listing, positions
from dsgejax.core.arguments import Data, Names, chosen
from dsgejax.filtering import Likelihood
from dsgejax.inference.information import moment_jacobians
from dsgejax.inference.subsamples import left_out, may_act_unseen, subsamples_of
from dsgejax.model import Flat, Model, Parameters, Prior, check_free, parameter_vector, structure_of
from dsgejax.solver import is_linear

# A change of the parameters by their own size that moves the moments by less than this is rounding.
_ROUNDING = 1e-8
# A posterior is barely moved if it keeps this share of the prior's spread, and its median is less
# than this many of those spreads away.
_KEPT_SPREAD = 0.9
_SHIFT = 0.5
_QUANTILES = (0.16, 0.5, 0.84)


class Identification(Result):
    """What the observables' moments say about each parameter, near one point.

    A parameter that may act only through what the check leaves out, such as a law of volatility, is not
    judged. The `findings` name it, and its `std` is NaN.

    Attributes:
        not_identified: the parameters that move no moment.
        combinations: groups of parameters whose effects on the moments can offset each other exactly.
        barely_moved: other parameters, whose posterior is much like their prior.
        parameters: the point.
        std: the standard error that the data alone allow; infinite for the first two kinds.
        spread_ratio: the posterior's spread over the prior's; NaN without a proper prior.
    """

    not_identified: tuple[str, ...] = eqx.field(static=True)
    combinations: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    barely_moved: tuple[str, ...] = eqx.field(static=True)
    parameters: Table
    std: Table
    spread_ratio: Table
    _left_out: tuple[str, ...] = eqx.field(static=True, default=())
    _not_judged: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def findings(self) -> tuple[str, ...]:
        """The result in sentences, with what to do about it."""
        left_out = " and ".join(self._left_out)
        proviso = f" This holds unless {left_out} tell more." if left_out else ""
        found = [
            f"Only a combination of {listing(group, 20)} is identified. Fix one of them, or observe more."
            for group in self.combinations
        ]
        if self.not_identified:
            names = listing(self.not_identified, 20)
            found.insert(0, f"No moment of the observables depends on {names}. Fix them, or observe more.")
        found = [sentence + proviso for sentence in found]
        if not found and len(self._not_judged) < len(self.parameters):
            subject = "Every parameter that is judged" if self._not_judged else "Every parameter"
            found.append(f"{subject} is identified near these values.")
        if self.barely_moved:
            found.append(barely_moved_sentence(self.barely_moved))
        if left_out:
            unjudged = f", and it does not judge {listing(self._not_judged, 20)}" if self._not_judged else ""
            found.append(f"The check leaves out {left_out}. So its standard errors are rough{unjudged}.")
        return tuple(found)

    def to_frame(self) -> pd.DataFrame:
        """Return each parameter's value, standard error, ratio of spreads and verdict."""
        verdicts = dict.fromkeys(self.parameters, "identified")
        verdicts |= dict.fromkeys(self._not_judged, "not judged")
        verdicts |= dict.fromkeys(self.barely_moved, "barely moved")
        verdicts |= dict.fromkeys(self.not_identified, "not identified")
        for group in self.combinations:
            verdicts |= {name: f"only with {', '.join(n for n in group if n != name)}" for name in group}
        tables = {"value": self.parameters, "std": self.std, "spread_ratio": self.spread_ratio}
        frame = pd.DataFrame({name: table.to_frame()["value"] for name, table in tables.items()})
        return frame.assign(verdict=list(verdicts.values()))

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(float_format="{:.4g}".format), *self.findings])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(finding)}</p>" for finding in self.findings) + super()._repr_html_()


def identify(
    model: Model,
    data: "Data | None" = None,
    parameters: Parameters | None = None,
    *,
    free: Names = None,
    periods: int | None = None,
) -> Identification:
    """Check local identification, from the Jacobian of the observables' means and autocovariances.

    With data, each break and each episode of scales adds its own moments, weighted by its rows. Episodes with
    `expected` and laws of volatility are left out, as the findings then say.

    Args:
        model: a model with observables.
        data: observations, of which only the number and the dates count, and which series they have.
        parameters: the point, as values that replace the model's defaults.
        free: the parameters to tell apart. By default those with priors or, if none has one, all.
        periods: the sample's length, in place of the data's; 200 without either.

    Returns:
        The parameters that are `.not_identified`, only in `.combinations`, or `.barely_moved`.

    Raises:
        ModelError: if the model has no solution, no observables or no parameters.
        DataError: if the data do not match the observables.

    Examples:
        >>> model = dj.load_model("rbc")
        >>> dj.identify(model).not_identified
        ()
    """
    structure_of(model)
    if isinstance(free, str | list | tuple):
        check_free(model, [free] if isinstance(free, str) else free)
    names = chosen(list(model.priors) or None if free is None else free, list(model.parameters), "parameter")
    if not names:
        raise ModelError(f"The model '{model.name}' has no parameters to identify.")
    return _identification(model, data, parameters, names, periods, None)


def identify_draws(likelihood: Likelihood, draws: Table, log_posterior: np.ndarray) -> Identification:
    """Run `identify` at the best draw, with the draws in place of the expected posterior."""
    model = likelihood.model
    data = likelihood.data()
    best = {name: float(values.flat[log_posterior.argmax()]) for name, values in draws.items()}
    if data.empty:
        raise ModelError("`identify` rests on the moments of observed series, and this run has no data.")
    if not is_linear(likelihood.solve(best)):
        raise ModelError(
            "`identify` rests on the linear, first-order solution, and this run's is not. For what the "
            "linear model identifies, call `dj.identify(model, data, posterior.mean())`."
        )
    return _identification(model, data, best, draws.keys(), None, movement(model.priors, draws))


def movement(priors: Mapping[str, Prior], draws: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return each parameter's posterior spread over its prior's, and whether the data barely moved it."""
    before = np.array([_prior_quantiles(priors[name]) for name in draws]).T
    after = np.quantile(np.asarray(draws.array).reshape(len(draws), -1), _QUANTILES, axis=1)
    ratio = _spread(after) / _spread(before)
    shift = np.abs(after[1] - before[1]) / _spread(before)
    return ratio, (ratio > _KEPT_SPREAD) & (shift < _SHIFT)


def barely_moved_sentence(names: Sequence[str]) -> str:
    """Return the sentence on parameters that the data barely move."""
    return f"The data barely move {listing(names, 20)} from the prior, which decides the estimate."


def _identification(
    model: Model,
    data: "Data | None",
    parameters: Parameters | None,
    names: Sequence[str],
    periods: int | None,
    measured: tuple[np.ndarray, np.ndarray] | None,
) -> Identification:
    """Return the verdict on the named parameters. `measured` is the `movement` of a run's draws, if any."""
    jacobians = moment_jacobians(model, parameters, names, subsamples_of(model, data, periods))
    values = parameter_vector(model, parameters)[positions(list(model.parameters), names)]
    spreads = _spread(np.array([_prior_quantiles(model.priors.get(name)) for name in names]).T)
    scale = np.fmax(np.abs(values), spreads)
    scale = np.where(scale > 0, scale, 1)

    seen, unseen = _directions(jacobians.relative * scale)
    groups = _groups(unseen)
    lost = [place for group in groups for place in group]
    information_root = np.linalg.qr(jacobians.weighted * scale @ seen, mode="r")
    std = scale * np.linalg.norm(seen @ np.linalg.inv(information_root), axis=1)
    std[lost] = np.inf
    idle = [names[group[0]] for group in groups if len(group) == 1]
    doubtful = may_act_unseen(model, data is not None)
    not_judged = tuple(name for name in idle if name in doubtful)
    std[positions(names, not_judged)] = np.nan

    if measured is None:
        # The expected posterior is a normal prior of the same spread, updated by the expected information.
        prior_root = np.diag(np.nan_to_num(scale / spreads, nan=_ROUNDING))
        posterior_root = np.linalg.qr(np.vstack([information_root @ seen.T, prior_root]), mode="r")
        ratio = scale * np.linalg.norm(np.linalg.inv(posterior_root), axis=1) / spreads
        ratio[positions(names, not_judged)] = np.nan
        barely = (ratio > _KEPT_SPREAD) & _in_the_bulk(model, names, values)
    else:
        ratio, barely = measured
    return Identification(
        not_identified=tuple(name for name in idle if name not in doubtful),
        combinations=tuple(tuple(names[place] for place in group) for group in groups if len(group) > 1),
        barely_moved=tuple(name for place, name in enumerate(names) if barely[place] and place not in lost),
        parameters=by_name(values, "parameter", names),
        std=by_name(std, "parameter", names),
        spread_ratio=by_name(ratio, "parameter", names),
        _left_out=left_out(model, data is not None),
        _not_judged=not_judged,
    )


def _in_the_bulk(model: Model, names: Sequence[str], values: np.ndarray) -> np.ndarray:
    """Return whether each value is likely under its prior. Far out in a tail, its spread says nothing."""
    low, high = np.array([_prior_quantiles(model.priors.get(name), (0.005, 0.995)) for name in names]).T
    return (low <= values) & (values <= high)


def _directions(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal bases of the changes which move the moments, and of those which do not."""
    _, sizes, directions = np.linalg.svd(np.linalg.qr(jacobian, mode="r"))
    rank = np.sum(sizes > _ROUNDING * max(sizes[0], 1))
    return directions[:rank].T, directions[rank:].T


def _groups(unseen: np.ndarray) -> list[list[int]]:
    """Return the smallest sets of parameters such that each of the unseen changes can stay within one."""
    from scipy.sparse.csgraph import connected_components

    projector = unseen @ unseen.T
    shares = np.sqrt(np.diagonal(projector))
    involved = shares > 1e-6
    linked = (np.abs(projector) > 1e-6 * np.outer(shares, shares)) & involved & involved[:, None]
    labels = connected_components(linked, directed=False)[1]
    return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels[involved])]


def _prior_quantiles(prior: Prior | None, at: Sequence[float] = _QUANTILES) -> np.ndarray:
    """Return a prior's quantiles, or NaN where there is no proper prior."""
    return np.full(len(at), np.nan) if prior is None or isinstance(prior, Flat) else prior.quantile(at)


def _spread(quantiles: np.ndarray) -> np.ndarray:
    """Return half the central 68% interval, which is a standard deviation that heavy tails do not inflate."""
    return (quantiles[2] - quantiles[0]) / 2
