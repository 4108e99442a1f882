"""Adaptive tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

Each chain is a population that goes from the prior to the posterior, moved by BlackJAX's Hamiltonian
steps. Their agreement gives R-hat, and the error of the marginal likelihood. They share only their tuning,
since a population that tuned itself would bias that estimate. BlackJAX's own SMC moves a whole population
under one `vmap`, which neither divides among devices nor shrinks to fit their memory.
"""

import dataclasses
from typing import NamedTuple

import blackjax
import jax
import numpy as np
from blackjax.mcmc.hmc import HMCState
from jaxtyping import Array, PyTree
from scipy import optimize, special

from dsgejax.core import ModelError
from dsgejax.inference.density import LIKELIHOOD, Density, Terms, evaluate_many, weighted
from dsgejax.inference.evidence import Estimate, pooled
from dsgejax.inference.samplers.base import Draws, Sampler, Wording
from dsgejax.inference.samplers.metric import metric_of
from dsgejax.inference.samplers.state import SamplerState
from dsgejax.runtime import map_rows

# Each rise of the temperature keeps this share of the effective sample.
_KEPT_SHARE = 0.7
_MOVES = 4
_LEAPFROG_STEPS = 4
_MOST_PRIOR_ROUNDS = 200


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SMCState(SamplerState):
    """The populations between two stages.

    Attributes:
        stage: how often the temperature has risen.
        particles: the points, by population and particle.
        log_weights: their weights at the current temperature.
        temperature: the power of the likelihood, which rises from 0 to 1.
        step_size: the typical size of a leapfrog step.
        log_evidence: each population's estimate of the log marginal likelihood so far.
        points: at the end, the equally weighted draws.
        log_density: theirs.
    """

    stage: int
    particles: np.ndarray
    log_weights: np.ndarray
    temperature: float
    step_size: float
    log_evidence: np.ndarray
    points: np.ndarray | None = None
    log_density: np.ndarray | None = None


class Moved(NamedTuple):
    """Particles after their Hamiltonian steps, their tempered log density, and their acceptance rate."""

    particles: PyTree
    log_density: PyTree
    acceptance_rate: PyTree


class SMC(Sampler[SMCState]):
    """Populations of `draws` particles each. There is no warm-up."""

    name = "smc"
    state_class = SMCState
    fewest_draws = 50
    extendable = False
    wording = Wording(
        chain="population",
        first_task="drawing from the prior",
        good_traces="Particles have no order, but the colours should cover the same range.",
        cure_for_disagreement="more `draws`",
    )

    def begin(self, density: Density) -> SMCState:
        """Draw the populations from the part of the prior that has a solution and meets the restrictions."""
        particles, kept_shares = zip(
            *(self._from_prior(density, chain) for chain in range(self.chains)), strict=True
        )
        log_mass = sum(np.log(prior.mass) for prior in density.model.priors.values())
        return SMCState(
            stage=0,
            particles=np.array(particles),
            log_weights=np.zeros((self.chains, self.draws)),
            temperature=0.0,
            step_size=0.5 / density.size**0.25,
            log_evidence=np.log(kept_shares) + log_mass,
        )

    def advance(self, density: Density, state: SMCState) -> SMCState:
        """Resample and move each population, and then raise the temperature."""
        populations = [self._resample_and_move(density, state, chain) for chain in range(self.chains)]
        moved = jax.tree.map(lambda *arrays: np.array(arrays), *populations)
        if state.temperature == 1:
            return state.replace(points=moved.particles, log_density=moved.log_density)

        points = moved.particles.reshape(-1, density.size)
        likelihoods, _ = evaluate_many(density, points, LIKELIHOOD, together=True)
        remaining = 1 - state.temperature
        rise = _largest_rise(likelihoods, remaining)
        log_weights = rise * likelihoods.reshape(self.chains, self.draws)
        return SMCState(
            stage=state.stage + 1,
            particles=moved.particles,
            log_weights=log_weights,
            temperature=1.0 if rise == remaining else state.temperature + rise,
            step_size=state.step_size * np.exp(1.5 * (moved.acceptance_rate.mean() - self.target_acceptance)),
            log_evidence=state.log_evidence + special.logsumexp(log_weights, axis=1, b=1 / self.draws),
        )

    def progress(self, state: SMCState) -> tuple[int, int]:
        """Return the temperature on a scale that rises about evenly, out of 100."""
        done = int(99 * state.temperature**0.2) if state.points is None else 100
        return done, 100

    def some_point(self, state: SMCState) -> np.ndarray:
        return state.particles[0, 0]

    def result(self, state: SMCState) -> Draws:
        assert state.points is not None and state.log_density is not None
        return Draws(state.points, state.log_density, {})

    def marginal_likelihoods(self, state: SMCState) -> dict[str, Estimate]:
        return {"smc": pooled(state.log_evidence)}

    def _from_prior(self, density: Density, chain: int) -> tuple[np.ndarray, float]:
        """Return a population of prior draws that have a likelihood, and the share of draws that have one."""
        random = np.random.default_rng([self.seed, chain])
        kept: list[np.ndarray] = []
        for rounds in range(1, _MOST_PRIOR_ROUNDS + 1):
            values = [
                prior.quantile(random.uniform(size=self.draws)) for prior in density.model.priors.values()
            ]
            points = density.with_latents(density.point(np.transpose(values)), random)
            log_density, _ = evaluate_many(density, points, together=True)
            kept += list(points[np.isfinite(log_density)])
            if len(kept) >= self.draws:
                return np.array(kept[: self.draws]), len(kept) / (rounds * self.draws)
            if rounds >= 10 and not kept:
                break
        raise ModelError(
            "Too few prior draws have a likelihood to start SMC from. See why with `dsgejax check` and "
            "`dsgejax sweep`, or use NUTS."
        )

    def _resample_and_move(self, density: Density, state: SMCState, chain: int) -> Moved:
        """Return one population's next particles, at the current temperature."""
        # NumPy ignores trailing zeros, so a stage of 0 would repeat the numbers that drew the particles.
        random = np.random.default_rng([self.seed, chain, 1 + state.stage])
        weights = special.softmax(state.log_weights, axis=1)
        others = [other for other in range(self.chains) if other != chain] or [chain]
        of_parameters = np.vstack([*state.particles[others]])[:, : len(density.names)]
        covariance = np.cov(of_parameters.T, aweights=weights[others].ravel())
        covariance = np.atleast_2d(covariance)
        covariance += np.diag(1e-3 * np.diagonal(covariance) + 1e-14)
        # The step sizes vary, so that no trajectory is periodic and narrow modes are explored as well.
        step_sizes = state.step_size * random.uniform(0.3, 1.3, self.draws)

        # The resampling is systematic, and shuffled since siblings would look like autocorrelation.
        marks = (random.permutation(self.draws) + random.uniform()) / self.draws
        parents = np.minimum(np.cumsum(weights[chain]).searchsorted(marks), self.draws - 1)
        tempering = Terms(float(state.temperature), 1.0, 1.0)
        distinct, places = np.unique(parents, return_inverse=True)
        log_density, gradients = evaluate_many(
            density, state.particles[chain, distinct], tempering, together=True
        )
        positions = HMCState(state.particles[chain, parents], log_density[places], gradients[places])

        shared = density, tempering, covariance
        rows = positions, step_sizes, random.integers(2**63, size=self.draws)
        return map_rows(move_particle, shared, rows, block=64, long_run=True, together=True)


def _largest_rise(likelihoods: np.ndarray, most: float) -> float:
    """Return the largest rise of the temperature, up to `most`, that keeps enough of the effective sample.

    It is sought in logs, since the log-likelihoods of prior draws can differ by billions.
    """

    def surplus(log_rise: float) -> float:
        weights = special.softmax(np.exp(log_rise) * likelihoods)
        return float(1 / np.sum(weights**2) / len(weights) - _KEPT_SHARE)

    if most == 0 or surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(optimize.brentq(surplus, -700, np.log(most), xtol=1e-6)))


def move_particle(shared: tuple[Density, Terms, Array], particle: tuple[HMCState, Array, Array]) -> Moved:
    """Move one particle by some Hamiltonian steps on the tempered density."""
    density, tempering, covariance = shared
    position, step_size, seed = particle

    def tempered(point: Array) -> Array:
        return weighted(density.terms(point), tempering)

    metric = metric_of(covariance, density.likelihood.latents)
    sampler = blackjax.hmc(tempered, step_size, metric, _LEAPFROG_STEPS)
    keys = jax.random.split(jax.random.key(seed), _MOVES)
    position, info = jax.lax.scan(lambda position, key: sampler.step(key, position), position, keys)
    return Moved(position.position, position.logdensity, info.acceptance_rate.mean())
