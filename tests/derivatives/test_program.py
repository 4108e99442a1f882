"""A program's tape gives the function's values, and the derivatives of finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special
from references import assert_close, central_difference

from dsgejax.derivatives import Program
from dsgejax.model.tracing import trace

UNARY = [
    *(jnp.exp, jnp.log1p, jnp.expm1, jnp.sin, jnp.cos, jnp.tanh, jnp.arctan, jnp.sinh, jnp.cosh),
    *(jnp.abs, jnp.square, jnp.negative, special.expit),
    lambda x: jnp.log(2 + x) * jnp.sqrt(3 + x) + jax.lax.rsqrt(2 + x),
    lambda x: jnp.tan(x / 2) + jnp.arcsin(x / 2) * jnp.arccos(x / 2),
    lambda x: x**3 - (2 + x) ** -2 + (2 + x) ** 0.3 + 2**x,
]
BINARY = [
    *(jnp.add, jnp.subtract, jnp.multiply, jnp.maximum, jnp.minimum),
    lambda x, y: x / (2 + y),
    lambda x, y: (2 + x) ** y,
    lambda x, y: jnp.where((x > 0) & ~(y <= -0.2) | (x == 7), x * y, 1 - x) + (x < y) * y,
]


def random_function(seed):
    """A long composition, which reuses its terms and keeps them within (-1, 1)."""

    def function(*inputs):
        random, terms = np.random.default_rng(seed), list(inputs)
        for place in random.permutation(len(UNARY) + 2 * len(BINARY)):
            operation = [*UNARY, *BINARY, *BINARY][place]
            operands = random.choice(len(terms), 1 if place < len(UNARY) else 2, replace=False)
            terms.append(0.9 * jnp.sin(operation(*(terms[i] for i in operands))))
        return [*terms[len(inputs) :], inputs[0], jnp.asarray(2.0)]

    return function


def compare(function, x, varied):
    program = Program(trace(function, len(x)), varied)

    @jax.jit
    def table(x):
        results, derivatives = program(x)
        return jnp.column_stack([results, program.dense(derivatives, range(varied))])

    def total(x):
        return jnp.cos(table(x)).sum()

    plain, gradient = jax.jit(lambda x: jnp.stack(function(*x))), jax.jit(jax.grad(total))
    assert_close(table(x)[:, 0], plain(x), 1e-13)
    assert_close(table(x)[:, 1:], central_difference(plain, x, 1e-4)[:, :varied])
    assert_close(gradient(x), central_difference(jax.jit(total), x, 1e-4))
    assert_close(jax.jit(jax.jacfwd(gradient))(x), central_difference(gradient, x, 1e-4))
    return program, table


@pytest.mark.parametrize("seed", range(2))
def test_random_functions_and_their_derivatives(seed):
    points = np.random.default_rng(seed).uniform(-0.9, 0.9, (3, 5))
    program, table = compare(random_function(seed), points[0], 3)
    assert program._tape is not None
    np.testing.assert_allclose(jax.jit(jax.vmap(table))(points)[2], jax.jit(table)(points[2]), rtol=1e-13)


def test_functions_whose_derivatives_differ_between_versions_of_jax():
    compare(lambda x, y: [special.erf(x * y), special.erfc(x), special.ndtr(y)], np.array([0.3, 0.5]), 2)


def test_arrays_and_loops_are_left_to_jax():
    def function(x, y, z):
        return [jnp.array([x, y]) @ jnp.array([y, z]), jax.lax.fori_loop(0, 3, lambda _, t: t * z, x), z * z]

    assert compare(function, np.array([0.3, 0.5, 0.7]), 2)[0]._tape is None


def test_an_infinite_slope_spoils_only_the_derivatives_that_cross_it():
    program = Program(trace(lambda x, y: [jnp.sqrt(x) + y**2], 2))
    for transform in (jax.jacfwd, jax.jacrev):
        assert transform(lambda x: program(x)[0][0])(np.array([0.0, 3.0])).tolist() == [np.inf, 6]


def test_the_compiler_makes_one_kernel_of_each_loop():
    """The tape's speed rests on this. If a later XLA stops doing so, results stay right and get slow."""
    program = Program(trace(random_function(0), 5), 3)
    gradient = jax.jit(jax.grad(lambda x: program(x)[1].sum())).lower(np.ones(5) / 2).compile().as_text()
    assert gradient.count("xla_cpu_small_call") == gradient.count(" while(") > 0
