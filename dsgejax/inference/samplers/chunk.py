"""The compiled program that moves Markov chains by a *chunk* of steps, between two chances to save."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from blackjax.mcmc.hmc import HMCState
from blackjax.mcmc.metrics import Metric
from jaxtyping import Array, PyTree

from dsgejax.inference.density import Density
from dsgejax.inference.samplers.metric import metric_of
from dsgejax.inference.samplers.skew import Skew
from dsgejax.runtime import map_rows
from dsgejax.runtime.batches import scan_some

# The usual number of steps in a chunk, and the most that one can hold.
CHUNK = 50
LONGEST_CHUNK = 100


class StepInputs(NamedTuple):
    """What a kernel is given for one step of one chain.

    Attributes:
        key: the step's random key.
        iteration: the step's number.
        step_size: the size of a leapfrog step.
        length: the longest trajectory, in leapfrog steps, for a sampler that fixes it.
        metric: the posterior's estimated covariance, as BlackJAX takes it.
        skew: for a sampler that learns one, the change of coordinates that the metric refers to.
    """

    key: Array
    iteration: Array
    step_size: Array
    length: Array
    metric: Metric
    skew: Skew


class StepReport(NamedTuple):
    """What a kernel says about its step.

    Attributes:
        statistics: by ArviZ's names. `acceptance_rate` is always among them.
        proposal: the proposed point, for a sampler that learns from it.
        momentum: the proposal's momentum, likewise.
    """

    statistics: dict[str, Array]
    proposal: Array | None = None
    momentum: Array | None = None


Kernel = Callable[[Density, HMCState, StepInputs], tuple[HMCState, StepReport]]


class Chain(NamedTuple):
    """One chain's number, its point with the log density and gradient, and its step size's tuning."""

    number: PyTree
    position: HMCState
    tuning: PyTree


class Steps(NamedTuple):
    """The positions after each step, and the kernel's reports. Their arrays are by chain and step."""

    positions: HMCState
    reports: StepReport


class Chunk(eqx.Module):
    """What all chains share during a chunk. Only the kernel is static, so one program serves a whole run."""

    kernel: Kernel = eqx.field(static=True)
    density: Density
    seed: PyTree
    first_iteration: PyTree
    steps: PyTree
    covariance: PyTree
    skew: Skew
    length: PyTree
    adapting: PyTree
    target_acceptance: PyTree


def run_chunk(chunk: Chunk, chains: Chain, together: bool) -> tuple[Chain, Steps]:
    """Move the chains, which lie along the first axis, on all devices, and in all processes if `together`."""
    steps = int(chunk.steps)

    def made_steps(found: tuple[Chain, Steps]) -> tuple[Chain, Steps]:
        moved, with_room = found
        return moved, jax.tree.map(lambda array: array[:, :steps], with_room)

    return map_rows(move_chain, chunk, chains, long_run=True, together=together, trim=made_steps)


def move_chain(chunk: Chunk, chain: Chain) -> tuple[Chain, Steps]:
    """Move one chain. The steps' arrays have room for `LONGEST_CHUNK`, of which the first ones are filled."""
    _, adapt, _ = dual_averaging_adaptation(chunk.target_acceptance, gamma=0.1)
    chain_key = jax.random.fold_in(jax.random.key(chunk.seed), chain.number)
    metric = metric_of(chunk.covariance, chunk.density.likelihood.latents)

    def step(chain: Chain, place: Array) -> tuple[Chain, Steps]:
        tuning = DualAveragingAdaptationState(*chain.tuning)
        iteration = chunk.first_iteration + place
        step_size = jnp.exp(jnp.where(chunk.adapting, tuning.log_step_size, tuning.log_step_size_avg))
        key = jax.random.fold_in(chain_key, iteration)
        inputs = StepInputs(key, iteration, step_size, chunk.length, metric, chunk.skew)
        position, report = chunk.kernel(chunk.density, chain.position, inputs)
        adapted = jnp.stack(adapt(tuning, report.statistics["acceptance_rate"]))
        moved = Chain(chain.number, position, jnp.where(chunk.adapting, adapted, chain.tuning))
        return moved, Steps(position, report)

    return scan_some(step, chain, chunk.steps, LONGEST_CHUNK)


def fresh_tuning(step_size: float, chains: int) -> np.ndarray:
    """Return the state of dual averaging (Hoffman and Gelman, 2014) at its start, in a row for each chain."""
    log_size = np.log(np.full(chains, step_size))
    zero = np.zeros(chains)
    fields = DualAveragingAdaptationState(log_size, log_size, zero + 1, zero, log_size + np.log(2))  # type: ignore[arg-type]
    return np.stack(fields, axis=1)


def tuned_step_sizes(tuning: np.ndarray) -> np.ndarray:
    """Return each chain's step size, as its dual averaging stands."""
    return np.exp(DualAveragingAdaptationState(*tuning.T).log_step_size_avg)
