"""Telling a function's kinks and jumps from the switches inside smooth functions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, nn
from jax.scipy import special

from dsgejax.derivatives.kinks import Kinks

ORIGIN = np.zeros(1)
MOVES = np.array([[1.0], [-1.0], [0.1], [-0.1]])


def kinks_of(function):
    return Kinks(jax.make_jaxpr(lambda a: [a, function(a)])(np.float64(0)), 1)


KINKED = {
    "abs": lambda a: jnp.abs(a - 0.5),
    "where": lambda a: jnp.where(a > 0.5, a, 0),
    "a penalty with a continuous slope": lambda a: jnp.where(a < -0.5, (a + 0.5) ** 2, 0) + a,
    "fmax": lambda a: jnp.fmax(a, -0.3),
    "median": lambda a: jnp.median(jnp.array([-0.3, a, 0.5])),
    "argmax": lambda a: jnp.array([a, -0.3])[jnp.argmax(jnp.array([a, -0.3]))],
    "cummax": lambda a: lax.cummax(jnp.array([-0.3, a]))[1],
    "interp": lambda a: jnp.interp(a, jnp.array([-5, 0.5, 5]), jnp.array([0.0, 1, 9])),
    "round": lambda a: jnp.round(a) + a,
    "remainder": lambda a: (a + 0.5) % 1.2,
    "cond": lambda a: lax.cond(a > -9, lambda: jnp.maximum(a, -0.3), lambda: jnp.full((), -0.3)),
    "relu6": lambda a: nn.relu6(a + 0.3),
}


@pytest.mark.parametrize("name", KINKED)
def test_a_kink_is_found_where_it_is(name):
    kinks = kinks_of(KINKED[name])
    assert {crossing.result for crossing in kinks.anywhere(ORIGIN, constraints=False)} == {1}
    beyond = np.any([crossing.beyond for crossing in kinks.crossed(ORIGIN, MOVES)], axis=0)
    assert beyond[:2].any() and not beyond[2:].any()


SMOOTH = {
    "normal": lambda a: special.ndtr(3 * a) + special.ndtri(0.5 + 0.499 * jnp.tanh(3 * a)),
    "logsumexp": lambda a: special.logsumexp(jnp.array([a, -0.3])) + nn.softmax(jnp.array([a, 0.2]))[0],
    "sharp softplus": lambda a: jnp.logaddexp(1e3 * (a + 0.3), 0) / 1e3,
    "hypot, sinc and gamma": lambda a: jnp.hypot(a, 0.3) + jnp.sinc(a) + special.gamma(a + 3),
    "determinant": lambda a: jnp.linalg.det(jnp.ones((4, 4)) + (a + 0.4) * jnp.diag(jnp.arange(4.0) - 1.5)),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_function_has_none(name):
    kinks = kinks_of(SMOOTH[name])
    assert kinks.switches
    assert not kinks.anywhere(ORIGIN) and not kinks.crossed(ORIGIN, MOVES)


def test_kinks_of_any_size_are_found_beside_curvature_and_large_levels():
    def function(x, place, size, level):
        return [level * jnp.exp(x) + size * jnp.abs(x - place), level * special.ndtr(x - place)]

    kinks = Kinks(jax.make_jaxpr(function)(*np.zeros(4)), 1)
    random = np.random.default_rng(0)
    for place, size, level in 10 ** random.uniform([-3, -3, -2], [0.5, 2, 3], (20, 3)):
        origin = np.array([0, place, size, level])
        assert {crossing.result for crossing in kinks.anywhere(origin)} == {0}
