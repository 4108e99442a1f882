"""ChEES-HMC of Hoffman, Radul and Sountsov (2021), from BlackJAX.

All chains take the same number of steps, so hundreds of them run in step on a GPU, where NUTS
would make each wait for the longest.
"""

from functools import partial

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import optax
from blackjax.adaptation import chees_adaptation
from blackjax.mcmc.dynamic_hmc import halton_sequence
from blackjax.mcmc.hmc import HMCState
from jaxtyping import Array, PyTree

from dsgejax.inference.density import Density
from dsgejax.inference.run_settings import RunSettings
from dsgejax.inference.samplers import State, chains
from dsgejax.inference.samplers.chains import progress as progress
from dsgejax.inference.samplers.metric import updated_covariance
from dsgejax.runtime import own_jit
from dsgejax.runtime.processes import from_first_process

_STAGES = 3
_MOST_STEPS = 256


def jitter(iteration: Array) -> Array:
    """The share of the longest trajectory that all chains take at an iteration."""
    return halton_sequence(iteration, 30)


def kernel(density: Density, state: HMCState, turn: chains.Turn) -> tuple[HMCState, chains.Draw]:
    """One step of one chain."""
    steps = jnp.ceil(jitter(turn.iteration) * turn.length).astype(int)
    after, info = blackjax.hmc.build_kernel()(turn.key, state, density, turn.step_size, turn.metric, steps)
    # BlackJAX gives the proposal's energy, even where it is rejected.
    energy = jnp.where(
        info.is_accepted, info.energy, turn.metric.kinetic_energy(info.momentum) - state.logdensity
    )
    draw = chains.trajectory_statistics(info._replace(energy=energy), [info.proposal], turn)
    return after, draw | {"proposals": info.proposal.position, "momenta": info.proposal.momentum}


def begin(density: Density, settings: RunSettings) -> State:
    """Chains that start apart around the mode."""
    return chains.start_chains(kernel, density, settings)


def advance(density: Density, settings: RunSettings, state: State) -> State:
    """One stage of the warm-up, which all chains make together, or one stretch of draws."""
    done, steps = int(state["iteration"]), settings.warmup // _STAGES
    if done >= settings.warmup:
        return chains.keep_drawing(kernel, density, settings, state)
    state, points, gradients = _stage(density, settings, state, steps)
    if done == (_STAGES - 1) * steps:
        return state | {"iteration": np.array(settings.warmup)}
    late = slice(steps // 2, None)
    return state | {"covariance": updated_covariance(state["covariance"], points[late], gradients[late])}


def _stage(
    density: Density, settings: RunSettings, state: State, steps: int
) -> tuple[State, np.ndarray, np.ndarray]:
    """Tune the step size and the trajectory's length, a step at a time so that all devices take part."""
    root, target = np.linalg.cholesky(state["covariance"]), settings.target_acceptance
    whitening, points, gradients = np.linalg.inv(root).T, [], []

    def tuned(step_size: float, length: float) -> State:
        tuning = chains.fresh_tuning(np.full(settings.chains, step_size))
        return state | {"tuning": tuning, "length": np.clip(length / step_size, 1.0, _MOST_STEPS)}

    first = _adaptation(target)[0](state["iteration"], chains.tuned_step_size(state)[0])
    adapted = jax.tree.map(np.asarray, first)
    for _ in range(steps):
        before, state = state["point"], tuned(adapted.step_size, adapted.trajectory_length)
        state, draws = chains.move_chains(kernel, density, settings, state, 1)
        draw = {name: array[:, 0] for name, array in draws.items()}
        moves = draw["proposals"] @ whitening, draw["momenta"] @ root, before @ whitening
        failed = draw["stat_diverging"] | draw["stat_off_edge"]
        adapted = jax.device_get(_update(target, adapted, *moves, draw["stat_acceptance_rate"], failed))
        adapted = from_first_process(adapted)
        points.append(state["point"])
        gradients.append(state["gradient"])
    averages = adapted.log_step_size_moving_average, adapted.log_trajectory_length_moving_average
    return tuned(*np.exp(averages)), np.array(points), np.array(gradients)


def _adaptation(target: float) -> PyTree:
    return chees_adaptation.base(
        jitter, lambda step: step + 1, optax.adam(0.1, b1=0), target, 0.5, _MOST_STEPS
    )


@partial(own_jit, long_run=False)
def _update(target: float, adapted: PyTree, *step: np.ndarray) -> PyTree:
    return _adaptation(target)[1](adapted, *step, jnp.ones(step[0].shape[1]))
