"""A restriction cuts the prior off, for every method alike."""

import numpy as np
import pytest
from scipy import integrate, stats

import dsgejax as dj
from dsgejax.model.restrictions import ResponseBounds
from dsgejax.sweeps import draws

pytestmark = pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")

# Dynare's `irf_calibration; y(2), e, [0, 0.6]; end;`. The start breaks it, and the data want more.
MODEL = dj.Model(
    lambda lag, now, lead, shock, p: [now.y - p.rho * lag.y - p.size * shock.e],
    variables="y",
    shocks="e",
    parameters={"rho": 0.8, "size": 1.0},
    steady_state={"y": 0},
    observables="y",
    priors={"rho": dj.Beta(0.5, 0.2)},
    restrictions={"response": ResponseBounds("y", "e", (1,), 0, 0.6)},
)
FREE = MODEL.replace(restrictions={})
Y = np.zeros(60)
for t, shock in enumerate(np.random.default_rng(1).normal(size=60)):
    Y[t] = 0.8 * Y[t - 1] + shock


def posterior_density(rho):
    first, rest = stats.norm.pdf(Y[0], 0, (1 - rho**2) ** -0.5), stats.norm.pdf(Y[1:] - rho * Y[:-1]).prod()
    return first * rest * stats.beta.pdf(rho, 2.625, 2.625)


def moment(power):
    return integrate.quad(lambda rho: rho**power * posterior_density(rho), 0, 0.6, epsabs=0)[0]


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nuts", "smc"])
def test_the_posterior_ends_at_the_restriction_and_its_edge_is_no_divergence(sampler):
    posterior = dj.estimate(MODEL, Y[:, None], sampler=sampler, progress=False)
    assert 0.59 < posterior.draws["rho"].max() < 0.6
    assert posterior.mean()["rho"] == pytest.approx(moment(1) / moment(0), abs=0.008)
    for value, _ in posterior.marginal_likelihoods().to_numpy():
        assert value == pytest.approx(np.log(moment(0)), abs=0.15)
    if sampler == "nuts":
        assert posterior.statistics["off_edge"].sum() > 100 and not posterior.statistics["diverging"].any()
        assert "harmless" in posterior.notes[0] and "diverged" not in " ".join(posterior.problems)


def test_the_mode_is_at_the_edge_and_has_no_laplace_approximation():
    with pytest.warns(dj.ConvergenceWarning, match="or of a restriction"):
        mode = dj.find_mode(MODEL, Y[:, None], starts=2)
    assert 0.595 < mode.parameters["rho"] < 0.6 and np.isnan(mode.log_marginal_likelihood)


@pytest.mark.parametrize("method", ["random", "sobol"])
def test_prior_draws_are_the_unrestricted_ones_that_pass(method):
    free = dj.sample_prior(FREE, 1024, method=method)["rho"]
    np.testing.assert_array_equal(dj.sample_prior(MODEL, 500, method=method)["rho"], free[free < 0.6][:500])


def test_more_prior_draws_begin_with_the_same_ones_across_blocks(monkeypatch):
    monkeypatch.setattr(draws, "_BLOCK", 512)
    few, many = (dj.sample_prior(MODEL, n)["rho"] for n in (400, 3000))
    np.testing.assert_array_equal(few, many[:400])
    prior = stats.beta(2.625, 2.625)
    assert (
        len(np.unique(many)) == 3000
        and stats.kstest(prior.cdf(many) / prior.cdf(0.6), "uniform").pvalue > 0.01
    )


def test_a_predictive_check_meets_the_restriction_at_the_held_values():
    assert 0.28 < dj.prior_predictive(MODEL, parameters={"size": 2}, draws=200).draws["rho"].max() < 0.3


@pytest.mark.slow
def test_a_restriction_that_nothing_meets_is_named():
    model = MODEL.replace(restrictions={"huge": lambda solution: solution.decision_rule["y"]["e"] > 2})
    with pytest.raises(dj.ModelError, match="'huge' in 0"):
        dj.sample_prior(model, 10)
    with pytest.raises(dj.ModelError, match="breaks the restriction 'huge'"):
        dj.find_mode(model, Y[:, None])


@pytest.mark.slow
def test_a_saved_run_knows_its_restrictions(tmp_path):
    options = {"data": Y[:, None], "out": tmp_path, "progress": False}
    dj.estimate(MODEL, draws=10, **options)
    assert dj.estimate(MODEL, draws=20, **options).restrictions == ("response",)
    with pytest.raises(dj.ModelError, match="other restrictions: 'response'"):
        dj.estimate(FREE, draws=20, **options)
    looser = MODEL.replace(restrictions={"response": lambda solution: solution.parameters["rho"] < 0.61})
    with pytest.raises(dj.ModelError, match="hold at other values"):
        dj.estimate(looser, draws=20, **options)
