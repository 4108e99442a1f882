"""What can be known about a GPU without one, and comparisons with the CPU where there is one."""

from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import small_runs
from lowering import assert_runs_on_cuda, host_calls
from references import assert_close, with_gaps

import dsgejax as dj
from dsgejax.filtering.kalman import evaluation
from dsgejax.inference.density import Density
from dsgejax.inference.samplers import chains, chees, nuts
from dsgejax.runtime.devices import devices_of
from dsgejax.sweeps.block_program import Program, Traced

DATA = np.random.default_rng(0).normal(0.8, 0.5, (40, 3))
needs_gpu = pytest.mark.skipif(not devices_of("gpu"), reason="JAX sees no GPU")


def results(parameters):
    solution = dj.solve(dj.load_model("nk3"), parameters)
    filtered = dj.moments(solution, hp_lambda=1600)
    return solution.status, dj.irf(solution).array, dj.moments(solution).std.array, filtered.std.array


@pytest.fixture(scope="module")
def own_model():
    """A model that shares no trace with the tests that run on the CPU."""
    return dj.load_model("nk3").replace()


@pytest.fixture
def as_on_a_gpu(own_model, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    return own_model


@pytest.mark.parametrize(
    "function",
    [
        lambda M: jax.pure_callback(np.linalg.inv, jax.ShapeDtypeStruct(M.shape, M.dtype), M),
        lambda M: jax.debug.print("{}", M),
        jnp.linalg.eigvals,
        jax.scipy.linalg.schur,
    ],
    ids=["callback", "print", "eigenvalues", "schur"],
)
def test_the_check_catches_what_needs_the_host(function):
    with pytest.raises(AssertionError, match="do not run on a GPU"):
        assert_runs_on_cuda(function, np.eye(3))


@pytest.mark.parametrize("data", [DATA, with_gaps(DATA)], ids=["complete", "gaps"])
def test_the_likelihood_and_its_gradient_lower_for_cuda(as_on_a_gpu, data):
    function = partial(dj.log_likelihood, as_on_a_gpu, data)
    name = "doubling_log_likelihood" if np.isnan(data).any() else "constant_gain_log_likelihood"
    with mock.patch.object(evaluation, name, wraps=getattr(evaluation, name)) as log_depth_filter:
        assert_runs_on_cuda(lambda p: (function(p), jax.grad(function)(p)), {"kappa": 0.1})
    assert log_depth_filter.called


@pytest.mark.parametrize("sampler", [nuts, chees], ids=["nuts", "chees"])
def test_chains_in_step_lower_for_cuda(as_on_a_gpu, sampler):
    density, count = Density.of(as_on_a_gpu, DATA, 0), 64
    points = np.zeros((count, len(density.names)))
    some = chains.Chain(np.arange(count), points, points[:, 0], points, chains.fresh_tuning(np.ones(count)))
    plan = chains.Plan(0, 0, 1, np.eye(len(density.names)), 8.0, True, 0.8)
    assert_runs_on_cuda(partial(chains.stretch.__wrapped__, sampler.transition), density, some, plan)


@pytest.mark.usefixtures("as_on_a_gpu")
def test_a_numerical_steady_state_and_its_gradient_lower_for_cuda():
    model = dj.load_model("rbc").replace()
    assert_runs_on_cuda(jax.value_and_grad(lambda p: dj.solve(model, p).steady_state["k"]), {"alpha": 0.3})


def test_a_sweep_lowers_for_cuda():
    program = Program(Traced(results, {"kappa": float, "phi_pi": float}), jax.devices()[:1], 256)
    assert host_calls(program.trace()) == []


def on_both(compute):
    for platform in ("gpu", "cpu"):
        with jax.default_device(platform):
            yield jax.tree.leaves(jax.device_get(compute()))


@pytest.mark.gpu
@needs_gpu
def test_a_sweep_on_the_gpu_matches_the_cpu():
    draws = dj.sample_prior(dj.load_model("nk3"), 3000)
    for actual, expected in zip(*on_both(lambda: dj.sweep(results, draws)), strict=True):
        np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.gpu
@needs_gpu
@pytest.mark.parametrize("data", [DATA, with_gaps(DATA)], ids=["complete", "gaps"])
def test_the_likelihood_on_the_gpu_matches_the_cpu(data):
    def compute():
        function = partial(dj.log_likelihood, dj.load_model("nk3").replace(), data)
        return jax.value_and_grad(function)({"kappa": 0.1, "rho_g": 0.8})

    assert_close(*on_both(compute))


@pytest.mark.gpu
@needs_gpu
def test_a_numerical_steady_state_on_the_gpu_matches_the_cpu():
    assert_close(*on_both(lambda: dj.solve(dj.load_model("rbc"), {"alpha": 0.3}).steady_state.array))


@pytest.mark.gpu
@needs_gpu
@pytest.mark.parametrize(("sampler", "count"), [("nuts", 8), ("chees", 64)])
def test_chains_on_the_gpu_match_the_cpu(sampler, count):
    # Rounding sets chains on other paths, so only their distributions can agree.
    model, options = small_runs.MODEL, {"draws": 4000 // count, "chains": count, "sampler": sampler}
    for actual, expected in zip(
        *on_both(lambda: dict(dj.estimate(model, small_runs.data(), **options).draws)), strict=True
    ):
        assert actual.mean() == pytest.approx(expected.mean(), abs=0.2 * expected.std())
        assert actual.std() == pytest.approx(expected.std(), rel=0.2)
