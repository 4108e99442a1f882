"""Running Markov chains a stretch at a time, on every core, device and process."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from blackjax.mcmc.hmc import HMCInfo, HMCState
from blackjax.mcmc.integrators import IntegratorState
from blackjax.mcmc.metrics import Metric, default_metric
from blackjax.mcmc.nuts import NUTSInfo
from jaxtyping import Array

from dsgejax.inference.climbing import Peak, find_peaks
from dsgejax.inference.density import SAMPLING, Density, evaluate_many
from dsgejax.inference.run_settings import RunSettings
from dsgejax.inference.samplers import State
from dsgejax.inference.samplers.skew import Skew, no_skew
from dsgejax.runtime import map_rows
from dsgejax.runtime.batches import scan_some
from dsgejax.runtime.processes import from_first_process
from dsgejax.runtime.threads import side_by_side

# The steps between two chances to save or to stop, and the most that a stretch can hold.
STRETCH, LONGEST_STRETCH = 50, 100
_STARTS = 4
# No start or first metric is wider than this in any direction, however flat the peak.
_WIDEST_VARIANCE = 4.0

Draw = dict[str, Array]


class ChainState(NamedTuple):
    """What one chain carries from step to step."""

    number: Array
    point: Array
    point_log_density: Array
    gradient: Array
    tuning: Array  # the state of the step size's dual averaging, as a vector


class Turn(NamedTuple):
    """What a kernel is given for one step of one chain."""

    key: Array
    iteration: Array
    step_size: Array
    length: Array  # the longest trajectory, in steps, for a sampler that fixes it
    metric: Metric
    skew: Skew  # for a sampler that learns one; the metric is then for its coordinates


# It returns the next state, and the statistics of the step: `stat_acceptance_rate` at least.
Kernel = Callable[[Density, HMCState, Turn], tuple[HMCState, Draw]]


class Plan(eqx.Module):
    """What all chains share during a stretch."""

    kernel: Kernel = eqx.field(static=True)
    density: Density
    seed: Array
    first: Array
    count: Array
    covariance: Array
    skew: Skew
    length: Array
    adapting: Array
    target_acceptance: Array


def start_chains(kernel: Kernel, density: Density, settings: RunSettings) -> State:
    """Find the mode, take the metric from the Hessian there, and start the chains apart around it."""
    size = len(density.names)
    smooth = density if density.approximation is None else Density(density.approximation)
    blank = _first_state(settings, np.zeros((settings.chains, size)), np.eye(size))
    # The sampler compiles on one core while the mode is searched on another.
    search = partial(find_peaks, smooth, SAMPLING, _STARTS, settings.seed)
    peaks = side_by_side(search, partial(compile_stretch, kernel, density, settings, blank))
    best = peaks[0]
    curvatures, directions = np.linalg.eigh(best.precision)
    root = directions / np.sqrt(np.maximum(curvatures, 1 / _WIDEST_VARIANCE))
    state = _first_state(settings, _scatter(smooth, best, root, settings), root @ root.T)
    state["point_log_density"], state["gradient"] = evaluate_many(density, state["point"])
    rivals = [peak for peak in peaks[1:] if peak.converged and peak.log_mass > best.log_mass - 3]
    return from_first_process(state) | {
        "rival_points": np.reshape([peak.point for peak in rivals], (-1, size)),
        "rival_precisions": np.reshape([peak.precision for peak in rivals], (-1, size, size)),
    }


def _first_state(settings: RunSettings, points: np.ndarray, covariance: np.ndarray) -> State:
    return {
        "iteration": np.array(0),
        "point": points,
        "point_log_density": np.zeros(len(points)),
        "gradient": np.zeros_like(points),
        "tuning": fresh_tuning(np.full(settings.chains, 0.5 / points.shape[1] ** 0.25)),
        "covariance": covariance,
        "length": np.array(1.0),
    }


def _scatter(density: Density, peak: Peak, root: np.ndarray, settings: RunSettings) -> np.ndarray:
    """Starts a little wider than Laplace's approximation, drawn in while their density is far too low."""
    noise = np.random.default_rng(settings.seed).standard_normal((settings.chains, len(root)))
    offsets = 1.25 * noise @ root.T
    for _ in range(40):
        low = ~(evaluate_many(density, peak.point + offsets)[0] > peak.log_density - 10 - 2 * len(root))
        if not low.any():
            break
        offsets[low] *= -0.7
    return peak.point + np.where(low[:, None], 0, offsets)


def fresh_tuning(step_size: np.ndarray) -> np.ndarray:
    """Each chain's dual averaging, restarted at its step size."""
    log_size, zero = np.log(step_size), np.zeros_like(step_size)
    fields = DualAveragingAdaptationState(log_size, log_size, zero + 1, zero, log_size + np.log(2))  # type: ignore[arg-type]
    return np.stack(fields, axis=1)


def tuned_step_size(state: State) -> np.ndarray:
    """Each chain's step size, as its dual averaging stands."""
    return np.exp(DualAveragingAdaptationState(*state["tuning"].T).log_step_size_avg)


def skew_of(state: State) -> Skew:
    """The skew that the warm-up has learnt, if any. The state's points are in the density's coordinates."""
    return Skew(*state["skew"]) if "skew" in state else no_skew(len(state["covariance"]))


def move_chains(
    kernel: Kernel, density: Density, settings: RunSettings, state: State, count: int, adapting: bool = False
) -> tuple[State, State]:
    """The state after `count` more steps, and those steps' draws, by chain."""
    chains, draws = _run_stretch(kernel, density, settings, state, count, adapting, together=True)
    moved = {name: getattr(chains, name) for name in ChainState._fields[1:]}
    moved["iteration"] = state["iteration"] + count
    return state | moved, draws


def compile_stretch(kernel: Kernel, density: Density, settings: RunSettings, state: State) -> None:
    """Compile what `move_chains` runs, and move no chain."""
    _run_stretch(kernel, density, settings, state, 0, False, together=False)


def keep_drawing(
    kernel: Kernel, density: Density, settings: RunSettings, state: State, most: int = STRETCH
) -> State:
    """One more stretch of draws after the warm-up."""
    count = min(most, settings.warmup + settings.draws - int(state["iteration"]))
    state, draws = move_chains(kernel, density, settings, state, count)
    kept = {name: new for name, new in draws.items() if name.startswith(("stat_", "points", "log_density"))}
    if "points" in state:  # a statistic that an earlier release did not keep is zero for its draws
        state = {name: np.zeros(state["log_density"].shape, new.dtype) for name, new in kept.items()} | state
    return state | appended(state, kept)


def appended(state: State, draws: State) -> State:
    """The state's arrays of these names, with the draws after them. A state can be extended only once."""
    return {name: _extended(state.get(name, new[:, :0].copy()), new) for name, new in draws.items()}


def _extended(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """A view of an array with room to spare: copying all draws at each stretch would dominate a long run."""
    room, start, end = old.base, old.shape[1], old.shape[1] + new.shape[1]
    if not (isinstance(room, np.ndarray) and room.strides == old.strides and room.shape[1] >= end):
        room = np.empty((len(old), end + end // 4, *old.shape[2:]), np.result_type(old, new))
        room[:, :start] = old
    room[:, start:end] = new
    return room[:, :end]


def progress(settings: RunSettings, state: State) -> tuple[int, int]:
    """The steps that each chain has made, and will make in all."""
    return int(state["iteration"]), settings.warmup + settings.draws


def trajectory_statistics(info: HMCInfo | NUTSInfo, ends: list[IntegratorState], turn: Turn) -> Draw:
    """ArviZ's statistics of a Hamiltonian step, and whether it merely ran off the posterior's edge.

    A real divergence may also land where the density is zero, but it is flung there. A step off the
    edge has no more kinetic energy than a fall through the posterior gives.
    """
    ordinary = turn.metric.kinetic_energy(info.momentum) + 10 + jnp.size(info.momentum)
    outside = [
        (end.logdensity == -jnp.inf) & (turn.metric.kinetic_energy(end.momentum) < ordinary) for end in ends
    ]
    off_edge = jnp.stack(outside).any()
    return {
        "stat_diverging": ~off_edge & info.is_divergent,
        "stat_off_edge": off_edge,
        "stat_acceptance_rate": jnp.asarray(info.acceptance_rate),
        "stat_n_steps": jnp.asarray(info.num_integration_steps, int),
        "stat_energy": jnp.asarray(info.energy),
        "stat_step_size": turn.step_size,
    }


def stretch(plan: Plan, chain: ChainState) -> tuple[ChainState, Draw]:
    """Move one chain `plan.count` steps. One compiled program serves warm-up and sampling."""
    _, adapt, _ = dual_averaging_adaptation(plan.target_acceptance, gamma=0.1)
    chain_key = jax.random.fold_in(jax.random.key(plan.seed), chain.number)
    metric = default_metric(plan.covariance)

    def step(chain: ChainState, place: Array) -> tuple[ChainState, Draw]:
        tuning, iteration = DualAveragingAdaptationState(*chain.tuning), plan.first + place
        size = jnp.exp(jnp.where(plan.adapting, tuning.log_step_size, tuning.log_step_size_avg))
        turn = Turn(jax.random.fold_in(chain_key, iteration), iteration, size, plan.length, metric, plan.skew)
        after, draw = plan.kernel(plan.density, HMCState(*chain[1:4]), turn)
        tuned = jnp.stack(adapt(tuning, draw["stat_acceptance_rate"]))
        draw |= dict(zip(("points", "log_density", "gradients"), after, strict=True))
        return ChainState._make([chain.number, *after, jnp.where(plan.adapting, tuned, chain.tuning)]), draw

    return scan_some(step, chain, plan.count, LONGEST_STRETCH)


def _run_stretch(
    kernel: Kernel,
    density: Density,
    settings: RunSettings,
    state: State,
    count: int,
    adapting: bool,
    together: bool,
) -> tuple[ChainState, State]:
    chains = ChainState._make([np.arange(settings.chains), *(state[name] for name in ChainState._fields[1:])])
    shared = settings.seed, state["iteration"], count, state["covariance"], skew_of(state), state["length"]
    plan = Plan(kernel, density, *jax.tree.map(np.asarray, (*shared, adapting, settings.target_acceptance)))

    def made(found: tuple[ChainState, Draw]) -> tuple[ChainState, Draw]:
        return found[0], {name: array[:, :count] for name, array in found[1].items()}

    return map_rows(stretch, plan, chains, long_run=True, together=together, trim=made)
