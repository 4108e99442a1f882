"""A small network that learns a log density from its values and gradients, in whitened coordinates."""

import dataclasses
from collections.abc import Mapping
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float32, PyTree

from dsgejax.runtime import own_jit

_BATCH = 128
_MOST_STEPS = 4096
_LEARNING_RATE = 6e-3


class Network(eqx.Module):
    """A log density: minus half a sum of squares, which one hidden layer shifts, scales and adds a term to.

    It starts as a standard normal. Shifts bend it into a banana, and scales open it into a funnel, which a
    plain network added to a quadratic learns with twice the error.
    """

    inner: Float32[Array, "size+width size"]
    inner_bias: Float32[Array, " size+width"]
    outer: Float32[Array, "2*size+1 width"]
    level: Float32[Array, ""]

    def __call__(self, white: Float32[Array, " size"]) -> Float32[Array, ""]:
        size = len(white)
        linear, hidden = jnp.split(self.inner @ white + self.inner_bias, [size])
        shift, scale, own = jnp.split(self.outer @ jax.nn.silu(hidden), [size, 2 * size])
        return self.level + own[0] - jnp.sum(((white + linear + shift) * (1 + scale)) ** 2) / 2

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the weights by name."""
        return {field.name: np.asarray(getattr(self, field.name)) for field in dataclasses.fields(self)}

    @classmethod
    def from_arrays(cls, weights: Mapping[str, PyTree]) -> "Network":
        """Return the network that has these weights."""
        return cls(**weights)


def first_network(size: int, random: np.random.Generator) -> Network:
    """Return the network of a standard normal, whose log density averages zero over its draws."""
    width = int(np.clip(32 * round(size / 12), 32, 256))
    inner = np.vstack([np.zeros((size, size)), random.normal(0, 0.7 / np.sqrt(size), (width, size))])
    bias = np.r_[np.zeros(size), random.normal(0, 0.5, width)]
    outer = np.zeros((2 * size + 1, width))
    return Network(*jax.tree.map(np.float32, (inner, bias, outer, size / 2)))


def fitted(
    network: Network, examples: tuple[np.ndarray, ...], room: int, steps: int, random: np.random.Generator
) -> Network:
    """Return the network after `steps` of Adam on the examples: points, with their values and gradients.

    The examples are padded to `room` rows, so that all rounds of learning share one compilation.
    """
    padded = tuple(np.resize(array, (room, *array.shape[1:])).astype(np.float32) for array in examples)
    batches = random.integers(min(len(examples[0]), room), size=(_MOST_STEPS, _BATCH), dtype=np.int32)
    return jax.device_get(_descend(network, padded, batches, np.int32(min(steps, _MOST_STEPS))))


@partial(own_jit, long_run=False)
def _descend(network: Network, examples: tuple[Array, ...], batches: Array, steps: Array) -> Network:
    """Run Adam, with a learning rate that rises briefly and then falls along a cosine."""

    def rate(step: Array) -> Array:
        falling = (1 + jnp.cos(jnp.pi * step / steps)) / 2
        return (_LEARNING_RATE * jnp.minimum((step + 1) / 50, falling)).astype(jnp.float32)

    def loss(network: Network, points: Array, values: Array, gradients: Array) -> Array:
        found, slopes = jax.vmap(jax.value_and_grad(network))(points)
        # The root keeps a few wild gradients in the tails from deciding the fit.
        return jnp.sqrt(1 + (found - values) ** 2 + jnp.sum((slopes - gradients) ** 2, axis=1)).mean()

    optimizer = optax.chain(optax.zero_nans(), optax.clip_by_global_norm(5.0), optax.adam(rate, b2=0.99))

    def step(number: Array, both: tuple[Network, PyTree]) -> tuple[Network, PyTree]:
        network, moments = both
        slopes = jax.grad(loss)(network, *(array[batches[number]] for array in examples))
        changes, moments = optimizer.update(slopes, moments)
        return optax.apply_updates(network, changes), moments

    network, _ = jax.lax.fori_loop(np.int32(0), steps, step, (network, optimizer.init(network)))
    return network
