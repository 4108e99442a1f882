"""Solutions and their statuses against QZ and closed forms, under every transformation."""

import json
from collections import Counter
from pathlib import Path

import jax
import numpy as np
import pytest
from references import assert_close, central_difference, solve_by_qz
from small_models import INDETERMINATE, NO_LAGS, NO_SHOCKS

import dsgejax as dj
from dsgejax.model import parameter_vector, structure_of
from dsgejax.solver import linearize
from dsgejax.solver.perturbation.eigenvalues import balanced

# The priors keep to where a model is determinate, so some parameters are drawn more widely.
WIDER = {
    "sw07": {"r_pi": (0.7, 2), "rho_g": (0.5, 1.08)},
    "sims2016": {"phi_pi": (0.5, 2), "rho_G": (0.5, 1.1)},
}


def by_qz(model, system):
    return solve_by_qz(*balanced(model, system), np.zeros((len(system.steady), 0)))


def assert_same_rule(model, system, ours, in_relative_deviations):
    states, sizes = (
        structure_of(model).states,
        np.where(np.abs(system.steady) > 1e-8, np.abs(system.steady), 1),
    )
    assert_close(ours[:, : len(states)] * sizes[states] / sizes[:, None], in_relative_deviations[:, states])


@pytest.mark.parametrize("name", WIDER)
def test_the_status_agrees_with_qz_on_prior_draws(name):
    model, random = dj.load_model(name), np.random.default_rng(0)
    draws = dj.sample_prior(model, 1000) | {
        key: random.uniform(*span, 1000) for key, span in WIDER[name].items()
    }
    solutions, systems = dj.sweep(
        lambda p: (dj.solve(model, p), linearize(model, parameter_vector(model, p))), draws
    )
    counts = Counter(solutions.status.tolist())
    for place, status in enumerate(solutions.status):
        system = jax.tree.map(lambda leaf: leaf[place], systems)  # noqa: B023
        if status == dj.Status.NO_STEADY_STATE:
            assert not np.isfinite(system.steady).all()
            continue
        surplus, rule, _ = by_qz(model, system)
        if surplus:
            assert status == (dj.Status.INDETERMINATE if surplus > 0 else dj.Status.NO_STABLE_SOLUTION)
        assert (status == dj.Status.OK) == (rule is not None)
        if rule is not None:
            assert_same_rule(model, system, solutions._rule[place], rule)
    assert min(counts[dj.Status[key]] for key in ("OK", "INDETERMINATE", "NO_STABLE_SOLUTION")) > 50


SECOND_ORDER = dj.Model(
    lambda lag, now, lead, shock, p: [
        p.a * lead.x + p.c * lag.x + shock.e - now.x,
        0.6 * lag.u - 0.7 * lag.v - now.u,
        0.7 * lag.u + 0.6 * lag.v - now.v,
        now.x + now.u - now.total,
    ],
    variables="x u v total",
    shocks="e",
    parameters={"a": 0.4, "c": 0.4},
    steady_state=dict.fromkeys(["x", "u", "v", "total"], 0),
)


@pytest.mark.parametrize(
    ("a", "c", "roots"), [(0.4, 0.4, [0.5, 2]), (2, 0.12, [0.2, 0.3]), (0, 0.4, [0.4, np.inf])], ids=str
)
def test_eigenvalues_are_the_roots_with_or_without_a_solution(a, c, roots):
    found = dj.solve(SECOND_ORDER, {"a": a, "c": c}, check=False).eigenvalues
    assert np.all(np.diff(np.abs(found)) > -1e-12)
    np.testing.assert_allclose(found[found.imag == 0], roots, rtol=1e-12)
    np.testing.assert_allclose(sorted(found[found.imag != 0], key=np.imag), [0.6 - 0.7j, 0.6 + 0.7j])


def test_eigenvalues_need_plain_values_and_a_steady_state():
    with pytest.raises(dj.ModelError, match="plain values"):
        jax.jit(lambda a: dj.solve(SECOND_ORDER, {"a": a}).eigenvalues)(0.4)
    with pytest.raises(dj.ModelError, match="status NO_STEADY_STATE has no eigenvalues"):
        _ = dj.solve(SECOND_ORDER, {"a": np.nan}, check=False).eigenvalues


def test_models_without_lags_or_shocks():
    assert dj.irf(dj.solve(NO_LAGS), 2)["e"]["y"].tolist() == pytest.approx([3, 0])
    assert dj.solve(NO_SHOCKS).decision_rule["y"]["y(-1)"] == pytest.approx(0.5)


@pytest.mark.parametrize(("root", "ok"), [(1, True), (-1, True), (1 + 5e-7, True), (1 + 2e-6, False)])
def test_a_root_is_stable_up_to_dynares_threshold(root, ok):
    assert dj.solve(NO_SHOCKS, {"rho": root}, check=False).ok == ok


def test_a_double_unit_root_solves_and_an_explosive_one_does_not():
    model = dj.Model(
        lambda lag, now, lead, shock, p: [
            now.g - (1 + p.root) * lag.g + p.root * lag.before - shock.e,
            now.before - lag.g,
            now.q - 0.5 * lead.q - now.g,
        ],
        variables="g before q",
        shocks="e",
        parameters={"root": 1},
        steady_state={"g": 0, "before": 0, "q": 0},
    )
    responses = dj.irf(dj.solve(model), 4)["e"]
    assert_close([responses["g"], responses["q"]], [[1, 2, 3, 4], [4, 6, 8, 10]])
    assert dj.solve(model, {"root": 1.0001}, check=False).status == dj.Status.NO_STABLE_SOLUTION


def volatility(x):
    return dj.moments(dj.solve(dj.load_model("nk3"), {"phi_pi": x[0], "kappa": x[1]})).std["infl"]


def test_transformations_compose_and_a_bad_draw_leaves_its_neighbours_alone():
    points = np.array([[1.5, 0.1], [INDETERMINATE["phi_pi"], 0.1], [np.nan, 0.1], [2.0, 0.3]])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(volatility)))(points)
    assert np.isnan(values).tolist() == [False, True, True, False]
    assert not np.any(gradients[1:3])
    assert_close(values[3], volatility(points[3]), 1e-12)
    assert_close(gradients[0], central_difference(volatility, points[0], 1e-3))
    summed = jax.jit(jax.grad(lambda x: jax.vmap(volatility)(x)[0]))
    assert_close(summed(points)[0], gradients[0])
    hessian = central_difference(lambda x: summed(np.array([x, *points[1:]]))[0], points[0], 1e-3)
    assert_close(jax.jit(jax.hessian(volatility))(points[0]), hessian)


def test_new_values_compile_nothing(caplog):
    volatility([1.5, 0.1])
    with jax.log_compiles():
        assert float(volatility([2, np.float64(0.2)])) > 0
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records


def test_draws_at_which_a_doubling_is_nearly_singular():
    model = dj.load_model("sw07")
    for point in json.loads(Path(__file__).with_name("unlucky_draws.json").read_text()):
        system = jax.device_get(linearize(model, parameter_vector(model, point)))
        assert_same_rule(model, system, dj.solve(model, point)._rule, by_qz(model, system)[1])
