"""The regimes that a model's episodes bring about, and the rule that holds in each."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from jaxtyping import Array, Float

from dsgejax.model import Episode, Model
from dsgejax.model.amounts import Amount


class Regime(NamedTuple):
    """A set of parameters, and how long agents expect it to last.

    Attributes:
        changes: the parameters that differ from the usual ones, with their values.
        expected: the number of periods, this one included. Zero stands for ever, as after a break.
    """

    changes: tuple[tuple[str, Amount], ...] = ()
    expected: int = 0


class EpisodeRules(NamedTuple):
    """For each of `regimes_of(model)`, the rule `x = steady + intercept + rule @ [x(-1) - steady; e]`.

    Only the lagged states enter it. The intercept is zero unless the regime is expected to end.
    """

    parameters: Float[Array, "regimes parameters"]
    steady: Float[Array, "regimes variables"]
    intercept: Float[Array, "regimes variables"]
    rule: Float[Array, "regimes variables states+shocks"]


def regimes_in(episode: Episode) -> list[Regime]:
    """Return the regime of each of an episode's periods, or only one if they all have the same."""
    changes = tuple(sorted(episode.parameters.items()))
    durations = episode.expected if isinstance(episode.expected, Sequence) else [episode.expected or 0]
    return [Regime(changes, duration) for duration in durations]


@lru_cache(maxsize=256)
def regimes_of(model: Model) -> tuple[Regime, ...]:
    """Return the usual regime, each distinct break, and each spell at all durations up to its longest."""
    regimes = [Regime(), *(regime for episode in model.episodes for regime in regimes_in(episode))]
    breaks = dict.fromkeys(regime for regime in regimes if not regime.expected)
    longest = {regime.changes: regime.expected for regime in sorted(regimes, key=lambda each: each.expected)}
    spells = [Regime(changes, 1 + before) for changes, most in longest.items() for before in range(most)]
    return (*breaks, *spells)
