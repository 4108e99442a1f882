"""Whether draws can be trusted: the diagnostics of Vehtari and others (2021), and a verdict in words."""

from collections.abc import Mapping, Sequence
from functools import partial

import jax
import numpy as np
from jaxtyping import Array

from dsgejax.core import listing
from dsgejax.inference.settings import Settings
from dsgejax.runtime import own_jit

LARGEST_R_HAT = 1.01
SMALLEST_ESS = 400
DIAGNOSTICS = ("ess_bulk", "ess_tail", "r_hat")


def diagnostics(values: np.ndarray) -> dict[str, list[float]]:
    """Each parameter's `DIAGNOSTICS`, from draws by chain, draw and parameter."""
    return dict(zip(DIAGNOSTICS, np.asarray(_diagnostics(values)).tolist(), strict=True))


@partial(own_jit, long_run=False)
def _diagnostics(values: Array) -> tuple[Array, ...]:
    from blackjax.diagnostics import ess_bulk, ess_tail, rhat

    return tuple(measure(values).reshape(-1) for measure in (ess_bulk, ess_tail, rhat))


def effective_size(series: np.ndarray) -> float:
    """The effective sample size of one series, by chain and draw; its length if that cannot be told."""
    from blackjax.diagnostics import effective_sample_size

    size = float(jax.jit(effective_sample_size)(series)) if series.shape[1] > 3 else np.nan
    return size if size > 0 else float(series.size)


def problems(
    names: Sequence[str],
    measures: Mapping[str, Sequence[float]],
    statistics: Mapping[str, np.ndarray],
    settings: Settings,
) -> list[str]:
    """What is wrong with a run, and what to try, a sentence or two each."""
    found, r_hat = [], np.nan_to_num(measures["r_hat"], nan=np.inf)
    ess = np.nan_to_num(np.minimum(measures["ess_bulk"], measures["ess_tail"]))
    if divergent := int(np.sum(statistics.get("diverging", 0))):
        found.append(
            f"{divergent} of {settings.draws * settings.chains} steps diverged. That is harmless if they "
            "only hit the edge of the region with a unique solution; otherwise a narrow part of the "
            "posterior was missed. Try `target_acceptance=0.95`, and see whether the results move."
        )
    if high := [names[i] for i in np.argsort(-r_hat) if r_hat[i] >= LARGEST_R_HAT]:
        cure = "more `draws`" if settings.sampler == "smc" else "more `draws` or a longer `warmup`"
        cure += '; if that does not help, there may be several modes, which `sampler="smc"` weighs' * (
            settings.sampler != "smc"
        )
        found.append(
            f"The chains disagree about {listing(high, 5)}: R-hat reaches {r_hat.max():.3f}, and should be "
            f"below {LARGEST_R_HAT}. Try {cure}."
        )
    if low := [names[i] for i in np.argsort(ess) if ess[i] < SMALLEST_ESS]:
        wanted = int(np.ceil(1.2 * settings.draws * SMALLEST_ESS / max(ess.min(), 10) / 100)) * 100
        found.append(
            f"The effective sample size (ESS) of {listing(low, 5)} is as low as {ess.min():.0f}, and should "
            f"be above {SMALLEST_ESS}, so means and intervals are rough. Try `draws={wanted}`."
        )
    return found


def missed_modes(points: np.ndarray, rivals: np.ndarray, precisions: np.ndarray) -> list[str]:
    """A warning if the search for the mode found another peak of like mass, which no draw came near."""
    from scipy.special import chdtri

    for rival, precision in zip(rivals, precisions, strict=True):
        offsets = points.reshape(-1, len(rival)) - rival
        if np.sum(offsets @ precision * offsets, axis=1).min() > chdtri(len(rival), 0.001):
            return [
                'The posterior has another mode of similar mass, which no chain visited. Try `sampler="smc"`.'
            ]
    return []
