"""The likelihood of data by each of the three filters."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.core import positions
from dsgejax.filtering.choice import Filter, FilterKind
from dsgejax.filtering.kalman.evaluation import (
    Problem,
    kalman_log_densities,
    kalman_log_likelihood,
    latent_scales,
    packed_gaps,
)
from dsgejax.filtering.likelihood.base import Evaluation, Likelihood
from dsgejax.filtering.likelihood.of_data import DataLikelihood, Method
from dsgejax.filtering.nonlinear.failures import COLLAPSED, explain_inversion, explain_particles
from dsgejax.filtering.nonlinear.inversion import invert_data
from dsgejax.filtering.nonlinear.particles import run_particles
from dsgejax.filtering.trends import detrended
from dsgejax.model import Parameters, parameter_vector, structure_of
from dsgejax.model.volatility import check_laws
from dsgejax.runtime.busy import warn_of_busy_cores
from dsgejax.solver import Calendar, Solution, compute, solve, with_known_roots


class KalmanLikelihood(DataLikelihood):
    """The exact likelihood of the first-order solution."""

    # The program is compiled for the data's gaps, so they stay known when `y` is traced later.
    gaps: bytes | None = eqx.field(static=True, init=False)

    def __post_init__(self) -> None:
        self.gaps = packed_gaps(self.y)

    def evaluate(self, free: Array, key: Array | None = None) -> Evaluation:
        warn_of_busy_cores(len(structure_of(self.model).variables))
        scales = None if self.calendar is None else self.calendar.scales
        return Evaluation(kalman_log_likelihood(self.problem(), free, self.y, scales))

    def problem(self) -> Problem:
        """Return what this likelihood is compiled for."""
        spans = None if self.calendar is None else self.calendar.spans
        return Problem(self.model, self.method.presample, self.gaps, spans)

    def log_densities(self, free: Array, key: Array | None) -> tuple[Array, None]:
        return kalman_log_densities(self.model, free, self.y, self.calendar), None

    def solve(self, parameters: Parameters | None = None, *, check: bool = True) -> Solution:
        # A unit root that the defaults lack has no likelihood, so results over draws need not look for one.
        return with_known_roots(super().solve(parameters, check=check))


class VolatileLikelihood(KalmanLikelihood):
    """The likelihood of a model with volatility. It has a latent for each row and each such shock."""

    @property
    def latents(self) -> int:
        return len(self.y) * len(self.model.volatility)

    def problem(self) -> Problem:
        return super().problem()._replace(latent=True)

    def evaluate(self, free: Array, key: Array | None = None) -> Evaluation:
        return Evaluation(self.given_latents(free, jnp.zeros(self.latents)))

    def given_latents(self, free: Array, latents: Array) -> Array:
        return kalman_log_likelihood(self.problem(), free, self.y, latents.reshape(len(self.y), -1))

    def scales(self, free: Array, latents: Array) -> Array:
        scales = latent_scales(self.problem(), free, self.y, latents.reshape(len(self.y), -1))
        return scales.T[positions(self.model.shocks, self.model.volatility)]

    def given_scales(self, scales: Array) -> Likelihood:
        assert self.calendar is not None
        columns = positions(self.model.shocks, self.model.volatility)
        of_all = jnp.ones((len(self.y), len(self.model.shocks))).at[:, columns].set(scales.T)
        calendar = Calendar(self.calendar.spans, of_all)
        return KalmanLikelihood(self.model, self.y, self.method, dates=self.dates, calendar=calendar)

    def outliers(self, parameters: Parameters | None) -> str | None:
        scales = jax.jit(VolatileLikelihood.scales)(
            self, parameter_vector(self.model, parameters), np.zeros(self.latents)
        )
        return self.given_scales(scales).outliers(parameters)

    def explain(self, free: Array, evaluation: Evaluation) -> None:
        check_laws(self.model.volatility, self.named(free))
        super().explain(free, evaluation)


class _NonlinearLikelihood(DataLikelihood):
    """A likelihood that has no faster way to its value than to add up the rows' terms."""

    @jax.jit
    def evaluate(self, free: Array, key: Array | None = None) -> Evaluation:
        terms, diagnostics = self.evaluate_by_period(free, key)
        return Evaluation(terms[self.method.presample :].sum(), diagnostics)


class InversionLikelihood(_NonlinearLikelihood):
    """The likelihood given a start at the steady state. Its diagnostics are the rows' log densities."""

    def log_densities(self, free: Array, key: Array | None) -> tuple[Array, Array]:
        solution = compute(self.model, free, self.method.order, self.method.horizon)
        terms = invert_data(solution, detrended(solution, self.y)).log_densities
        return terms, terms

    def explain(self, free: Array, evaluation: Evaluation) -> None:
        super().explain(free, evaluation)
        if not np.isfinite(evaluation.value).all():
            assert evaluation.diagnostics is not None
            explain_inversion(
                compute(self.model, free, self.method.order, self.method.horizon), evaluation.diagnostics
            )


class ParticleLikelihood(_NonlinearLikelihood):
    """The log of an unbiased estimate of the likelihood. Its diagnostics are the effective particles."""

    noisy: ClassVar[bool] = True

    def log_densities(self, free: Array, key: Array | None) -> tuple[Array, Array]:
        solution = compute(self.model, free, self.method.order, self.method.horizon)
        run = run_particles(solution, detrended(solution, self.y), key, self.method.filter.particles)
        return run.log_densities, run.effective

    def explain(self, free: Array, evaluation: Evaluation) -> None:
        effective = evaluation.diagnostics
        assert effective is not None
        if not np.min(effective) >= COLLAPSED:  # This also holds for NaN, where no particle fits.
            explain_particles(solve(self.model, self.named(free), check=False), effective)

    def smooth_approximation(self) -> Likelihood:
        return KalmanLikelihood(self.model, self.y, Method(Filter(FilterKind.KALMAN), self.method.presample))


LIKELIHOODS: dict[FilterKind, type[DataLikelihood]] = {
    FilterKind.KALMAN: KalmanLikelihood,
    FilterKind.INVERSION: InversionLikelihood,
    FilterKind.PARTICLE: ParticleLikelihood,
}
