"""The No-U-Turn sampler of Hoffman and Gelman (2014), from BlackJAX.

The Hessian at the mode is already a good metric, so the warm-up is short. All chains share what it learns:
a better covariance, and the skew of each coordinate.
"""

import dataclasses
import warnings

import blackjax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc.hmc import HMCState

from dsgejax.core import ModelWarning
from dsgejax.filtering import Likelihood
from dsgejax.inference.density import Density
from dsgejax.inference.samplers.base import NO_GRADIENT, Sampler
from dsgejax.inference.samplers.chains import ChainsState, State
from dsgejax.inference.samplers.chunk import (
    CHUNK,
    StepInputs,
    StepReport,
    Steps,
    fresh_tuning,
    tuned_step_sizes,
)
from dsgejax.inference.samplers.hamiltonian import HamiltonianSampler, trajectory_statistics
from dsgejax.inference.samplers.metric import updated_covariance, updated_skew
from dsgejax.inference.samplers.metropolis import Metropolis
from dsgejax.inference.samplers.skew import no_skew

_MOST_DOUBLINGS = 8
# NUTS is said to sit at its depth limit if this share of its trajectories reach it.
_DEEP_SHARE = 0.1
# The shares of the warm-up at which its windows end. The first window only lets the chains settle, and the
# last only tunes the step size.
_WINDOWS = (0.1, 0.35, 0.75, 1.0)


def nuts_kernel(density: Density, position: HMCState, inputs: StepInputs) -> tuple[HMCState, StepReport]:
    """Make one step of one chain, in the coordinates of the skew."""
    skew = inputs.skew
    step = blackjax.nuts.build_kernel()
    start = HMCState(*skew.transform_position(position, jnp))
    end, info = step(
        inputs.key, start, skew.transform_density(density), inputs.step_size, inputs.metric, _MOST_DOUBLINGS
    )
    ends = [info.trajectory_leftmost_state, info.trajectory_rightmost_state]
    report = StepReport(trajectory_statistics(info, ends, inputs))
    return HMCState(*skew.inverse.transform_position(end, jnp)), report


class WarmedUpByNUTS(HamiltonianSampler[State]):
    """Chains whose warm-up is made by NUTS, and at least some of whose draws are."""

    kernel = nuts_kernel

    def begin(self, density: Density) -> State:
        return super().begin(density).replace(skew=no_skew(len(density.names)))

    def warm_up(self, density: Density, state: State) -> tuple[State, Steps]:
        """Return the state after one more chunk of the warm-up, and that chunk's steps."""
        end, ends = self.window_end(state, _WINDOWS)
        state, made = self.move(nuts_kernel, density, state, min(CHUNK, end - state.iteration), adapting=True)
        window = state.window_with(points=made.positions.position, gradients=made.positions.logdensity_grad)
        if state.iteration < end:
            return state.replace(window=window), made
        if end in ends[1:-1]:
            state = _with_updated_metric(state, window["points"], window["gradients"])
        shared_step_size = np.exp(np.log(tuned_step_sizes(state.tuning)).mean())
        return state.replace(window={}, tuning=fresh_tuning(shared_step_size, self.chains)), made

    def trajectory_problems(self, statistics: dict[str, np.ndarray]) -> list[str]:
        problems = super().trajectory_problems(statistics)
        limit = 2**_MOST_DOUBLINGS - 1
        trajectories = np.count_nonzero(statistics["n_steps"])
        deep = np.sum(statistics["n_steps"] >= limit)
        if deep > _DEEP_SHARE * trajectories:
            problems.append(
                f"NUTS reached its depth limit of {limit} leapfrog steps in {deep} of {trajectories} "
                "trajectories, so it explores slowly. Try a longer `warmup`, and see with `identify` whether "
                "some parameters are known only in combination."
            )
        return problems


class NUTS(WarmedUpByNUTS[ChainsState]):
    """The default sampler."""

    name = "nuts"

    def suited_to(self, likelihood: Likelihood) -> Sampler:
        if not likelihood.noisy:
            return self
        message = f'{NO_GRADIENT}, so `sampler="metropolis"` stands in for NUTS. It needs many more `draws`.'
        warnings.warn(message, ModelWarning, stacklevel=3)
        return Metropolis(**dataclasses.asdict(self))

    def advance(self, density: Density, state: ChainsState) -> ChainsState:
        if state.iteration >= self.warmup:
            return self.draw(nuts_kernel, density, state)
        state, _ = self.warm_up(density, state)
        return state


def _with_updated_metric(state: State, points: np.ndarray, gradients: np.ndarray) -> State:
    """Return the state with the covariance and the skew that a window's draws suggest."""
    if state.skew is None:  # A release without skews began this run, which goes on to that release's draws.
        return state.replace(covariance=updated_covariance(state.covariance, points, gradients))
    skew, covariance = updated_skew(state.covariance, points, gradients)
    return state.replace(skew=skew, covariance=covariance)
