"""Batched LAPACK calls that run side by side must not wait for the threads that they occupy."""

import math
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.signal import fftconvolve

from dsgejax.linalg import without_deadlock
from dsgejax.linalg.deadlock import LAPACK_BLOCKS

# The work that jaxlib expects of one matrix, from the shapes of a kernel's first and last operands.
WORK = {
    "getrf": lambda a, _: a[0] * a[1] * min(a),
    "potrf": lambda a, _: a[0] ** 3 // 3,
    "trsm": lambda a, b: a[0] * b[0] * b[1],
    "geqrf": lambda a, _: 2 * a[0] * a[1] * min(a) - 2 * min(a) ** 3 // 3,
    "orgqr": lambda a, _: 4 * a[0] * a[1] * min(a),
    "syevd": lambda a, _: 5 * a[0] ** 3,
    "gesdd": lambda a, _: 10 * a[0] * a[1] * min(a),
}


def shared_batches(function, *arguments):
    """The calls in a CPU's program whose batches the kernel would hand to other threads."""
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cpu",)).as_text()
    found = [
        shape
        for shape in re.findall(r"stablehlo.fft .*: \(tensor<((?:\d+x)+)\d+x", text)
        if set(shape[:-1].split("x")) != {"1"}
    ]
    for kind, name, operands in re.findall(r"@lapack_(\w)(\w+)_ffi\(.* : \((.*)\) ->", text):
        shapes = [list(map(int, each.split("x"))) for each in re.findall(r"tensor<([\dx]+)x", operands)]
        work = WORK[name](shapes[0][-2:], shapes[-1][-2:]) * (3 if kind == "z" else 1)
        if LAPACK_BLOCKS and math.prod(shapes[0][:-2]) > math.ceil(200_000 / max(work, 1)):
            found.append(f"{name} of {shapes}")
    return found


def positive(M):
    return M @ M.T + jnp.eye(len(M))


KERNELS = {
    "solve": lambda M: jnp.linalg.solve(positive(M), M[0]),
    "complex": lambda M: jnp.linalg.inv(M + 9j * jnp.eye(len(M))).real,
    "slogdet": lambda M: jnp.linalg.slogdet(M)[1],
    "cholesky": lambda M: jnp.linalg.cholesky(positive(M)),
    "qr": lambda M: jnp.linalg.qr(M[:, :-3])[0],
    "pinv": lambda M: jnp.linalg.pinv(positive(M), hermitian=True),
    "svd": lambda M: jnp.linalg.svd(M, compute_uv=False),
    "in a loop": lambda M: jax.lax.fori_loop(0, 2, lambda _, X: jnp.linalg.inv(positive(X)), M),
    "fft": lambda M: fftconvolve(M[0], M[1]),
}


@pytest.mark.parametrize("name", KERNELS)
def test_chunks_give_the_values_and_gradients_of_the_whole_batch(name):
    def total(kernel):
        return jax.vmap(jax.vmap(jax.value_and_grad(lambda M: jnp.sin(kernel(M)).sum())))

    # An odd batch leaves a remainder.
    matrices = np.random.default_rng(0).standard_normal((3, 31, 20, 20))
    plain, protected = total(KERNELS[name]), total(without_deadlock(KERNELS[name]))
    assert shared_batches(plain, matrices) or not LAPACK_BLOCKS
    assert not shared_batches(protected, matrices)
    found = jax.jit(protected)(matrices)
    one = jax.jit(plain)
    for i, j in [(0, 0), (1, 17), (2, 30)]:
        for ours, theirs in zip(found, one(matrices[i : i + 1, j : j + 1]), strict=True):
            np.testing.assert_allclose(ours[i, j], theirs[0, 0], rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_pass_through_in_any_order(outer, inner):
    def total(protect, x):
        M = jnp.array([[2, x[0]], [x[1], 3 * x[0]]])
        factors, _, order = protect(jax.lax.linalg.lu)(M)
        return protect(lambda: jnp.linalg.solve(M, x))().sum() + factors[order[0], 1] ** 2

    ours = outer(inner(lambda x: total(without_deadlock, x)))
    theirs = outer(inner(lambda x: total(lambda f: f, x)))
    x = np.array([0.7, 0.2])
    np.testing.assert_allclose(jax.jit(ours)(x), jax.jit(theirs)(x), rtol=1e-12)
    assert not shared_batches(jax.vmap(ours), jax.ShapeDtypeStruct((10**6, 2), float))


def test_it_runs_without_jit():
    matrices = np.random.default_rng(0).standard_normal((40, 20, 20))
    found = jax.vmap(without_deadlock(jnp.linalg.inv))(matrices)
    np.testing.assert_allclose(found, np.linalg.inv(matrices), rtol=1e-8)


SPLIT_SAMPLE = """
import os
if hasattr(os, "sched_setaffinity"):  # two calls side by side then take every thread
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
import dsgejax as dj, jax, numpy as np

model = dj.load_model("sw07")
data = dj.load_data("us_sw07", model)

def split_sample(p):
    later = p | {"adj": 0.99 * p["adj"]}
    return dj.log_likelihood(model, data[:80], p) + dj.log_likelihood(model, data[80:], later)

batch, draws = jax.jit(jax.vmap(split_sample)), dj.sample_prior(model, 1000)
for _ in range(3):
    values = np.asarray(batch(draws))
np.testing.assert_allclose(values[-1], split_sample({name: draws[name][-1] for name in draws}), rtol=1e-8)
"""


@pytest.mark.slow
def test_two_likelihoods_in_one_batch_return():
    subprocess.run([sys.executable, "-c", SPLIT_SAMPLE], check=True, timeout=600)
