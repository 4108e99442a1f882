"""Hamiltonian steps on a learnt density, which the true density accepts or rejects (Rasmussen, 2003).

The leapfrog integrator is reversible and keeps volume under any force, so the draws are exact however
poor the surrogate, once that is frozen. A step then costs one value of the posterior and no gradient.

NUTS makes the warm-up. The surrogate learns from its draws, and then from its own proposals for a
flattened posterior, which reach further into the tails. A chain can still stick where the surrogate is
far too low, so at fixed intervals it takes a step of NUTS: the worse the fit, the more often.
"""

import dataclasses
import math
import warnings
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import integrators
from blackjax.mcmc.hmc import HMCInfo, HMCState
from jaxtyping import Array, PyTree

from dsgejax.core import ModelWarning
from dsgejax.inference.density import Density, evaluate_many
from dsgejax.inference.samplers.chains import ChainsState
from dsgejax.inference.samplers.chunk import LONGEST_CHUNK, StepInputs, StepReport
from dsgejax.inference.samplers.hamiltonian import jitter, trajectory_statistics
from dsgejax.inference.samplers.network import Network, first_network, fitted
from dsgejax.inference.samplers.nuts import WarmedUpByNUTS, nuts_kernel
from dsgejax.inference.samplers.state import Arrays
from dsgejax.runtime.processes import from_first_process
from dsgejax.runtime.threads import side_by_side

# Leapfrog steps are cheap here, so their size is this share of NUTS's.
_STEP_SHARE = 0.5
# Adam's steps in each round of learning. Each round but the last ends by collecting examples.
_ROUNDS = (600, 1200, 2500)
_TRIAL_STEPS = 400
# From each acceptance rate in the trial on, one draw in so many is made by NUTS.
_INTERVALS = {0.65: 100, 0.4: 10, 0.0: 1}
_EXAMPLE_PARTS = ("points", "log_density", "gradients")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SurrogateState(ChainsState):
    """Chains, and what their surrogate has learnt.

    Attributes:
        examples: the `_EXAMPLE_PARTS` to learn from.
        centre: the point from which the network measures its input.
        level: the log density from which it measures its output.
        network: its weights by name.
        rounds: how many rounds of learning are done.
        surrogate_acceptance: after the last round, the acceptance rate in a trial.
    """

    examples: Arrays = dataclasses.field(default_factory=dict, metadata={"prefix": "example_"})
    centre: np.ndarray | None = None
    level: float | None = None
    network: Arrays = dataclasses.field(default_factory=dict, metadata={"prefix": "network_"})
    rounds: int = 0
    surrogate_acceptance: float | None = None

    @property
    def nuts_interval(self) -> int:
        """One draw in this many is made by NUTS."""
        rate = self.surrogate_acceptance or 0.0
        return next(interval for least, interval in _INTERVALS.items() if rate >= least)


class WithSurrogate(Density):
    """A density and its surrogate, which takes the skew's coordinates. Chains sample it to the `power`."""

    network: Network = eqx.field(kw_only=True)
    centre: PyTree = eqx.field(kw_only=True)
    whitening: PyTree = eqx.field(kw_only=True)
    power: PyTree = eqx.field(kw_only=True)

    def surrogate(self, point: Array) -> Array:
        """Return the network's estimate of the log density times the power, up to a constant."""
        of_parameters, latents = jnp.split(point, [len(self.centre)])
        white = self.whitening @ (of_parameters - self.centre)
        height = self.network(white.astype(jnp.float32))
        return self.power * (height - latents @ latents / 2 if len(latents) else height)


def surrogate_kernel(density: Density, position: HMCState, inputs: StepInputs) -> tuple[HMCState, StepReport]:
    """Make one step of one chain. It leaves the position's gradient out of date."""
    assert isinstance(density, WithSurrogate)
    for_momentum, for_acceptance = jax.random.split(inputs.key)
    kinetic_energy = inputs.metric.kinetic_energy
    leapfrog = integrators.velocity_verlet(density.surrogate, kinetic_energy)
    step_size = _STEP_SHARE * inputs.step_size
    first_point, first_log_density, _ = inputs.skew.transform_position(position, jnp)
    momentum = inputs.metric.sample_momentum(for_momentum, first_point)
    start = integrators.new_integrator_state(density.surrogate, first_point, momentum)

    # A trajectory is up to NUTS's mean length, and now and then three times that, which long tails need.
    share = jitter(inputs.iteration)
    leapfrog_steps = jnp.ceil((share + 2 * share**8) * inputs.length / _STEP_SHARE).astype(int)
    end = jax.lax.fori_loop(0, leapfrog_steps, lambda _, now: leapfrog(now, step_size), start)
    point, slope, _ = inputs.skew.inverse.transform(end.position, jnp)
    proposed = position._replace(position=point, logdensity=density(point))
    end = end._replace(logdensity=proposed.logdensity + jnp.log(slope).sum())

    energy_before = kinetic_energy(momentum) - density.power * first_log_density
    energy_after = kinetic_energy(end.momentum) - density.power * end.logdensity
    rate = jnp.nan_to_num(jnp.minimum(jnp.exp(energy_before - energy_after), 1))
    accepted = jax.random.uniform(for_acceptance) < rate
    info = HMCInfo(
        momentum=momentum,
        acceptance_rate=rate,
        is_accepted=accepted,
        is_divergent=False,  # Only a trajectory on the true density can diverge.
        energy=jnp.where(accepted, energy_after, energy_before),
        proposal=end,
        num_integration_steps=0,  # This counts gradients of the true density.
    )
    statistics = trajectory_statistics(info, [end], inputs._replace(step_size=step_size))
    moved = jax.tree.map(partial(jnp.where, accepted), proposed, position)
    return moved, StepReport(statistics, proposal=point)


class Surrogate(WarmedUpByNUTS[SurrogateState]):
    """Hamiltonian steps that a neural network guides."""

    name = "surrogate"
    state_class = SurrogateState

    def advance(self, density: Density, state: SurrogateState) -> SurrogateState:
        """Make a chunk of the warm-up, a round of learning, a step of NUTS, or draws up to the next."""
        drawn = state.iteration - self.warmup
        if drawn < 0:
            state, made = self.warm_up(density, state)
            examples = [np.concatenate(by_chain) for by_chain in made.positions]
            return _with_examples(state, *examples).replace(length=made.reports.statistics["n_steps"].mean())
        if state.surrogate_acceptance is None:
            return self._learn(density, state)
        if state.nuts_interval == 1:
            return self.draw(nuts_kernel, density, state)
        until_nuts = -drawn % state.nuts_interval
        if until_nuts:
            return self.draw(surrogate_kernel, _with_surrogate(density, state), state, until_nuts)
        _, gradient = evaluate_many(density, state.point, together=True)
        return self.draw(nuts_kernel, density, state.replace(gradient=gradient), 1)

    def notes(self, density: Density, state: SurrogateState) -> list[str]:
        return [*super().notes(density, state), _verdict(state)]

    def _learn(self, density: Density, state: SurrogateState) -> SurrogateState:
        """Fit the network to the examples. Then collect more, or after the last round measure the fit."""
        size = len(density.names)
        random = np.random.default_rng([self.seed, 1 + state.rounds])
        state = self._fit(density, state, random)
        if state.rounds < len(_ROUNDS):
            # This power lowers the typical log density by one of its standard deviations.
            flattened = _with_surrogate(density, state, power=1 / (1 + np.sqrt(2 / size)))
            proposals = self._trial(flattened, state, _examples_a_round(size), random).proposal
            return _with_examples(state, proposals, *evaluate_many(density, proposals, together=True))
        trial = self._trial(_with_surrogate(density, state), state, _TRIAL_STEPS, random)
        state = state.replace(examples={}, surrogate_acceptance=trial.statistics["acceptance_rate"].mean())
        if state.nuts_interval == 1:
            warnings.warn(_verdict(state), ModelWarning, stacklevel=2)
        return state

    def _fit(self, density: Density, state: SurrogateState, random: np.random.Generator) -> SurrogateState:
        """Return the state after one more round of fitting the network to the examples."""
        size = len(density.names)
        examples = [state.examples[part] for part in _EXAMPLE_PARTS]
        points, log_density, gradients = state.skew_or_identity().transform_position(examples)
        if not state.rounds:
            network = first_network(size, random).to_arrays()
            state = state.replace(
                centre=np.median(points, axis=0), level=np.median(log_density), network=network
            )

        guided = _with_surrogate(density, state)
        white_points = (points - guided.centre) @ guided.whitening.T
        white_gradients = gradients @ np.linalg.cholesky(state.covariance)
        heights = log_density - state.level
        # Far below the bulk only the slope matters, and a wild proposal would distort the rest.
        useful = heights > -20 - size
        white = white_points[useful], heights[useful], white_gradients[useful]
        room = len(_ROUNDS) * _examples_a_round(size)
        fit = partial(fitted, guided.network, white, room, _ROUNDS[state.rounds], random)
        learnt = side_by_side(fit, partial(self.compile, surrogate_kernel, guided, state))
        return state.replace(network=from_first_process(learnt.to_arrays()), rounds=state.rounds + 1)

    def _trial(
        self, density: WithSurrogate, state: SurrogateState, count: int, random: np.random.Generator
    ) -> PyTree:
        """Return the `StepReport` of `count` steps, by copies of the chains with other random numbers."""
        steps = max(math.ceil(count / self.chains), 8)  # Eight steps have trajectories of all lengths.
        copies = state.replace(iteration=int(random.integers(2**29, 2**30 - steps)))
        reports = []
        for done in range(0, steps, LONGEST_CHUNK):
            copies, made = self.move(surrogate_kernel, density, copies, min(LONGEST_CHUNK, steps - done))
            reports.append(jax.tree.map(np.concatenate, made.reports))
        return jax.tree.map(lambda *chunks: np.concatenate(chunks)[:count], *reports)


def _with_examples(
    state: SurrogateState, points: np.ndarray, log_density: np.ndarray, gradients: np.ndarray
) -> SurrogateState:
    """Return the state with more examples. Of those from the warm-up, it keeps the latest."""
    # The network learns the parameters' part alone, and takes any latents for standard normals.
    size = len(state.covariance)
    log_density = log_density + np.sum(points[:, size:] ** 2, axis=1) / 2
    most = (1 + state.rounds) * _examples_a_round(size)
    finite = np.isfinite(log_density)
    examples = {}
    for part, new in zip(_EXAMPLE_PARTS, (points[:, :size], log_density, gradients[:, :size]), strict=True):
        old = state.examples.get(part, new[:0])
        examples[part] = np.concatenate([old, new[finite]])[-most:]
    return state.replace(examples=examples)


def _examples_a_round(parameters: int) -> int:
    """Return how many examples each round of learning adds."""
    return int(np.clip(60 * parameters, 600, 6000))


def _with_surrogate(density: Density, state: SurrogateState, power: float = 1.0) -> WithSurrogate:
    """Return the density together with the surrogate that the state holds."""
    return WithSurrogate(
        density.likelihood,
        network=Network.from_arrays(state.network),
        centre=state.centre,
        whitening=np.linalg.inv(np.linalg.cholesky(state.covariance)),
        power=np.asarray(power),
    )


def _verdict(state: SurrogateState) -> str:
    """Return a sentence on how well the surrogate fits."""
    accepted = f"the posterior accepted {state.surrogate_acceptance:.0%} of its proposals in a trial"
    if state.nuts_interval == 1:
        return (
            f"The surrogate fits badly: {accepted}. All draws are therefore made by NUTS, which takes longer."
        )
    return f"The surrogate fits: {accepted}. One draw in {state.nuts_interval} is made by NUTS."
