"""The cure for outlying data, in the terms of a .mod file."""

import warnings
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from dsgejax.analysis import Paths
from dsgejax.core import DataWarning
from dsgejax.dynare.translate.episodes import OPTION
from dsgejax.dynare_runner.job import Job
from dsgejax.filtering.outliers import LARGEST_ERROR


def suggest_scales(job: Job, errors: Paths) -> None:
    """Write out the block that scales a shock in the periods whose standardized `errors` are too large."""
    presample = job.options.count("presample", 0)
    is_large = (np.abs(np.asarray(errors.array)) > LARGEST_ERROR).any(axis=0)
    # No scale counts in the first row.
    rows = [int(row) for row in np.flatnonzero(is_large) if row >= max(presample, 1)]
    if not rows:
        return
    ranges = _ranges([row + job.options.count("first_obs", 1, 1) for row in rows])
    entry = f"var NAME; periods {' '.join(ranges)}; scales {' '.join(['10'] * len(ranges))};"
    option = "" if job.options.flag(OPTION) else f", and give `estimation` the option `{OPTION}`"
    message = (
        f"To scale the shocks where forecast errors exceed {LARGEST_ERROR} standard deviations, put "
        f"`heteroskedastic_shocks; {entry} end;` above `estimation`{option}. Write an entry for each shock "
        "that `shock_decomposition` shows to be large then."
    )
    warnings.warn(message, DataWarning, stacklevel=2)


def _ranges(periods: Sequence[int]) -> list[str]:
    """Return rising periods as Dynare writes them, such as `["4:6", "9"]`."""
    runs = [[period for _, period in run] for _, run in groupby(enumerate(periods), lambda at: at[1] - at[0])]
    return [f"{run[0]}:{run[-1]}" if run[1:] else f"{run[0]}" for run in runs]
