"""The posterior mode or the maximum of the likelihood, with standard errors and Laplace's approximation."""

import warnings
from functools import partial
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from dsgejax.analysis.prior import log_prior_at
from dsgejax.core import Axis, ConvergenceWarning, DataWarning, ModelError, Result, Table, by_name, listing
from dsgejax.core.arguments import Data, checked_count
from dsgejax.filtering import PARTICLES, likelihood_of
from dsgejax.inference.density import LIKELIHOOD, Density, Terms, evaluate
from dsgejax.inference.mode_search import CANDIDATES_A_START, LocalMode, find_local_modes
from dsgejax.model import Flat, Model
from dsgejax.runtime import one_blas_thread, own_jit

if TYPE_CHECKING:
    import pandas as pd


class Mode(Result):
    """The highest point that `find_mode` reached.

    Attributes:
        parameters: the estimated parameters there, ready to pass to `solve`.
        std: their standard errors, from the exact Hessian. NaN for a parameter on a bound.
        covariance: the inverse of minus that Hessian.
        log_posterior: the log-likelihood plus the log prior; the first alone for maximum likelihood.
        log_likelihood: the log-likelihood.
        log_marginal_likelihood: Laplace's approximation. NaN for maximum likelihood, on a bound, where
            the gradient does not vanish, and where the Hessian is not negative definite.
        converged: whether the gradient vanishes there.
        other_modes: the log posteriors of the lower modes that other starts reached.
    """

    parameters: dict[str, float]
    std: Table
    covariance: Table
    log_posterior: float
    log_likelihood: float
    log_marginal_likelihood: float
    converged: bool = eqx.field(static=True)
    other_modes: tuple[float, ...] = eqx.field(static=True)

    def to_frame(self) -> "pd.DataFrame":
        """Return each parameter's mode and standard error."""
        frame = self.std.to_frame().set_axis(["std"], axis=1)
        frame.insert(0, "mode", [self.parameters[name] for name in frame.index])
        return frame


def find_mode(
    model: Model,
    data: Data,
    *,
    presample: int = 0,
    starts: int = 4,
    seed: int = 0,
    prior: bool = True,
    order: int = 1,
    piecewise: bool | int = False,
    filter: str | None = None,
    particles: int = PARTICLES,
) -> Mode:
    """Find the posterior mode.

    Where a prior's density is infinite at an end, so is the posterior's. That counts as the mode
    only if no start reaches another mode.

    Args:
        model: a model with observables and priors.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        presample: how many first rows update the filter and add nothing to the likelihood.
        starts: how many searches to make: from the model's own start, then from good prior draws.
        seed: picks those draws.
        prior: `False` maximizes the likelihood alone, within the priors' bounds and restrictions.
        order: the order of the solution, as in `solve`.
        piecewise: whether the solution honours bounds, as in `solve`.
        filter: as in `log_likelihood`, but not the particle filter, whose noise has no mode.
        particles: unused for that reason. It lets one set of arguments serve `estimate` too.

    Returns:
        The highest point that was reached, with its standard errors.

    Raises:
        ModelError: if the model has no priors, no start has a finite posterior, or only the particle
            filter suits the data. A model with `volatility` needs `estimate`.

    Warns:
        DataWarning: if a forecast error at the mode exceeds 6 standard deviations.

    Examples:
        >>> model = dj.load_model("rbc")
        >>> data = dj.load_data("us_sims2016", model)
        >>> print(f"{dj.find_mode(model, data).parameters['sigma']:.3f}")
        0.006
    """
    likelihood = likelihood_of(
        model,
        data,
        presample=presample,
        order=order,
        piecewise=piecewise,
        filter=filter,
        particles=particles,
        dated=True,
    )
    if likelihood.noisy:
        raise ModelError(
            "The particle filter's likelihood is noisy, so `find_mode` cannot maximize it. Use `estimate`; "
            "or, for the inversion filter, complete data and as many shocks and measurement errors as series."
        )
    return mode_of(Density(likelihood), starts, seed, prior)


def mode_of(density: Density, starts: int, seed: int, prior: bool) -> Mode:
    """Return the mode of any density without noise. `find_mode` describes the arguments."""
    names = density.names
    starts = checked_count(starts, "starts", each=CANDIDATES_A_START * len(names))
    modes = find_local_modes(density, Terms(1.0, float(prior), 0.0), starts, checked_count(seed, "seed", 0))
    if prior:
        modes = [mode for mode in modes if not _is_at_a_pole(density, mode.point)] or modes
    best, *others = modes

    values, _ = density.values(best.point)
    gradient, hessian = _derivatives(density, values, float(prior))
    on_bound = _on_bound(density, values, gradient, hessian)
    covariance, log_determinant = _covariance(-hessian, ~on_bound)
    _warn_of_limits(best, np.array(names)[on_bound], log_determinant)

    parameters = dict(zip(names, values.tolist(), strict=True))
    if outliers := density.likelihood.outliers(parameters):
        warnings.warn(outliers, DataWarning, stacklevel=3)

    laplace = np.nan
    has_proper_prior = prior and not any(isinstance(each, Flat) for each in density.model.priors.values())
    if has_proper_prior and best.converged and not on_bound.any():
        laplace = best.log_density + (len(names) * np.log(2 * np.pi) - log_determinant) / 2
    lower = [mode for mode in others if mode.converged and mode.log_density < best.log_density - 1e-3]
    axis = Axis("parameter", names)
    return Mode(
        parameters=parameters,
        std=by_name(np.sqrt(np.diagonal(covariance)), "parameter", names),
        covariance=Table(covariance, (axis, axis)),  # type: ignore[arg-type]
        log_posterior=best.log_density,
        log_likelihood=evaluate(density, best.point, LIKELIHOOD)[0],
        log_marginal_likelihood=laplace,
        converged=best.converged,
        other_modes=tuple(mode.log_density for mode in lower),
    )


@one_blas_thread()
def _derivatives(density: Density, values: np.ndarray, prior_weight: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the exact gradient and Hessian in the parameters' own values."""
    results = jax.device_get(
        [_hessian_row(density, values, prior_weight, unit) for unit in np.eye(len(values))]
    )
    gradients, rows = zip(*results, strict=True)
    return np.asarray(gradients[0]), np.array(rows)


@partial(own_jit, long_run=False)
def _hessian_row(
    density: Density, values: Array, prior_weight: float, direction: Array
) -> tuple[Array, Array]:
    """Return the gradient and one row of the Hessian. All rows at once would take far longer to compile."""

    def objective(values: Array) -> Array:
        free = density.free(values)
        return density.likelihood(free) + prior_weight * log_prior_at(density.model, free)

    return jax.jvp(jax.grad(objective), (values,), (direction,))


def _is_at_a_pole(density: Density, point: np.ndarray) -> bool:
    """Return whether a search ran up an infinite end of a prior, as of a gamma with `std` above `mean`."""
    values, _ = density.values(point)
    nearest_bounds = np.choose(np.abs(density.bounds - values).argmin(axis=0), density.bounds)
    for prior, coordinate, bound in zip(density.model.priors.values(), point, nearest_bounds, strict=True):
        is_at_bound = abs(coordinate) > 8 and np.isfinite(bound) and not isinstance(prior, Flat)
        if is_at_bound and np.isposinf(prior.distribution().logpdf(bound)):
            return True
    return False


def _on_bound(density: Density, values: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Return which parameters are within a thousandth of a standard error of a bound."""
    distance = np.abs(density.bounds - values).min(axis=0)
    scale = np.maximum(np.sqrt(np.abs(np.diagonal(hessian))), np.abs(gradient))
    return (np.abs(density.point(values)) > 4) & (distance < 1e-3 / np.maximum(scale, 1e-300))


def _covariance(precision: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, float]:
    """Invert the block of the parameters `inside` their bounds, and return its log determinant too.

    The other entries are NaN. So are all results if that block is not positive definite.
    """
    covariance = np.full_like(precision, np.nan)
    block = precision[np.ix_(inside, inside)]
    if not (np.isfinite(block).all() and (np.diagonal(block) > 0).all()):
        return covariance, np.nan
    scale = np.sqrt(np.outer(np.diagonal(block), np.diagonal(block)))
    if np.linalg.eigvalsh(block / scale).min(initial=1) < 1e-7:
        return covariance, np.nan
    covariance[np.ix_(inside, inside)] = np.linalg.inv(block / scale) / scale
    _, log_determinant = np.linalg.slogdet(block)
    return covariance, float(log_determinant)


def _warn_of_limits(mode: LocalMode, on_bound: np.ndarray, log_determinant: float) -> None:
    """Warn of each reason why standard errors or Laplace's approximation do not apply."""
    messages = []
    if len(on_bound):
        messages.append(
            f"The mode lies on a bound of {listing(on_bound)}, which has no standard error there. Laplace's "
            "approximation does not apply: widen the bound, or use `estimate`."
        )
    if np.isnan(log_determinant):
        messages.append(
            "The Hessian at the mode is not negative definite, so there are no standard errors. Some "
            "parameter may not be identified: see `identify`."
        )
    if not mode.converged:
        messages.append(
            "The search stopped where the gradient is not zero, probably at the edge of the region with a "
            "unique solution, or of a restriction. Laplace's approximation does not apply there. Try more "
            "`starts`, or use `estimate`, which needs no exact mode."
        )
    for message in messages:
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
