"""Random-walk Metropolis-Hastings, which needs no gradient.

With an unbiased estimate in place of the likelihood it is still exact, since a chain keeps the estimate
of its point until it moves: the pseudo-marginal method of Andrieu and Roberts (2009).
"""

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc.hmc import HMCState

from dsgejax.core import ModelError
from dsgejax.inference.density import LIKELIHOOD, Density, evaluate_many
from dsgejax.inference.run_settings import RunSettings
from dsgejax.inference.samplers import State, chains
from dsgejax.inference.samplers.chains import progress as progress

# The best scale hardly depends on the noise (Sherlock and others, 2015), whereas the best acceptance
# rate does. So the scale is fixed, and the warm-up learns only the covariance.
_SCALE = 2.4
_WINDOWS = (0.2, 0.5, 1.0)  # the first only lets the chains settle
_ESTIMATES, _MOST_NOISE = 64, 1.7


def kernel(density: Density, state: HMCState, turn: chains.Turn) -> tuple[HMCState, chains.Draw]:
    """One step of one chain."""
    first, second, third = jax.random.split(turn.key, 3)
    # The velocity of a random momentum has the metric's covariance.
    move = jax.grad(turn.metric.kinetic_energy)(turn.metric.sample_momentum(first, state.position))
    point = state.position + _SCALE / np.sqrt(len(move)) * move
    proposed = state._replace(position=point, logdensity=density(point, second))
    rate = jnp.nan_to_num(jnp.minimum(jnp.exp(proposed.logdensity - state.logdensity), 1))
    accepted = jax.random.uniform(third) < rate
    state = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposed, state)
    return state, {"stat_acceptance_rate": rate}


def begin(density: Density, settings: RunSettings) -> State:
    """Chains that start apart around the mode; for a noisy likelihood, that of its approximation."""
    return chains.start_chains(kernel, density, settings)


def advance(density: Density, settings: RunSettings, state: State) -> State:
    """One stretch of warm-up or of draws."""
    done, ends = int(state["iteration"]), [round(share * settings.warmup) for share in _WINDOWS]
    if done >= settings.warmup:
        return chains.keep_drawing(kernel, density, settings, state)
    end = min(end for end in ends if end > done)
    state, draws = chains.move_chains(kernel, density, settings, state, min(chains.STRETCH, end - done))
    if end > ends[0]:
        state |= chains.appended(state, {"window_points": draws["points"]})
    if state["iteration"] == end > ends[0]:
        state["covariance"] = _updated_covariance(state["covariance"], state.pop("window_points"))
    if state["iteration"] == settings.warmup and not np.isfinite(state["point_log_density"]).all():
        raise ModelError(
            "A chain found no point with a likelihood in its warm-up, since the filter collapsed at each. "
            "See when with `log_likelihood`, and try more `particles` or some measurement error."
        )
    return state


def notes(density: Density, settings: RunSettings, state: State) -> list[str]:
    """The noise of a noisy likelihood, at the posterior mean."""
    if not density.likelihood.noisy:
        return []
    points = np.tile(state["points"].mean(axis=(0, 1)), (_ESTIMATES, 1))
    estimates = evaluate_many(density, points, LIKELIHOOD, seed=settings.seed, together=True)[0]
    if failed := int(np.sum(~np.isfinite(estimates))):
        return [f"At the mean, {failed} of {_ESTIMATES} runs of the filter collapse. Try more `particles`."]
    noise = estimates.std(ddof=1)
    note = f"The log-likelihood's estimate has a standard deviation of {noise:.2f} at the posterior mean."
    cure = f" Chains stick above {_MOST_NOISE}: try {noise**2:.0f} times as many `particles`."
    return [note + cure * bool(noise > _MOST_NOISE)]


def _updated_covariance(covariance: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The draws' covariance, as far as their moves suffice: a random walk needs many for each entry."""
    size, moves = len(covariance), np.diff(points, axis=1).any(axis=2).sum()
    weight = moves / (moves + 20 + 3 * size**2)
    return (1 - weight) * covariance + weight * np.atleast_2d(np.cov(points.reshape(-1, size).T))
