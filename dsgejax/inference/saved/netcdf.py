"""A posterior as a tree of arrays in ArviZ's layout, and back. The tree holds the whole run."""

import json
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from dsgejax.core import Table
from dsgejax.inference.saved.record import Record

_DIMENSIONS = ("chain", "draw")


def to_tree(
    draws: Table, statistics: Mapping[str, np.ndarray], data: pd.DataFrame, record: Record
) -> xr.DataTree:
    """The groups `posterior`, `sample_stats` and `observed_data`, with the record as an attribute."""
    coordinates = {
        name: np.arange(size) for name, size in zip(_DIMENSIONS, draws.array.shape[1:], strict=True)
    }

    def by_draw(names: Iterable[str], arrays: Iterable[np.ndarray]) -> xr.Dataset:
        return xr.Dataset(
            {name: (_DIMENSIONS, array) for name, array in zip(names, arrays, strict=True)}, coordinates
        )

    dated = isinstance(data.index, pd.PeriodIndex)
    periods = np.array(data.index.astype(str), dtype=object) if dated else np.arange(len(data))
    series = {name: ("period", column) for name, column in zip(_safe(data), data.to_numpy().T, strict=True)}
    attributes = {
        "inference_library": "dsgejax",
        "format_version": record["format_version"],
        "record": json.dumps({key: value for key, value in record.items() if key != "data"}),
    }
    return xr.DataTree.from_dict(
        {
            "posterior": by_draw(_safe(draws), draws.values()).assign_attrs(attributes),
            "sample_stats": by_draw(statistics, statistics.values()),
            "observed_data": xr.Dataset(
                series, {"period": periods}, {"frequency": data.index.dtype.name[7:-1] if dated else ""}
            ),
        }
    )


def record_from(tree: xr.DataTree) -> Record:
    """The record that a tree holds."""
    return dict(json.loads(tree["posterior"].attrs["record"]))


def from_tree(tree: xr.DataTree, record: Record) -> tuple[np.ndarray, dict[str, np.ndarray], pd.DataFrame]:
    """The draws by chain, draw and parameter; the sampler's statistics; and the data."""
    values = np.stack([tree["posterior"][name].to_numpy() for name in _safe(record["priors"])], axis=-1)
    statistics = {str(name): array.to_numpy() for name, array in tree["sample_stats"].data_vars.items()}
    observed, names = tree["observed_data"], record["model"]["observables"]
    data = pd.DataFrame(
        {name: observed[safe].to_numpy() for name, safe in zip(names, _safe(names), strict=True)}
    )
    if frequency := observed.attrs["frequency"]:
        data.index = pd.PeriodIndex(observed["period"].to_numpy().tolist(), freq=frequency, name="date")
    return values, statistics, data


def _safe(names: Iterable[str]) -> list[str]:
    """Names as NetCDF allows them: distinct, without slashes, and unlike the dimensions."""
    safe: list[str] = []
    for name in names:
        name = name.replace("/", "_")
        while name in (*safe, *_DIMENSIONS, "period", "", "."):
            name += "_"
        safe.append(name)
    return safe
