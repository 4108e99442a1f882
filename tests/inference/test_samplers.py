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
from dsgejax.inference.run_settings import RunSettings
from dsgejax.inference.samplers import chains, chees, nuts
from dsgejax.inference.samplers.skew import no_skew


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


def test_divergences_and_disagreement_are_put_in_words():
    measures = {"r_hat": [1.0, 1.2], "ess_bulk": [900, 900], "ess_tail": [900, 900]}
    settings = RunSettings(100, 2, 0, 0, "nuts", 200, 0.8)
    first, second = convergence.problems("ab", measures, {"diverging": np.eye(2, 100)}, settings)
    assert "2 of 200 steps diverged" in first and "target_acceptance" in first
    assert "disagree about 'b': R-hat reaches 1.200" in second


def test_nuts_at_its_depth_limit_is_put_in_words():
    measures = {"r_hat": [1.0], "ess_bulk": [900], "ess_tail": [900]}
    settings, steps = RunSettings(100, 2, 0, 0, "nuts", 200, 0.8), np.full((2, 100), 127)
    steps[0, :3] = 255
    assert convergence.problems("a", measures, {"n_steps": steps}, settings) == []
    steps[0] = 255
    assert (
        "depth limit of 255 leapfrog steps in 100 of"
        in convergence.problems("a", measures, {"n_steps": steps}, settings)[0]
    )


def test_draws_are_appended_with_few_copies():
    draws, states = np.random.default_rng(0).normal(size=(3, 2000, 2)), [{}]
    for stretch in np.split(draws, 400, axis=1):
        states.append(chains.appended(states[-1], {"points": stretch}))
    for count, state in enumerate(states[1:], 1):
        np.testing.assert_array_equal(state["points"], draws[:, : 5 * count])
    assert len({id(state["points"].base) for state in states[1:]}) < 30


def steps_on(log_density, kernel, step_size):
    """Many single steps from the origin, in two dimensions."""
    state = blackjax.hmc.init(jnp.zeros(2), log_density)

    def step(key):
        turn = chains.Turn(key, jnp.array(0), step_size, 10.0, default_metric(jnp.eye(2)), no_skew(2))
        return kernel(log_density, state, turn)

    return jax.jit(jax.vmap(step))(jax.random.split(jax.random.key(0), 2000))


@pytest.mark.parametrize("sampler", [nuts, chees], ids=["nuts", "chees"])
def test_a_step_that_is_flung_off_the_edge_is_a_divergence(sampler):
    def walled(curvature):
        return lambda x: jnp.where(jnp.abs(x).max() < 1, -curvature * x @ x / 2, -jnp.inf)

    gentle, stiff = (steps_on(walled(curvature), sampler.kernel, 0.2)[1] for curvature in (1, 4000))
    assert gentle["stat_off_edge"].mean() > 0.2 and not gentle["stat_diverging"].any()
    assert stiff["stat_diverging"].mean() > 0.8 and stiff["stat_off_edge"].mean() < 0.01


def test_chees_keeps_the_energy_of_the_state_that_it_keeps():
    state, draw = steps_on(lambda x: -x @ x / 2, chees.kernel, 2.1)  # unstable, so mostly rejected
    rejected = (state.position == 0).all(axis=1)
    assert (
        rejected.mean() > 0.8 and draw["stat_energy"][rejected].mean() < 1.3
    )  # the kinetic energy averages 1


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
