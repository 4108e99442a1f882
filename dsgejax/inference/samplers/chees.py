"""ChEES-HMC of Hoffman, Radul and Sountsov (2021), from BlackJAX.

All chains take the same number of leapfrog steps, so hundreds of them run in step on a GPU, where NUTS
would make each wait for the longest.
"""

from functools import partial

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import optax
from blackjax.adaptation import chees_adaptation
from blackjax.mcmc.hmc import HMCState
from jaxtyping import PyTree

from dsgejax.inference.density import Density
from dsgejax.inference.samplers.chains import ChainsState
from dsgejax.inference.samplers.chunk import StepInputs, StepReport, fresh_tuning, tuned_step_sizes
from dsgejax.inference.samplers.hamiltonian import HamiltonianSampler, jitter, trajectory_statistics
from dsgejax.inference.samplers.metric import updated_covariance
from dsgejax.runtime import own_jit
from dsgejax.runtime.processes import from_first_process

# The warm-up has this many stages. Each but the last ends with a better covariance.
_STAGES = 3
_MOST_LEAPFROG_STEPS = 256


def chees_kernel(density: Density, position: HMCState, inputs: StepInputs) -> tuple[HMCState, StepReport]:
    """Make one step of one chain."""
    leapfrog_steps = jnp.ceil(jitter(inputs.iteration) * inputs.length).astype(int)
    step = blackjax.hmc.build_kernel()
    moved, info = step(inputs.key, position, density, inputs.step_size, inputs.metric, leapfrog_steps)
    # BlackJAX gives the proposal's energy even where it is rejected.
    first_energy = inputs.metric.kinetic_energy(info.momentum) - position.logdensity
    info = info._replace(energy=jnp.where(info.is_accepted, info.energy, first_energy))
    statistics = trajectory_statistics(info, [info.proposal], inputs)
    return moved, StepReport(statistics, info.proposal.position, info.proposal.momentum)


class ChEES(HamiltonianSampler[ChainsState]):
    """Hamiltonian steps whose length is tuned across many chains."""

    name = "chees"
    kernel = chees_kernel
    fewest_chains = 16

    def advance(self, density: Density, state: ChainsState) -> ChainsState:
        """Make one stage of the warm-up, or one chunk of draws."""
        if state.iteration >= self.warmup:
            return self.draw(chees_kernel, density, state)
        steps = self.warmup // _STAGES
        is_last = state.iteration == (_STAGES - 1) * steps
        state, points, gradients = self._tune(density, state, steps)
        if is_last:
            return state.replace(iteration=self.warmup)
        settled = slice(steps // 2, None)
        return state.replace(
            covariance=updated_covariance(state.covariance, points[settled], gradients[settled])
        )

    def _tune(
        self, density: Density, state: ChainsState, steps: int
    ) -> tuple[ChainsState, np.ndarray, np.ndarray]:
        """Tune the step size and the trajectory's length. Return the state, and all points and gradients.

        The tuning needs all chains after each step, so the chunks are single steps.
        """
        root = np.linalg.cholesky(state.covariance)
        size = len(root)  # Any latents follow, and are easier to explore than the parameters.
        whitening = np.linalg.inv(root).T
        begin, _ = _adaptation(self.target_acceptance)
        tuning = jax.tree.map(
            np.asarray, begin(np.asarray(state.iteration), tuned_step_sizes(state.tuning)[0])
        )
        points = []
        gradients = []
        for _ in range(steps):
            before = self._with_steps(state, tuning.step_size, tuning.trajectory_length)
            state, made = self.move(chees_kernel, density, before, 1)
            report = jax.tree.map(lambda array: array[:, 0], made.reports)
            tuning = _adapt(
                self.target_acceptance,
                tuning,
                report.proposal[:, :size] @ whitening,
                report.momentum[:, :size] @ root,
                before.point[:, :size] @ whitening,
                report.statistics["acceptance_rate"],
                report.statistics["diverging"] | report.statistics["off_edge"],
            )
            tuning = from_first_process(jax.device_get(tuning))
            points.append(state.point[:, :size])
            gradients.append(state.gradient[:, :size])
        averages = np.exp([tuning.log_step_size_moving_average, tuning.log_trajectory_length_moving_average])
        return self._with_steps(state, *averages), np.array(points), np.array(gradients)

    def _with_steps(self, state: ChainsState, step_size: float, duration: float) -> ChainsState:
        """Return the state with this step size, and with trajectories of at most this `duration`."""
        length = np.clip(duration / step_size, 1.0, _MOST_LEAPFROG_STEPS)
        return state.replace(tuning=fresh_tuning(step_size, self.chains), length=length)


def _adaptation(target_acceptance: float) -> PyTree:
    """Return BlackJAX's two functions that begin the tuning and update it."""
    optimizer = optax.adam(0.1, b1=0)
    return chees_adaptation.base(
        jitter, lambda step: step + 1, optimizer, target_acceptance, 0.5, _MOST_LEAPFROG_STEPS
    )


@partial(own_jit, long_run=False)
def _adapt(target_acceptance: float, tuning: PyTree, proposals: np.ndarray, *rest: np.ndarray) -> PyTree:
    """Update the tuning from one step of all chains, in coordinates where the covariance is the identity."""
    _, update = _adaptation(target_acceptance)
    return update(tuning, proposals, *rest, jnp.ones(proposals.shape[1]))
