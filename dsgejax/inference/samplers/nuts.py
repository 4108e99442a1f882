"""The No-U-Turn sampler of Hoffman and Gelman (2014), from BlackJAX.

The Hessian at the mode is already a good metric, so the warm-up is short, and all chains share
what it learns: a better metric, and the skew of each coordinate.
"""

import blackjax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc.hmc import HMCState

from dsgejax.inference.convergence import MOST_DOUBLINGS
from dsgejax.inference.density import Density
from dsgejax.inference.run_settings import RunSettings
from dsgejax.inference.samplers import State, chains
from dsgejax.inference.samplers.chains import progress as progress
from dsgejax.inference.samplers.metric import updated_covariance, updated_skew
from dsgejax.inference.samplers.skew import no_skew

# Shares of the warm-up at which its windows end. The first only lets the chains settle, and the last
# only tunes the step size.
_WINDOWS = (0.1, 0.35, 0.75, 1.0)


def kernel(density: Density, state: HMCState, turn: chains.Turn) -> tuple[HMCState, chains.Draw]:
    """One step of one chain."""
    step, start = blackjax.nuts.build_kernel(), HMCState(*turn.skew.carried(state, jnp))
    end, info = step(turn.key, start, turn.skew.density(density), turn.step_size, turn.metric, MOST_DOUBLINGS)
    ends = [info.trajectory_leftmost_state, info.trajectory_rightmost_state]
    return HMCState(*turn.skew.inverse.carried(end, jnp)), chains.trajectory_statistics(info, ends, turn)


def begin(density: Density, settings: RunSettings) -> State:
    """Chains that start apart around the mode."""
    return chains.start_chains(kernel, density, settings) | {"skew": np.array(no_skew(len(density.names)))}


def advance(density: Density, settings: RunSettings, state: State) -> State:
    """One stretch of warm-up or of draws."""
    if state["iteration"] >= settings.warmup:
        return chains.keep_drawing(kernel, density, settings, state)
    return warm_up(density, settings, state)[0]


def warm_up(density: Density, settings: RunSettings, state: State) -> tuple[State, State]:
    """The state after one more stretch of the warm-up, and that stretch's draws."""
    done, ends = int(state["iteration"]), [round(share * settings.warmup) for share in _WINDOWS]
    end = min(end for end in ends if end > done)
    count = min(chains.STRETCH, end - done)
    state, draws = chains.move_chains(kernel, density, settings, state, count, adapting=True)
    state |= chains.appended(state, {f"window_{name}": draws[name] for name in ("points", "gradients")})
    if state["iteration"] == end:
        points, gradients = state.pop("window_points"), state.pop("window_gradients")
        if end in ends[1:-1] and "skew" in state:
            skew, state["covariance"] = updated_skew(state["covariance"], points, gradients)
            state["skew"] = np.array(skew)
        elif end in ends[1:-1]:  # a run that a release without skews began goes on to that release's draws
            state["covariance"] = updated_covariance(state["covariance"], points, gradients)
        shared = np.exp(np.log(chains.tuned_step_size(state)).mean())
        state["tuning"] = chains.fresh_tuning(np.full(settings.chains, shared))
    return state, draws
