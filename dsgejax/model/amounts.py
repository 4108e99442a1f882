"""The values in a model's declarations that may be a number or the name of a parameter."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dsgejax.core.errors import ModelError
from dsgejax.core.table import Table

Amount = float | str
# All of a model's parameters, by name.
Values = Mapping[str, Any] | Table


def checked_amount(value: Any, what: str) -> Amount:
    """Return a parameter's name as it is, and a finite number as a float. Refuse anything else."""
    if isinstance(value, str):
        return value
    if isinstance(value, jax.core.Tracer):
        raise ModelError(f"{what} is traced, and a model cannot be. Make it a parameter, and give its name.")
    if isinstance(value, np.ndarray | jax.Array) and not value.ndim:
        value = value.item()
    if isinstance(value, Real) and math.isfinite(value):
        return float(value)
    raise ModelError(f"{what} must be a finite number or a parameter's name, not {value!r}.")


def value_of(amount: Amount, parameters: Values) -> jax.Array:
    """Return the number, or the value of the parameter that it names."""
    return jnp.asarray(parameters[amount] if isinstance(amount, str) else amount, float)
