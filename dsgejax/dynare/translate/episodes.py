"""`heteroskedastic_shocks` as a model's episodes.

Dynare multiplies a shock's row and column of the covariance matrix, so correlations stay as they are. An
episode's `scales` do that for a shock that has a variance and is correlated with no other. Any other shock
gets parameters for its size, which the episode sets.
"""

import warnings
from collections.abc import Mapping
from itertools import groupby

from dsgejax.core import DataError, DataWarning, listing
from dsgejax.dynare.parse.expressions import ONE, Number, chain
from dsgejax.dynare.parse.keywords import FILTERING
from dsgejax.dynare.parse.omissions import omit
from dsgejax.dynare.translate import observation
from dsgejax.dynare.translate.parametrization import Parametrization, Purpose
from dsgejax.dynare.translate.script.state import ShockSize, State
from dsgejax.model import Episode
from dsgejax.model.amounts import Amount

OPTION = "heteroskedastic_filter"
# For each row of the sample in which something differs, counted from 0, the sizes by shock.
SizesByRow = Mapping[int, Mapping[str, ShockSize]]


def sizes_by_row(state: State, purpose: Purpose) -> SizesByRow:
    """Return the sizes that Dynare's filter uses, and warn of those that it ignores."""
    if not state.sizes or (purpose.running and purpose.rows is None):
        return {}
    notes = state.file.notes
    if not state.options.flag(OPTION):
        message = f"as in Dynare, `heteroskedastic_shocks` has no effect without the option `{OPTION}`."
        notes.add(state.sizes[0].value.place, message)
        return {}
    # Dynare ignores the `data` command's `first_obs` here, so periods then count from the sample's start.
    first = state.options.count("first_obs", 1, 1)
    length = purpose.rows or _length_of_sample(state)
    by_row: dict[int, dict[str, ShockSize]] = {}
    for size in state.sizes:
        rows = [period - first for period in size.periods]
        inside = [row for row in rows if row >= 0 and (length is None or row < length)]
        if len(inside) < len(rows):
            span = f"from {first} on" if length is None else f"{first} to {first + length - 1}"
            notes.add(
                size.value.place,
                f"as in Dynare, the size of '{size.shock}' has no effect outside the sample, which is "
                f"periods {span}.",
            )
        for row in inside:
            _put(by_row.setdefault(row, {}), size, first + row)
    for size in by_row.pop(0, {}).values():
        notes.add(
            size.value.place,
            f"as in Dynare, '{size.shock}' has its usual size in period {first}, where the filter starts. "
            "For that period's size to count, begin the sample a period earlier.",
        )
    return dict(sorted(by_row.items()))


def _put(sizes: dict[str, ShockSize], size: ShockSize, period: int) -> None:
    """Let a size take the place of an earlier one for the same shock and period."""
    if sizes.get(size.shock, size).is_scale != size.is_scale:
        raise size.value.place.error(
            f"'{size.shock}' has both a scale and a value in period {period}. Remove one of the two."
        )
    sizes[size.shock] = size


def _length_of_sample(state: State) -> int | None:
    """Return `nobs`, or else the rows that the data file has from `first_obs` on, if it can be read."""
    from dsgejax.data import load_data  # It brings pandas, which most files load without.

    sample = observation.sample(state)
    if sample.length or sample.source is None:
        return sample.length
    try:
        # Whoever loads the data for use hears of their faults.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return len(load_data(None, observation.Wanted(state.file.observables, sample)))
    except DataError:
        return None


def sizes_in(by_row: SizesByRow) -> list[ShockSize]:
    """Return each size that holds in some row."""
    return list(dict.fromkeys(size for sizes in by_row.values() for size in sizes.values()))


def episodes_of(by_row: SizesByRow, state: State, parameters: Parametrization) -> list[Episode]:
    """Return an episode for each run of rows in which the sizes are the same."""
    sizes = sizes_in(by_row)
    _note_stale(sizes, state, parameters)
    _check_start(sizes, state, parameters)
    scales = {size: _scale(size, parameters) for size in sizes if size.shock not in parameters.resizing}
    found = []
    # Within a run of consecutive rows, a row less its place among them all is constant.
    for (_, present), run in groupby(enumerate(by_row), lambda at: (at[1] - at[0], by_row[at[1]])):
        rows = [row for _, row in run]
        scaled = {shock: scales[size] for shock, size in present.items() if size in scales}
        changed: dict[str, float] = {}
        for shock in present.keys() - scaled.keys():
            changed |= parameters.resizing[shock].settings(present[shock])
        found.append(Episode(rows[0], rows[-1], scales=scaled, parameters=dict(sorted(changed.items()))))
    return found


def _note_stale(sizes: list[ShockSize], state: State, parameters: Parametrization) -> None:
    for size in sizes:
        if sources := [name for name in parameters.priors if name in size.value.sources]:
            state.file.notes.add(
                size.value.place,
                f"the size of '{size.shock}' is computed once from the estimated {listing(sources)} and, as "
                "in Dynare, will go stale. To estimate a scale, name its parameter in a `dj.Episode`.",
            )


def _check_start(sizes: list[ShockSize], state: State, parameters: Parametrization) -> None:
    """Record that we lack the start which Dynare's diffuse filter takes if no shock has a usual variance."""
    is_diffuse = observation.is_diffuse(state.options) or state.options.count("lik_init", 1) == 3
    if sizes and is_diffuse and all(map(parameters.is_dormant, state.file.named("varexo"))):
        message = (
            "no shock has a variance outside this block. Dynare's `diffuse_filter` then starts at the steady "
            "state for certain, and ours stays diffuse. Give a shock a variance in `shocks`."
        )
        omit(state.file.notes, sizes[0].value.place, message, affects=FILTERING)


def _scale(size: ShockSize, parameters: Parametrization) -> Amount:
    """Return what multiplies the standard error. For a value it is derived, since that may be estimated."""
    number, stderr = size.value.number, parameters.stderr(size.shock)
    if size.is_scale or number == 0 or stderr == ONE:
        return number
    return parameters.derive(f"scale_{size.shock}", chain("/", Number(number), stderr))
