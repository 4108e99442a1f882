"""The samplers. To add one, write a subclass of `base.Sampler` in a file of its own, and name it here."""

import importlib
from typing import TYPE_CHECKING

from dsgejax.core import ModelError, suggestion

if TYPE_CHECKING:
    from dsgejax.inference.samplers.base import Sampler

# For each sampler's name, which is also its file's, its class. They are imported on first use.
SAMPLERS = {
    "nuts": "NUTS",
    "surrogate": "Surrogate",
    "chees": "ChEES",
    "smc": "SMC",
    "metropolis": "Metropolis",
}


def sampler_class(name: str) -> "type[Sampler]":
    """Return the class of the sampler that a user has named."""
    if not isinstance(name, str) or name not in SAMPLERS:
        raise ModelError(f"There is no sampler '{name}'. {suggestion(name, SAMPLERS)}")
    return getattr(importlib.import_module(f"{__name__}.{name}"), SAMPLERS[name])
