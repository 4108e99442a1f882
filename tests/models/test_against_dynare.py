"""The nine models from the literature give Dynare's numbers, at their defaults and away from them."""

import json
from functools import cache
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from references import REFERENCE, assert_close, dynare_values, with_gaps

import dsgejax as dj

# Each model is compiled once for all its tests, and that takes most of their time.
QUICK = ("nk3", "rbc", "sims2016", "sw07")


def case(name, *others):
    return pytest.param(name, *others, marks=() if name in QUICK else pytest.mark.slow)


NAMES = sorted(path.stem for path in (REFERENCE / "values").glob("*.json"))
MODELS = list(map(case, NAMES))
WITH_US_LIKELIHOOD = list(map(case, ["sims2016", "sw07", "sw07_unit_root", "dssw", "dssw_bgg"]))
AWAY = [case(name, 0) for name in NAMES] + [case("sims2016", 1)]
SAMPLES = {"likelihood": np.array, "likelihood_with_gaps": with_gaps}


@cache
def data_of(name):
    model = dj.load_model(name)
    return np.array(dj.load_data(model.sample.source or REFERENCE / "away" / "sw03_simulated.csv", model))


@cache
def compiled(name):
    model = dj.load_model(name)

    def everything(parameters, data):
        solution = dj.solve(model, parameters)
        return {
            "solution": solution,
            "irf": dj.irf(solution, 20),
            "moments": dj.moments(solution, lags=0),
            "hp_moments": dj.moments(solution, hp_lambda=1600, lags=0),
            "shocks": dj.smooth(solution, data).shocks,
            "log_likelihood": dj.log_likelihood(model, data, parameters, presample=model.sample.presample),
        }

    # Each function runs a few times only, so optimizing it would take longer than it saves.
    return jax.jit(everything, compiler_options={"xla_backend_optimization_level": 0})


def ours(name, parameters=(), sample="likelihood"):
    defaults = dj.load_model(name).parameters
    free = {key: float(dict(parameters).get(key, default)) for key, default in defaults.items()}
    results = jax.device_get(compiled(name)(free, SAMPLES[sample](data_of(name))))
    assert results["solution"].ok
    return SimpleNamespace(**results)


def away(name, number):
    return json.loads((REFERENCE / "away" / f"{name}.json").read_text())[number]


def assert_same_values(table, expected, floor=1e-4):
    for name, value in expected.items():
        assert_close(table[name], value, floor=floor, message=name)


def assert_same_responses(responses, expected):
    assert set(responses) == set(expected)
    for shock, paths in expected.items():
        # Some variables do not respond, and Dynare gives them rounding noise.
        floor = 1e-4 * np.abs(list(paths.values())).max()
        for name, path in paths.items():
            assert_close(responses[shock][name][: len(path)], path, floor=floor, message=f"{shock}, {name}")


@pytest.mark.parametrize("name", MODELS)
def test_defaults_and_steady_state(name):
    solution, dynare = ours(name).solution, dynare_values(name)
    assert list(solution.model.shocks) == dynare["shocks"]
    assert_same_values(solution.parameters, dynare["parameters"])
    assert_same_values(solution.steady_state, dynare["steady_state"])


@pytest.mark.parametrize("name", MODELS)
def test_impulse_responses(name):
    assert_same_responses(ours(name).irf, dynare_values(name)["irf"])


@pytest.mark.parametrize(("kind", "tolerance"), [("moments", 1e-8), ("hp_moments", 1e-6)])
@pytest.mark.parametrize("name", MODELS)
def test_moments_and_variance_decompositions(name, kind, tolerance):
    moments, dynare = getattr(ours(name), kind), dynare_values(name)[kind]
    still = [variable for variable, std in dynare["std"].items() if not std or std < 1e-9]
    assert len(still) <= 2
    for variable, std in dynare["std"].items():
        if variable in still:
            assert moments.std[variable] < 1e-9
            continue
        assert_close(moments.std[variable], std, tolerance, message=variable)
        for statistic in ("autocorrelation", "variance_decomposition"):
            found = getattr(moments, statistic)[variable]
            found = getattr(found, "array", found)
            assert_close(found, dynare[statistic][variable], tolerance, 1, f"{statistic} of {variable}")


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("name", WITH_US_LIKELIHOOD)
def test_likelihood_and_smoothed_shocks(name, sample):
    dynare = dynare_values(name)[sample]
    assert dj.load_model(name).sample.presample == dynare["presample"]
    results = [ours(name, point["parameters"], sample) for point in dynare["points"]]
    for result, point in zip(results, dynare["points"], strict=True):
        assert_close(result.log_likelihood, point["log_likelihood"])
    assert_same_values(results[0].shocks, dynare["smoothed_shocks"])


@pytest.mark.parametrize("name", ["sims2016", case("sw03"), "sw07"])
def test_log_prior(name):
    model = dj.load_model(name)
    for point in dynare_values(name)["likelihood"]["points"]:
        assert set(point["parameters"]) == set(model.priors)
        assert_close(dj.log_prior(model, point["parameters"]), point["log_prior"])


@pytest.mark.parametrize(("name", "number"), AWAY)
def test_solution_away_from_the_defaults(name, number):
    dynare, model = away(name, number), dj.load_model(name)
    unmoved = [key for key, default in model.parameters.items() if dynare["parameters"][key] == default]
    assert unmoved in ([], ["fixed_cost"])
    assert set(dynare["steady_state"]) == set(model.variables)
    result = ours(name, dynare["parameters"])
    assert_same_values(result.solution.parameters, dynare["parameters"])
    assert_same_values(result.solution.steady_state, dynare["steady_state"])
    assert_same_responses(result.irf, dynare["irf"])


@pytest.mark.parametrize(("name", "number"), AWAY)
def test_likelihood_away_from_the_defaults(name, number):
    dynare = away(name, number)
    results = {sample: ours(name, dynare["parameters"], sample) for sample in SAMPLES}
    for sample, result in results.items():
        assert_close(result.log_likelihood, dynare[f"log_{sample}"], message=sample)
    for shock, path in dynare["smoothed_shocks_with_gaps"].items():
        assert_close(results["likelihood_with_gaps"].shocks[shock][: len(path)], path, message=shock)


@pytest.mark.parametrize("name", MODELS)
def test_nearly_all_of_the_prior_solves(name):
    model = dj.load_model(name)
    draws = dj.sample_prior(model, 20)
    points = [{**model.parameters, **{key: float(draws[key][i]) for key in draws}} for i in range(20)]
    assert np.isfinite(dj.log_prior(model))
    assert np.mean([np.isfinite(compiled(name)(p, data_of(name))["log_likelihood"]) for p in points]) >= 0.8


def test_sims_has_no_fixed_cost_when_it_is_switched_off():
    assert ours("sims2016").solution.parameters["F"] > 0
    assert ours("sims2016", {"fixed_cost": 0}).solution.parameters["F"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dssw", "dssw_flex", "dssw_bgg"])
def test_labor_share_follows_marginal_cost_without_a_fixed_cost(name):
    result = ours(name, {"Phi": 0})
    steady = result.solution.steady_state
    for response in result.irf.values():
        share, cost = (response[variable] / steady[variable] for variable in ("labor_share", "mc"))
        assert_close(share, cost, floor=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("point", [{}, {"zeta_p": 0.5, "lam_f_bar": 0.3, "h": 0.5, "S2": 2, "gamma": 0.01}])
def test_normalized_shocks_enter_the_log_linear_equations_with_a_coefficient_of_one(point):
    result = ours("dssw", point | {"iota_p": 0, "nu_m": 12, "zeta_w": 0.6})
    p, steady = result.solution.parameters, result.solution.steady_state
    beta, growth, h = p["beta"], np.exp(p["z_bar"]), p["h"]

    def logs(shock):
        return SimpleNamespace(**{x: path / (steady[x] or 1) for x, path in result.irf[shock].items()})

    x, slope = logs("e_lam"), (1 - p["zeta_p"] * beta) * (1 - p["zeta_p"])
    assert_close(p["zeta_p"] * (x.infl[0] - beta * x.infl[1]) - slope * x.mc[0], p["s_lam_normalized"])
    x = logs("e_mu")
    investment = x.i[0] - (beta * x.i[1] + x.q[0] / (p["S2"] * growth**2)) / (1 + beta)
    assert_close(investment, p["s_mu_normalized"])
    x = logs("e_chi")
    assert_close(x.m[0], p["s_chi_normalized"])
    x = logs("e_b")
    habit = (growth - h * beta) * (growth - h) * x.xi[0] - beta * h * growth * x.c[1]
    consumption = x.c[0] + habit / (growth**2 + beta * h**2)
    assert_close(consumption, p["s_b_normalized"] * (1 - beta * h * p["rho_b"] / growth))
    x, kept = logs("e_phi"), p["zeta_w"] * beta
    drift = p["iota_w"] * x.infl[0] - x.infl[1] + x.w[0] - x.w[1]
    curvature = (1 + p["lam_w"]) / p["lam_w"] * (1 + p["nu_l"])
    numerator = x.w1[0] - (1 - kept) * (1 + p["nu_l"]) * x.L[0] - kept * (x.w1[1] - curvature * drift)
    assert_close(numerator, p["s_phi_normalized"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("zeta_sp_b", "annual_spread", "expected"),
    [
        (0.05, 1.02, (0.3818688683, 0.1320849103, 0.6310078503)),
        (0.0559, 1.017444, (0.4993642276, 0.1313394837, 0.7368099792)),
    ],
)
def test_the_debt_contract_has_the_elasticity_asked_for(zeta_sp_b, annual_spread, expected):
    result = ours("dssw_bgg", {"zeta_sp_b": zeta_sp_b, "spread_bar": annual_spread**0.25})
    steady, response = result.solution.steady_state, result.irf["e_R"]
    assert_close([steady["sigma"], steady["mu_e"], steady["n"] / steady["k_bar"]], expected)
    q, k_bar, n = (response[name] / steady[name] for name in ("q", "k_bar", "n"))
    assert_close(response["spread"] / 400, zeta_sp_b * (q + k_bar - n))


def test_a_contract_without_a_root_has_no_steady_state():
    parameters = {**dj.load_model("dssw_bgg").parameters, "spread_bar": 0.999}
    result = compiled("dssw_bgg")(parameters, data_of("dssw_bgg"))
    assert result["solution"].status == dj.Status.NO_STEADY_STATE
    assert result["log_likelihood"] == -np.inf
