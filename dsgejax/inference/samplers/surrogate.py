"""Hamiltonian steps on a learnt density, which the true one accepts or rejects (Rasmussen, 2003).

The leapfrog integrator is reversible and keeps volume under any force, so the draws are exact however
poor the surrogate, once that is frozen. A step then costs one value of the posterior and no gradient.

NUTS makes the warm-up. The surrogate learns from its draws, and then from its own proposals for a
flattened posterior, which reach further into the tails. A chain can still stick where the surrogate is
far too low, so at fixed intervals it takes a step of NUTS: the worse the fit, the more often.
"""

import math
import warnings
from dataclasses import fields
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import integrators
from blackjax.mcmc.hmc import HMCInfo, HMCState
from jaxtyping import Array

from dsgejax.core import ModelWarning
from dsgejax.inference.density import Density, evaluate_many
from dsgejax.inference.run_settings import RunSettings
from dsgejax.inference.samplers import State, chains, nuts
from dsgejax.inference.samplers.chains import progress as progress
from dsgejax.inference.samplers.chees import jitter
from dsgejax.inference.samplers.network import Network, first_network, fitted
from dsgejax.inference.samplers.nuts import begin as begin
from dsgejax.runtime.processes import from_first_process
from dsgejax.runtime.threads import side_by_side

# Leapfrog steps are cheap here, so they are this share of NUTS's.
_STEP_SHARE = 0.5
# Adam's steps in each round of learning. Each round but the last ends by collecting examples.
_ROUNDS = (600, 1200, 2500)
_EXAMPLES_A_PARAMETER, _FEWEST_EXAMPLES, _MOST_EXAMPLES = 60, 600, 6000  # in each round
# From each acceptance rate on, the draws between two steps of NUTS. Below the last, all are NUTS's.
_INTERVALS = {0.65: 100, 0.4: 10, 0.0: 1}
_EXAMPLES = ("points", "log_density", "gradients")


class WithSurrogate(Density):
    """A density, and its surrogate in the skew's coordinates. There the chains sample it to the `power`."""

    network: Network = eqx.field(kw_only=True)
    centre: Array = eqx.field(kw_only=True)
    whitening: Array = eqx.field(kw_only=True)
    power: Array = eqx.field(kw_only=True)

    def surrogate(self, point: Array) -> Array:
        """What the network takes for the log of that power, up to a constant."""
        return self.power * self.network((self.whitening @ (point - self.centre)).astype(jnp.float32))


def kernel(density: Density, state: HMCState, turn: chains.Turn) -> tuple[HMCState, chains.Draw]:
    """One step of one chain. It leaves the state's gradient out of date."""
    assert isinstance(density, WithSurrogate)
    (first, second), kinetic = jax.random.split(turn.key), turn.metric.kinetic_energy
    leapfrog, size = integrators.velocity_verlet(density.surrogate, kinetic), _STEP_SHARE * turn.step_size
    position, log_density, _ = turn.skew.carried(state, jnp)
    momentum = turn.metric.sample_momentum(first, position)
    start = integrators.new_integrator_state(density.surrogate, position, momentum)
    # Up to NUTS's mean length, and now and then three times that, which long tails need.
    share = jitter(turn.iteration)
    steps = jnp.ceil((share + 2 * share**8) * turn.length / _STEP_SHARE).astype(int)
    end = jax.lax.fori_loop(0, steps, lambda _, now: leapfrog(now, size), start)
    point, slope, _ = turn.skew.inverse.moved(end.position, jnp)
    proposed = state._replace(position=point, logdensity=density(point))
    end = end._replace(logdensity=proposed.logdensity + jnp.log(slope).sum())

    before = kinetic(momentum) - density.power * log_density
    after = kinetic(end.momentum) - density.power * end.logdensity
    rate = jnp.nan_to_num(jnp.minimum(jnp.exp(before - after), 1))
    accepted = jax.random.uniform(second) < rate
    # `n_steps` counts gradients of the true density, and only a trajectory on that can diverge.
    info = HMCInfo(momentum, rate, accepted, False, jnp.where(accepted, after, before), end, 0)
    draw = chains.trajectory_statistics(info, [end], turn._replace(step_size=size))
    return jax.tree.map(partial(jnp.where, accepted), proposed, state), draw | {"proposals": point}


def advance(density: Density, settings: RunSettings, state: State) -> State:
    """One stretch of the warm-up, one round of learning, one step of NUTS, or the draws up to the next."""
    if (drawn := int(state["iteration"]) - settings.warmup) < 0:
        state, draws = nuts.warm_up(density, settings, state)
        examples = (draws[name].reshape(-1, *draws[name].shape[2:]) for name in _EXAMPLES)
        return _with_examples(state, *examples) | {"length": np.array(draws["stat_n_steps"].mean())}
    if "surrogate_acceptance" not in state:
        return _learn(density, settings, state)
    if (interval := _interval(state)) == 1:
        return nuts.advance(density, settings, state)
    if drawn % interval:
        return chains.keep_drawing(
            kernel, _with_surrogate(density, state), settings, state, -drawn % interval
        )
    gradient = evaluate_many(density, state["point"], together=True)[1]
    return chains.keep_drawing(nuts.kernel, density, settings, state | {"gradient": gradient}, 1)


def notes(density: Density, settings: RunSettings, state: State) -> list[str]:
    """How well the surrogate fitted."""
    return [_verdict(state)]


def _learn(density: Density, settings: RunSettings, state: State) -> State:
    """Fit the network to the examples. Then collect more, or after the last round measure the fit."""
    done, size = int(state.get("rounds", 0)), len(density.names)
    random = np.random.default_rng([settings.seed, 1 + done])
    points, values, gradients = chains.skew_of(state).carried([state[f"example_{n}"] for n in _EXAMPLES])
    if not done:
        state = state | {"centre": np.median(points, axis=0), "level": np.array(np.median(values))}
        state |= _arrays_of(first_network(size, random))
    guided, root = _with_surrogate(density, state), np.linalg.cholesky(state["covariance"])
    white = (points - state["centre"]) @ guided.whitening.T, values - state["level"], gradients @ root
    # Far below the bulk only the slope matters, and a wild proposal would distort the rest.
    examples = tuple(array[white[1] > -20 - size] for array in white)
    network = side_by_side(
        partial(
            fitted, guided.network, examples, len(_ROUNDS) * _examples_a_round(size), _ROUNDS[done], random
        ),
        partial(chains.compile_stretch, kernel, guided, settings, state),
    )
    state = state | from_first_process(_arrays_of(network)) | {"rounds": np.array(done + 1)}

    if done + 1 < len(_ROUNDS):
        # This power lowers the typical log density by one of its standard deviations.
        flattened = _with_surrogate(density, state, 1 / (1 + np.sqrt(2 / size)))
        proposals = _rehearse(flattened, settings, state, _examples_a_round(size), random)["proposals"]
        return _with_examples(state, proposals, *evaluate_many(density, proposals, together=True))
    rates = _rehearse(_with_surrogate(density, state), settings, state, 400, random)["stat_acceptance_rate"]
    state = {name: array for name, array in state.items() if not name.startswith("example_")}
    state["surrogate_acceptance"] = np.array(rates.mean())
    if _interval(state) == 1:
        warnings.warn(_verdict(state), ModelWarning, stacklevel=2)
    return state


def _rehearse(
    density: WithSurrogate, settings: RunSettings, state: State, count: int, random: np.random.Generator
) -> State:
    """`count` steps in all, by copies of the chains with random numbers of their own."""
    steps, parts = max(math.ceil(count / settings.chains), 8), []  # enough for trajectories of all lengths
    copies = state | {"iteration": np.array(random.integers(2**29, 2**30 - steps))}
    for made in range(0, steps, chains.LONGEST_STRETCH):
        copies, draws = chains.move_chains(
            kernel, density, settings, copies, min(chains.LONGEST_STRETCH, steps - made)
        )
        parts.append(draws)
    return {name: np.concatenate([row for part in parts for row in part[name]])[:count] for name in parts[0]}


def _with_examples(state: State, *examples: np.ndarray) -> State:
    """The state with more examples. Of those from the warm-up it keeps the latest."""
    most = (1 + int(state.get("rounds", 0))) * _examples_a_round(examples[0].shape[1])
    finite, names = np.isfinite(examples[1]), [f"example_{name}" for name in _EXAMPLES]
    joined = (
        np.concatenate([state.get(name, new[:0]), new[finite]])
        for name, new in zip(names, examples, strict=True)
    )
    return state | {name: array[-most:] for name, array in zip(names, joined, strict=True)}


def _examples_a_round(size: int) -> int:
    return int(np.clip(_EXAMPLES_A_PARAMETER * size, _FEWEST_EXAMPLES, _MOST_EXAMPLES))


def _arrays_of(network: Network) -> State:
    return {f"network_{field.name}": np.asarray(getattr(network, field.name)) for field in fields(network)}


def _with_surrogate(density: Density, state: State, power: float = 1.0) -> WithSurrogate:
    network = Network(**{field.name: state[f"network_{field.name}"] for field in fields(Network)})  # type: ignore[arg-type]
    whitening = np.linalg.inv(np.linalg.cholesky(state["covariance"]))
    arrays = jax.tree.map(np.asarray, {"centre": state["centre"], "whitening": whitening, "power": power})
    return WithSurrogate(density.likelihood, network=network, **arrays)


def _interval(state: State) -> int:
    return next(interval for least, interval in _INTERVALS.items() if state["surrogate_acceptance"] >= least)


def _verdict(state: State) -> str:
    accepted = f"the posterior accepted {state['surrogate_acceptance']:.0%} of its proposals in a trial"
    if _interval(state) == 1:
        return (
            f"The surrogate fits badly: {accepted}. All draws are therefore made by NUTS, which takes longer."
        )
    return f"The surrogate fits: {accepted}. One draw in {_interval(state)} is made by NUTS."
