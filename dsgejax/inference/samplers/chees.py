"""ChEES-HMC of Hoffman, Radul and Sountsov (2021), from BlackJAX.

All chains take the same number of steps, so hundreds of them run in step on a GPU, where NUTS
would make each wait for the longest.
"""

from functools import partial
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import optax
from blackjax.mcmc.dynamic_hmc import halton_sequence
from blackjax.mcmc.hmc import HMCState
from jaxtyping import Array

from dsgejax.inference.density import Density
from dsgejax.inference.samplers import State, chains
from dsgejax.inference.samplers.batching import suited_to_device
from dsgejax.inference.samplers.chains import progress as progress
from dsgejax.inference.samplers.metric import updated_covariance
from dsgejax.inference.settings import Settings
from dsgejax.runtime import own_jit
from dsgejax.runtime.processes import from_every_process

_STAGES = 3
_MOST_STEPS = 256


def transition(
    density: Density, key: Array, state: HMCState, step_size: Array, plan: chains.Plan, iteration: Array
) -> tuple[HMCState, Any]:
    """One step of one chain, with a trajectory whose length is jittered alike for all."""
    steps = jnp.ceil(halton_sequence(iteration, 30) * plan.length).astype(int)
    return blackjax.hmc(density, step_size, plan.covariance, steps).step(key, state)


def begin(density: Density, settings: Settings) -> State:
    """Chains that start apart around the mode."""
    return chains.start_chains(transition, density, settings)


def advance(density: Density, settings: Settings, state: State) -> State:
    """One stage of the warm-up, which all chains make together, or one stretch of draws."""
    done, steps = int(state["iteration"]), settings.warmup // _STAGES
    if done >= settings.warmup:
        return chains.keep_drawing(transition, density, settings, state)
    root, last = np.linalg.cholesky(state["covariance"]), done == (_STAGES - 1) * steps
    step_size = chains.tuned_step_size(state)[0]
    stage = _adapt(
        density, steps, settings.target_acceptance, settings.seed, done, state["point"], root, step_size
    )
    point, height, gradient, step_size, length, points, gradients = (from_every_process(x)[0] for x in stage)
    return state | {
        "iteration": np.array(settings.warmup if last else done + steps),
        "point": point,
        "height": height,
        "gradient": gradient,
        "tuning": chains.fresh_tuning(np.full(settings.chains, step_size)),
        "length": np.clip(length, 1.0, _MOST_STEPS),
        "covariance": state["covariance"]
        if last
        else updated_covariance(state["covariance"], points, gradients),
    }


@partial(own_jit, long_run=False, static=(1, 2))
def _adapt(
    density: Density,
    steps: int,
    target: float,
    seed: Array,
    done: Array,
    points: Array,
    root: Array,
    step_size: Array,
) -> tuple[Array, ...]:
    """Tune the step size and the trajectory's length, in coordinates that `root` whitens."""
    log_density, inverse = suited_to_device(Density.__call__, density), jnp.linalg.inv(root)
    adaptation = blackjax.chees_adaptation(
        lambda white: log_density(root @ white),
        len(points),
        target_acceptance_rate=target,
        max_leapfrog_steps=_MOST_STEPS,
        adaptation_info_fn=lambda states, *_: states,
    )
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), len(points)), done)
    (last, tuned), history = adaptation.run(key, points @ inverse.T, step_size, optax.adam(0.1, b1=0), steps)
    late = slice(steps // 2, None)
    return (
        last.position @ root.T,
        last.logdensity,
        last.logdensity_grad @ inverse,
        tuned["step_size"],
        *tuned["integration_steps_params"],
        history.position[late] @ root.T,
        history.logdensity_grad[late] @ inverse,
    )
