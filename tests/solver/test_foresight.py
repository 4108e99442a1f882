"""Perfect-foresight paths against Dynare, closed forms and differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from nonlinear_models import GROWTH, ZLB, dynare_case
from references import assert_close, central_difference

import dsgejax as dj
from dsgejax.linalg.newton import eliminate


@pytest.mark.parametrize("name", ["gk", "nk_zlb"])
def test_paths_are_dynares(name):
    dynare = dynare_case(f"{name}_foresight")
    path = jax.device_get(dj.perfect_foresight(dj.load_model(name), 200, shocks=dynare["shocks"]))
    for variable, levels in dynare["path"].items():
        assert_close(path[variable][:40], levels, 1e-7, floor=1e-3, message=variable)
    if name == "nk_zlb":
        np.testing.assert_array_equal(path.regimes["lower bound"], np.isclose(path["obs_rate"], 0.05))
        assert path.regimes["lower bound"].sum() > 5


def capital(k, shocks, betas):
    """Brock and Mirman's path. The saving rate solves `s / (1 - s) = alpha beta / (1 - s(+1))` backward."""
    rates, a, path = [0.36 * betas[-1]], 0.0, []
    for beta in betas[::-1]:
        rates.append(0.36 * beta / (1 - rates[-1] + 0.36 * beta))
    for shock, rate in zip(shocks, rates[::-1], strict=False):
        a = 0.8 * a + 0.05 * shock
        path.append(k := rate * np.exp(a) * k**0.36)
    return np.array(path)


def padded(values, fill=0.0):
    return np.r_[values, np.full(150 - len(values), fill)]


@pytest.mark.parametrize("start", [0.1, 1e-6], ids=["near", "by homotopy"])
def test_brock_and_mirman_with_shocks_and_changes(start):
    path = dj.perfect_foresight(
        GROWTH, 150, shocks={"e": [0, 5, -3]}, initial={"k": start}, changes={"beta": [0.95, 1.2, 0.9]}
    )
    assert_close(path["k"], capital(start, padded([0, 5, -3]), padded([0.95, 1.2], 0.9)), 1e-10)
    assert (
        path.terminal["k"] == pytest.approx((0.36 * 0.9) ** (1 / 0.64))
        and path.initial["k"] == start
        and path.ok
    )


def test_a_surprise_replaces_what_was_expected():
    path = dj.perfect_foresight(
        GROWTH,
        150,
        shocks={"e": [0] * 5 + [2]},
        changes={"beta": [0.95] * 4 + [0.7]},
        surprises={2: {"beta": 0.9}},
    )
    before = capital(float(path.initial["k"]), padded([]), padded([0.95] * 4, 0.7))[:2]
    assert_close(
        path["k"], np.r_[before, capital(before[-1], padded([0, 0, 0, 2]), padded([], 0.9))[:-2]], 1e-10
    )


def test_the_linear_path_is_the_first_order_solutions():
    shocks = {"e_d": [8, 0, 0, 1]}
    with pytest.warns(dj.ModelWarning, match="crosses a kink"):
        linear = dj.simulate(dj.solve(ZLB), 200, shocks=shocks, announced=True)
    assert_close(dj.perfect_foresight(ZLB, 200, shocks=shocks).linear.array, linear.array, 1e-9)


def test_the_extended_path_of_a_certainty_equivalent_model_is_exact():
    path = dj.extended_path(GROWTH, 8, seed=3, horizon=150)
    np.testing.assert_array_equal(path.shocks.array, dj.simulate(dj.solve(GROWTH), 8, seed=3).shocks.array)
    assert_close(path["k"], capital((0.36 * 0.95) ** (1 / 0.64), path.shocks["e"], [0.95] * 8), 1e-10)


def test_derivatives_by_parameters_paths_and_the_start():
    def outcome(x):
        path = dj.perfect_foresight(
            GROWTH, 150, {"alpha": x[0]}, shocks={"e": x[1:3]}, initial={"k": x[3]}, changes={"beta": x[4:]}
        )
        return jnp.log(path["c"]) @ 0.9 ** np.arange(150)

    x, gradient = np.array([0.36, 1, -2, 0.1, 0.97, 0.9]), jax.jit(jax.grad(outcome))
    assert_close(gradient(x), central_difference(outcome, x), 1e-7)
    assert_close(
        jax.jit(lambda x: jax.jvp(gradient, (x,), (np.eye(6)[4],))[1])(x),
        central_difference(gradient, x)[:, 4],
        1e-6,
    )


@pytest.mark.slow
def test_the_extended_path_has_two_derivatives():
    def last(alpha):
        return dj.extended_path(GROWTH, 3, {"alpha": alpha[0]}, horizon=40)["k"][-1]

    x, gradient = np.array([0.36]), jax.jit(jax.grad(last))
    assert_close(jax.jit(jax.jacfwd(gradient))(x), central_difference(gradient, x), 1e-6)


def one_equation(residual, **arguments):
    return dj.Model(lambda *each: {"law": residual(*each)}, variables="y", shocks="e", **arguments)


@pytest.mark.slow
def test_purely_forward_and_purely_backward_models():
    forward = one_equation(
        lambda lag, now, lead, shock, p: jnp.sqrt(lead.y) + shock.e - now.y, steady_state={"y": 1}
    )
    assert_close(dj.perfect_foresight(forward, 5, shocks={"e": [0, 0, 15]})["y"], [2, 4, 16, 1, 1], 1e-12)
    growing = one_equation(lambda lag, now, lead, shock, p: lag.y + 2 + shock.e - now.y)
    for terminal in (None, {"y": 0}):
        assert_close(
            dj.perfect_foresight(growing, 5, initial={"y": 1}, terminal=terminal)["y"],
            [3, 5, 7, 9, 11],
            1e-12,
        )


# It has a path only while the shock is above -1 less the lag's half.
ROOT = one_equation(
    lambda lag, now, lead, shock, p: now.y**2 - p.level - p.rho * jnp.maximum(lag.y - 1, -0.1) - shock.e,
    parameters={"level": 1, "rho": 1},
    steady_state=lambda p: {"y": jnp.where(p.level > 0, 1.0, jnp.nan)},
)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shocks": {"e": [0, 0, -4]}}, r"reached 2[45]\.\d%.*equation 'law' in period 2"),
        ({"surprises": {3: {"e": [0, -4]}}}, "in period 4"),
        ({"changes": {"levle": 1}}, "Did you mean 'level'"),
        ({"shocks": {"e": [1, np.nan]}}, "missing values"),
        ({"shocks": {"e": np.ones(31)}}, "raise `periods`"),
        ({"surprises": {0: {"e": 1}}}, "from 1 to 29"),
        ({"initial": {"y": [1, 2]}}, "one finite number"),
    ],
)
def test_failures_name_their_cause(arguments, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.perfect_foresight(ROOT, 30, **arguments)


def test_a_change_that_leaves_no_steady_state_is_named():
    with pytest.raises(dj.ModelError, match="steady state at the parameters' last values"):
        dj.perfect_foresight(GROWTH, 150, changes={"beta": -1})


def test_a_path_that_depends_on_its_end_is_warned_of():
    with pytest.warns(dj.ModelWarning, match="not settled by period 29: 'y'"):
        dj.perfect_foresight(ROOT, 30, {"rho": 1.95}, shocks={"e": [0.01]})
    with pytest.warns(dj.ModelWarning, match="'law' still binds"):
        dj.perfect_foresight(ROOT, 30, shocks={"e": np.full(30, -0.5)})
    with pytest.warns(dj.ModelWarning) as caught:
        dj.perfect_foresight(ZLB, 200, {"phi_pi": 0.5, "phi_y": 0}, shocks={"e_r": [0.001]})
    assert any("indeterminate" in str(each.message) for each in caught)


@pytest.mark.slow
def test_a_change_that_recalibrates_is_warned_of():
    with pytest.warns(dj.ModelWarning, match="steady state sets 'psi'"):
        path = dj.perfect_foresight(dj.load_model("rbc"), 200, changes={"delta": 0.03})
    assert path["k"][-1] == pytest.approx(
        float(dj.solve(dj.load_model("rbc"), {"delta": 0.03}).steady_state["k"]), rel=1e-4
    )


@pytest.mark.slow
def test_in_a_sweep_each_failure_is_a_status_with_a_zero_gradient():
    def first(p):
        path = dj.perfect_foresight(ROOT, 30, {"level": p["level"], "rho": p["rho"]}, shocks={"e": p["size"]})
        return path["y"][0], path.status

    draws = {"size": [3.0, -4, 0.01, 3], "level": [1.0, 1, 1, -1], "rho": [1.0, 1, 1.95, 1]}
    (values, codes), gradients = dj.sweep(jax.value_and_grad(first, has_aux=True), draws, batch_size=4)
    assert [dj.Status(code).name for code in codes] == ["OK", "NO_PATH", "NOT_SETTLED", "NO_STEADY_STATE"]
    np.testing.assert_allclose(values, [2, np.nan, 1.01**0.5, np.nan])
    np.testing.assert_allclose(gradients["size"], [0.25, 0, 0.5 / 1.01**0.5, 0])


@pytest.mark.parametrize("n", [1, 4, 12])
def test_elimination_factors_a_matrix(n):
    M = np.eye(n) + np.random.default_rng(n).uniform(-1, 1, (n, n)) / n
    factors = np.asarray(eliminate(jnp.asarray(M)))
    assert_close((np.eye(n) + np.tril(factors, -1)) @ np.triu(factors), M, 1e-13)
