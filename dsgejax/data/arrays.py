"""Data as the array that the filters take. This runs on every call, so clean data take a short cut."""

import os
import sys
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from dsgejax.core.arguments import Data
from dsgejax.core.errors import DataError, ModelError, listing
from dsgejax.data.names import COUNTER_NAMES, DATING_NAMES, Request, loose
from dsgejax.data.spacing import check_spacing
from dsgejax.model.aggregates import Aggregates

if TYPE_CHECKING:
    import pandas as pd

_ORDERING_NAMES = DATING_NAMES | COUNTER_NAMES | {""}


class Observed(Protocol):
    """What reading data needs of a model."""

    @property
    def observables(self) -> Sequence[str]: ...


def observables_of(model: Observed) -> list[str]:
    """The names of a model's observables, of which it must have some."""
    if not hasattr(model, "observables"):
        raise ModelError(f"`model` must be a Model, not a {type(model).__name__}. See load_model.")
    if not model.observables:
        raise DataError(
            "The model has no observables to match with data. "
            "List them in Model(observables=[...]), or after `varobs` in a .mod file."
        )
    return list(model.observables)


def aggregates_of(model: Observed | None) -> Aggregates:
    """Return a model's observables of a lower frequency."""
    return getattr(model, "aggregates", {})


def observations(data: Data, model: Observed) -> Any:
    """The observables as a float64 array of shape (periods, observables); NumPy unless traced.

    `data` is a DataFrame, a mapping from names to series, or an array in the observables' order.
    An untidy DataFrame is checked and put in order as by `load_data`. `model.sample` is not applied.
    """
    names = observables_of(model)
    aggregates = aggregates_of(model)
    values = _from_pandas(data, names, aggregates) if _has_labels(data, names) else _from_numbers(data, names)
    if aggregates and isinstance(values, np.ndarray):
        check_spacing(values, names, periods_of(data, model), aggregates)
    return values


def periods_of(data: Data, model: Observed | None = None) -> "pd.Index | None":
    """The labels of the rows that `observations` gives, or None for data without labels."""
    names = None if model is None else observables_of(model)
    if not _has_labels(data, names):
        return None
    from dsgejax.data.cleaning.tidy import index_of
    from dsgejax.data.formats.frames import as_frame, from_frame

    frame = as_frame(data, names)
    if isinstance(frame.index, sys.modules["pandas"].PeriodIndex) and is_consecutive(frame.index):
        return frame.index
    index = index_of(from_frame(frame), names)
    both_count = index.dtype.kind == frame.index.dtype.kind == "i"
    return frame.index if both_count and len(index) == len(frame) else index


def is_consecutive(index: "pd.Index") -> bool:
    """Whether an index plainly has one label for each period, oldest first."""
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.RangeIndex):
        return index.step == 1
    if isinstance(index, pandas.PeriodIndex):
        ordinals = index.asi8
        return index.dtype.name[7] in "QMY" and bool((ordinals[1:] - ordinals[:-1] == 1).all())
    if isinstance(index, pandas.DatetimeIndex) and index.tz is None and len(index) > 1:
        months = index.to_numpy().astype("datetime64[M]").view(np.int64)
        steps = months[1:] - months[:-1]
        return steps[0] in (1, 3, 12) and bool((steps == steps[0]).all())
    return False


def _has_labels(data: Data, names: Sequence[str] | None) -> bool:
    """Whether the data are pandas objects, or a dict with an entry of dates."""
    pandas = sys.modules.get("pandas")  # If nobody has imported it, these are not its objects.
    labelled = (pandas.DataFrame, pandas.Series) if pandas else ()
    if not isinstance(data, dict):
        return isinstance(data, labelled)
    if any(isinstance(series, jax.core.Tracer) for series in data.values()):
        return False
    dated = any(loose(str(name)) in DATING_NAMES for name in data if name not in (names or ()))
    return dated or any(isinstance(series, labelled) for series in data.values())


def _from_pandas(data: Data, names: list[str], aggregates: Aggregates) -> np.ndarray:
    from dsgejax.data.cleaning.tidy import tidy
    from dsgejax.data.formats.frames import as_frame, from_frame

    frame = as_frame(data, names)
    values = _if_clean(frame, names)
    if values is None:
        return tidy(from_frame(frame), Request(names, aggregates=aggregates)).to_numpy(copy=True)
    return values


def _if_clean(frame: "pd.DataFrame", names: list[str]) -> np.ndarray | None:
    """The observables of a frame of floats whose index alone dates its rows, and is in order."""
    labels = frame.columns.tolist()
    if not len(frame) or any(labels.count(name) != 1 for name in names) or not is_consecutive(frame.index):
        return None
    if labels[0] not in names and loose(str(labels[0])) in DATING_NAMES and frame.index.dtype.kind == "i":
        # As read_csv leaves a clean file.
        in_order = labels.count(labels[0]) == 1 and _are_consecutive(
            tuple(map(str, frame[labels[0]].tolist()))
        )
        return _if_clean(frame.iloc[:, 1:], names) if in_order else None
    values = frame.to_numpy()
    if values.dtype != np.float64:
        return None
    if others := [n for n, label in enumerate(labels) if label not in names]:
        if any(loose(str(labels[n])) in _ORDERING_NAMES for n in others):
            return None
        if frame.index.dtype.kind == "i" and (values[:, others] >= 1000).any():
            return None  # Numbers this large may be dates under any name.
    values = values.take([labels.index(name) for name in names], axis=1)
    return None if np.isinf(values).any() else values


@lru_cache(maxsize=16)
def _are_consecutive(dates: tuple[str, ...]) -> bool:
    """Whether a column spells out one quarter or month after another."""
    from dsgejax.data.dates.spellings import Kind, read_date
    from dsgejax.data.dates.timeline import months_of

    read = [date for date in map(read_date, dates) if date]
    kinds = {date.kind for date in read}
    steps = set(np.diff([months_of(date)[0] for date in read]).tolist())
    regular = (kinds == {Kind.QUARTER} and steps == {3}) or (kinds == {Kind.MONTH} and steps in ({1}, {3}))
    return regular and len(read) == len(dates)


def _from_numbers(data: Data, names: list[str]) -> Any:
    values = _from_mapping(data, names) if hasattr(data, "keys") else _floats(data, "The data")
    if values.ndim == 1 and len(names) == 1:
        values = values[:, None]
    _check_shape(values.shape, names)
    if isinstance(values, np.ndarray) and np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise DataError(
            f"'{names[column]}' is infinite in row {row}, counted from 0. Use NaN for a missing value."
        )
    return values


def _from_mapping(data: Any, names: list[str]) -> Any:
    known = list(data.keys())
    if absent := [name for name in names if name not in known]:
        raise DataError(
            f"The data lack {listing(absent)}, which the model observes. They have {listing(known)}."
        )
    series = [_floats(data[name], f"The values of '{name}'") for name in names]
    for name, values in zip(names, series, strict=True):
        if values.ndim != 1:
            raise DataError(f"'{name}' must have one value a period, but has shape {values.shape}.")
        if len(values) != len(series[0]):
            raise DataError(
                f"'{name}' has {len(values)} values and '{names[0]}' has {len(series[0])}. "
                "Pad the shorter with NaN where it is missing."
            )
    traced = any(isinstance(values, jax.core.Tracer) for values in series)
    return (jnp if traced else np).stack(series, axis=1)


def _floats(values: Any, subject: str) -> Any:
    if isinstance(values, jax.core.Tracer):
        return jnp.asarray(values, dtype=jnp.float64)
    if isinstance(values, str | os.PathLike) or values is None:
        raise DataError(
            f"{subject} must be numbers, not {values!r}. Read a file with load_data(source, model)."
        )
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        array = np.asarray(values)
        if array.dtype.kind not in "fiuO":
            raise TypeError(f"their type is {array.dtype}")
        return array.astype(np.float64, copy=False)
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(values, dtype=jnp.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"{subject} must be real numbers, with NaN for a missing value: {error}.") from None


def _check_shape(shape: tuple[int, ...], names: list[str]) -> None:
    if len(shape) != 2 or shape[1] != len(names):
        cure = " Transpose it." if len(shape) == 2 and shape[0] == len(names) else ""
        raise DataError(
            f"The data have shape {shape}, but need (periods, {len(names)}): "
            f"a column for each of {listing(names)}.{cure}"
        )
    if shape[0] == 0:
        raise DataError("The data have no rows.")
