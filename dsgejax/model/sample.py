"""The data that a model is usually estimated on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sample:
    """A model's own data and how to cut them, as Dynare's `estimation` command states it.

    `load_data` applies `first`, `length` and `demean`. The command line takes `source` and
    `presample` as its defaults; in Python, pass `presample=model.sample.presample`.

    Attributes:
        source: a path or the name of a bundled data set.
        presample: rows that update the filter and add nothing to the likelihood.
        first: the first row to use, counted from 1.
        length: how many rows to use; all by default.
        demean: whether to subtract each series' mean over those rows.
        hp_lambda: the HP filter that the command line applies to moments.
        band: the cycles that it keeps instead.
    """

    source: str | None = None
    presample: int = 0
    first: int = 1
    length: int | None = None
    demean: bool = False
    hp_lambda: float | None = None
    band: tuple[float, float] | None = None
