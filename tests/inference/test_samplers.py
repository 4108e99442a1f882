"""Samplers, the mode and marginal likelihoods against quadrature."""

import warnings

import numpy as np
import pytest
import small_runs
from references import assert_close, central_difference
from scipy import optimize, special, stats
from small_runs import MODEL, by_quadrature, data, log_posterior

import dsgejax as dj
from dsgejax.inference import convergence
from dsgejax.inference.run_settings import RunSettings


def assert_agrees_with_quadrature(posterior):
    (mean, std, evidence), summary = by_quadrature(), posterior.summary()
    assert np.all(np.abs(summary["mean"] - mean) < 4 * std / np.sqrt(summary["ess_bulk"]))
    np.testing.assert_allclose(summary["std"], std, rtol=0.1)
    for method, (value, error) in posterior.marginal_likelihoods().iterrows():
        assert abs(value - evidence) < 4 * error < 0.8, method


def test_nuts():
    posterior = small_runs.posterior()
    assert posterior.converged and posterior.draws["rho"].shape == (4, 400)
    assert_agrees_with_quadrature(posterior)
    assert_close(posterior.statistics["lp"], log_posterior(*posterior.draws.values()))


@pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"sampler": "chees", "chains": 16, "draws": 150, "warmup": 90},
        {"sampler": "smc", "chains": 24, "draws": 150},
    ],
    ids=["chees", "smc"],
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


def test_divergences_and_disagreement_are_put_in_words():
    measures = {"r_hat": [1.0, 1.2], "ess_bulk": [900, 900], "ess_tail": [900, 900]}
    settings = RunSettings(100, 2, 0, 0, "nuts", 200, 0.8)
    first, second = convergence.problems("ab", measures, {"diverging": np.eye(2, 100)}, settings)
    assert "2 of 200 steps diverged" in first and "target_acceptance" in first
    assert "disagree about 'b': R-hat reaches 1.200" in second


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
