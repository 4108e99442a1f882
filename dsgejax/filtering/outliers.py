"""The warning of data that a normal model cannot have given, and that would therefore rule its estimates."""

import numpy as np

from dsgejax.analysis.paths import Paths

# A normal error lies further out than this once in 500 million times.
LARGEST_ERROR = 6
_MOST_LISTED = 5
_FEWEST_ORDINARY = 8


def outlier_warning(errors: Paths, presample: int) -> str | None:
    """Return what to say of the standardized forecast errors after the presample, if any is too large."""
    sizes = np.abs(np.asarray(errors.array))
    sizes[:, :presample] = np.nan
    sizes = np.nan_to_num([_unmasked(series) for series in sizes])
    rows = np.flatnonzero(sizes.max(axis=0) > LARGEST_ERROR)
    if not len(rows):
        return None
    labels = errors.inner[0].labels
    worst_first = rows[np.argsort(-sizes.max(axis=0)[rows], kind="stable")]
    cases = []
    for row in worst_first[:_MOST_LISTED]:
        series = sizes[:, row].argmax()
        when = f"row {row}" if isinstance(labels[row], int | np.integer) else labels[row]
        cases.append(f"{sizes[series, row]:.1f} for '{errors.keys()[series]}' in {when}")
    if len(rows) > _MOST_LISTED:
        cases.append(f"and others in {len(rows) - _MOST_LISTED} more periods")
    worst = int(worst_first[0])
    edge = worst if isinstance(labels[worst], int | np.integer) else f"'{labels[worst]}'"
    return (
        f"Forecast errors exceed {LARGEST_ERROR} standard deviations: {', '.join(cases)}. Under normal "
        "shocks such periods can rule the estimates. If the data are right, scale the shocks then, as in "
        f"`episodes=[dj.Episode({edge}, {edge}, scales={{shock: 10}})]` or a .mod file's "
        "`heteroskedastic_shocks`; give the shocks fat tails, as in `volatility={shock: dj.StudentT(4)}`; or "
        "make those cells missing."
    )


def _unmasked(sizes: np.ndarray) -> np.ndarray:
    """Return one series' sizes, in the spread of its ordinary errors if that is far below the model's.

    In a short sample, a few outliers can inflate an estimated standard deviation until they look ordinary.
    """
    is_ordinary = sizes <= LARGEST_ERROR / 2
    if is_ordinary.sum() < _FEWEST_ORDINARY:
        return sizes
    spread = np.sqrt(np.mean(sizes[is_ordinary] ** 2))
    return np.where(is_ordinary, sizes, sizes / spread) if 0 < spread < 0.5 else sizes
