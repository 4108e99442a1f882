"""Smoothers, decompositions and forecasts of `dj.run`, against Dynare 5.3 and closed forms."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from references import assert_close

import dsgejax as dj

COMMANDS = Path(__file__).parent / "commands"
SMOOTHERS = json.loads((COMMANDS / "smoothers.json").read_text())
PAIR = """var a b; varexo e u;
model; a = 0.5*a(-1) + e; b = 0.5*b(-1) + u; end;
shocks; var e; stderr 1; var u; stderr 2; corr e, u = 0.6; end;
"""


def run(path, **arguments):
    return dj.run(path, progress=False, **arguments)


def conditional(paths, controlled, periods=4):
    entries = "".join(f"var {name}; periods {t}; values {x};" for name, t, x in paths)
    return (
        f"conditional_forecast_paths; {entries} end;\n"
        f"conditional_forecast(parameter_set=calibration, controlled_varexo=({controlled}), "
        f"periods={periods});\n"
    )


@pytest.mark.parametrize(
    "case",
    [
        case if case["defines"]["MEAN"] == 0 else pytest.param(case, marks=pytest.mark.slow)
        for case in SMOOTHERS
    ],
    ids=lambda case: case["defines"]["OPTIONS"],
)
def test_correlated_shocks_trends_means_and_starts(case):
    estimation, decomposition = run(COMMANDS / "smoothers.mod", defines=case["defines"])
    smoothed, predictions = estimation.smoothed, estimation.tables["Predictions one period ahead"]
    for name, expected in case["variables"].items():
        assert_close(smoothed.variables[name], expected, 1e-6, message=name)
        assert_close(estimation.forecast.mean[name], case["forecast"][name], 1e-6, message=name)
        # Dynare dates a prediction by the period in which it is made.
        assert_close(predictions[name][1:], case["predictions"][name][:-1], 1e-6, message=name)
    for name, size in {"e": 0.1, "u": 0.25, "v": 0.15}.items():
        assert_close(size * smoothed.shocks[name], case["shocks"][name], 1e-6, message=name)
    errors = np.array(case["errors"]["ox"], float)  # Dynare has none where the data are missing
    assert_close(smoothed.measurement_errors["ox"], np.nan_to_num(errors), 1e-6)
    for name, expected in zip(("x", "z", "w", "ox", "op"), case["decomposition"], strict=True):
        parts = [decomposition.decomposition[name][source] for source in ("e", "u", "v", "initial state")]
        assert_close(parts, expected, 1e-6, message=name)


def test_later_commands_read_the_shocks_of_the_parameters_that_were_smoothed(write):
    write("a,b\n0,0\n1,-3\n", "d.csv")
    text = PAIR + (
        "var w; model; w = u(-1); end;\n"
        "varobs a b; estimated_params; stderr u, gamma_pdf, 5, 1; end;\n"
        "shock_decomposition(datafile=d, parameter_set=prior_mean);\n"
        "smoother2histval; forecast(periods=1); calib_smoother;"
    )
    decomposition, forecast, smoother = run(write(text))
    assert forecast.forecast.mean["w"][0] == pytest.approx(-3)
    assert decomposition.decomposition["b"]["e"][-1] == pytest.approx(0, abs=1e-12)
    assert smoother.smoothed.shocks["u"][-1] == pytest.approx(-3 / 2)


def test_conditional_forecasts_are_dynares():
    expected = json.loads((COMMANDS / "conditions.json").read_text())
    _, gaps, crossed, _, estimated = run(COMMANDS / "conditions.mod")
    for label, step in {"gaps": gaps, "crossed": crossed, "estimated": estimated}.items():
        for name in "abc":
            # Dynare's paths begin with period 0.
            assert_close(step.forecast.mean[name], expected[label]["mean"][name][1:], 1e-7, message=label)
        for name, size in {"e": 0.5, "u": 0.3}.items():
            shocks = expected[label]["shocks"][name]
            assert_close(size * step.forecast.shocks[name][: len(shocks)], shocks, 1e-7, message=label)


def test_every_pattern_of_gaps_and_lengths(write):
    subsets = [subset for count in range(4) for subset in itertools.combinations((1, 2, 3), count)]
    patterns = [{"a": first, "b": second} for first in subsets[1:] for second in subsets]
    text = PAIR + "".join(
        conditional([(name, t, t) for name in "ab" for t in pattern[name]], "e, u" if pattern["b"] else "e")
        for pattern in patterns
    )
    for pattern, step in zip(patterns, run(write(text)), strict=True):
        for name, size in {"a": 1, "b": 2}.items():
            mean, variance, expected = 0, 0, []
            for t in range(1, 5):
                mean, variance = (t, 0) if t in pattern[name] else (mean / 2, variance / 4 + size**2)
                expected.append([mean, np.sqrt(variance)])
            found = np.transpose([step.forecast.mean[name], step.forecast.std[name]])
            assert_close(found, expected, message=str(pattern))


def test_spare_instruments_share_a_condition(write):
    text = "var a; varexo e u; model; a = e + u; end; shocks; var e = 1; var u = 4; end;"
    (step,) = run(write(text + conditional([("a", 2, 5)], "e, u")))
    assert_close(step.forecast.shocks.array, [[0, 1, 0, 0], [0, 2, 0, 0]])


@pytest.mark.parametrize(
    ("paths", "controlled", "message"),
    [
        ([("a", 2, 1)], "u", "in period 2, 'u' cannot hold 'a'"),
        ([("a", 1, 1), ("b", 1, 1)], "e", "in period 1, 'e' cannot hold 'a' and 'b'"),
        ([("a", 5, 1)], "e", "outside the 4 periods"),
        ([("e", 1, 1)], "e", "line 4: 'e'"),
    ],
)
def test_conditions_that_cannot_be_met_are_refused(write, paths, controlled, message):
    with pytest.raises(dj.ModelError, match=message):
        run(write(PAIR + conditional(paths, controlled)))


def test_under_loglinear_conditions_are_logs_already(write):
    text = """var y; varexo e; model; log(y) = 0.5*log(y(-1)) + 0.5*log(2) + e; end;
        steady_state_model; y = 2; end; shocks; var e; stderr 0.1; end;
        stoch_simul(order=1, irf=0, nomoments, loglinear);"""
    _, step = run(write(text + conditional([("y", "1:2", 0.8)], "e", 3)))
    assert_close(step.forecast.mean["y"], [0.8, 0.8, (0.8 + np.log(2)) / 2])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")
def test_a_posteriors_bands_keep_each_draws_trend_and_the_mean(write):
    time = np.arange(1, 41)
    y = 5 + 0.3 * time + 0.1 * np.random.default_rng(0).normal(size=40)
    write("y\n" + "\n".join(map(str, y)), "d.csv")
    text = """var y; varexo e; parameters slope; slope = 0.2; model; y = 0.5*y(-1) + e; end;
        shocks; var e; stderr 0.1; end; varobs y; observation_trends; y (slope); end;
        estimated_params; slope, normal_pdf, 0.2, 0.2; end;
        estimation(datafile=d, prefilter=1, lik_init=2, mh_replic=1000, smoother, forecast=3);"""
    (step,) = run(write(text))
    slopes = np.ravel(step.posterior.draws["slope"])[:, None]
    ahead = np.arange(1, 4)
    last = y[-1] - y.mean() - slopes * 19.5
    means = y.mean() + slopes * (19.5 + ahead) + last * 0.5**ahead
    spread = np.sqrt(means.var(axis=0) + 0.01 * np.cumsum(0.25 ** (ahead - 1)))
    bands = step.tables["Posterior forecasts"]
    assert_close(step.forecast.mean["y"], means.mean(axis=0))
    assert bands["mean"].to_numpy() == pytest.approx(means.mean(axis=0), abs=0.02)
    assert (bands["95%"] - bands["5%"]).to_numpy() == pytest.approx(2 * 1.645 * spread, rel=0.15)
    assert_close(step.tables["Posterior of the smoothed variables"]["5%"].to_numpy()[:40], y)
    assert step.figures["Posterior forecasts"]().axes
