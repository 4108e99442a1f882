"""What a posterior density needs of a filter."""

import abc
from typing import ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from dsgejax.model import Model

# NaN is missing. They stay in NumPy unless they are traced.
Observations = Float[Array | np.ndarray, "periods series"]


class Likelihood(eqx.Module):
    """A model's log-likelihood of some data, as a function of the vector of its free parameters.

    It is `-inf`, with a zero gradient, wherever the model has no solution or cannot give the data.
    """

    model: Model = eqx.field(static=True)
    y: Observations
    presample: int = eqx.field(static=True)

    # Whether it is the log of an unbiased estimate, which needs a key and has no useful gradient.
    noisy: ClassVar[bool] = False

    @abc.abstractmethod
    def __call__(self, free: Array, key: Array | None = None) -> Array: ...
