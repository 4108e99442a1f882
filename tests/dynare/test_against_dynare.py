"""Dynare 5.3's numbers, for the reference models and for files that use the language's corners."""

import json
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest
from references import REFERENCE, assert_close, central_difference, dynare_values, with_gaps
from scipy.linalg import solve_discrete_lyapunov

import dsgejax as dj
from dsgejax.dynare import read_mod
from dsgejax.solver.state_space import variable_system

FILES = Path(__file__).parent / "files"
SAMPLES = {"likelihood": np.array, "likelihood_with_gaps": with_gaps}
VARIANTS = {
    "sims2016": ("sims2016", {}),
    "sw03": ("sw03", {}),
    "sw07": ("sw07", {}),
    "sw07_unit_root": ("sw07_trend", {}),
    "gk": ("gk", {}),
    "gk_frictionless": ("gk", {"banks": 0}),
    "dssw": ("dssw", {}),
    "dssw_flex": ("dssw", {"flex": "1"}),
    "dssw_bgg": ("dssw", {"bgg": True}),
}


@cache
def reference_model(name):
    stem, defines = VARIANTS[name]
    return read_mod(REFERENCE / "mod" / f"{stem}.mod", defines=defines)


def ours(parameters):
    return {
        "stderr_dw" if name == "s_w" and "s_A" in parameters else name: x for name, x in parameters.items()
    }


def assert_same_solution(solution, found, expected):
    variables = solution.model.variables
    assert list(variables) == list(expected["steady_state"])
    steady = jax.device_get(solution).steady_state
    assert_close([steady[name] for name in variables], list(expected["steady_state"].values()), floor=1)
    assert set(found) == set(expected["irf"])
    for shock, paths in expected["irf"].items():
        assert_close([found[shock][name] for name in paths], list(paths.values()), 1e-7, message=shock)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", VARIANTS)
def test_reference_solution(name, responses):
    solution, expected = dj.solve(reference_model(name)), dynare_values(name)
    assert_same_solution(solution, responses(solution, 20), expected)
    values = jax.device_get(solution).parameters
    for parameter, value in ours(expected["parameters"]).items():
        assert values[parameter] == pytest.approx(value, rel=1e-9, abs=1e-12), parameter


@pytest.mark.parametrize("name", ["sims2016", "sw03", "sw07"])
def test_reference_priors(name):
    model = reference_model(name)
    for point in dynare_values(name)["likelihood"]["points"]:
        assert set(ours(point["parameters"])) == set(model.priors)
        assert dj.log_prior(model, ours(point["parameters"])) == pytest.approx(point["log_prior"], abs=1e-6)


def textbook_likelihood(solution, series, data, presample):
    """The Kalman filter in NumPy, which spares each model the compilation of ours."""
    model, values = solution.model, jax.device_get(solution).parameters
    A, B, C, D, mean = jax.device_get(jax.jit(variable_system)(solution))
    rows = [model.variables.index(name) for name in series]
    errors = [values[model.measurement_errors[n]] if n in model.measurement_errors else 0 for n in series]
    state, P, total = np.zeros(len(A)), solve_discrete_lyapunov(A, B @ B.T), 0
    for t, row in enumerate(data):
        seen = ~np.isnan(row)
        Z, G, level = (M[rows][seen] for M in (C, D, mean))
        v, F = row[seen] - level - Z @ state, Z @ P @ Z.T + G @ G.T + np.diag(np.square(errors)[seen])
        K = np.linalg.solve(F, Z @ P @ A.T + G @ B.T).T
        state, P = A @ state + K @ v, A @ P @ A.T + B @ B.T - K @ F @ K.T
        P = (P + P.T) / 2
        if t >= presample:
            total -= (np.linalg.slogdet(2 * np.pi * F)[1] + v @ np.linalg.solve(F, v)) / 2
    return total


@pytest.mark.parametrize("key", SAMPLES)
@pytest.mark.parametrize("name", ["sims2016", "sw07", "sw07_unit_root", "dssw", "dssw_bgg"])
def test_reference_likelihood(name, key):
    model, expected = reference_model(name), dynare_values(name)[key]
    frame = dj.load_data(Path(dynare_values(name)["data"]).stem, None)
    assert model.observables in (tuple(frame), ())  # dssw.mod has no `varobs`
    for point in expected["points"]:
        solution = dj.solve(model, ours(point["parameters"]))
        found = textbook_likelihood(solution, list(frame), SAMPLES[key](frame), expected["presample"])
        assert found == pytest.approx(point["log_likelihood"], rel=1e-8)


def test_likelihood_of_sw03_on_simulated_data():
    model = reference_model("sw03")
    data = np.array(dj.load_data(REFERENCE / "away" / "sw03_simulated.csv", model))
    for point in json.loads((REFERENCE / "away" / "sw03.json").read_text()):
        solution = dj.solve(model, point["parameters"])
        found = textbook_likelihood(solution, model.observables, data, dj.load_model("sw03").sample.presample)
        assert found == pytest.approx(point["log_likelihood"], rel=1e-8)


@pytest.mark.filterwarnings("ignore:.*a variance changes", "ignore:The steady state lies on a kink")
@pytest.mark.parametrize("name", ["timing", "functions"])
def test_corners_of_the_language(name, responses):
    solution = dj.solve(read_mod(FILES / f"{name}.mod"))
    assert_same_solution(solution, responses(solution, 12), json.loads((FILES / f"{name}.json").read_text()))


@pytest.mark.filterwarnings("error::dsgejax.ModelWarning")
def test_every_prior_shape_with_correlated_shocks_and_errors():
    with pytest.warns(dj.ModelWarning, match="line 35: a shifted inverse gamma"):
        model = read_mod(FILES / "priors.mod")
    data = dj.load_data(model.sample.source, model)
    assert model.priors["h"] == dj.InverseGamma(0.5, 0.2, shift=0.1)
    dynares = model.replace(priors={**model.priors, "h": dj.InverseGamma(0.5 + 0.1, 0.2, shift=0.1)})
    assert dj.log_prior(dynares, dict(model.start)) == pytest.approx(6.77865182822, abs=1e-7)
    found = dj.log_likelihood(model, data, dict(model.start), presample=model.sample.presample)
    assert found == pytest.approx(-113.547184571, abs=1e-7)


def test_a_model_is_differentiable_and_batchable(load):
    model = load("""
        var y; varexo e; parameters rho mean size constant; rho = 0.5; mean = 2; size = 0.1;
        model; log(y) = constant + rho*log(y(-1)) + e; end;
        steady_state_model; constant = (1 - rho)*log(mean); y = mean; end;
        shocks; var e = size^2; end;
    """)
    points = np.array([[0.5, 2, 0.1], [0.8, 3, 0.2]])

    def impact(x):
        rule = dj.solve(model, {"rho": x[0], "mean": x[1], "size": x[2]}).decision_rule["y"]
        return rule["e"] * rule["y(-1)"]

    found = jax.jit(jax.vmap(jax.grad(impact)))(points)
    assert_close(found, [central_difference(np.prod, point) for point in points])
