"""Results over the draws of an AR(1), for which each has a closed form."""

import numpy as np
import pytest
import small_runs
from references import assert_close
from small_runs import MODEL, data
from sweep_models import PRICE

import dsgejax as dj


@pytest.fixture(scope="module")
def posterior():
    return small_runs.posterior()


def flat(posterior):
    return [draws.ravel() for draws in posterior.draws.values()]


def test_bands_are_the_quantiles_over_the_draws(posterior):
    _, rho, sigma = flat(posterior)
    bands, paths = posterior.irf(4, level=0.8, draws=None), sigma[:, None] * rho[:, None] ** np.arange(4)
    found = [each["e"]["y"] for each in (bands.lower, bands.median, bands.upper, bands.mean)]
    assert_close(found, [*np.quantile(paths, [0.1, 0.5, 0.9], axis=0), paths.mean(axis=0)])
    assert_close(posterior.moments(draws=None).draws["std"]["y"], sigma / np.sqrt(1 - rho**2))
    assert_close(posterior.bands(lambda s: 2 * s.parameters["rho"], draws=None).mean, 2 * rho.mean())


def test_history_gives_back_the_data(posterior):
    assert_close(posterior.historical_decomposition(draws=20).mean["y"].array.sum(axis=0), data().y)
    smoothed = posterior.smooth(draws=None)
    assert_close(smoothed.upper.variables["y"], data().y)
    assert_close(smoothed.mean.variables["x"], data().y - flat(posterior)[0].mean())


def test_forecasts_count_shocks_and_parameters(posterior):
    mu, rho, sigma = flat(posterior)
    paths, means = posterior.forecast(2, draws=None).draws["y"], mu + rho * (data().y.iloc[-1] - mu)
    assert paths[:, 0].mean() == pytest.approx(means.mean(), abs=0.05)
    assert paths[:, 0].var() == pytest.approx(means.var() + np.mean(sigma**2), rel=0.15)


def test_a_true_model_passes_its_predictive_check(posterior):
    check = posterior.predictive_check(draws=300)
    assert check.data["mean"]["y"] == pytest.approx(data().y.mean())
    assert check.to_frame()["percent below"].between(5, 95).all()


def test_tables_for_notebooks_and_papers(posterior):
    assert "<table" in posterior._repr_html_() and "<table" in dj.solve(MODEL)._repr_html_()
    assert rf"rho & Beta & 0.6 & 0.15 & {posterior.mean()['rho']:.4g}" in posterior.to_latex()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")
def test_a_bayes_factor_is_the_density_ratio_of_savage_and_dickey(posterior):
    fixed = MODEL.replace(priors={name: MODEL.priors[name] for name in ("rho", "sigma")})
    table = dj.compare({"free": posterior, "fixed": dj.estimate(fixed, data(), **small_runs.SETTINGS)})
    mu, weights = small_runs.marginal_of_mu()
    expected = np.log(np.interp(1, mu, weights) / np.diff(mu)[0]) - MODEL.priors["mu"].log_density(1.0)
    factor = table["fixed"]["log_bayes_factor"] - table["free"]["log_bayes_factor"]
    assert factor == pytest.approx(float(expected), abs=0.06)
    with pytest.raises(dj.DataError, match="different data"):
        dj.compare({"a": posterior, "b": dj.estimate(MODEL, data(1), draws=20, progress=False)})


def test_identification_of_a_product_and_of_an_unseen_parameter():
    found = dj.identify(PRICE, free=["rho", "sigma", "phi", "a", "b"], periods=400)
    assert (found.not_identified, found.combinations) == (("phi",), (("a", "b"),))
    # The asymptotic standard errors of an AR(1).
    assert_close([found.std["rho"], found.std["sigma"]], [np.sqrt(0.75 / 400), np.sqrt(1 / 800)], 0.02)


def test_a_tight_prior_is_barely_moved(posterior):
    tight = MODEL.replace(priors={**MODEL.priors, "mu": dj.Normal(1, 0.01)})
    assert dj.identify(tight, data()).barely_moved == ("mu",)
    assert dj.identify(tight, data(), {"mu": 3}).barely_moved == ()
    assert posterior.identify().barely_moved == ()
