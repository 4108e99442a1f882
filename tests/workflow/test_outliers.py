"""The warning of forecast errors beyond six standard deviations, and estimation once an episode cures it."""

import numpy as np
import pytest
from scipy import special, stats
from small_runs import MODEL, SETTINGS, TRUTH, data

import dsgejax as dj

CURED = MODEL.replace(
    parameters=TRUTH | {"crisis": 5, "mu_after": 1},
    priors={"crisis": dj.Gamma(8, 4), "mu_after": dj.Normal(1, 1)},
    episodes=[
        dj.Episode("2010Q1", "2010Q1", scales={"e": "crisis"}),
        dj.Episode("2015Q1", "2020Q2", parameters={"mu": "mu_after"}),
    ],
)


def with_crisis():
    """The data, with a shock of 15 standard deviations in 2010Q1."""
    frame = data()
    frame.iloc[40:, 0] -= 15 * 0.5 * 0.7 ** np.arange(40)
    return frame


def test_check_names_the_date_the_series_and_the_cure():
    y = with_crisis().y - 1
    size = abs(y.iloc[40] - 0.7 * y.iloc[39]) / 0.5
    (problem,) = dj.check(MODEL, with_crisis()).problems
    assert f"{size:.1f} for 'y' in 2010Q1" in problem
    assert "dj.Episode('2010Q1', '2010Q1', scales=" in problem
    assert "dj.StudentT" in problem
    assert "in row 40" in dj.check(MODEL, with_crisis().to_numpy()).problems[0]
    assert not dj.check(MODEL, with_crisis(), presample=41).problems


@pytest.mark.slow
@pytest.mark.parametrize("model", [CURED, MODEL.replace(volatility={"e": dj.StudentT(4)})])
def test_check_is_content_with_either_cure(model):
    assert not dj.check(model, with_crisis()).problems


@pytest.mark.slow
def test_the_mode_the_posterior_and_its_report_warn(tmp_path):
    with pytest.warns(dj.DataWarning, match="for 'y' in 2010Q1"):
        dj.find_mode(MODEL, with_crisis())
    for _ in range(2):  # The second call only opens the run.
        with pytest.warns(dj.DataWarning, match="for 'y' in 2010Q1"):
            dj.estimate(MODEL, with_crisis(), out=tmp_path, **SETTINGS)
    assert "for 'y' in 2010Q1" in dj.load_posterior(tmp_path).notes[0]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Some data lie far outside the model" in page
    assert "Standardized errors" in page


@pytest.mark.slow
def test_a_run_with_episodes_has_the_exact_posterior_and_is_saved_with_them(tmp_path):
    posterior = dj.estimate(CURED, with_crisis(), out=tmp_path, **SETTINGS)
    y = with_crisis().y.to_numpy()
    crisis, mu = np.linspace(2, 45, 400), np.linspace(-2, 4, 400)
    # The state is the deviation `x`, so the level jumps with the mean.
    x = y - np.where(np.arange(80) >= 60, mu[:, None], 1)
    logs = {
        "crisis": stats.norm.logpdf(x[0, 40] - 0.7 * x[0, 39], 0, 0.5 * crisis),
        "mu_after": stats.norm.logpdf(x[:, 60:] - 0.7 * x[:, 59:-1], 0, 0.5).sum(axis=1),
    }
    for name, grid in (("crisis", crisis), ("mu_after", mu)):
        mean = special.softmax(logs[name] + CURED.priors[name].distribution().logpdf(grid)) @ grid
        found = posterior.summary().loc[name]
        assert abs(found["mean"] - mean) < 4 * found["std"] / np.sqrt(found["ess_bulk"])
    assert "could not be made" not in (tmp_path / "report.html").read_text("utf-8")

    forecast = dj.load_posterior(tmp_path, model=CURED).forecast(3, progress=False).draws
    means = forecast["y"] - forecast["x"]
    np.testing.assert_allclose(means[:, :2].mean(axis=0), posterior.mean()["mu_after"], atol=0.03)
    np.testing.assert_allclose(means[:, 2], 1)

    # This differs only after the sample, where the likelihood cannot tell.
    longer = CURED.replace(episodes=[CURED.episodes[0], dj.Episode("2015Q1", parameters={"mu": "mu_after"})])
    with pytest.raises(dj.ModelError, match="other episodes"):
        dj.estimate(longer, with_crisis(), out=tmp_path, **SETTINGS)


def test_outliers_are_found_although_they_have_inflated_the_standard_deviation():
    parameters = {"sigma": 2}  # The shock is now under 4 of these, and all others are tiny.
    assert "for 'y' in 2010Q1" in dj.check(MODEL, with_crisis(), parameters).problems[0]
    assert not dj.check(MODEL, data(), parameters).problems
