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
    draws: Table, statistics: Mapping[str, np.ndarray], data: pd.DataFrame, record: Record, scales: Table
) -> xr.DataTree:
    """Return the groups `posterior`, `sample_stats` and `observed_data`, with the record as an attribute.

    A run with volatility also has the group `scales`.
    """
    _, chains, length = draws.array.shape
    coordinates = {"chain": np.arange(chains), "draw": np.arange(length)}

    def by_draw(names: Iterable[str], arrays: Iterable[np.ndarray]) -> xr.Dataset:
        variables = {name: (_DIMENSIONS, array) for name, array in zip(names, arrays, strict=True)}
        return xr.Dataset(variables, coordinates)

    attributes = {
        "inference_library": "dsgejax",
        "format_version": record["format_version"],
        "record": json.dumps({key: value for key, value in record.items() if key != "data"}),
    }
    groups = {
        "posterior": by_draw(_safe(draws), draws.values()).assign_attrs(attributes),
        "sample_stats": by_draw(statistics, statistics.values()),
    }
    if not data.empty:
        groups["observed_data"] = _to_dataset(data)
    if len(scales):
        by_shock = zip(_safe(scales), scales.values(), strict=True)
        groups["scales"] = xr.Dataset(
            {name: ((*_DIMENSIONS, "period"), array) for name, array in by_shock},
            coordinates | {"period": groups["observed_data"]["period"].to_numpy()},
        )
    return xr.DataTree.from_dict(groups)


def record_from(tree: xr.DataTree) -> Record:
    """Return the record that a tree holds."""
    return dict(json.loads(tree["posterior"].attrs["record"]))


def from_tree(tree: xr.DataTree, record: Record) -> tuple[np.ndarray, dict[str, np.ndarray], pd.DataFrame]:
    """Return the draws by chain, draw and parameter, the sampler's statistics, and the data."""
    values = np.stack([tree["posterior"][name].to_numpy() for name in _safe(record["priors"])], axis=-1)
    statistics = {str(name): array.to_numpy() for name, array in tree["sample_stats"].data_vars.items()}
    if "observed_data" not in tree:
        return values, statistics, pd.DataFrame()
    observed = tree["observed_data"]
    names = record["model"]["observables"]
    data = pd.DataFrame(
        {name: observed[safe].to_numpy() for name, safe in zip(names, _safe(names), strict=True)}
    )
    if frequency := observed.attrs["frequency"]:
        data.index = pd.PeriodIndex(observed["period"].to_numpy().tolist(), freq=frequency, name="date")
    return values, statistics, data


def scales_from(tree: xr.DataTree, record: Record) -> np.ndarray | None:
    """Return the scales by shock, chain, draw and period, or `None` for a run without volatility."""
    shocks = _safe(record["model"].get("volatility", ()))
    return np.stack([tree["scales"][shock].to_numpy() for shock in shocks]) if shocks else None


def _to_dataset(data: pd.DataFrame) -> xr.Dataset:
    """Return the data with their dates as text, and their frequency as an attribute that is empty without."""
    periods = np.arange(len(data))
    frequency = ""
    if isinstance(data.index, pd.PeriodIndex):
        periods = np.array(data.index.astype(str), dtype=object)
        frequency = data.index.freqstr
    series = {name: ("period", column) for name, column in zip(_safe(data), data.to_numpy().T, strict=True)}
    return xr.Dataset(series, {"period": periods}, {"frequency": frequency})


def _safe(names: Iterable[str]) -> list[str]:
    """Return the names as NetCDF allows them: distinct, without slashes, and unlike the dimensions."""
    safe: list[str] = []
    for name in names:
        name = name.replace("/", "_")
        while name in (*safe, *_DIMENSIONS, "period", "", "."):
            name += "_"
        safe.append(name)
    return safe
