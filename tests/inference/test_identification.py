"""Identification with episodes and volatility, against the asymptotic standard errors of an AR(1)."""

import numpy as np
import pandas as pd
import pytest
from references import assert_close

import dsgejax as dj

# While `pegged` is one, the observable is `floor` and the shock. Nothing observed depends on `phi`.
MODEL = dj.Model(
    lambda lag, now, lead, shock, p: [
        p.rho * lag.x + p.sigma * shock.e - now.x,
        p.pegged * p.floor + (1 - p.pegged) * p.mu + now.x - now.y,
        p.phi * lag.hidden + shock.e - now.hidden,
    ],
    variables="x y hidden",
    shocks="e",
    parameters={
        **{"rho": 0.5, "sigma": 2, "mu": 1, "phi": 0.3, "pegged": 0, "floor": -1},
        **{"rho_before": 0.8, "mu_before": 3, "storm": 5, "degrees": 4},
    },
    steady_state=lambda p: {"x": 0, "y": p.pegged * p.floor + (1 - p.pegged) * p.mu, "hidden": 0},
    observables="y",
)
DATA = pd.DataFrame({"y": np.sin(np.arange(400.0))}, pd.period_range("1900Q1", periods=400, freq="Q"))
BREAK = dj.Episode(None, "1924", parameters={"rho": "rho_before", "mu": "mu_before"})
STORM = dj.Episode("1990Q1", "1991Q4", scales={"e": "storm"})
BOTH = MODEL.replace(episodes=[BREAK, STORM])
FREE = ["rho", "sigma", "mu", "rho_before", "mu_before", "storm"]


def verdicts(found):
    return found.to_frame()["verdict"].to_dict()


def test_each_episode_tells_as_much_as_its_rows():
    found = dj.identify(BOTH, DATA, free=FREE)
    expected = {
        "rho": np.sqrt(0.75 / 300),
        "sigma": 2 / np.sqrt(2 * 392),
        "mu": 2 / 0.5 / np.sqrt(292 + 8 / 25),
        "rho_before": np.sqrt(0.36 / 100),
        "mu_before": 2 / 0.2 / np.sqrt(100),
        "storm": 5 * np.sqrt(1 / 16 + 1 / 784),
    }
    np.testing.assert_allclose(found.std.array, list(expected.values()), rtol=1e-3)
    assert found.findings[0] == "Every parameter is identified near these values."
    assert_close(dj.identify(BOTH, DATA, free=FREE, periods=1600).std.array, found.std.array / 2, 1e-3)


def test_a_scale_is_not_told_from_the_size_without_usual_rows():
    found = dj.identify(BOTH, DATA.assign(y=DATA.y["1990Q1":"1991Q4"]), free=["sigma", "storm", "phi"])
    assert (found.not_identified, found.combinations) == (("phi",), (("sigma", "storm"),))
    assert "unless the transitions between episodes tell more" in found.findings[0]


def test_without_data_the_episodes_are_not_judged():
    found = dj.identify(BOTH, free=["rho", "rho_before", "storm"])
    assert verdicts(found) == {"rho": "identified", "rho_before": "not judged", "storm": "not judged"}
    assert not found.not_identified and np.isnan(found.std["storm"])
    assert "(which need data)" in found.findings[-1] and "'rho_before' and 'storm'" in found.findings[-1]


def test_what_acts_only_in_a_spell_is_not_judged():
    spell = MODEL.replace(episodes=[dj.Episode(300, parameters={"pegged": 1}, expected=3)])
    found = dj.identify(spell, DATA, free=["floor", "sigma"])
    assert verdicts(found) == {"floor": "not judged", "sigma": "identified"}
    assert found.std["sigma"] == pytest.approx(2 / np.sqrt(600))
    with pytest.raises(dj.ModelError, match="All the data lie in episodes with `expected`"):
        dj.identify(spell, DATA.assign(y=DATA.y.iloc[300:]))


@pytest.mark.parametrize(
    "declared", [{"volatility": {"e": dj.StudentT("degrees")}}, {"observation_trends": {"y": "degrees"}}]
)
def test_what_acts_only_through_a_law_or_a_trend_is_not_judged(declared):
    model = MODEL.replace(**declared)
    found = dj.identify(model, DATA, free=["degrees", "phi", "rho"])
    assert verdicts(found) == {"degrees": "not judged", "phi": "not identified", "rho": "identified"}
    (finding,) = dj.identify(model, free="degrees").findings
    assert "does not judge 'degrees'" in finding


def test_a_check_of_the_priors_leaves_out_the_rows_of_episodes():
    options = {"draws": {"sigma": np.ones(3)}, "periods": 2, "progress": False}
    check = dj.prior_predictive(BOTH, DATA, **options)
    assert_close(check.data["std"]["y"], pd.concat([DATA.y["1925":"1989"], DATA.y["1992":]]).std())
    assert "leave out the rows of episodes" in repr(check)
    with pytest.raises(dj.DataError, match="every row of the data lies in an episode"):
        dj.prior_predictive(MODEL.replace(episodes=[BREAK]), DATA[:100], **options)
