"""Adaptive tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

Each chain is a population that goes from the prior to the posterior, moved by BlackJAX's Hamiltonian
steps. Their agreement gives R-hat, and the error of the marginal likelihood. They share only their tuning:
a population that tuned itself would bias that estimate. BlackJAX's own SMC moves a whole population
under one `vmap`, which neither divides among devices nor shrinks to fit their memory.
"""

import blackjax
import jax
import numpy as np
from blackjax.mcmc.hmc import HMCState
from blackjax.mcmc.metrics import default_metric
from jaxtyping import Array
from scipy import optimize, special

from dsgejax.core import ModelError
from dsgejax.inference.density import LIKELIHOOD, Density, Terms, evaluate_many, weighted
from dsgejax.inference.run_settings import RunSettings
from dsgejax.inference.samplers import State
from dsgejax.runtime import map_rows

_KEPT_SHARE = 0.7  # of the effective sample, at each rise of the temperature
_MOVES, _LEAPFROG_STEPS = 4, 4
_MOST_PRIOR_ROUNDS = 200


def begin(density: Density, settings: RunSettings) -> State:
    """Populations drawn from the part of the prior that has a solution and meets the restrictions."""
    populations = [_from_prior(density, settings, chain) for chain in range(settings.chains)]
    points, shares = map(np.array, zip(*populations, strict=True))
    log_mass = sum(np.log(prior.mass) for prior in density.model.priors.values())
    return {
        "stage": np.array(0),
        "particles": points,
        "log_weights": np.zeros(points.shape[:2]),
        "temperature": np.array(0.0),
        "step_size": np.array(0.5 / points.shape[-1] ** 0.25),
        "log_evidence": np.log(shares) + log_mass,
    }


def _from_prior(density: Density, settings: RunSettings, chain: int) -> tuple[np.ndarray, float]:
    random, kept = np.random.default_rng([settings.seed, chain]), []
    for rounds in range(1, _MOST_PRIOR_ROUNDS + 1):
        values = [
            prior.quantile(random.uniform(size=settings.draws)) for prior in density.model.priors.values()
        ]
        points = density.point(np.transpose(values))
        kept += list(points[np.isfinite(evaluate_many(density, points, together=True)[0])])
        if len(kept) >= settings.draws:
            return np.array(kept[: settings.draws]), len(kept) / (rounds * settings.draws)
        if rounds >= 10 and not kept:
            break
    raise ModelError(
        "Too few prior draws have a likelihood to start SMC from. See why with `dsgejax check` and "
        "`dsgejax sweep`, or use NUTS."
    )


def advance(density: Density, settings: RunSettings, state: State) -> State:
    """Resample and move each population, then raise the temperature."""
    chains, draws, size = state["particles"].shape
    moved = (_moved(density, settings, state, chain) for chain in range(chains))
    particles, log_density, acceptance = map(np.array, zip(*moved, strict=True))
    temperature = float(state["temperature"])
    if temperature == 1:
        return state | {"points": particles, "log_density": log_density}
    rows = particles.reshape(-1, size)
    likelihoods = evaluate_many(density, rows, LIKELIHOOD, together=True)[0].reshape(chains, draws)
    rise = _rise(likelihoods.ravel(), 1 - temperature)
    return {
        "stage": state["stage"] + 1,
        "particles": particles,
        "log_weights": rise * likelihoods,
        "temperature": np.array(1.0 if rise == 1 - temperature else temperature + rise),
        "step_size": state["step_size"] * np.exp(1.5 * (acceptance.mean() - settings.target_acceptance)),
        "log_evidence": state["log_evidence"] + special.logsumexp(rise * likelihoods, axis=1, b=1 / draws),
    }


def _moved(density: Density, settings: RunSettings, state: State, chain: int) -> tuple[np.ndarray, ...]:
    """One population's new particles, their tempered log density, and their acceptance rates."""
    # NumPy ignores trailing zeros, so a stage of 0 would repeat the numbers that drew the particles.
    random = np.random.default_rng([settings.seed, chain, 1 + int(state["stage"])])
    particles, weights = state["particles"], special.softmax(state["log_weights"], axis=1)
    others = [other for other in range(settings.chains) if other != chain] or [chain]
    covariance = np.atleast_2d(np.cov(np.vstack([*particles[others]]).T, aweights=weights[others].ravel()))
    covariance += np.diag(1e-3 * np.diagonal(covariance) + 1e-14)
    # Sizes vary, so that no trajectory is periodic and narrow modes are explored as well.
    sizes = state["step_size"] * random.uniform(0.3, 1.3, settings.draws)
    # Systematic resampling, shuffled since siblings would look like autocorrelation.
    marks = (random.permutation(settings.draws) + random.uniform()) / settings.draws
    parents = np.minimum(np.cumsum(weights[chain]).searchsorted(marks), settings.draws - 1)
    tempering = Terms(float(state["temperature"]), 1.0, 1.0)
    distinct, places = np.unique(parents, return_inverse=True)
    values, gradients = evaluate_many(density, particles[chain, distinct], tempering, together=True)
    rows = HMCState(particles[chain, parents], values[places], gradients[places])
    seeds = random.integers(2**63, size=settings.draws)
    shared = density, tempering, covariance
    return map_rows(move, shared, (rows, sizes, seeds), block=64, long_run=True, together=True)


def _rise(likelihoods: np.ndarray, most: float) -> float:
    """The largest rise of the temperature that keeps enough of the effective sample.

    It is sought in logs, since the likelihoods of prior draws can differ by billions.
    """

    def surplus(log_rise: float) -> float:
        weights = special.softmax(np.exp(log_rise) * likelihoods)
        return float(1 / np.sum(weights**2) / len(weights) - _KEPT_SHARE)

    if most == 0 or surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(optimize.brentq(surplus, -700, np.log(most), xtol=1e-6)))


def move(shared: tuple[Density, Terms, Array], particle: tuple[HMCState, Array, Array]) -> tuple[Array, ...]:
    """A particle after some Hamiltonian steps, its tempered log density, and their acceptance rate."""
    (density, tempering, covariance), (state, step_size, seed) = shared, particle
    sampler = blackjax.hmc(
        lambda point: weighted(density.terms(point), tempering),
        step_size,
        default_metric(covariance),
        _LEAPFROG_STEPS,
    )
    keys = jax.random.split(jax.random.key(seed), _MOVES)
    state, info = jax.lax.scan(lambda state, key: sampler.step(key, state), state, keys)
    return state.position, state.logdensity, info.acceptance_rate.mean()


def progress(settings: RunSettings, state: State) -> tuple[int, int]:
    """The temperature on a scale that rises about evenly, out of 100."""
    return (100 if "points" in state else int(99 * state["temperature"] ** 0.2)), 100
