"""What a run is a run of, as plain values that JSON can hold."""

import dataclasses
import math
from importlib.metadata import version
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dsgejax import model as models
from dsgejax.analysis.prior import restrictions_met
from dsgejax.core import listing
from dsgejax.inference.density import LIKELIHOOD, Density, evaluate
from dsgejax.inference.run_settings import RunSettings
from dsgejax.model import Model, Prior
from dsgejax.runtime import map_rows

FORMAT_VERSION = 1

Record = dict[str, Any]

_FAMILIES = {
    family.__name__: family
    for family in vars(models).values()
    if isinstance(family, type) and issubclass(family, Prior)
}
# Format 1 calls the fingerprint this.
_FINGERPRINT = "witness"
_RESTRICTION_POINTS = 1024
_LIBRARIES = ("dsgejax", "jax", "jaxlib", "blackjax", "numpy", "scipy")


def record_of(density: Density, settings: RunSettings) -> Record:
    """The model, the priors, the data, the settings and the libraries' versions."""
    return {
        "format_version": FORMAT_VERSION,
        "model": describe(density.model),
        "priors": {name: _prior_record(prior) for name, prior in density.model.priors.items()},
        "data": [
            [None if math.isnan(cell) else cell for cell in row]
            for row in np.asarray(density.likelihood.y).tolist()
        ],
        "restrictions": list(density.model.restrictions),
        "settings": dataclasses.asdict(settings),
        "versions": {library: version(library) for library in _LIBRARIES},
    }


def describe(model: Model) -> Record:
    """A model's names and values. Its equations are known by `with_fingerprint`."""
    return {
        "name": model.name,
        "variables": list(model.variables),
        "shocks": list(model.shocks),
        "observables": list(model.observables),
        "parameters": dict(model.parameters),
    }


def completed(record: Record) -> Record:
    """A saved record, with what the release that wrote it did not yet know."""
    fields = dataclasses.fields(RunSettings)
    defaults = {field.name: field.default for field in fields if field.default is not dataclasses.MISSING}
    settings = record["settings"] | {
        name: defaults[name] for name in defaults if name not in record["settings"]
    }
    return {"restrictions": [], "notes": []} | record | {"settings": settings}


def with_fingerprint(record: Record, density: Density, point: np.ndarray) -> Record:
    """The record, with the likelihood at one point and where the restrictions hold around it.

    Other equations would change that; another spelling of them would not. A record keeps its first one.
    """
    if _FINGERPRINT in record:
        return record
    values = density.values(point)[0]
    found = {"values": values.tolist(), "log_likelihood": evaluate(density, point, LIKELIHOOD)[0]}
    return record | {_FINGERPRINT: found | {"restrictions_met": _where_met(density, values)}}


def has_same_likelihood(record: Record, density: Density) -> bool:
    """Whether a density's likelihood gives the record's fingerprint."""
    saved, key = record[_FINGERPRINT], jax.random.fold_in(jax.random.key(0), 0)  # that of `evaluate`
    value = density.likelihood(density.free(jnp.array(saved["values"])), key)
    return math.isclose(value, saved["log_likelihood"], rel_tol=1e-9, abs_tol=1e-7)


def _where_met(density: Density, values: np.ndarray) -> str:
    """Whether all restrictions hold at each of many points, near the values and far, as hexadecimal bits."""
    if not density.model.restrictions:
        return ""
    noise = np.random.RandomState(0).standard_normal((_RESTRICTION_POINTS, len(values)))  # a frozen stream
    points = density.point(values) + np.geomspace(0.03, 2, len(noise))[:, None] * noise
    return np.packbits(map_rows(_all_met, density, density.values(points)[0], block=64)).tobytes().hex()


def _all_met(density: Density, values: jax.Array) -> jax.Array:
    return restrictions_met(density.model, density.free(values)).all()


def differences(saved: Record, asked: Record, density: Density) -> list[str]:
    """How a saved run differs from the one asked for, apart from the number of draws."""
    found = model_differences(saved["model"], asked["model"])
    if changed := _changed(saved["priors"], asked["priors"]):
        found.append(f"other priors for {listing(changed)}")
    elif list(saved["priors"]) != list(asked["priors"]):
        found.append("its priors in another order")
    if sorted(saved["restrictions"]) != sorted(asked["restrictions"]):
        found.append(f"other restrictions: {listing(saved['restrictions'])}")
    old, new = (np.array(record["data"], dtype=float) for record in (saved, asked))
    if old.shape != new.shape:
        found.append(
            f"other data: {len(old)} rows of {old.shape[1]} series, not {len(new)} of {new.shape[1]}"
        )
    elif len(cells := np.argwhere(~np.isclose(old, new, rtol=0, atol=0, equal_nan=True))):
        found.append(
            f"other data: first in row {cells[0][0] + 1} of '{asked['model']['observables'][cells[0][1]]}'"
        )
    for name in _changed(saved["settings"], asked["settings"]):
        if name != "draws" or saved["settings"]["sampler"] == "smc":
            found.append(f"{name} {saved['settings'][name]}, not {asked['settings'][name]}")
    if not found and (fingerprint := saved.get(_FINGERPRINT)):
        if not has_same_likelihood(saved, density):
            found.append("another model: its equations give another likelihood")
        elif fingerprint.get("restrictions_met", "") != _where_met(density, np.array(fingerprint["values"])):
            found.append("restrictions of the same names that hold at other values")
    return found


def model_differences(saved: Record, asked: Record) -> list[str]:
    """How two models' names and values differ."""
    for kind in ("variables", "shocks", "observables"):
        if saved[kind] != asked[kind]:
            return [f"another model, '{saved['name']}', with other {kind}"]
    if changed := _changed(saved["parameters"], asked["parameters"]):
        return [f"another model, with other values of {listing(changed)}"]
    return []


def priors_from(record: Record) -> dict[str, Prior]:
    """The priors that a record holds."""
    return {
        name: _FAMILIES[prior["family"]](**prior["arguments"]) for name, prior in record["priors"].items()
    }


def _prior_record(prior: Prior) -> Record:
    def plain(value: float | tuple[float, ...]) -> object:
        return list(value) if isinstance(value, tuple) else value if math.isfinite(value) else str(value)

    arguments = {field.name: plain(getattr(prior, field.name)) for field in dataclasses.fields(prior)}
    return {"family": type(prior).__name__, "arguments": arguments}


def _changed(old: Record, new: Record) -> list[str]:
    return [name for name in {**old, **new} if old.get(name) != new.get(name)]
