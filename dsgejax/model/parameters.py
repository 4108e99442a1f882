"""From a user's partial dict of parameters to the vector that compiled code takes."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dsgejax.core import positions
from dsgejax.core.errors import ModelError, suggestion
from dsgejax.model.model import Model, structure_of

Parameters = Mapping[str, Any]


def parameter_vector(model: Model, parameters: Parameters | None) -> Any:
    """All free parameters in order: a NumPy vector, or a JAX one if any value is traced."""
    structure_of(model)
    if parameters is None:
        parameters = {}
    if not hasattr(parameters, "items"):
        raise ModelError(f"`parameters` must be a dict from names to values, not {parameters!r}.")
    values: dict[str, Any] = dict(model.parameters)
    traced = {}
    for name, value in parameters.items():
        if name not in values:
            check_free(model, [name])
        if not isinstance(value, float):
            _check_scalar(name, value)
        if isinstance(value, jax.core.Tracer):
            traced[name] = value
        else:
            values[name] = value
    vector = np.array(list(values.values()), dtype=float)
    if not traced:
        return vector
    return _insert(vector, list(traced.values()), tuple(positions(list(values), traced)))


def check_free(model: Model, names: Sequence[str]) -> None:
    """Refuse any name that is not a free parameter."""
    for name in names:
        if name in model.parameters:
            continue
        if name in structure_of(model).parameters:
            raise ModelError(
                f"'{name}' is a derived parameter, so it cannot be set. Set those that it follows from."
            )
        raise ModelError(f"The model has no parameter '{name}'. {suggestion(name, model.parameters)}")


@partial(jax.jit, static_argnums=2)
def _insert(vector: Array, values: list[Array], places: tuple[int, ...]) -> Array:
    source = np.arange(len(vector))
    source[list(places)] = len(vector) + np.arange(len(places))
    return jnp.concatenate([vector, jnp.stack(values).astype(float)])[source]


def _check_scalar(name: str, value: Any) -> None:
    array = value if isinstance(value, jax.Array) else np.asarray(value)
    if array.ndim:
        raise ModelError(
            f"'{name}' must be one number, not an array of shape {array.shape}. "
            "For many values at once, use `jax.vmap` or `dj.sweep`."
        )
    if array.dtype.kind not in "fiub":
        raise ModelError(f"'{name}' must be a real number, not {value!r}.")
