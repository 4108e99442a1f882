"""Estimation at second order, and with a bound, on models whose likelihood has a closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from references import assert_close
from scipy import special, stats

import dsgejax as dj

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")]

# The second-order solution is exact. `bend` matters at that order alone.
MODEL = dj.Model(
    lambda lag, now, lead, shock, p: [now.x - shock.e, now.y - p.bend * lag.x**2 - now.x],
    variables=["x", "y"],
    shocks="e",
    parameters={"bend": 0.1, "noise": 0.5},
    steady_state={"x": 0, "y": 0},
    observables="y",
    priors={"bend": dj.Normal(0, 0.1)},
)
SHOCKS = np.random.default_rng(0).normal(size=60)
Y = (SHOCKS + 0.15 * np.r_[0, SHOCKS[:-1]] ** 2)[:, None]
BEND, STEP = np.linspace(-0.2, 0.35, 551, retstep=True)


def inverted(bend):
    shocks = [0 * bend]
    for y in Y[:, 0]:
        shocks.append(np.clip(y - bend * shocks[-1] ** 2, -1e3, 1e3))
    return np.array(shocks[1:])


def assert_follows(posterior, log_likelihood):
    logs = log_likelihood + stats.norm.logpdf(BEND, 0, 0.1)
    weights, summary = special.softmax(logs), posterior.summary().iloc[0]
    mean, std = weights @ BEND, np.sqrt(np.cov(BEND, aweights=weights, ddof=0))
    assert abs(summary["mean"] - mean) < 4 * std / np.sqrt(summary["ess_bulk"])
    assert summary["std"] == pytest.approx(std, rel=0.15) and abs(mean) > 0.6 * std
    assert posterior.log_marginal_likelihood() == pytest.approx(special.logsumexp(logs, b=STEP), abs=0.1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("second")
    dj.estimate(MODEL, Y, order=2, draws=400, out=folder, progress=False)
    return folder


def test_nuts_and_the_mode_at_second_order(folder):
    log_likelihood = stats.norm.logpdf(inverted(BEND)).sum(axis=0)
    assert_follows(dj.load_posterior(folder), log_likelihood)
    best = BEND[np.argmax(log_likelihood + stats.norm.logpdf(BEND, 0, 0.1))]
    assert dj.find_mode(MODEL, Y, order=2, starts=1).parameters["bend"] == pytest.approx(best, abs=STEP)


def test_a_saved_run_solves_at_its_order_or_refuses_by_name(folder):
    posterior = dj.load_posterior(folder, model=MODEL)
    bend = posterior.draws["bend"].ravel()
    assert (posterior.settings["order"], posterior.settings["filter"]) == (2, "inversion")
    assert_close(posterior.moments(draws=None).draws["mean"]["y"], bend)
    assert_close(posterior.smooth(draws=None).draws.shocks["e"], inverted(bend).T)
    for method in ("variance_decomposition", "historical_decomposition", "identify"):
        with pytest.raises(dj.ModelError, match="linear, first-order solution"):
            getattr(posterior, method)()
    with pytest.raises(dj.ModelError, match="order 2, not 1"):
        dj.estimate(MODEL, Y, draws=400, out=folder)
    page = (folder / "report.html").read_text()
    assert page.count("could not be made") == page.count("is second order") == 4 and "Smoothed shocks" in page


def test_the_prior_predictive_check_takes_the_order():
    check = dj.prior_predictive(MODEL, draws=50, order=2)
    assert_close(check.moments["mean"]["y"], check.draws["bend"])


def test_the_particle_filter_takes_metropolis_and_reports_its_noise(tmp_path):
    model, y = MODEL.replace(measurement_errors={"y": "noise"}), Y[:12]
    options = {"order": 2, "particles": 60, "progress": False}
    with pytest.warns(dj.ModelWarning, match="stands in for NUTS"):
        posterior = dj.estimate(model, y, draws=200, chains=2, warmup=20, out=tmp_path, **options)
    # The exact filter, on a grid of the state.
    x, step = np.linspace(-5, 5, 81, retstep=True)
    weights, log_likelihood = np.tile(stats.norm.pdf(x) * step, (len(BEND), 1)), 0
    for seen in y[:, 0]:
        fit = np.exp(-2 * (seen - BEND[:, None, None] * x[:, None] ** 2 - x) ** 2) / np.sqrt(np.pi / 2)
        weights = np.einsum("bi,bij->bj", weights, fit) * stats.norm.pdf(x) * step
        log_likelihood += np.log(total := weights.sum(axis=1))
        weights /= total[:, None]
    logs = log_likelihood + stats.norm.logpdf(BEND, 0, 0.1)
    assert posterior.mean()["bend"] == pytest.approx(special.softmax(logs) @ BEND, abs=0.04)
    assert posterior.log_marginal_likelihood() == pytest.approx(special.logsumexp(logs, b=STEP), abs=0.1)
    assert "standard deviation of" in posterior.notes[-1]
    longer = dj.estimate(model, y, out=tmp_path, **{**posterior.settings, "draws": 204})
    assert (
        longer.settings["sampler"] == "metropolis" and dj.load_posterior(tmp_path, model=model).model is model
    )
    with pytest.raises(dj.ModelError, match="no gradient"):
        dj.estimate(model, y, sampler="smc", **options)
    with pytest.raises(dj.ModelError, match="particle filter's likelihood is noisy"):
        dj.find_mode(model, y, order=2)


def test_the_mode_and_the_bands_with_a_bound():
    model = dj.Model(
        lambda lag, now, lead, shock, p: [
            now.r - jnp.maximum(shock.e, -0.5),
            now.y - p.slope * now.r - shock.u,
        ],
        variables=["r", "y"],
        shocks=["e", "u"],
        parameters={"slope": 1},
        steady_state={"r": 0, "y": 0},
        observables=["r", "y"],
        priors={"slope": dj.Normal(0, 1)},
    )
    r = np.maximum(SHOCKS[:20], -0.5)
    y = 0.8 * r + np.random.default_rng(1).normal(size=len(r))
    mode = dj.find_mode(model, np.c_[r, y], piecewise=4, starts=1)
    assert_close(
        [mode.parameters["slope"], mode.std["slope"]], [r @ y / (1 + r @ r), (1 + r @ r) ** -0.5], 1e-6
    )
    posterior = dj.estimate(model, np.c_[r, y], piecewise=4, draws=4, warmup=20, chains=1, progress=False)
    assert posterior.settings["piecewise"] == 4 and posterior.irf(1, size=-2).mean["e"]["r"][
        0
    ] == pytest.approx(-0.5)
