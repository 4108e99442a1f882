"""Random-walk Metropolis-Hastings, which needs no gradient.

With an unbiased estimate in place of the likelihood it is still exact, since a chain keeps the estimate
of its point until it moves. That is the pseudo-marginal method of Andrieu and Roberts (2009).
"""

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc.hmc import HMCState

from dsgejax.core import ModelError
from dsgejax.filtering import Likelihood
from dsgejax.inference.density import LIKELIHOOD, Density, evaluate_many
from dsgejax.inference.samplers.base import Sampler
from dsgejax.inference.samplers.chains import ChainSampler, ChainsState
from dsgejax.inference.samplers.chunk import CHUNK, StepInputs, StepReport

# The best scale hardly depends on the noise (Sherlock and others, 2015), whereas the best acceptance
# rate does. So the scale is fixed, and the warm-up learns only the covariance.
_SCALE = 2.4
# How far all latents together move in a step.
_LATENT_MOVE = 8
# The shares of the warm-up at which its windows end. The first window only lets the chains settle.
_WINDOWS = (0.2, 0.5, 1.0)
# How many estimates measure a likelihood's noise, and the standard deviation above which chains stick.
_ESTIMATES = 64
_MOST_NOISE = 1.7


def metropolis_kernel(
    density: Density, position: HMCState, inputs: StepInputs
) -> tuple[HMCState, StepReport]:
    """Make one step of one chain."""
    for_move, for_likelihood, for_acceptance = jax.random.split(inputs.key, 3)
    # The velocity of a random momentum has the metric's covariance.
    momentum = inputs.metric.sample_momentum(for_move, position.position)
    move = jax.grad(inputs.metric.kinetic_energy)(momentum)
    size = len(density.names)
    point = position.position + _SCALE / np.sqrt(size) * move
    log_correction = 0
    if density.likelihood.latents:
        # This move keeps the latents' prior, which so drops out of the ratio (Cotter and others, 2013).
        latents = position.position[size:]
        share = min(0.5, _LATENT_MOVE / np.sqrt(len(latents)))
        moved_latents = np.sqrt(1 - share**2) * latents + share * move[size:]
        point = point.at[size:].set(moved_latents)
        log_correction = (moved_latents @ moved_latents - latents @ latents) / 2
    proposed = position._replace(position=point, logdensity=density(point, for_likelihood))
    rate = jnp.nan_to_num(jnp.minimum(jnp.exp(proposed.logdensity - position.logdensity + log_correction), 1))
    accepted = jax.random.uniform(for_acceptance) < rate
    moved = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposed, position)
    return moved, StepReport({"acceptance_rate": rate})


class Metropolis(ChainSampler[ChainsState]):
    """A random walk whose covariance the warm-up learns."""

    name = "metropolis"
    kernel = metropolis_kernel

    def suited_to(self, likelihood: Likelihood) -> Sampler:
        return self

    def advance(self, density: Density, state: ChainsState) -> ChainsState:
        if state.iteration >= self.warmup:
            return self.draw(metropolis_kernel, density, state)
        state = self._warm_up(density, state)
        if state.iteration == self.warmup and not np.isfinite(state.point_log_density).all():
            raise ModelError(
                "A chain found no point with a likelihood in its warm-up, since the filter collapsed at "
                "each. See when with `log_likelihood`, and try more `particles` or some measurement error."
            )
        return state

    def notes(self, density: Density, state: ChainsState) -> list[str]:
        """Return a sentence on the noise of a noisy likelihood, at the posterior mean."""
        if not density.likelihood.noisy:
            return []
        points = np.tile(self.result(state).points.mean(axis=(0, 1)), (_ESTIMATES, 1))
        estimates, _ = evaluate_many(density, points, LIKELIHOOD, seed=self.seed, together=True)
        failed = np.sum(~np.isfinite(estimates))
        if failed:
            return [
                f"At the mean, {failed} of {_ESTIMATES} runs of the filter collapse. Try more `particles`."
            ]
        noise = estimates.std(ddof=1)
        note = f"The log-likelihood's estimate has a standard deviation of {noise:.2f} at the posterior mean."
        if noise > _MOST_NOISE:
            note += f" Chains stick above {_MOST_NOISE}: try {noise**2:.0f} times as many `particles`."
        return [note]

    def _warm_up(self, density: Density, state: ChainsState) -> ChainsState:
        """Return the state after one more chunk of the warm-up."""
        end, ends = self.window_end(state, _WINDOWS)
        state, made = self.move(metropolis_kernel, density, state, min(CHUNK, end - state.iteration))
        if end == ends[0]:
            return state
        window = state.window_with(points=made.positions.position)
        if state.iteration < end:
            return state.replace(window=window)
        return state.replace(window={}, covariance=_updated_covariance(state.covariance, window["points"]))


def _updated_covariance(covariance: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Move the covariance towards the draws' own, as far as they suffice: each entry needs many moves."""
    size = len(covariance)
    moves = np.diff(points, axis=1).any(axis=2).sum()
    weight = moves / (moves + 20 + 3 * size**2)
    return (1 - weight) * covariance + weight * np.atleast_2d(np.cov(points.reshape(-1, size).T))
