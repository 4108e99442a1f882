"""Whether draws can be trusted: the diagnostics of Vehtari and others (2021), and a verdict in words."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft, special, stats

from dsgejax.core import listing
from dsgejax.inference.run_settings import RunSettings

LARGEST_R_HAT = 1.01
SMALLEST_ESS = 400
DIAGNOSTICS = ("ess_bulk", "ess_tail", "r_hat")
MOST_DOUBLINGS = 8

# NUTS sits at its depth limit if this share of its trajectories reach it.
_DEEP_SHARE = 0.1


def diagnostics(values: np.ndarray) -> dict[str, list[float]]:
    """Each parameter's `DIAGNOSTICS`, from draws by chain, draw and parameter.

    BlackJAX has them too, but takes over a second to compile for each new length of a run.
    """
    half, rows = values.shape[1] // 2, []
    for draws in np.moveaxis(values, -1, 0):
        halves = np.vstack([draws[:, :half], draws[:, -half:]])
        scores, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
        tails = [effective_size(halves <= edge) for edge in np.quantile(draws, [0.05, 0.95])]
        rows.append((effective_size(scores), min(tails), np.max([_r_hat(scores), _r_hat(folded)])))
    return dict(zip(DIAGNOSTICS, np.transpose(rows).tolist(), strict=True))


def effective_size(series: np.ndarray) -> float:
    """The effective sample size of one series, by chain and draw, from Geyer's monotone sequence."""
    (chains, length), means = series.shape, series.mean(axis=1)
    if length < 4 or not np.ptp(series.astype(float)) > 0:
        return float(series.size)
    padded = fft.next_fast_len(2 * length)
    power = np.abs(fft.rfft(series - means[:, None], padded)) ** 2
    covariances = fft.irfft(power.mean(axis=0), padded)[:length] / length
    total = covariances[0] + (means.var(ddof=1) if chains > 1 else 0)
    correlations = np.r_[1, 1 - (covariances[0] * length / (length - 1) - covariances[1:]) / total]
    pairs = correlations[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.argmax(np.r_[pairs[:-1], 0] <= 0))
    time = 2 * np.minimum.accumulate(pairs)[:end].sum() + max(correlations[2 * end], 0) - 1
    return float(series.size / max(time, 1 / np.log10(series.size)))


def _normal_scores(series: np.ndarray) -> np.ndarray:
    return special.ndtri((stats.rankdata(series).reshape(series.shape) - 3 / 8) / (series.size + 1 / 4))


def _r_hat(series: np.ndarray) -> float:
    with np.errstate(all="ignore"):  # chains that never moved give NaN or infinity
        between = series.mean(axis=1).var(ddof=1) / series.var(axis=1, ddof=1).mean()
    return float(np.sqrt(between + 1 - 1 / series.shape[1]))


def problems(
    names: Sequence[str],
    measures: Mapping[str, Sequence[float]],
    statistics: Mapping[str, np.ndarray],
    settings: RunSettings,
) -> list[str]:
    """What is wrong with a run, and what to try, a sentence or two each."""
    found, r_hat = [], np.nan_to_num(measures["r_hat"], nan=np.inf)
    ess = np.nan_to_num(np.minimum(measures["ess_bulk"], measures["ess_tail"]))
    total = settings.draws * settings.chains
    if divergent := int(np.sum(statistics.get("diverging", 0))):
        higher = (
            max(0.95, 1 - (1 - settings.target_acceptance) / 5) if settings.target_acceptance > 0.9 else 0.95
        )
        found.append(
            f"{divergent} of {total} steps diverged, so a narrow part of the posterior may have been "
            f"missed. Try `target_acceptance={higher:.6g}`, and see whether the results move."
        )
    steps = np.ravel(statistics.get("n_steps", 0) if settings.sampler != "chees" else 0)
    if (deep := np.sum(steps >= 2**MOST_DOUBLINGS - 1)) > _DEEP_SHARE * np.count_nonzero(steps):
        found.append(
            f"NUTS reached its depth limit of {2**MOST_DOUBLINGS - 1} leapfrog steps in {deep} of "
            f"{np.count_nonzero(steps)} trajectories, so it explores slowly. Try a longer `warmup`, and see "
            "with `identify` whether some parameters are known only in combination."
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


def edge_notes(statistics: Mapping[str, np.ndarray]) -> list[str]:
    """A sentence on the trajectories that ended where the posterior is zero, if there were any."""
    if not (count := int(np.sum(statistics.get("off_edge", 0)))):
        return []
    return [
        f"{count} of {statistics['off_edge'].size} trajectories ended at the edge of the region that has a "
        "unique solution and meets the restrictions. That is harmless: the posterior ends there."
    ]


def missed_modes(points: np.ndarray, rivals: np.ndarray, precisions: np.ndarray) -> list[str]:
    """A warning if the search for the mode found another peak of like mass, which no draw came near."""
    for rival, precision in zip(rivals, precisions, strict=True):
        offsets = points.reshape(-1, len(rival)) - rival
        if np.sum(offsets @ precision * offsets, axis=1).min() > special.chdtri(len(rival), 0.001):
            return [
                'The posterior has another mode of similar mass, which no chain visited. Try `sampler="smc"`.'
            ]
    return []
