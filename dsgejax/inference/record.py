"""What a run is a run of, as plain values that JSON can hold."""

import dataclasses
import math
from importlib.metadata import version
from typing import Any

import numpy as np

from dsgejax import model as models
from dsgejax.core import listing
from dsgejax.inference.density import SAMPLING, Density, evaluate
from dsgejax.inference.settings import Settings
from dsgejax.model import Model, Prior

FORMAT_VERSION = 1

Record = dict[str, Any]

_FAMILIES = {
    family.__name__: family
    for family in vars(models).values()
    if isinstance(family, type) and issubclass(family, Prior)
}
_LIBRARIES = ("dsgejax", "jax", "jaxlib", "blackjax", "numpy", "scipy")


def record_of(density: Density, settings: Settings) -> Record:
    """The model, the priors, the data, the settings and the libraries' versions."""
    return {
        "format_version": FORMAT_VERSION,
        "model": describe(density.model),
        "priors": {name: _prior_record(prior) for name, prior in density.model.priors.items()},
        "data": [
            [None if math.isnan(cell) else cell for cell in row]
            for row in np.asarray(density.likelihood.y).tolist()
        ],
        "settings": dataclasses.asdict(settings),
        "versions": {library: version(library) for library in _LIBRARIES},
    }


def describe(model: Model) -> Record:
    """A model's names and values. Its equations are known by `witness`."""
    return {
        "name": model.name,
        "variables": list(model.variables),
        "shocks": list(model.shocks),
        "observables": list(model.observables),
        "parameters": dict(model.parameters),
    }


def witness(density: Density, point: np.ndarray) -> Record:
    """The density at one point. Other equations would change it; another spelling of them would not."""
    return {"values": density.values(point)[0].tolist(), "log_likelihood": _likelihood(density, point)}


def agrees_with_witness(log_likelihood: float, record: Record) -> bool:
    """Whether a log-likelihood at the witness's values is the one recorded."""
    return math.isclose(log_likelihood, record["witness"]["log_likelihood"], rel_tol=1e-9, abs_tol=1e-7)


def _likelihood(density: Density, point: np.ndarray) -> float:
    return float(evaluate(density, point, SAMPLING._replace(prior=0.0, jacobian=0.0))[0])


def differences(saved: Record, asked: Record, density: Density) -> list[str]:
    """How a saved run differs from the one asked for, apart from the number of draws."""
    found = model_differences(saved["model"], asked["model"])
    if changed := _changed(saved["priors"], asked["priors"]):
        found.append(f"other priors for {listing(changed)}")
    elif list(saved["priors"]) != list(asked["priors"]):
        found.append("its priors in another order")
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
    if not found and "witness" in saved:
        point = density.point(np.array(saved["witness"]["values"]))
        if not agrees_with_witness(_likelihood(density, point), saved):
            found.append("another model: its equations give another likelihood")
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
    def plain(value: Any) -> Any:
        return list(value) if isinstance(value, tuple) else value if math.isfinite(value) else str(value)

    arguments = {field.name: plain(getattr(prior, field.name)) for field in dataclasses.fields(prior)}
    return {"family": type(prior).__name__, "arguments": arguments}


def _changed(old: Record, new: Record) -> list[str]:
    return [name for name in {**old, **new} if old.get(name) != new.get(name)]
