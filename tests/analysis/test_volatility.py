"""Laws of volatility in simulations, moments and welfare, against closed forms and SciPy."""

import jax
import numpy as np
import pytest
from references import assert_close
from scipy import stats

import dsgejax as dj

# Two AR(1)s, their sum, and the first of them a period late.
NORMAL = dj.Model(
    lambda lag, now, lead, shock, p: [
        p.rho * lag.a + p.s * shock.fat - now.a,
        p.rho * lag.b + shock.slow - now.b,
        now.a + now.b + 1 - now.y,
        lag.a + now.b - now.late,
    ],
    variables="a b y late",
    shocks="fat slow",
    parameters={"rho": 0.6, "s": 0.5, "root": 3.0, "size": 0.2, "noise": 0.3},
    derived=lambda p: {"degrees": p.root**2},
    steady_state={"a": 0, "b": 0, "y": 1, "late": 0},
    observables="y b",
    measurement_errors={"y": "noise"},
)
MODEL = NORMAL.replace(
    volatility={"fat": dj.StudentT("degrees"), "slow": dj.StochasticVolatility(0.8, "size")}
)
LOG_SCALE = 0.2 / np.sqrt(1 - 0.8**2)
FAT = 0.25 * stats.t(9).var()
SLOW = stats.lognorm(LOG_SCALE).moment(2)


def with_degrees(degrees):
    return dj.solve(MODEL, {"root": np.sqrt(degrees)})


def utility(lag, now, p):
    return -((now.y - 1) ** 2)


def test_drawn_shocks_are_the_seeds_normals_times_scales_that_follow_their_laws():
    drawn, normal = (dj.simulate(dj.solve(each), 100_000, seed=3, observed=True) for each in (MODEL, NORMAL))
    assert stats.kstest(drawn.shocks["fat"], stats.t(9).cdf).pvalue > 0.01
    assert stats.kstest(normal.shocks["fat"], stats.t(9).cdf).pvalue < 1e-6
    logs = np.log(drawn.shocks.array[:2] / normal.shocks.array[:2])
    assert logs[1].std() == pytest.approx(LOG_SCALE, rel=0.02)
    assert np.corrcoef(logs[1, 1:], logs[1, :-1])[0, 1] == pytest.approx(0.8, abs=0.01)
    # Nothing shares a key: a scale is unrelated to any normal of its own period or the next.
    together = np.vstack([logs[:, :-1], normal.shocks.array[:, :-1], normal.shocks.array[:, 1:]])
    assert np.abs(np.corrcoef(together) - np.eye(len(together))).max() < 0.015
    np.testing.assert_array_equal(drawn.shocks["error in y"], normal.shocks["error in y"])
    assert drawn["y"].var() == pytest.approx((FAT + SLOW) / 0.64 + 0.09, rel=0.03)


def test_reported_shocks_give_back_the_path_and_the_extended_path_draws_the_same():
    solution = dj.solve(MODEL)
    drawn = dj.simulate(solution, 6, seed=1)
    assert_close(dj.simulate(solution, 6, shocks=dict(drawn.shocks)).array, drawn.array, 1e-14)
    assert_close(dj.extended_path(MODEL, 6, seed=1).array, drawn.array, 1e-9)
    assert_close(dj.irf(solution, 3)["fat"]["a"], 0.5 * 0.6 ** np.arange(3))


@pytest.mark.parametrize("choice", [{}, {"hp_lambda": 1600}, {"band": (6, 32)}])
def test_moments_weigh_each_shock_by_its_variance(choice):
    found = dj.moments(dj.solve(MODEL), **choice)
    unit = dj.moments(dj.solve(NORMAL), **choice).std["b"] ** 2
    assert_close(found.std.array[:3] ** 2, unit * np.array([FAT, SLOW, FAT + SLOW]))
    assert_close(found.variance_decomposition["y"]["fat"], 100 * FAT / (FAT + SLOW))
    assert_close(found.correlation["a"]["y"], np.sqrt(FAT / (FAT + SLOW)))


def test_forecast_errors_and_welfare_weigh_each_shock_by_its_variance():
    solution = dj.solve(MODEL)
    shares = dj.forecast_error_decomposition(solution, 1, observed=True)["y"]
    assert_close(shares.array[:, 0], 100 * np.array([FAT, SLOW, 0.09]) / (FAT + SLOW + 0.09))
    found = dj.welfare(solution, utility, 0.9)
    assert_close(found.unconditional, -(FAT + SLOW) / 0.64 / 0.1)
    assert_close(found.conditional, -(FAT + SLOW) * 0.9 / (1 - 0.9 * 0.36) / 0.1)


def test_an_infinite_variance_spoils_only_what_its_shock_moves():
    solution = with_degrees(1.5)
    found = dj.moments(solution)
    np.testing.assert_allclose(found.std.array, [np.inf, np.sqrt(SLOW / 0.64), np.inf, np.inf])
    assert np.isnan([found.autocorrelation["y"], found.variance_decomposition["y"]["slow"]]).all()
    assert_close([found.autocorrelation["b"], found.mean["y"]], [0.6, 1])
    shares = dj.forecast_error_decomposition(solution, 2)
    np.testing.assert_allclose(shares["late"]["slow"], [100, np.nan])
    with pytest.raises(dj.ModelError, match="'fat' infinite"):
        dj.welfare(solution, utility, 0.9)
    assert np.isnan(jax.jit(lambda each: dj.welfare(each, utility, 0.9).conditional)(solution))


@pytest.mark.parametrize("degrees", [1, 2.5, 4, 16])
def test_a_moment_that_students_t_lacks_is_not_taken_from_the_sample(degrees):
    found = dj.moments(dj.solve(MODEL, {"root": np.sqrt(degrees), "rho": 0}), periods=200_000)
    mean, _, skewness, excess = stats.t(degrees).stats("mvsk")
    assert np.isfinite(found.mean["a"]) == np.isfinite(mean)
    np.testing.assert_allclose([found.skewness["a"], found.kurtosis["a"]], [skewness, 3 + excess], atol=0.1)
    assert found.kurtosis["b"] == pytest.approx(3 * np.exp(4 * LOG_SCALE**2), rel=0.1)


@pytest.mark.slow
def test_gradients_in_a_laws_parameters_go_through_batches():
    def variances(point):
        solution = dj.solve(MODEL, point)
        simulated = dj.simulate(solution, 50_000).shocks.array
        return dj.moments(solution).std["y"] ** 2 * 0.64, np.array([0.25, 1]) @ (simulated**2).mean(axis=1)

    points = {"root": np.array([3.0, 4.0]), "size": np.array([0.2, 0.1])}
    exact, simulated = jax.jit(jax.vmap(jax.jacrev(variances)))(points)
    root, size = points.values()
    expected = {"root": -root / (root**2 - 2) ** 2, "size": 4 * size / 0.36 * np.exp(2 * size**2 / 0.36)}
    for name in points:
        assert_close(exact[name], expected[name])
        np.testing.assert_allclose(simulated[name], expected[name], rtol=0.15)


def test_euler_errors_refuse_shocks_that_are_not_normal():
    with pytest.raises(dj.ModelError, match=r"'fat' and 'slow' a law of `volatility`"):
        dj.euler_errors(dj.solve(MODEL))


@pytest.mark.parametrize("model", [MODEL, NORMAL.replace(episodes=[dj.Episode(3, 4, scales={"fat": 2})])])
def test_constant_matrices_are_refused_where_they_vary(model):
    with pytest.raises(dj.ModelError, match="`state_space` has constant matrices"):
        dj.state_space(dj.solve(model))
