"""What the samplers by Markov chains share: their start around the mode, and keeping their draws."""

import dataclasses
from functools import partial
from typing import Any, ClassVar, TypeVar

import jax
import numpy as np
from blackjax.mcmc.hmc import HMCState
from scipy import special

from dsgejax.inference.convergence import Diagnostics
from dsgejax.inference.density import SAMPLING, Density, evaluate_many
from dsgejax.inference.mode_search import LocalMode, find_local_modes
from dsgejax.inference.samplers.base import Draws, Sampler, Wording
from dsgejax.inference.samplers.chunk import CHUNK, Chain, Chunk, Kernel, Steps, fresh_tuning, run_chunk
from dsgejax.inference.samplers.skew import Skew, no_skew
from dsgejax.inference.samplers.state import Arrays, SamplerState, appended
from dsgejax.runtime.processes import from_first_process
from dsgejax.runtime.threads import side_by_side

_STARTS = 4
# No start or first metric is wider than this in any direction, however flat the mode.
_WIDEST_VARIANCE = 4.0
# Another mode is a rival if its log mass is within this distance of the highest mode's.
_RIVALRY = 3.0


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ChainsState(SamplerState):
    """Markov chains between two chunks.

    Attributes:
        iteration: how many steps each chain has made.
        point: where each chain is.
        point_log_density: the log density there.
        gradient: its gradient.
        tuning: each chain's tuning of its step size.
        covariance: the parameters' estimated covariance.
        skew: the coordinates that this covariance refers to, or `None` for the density's own.
        length: the longest trajectory, in leapfrog steps, for a sampler that fixes it.
        rival_points: other modes of similar mass that the search found.
        rival_precisions: minus the Hessian at each of them.
        window: the draws of the warm-up's current window, by name.
        points: the draws after the warm-up, by chain and draw.
        log_density: theirs.
        statistics: the sampler's statistics of those draws.
    """

    iteration: int
    point: np.ndarray
    point_log_density: np.ndarray = dataclasses.field(metadata={"name": "height"})
    gradient: np.ndarray
    tuning: np.ndarray
    covariance: np.ndarray
    skew: Skew | None = dataclasses.field(default=None, metadata={"rows_of": Skew})
    length: float
    rival_points: np.ndarray
    rival_precisions: np.ndarray
    window: Arrays = dataclasses.field(default_factory=dict, metadata={"prefix": "window_"})
    points: np.ndarray | None = None
    log_density: np.ndarray | None = None
    statistics: Arrays = dataclasses.field(default_factory=dict, metadata={"prefix": "stat_"})

    def skew_or_identity(self) -> Skew:
        """Return the skew, or the map that changes nothing."""
        return self.skew or no_skew(len(self.covariance))

    def window_with(self, **draws: np.ndarray) -> Arrays:
        """Return the window with more draws, less their latents, whose spread is known."""
        size = len(self.covariance)
        return {name: appended(self.window.get(name), new[..., :size]) for name, new in draws.items()}


State = TypeVar("State", bound=ChainsState)


class ChainSampler(Sampler[State]):
    """Markov chains that start around the mode, warm up, and then draw. A subclass supplies the kernel."""

    state_class: ClassVar[type[SamplerState]] = ChainsState
    kernel: ClassVar[Kernel]
    wording = Wording(
        chain="chain",
        first_task="finding the mode",
        good_traces="They should overlap, with no trend and no flat stretch.",
        cure_for_disagreement=(
            "more `draws` or a longer `warmup`; if that does not help, there may be several modes, which "
            '`sampler="smc"` weighs'
        ),
    )

    def begin(self, density: Density) -> State:
        """Find the mode, take the covariance from the Hessian there, and start the chains apart around it."""
        size = len(density.names)
        smooth = Density(density.likelihood.smooth_approximation())
        blank = self._blank_state(size, density.size)
        # The sampler compiles on one core while the mode is searched on another.
        search = partial(find_local_modes, smooth, SAMPLING, _STARTS, self.seed)
        best, *others = side_by_side(search, partial(self.compile, type(self).kernel, density, blank))

        curvatures, directions = np.linalg.eigh(best.precision)
        root = directions / np.sqrt(np.maximum(curvatures, 1 / _WIDEST_VARIANCE))
        points = density.with_latents(
            self._scattered(smooth, best, root), np.random.default_rng([self.seed, 1])
        )
        log_density, gradient = evaluate_many(density, points)
        start = {
            "point": points,
            "point_log_density": log_density,
            "gradient": gradient,
            "covariance": root @ root.T,
        }
        rivals = [mode for mode in others if mode.converged and mode.log_mass > best.log_mass - _RIVALRY]
        return blank.replace(
            **from_first_process(start),
            rival_points=np.reshape([mode.point for mode in rivals], (-1, size)),
            rival_precisions=np.reshape([mode.precision for mode in rivals], (-1, size, size)),
        )

    def progress(self, state: State) -> tuple[int, int]:
        return state.iteration, self.warmup + self.draws

    def some_point(self, state: State) -> np.ndarray:
        return state.point[0]

    def result(self, state: State) -> Draws:
        assert state.points is not None and state.log_density is not None
        draws = Draws(state.points, state.log_density, state.statistics)
        # An interrupted extension may have gone further than is asked for now.
        return jax.tree.map(lambda array: array[:, : self.draws], draws)

    def problems(self, density: Density, state: State, measures: Diagnostics) -> list[str]:
        problems = super().problems(density, state, measures)
        points = self.result(state).points[..., : len(density.names)]
        rivals = zip(state.rival_points, state.rival_precisions, strict=True)
        if not all(_was_visited(points, *rival) for rival in rivals):
            problems.append(
                'The posterior has another mode of similar mass, which no chain visited. Try `sampler="smc"`.'
            )
        return problems

    def move(
        self, kernel: Kernel, density: Density, state: State, steps: int, adapting: bool = False
    ) -> tuple[State, Steps]:
        """Return the state after some more steps of a kernel, and those steps. None of them is kept."""
        chains, made = self._run(kernel, density, state, steps, adapting, together=True)
        moved = state.replace(
            iteration=state.iteration + steps,
            point=chains.position.position,
            point_log_density=chains.position.logdensity,
            gradient=chains.position.logdensity_grad,
            tuning=chains.tuning,
        )
        return moved, made

    def draw(self, kernel: Kernel, density: Density, state: State, most: int = CHUNK) -> State:
        """Return the state with at most `most` more draws."""
        state, made = self.move(kernel, density, state, min(most, self.warmup + self.draws - state.iteration))
        statistics = {}
        for name, new in made.reports.statistics.items():
            old = state.statistics.get(name)
            if old is None and state.log_density is not None:
                old = np.zeros(state.log_density.shape, new.dtype)  # An earlier release did not keep it.
            statistics[name] = appended(old, new)
        return state.replace(
            points=appended(state.points, made.positions.position),
            log_density=appended(state.log_density, made.positions.logdensity),
            statistics=statistics,
        )

    def compile(self, kernel: Kernel, density: Density, state: State) -> None:
        """Compile the program that `move` runs, and move no chain."""
        self._run(kernel, density, state, 0, adapting=False, together=False)

    def window_end(self, state: State, shares: tuple[float, ...]) -> tuple[int, list[int]]:
        """Return the step at which the warm-up's current window ends, and those at which all of them do."""
        ends = [round(share * self.warmup) for share in shares]
        return min(end for end in ends if end > state.iteration), ends

    def _run(
        self, kernel: Kernel, density: Density, state: State, steps: int, adapting: bool, together: bool
    ) -> tuple[Chain, Steps]:
        """Run one chunk of the compiled program from a state."""
        chunk = Chunk(
            kernel=kernel,
            density=density,
            seed=np.asarray(self.seed),
            first_iteration=np.asarray(state.iteration),
            steps=np.asarray(steps),
            covariance=state.covariance,
            skew=state.skew_or_identity().extended(density.likelihood.latents),
            length=np.asarray(state.length),
            adapting=np.asarray(adapting),
            target_acceptance=np.asarray(self.target_acceptance),
        )
        position = HMCState(state.point, state.point_log_density, state.gradient)
        return run_chunk(chunk, Chain(np.arange(self.chains), position, state.tuning), together)

    def _blank_state(self, size: int, coordinates: int) -> State:
        """Return a state of the right shapes, for `size` parameters, with all chains at the origin."""
        state: Any = self.state_class
        return state(
            iteration=0,
            point=np.zeros((self.chains, coordinates)),
            point_log_density=np.zeros(self.chains),
            gradient=np.zeros((self.chains, coordinates)),
            tuning=fresh_tuning(0.5 / coordinates**0.25, self.chains),
            covariance=np.eye(size),
            length=1.0,
            rival_points=np.zeros((0, size)),
            rival_precisions=np.zeros((0, size, size)),
        )

    def _scattered(self, density: Density, mode: LocalMode, root: np.ndarray) -> np.ndarray:
        """Return a start for each chain, from a normal a little wider than Laplace's approximation.

        A start whose density is far too low is drawn in towards the mode, on alternating sides.
        """
        noise = np.random.default_rng(self.seed).standard_normal((self.chains, len(root)))
        offsets = 1.25 * noise @ root.T
        for _ in range(40):
            log_density, _ = evaluate_many(density, mode.point + offsets)
            too_low = ~(log_density > mode.log_density - 10 - 2 * len(root))
            if not too_low.any():
                break
            offsets[too_low] *= -0.7
        return mode.point + np.where(too_low[:, None], 0, offsets)


def _was_visited(points: np.ndarray, mode: np.ndarray, precision: np.ndarray) -> bool:
    """Return whether any draw lies in the ellipsoid that holds 99.9% of a mode's Laplace approximation."""
    offsets = points.reshape(-1, len(mode)) - mode
    squared_distances = np.sum(offsets @ precision * offsets, axis=1)
    return bool(squared_distances.min() <= special.chdtri(len(mode), 0.001))
