"""Second derivatives through a `scan`, where JAX's own `custom_jvp` loses its rule."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from dsgejax.linalg import by_platform
from dsgejax.linalg.newton import small_root


def cube_root(x):
    return small_root(lambda y: y**3 - x, jnp.ones(1), lambda M, b: b / M[0])[0]


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.grad])
def test_a_root_in_a_scan_has_every_derivative(outer):
    def total(x):
        return lax.map(cube_root, jnp.stack([x, 8 * x])).sum()

    x, second = np.array([1.0, 2.0]), outer(jax.grad(total))
    np.testing.assert_allclose(jax.jit(jax.vmap(second))(x), -2 / 3 * x ** (-5 / 3), rtol=1e-12)
    np.testing.assert_allclose(jax.jit(outer(second))(2.0), 10 / 9 * 2 ** (-8 / 3), rtol=1e-12)


def test_our_primitives_pass_through_a_batch_that_does_not_reach_them():
    def shifted(x):
        (two,) = by_platform(lambda one: [2 * one], lambda one: [one + one], [jnp.ones(())], [x])
        return x + two + cube_root(27.0)

    np.testing.assert_allclose(jax.vmap(shifted)(jnp.arange(2.0)), [5, 6], rtol=1e-12)
