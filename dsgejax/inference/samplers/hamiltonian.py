"""What the Hamiltonian samplers share: the statistics of a trajectory, and the warning of divergences."""

import jax.numpy as jnp
import numpy as np
from blackjax.mcmc.dynamic_hmc import halton_sequence
from blackjax.mcmc.hmc import HMCInfo
from blackjax.mcmc.integrators import IntegratorState
from blackjax.mcmc.nuts import NUTSInfo
from jaxtyping import Array

from dsgejax.inference.convergence import Diagnostics
from dsgejax.inference.density import Density
from dsgejax.inference.samplers.chains import ChainSampler, State
from dsgejax.inference.samplers.chunk import StepInputs


class HamiltonianSampler(ChainSampler[State]):
    """Chains whose kernels report `trajectory_statistics`."""

    def problems(self, density: Density, state: State, measures: Diagnostics) -> list[str]:
        statistics = self.result(state).statistics
        return self.trajectory_problems(statistics) + super().problems(density, state, measures)

    def trajectory_problems(self, statistics: dict[str, np.ndarray]) -> list[str]:
        """Return the problems that the trajectories' statistics show."""
        diverging = statistics["diverging"]
        if not diverging.any():
            return []
        higher = 0.95
        if self.target_acceptance > 0.9:
            higher = max(higher, 1 - (1 - self.target_acceptance) / 5)
        return [
            f"{diverging.sum()} of {diverging.size} steps diverged, so a narrow part of the posterior may "
            f"have been missed. Try `target_acceptance={higher:.6g}`, and see whether the results move."
        ]

    def notes(self, density: Density, state: State) -> list[str]:
        off_edge = self.result(state).statistics.get("off_edge")  # The first release did not keep it.
        if off_edge is None or not off_edge.any():
            return []
        return [
            f"{off_edge.sum()} of {off_edge.size} trajectories ended at the edge of the region that has a "
            "unique solution and meets the restrictions. That is harmless: the posterior ends there."
        ]


def jitter(iteration: Array) -> Array:
    """Return the share of the longest trajectory that all chains take in an iteration."""
    return halton_sequence(iteration, 30)


def trajectory_statistics(
    info: HMCInfo | NUTSInfo, ends: list[IntegratorState], inputs: StepInputs
) -> dict[str, Array]:
    """Return ArviZ's statistics of a Hamiltonian step, and whether it merely ran off the posterior's edge.

    A real divergence may also land where the density is zero, but with a huge momentum. A step off the edge
    has no more kinetic energy than a fall through the posterior gives.
    """
    kinetic_energy = inputs.metric.kinetic_energy
    ordinary = kinetic_energy(info.momentum) + 10 + jnp.size(info.momentum)
    left_gently = [(end.logdensity == -jnp.inf) & (kinetic_energy(end.momentum) < ordinary) for end in ends]
    off_edge = jnp.stack(left_gently).any()
    return {
        "diverging": ~off_edge & info.is_divergent,
        "off_edge": off_edge,
        "acceptance_rate": jnp.asarray(info.acceptance_rate),
        "n_steps": jnp.asarray(info.num_integration_steps, int),
        "energy": jnp.asarray(info.energy),
        "step_size": inputs.step_size,
    }
