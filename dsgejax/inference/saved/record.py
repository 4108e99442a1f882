"""What a run is a run of, as plain values that JSON can hold, and how two runs differ."""

import math
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from dsgejax.analysis.prior import restrictions_met
from dsgejax.core import listing
from dsgejax.filtering import Likelihood
from dsgejax.inference.density import LIKELIHOOD, Density, evaluate, key_of_row
from dsgejax.inference.saved.priors import is_same_prior, prior_record
from dsgejax.model import Model
from dsgejax.runtime import map_rows

if TYPE_CHECKING:
    from dsgejax.inference.samplers.base import Sampler

FORMAT_VERSION = 1

Record = dict[str, Any]

# Format 1 has the fingerprint under this key.
_FINGERPRINT = "witness"
_RESTRICTION_POINTS = 1024
_LIBRARIES = ("dsgejax", "jax", "jaxlib", "blackjax", "numpy", "scipy")
# The settings that the first release did not store, since it had no others.
_FIRST_RELEASE = {"order": 1, "piecewise": False, "filter": "kalman", "particles": None}


def record_of(density: Density, sampler: "Sampler") -> Record:
    """Return the record of a run: its model, priors, data and settings, and the libraries' versions."""
    model = density.model
    rows = density.likelihood.data().to_numpy().tolist()
    return {
        "format_version": FORMAT_VERSION,
        "model": describe(model),
        "priors": {name: prior_record(prior) for name, prior in model.priors.items()},
        "data": [[None if math.isnan(cell) else cell for cell in row] for row in rows],
        "restrictions": list(model.restrictions),
        "settings": sampler.settings() | density.likelihood.settings(),
        "versions": {library: version(library) for library in _LIBRARIES},
    }


def describe(model: Model) -> Record:
    """Return a model's names and values. Its equations are recognized by `with_fingerprint`."""
    variation = {
        "episodes": [repr(episode) for episode in model.episodes],
        "volatility": {shock: repr(law) for shock, law in model.volatility.items()},
    }
    return {
        "name": model.name,
        "variables": list(model.variables),
        "shocks": list(model.shocks),
        "observables": list(model.observables),
        "parameters": dict(model.parameters),
    } | {keyword: declared for keyword, declared in variation.items() if declared}


def completed(record: Record) -> Record:
    """Return a saved record with the keys that the release which wrote it did not yet have."""
    if "restrictions" not in record:
        record = record | {"restrictions": [], "settings": record["settings"] | _FIRST_RELEASE}
    return {"notes": []} | record


def with_fingerprint(record: Record, density: Density, point: np.ndarray) -> Record:
    """Return the record with the likelihood at one point, and with where the restrictions hold around it.

    Other equations would change that, and another spelling of them would not. A record keeps its first one.
    """
    if _FINGERPRINT in record:
        return record
    values, _ = density.values(point)
    log_likelihood, _ = evaluate(density, point, LIKELIHOOD)
    fingerprint = {
        "values": values.tolist(),
        "log_likelihood": log_likelihood,
        "restrictions_met": _where_restrictions_hold(density, values),
    }
    return record | {_FINGERPRINT: fingerprint}


def has_same_likelihood(record: Record, likelihood: Likelihood) -> bool:
    """Return whether a likelihood gives the value of the record's fingerprint."""
    fingerprint = record[_FINGERPRINT]
    free = Density(likelihood).free(jnp.array(fingerprint["values"]))
    value = likelihood(free, key_of_row(0, 0))
    return math.isclose(value, fingerprint["log_likelihood"], rel_tol=1e-9, abs_tol=1e-7)


def _where_restrictions_hold(density: Density, values: np.ndarray) -> str:
    """Return, as hexadecimal bits, whether all restrictions hold at many points near the values and far."""
    if not density.model.restrictions:
        return ""
    # NumPy promises that this generator's numbers never change.
    noise = np.random.RandomState(0).standard_normal((_RESTRICTION_POINTS, len(values)))
    scattered, _ = density.values(density.point(values) + np.geomspace(0.03, 2, len(noise))[:, None] * noise)
    return np.packbits(map_rows(_all_met, density, scattered, block=64)).tobytes().hex()


def _all_met(density: Density, values: jax.Array) -> jax.Array:
    return restrictions_met(density.model, density.free(values)).all()


def differences(saved: Record, asked: Record, density: Density, may_extend: bool) -> list[str]:
    """Return how a saved run differs from the one asked for. If it `may_extend`, its draws do not count."""
    found = model_differences(saved["model"], asked["model"])
    found += _prior_differences(saved, asked)
    found += _data_differences(saved, asked)
    for name in _changed(saved["settings"], asked["settings"]):
        if name != "draws" or not may_extend:
            found.append(f"{name} {saved['settings'].get(name)}, not {asked['settings'].get(name)}")
    if found or _FINGERPRINT not in saved:
        return found
    if not has_same_likelihood(saved, density.likelihood):
        return ["another model: its equations give another likelihood"]
    fingerprint = saved[_FINGERPRINT]
    if fingerprint.get("restrictions_met", "") != _where_restrictions_hold(
        density, np.array(fingerprint["values"])
    ):
        return ["restrictions of the same names that hold at other values"]
    return []


def model_differences(saved: Record, asked: Record) -> list[str]:
    """Return how the names and values of two models differ, as `describe` gives them."""
    for kind in ("variables", "shocks", "observables"):
        if saved[kind] != asked[kind]:
            return [f"another model, '{saved['name']}', with other {kind}"]
    # Episodes beyond the sample do not show in the fingerprint, and the latents follow the laws' order.
    if sorted(saved.get("episodes", [])) != sorted(asked.get("episodes", [])):
        return [f"other episodes: {', '.join(saved.get('episodes', ['none']))}"]
    if list(saved.get("volatility", {}).items()) != list(asked.get("volatility", {}).items()):
        return [f"other `volatility`: {saved.get('volatility', 'none')}"]
    changed = _changed(saved["parameters"], asked["parameters"])
    return [f"another model, with other values of {listing(changed)}"] if changed else []


def _prior_differences(saved: Record, asked: Record) -> list[str]:
    old = saved["priors"]
    new = asked["priors"]
    found = []
    changed = [name for name in old | new if not is_same_prior(old.get(name), new.get(name))]
    if changed:
        found.append(f"other priors for {listing(changed)}")
    elif list(old) != list(new):
        found.append("its priors in another order")
    if sorted(saved["restrictions"]) != sorted(asked["restrictions"]):
        found.append(f"other restrictions: {listing(saved['restrictions'])}")
    return found


def _data_differences(saved: Record, asked: Record) -> list[str]:
    old = np.array(saved["data"], dtype=float, ndmin=2)
    new = np.array(asked["data"], dtype=float, ndmin=2)
    if old.shape != new.shape:
        rows = len(saved["data"]), len(asked["data"])
        return [f"other data: {rows[0]} rows of {old.shape[1]} series, not {rows[1]} of {new.shape[1]}"]
    cells = np.argwhere(~np.isclose(old, new, rtol=0, atol=0, equal_nan=True))
    if not len(cells):
        return []
    row, column = cells[0]
    return [f"other data: first in row {row + 1} of '{asked['model']['observables'][column]}'"]


def _changed(old: Record, new: Record) -> list[str]:
    """Return the keys whose values differ."""
    return [name for name in old | new if old.get(name) != new.get(name)]
