"""What goes into a filter, and what a posterior density needs of one."""

import abc
from typing import ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from dsgejax import data as datasets
from dsgejax.core import DataError
from dsgejax.core.arguments import Data
from dsgejax.filtering.singularity import require_enough_shocks
from dsgejax.model import Model, structure_of

# NaN is missing. They stay in NumPy unless they are traced.
Observations = Float[Array, "periods series"]


class Likelihood(eqx.Module):
    """A model's log-likelihood of some data, as a function of the vector of its free parameters.

    It is `-inf`, with a zero gradient, wherever the model has no solution or cannot give the data.
    """

    model: Model = eqx.field(static=True)
    y: Observations
    presample: int = eqx.field(static=True)

    filter: ClassVar[str] = "kalman"
    # Whether it is the log of an unbiased estimate, which needs a key and has no useful gradient.
    noisy: ClassVar[bool] = False

    @abc.abstractmethod
    def __call__(self, free: Array, key: Array | None = None) -> Array: ...


def checked_observations(model: Model, data: Data, presample: int = 0) -> Observations:
    """The data as an array, if this model can have a likelihood for them."""
    structure_of(model)
    y = datasets.observations(data, model)
    if not isinstance(presample, int | np.integer) or not 0 <= presample < len(y):
        raise DataError(f"`presample` must be a whole number from 0 to {len(y) - 1}, not {presample!r}.")
    require_enough_shocks(model, y)
    return y
