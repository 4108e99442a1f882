"""Evaluating a density for many chains or particles in the way that suits the device."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array

from dsgejax.derivatives import runs_on_cpu
from dsgejax.inference.density import Density

OfDensity = Callable[[Density, Array], Array]


def suited_to_device(function: OfDensity, density: Density) -> Callable[[Array], Array]:
    """`function` of a point, but on a CPU `vmap` takes the points one at a time.

    That is as fast there, needs no more memory, and lets no point wait for a slower one.
    """
    return partial(_one_at_a_time, function, density) if runs_on_cpu() else partial(function, density)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _one_at_a_time(function: OfDensity, density: Density, point: Array) -> Array:
    return sequential_vmap(function)(density, point)


@_one_at_a_time.defjvp
def _(function: OfDensity, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """By the point alone: no sampler moves the data."""
    value, gradient = sequential_vmap(jax.value_and_grad(function, 1))(*primals)
    return value, gradient @ tangents[1]
