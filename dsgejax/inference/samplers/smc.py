"""Adaptive tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006), from BlackJAX.

Each chain is a population that goes from the prior to the posterior, moved by Hamiltonian steps.
Their agreement gives R-hat, and the error of the marginal likelihood. They share only their tuning:
a population that tuned itself would bias that estimate.
"""

from functools import partial
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.smc import resampling, tempered
from jaxtyping import Array
from scipy import optimize, special

from dsgejax.core import ModelError
from dsgejax.inference.density import Density, evaluate_many
from dsgejax.inference.samplers import State
from dsgejax.inference.samplers.batching import suited_to_device
from dsgejax.inference.settings import Settings
from dsgejax.runtime import gather, my_share, own_jit, run_on_workers

_KEPT_SHARE = 0.7  # of the effective sample, at each rise of the temperature
_MOVES, _LEAPFROG_STEPS = 4, 4
_MOST_PRIOR_ROUNDS = 200


def begin(density: Density, settings: Settings) -> State:
    """Populations drawn from the part of the prior where the model has a solution."""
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


def _from_prior(density: Density, settings: Settings, chain: int) -> tuple[np.ndarray, float]:
    random, kept = np.random.default_rng([settings.seed, chain]), []
    for rounds in range(1, _MOST_PRIOR_ROUNDS + 1):
        values = [
            prior.quantile(random.uniform(size=settings.draws)) for prior in density.model.priors.values()
        ]
        points = density.point(np.transpose(values))
        kept += list(points[np.isfinite(evaluate_many(density, points)[0])])
        if len(kept) >= settings.draws:
            return np.array(kept[: settings.draws]), len(kept) / (rounds * settings.draws)
        if rounds >= 10 and not kept:
            break
    raise ModelError(
        "Too few prior draws have a likelihood to start SMC from. See why with `dsgejax check` and "
        "`dsgejax sweep`, or use NUTS."
    )


def advance(density: Density, settings: Settings, state: State) -> State:
    """Resample and move each population, then raise the temperature."""
    chains, draws, size = state["particles"].shape
    mine = run_on_workers(partial(_moved, density, settings, state), my_share(chains))
    shapes = [(draws, size), (draws,), ()]
    stacked = [np.reshape([each[place] for each in mine], (-1, *shape)) for place, shape in enumerate(shapes)]
    particles, likelihoods, acceptance = gather(stacked, chains)
    temperature = float(state["temperature"])
    if temperature == 1:
        log_density = evaluate_many(density, particles.reshape(-1, size))[0].reshape(chains, draws)
        return state | {"points": particles, "log_density": log_density}
    rise = _rise(likelihoods.ravel(), 1 - temperature)
    return {
        "stage": state["stage"] + 1,
        "particles": particles,
        "log_weights": rise * likelihoods,
        "temperature": np.array(1.0 if rise == 1 - temperature else temperature + rise),
        "step_size": state["step_size"] * np.exp(1.5 * (acceptance.mean() - settings.target_acceptance)),
        "log_evidence": state["log_evidence"] + special.logsumexp(rise * likelihoods, axis=1, b=1 / draws),
    }


def _moved(density: Density, settings: Settings, state: State, chain: int, device: Any) -> tuple[Any, ...]:
    """One population's new particles, their likelihoods, and the acceptance rate."""
    # NumPy ignores trailing zeros, so a stage of 0 would repeat the numbers that drew the particles.
    random = np.random.default_rng([settings.seed, chain, 1 + int(state["stage"])])
    particles, weights = state["particles"], special.softmax(state["log_weights"], axis=1)
    others = [other for other in range(settings.chains) if other != chain] or [chain]
    covariance = np.atleast_2d(np.cov(np.vstack([*particles[others]]).T, aweights=weights[others].ravel()))
    covariance += np.diag(1e-3 * np.diagonal(covariance) + 1e-14)
    # Sizes vary, so that no trajectory is periodic and narrow modes are explored as well.
    sizes = state["step_size"] * random.uniform(0.3, 1.3, settings.draws)
    arguments = (
        random.integers(2**63),
        particles[chain],
        weights[chain],
        state["temperature"],
        covariance,
        sizes,
    )
    moved, likelihoods, acceptance = jax.device_get(move(density, *jax.device_put(arguments, device)))
    order = random.permutation(settings.draws)  # siblings would look like autocorrelation
    return moved[order], likelihoods[order], acceptance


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


@partial(own_jit, long_run=True)
def move(
    density: Density,
    seed: Array,
    particles: Array,
    weights: Array,
    temperature: Array,
    covariance: Array,
    sizes: Array,
) -> tuple[Array, Array, Array]:
    """Resample and move a population: its particles, their likelihoods, and the acceptance rate."""
    likelihood = suited_to_device(lambda density, point: density.terms(point).likelihood, density)

    def prior(point: Array) -> Array:
        terms = density.terms(point)
        return terms.prior + terms.jacobian

    def step(key: Array, state: Any, log_density: Any, step_size: Array) -> Any:
        return blackjax.hmc(log_density, step_size, covariance, _LEAPFROG_STEPS).step(key, state)

    kernel = tempered.build_kernel(prior, likelihood, step, blackjax.hmc.init, resampling.systematic)
    # At exactly zero, a point without a solution would have the density 0 * inf.
    temperature = jnp.maximum(temperature, 1e-300)
    before = tempered.TemperedSMCState(particles, weights, temperature)
    after, info = kernel(jax.random.key(seed), before, _MOVES, temperature, {"step_size": sizes})
    return after.particles, jax.vmap(likelihood)(after.particles), info.update_info.acceptance_rate.mean()


def progress(settings: Settings, state: State) -> tuple[int, int]:
    """The temperature on a scale that rises about evenly, out of 100."""
    return (100 if "points" in state else int(99 * state["temperature"] ** 0.2)), 100
