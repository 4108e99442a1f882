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
from references import with_gaps

import dsgejax as dj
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


def trending():
    """A model with a unit root, a numerical steady state, a bound, and a factorization of the user's own."""

    def equations(lag, now, lead, shock, p):
        weights = jnp.linalg.solve(jnp.array([[2, p.rho], [now.x, 3]]), jnp.ones(2))
        return [
            p.rho * lag.x + 0.2 * lead.x + weights[0] * shock.e - now.x,
            p.root * lag.level + shock.u - now.level,
            jnp.maximum(now.x, -0.5) + now.level - now.y,
        ]

    return dj.Model(
        equations,
        variables="x level y",
        shocks="e u",
        parameters={"rho": 0.5, "root": 1.0},
        guess={"x": 0, "level": 0, "y": 0},
        observables="x y",
    )


TRENDING = trending()
STATIONARY = TRENDING.replace(parameters={"rho": 0.5, "root": 0.5})
NOISY = STATIONARY.replace(
    parameters={**STATIONARY.parameters, "noise": 0.1, "link": 0.3},
    measurement_errors={"x": "noise", "y": "noise"},
    measurement_correlations={("x", "y"): "link"},
)
DATA = np.random.default_rng(0).normal(0, 0.2, (60, 2))

JOBS = {
    "likelihood": lambda p: dj.log_likelihood(STATIONARY, DATA, p),
    "gaps and errors": lambda p: dj.log_likelihood(NOISY, with_gaps(DATA), p),
    "diffuse likelihood": lambda p: dj.log_likelihood(TRENDING, DATA, p),
    "inversion filter": lambda p: dj.log_likelihood(STATIONARY, DATA, p, piecewise=True),
    "particle filter": lambda p: dj.log_likelihood(NOISY, DATA, p, order=2, particles=50),
    "filter": lambda p: dj.kalman_filter(dj.solve(TRENDING, p), DATA),
    "smoother": lambda p: dj.sample_smoothed(dj.solve(TRENDING, p), DATA, draws=2),
    "forecast": lambda p: dj.forecast(dj.solve(STATIONARY, p), DATA, 4, conditions={"x": [1.0]}),
    "band-pass moments": lambda p: dj.moments(dj.solve(STATIONARY, p), band=(6, 32)).std,
    "filtered data": lambda p: dj.data_moments({"x": p["rho"] * DATA[:, 0]}, band=(6, 32)).std,
    "third order": lambda p: dj.moments(dj.solve(STATIONARY, p, order=3)).std,
    "errors": lambda p: dj.euler_errors(dj.solve(STATIONARY, p, piecewise=130), 5),
    "peg": lambda p: dj.irf(dj.solve(STATIONARY, p), 8, peg=dj.Peg("x", shock="e", periods=3)),
    "welfare": lambda p: dj.welfare(
        dj.solve(STATIONARY, p, order=2), lambda lag, now, p: now.y, discount=0.9
    ),
    "foresight": lambda p: dj.perfect_foresight(STATIONARY, 10, shocks={"e": [1]}, parameters=p).array,
}


@pytest.mark.parametrize(
    "job", [name if name == "likelihood" else pytest.param(name, marks=pytest.mark.slow) for name in JOBS]
)
def test_no_call_in_the_library_shares_its_batch(job):
    def total(rho):
        results = jax.tree.leaves(JOBS[job]({"rho": rho}))
        return sum(jnp.sum(each) for each in results if jnp.result_type(each).kind == "f")

    # The batch is never allocated. At this size, even a call on scalars would be shared.
    draws = jax.ShapeDtypeStruct((10**6,), float)
    assert not shared_batches(jax.vmap(jax.value_and_grad(total)), draws)
