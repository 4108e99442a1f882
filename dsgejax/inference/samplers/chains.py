"""Running Hamiltonian chains a stretch at a time, on every core, device and process."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from blackjax.mcmc.hmc import HMCState
from jax import lax
from jaxtyping import Array

from dsgejax.inference.climbing import Peak, find_peaks
from dsgejax.inference.density import SAMPLING, Density, evaluate_many
from dsgejax.inference.samplers import State
from dsgejax.inference.settings import Settings
from dsgejax.runtime import gather, my_share, own_jit, run_on_workers, workers
from dsgejax.runtime.processes import from_every_process

STRETCH = 50
_STARTS = 4
# No start or first metric is wider than this in any direction, however flat the peak.
_WIDEST_VARIANCE = 4.0


class Chain(NamedTuple):
    """What one chain carries from step to step."""

    number: Any
    point: Any
    height: Any
    gradient: Any
    tuning: Any  # the state of the step size's dual averaging, as a vector


class Plan(NamedTuple):
    """What all chains share during a stretch."""

    seed: Any
    first: Any
    count: Any
    covariance: Any
    length: Any  # the longest trajectory, in steps, for a sampler that fixes it
    adapting: Any
    target_acceptance: Any


# (density, key, state, step size, plan, iteration) -> (state, BlackJAX's information)
Transition = Callable[..., tuple[HMCState, Any]]


def start_chains(transition: Transition, density: Density, settings: Settings) -> State:
    """Find the mode, take the metric from the Hessian there, and start the chains apart around it."""
    size = len(density.names)
    with ThreadPoolExecutor(1) as background:
        # The sampler compiles on one core while the mode is searched on another.
        blank = _first_state(settings, np.zeros((settings.chains, size)), np.eye(size))
        compiling = background.submit(_run_stretch, transition, density, settings, blank, 0, False, 1)
        peaks = find_peaks(density, SAMPLING, _STARTS, settings.seed)
        compiling.result()
    best = max(peaks, key=lambda peak: peak.height)
    curvatures, directions = np.linalg.eigh(best.precision)
    root = directions / np.sqrt(np.maximum(curvatures, 1 / _WIDEST_VARIANCE))
    points = _spread(density, best, root, settings)
    state = _first_state(settings, points, root @ root.T)
    state["height"], state["gradient"] = evaluate_many(density, points)
    rivals = [peak for peak in peaks[1:] if peak.converged and peak.log_mass > best.log_mass - 3]
    state["rival_points"] = np.reshape([peak.point for peak in rivals], (-1, size))
    state["rival_precisions"] = np.reshape([peak.precision for peak in rivals], (-1, size, size))
    # Machines may round differently, and all must go on from the same state.
    return {
        name: from_every_process(array)[0] if "rival" not in name else array for name, array in state.items()
    }


def _first_state(settings: Settings, points: np.ndarray, covariance: np.ndarray) -> State:
    return {
        "iteration": np.array(0),
        "point": points,
        "height": np.zeros(len(points)),
        "gradient": np.zeros_like(points),
        "tuning": fresh_tuning(np.full(settings.chains, 0.5 / points.shape[1] ** 0.25)),
        "covariance": covariance,
        "length": np.array(1.0),
    }


def _spread(density: Density, peak: Peak, root: np.ndarray, settings: Settings) -> np.ndarray:
    """Starts a little wider than Laplace's approximation, drawn in while their density is far too low."""
    offsets = (
        1.25 * np.random.default_rng(settings.seed).standard_normal((settings.chains, len(root))) @ root.T
    )
    for _ in range(40):
        low = ~(evaluate_many(density, peak.point + offsets)[0] > peak.height - 10 - 2 * len(root))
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


def move_chains(
    transition: Transition, density: Density, settings: Settings, state: State, count: int, adapting: bool
) -> tuple[State, State]:
    """The state after `count` more steps, and those steps' draws, by chain."""
    chains, draws = gather(
        _run_stretch(transition, density, settings, state, count, adapting), settings.chains
    )
    moved = {name: getattr(chains, name) for name in Chain._fields[1:]}
    return state | moved | {"iteration": state["iteration"] + count}, {
        k: v[:, :count] for k, v in draws.items()
    }


def keep_drawing(transition: Transition, density: Density, settings: Settings, state: State) -> State:
    """One more stretch of draws after the warm-up."""
    count = min(STRETCH, settings.warmup + settings.draws - int(state["iteration"]))
    state, draws = move_chains(transition, density, settings, state, count, adapting=False)
    del draws["gradients"]
    return state | appended(state, draws)


def appended(state: State, draws: State) -> State:
    """The state's arrays of these names, with the draws after them."""
    return {
        name: np.concatenate([state[name], new], axis=1) if name in state else new
        for name, new in draws.items()
    }


def progress(settings: Settings, state: State) -> tuple[int, int]:
    """The steps that each chain has made, and will make in all."""
    return int(state["iteration"]), settings.warmup + settings.draws


def _run_stretch(
    transition: Transition,
    density: Density,
    settings: Settings,
    state: State,
    count: int,
    adapting: bool,
    most_groups: int | None = None,
) -> tuple[Chain, State]:
    """This process's chains: on a CPU one at a time on each core, elsewhere in step on each device."""
    chains = Chain(np.arange(settings.chains), *(state[name] for name in Chain._fields[1:]))
    plan = Plan(
        settings.seed,
        state["iteration"],
        count,
        state["covariance"],
        state["length"],
        adapting,
        settings.target_acceptance,
    )
    plan, places, mine = jax.tree.map(np.asarray, plan), workers(), np.array(my_share(settings.chains), int)
    in_step = places[0].platform != "cpu"
    # A process without chains runs one all the same, to learn the shapes.
    groups = (
        np.array_split(mine, min(len(places), len(mine)) if in_step else len(mine))
        if len(mine)
        else [np.zeros(1, int)]
    )

    def run(group: np.ndarray, device: Any) -> Any:
        some = jax.device_put(jax.tree.map(lambda leaf: leaf[group], chains), device)
        return jax.device_get(stretch(transition, density, some, plan))

    parts = run_on_workers(run, groups[:most_groups])
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: len(mine)], *parts)


@partial(own_jit, long_run=True, static=(0,))
def stretch(
    transition: Transition, density: Density, chains: Chain, plan: Plan
) -> tuple[Chain, dict[str, Array]]:
    """Move some chains `plan.count` steps. One compiled program serves warm-up and sampling."""
    if len(chains.number) > 1:
        return jax.vmap(partial(_stretch_of_one, transition, density, plan))(chains)
    alone = _stretch_of_one(transition, density, plan, jax.tree.map(lambda leaf: leaf[0], chains))
    return jax.tree.map(lambda leaf: leaf[None], alone)


def _stretch_of_one(
    transition: Transition, density: Density, plan: Plan, chain: Chain
) -> tuple[Chain, dict[str, Array]]:
    _, adapt, _ = dual_averaging_adaptation(plan.target_acceptance, gamma=0.1)
    chain_key = jax.random.fold_in(jax.random.key(plan.seed), chain.number)

    def step(place: Array, carry: tuple[Chain, dict[str, Array]]) -> tuple[Chain, dict[str, Array]]:
        (chain, draws), iteration = carry, plan.first + place
        tuning = DualAveragingAdaptationState(*chain.tuning)
        size = jnp.exp(jnp.where(plan.adapting, tuning.log_step_size, tuning.log_step_size_avg))
        before = HMCState(chain.point, chain.height, chain.gradient)
        after, info = transition(
            density, jax.random.fold_in(chain_key, iteration), before, size, plan, iteration
        )
        tuned = jnp.where(plan.adapting, jnp.stack(adapt(tuning, info.acceptance_rate)), chain.tuning)
        draw = {
            "points": after.position,
            "log_density": after.logdensity,
            "gradients": after.logdensity_grad,
            "stat_diverging": info.is_divergent,
            "stat_acceptance_rate": info.acceptance_rate,
            "stat_n_steps": info.num_integration_steps,
            "stat_energy": info.energy,
            "stat_step_size": size,
        }
        moved = Chain(chain.number, after.position, after.logdensity, after.logdensity_grad, tuned)
        return moved, {k: draws[k].at[place].set(v) for k, v in draw.items()}

    kinds = {"log_density": float, "stat_diverging": bool, "stat_n_steps": int}
    kinds |= dict.fromkeys(["stat_acceptance_rate", "stat_energy", "stat_step_size"], float)
    draws = {name: jnp.zeros(STRETCH, kind) for name, kind in kinds.items()}
    draws |= dict.fromkeys(["points", "gradients"], jnp.zeros((STRETCH, len(chain.point))))
    return lax.fori_loop(0, plan.count, step, (chain, draws))
