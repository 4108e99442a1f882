"""Latent scales, against a filter on a grid of the log scale, and against Monte Carlo over their prior."""

from functools import cache

import jax
import jax.numpy as jnp
import large_normal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special, stats
from small_runs import MODEL as NORMAL_MODEL

import dsgejax as dj
from dsgejax.cli.main import main
from dsgejax.filtering import likelihood_of
from dsgejax.model import parameter_vector

MU, RHO, PERSISTENCE, OUTLIER = 1.0, 0.7, 0.85, 25
SIGMA_PRIOR = dj.InverseGamma(0.5, 0.25)
MODELS = {
    "student": NORMAL_MODEL.replace(
        parameters={**NORMAL_MODEL.parameters, "law": 5},
        priors={"sigma": SIGMA_PRIOR, "law": dj.Gamma(5, 1.5)},
        volatility={"e": dj.StudentT("law")},
    ),
    "stochastic": NORMAL_MODEL.replace(
        parameters={**NORMAL_MODEL.parameters, "law": 0.3},
        priors={"sigma": SIGMA_PRIOR, "law": dj.Gamma(0.3, 0.08)},
        volatility={"e": dj.StochasticVolatility(PERSISTENCE, "law")},
    ),
}
GRID = np.linspace(-4, 6, 161)


def data():
    shocks = np.random.default_rng(0).standard_normal(30)
    shocks[OUTLIER] = 12
    y = MU + signal.lfilter([0.5], [1, -RHO], shocks)
    return pd.DataFrame({"y": y}, pd.period_range("2014Q1", periods=30, freq="Q"))


def on_grid(kind, sigma, law):
    """The log-likelihood for each `sigma`, and the mean log scale of the last row given the data."""
    if kind == "student":
        first = stats.gamma.pdf(np.exp(-2 * GRID), law / 2, scale=2 / law) * 2 * np.exp(-2 * GRID)
        transition = np.tile(first, (len(GRID), 1))
    else:
        first = stats.norm.pdf(GRID, 0, law / np.sqrt(1 - PERSISTENCE**2))
        transition = stats.norm.pdf(GRID, PERSISTENCE * GRID[:, None], law)
    x = data().y.to_numpy() - MU
    step = GRID[1] - GRID[0]
    from_start = RHO**2 / (1 - RHO**2)
    weights = step * first * stats.norm.pdf(x[0], 0, sigma[:, None] * np.sqrt(from_start + np.exp(2 * GRID)))
    for innovation in x[1:] - RHO * x[:-1]:
        weights = step * weights @ transition * stats.norm.pdf(innovation, 0, sigma[:, None] * np.exp(GRID))
    return np.log(weights.sum(axis=1)), weights @ GRID / weights.sum(axis=1)


@cache
def by_quadrature(kind):
    """The posterior means of `sigma`, the law's parameter and the last log scale; and the log evidence."""
    prior = MODELS[kind].priors["law"]
    sigma, laws = np.linspace(0.1, 2, 58), np.linspace(*prior.quantile([1e-6, 1 - 1e-7]), 50)
    logs, last = np.transpose([on_grid(kind, sigma, law) for law in laws], (1, 2, 0))
    logs = logs + SIGMA_PRIOR.distribution().logpdf(sigma)[:, None] + prior.distribution().logpdf(laws)
    means = [np.sum(special.softmax(logs) * each) for each in (sigma[:, None], laws, last)]
    return means, special.logsumexp(logs) + np.log((sigma[1] - sigma[0]) * (laws[1] - laws[0]))


def assert_agrees_with_quadrature(kind, posterior):
    means, evidence = by_quadrature(kind)
    draws = [*posterior.draws.values(), np.log(posterior.scales["e"][..., -1])]
    least_ess = posterior.summary()["ess_bulk"].min()
    for mean, values in zip(means, draws, strict=True):
        assert abs(values.mean() - mean) < 4 * values.std() / np.sqrt(min(least_ess, values.size))
    for method, (value, error) in posterior.marginal_likelihoods().iterrows():
        assert abs(value - evidence) < 5 * error < 0.5, method


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stochastic")
    return folder, dj.estimate(MODELS["stochastic"], data(), draws=600, out=folder, progress=False)


@pytest.mark.slow
def test_stochastic_volatility_gives_the_exact_posterior(run):
    assert_agrees_with_quadrature("stochastic", run[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"sampler": "nuts", "draws": 600},
        {"sampler": "surrogate"},
        {"sampler": "chees", "chains": 16, "draws": 500},
        {"sampler": "smc", "chains": 8, "draws": 250},
        {"sampler": "metropolis", "draws": 12_000, "warmup": 500},
    ],
    ids=lambda settings: settings["sampler"],
)
def test_each_sampler_gives_the_exact_posterior_under_students_t(settings):
    posterior = dj.estimate(MODELS["student"], data(), progress=False, **settings)
    assert_agrees_with_quadrature("student", posterior)
    assert posterior.scales["e"].mean(axis=(0, 1)).argmax() == OUTLIER


@pytest.mark.slow
def test_a_saved_run_has_its_scales_and_refuses_another_law(run):
    folder, posterior = run
    opened = dj.load_posterior(folder)
    assert_array_equal(opened.scales["e"], posterior.scales["e"])
    assert opened.scales["e"].shape == (4, 600, 30)
    assert opened.scales.summary().loc["e", "50%"].idxmax() == pd.Period("2020Q2")
    page = (folder / "report.html").read_text("utf-8")
    assert "<h3>Volatility</h3>" in page
    assert "could not be made" not in page
    other = MODELS["stochastic"].replace(volatility={"e": dj.StochasticVolatility(0.5, "law")})
    with pytest.raises(dj.ModelError, match="other `volatility`"):
        dj.estimate(other, data(), draws=600, out=folder, progress=False)
    with pytest.raises(dj.ModelError, match="other `volatility`"):
        dj.load_posterior(folder, model=other).irf()


@pytest.mark.slow
def test_an_extended_run_keeps_its_scales(run, tmp_path):
    with pytest.warns(dj.ConvergenceWarning):
        dj.estimate(MODELS["stochastic"], data(), draws=50, out=tmp_path, progress=False)
    extended = dj.estimate(MODELS["stochastic"], data(), draws=600, out=tmp_path, progress=False)
    assert_allclose(extended.scales["e"], run[1].scales["e"], rtol=1e-12)


@pytest.mark.slow
def test_bands_take_each_draws_own_scales(run):
    folder, posterior = run
    opened = dj.load_posterior(folder, model=MODELS["stochastic"])
    x = data().y.to_numpy() - MU
    sigma, size = (draws.ravel() for draws in posterior.draws.values())
    shocks = opened.smooth(draws=None, progress=False).draws.shocks["e"]
    assert_allclose(shocks[:, 1:], (x[1:] - RHO * x[:-1]) / sigma[:, None], atol=1e-8)

    # The first error of a forecast, over its scale's expected root square, has a variance of one.
    last = posterior.scales["e"][..., -1].ravel()
    errors = opened.forecast(1, draws=None, progress=False).draws["x"][:, 0] - RHO * x[-1]
    squares = (errors / (sigma * last**PERSISTENCE * np.exp(size**2))) ** 2
    assert abs(squares.mean() - 1) < 4 * stats.sem(squares) < 0.2
    assert abs(stats.spearmanr(squares, last).statistic) < 4 / np.sqrt(len(last))


@pytest.mark.slow
def test_the_command_shows_the_scales(run, tmp_path, capsys):
    main(["posterior", str(run[0]), "scales", "--level", "0.5", "--plot", str(tmp_path / "scales.png")])
    assert "25%" in capsys.readouterr().out
    assert (tmp_path / "scales.png").stat().st_size > 1000


@pytest.mark.slow
@pytest.mark.parametrize("start", ["unconditional", "wide"])
def test_the_latents_average_to_the_likelihood_with_gaps_errors_and_episodes(start):
    model = large_normal.MODEL.replace(
        measurement_errors={"x": "s_x"},
        episodes=[dj.Episode(2, 3, parameters={"phi": 1.1}, scales={"e_d": 2})],
        volatility={"e_r": dj.StochasticVolatility(0.7, 0.4), "e_d": dj.StudentT(3)},
        filter_start=start,
    )
    y = large_normal.LargeNormal(6, {}, np.full((6, 3), 1.5), with_error=True).draw(6, seed=0)
    y[1, 1] = y[4] = np.nan
    random, count = np.random.default_rng(0), 40_000
    log_scales = signal.lfilter([0.4], [1, -0.7], random.standard_normal((count, 46)))[:, -6:]
    scales = {"e_r": np.exp(log_scales), "e_d": np.sqrt(3 / random.chisquare(3, (count, 6)))}
    plain = np.exp(jax.vmap(lambda scales: dj.log_likelihood(model, y, scales=scales, presample=1))(scales))

    likelihood = likelihood_of(model, y, presample=1, sampled=True)
    given = jax.vmap(likelihood.given_latents, (None, 0))
    guided = np.exp(given(parameter_vector(model, None), random.standard_normal((count, 12))))
    error = np.hypot(stats.sem(plain), stats.sem(guided))
    assert abs(plain.mean() - guided.mean()) < 4 * error < 0.06 * plain.mean()


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_the_gradient_in_parameters_and_latents_is_that_of_differences(kind):
    likelihood = likelihood_of(MODELS[kind], data(), sampled=True)
    point = np.r_[parameter_vector(MODELS[kind], None), np.random.default_rng(0).standard_normal(30)]
    values = jax.jit(jax.vmap(jax.value_and_grad(lambda x: likelihood.given_latents(x[:4], x[4:]))))
    invalid = point * np.where(np.arange(34) == 3, -1, 1)
    steps = 1e-6 * np.eye(34)
    found, gradients = values(np.vstack([point, invalid, point + steps, point - steps]))
    assert_allclose(gradients[0], (found[2:36] - found[36:]) / 2e-6, rtol=1e-5, atol=1e-6)
    assert found[1] == -np.inf
    assert not gradients[1].any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_the_latents_are_centred_on_the_posterior_through_a_calm_and_a_storm(kind):
    """The slope at zero is about how many standard deviations the posterior lies from there."""
    random = np.random.default_rng(0)
    shocks = random.standard_normal(80) * np.repeat([1, 0.03, 1, 20], [20, 40, 17, 3])
    model = MODELS[kind]
    likelihood = likelihood_of(model, MU + signal.lfilter([0.5], [1, -RHO], shocks), sampled=True)
    free = parameter_vector(model, {"law": 0.5} if kind == "stochastic" else None)
    slopes = jax.grad(likelihood.given_latents, 1)(free, np.zeros(80))
    assert np.abs(slopes).max() < 0.5


def test_a_forecasts_scales_go_on_by_their_law():
    solution = dj.solve(MODELS["stochastic"])
    scales = {"e": np.r_[np.ones(29), 5]}
    found = dj.forecast(solution, data(), 3, scales=scales, variables=["x"])
    decay = PERSISTENCE ** np.arange(1, 4)
    variances = 0.25 * stats.lognorm(
        0.3 * np.sqrt((1 - decay**2) / (1 - PERSISTENCE**2)), scale=5**decay
    ).moment(2)
    assert_allclose(found.std["x"] ** 2, signal.lfilter([1], [1, -(RHO**2)], variances), rtol=1e-10)
    assert_allclose(found.mean["x"], (data().y.iloc[-1] - MU) * RHO ** np.arange(1, 4), rtol=1e-10)


def test_a_forecasts_band_has_students_quantiles_even_without_a_variance():
    found = dj.forecast(dj.solve(MODELS["student"], {"law": 2}), None, 1, variables=["x"], level=0.8)
    quantile = 0.5 * stats.t(2).ppf(0.9)
    error = np.sqrt(0.8 * 0.2 / 2000) / (2 * stats.t(2, scale=0.5).pdf(quantile))
    assert abs(found.upper["x"][0] - quantile) < 4 * error
    assert found.std["x"][0] == jnp.inf


def test_whatever_needs_the_scales_or_cannot_have_them_is_refused_by_name():
    model = MODELS["student"]
    solution = dj.solve(model)
    for function in (dj.log_likelihood, dj.log_posterior, dj.find_mode):
        with pytest.raises(dj.ModelError, match="`volatility`, so the scales of 'e' are unknown"):
            function(model, data())
    for function in (
        dj.smooth,
        dj.sample_smoothed,
        dj.kalman_filter,
        dj.historical_decomposition,
        dj.forecast,
    ):
        with pytest.raises(dj.ModelError, match="`volatility`, so the scales of 'e' are unknown"):
            function(solution, data())
    for options in ({"order": 2}, {"piecewise": True}, {"filter": "inversion"}, {"filter": "particle"}):
        with pytest.raises(dj.ModelError, match=r"cannot be combined with `volatility`|`volatility` cannot"):
            dj.estimate(model, data(), **options)
    with pytest.raises(dj.ModelError, match="`conditions` cannot be combined with `volatility`"):
        dj.forecast(solution, None, conditions={"y": [1]})
    with pytest.raises(dj.ModelError, match="`degrees` is the parameter 'law', which is -1"):
        dj.solve(model, {"law": -1})
