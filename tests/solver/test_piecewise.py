"""Occasionally binding constraints, against OccBin and against exact paths."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from nonlinear_models import ZLB, dynare_case
from references import assert_close, central_difference

import dsgejax as dj


def test_two_spells_at_the_bound_are_occbins():
    dynare = dynare_case("nk_zlb_occbin")
    path = dj.simulate(dj.solve(ZLB, piecewise=True), 40, shocks=dynare["shocks"])
    for name, levels in dynare["path"].items():
        assert_close(path[name], levels, 1e-7, floor=1e-3, message=name)
    at_bound = np.isclose(dynare["path"]["obs_rate"], 0.05)
    np.testing.assert_array_equal(path.regimes["lower bound"], at_bound)
    assert (
        np.sum(np.diff(1 * at_bound) == 1) == 2
        and path.linear["obs_rate"].min() < 0
        and path.status == dj.Status.OK
    )
    assert [line.get_label() for line in path.plot().axes[0].lines] == ["nonlinear", "linear"]


def test_responses_and_forecasts_honour_the_bound():
    solution, start = dj.solve(ZLB, piecewise=True), {"d": 0.03}
    responses = dj.irf(solution, 40, size=-2, shocks="e_r", start=start)
    with_shock, without = (
        dj.simulate(solution, 40, shocks={"e_r": [size]}, start=start) for size in (-2.0, 0.0)
    )
    assert_close(responses["e_r"]["y"], with_shock["y"] - without["y"], 1e-12)
    np.testing.assert_array_equal(responses.regimes["e_r"]["lower bound"], with_shock.regimes["lower bound"])
    outlook = dj.forecast(solution, None, 4, start=start)
    assert_close(outlook.lower["obs_rate"], np.full(4, 0.05))
    assert np.all(outlook.mean["obs_rate"] > 0.05) and 0.5 < outlook.regimes["lower bound"][1] < 1


# Linear in each regime, so that perfect foresight is the exact answer. The rate has a floor and a ceiling,
# and the limit on debt binds in the steady state.
CORRIDOR = dj.Model(
    lambda lag, now, lead, shock, p: {
        "demand": 0.5 * lead.x - now.r + now.g - now.x,
        "rate": jnp.clip(p.phi * now.x, -0.5, 0.3) - now.r,
        "spending": 0.8 * lag.g + shock.e - now.g,
        "debt": 0.5 * lag.debt + 0.2 * lead.debt + 0.7 + now.x - now.multiplier - now.debt,
        "collateral": jnp.minimum(now.multiplier, 1 - now.debt),
    },
    variables="x r g debt multiplier",
    shocks="e",
    parameters={"phi": 1.5},
    steady_state={"x": 0, "r": 0, "g": 0, "debt": 1, "multiplier": 0.4},
)


@pytest.mark.parametrize("seed", range(4))
def test_several_constraints_give_the_exact_path_after_each_surprise(seed):
    shocks = 1.5 * np.random.default_rng(seed).standard_normal(12) - np.r_[2, np.zeros(11)]
    path = dj.simulate(dj.solve(CORRIDOR, piecewise=True), 12, shocks={"e": shocks})
    exact = dj.extended_path(CORRIDOR, 12, shocks={"e": shocks}, horizon=150)
    assert_close(path.array, exact.array, 1e-9)
    np.testing.assert_array_equal(path.regimes.array, exact.regimes.array)
    assert path.regimes.keys() == ("rate", "rate (2)", "collateral")
    assert path.regimes["collateral"].any() and path.regimes["rate"].any()
    np.testing.assert_array_equal(path.regimes["collateral"], path["debt"] < 1 - 1e-9)


@pytest.mark.slow
def test_gradients_against_differences():
    def outcome(x):
        return dj.simulate(dj.solve(CORRIDOR, {"phi": x[0]}, piecewise=True), 12, shocks={"e": x[1:]})[
            "debt"
        ] @ np.arange(12.0)

    x = np.array([1.5, -2.1, 0.3, 4.2])
    assert_close(jax.jit(jax.grad(outcome))(x), central_difference(outcome, x), 1e-7)


# With a gain above one, y = max(0, gain y - 1 + g) has two solutions for g < 1, and none beyond.
FEEDBACK = dj.Model(
    lambda lag, now, lead, shock, p: {
        "spiral": jnp.maximum(0, p.gain * now.y - 1 + now.g) - now.y,
        "push": p.rho * lag.g + shock.e - now.g,
    },
    variables="y g",
    shocks="e",
    parameters={"gain": 0.5, "rho": 0.0},
    steady_state={"y": 0, "g": 0},
)


def spiral(parameters, size):
    return dj.simulate(dj.solve(FEEDBACK, parameters, piecewise=10), 4, shocks={"e": [0, size]})


def test_cycles_rivals_and_long_spells_are_reported():
    with pytest.warns(dj.ModelWarning, match="From period 0, several sequences of regimes of 'spiral'"):
        assert not spiral({"gain": 2}, 0.5)["y"].any()
    with pytest.raises(dj.ModelError, match="In period 1, the guessed regimes of 'spiral' cycle"):
        spiral({"gain": 2}, 3.0)
    with pytest.raises(dj.ModelError, match=r"In period 1, 'spiral' is expected to stay.*piecewise=200"):
        spiral({"rho": 0.95}, 3.0)


def test_in_a_batch_each_trouble_is_a_status_of_its_own():
    draws = {"gain": np.array([0.5, 2, 2, 0.5]), "rho": np.array([0, 0, 0, 0.95])}
    paths = jax.vmap(spiral)(draws, np.array([3, 0.5, 3, 3]))
    assert [dj.Status(code).name for code in paths.status] == [
        "OK",
        "SEVERAL_PATHS",
        "REGIMES_CYCLE",
        "STILL_BINDING",
    ]
    np.testing.assert_allclose(paths["y"], [[0, 4, 0, 0], [0] * 4, *[[0] + [np.nan] * 3] * 2], atol=1e-12)


@pytest.mark.parametrize("statistic", [jnp.sum, jnp.var])
def test_a_failed_path_that_is_masked_out_leaves_the_gradient_finite(statistic):
    # The first path has y = (0, 2 / (1 - gain), 0, 0). The others cycle, and bind for too long.
    def total(gain):
        draws = {"gain": gain + np.array([0, 1.5, 0]), "rho": np.array([0, 0, 0.95])}
        paths = jax.vmap(spiral, (0, None))(draws, 3.0)
        return jnp.where(paths.status == dj.Status.OK, jax.vmap(statistic)(paths["y"]), 0).sum()

    exact = jax.grad(lambda gain: statistic(jnp.array([0, 2 / (1 - gain), 0, 0])))
    assert_close(jax.jit(jax.grad(total))(0.5), exact(0.5), 1e-12)


def test_the_periods_before_a_failure_keep_their_gradient():
    def first_period(gain):
        solution = dj.solve(FEEDBACK, {"gain": gain, "rho": 0.7}, piecewise=10)
        path = dj.simulate(solution, 3, shocks={"e": [1.2, 500]})
        return path["y"][0], path.status

    slope, status = jax.jit(jax.grad(first_period, has_aux=True))(0.5)
    assert status == dj.Status.STILL_BINDING
    assert_close(slope, 0.2 / 0.5**2, 1e-12)


@pytest.mark.parametrize("size", [3.0, 30.0, 3e3])
def test_a_long_horizon_gives_the_exact_path_in_each_of_its_windows(size):
    # The spells last 37, 112 and 263 periods, and the windows 60, 240 and 300.
    solution = dj.solve(FEEDBACK, {"rho": 0.97}, piecewise=300)
    path = dj.simulate(solution, 270, shocks={"e": [size]})
    assert_close(path["y"], 2 * np.maximum(size * 0.97 ** np.arange(270) - 1, 0), 1e-10)


def test_a_horizon_that_cannot_fit_is_refused():
    with pytest.raises(dj.ModelError, match="`piecewise` is 1,000,000, above the limit"):
        dj.solve(FEEDBACK, piecewise=10**6)


def test_a_regime_that_binds_at_rest_and_a_shock_without_variance_are_named(tmp_path):
    text = """
    var y tax; varexo e;
    model;
    y = 1 + e - tax;
    [name='cap', relax='cap'] tax = 0;
    [name='cap', bind='cap'] y = 0.9;
    end;
    occbin_constraints; name 'cap'; bind y > 0.9; relax tax < 0; end;
    steady_state_model; y = 1; tax = 0; end;
    """
    (tmp_path / "cap.mod").write_text(text)
    solution = dj.solve(dj.load_model(tmp_path / "cap.mod"), {"stderr_e": 0}, piecewise=3)
    with (
        pytest.warns(dj.ModelWarning, match="'stderr_e' is zero"),
        pytest.raises(dj.ModelError, match="'cap' binds in the steady state of its `relax` equations"),
    ):
        dj.simulate(solution, 2, shocks={"e": [1]})
