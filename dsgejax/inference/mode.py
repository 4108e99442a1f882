"""The posterior mode or the maximum of the likelihood, with standard errors and Laplace's approximation."""

import warnings
from functools import partial
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from dsgejax.analysis.prior import log_prior_at
from dsgejax.core import Axis, ConvergenceWarning, ModelError, Result, Table, by_name, listing
from dsgejax.core.arguments import Data, checked_count
from dsgejax.filtering import PARTICLES, likelihood_of
from dsgejax.inference.climbing import find_peaks
from dsgejax.inference.density import LIKELIHOOD, Density, Terms, evaluate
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
        other_modes: the log posteriors of the lower peaks that other starts reached.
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
        """Each parameter's mode and standard error."""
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
    only if no start reaches another peak.

    Args:
        model: a model with observables and priors.
        data: a DataFrame, or an array with the observables in order. NaN is missing.
        presample: how many first rows update the filter and add nothing to the likelihood.
        starts: how many climbs to make: from the model's own start, then from good prior draws.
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
            filter suits the data.

    Examples:
        >>> model = dj.load_model("rbc")
        >>> data = dj.load_data("us_sims2016", model)
        >>> print(f"{dj.find_mode(model, data).parameters['sigma']:.3f}")
        0.006
    """
    checked_count(starts, "starts", 1)
    checked_count(seed, "seed", 0)
    likelihood = likelihood_of(
        model, data, presample=presample, order=order, piecewise=piecewise, filter=filter, particles=particles
    )
    if likelihood.noisy:
        raise ModelError(
            "The particle filter's likelihood is noisy, so `find_mode` cannot climb it. Use `estimate`; or, "
            "for the inversion filter, complete data and as many shocks and measurement errors as series."
        )
    density, weight = Density(likelihood), float(prior)
    peaks = find_peaks(density, Terms(1.0, weight, 0.0), starts, seed)
    best, *others = [peak for peak in peaks if not (prior and _at_a_pole(density, peak.point))] or peaks
    values, names = density.values(best.point)[0], density.names
    with one_blas_thread():
        rows = jax.device_get([_hessian_row(density, values, weight, unit) for unit in np.eye(len(names))])
    gradient, hessian = np.asarray(rows[0][0]), np.array([row for _, row in rows])
    on_bound = _on_bound(density, values, gradient, hessian)
    covariance, log_determinant = _covariance(-hessian, ~on_bound)

    if on_bound.any():
        _warn(
            f"The mode lies on a bound of {listing(np.array(names)[on_bound])}, which has no standard error "
            "there. Laplace's approximation does not apply: widen the bound, or use `estimate`."
        )
    if np.isnan(log_determinant):
        _warn(
            "The Hessian at the mode is not negative definite, so there are no standard errors. Some "
            "parameter may not be identified: see `identify`."
        )
    if not best.converged:
        _warn(
            "The search stopped where the gradient is not zero, probably at the edge of the region with a "
            "unique solution, or of a restriction. Laplace's approximation does not apply there. Try more "
            "`starts`, or use `estimate`, which needs no exact mode."
        )
    proper = prior and all(np.isfinite(p.mean) for p in model.priors.values())
    axis = Axis("parameter", names)
    return Mode(
        parameters=dict(zip(names, values.tolist(), strict=True)),
        std=by_name(np.sqrt(np.diagonal(covariance)), "parameter", names),
        covariance=Table(covariance, (axis, axis)),  # type: ignore[arg-type]
        log_posterior=best.log_density,
        log_likelihood=evaluate(density, best.point, LIKELIHOOD)[0],
        log_marginal_likelihood=best.log_density + (len(names) * np.log(2 * np.pi) - log_determinant) / 2
        if proper and best.converged and not on_bound.any()
        else np.nan,
        converged=best.converged,
        other_modes=tuple(
            peak.log_density
            for peak in others
            if peak.converged and peak.log_density < best.log_density - 1e-3
        ),
    )


@partial(own_jit, long_run=False)
def _hessian_row(density: Density, values: Array, weight: float, direction: Array) -> tuple[Array, Array]:
    """The gradient and one row of the Hessian. All rows at once would take longer to compile than to run."""

    def objective(values: Array) -> Array:
        free = density.free(values)
        return density.likelihood(free) + weight * log_prior_at(density.model, free)

    return jax.jvp(jax.grad(objective), (values,), (direction,))


def _at_a_pole(density: Density, point: np.ndarray) -> bool:
    """Whether a climb ran up an infinite end of a prior's density, as of a gamma with `std` above `mean`."""
    return any(
        abs(x) > 8 and not isinstance(prior, Flat) and np.isposinf(prior._distribution().logpdf(bound))
        for prior, x, bound in zip(
            density.model.priors.values(), point, _nearest_bounds(density, point), strict=True
        )
    )


def _nearest_bounds(density: Density, point: np.ndarray) -> np.ndarray:
    return np.choose(np.abs(density.bounds - density.values(point)[0]).argmin(axis=0), density.bounds)


def _on_bound(density: Density, values: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Which parameters are within a thousandth of a standard error of a bound."""
    distance = np.abs(density.bounds - values).min(axis=0)
    scale = np.maximum(np.sqrt(np.abs(np.diagonal(hessian))), np.abs(gradient))
    return (np.abs(density.point(values)) > 4) & (distance < 1e-3 / np.maximum(scale, 1e-300))


def _covariance(precision: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse of the block that is off the bounds, and its log determinant; NaN if it is singular."""
    covariance, block = np.full_like(precision, np.nan), precision[np.ix_(inside, inside)]
    if not (np.isfinite(block).all() and (np.diagonal(block) > 0).all()):
        return covariance, np.nan
    scale = np.sqrt(np.outer(np.diagonal(block), np.diagonal(block)))
    if np.linalg.eigvalsh(block / scale).min(initial=1) < 1e-7:
        return covariance, np.nan
    covariance[np.ix_(inside, inside)] = np.linalg.inv(block / scale) / scale
    return covariance, float(np.linalg.slogdet(block)[1])


def _warn(message: str) -> None:
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
