"""Calibration against closed forms and SciPy."""

import logging

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import optimize, stats
from sweep_models import PRICE

import dsgejax as dj

pytestmark = pytest.mark.filterwarnings("error::dsgejax.ConvergenceWarning")

PERIODS = np.arange(6)


def statistics(solution):
    rule, p = solution.decision_rule, solution.parameters
    return {
        "level": solution.steady_state["y"],
        "impact": rule["q"]["e"],
        "persistence": rule["x"]["x(-1)"],
        "a": p["a"],
        "hump": p["a"] * (4 - p["a"]),
        "root": jnp.sqrt(p["a"] - 2),
    }


def responses(solution):
    return dj.irf(solution, len(PERIODS))


def calibrate(targets, free, function=statistics, **options):
    return dj.calibrate(PRICE, function, targets, free=free, **options)


def failure(message, *arguments, **options):
    with pytest.warns(dj.ConvergenceWarning, match=message):
        result = calibrate(*arguments, **options)
    assert not result.converged and "NOT converged" in repr(result)
    return result


def test_steady_state_and_moment_targets_are_met():
    def of_moments(solution):
        moments = dj.moments(solution)
        return {"level": moments.mean["y"], "std": moments.std["x"], "rho": moments.autocorrelation["x"]}

    targets = {"std": 0.02, "rho": 0.98, "level": 3000}
    result = calibrate(targets, ["rho", "sigma", "a"], of_moments, parameters={"b": 3})
    expected = {"b": 3, "rho": 0.98, "sigma": 0.02 * np.sqrt(1 - 0.98**2), "a": 1000}
    assert result.converged and result.parameters == pytest.approx(expected, rel=1e-8)
    assert result.fit == pytest.approx(targets) and result.standard_errors is None
    assert result.to_frame().loc["level", ["target", "fit"]].tolist() == pytest.approx([3000, 3000])
    assert result.solution.steady_state["y"] == pytest.approx(3000)


def test_any_optax_optimizer_serves():
    for optimizer in (optax.adam(0.05), optax.lbfgs()):
        result = calibrate({"level": 3}, ["a"], optimizer=optimizer)
        assert result.converged and result.parameters["a"] == pytest.approx(1.5, rel=1e-5)


def test_a_search_that_runs_out_of_steps_says_so():
    failure("ended after 3 steps", {"level": 3}, ["a"], optimizer=optax.sgd(1e-3), steps=3)


def test_a_target_beyond_a_bound_ends_on_it():
    result = failure(
        "within the bounds of 'a'", {"level": 9, "persistence": 0.7}, "a rho", bounds={"a": (None, 3)}
    )
    assert result.parameters == {"a": 3, "rho": pytest.approx(0.7)}
    assert (result.missed, result.unidentified) == (("level",), ())


def test_the_search_stays_where_there_is_a_solution():
    result = failure("edge of the region", {"impact": 4}, ["phi"])  # which needs phi = 0.75
    assert 1 < result.parameters["phi"] < 1.001 and result.solution.ok


def test_a_target_above_a_peak_is_out_of_reach():
    result = failure("out of reach: no values nearby", {"hump": 5}, ["a"])
    assert result.parameters["a"] == pytest.approx(2, abs=1e-6) and result.unidentified == ()


def test_parameters_that_enter_as_a_product_are_named():
    targets = {"level": 3, "impact": 0.8, "persistence": 0.75}
    result = failure("cannot tell 'a' and 'b' apart", targets, ["a", "b", "rho"], covariance=np.eye(3))
    assert (result.missed, result.unidentified) == ((), ("a", "b"))
    assert np.isnan(result.standard_errors["a"]) and result.standard_errors["rho"] > 0


def test_a_parameter_without_effect_is_named():
    assert failure("do not identify 'phi'", {"level": 3}, ["a", "phi"]).unidentified == ("phi",)


def test_several_starts_find_a_second_solution():
    result = failure("cannot tell a = 1 from a = 3", {"hump": 3}, ["a"], bounds={"a": (0, 4)}, starts=5)
    assert set(result.starts["a"].round(6)) == {1, 3}


def test_other_starts_rescue_one_without_a_solution():
    result = calibrate({"impact": 1}, ["phi"], parameters={"phi": 0.6}, starts=6)
    assert result.converged
    np.testing.assert_allclose(result.starts["phi"], 1.5)


def test_weights_decide_a_compromise():
    result = failure("best compromise", {"level": 2, "a": 2}, ["a"], weights={"a": 12})
    assert result.parameters["a"] == pytest.approx((4 + 24) / (4 + 12))


@pytest.mark.parametrize("efficient", [True, False])
def test_matching_responses_is_generalized_least_squares(efficient):
    covariance = 0.02**2 * 0.6 ** np.abs(PERIODS - PERIODS[:, None]) * np.outer(1 + PERIODS, 1 + PERIODS)
    target = np.random.default_rng(0).multivariate_normal(1.4 * 0.8**PERIODS, covariance)
    weights = None if efficient else np.eye(6)
    result = calibrate(
        {"e": {"x": target}}, ["sigma", "rho"], responses, covariance=covariance, weights=weights
    )

    fitted, spread = optimize.curve_fit(
        lambda t, sigma, rho: sigma * rho**t,
        *(PERIODS, target, [1, 0.5], covariance if efficient else None, True),
        xtol=1e-14,
        ftol=1e-14,
    )
    sigma, rho = fitted
    if efficient:
        misses = sigma * rho**PERIODS - target
        assert result.p_value == pytest.approx(stats.chi2(4).sf(misses @ np.linalg.solve(covariance, misses)))
    else:
        slopes = np.stack([rho**PERIODS, sigma * PERIODS * rho ** (PERIODS - 1.0)])
        spread = spread @ slopes @ covariance @ slopes.T @ spread
    assert result.converged
    np.testing.assert_allclose(list(result.parameters.values()), fitted, rtol=1e-6)
    np.testing.assert_allclose(result.covariance, spread, rtol=1e-5)
    np.testing.assert_allclose(result.summary()["standard error"], np.sqrt(np.diag(spread)), rtol=1e-5)
    panel = result.plot().axes[0]
    np.testing.assert_array_equal(panel.lines[1].get_ydata(), result.fit["e"]["x"])
    assert panel.get_xlabel() and panel.get_ylabel()
    pyplot.close("all")


def test_misses_beyond_their_sampling_error_are_not_converged():
    covariance = pd.DataFrame(np.diag([0.01, 0.04]), ["a", "level"], ["a", "level"])
    result = failure("even allowing", {"level": 2, "a": 2}, ["a"], covariance=covariance)
    assert result.p_value == pytest.approx(stats.chi2(1).sf(50), rel=1e-6, abs=0)
    assert result.standard_errors["a"] == pytest.approx(0.1 / np.sqrt(2))


def test_sampling_error_excuses_neither_a_bound_nor_a_certain_target():
    failure(
        "within the bounds of 'a'", {"level": 3.1}, ["a"], bounds={"a": (0, 1.5)}, covariance={"level": 1}
    )
    noise = {"level": 100, "a": 0}
    failure("not met", {"level": 2, "a": 2}, ["a"], weights={"a": 12}, covariance=noise)


def test_other_targets_and_starts_compile_nothing(caplog):
    calibrate({"level": 3}, ["a"])
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        result = calibrate({"level": 5}, ["a"], parameters={"a": 7})
    assert result.parameters["a"] == pytest.approx(2.5)
    assert "Finished tracing" in caplog.text and "Finished XLA compilation" not in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"free": ["roh"]}, "Did you mean 'rho'"),
        ({"free": []}, "must list the parameters"),
        ({"free": ["a", "a"]}, "twice"),
        ({"free": {"a": (0, 1)}}, "list of names"),
        ({"targets": {}}, "must be a dict"),
        ({"targets": {"level": np.nan}}, "finite numbers"),
        ({"targets": {"levle": 1}}, "Did you mean 'level'"),
        ({"targets": {"level": [1, 2]}}, "has shape"),
        ({"targets": {"root": 1}}, "'root' has no finite value"),
        ({"parameters": {"phi": 0.5}}, "cannot start where the model has no solution"),
        ({"bounds": {"b": (0, 1)}}, "not free"),
        ({"bounds": {"a": (1, 0)}}, "lower first"),
        ({"weights": {"other": 1}}, "no target"),
        ({"weights": {"level": -1}}, "nowhere negative"),
        ({"covariance": np.eye(3)}, "2 by 2"),
        ({"covariance": np.ones((2, 2))}, "singular"),
        ({"covariance": {"level": 1}}, "lacks 'a'"),
        ({"optimizer": "adam"}, "must come from optax"),
        ({"starts": 0}, "`starts`"),
        ({"function": lambda solution: solution.steady_state["y"]}, "must return a dict"),
        ({"function": lambda solution: {"level": float(solution.steady_state["y"])}}, "is compiled"),
    ],
)
def test_bad_requests_are_explained(change, message):
    with pytest.raises(dj.ModelError, match=message):
        calibrate(**{"targets": {"level": 3, "a": 1.5}, "free": ["a"]} | change)
