"""Samplers, the mode and marginal likelihoods against quadrature."""

import warnings

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import small_runs
from blackjax.mcmc.metrics import default_metric
from references import assert_close, central_difference
from scipy import optimize, special, stats
from small_runs import MODEL, assert_agrees_with_quadrature, data, log_posterior

import dsgejax as dj
from dsgejax.inference import convergence
from dsgejax.inference.samplers.chees import chees_kernel
from dsgejax.inference.samplers.chunk import StepInputs
from dsgejax.inference.samplers.nuts import NUTS, nuts_kernel
from dsgejax.inference.samplers.skew import no_skew
from dsgejax.inference.samplers.state import appended


def test_nuts():
    posterior = small_runs.posterior()
    assert posterior.converged and posterior.draws["rho"].shape == (4, 400)
    assert_agrees_with_quadrature(posterior)
    assert_close(posterior.statistics["lp"], log_posterior(*posterior.draws.values()))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"sampler": "chees", "chains": 16, "draws": 150, "warmup": 90},
        {"sampler": "smc", "chains": 24, "draws": 150},
        {"sampler": "metropolis", "draws": 3000},
    ],
    ids=["chees", "smc", "metropolis"],
)
def test_the_other_samplers(options):
    assert_agrees_with_quadrature(dj.estimate(MODEL, data(), progress=False, **options))


def test_the_seed_decides_the_draws_and_a_short_run_says_what_to_try():
    with pytest.warns(dj.ConvergenceWarning) as caught:
        same, other = (dj.estimate(MODEL, data(), draws=20, seed=seed, progress=False) for seed in (0, 1))
    assert any(
        "effective sample size" in str(each.message) and "draws=" in str(each.message) for each in caught
    )
    np.testing.assert_array_equal(same.draws.array, small_runs.posterior().draws.array[..., :20])
    assert not np.isin(other.draws.array, same.draws.array).any()


SHORT_NUTS = NUTS(draws=100, chains=2, seed=0, warmup=200, target_acceptance=0.8)


def test_divergences_and_disagreement_are_put_in_words():
    (problem,) = SHORT_NUTS.trajectory_problems(
        {"diverging": np.eye(2, 100) > 0, "n_steps": np.ones((2, 100))}
    )
    assert "2 of 200 steps diverged" in problem and "target_acceptance" in problem
    measures = {"r_hat": [1.0, 1.2], "ess_bulk": [900, 900], "ess_tail": [900, 900]}
    (problem,) = convergence.mixing_problems("ab", measures, 100, "more")
    assert "disagree about 'b': R-hat reaches 1.200" in problem


def test_nuts_at_its_depth_limit_is_put_in_words():
    statistics = {"diverging": np.zeros((2, 100), bool), "n_steps": np.full((2, 100), 127)}
    statistics["n_steps"][0, :3] = 255
    assert SHORT_NUTS.trajectory_problems(statistics) == []
    statistics["n_steps"][0] = 255
    assert "depth limit of 255 leapfrog steps in 100 of" in SHORT_NUTS.trajectory_problems(statistics)[0]


def test_draws_are_appended_with_few_copies():
    draws, kept = np.random.default_rng(0).normal(size=(3, 2000, 2)), [None]
    for chunk in np.split(draws, 400, axis=1):
        kept.append(appended(kept[-1], chunk))
    for count, array in enumerate(kept[1:], 1):
        np.testing.assert_array_equal(array, draws[:, : 5 * count])
    assert len({id(array.base) for array in kept[1:]}) < 30


def steps_on(log_density, kernel, step_size):
    """Many single steps from the origin, in two dimensions."""
    state = blackjax.hmc.init(jnp.zeros(2), log_density)

    def step(key):
        inputs = StepInputs(key, jnp.array(0), step_size, 10.0, default_metric(jnp.eye(2)), no_skew(2))
        moved, report = kernel(log_density, state, inputs)
        return moved, report.statistics

    return jax.jit(jax.vmap(step))(jax.random.split(jax.random.key(0), 2000))


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [nuts_kernel, chees_kernel], ids=["nuts", "chees"])
def test_a_step_that_is_flung_off_the_edge_is_a_divergence(kernel):
    def walled(curvature):
        return lambda x: jnp.where(jnp.abs(x).max() < 1, -curvature * x @ x / 2, -jnp.inf)

    gentle, stiff = (steps_on(walled(curvature), kernel, 0.2)[1] for curvature in (1, 4000))
    assert gentle["off_edge"].mean() > 0.2 and not gentle["diverging"].any()
    assert stiff["diverging"].mean() > 0.8 and stiff["off_edge"].mean() < 0.01


def test_chees_keeps_the_energy_of_the_state_that_it_keeps():
    state, draw = steps_on(lambda x: -x @ x / 2, chees_kernel, 2.1)  # unstable, so mostly rejected
    rejected = (state.position == 0).all(axis=1)
    assert rejected.mean() > 0.8 and draw["energy"][rejected].mean() < 1.3  # the kinetic energy averages 1


def test_the_mode_its_errors_and_laplace():
    mode = dj.find_mode(MODEL, data())
    found = optimize.minimize(lambda x: -log_posterior(*x), [1, 0.7, 0.5], method="Nelder-Mead", tol=1e-12)
    hessian = central_difference(
        lambda x: central_difference(lambda x: -log_posterior(*x), x, 1e-3), found.x, 1e-3
    )
    assert mode.converged
    assert_close([*mode.parameters.values(), mode.log_posterior], [*found.x, -found.fun])
    assert_close(mode.covariance.array, np.linalg.inv(hessian), 1e-5)
    assert_close(
        mode.log_marginal_likelihood, -found.fun - np.linalg.slogdet(hessian / 2 / np.pi)[1] / 2, 1e-7
    )


def test_maximum_likelihood():
    mode = dj.find_mode(MODEL, data(), prior=False, starts=1)
    found = optimize.minimize(
        lambda x: -small_runs.log_likelihood(*x), [1, 0.7, 0.5], method="Nelder-Mead", tol=1e-12
    )
    assert_close([*mode.parameters.values(), mode.log_likelihood], [*found.x, -found.fun])
    assert np.isnan(mode.log_marginal_likelihood)


# The data see only the square of `a`, so its posterior has two modes, weighed by the prior.
SQUARE = dj.Model(
    lambda lag, now, lead, shock, p: [now.y - p.a**2 - shock.e],
    variables="y",
    shocks="e",
    parameters={"a": 2},
    steady_state=lambda p: {"y": p.a**2},
    observables="y",
    priors={"a": dj.Normal(0.5, 2)},
)
SQUARES = 4 + np.random.default_rng(0).normal(size=(30, 1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")
def test_smc_weighs_two_modes_and_nuts_says_that_it_missed_one():
    a, step = np.linspace(-4, 4, 8001, retstep=True)
    logs = stats.norm.logpdf(SQUARES, a**2).sum(axis=0) + stats.norm.logpdf(a, 0.5, 2)
    posterior = dj.estimate(SQUARE, SQUARES, sampler="smc", draws=600, progress=False)
    assert np.mean(posterior.draws["a"] > 0) == pytest.approx(special.softmax(logs)[a > 0].sum(), abs=0.06)
    assert posterior.log_marginal_likelihood("smc") == pytest.approx(
        special.logsumexp(logs, b=step), abs=0.15
    )
    assert "another mode" in dj.estimate(SQUARE, SQUARES, draws=50, progress=False).problems[-1]


@pytest.mark.slow
def test_no_solution_at_the_start_a_mode_on_a_bound_and_a_flat_direction_stop_nothing():
    model = MODEL.replace(
        equations=lambda lag, now, lead, shock, p: [
            now.x - p.rho * lag.x - p.sigma * shock.e,
            now.y - p.mu - now.x + 0 * p.idle,
        ],
        parameters={"mu": 1, "rho": 1.2, "sigma": 0.5, "idle": 0.5},
        priors={"rho": dj.Uniform(0, 1.5), "sigma": dj.Uniform(0.7, 2), "idle": dj.Uniform(0, 1)},
        start={"sigma": 1},
    )
    with pytest.warns(dj.ConvergenceWarning) as caught:
        mode = dj.find_mode(model, data())
    said = " ".join(str(each.message) for each in caught)
    assert "on a bound of 'sigma'" in said and "not negative definite" in said
    assert mode.parameters["sigma"] == pytest.approx(0.7, abs=1e-4)
    with warnings.catch_warnings(action="ignore", category=dj.ConvergenceWarning):
        draws = dj.estimate(model, data(), draws=300, progress=False).draws
    rho, sigma = np.meshgrid(np.linspace(0.001, 0.999, 500), np.arange(0.7005, 1.2, 0.001))
    weights = special.softmax(small_runs.log_likelihood(1, rho, sigma))
    expected = [np.sum(weights * rho), np.sum(weights * sigma), 0.5]
    np.testing.assert_array_less(np.abs(draws.array.mean(axis=(1, 2)) - expected), [0.02, 0.003, 0.05])


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"priors": {}}, {}, "nothing to estimate"),
        ({"start": {"rho": 1.5}}, {}, r"'rho' starts at 1.5, outside its prior's bounds \[0, 1\]"),
        ({}, {"sampler": "nut"}, "Did you mean 'nuts'"),
        ({}, {"sampler": "chees"}, "`chains` must be a whole number of at least 16"),
    ],
)
def test_what_cannot_be_estimated_is_refused(changes, options, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.estimate(MODEL.replace(**changes), data(), **options)
