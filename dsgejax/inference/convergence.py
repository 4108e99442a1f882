"""Whether the chains have mixed: the diagnostics of Vehtari and others (2021), and a verdict in words."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft, special, stats

from dsgejax.core import listing

LARGEST_R_HAT = 1.01
SMALLEST_ESS = 400
DIAGNOSTICS = ("ess_bulk", "ess_tail", "r_hat")

# For each of the `DIAGNOSTICS`, a number for each parameter.
Diagnostics = Mapping[str, Sequence[float]]


def diagnostics(values: np.ndarray) -> dict[str, list[float]]:
    """Return each parameter's `DIAGNOSTICS`, from draws by chain, draw and parameter.

    BlackJAX has them too, but takes over a second to compile for each new length of a run.
    """
    half = values.shape[1] // 2
    rows = []
    for draws in np.moveaxis(values, -1, 0):
        halves = np.vstack([draws[:, :half], draws[:, -half:]])
        scores = _normal_scores(halves)
        folded = _normal_scores(np.abs(halves - np.median(halves)))
        in_tails = [effective_size(halves <= edge) for edge in np.quantile(draws, [0.05, 0.95])]
        rows.append((effective_size(scores), min(in_tails), np.max([_r_hat(scores), _r_hat(folded)])))
    return dict(zip(DIAGNOSTICS, np.transpose(rows).tolist(), strict=True))


def effective_size(series: np.ndarray) -> float:
    """Return the effective sample size of one series, by chain and draw, from Geyer's monotone sequence."""
    chains, length = series.shape
    if length < 4 or not np.ptp(series.astype(float)) > 0:
        return float(series.size)
    means = series.mean(axis=1)
    padded = fft.next_fast_len(2 * length)
    power = np.abs(fft.rfft(series - means[:, None], padded)) ** 2
    autocovariances = fft.irfft(power.mean(axis=0), padded)[:length] / length
    within = autocovariances[0] * length / (length - 1)
    total = autocovariances[0] + (means.var(ddof=1) if chains > 1 else 0)
    correlations = np.r_[1, 1 - (within - autocovariances[1:]) / total]

    # The true sums of neighbouring correlations are positive and fall, so the rest is noise.
    pairs = correlations[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.argmax(np.r_[pairs[:-1], 0] <= 0))
    correlation_time = 2 * np.minimum.accumulate(pairs)[:end].sum() + max(correlations[2 * end], 0) - 1
    return float(series.size / max(correlation_time, 1 / np.log10(series.size)))


def _normal_scores(series: np.ndarray) -> np.ndarray:
    """Replace each draw by the normal quantile of its rank."""
    ranks = stats.rankdata(series).reshape(series.shape)
    return special.ndtri((ranks - 3 / 8) / (series.size + 1 / 4))


def _r_hat(series: np.ndarray) -> float:
    """Return the root of the variance of all draws over the variance within a chain."""
    with np.errstate(all="ignore"):  # Chains that never moved give NaN or infinity.
        between = series.mean(axis=1).var(ddof=1) / series.var(axis=1, ddof=1).mean()
    return float(np.sqrt(between + 1 - 1 / series.shape[1]))


def mixing_problems(names: Sequence[str], measures: Diagnostics, draws: int, cure: str) -> list[str]:
    """Return a sentence if the chains disagree, with the sampler's `cure`, and one if the ESS is too low."""
    problems = []
    r_hat = np.nan_to_num(measures["r_hat"], nan=np.inf, posinf=np.inf)
    disputed = [names[i] for i in np.argsort(-r_hat) if r_hat[i] >= LARGEST_R_HAT]
    if disputed:
        problems.append(
            f"The chains disagree about {listing(disputed, 5)}: R-hat reaches {r_hat.max():.3f}, and should "
            f"be below {LARGEST_R_HAT}. Try {cure}."
        )
    ess = np.nan_to_num(np.minimum(measures["ess_bulk"], measures["ess_tail"]))
    rough = [names[i] for i in np.argsort(ess) if ess[i] < SMALLEST_ESS]
    if rough:
        wanted = int(np.ceil(1.2 * draws * SMALLEST_ESS / max(ess.min(), 10) / 100)) * 100
        problems.append(
            f"The effective sample size (ESS) of {listing(rough, 5)} is as low as {ess.min():.0f}, and "
            f"should be above {SMALLEST_ESS}, so means and intervals are rough. Try `draws={wanted}`."
        )
    return problems
