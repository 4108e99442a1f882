"""What can be known about a GPU without one, and comparisons with the CPU where there is one."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import small_runs
from lowering import as_on_a_gpu, assert_runs_on_cuda
from references import assert_close, central_difference, dynare_values, with_gaps
from small_models import TREND

import dsgejax as dj
from dsgejax.filtering import likelihood_of
from dsgejax.inference.density import Density
from dsgejax.runtime.devices import devices_of

DATA = np.random.default_rng(0).normal(0.8, 0.5, (40, 3))
needs_gpu = pytest.mark.skipif(not devices_of("gpu"), reason="JAX sees no GPU")


def results(parameters):
    solution = dj.solve(dj.load_model("nk3"), parameters)
    filtered = dj.moments(solution, hp_lambda=1600)
    return solution.status, dj.irf(solution).array, dj.moments(solution).std.array, filtered.std.array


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


def test_the_check_catches_a_call_that_loops_over_the_batch():
    with pytest.raises(AssertionError, match="gesvd"):
        assert_runs_on_cuda(jax.vmap(jnp.linalg.pinv), np.ones((5, 40, 40)))


@pytest.mark.parametrize(
    ("name", "sample"), [("nk3", np.array), ("nk3", with_gaps), ("rbc", np.array), ("trend", np.array)]
)
def test_a_batch_of_gradients_lowers_for_cuda(name, sample):
    model = TREND if name == "trend" else dj.load_model(name)
    function = jax.value_and_grad(
        partial(dj.log_likelihood, model, sample(DATA[:, : len(model.observables)]))
    )
    assert_runs_on_cuda(
        jax.vmap(function), {key: np.full(4, value) for key, value in model.parameters.items()}
    )


def test_simulations_and_moments_under_both_laws_of_volatility_lower_for_cuda():
    laws = {"e": dj.StudentT("degrees"), "u": dj.StochasticVolatility(0.9, "size")}
    model = TREND.replace(parameters={**TREND.parameters, "degrees": 5, "size": 0.1}, volatility=laws)

    def spread(parameters):
        solution = dj.solve(model, parameters)
        return dj.simulate(solution, 50)["dy"].std() + dj.moments(solution).std["dy"]

    assert_runs_on_cuda(jax.vmap(jax.grad(spread)), {"degrees": np.full(4, 5.0), "size": np.full(4, 0.1)})


def test_one_trace_gives_each_platform_its_own_code():
    traced = jax.jit(partial(dj.log_likelihood, dj.load_model("nk3"), DATA)).trace({"kappa": 0.1})
    cpu, cuda = (traced.lower(lowering_platforms=(each,)).as_text() for each in ("cpu", "cuda"))
    assert "stablehlo.case" in cpu
    assert "stablehlo.case" not in cuda


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sample", "reference"),
    [("sw07", with_gaps, "likelihood_with_gaps"), ("sims2016", np.array, "likelihood")],
)
def test_the_code_for_a_gpu_gives_dynares_likelihood_and_the_cpus_gradient(name, sample, reference):
    model = dj.load_model(name)
    data = sample(dj.load_data(model.sample.source, model))
    function = jax.value_and_grad(partial(dj.log_likelihood, model, data, presample=model.sample.presample))
    draws = {key: np.r_[model.parameters[key], each] for key, each in dj.sample_prior(model, 60).items()}
    expected, slopes = jax.jit(lambda draws: jax.lax.map(function, draws))(draws)
    with as_on_a_gpu():
        values, gradients = jax.jit(jax.vmap(function))(draws)
    assert values[0] == pytest.approx(dynare_values(name)[reference]["points"][0]["log_likelihood"], rel=1e-8)
    # At the prior's most absurd draws, the Kalman filter itself keeps only seven digits.
    np.testing.assert_allclose(values, expected, rtol=1e-6)
    sound = np.isclose(values, expected, rtol=1e-10, atol=0)
    assert sound.mean() > 0.5
    found, wanted = (np.transpose(list(each.values()))[sound] for each in (gradients, slopes))
    for pair in zip(found, wanted, strict=True):
        assert_close(*pair, 1e-6)


@pytest.mark.parametrize("observables", ["r x dy", "r obs_rate"])
def test_the_code_for_a_gpu_gives_no_likelihood_to_observables_tied_by_an_identity(observables):
    model = dj.load_model("nk3").replace(observables=observables)
    with as_on_a_gpu():
        function = jax.jit(jax.vmap(partial(dj.log_likelihood, model, DATA[:, : len(model.observables)])))
        assert (function(dj.sample_prior(model, 200)) == -np.inf).all()


@pytest.mark.slow
def test_the_code_for_a_gpu_finds_a_numerical_steady_state_and_its_derivatives():
    def capital(x):
        return dj.moments(dj.solve(dj.load_model("rbc"), {"alpha": x[0], "delta": x[1]})).std["k"]

    x = np.array([0.3, 0.03])
    with as_on_a_gpu():
        both = jax.jit(lambda x: (jnp.append(capital(x), jax.grad(capital)(x)), jax.hessian(capital)(x)))
        differences = central_difference(lambda x: both(x)[0], x, 1e-4)
        assert_close(np.vstack([both(x)[0][1:], both(x)[1]]), differences, 1e-7)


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


@pytest.mark.slow
def test_episodes_and_latent_scales_lower_for_cuda():
    model = dj.load_model("nk3").replace(
        episodes=[
            dj.Episode(None, 14, parameters={"phi_pi": 1.2}),
            dj.Episode(20, 23, parameters={"phi_pi": 0}, expected=3, scales={"e_g": 2}),
        ],
        volatility={"e_g": dj.StudentT(4), "e_r": dj.StochasticVolatility(0.9, 0.1)},
    )
    density = Density(likelihood_of(model, DATA, sampled=True))
    assert_runs_on_cuda(jax.vmap(jax.value_and_grad(density)), np.zeros((4, density.size)))

    def given(scale):
        scales = {"e_g": scale, "e_r": scale}
        solution = dj.solve(model, {"kappa": scale[0]})
        history = dj.sample_smoothed(solution, DATA, scales=scales)
        return history.shocks.array, dj.sample_forecast(solution, DATA, scales=scales).array

    assert_runs_on_cuda(jax.vmap(given), np.ones((4, len(DATA))))
