"""Prior-predictive checks and determinacy maps against closed forms."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from sweep_models import PRICE, exact_impact

import dsgejax as dj
from dsgejax.sweeps import predictive

DATA = pd.DataFrame({"y": np.random.default_rng(0).normal(2, 1.3, 200)})
OPTIONS = {"periods": 3, "variables": ["q", "y"]}


@pytest.fixture(scope="module")
def check():
    return dj.prior_predictive(PRICE, DATA, draws=4000, **OPTIONS)


def test_the_shares_are_the_priors_probabilities(check):
    assert check.shares["OK"] == pytest.approx(0.8 * 0.8, abs=0.025)
    assert check.shares["INDETERMINATE"] == pytest.approx(0.8 * 0.2, abs=0.02)
    assert check.shares["NO_STABLE_SOLUTION"] == pytest.approx(0.2 * 0.8, abs=0.02)
    assert check.shares["NO_STEADY_STATE"] == 0


def test_the_drivers_are_the_parameters_that_decide(check):
    assert check.drivers.loc["indeterminate", "distance"].to_dict() == {"phi": 1}
    assert check.drivers.loc["explosive", "distance"].to_dict() == {"rho": 1}


def test_the_distance_is_kolmogorov_and_smirnovs():
    random = np.random.default_rng(1)
    status = 2 * (random.random(900) < 0.3)
    x = (random.normal(size=900) - 0.4 * status).round(1)
    distance = predictive.deciding_parameters({"x": x}, status)["distance"].item()
    assert distance == pytest.approx(stats.ks_2samp(x[status == 0], x[status == 2]).statistic)


def test_bands_are_quantiles_over_the_draws_that_solve(check):
    impact = exact_impact(check.draws)
    ok = ~np.isnan(impact)
    rho, sigma = check.draws["rho"][ok], check.draws["sigma"][ok]
    for band, values in [
        (check.irf["e"]["q"]["95%"][2], impact[ok] * rho**2),
        (check.to_frame().loc[("std", "q"), "95%"], impact[ok] / np.sqrt(1 - rho**2)),
        (check.to_frame().loc[("autocorrelation", "y"), "95%"], rho),
    ]:
        assert np.mean(values < band) == pytest.approx(0.95, abs=2 / ok.sum())
    row = check.to_frame().loc["std", "y"]
    assert row["data"] == pytest.approx(DATA["y"].std())
    assert row["percent below"] == pytest.approx(100 * np.mean(sigma / np.sqrt(1 - rho**2) < row["data"]))
    assert np.isnan(check.moments["mean"]["y"][~ok]).all()


def test_figures_mark_the_data_and_the_median(check):
    marks = {line.get_label(): line.get_xdata() for line in check.plot().axes[1].lines}
    assert marks["data"][0] == pytest.approx(DATA["y"].std())
    np.testing.assert_array_equal(check.plot_irfs().axes[0].lines[0].get_ydata(), check.irf["e"]["q"]["50%"])
    pyplot.close("all")


def test_many_draws_keep_responses_for_only_some(check, monkeypatch, tmp_path):
    monkeypatch.setattr(predictive, "_MOST_RESPONSES", 2000)
    large = dj.prior_predictive(PRICE, DATA, draws=4000, out=tmp_path, **OPTIONS)
    pd.testing.assert_frame_equal(large.to_frame(), check.to_frame())
    np.testing.assert_allclose(large.irf["e"]["q"]["50%"], check.irf["e"]["q"]["50%"], rtol=0.1)


def test_a_prior_without_any_solution_is_reported():
    check = dj.prior_predictive(PRICE, DATA, {"phi": 0.2, "rho": 0.5}, draws=3, **OPTIONS)
    assert check.shares["INDETERMINATE"] == 1
    assert np.isnan(check.irf.array).all() and check.to_frame()["50%"].isna().all()
    assert "indeterminate" in repr(check)


def test_the_map_of_nk3_is_the_taylor_principle():
    # The last columns straddle the boundary. As in Dynare, a root below 1 + 1e-6 counts as stable,
    # and the deciding root moves here by as little as 0.02 times `phi_pi`.
    phi_x = np.linspace(0, 2, 21)
    phi_pi = np.concatenate([np.linspace(0.003, 2, 60), 1 - 0.2 * phi_x - 1e-9, 1 - 0.2 * phi_x + 1e-4])
    axes = {"phi_pi": phi_pi, "phi_x": phi_x}
    result = dj.determinacy_map(dj.load_model("nk3"), axes, parameters={"kappa": 0.05})
    principle = 0.05 * (phi_pi[:, None] - 1) + 0.01 * phi_x > 0
    np.testing.assert_array_equal(result.status, np.where(principle, dj.Status.OK, dj.Status.INDETERMINATE))
    assert result.shares["OK"] == pytest.approx(principle.mean())
    assert result.to_frame().loc[(2.0, 0.0), "status"] == "OK"
    drawn = result.plot().axes[0].collections[0].get_array()
    np.testing.assert_array_equal(drawn == dj.Status.OK, principle[phi_pi.argsort()].T)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dj.determinacy_map(PRICE, {"rho": [0.5]}), "needs two parameters"),
        (lambda: dj.determinacy_map(PRICE, {"rho": [0.5], "fi": [1]}), "no parameter 'fi'"),
        (lambda: dj.prior_predictive(PRICE, draws=0), "`draws`"),
        (lambda: dj.prior_predictive(PRICE, variables=["z"]), "no variable 'z'"),
    ],
)
def test_bad_requests_are_explained(call, message):
    with pytest.raises(dj.ModelError, match=message):
        call()
