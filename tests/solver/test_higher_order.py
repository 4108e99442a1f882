"""Second and third order against Dynare, closed forms and differences."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from nonlinear_models import ASSET, CUBIC, GROWTH, dynare_case
from references import assert_close, central_difference

import dsgejax as dj
from dsgejax.linalg.tensors import solve_tensor_stein


@cache
def solved(name, order):
    return dj.solve(dj.load_model(name), order=order)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("name", ["sims2016", "gk"])
def test_pruned_paths_and_moments_are_dynares(name, order):
    solution, dynare = solved(name, order), dynare_case(f"{name}_order{order}")
    path, moments = jax.device_get(
        (dj.simulate(solution, 12, shocks=dynare["shocks"]), dj.moments(solution, lags=2))
    )
    for variable, levels in dynare["path"].items():
        assert_close(path[variable], levels, message=variable)
        assert_close(moments.mean[variable], dynare["mean"][variable], floor=1e-4, message=variable)
        covariances = moments.std[variable] ** 2 * moments.cross_correlation[variable][variable]
        # Dynare 5.3's third-order autocovariances are wrong: see the next test.
        expected = [dynare["variance"][variable], *dynare["autocovariances"][variable][: 2 * (order == 2)]]
        assert_close(covariances[: len(expected)], expected, message=variable)


def test_the_autocorrelation_of_a_cube_is_the_closed_forms():
    """Dynare 5.3 gives 0.1391 and 0.0244: it takes the pruned system's innovations to be uncorrelated."""
    cube = dj.Model(
        lambda lag, now, lead, shock, p: [0.5 * lag.x + shock.e - now.x, now.x**3 - now.y],
        variables="x y",
        shocks="e",
        steady_state={"x": 0, "y": 0},
    )
    rho = 0.5 ** np.arange(3)
    assert_close(
        dj.moments(dj.solve(cube, order=3), lags=2).cross_correlation["y"]["y"], (9 * rho + 6 * rho**3) / 15
    )


@pytest.mark.slow
def test_third_order_autocovariances_agree_with_a_long_simulation():
    solution = solved("gk", 3)
    exact = dj.moments(solution, lags=2)
    paths = jax.jit(jax.vmap(lambda key: dj.simulate(solution, 5000, seed=key, burn_in=500)["Y"]))
    y = np.asarray(paths(jax.random.split(jax.random.key(0), 60))) - float(exact.mean["Y"])
    halves = np.mean(np.diff(y) ** 2, axis=1) / 2  # the variance less the first autocovariance
    error = halves.std() / np.sqrt(len(halves))
    dynare = dynare_case("gk_order3")
    assert abs(halves.mean() - exact.std["Y"] ** 2 * (1 - exact.autocorrelation["Y"])) < 3 * error
    assert abs(halves.mean() - (dynare["variance"]["Y"] - dynare["autocovariances"]["Y"][0])) > 3 * error


def burnside(x, risk, p):
    """The exact price, when the variance of future shocks is multiplied by `risk`."""
    i, (beta, theta, rho, mean, sigma) = np.arange(1, 600), (p[name] for name in ASSET.parameters)
    spread = i - 2 * rho * (1 - rho**i) / (1 - rho) + rho**2 * (1 - rho ** (2 * i)) / (1 - rho**2)
    level = theta * mean * i + risk * (theta * sigma / (1 - rho)) ** 2 * spread / 2
    return jnp.sum(beta**i * jnp.exp(level + theta * rho * (1 - rho**i) / (1 - rho) * (x - mean)))


def test_burnsides_prices_to_third_order():
    p, rule = ASSET.parameters, dj.solve(ASSET, order=3).decision_rule["v"]

    def derivative(*arguments):
        function = burnside
        for argument in arguments:
            function = jax.grad(function, argument)
        return function(p["mean"], 0.0, p)

    rho, sigma = p["rho"], p["sigma"]
    expected = {
        "constant": derivative(1),
        "e": sigma * (derivative(0) + derivative(0, 1)),
        "x(-1)*e": rho * sigma * derivative(0, 0),
        "e*e": sigma**2 * derivative(0, 0) / 2,
        "x(-1)*x(-1)*e": rho**2 * sigma * derivative(0, 0, 0) / 2,
    }
    np.testing.assert_allclose([rule[name] for name in expected], list(expected.values()), rtol=1e-10)
    at_rest = dj.solve(ASSET, order=3).stochastic_steady_state["v"]
    assert at_rest == pytest.approx(float(derivative() + derivative(1)), rel=1e-12)


@pytest.mark.parametrize("pruning", [True, False])
@pytest.mark.parametrize("order", [2, 3])
def test_brock_and_mirman_converge_at_the_orders_rate(order, pruning):
    def error(sigma):
        solution, shocks = dj.solve(GROWTH, {"sigma": sigma}, order=order), np.cos(np.arange(10.0))
        k, a, exact = float(solution.steady_state["k"]), 0.0, []
        for shock in shocks:
            a = 0.8 * a + sigma * shock
            exact.append(k := 0.36 * 0.95 * np.exp(a) * k**0.36)
        return np.abs(
            dj.simulate(solution, 10, shocks={"e": shocks}, pruning=pruning)["k"] - np.array(exact)
        ).max()

    assert np.log2(error(0.02) / error(0.01)) == pytest.approx(order + 1, abs=0.05)


def test_equations_with_arrays_give_the_same_rule():
    def with_arrays(*arguments):
        return jnp.cumsum(jnp.stack(list(ASSET.equations(*arguments).values())))

    theirs, ours = (
        dj.solve(model, order=3).decision_rule.array
        for model in (ASSET.replace(equations=with_arrays), ASSET)
    )
    assert_close(theirs, ours, 1e-12)


@pytest.mark.slow
def test_gradients_and_batches_go_through_third_order():
    def statistics(x):
        solution = dj.solve(ASSET, dict(zip(ASSET.parameters, x, strict=True)), order=3)
        moments = dj.moments(solution)
        return jnp.stack(
            [
                moments.mean["v"],
                moments.std["v"],
                moments.autocorrelation["v"],
                dj.irf(solution, 3, size=2)["e"]["v"][2],
            ]
        )

    x = np.array(list(ASSET.parameters.values()))
    assert_close(jax.jit(jax.jacrev(statistics))(x), central_difference(statistics, x), 1e-7)
    swept = dj.sweep(
        jax.value_and_grad(lambda p: dj.solve(ASSET, p, order=2).decision_rule["v"]["constant"]),
        {"rho": [0.5, 1.5]},
        batch_size=2,
    )
    assert swept[0][0] == pytest.approx(dj.solve(ASSET, order=2).decision_rule["v"]["constant"])
    assert np.isnan(swept[0][1]) and swept[1]["rho"][1] == 0


def test_a_cubics_moments_and_generalized_responses():
    solution, (rho, sigma, a, b, noise) = dj.solve(CUBIC, order=3), CUBIC.parameters.values()
    moments, v = dj.moments(solution, periods=200_000), sigma**2 / (1 - rho**2)
    chaos = np.array([(1 + 3 * b * v) ** 2 * v, 2 * a**2 * v**2, 6 * b**2 * v**3])
    variance = chaos.sum() + noise**2
    assert_close([moments.mean["y"], moments.std["y"] ** 2], [a * v, variance], 1e-12)
    assert_close(
        moments.cross_correlation["y"]["y"][1:4],
        [chaos @ rho ** (k * np.arange(1, 4)) / variance for k in (1, 2, 3)],
        1e-12,
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(10)
    x = np.sqrt(v) * nodes
    third = weights @ (x + a * x**2 + b * x**3 - a * v) ** 3 / weights.sum()
    assert moments.skewness["y"] == pytest.approx(third / variance**1.5, abs=0.04)
    assert moments.kurtosis["x"] == pytest.approx(3, abs=0.05)

    def mean_of_y(mean):
        spread = v * (1 - rho ** (2 * np.arange(1, 7)))
        return mean + a * (mean**2 + spread) + b * (mean**3 + 3 * mean * spread)

    without = 0.7 * rho ** np.arange(1, 7)
    expected = mean_of_y(without - 2 * sigma * rho ** np.arange(6)) - mean_of_y(without)
    assert_close(dj.irf(solution, 6, size=-2, start={"x": 0.7})["e"]["y"], expected, 1e-12)
    outlook = dj.forecast(solution, None, 6, start={"x": 0.7})
    assert_close(outlook.mean["y"], mean_of_y(without), 1e-12)
    assert outlook.upper["x"][0] == pytest.approx(without[0] + 1.645 * sigma, abs=0.06)


def test_the_expected_path_is_the_mean_over_all_shocks():
    """Three periods of a third-order path are a cubic in three shocks, which two nodes each integrate."""
    solution, start = dj.solve(GROWTH, {"sigma": 0.3}, order=3), {"k": 0.3, "a": 0.2}
    corners = np.array(np.meshgrid(*[[-1.0, 1.0]] * 3)).reshape(3, -1).T

    def mean(size):
        return np.mean(
            [
                dj.simulate(solution, 3, shocks={"e": row + np.array([size, 0, 0])}, start=start)["c"]
                for row in corners
            ],
            axis=0,
        )

    assert_close(dj.irf(solution, 3, size=1.5, start=start)["e"]["c"], mean(1.5) - mean(0), 1e-12)


def test_a_unit_root_leaves_the_other_moments_right():
    model = CUBIC.replace(
        equations=lambda lag, now, lead, shock, p: [
            *CUBIC.equations(lag, now, lead, shock, p).values(),
            lag.level + now.y - now.level,
            now.level - lag.level - now.change,
            now.level**2 - now.square,
        ],
        variables="x y level change square",
        steady_state=dict.fromkeys(["x", "y", "level", "change", "square"], 0),
    )
    moments, stationary = dj.moments(dj.solve(model, order=2)), dj.moments(dj.solve(CUBIC, order=2))
    assert_close(
        [moments.mean["change"], moments.std["change"]], [stationary.mean["y"], stationary.std["y"]], 1e-9
    )
    assert moments.std["level"] == moments.std["square"] == np.inf and np.isnan(moments.mean["level"])


def test_euler_errors_are_expectations_and_fall_with_the_order():
    errors = [dj.euler_errors(dj.solve(ASSET, order=order), 40, burn_in=0) for order in (1, 2, 3)]
    first, p = dj.solve(ASSET), ASSET.parameters
    path, slope, (nodes, weights) = (
        dj.simulate(first, 40),
        first.decision_rule["v"]["e"] / p["sigma"],
        np.polynomial.hermite_e.hermegauss(20),
    )
    x = (1 - p["rho"]) * p["mean"] + p["rho"] * path["x"][:, None] + p["sigma"] * nodes
    payoff = p["beta"] * np.exp(p["theta"] * x) * (1 + first.steady_state["v"] + slope * (x - p["mean"]))
    assert_close(errors[0]["price"], payoff @ weights / weights.sum() - path["v"], 1e-6)
    assert np.all(np.diff([each.summary().loc["price", "log10 mean"] for each in errors]) < -0.5)
    assert [text.get_text() for text in errors[0].plot(*errors[1:]).legends[0].texts] == [
        "first order",
        "second order",
        "third order",
    ]


def habit(lag, now, p):
    return jnp.log(now.c - 0.5 * lag.c)


@pytest.mark.slow
def test_welfare_is_that_of_a_value_function_in_the_model():
    def equations(lag, now, lead, shock, p):
        return GROWTH.equations(lag, now, lead, shock, p) | {
            "value": habit(lag, now, p) + p.beta * lead.W - now.W
        }

    start, valued = (
        {"k": 0.17, "c": 0.3, "a": 0.1},
        dj.solve(GROWTH.replace(equations=equations, variables="k c a W"), order=2),
    )
    found = dj.welfare(dj.solve(GROWTH, order=2), habit, "beta", start=start)
    expected = (
        valued.steady_state["W"],
        dj.simulate(valued, 1, shocks={}, start=start)["W"][0],
        dj.moments(valued).mean["W"],
    )
    assert_close([found.steady_state, found.conditional, found.unconditional], expected, 1e-12)


@pytest.mark.slow
def test_the_consumption_equivalent_of_log_utility():
    def of(sigma):
        return dj.welfare(dj.solve(ASSET, {"sigma": sigma}, order=2), lambda lag, now, p: jnp.log(now.v), 0.9)

    def gain(sigma):
        return of(sigma).consumption_equivalent(of(0.01), "v")["conditional"]

    assert gain(0.05) == pytest.approx(100 * np.expm1(0.1 * (of(0.05).conditional - of(0.01).conditional)))
    assert jax.grad(gain)(0.05) == pytest.approx(float(gain(0.050001) - gain(0.049999)) / 2e-6, rel=1e-6)
    with pytest.raises(dj.ModelError, match="does not depend on 'x'"):
        of(0.05).consumption_equivalent(of(0.01), "x")
    with pytest.warns(dj.ModelWarning, match="order=2"):
        dj.welfare(dj.solve(ASSET), lambda lag, now, p: jnp.log(now.v), 0.9)


@pytest.mark.slow
def test_calibration_and_sensitivity_take_the_order():
    def premium(solution):
        return {"risk": solution.stochastic_steady_state["v"] - solution.steady_state["v"]}

    goal = float(premium(dj.solve(ASSET, {"sigma": 0.02}, order=2))["risk"])
    found = dj.calibrate(ASSET, premium, {"risk": goal}, free=["sigma"], order=2)
    assert found.parameters["sigma"] == pytest.approx(0.02) and found.solution.order == 2
    assert dj.sensitivity(ASSET, premium, order=2).elasticity["risk"]["sigma"] == pytest.approx(2)


DATA = np.full(5, 0.36)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda s: dj.moments(s, hp_lambda=1600), "`moments` with a filter"),
        (lambda s: dj.moments(s).variance_decomposition["k"], "no decomposition"),
        (lambda s: dj.moments(s).skewness["k"], "periods="),
        (dj.forecast_error_decomposition, "`forecast_error_decomposition`.*second order"),
        (lambda s: dj.irf(s, delay=2), "`irf` with `delay`"),
        (lambda s: dj.simulate(s, 3, shocks={"e": [1]}, announced=True), "perfect_foresight"),
        (lambda s: dj.kalman_filter(s, DATA), "`kalman_filter`"),
        (lambda s: dj.historical_decomposition(s, DATA), "`historical_decomposition`"),
        (lambda s: dj.forecast(s, None, conditions={"c": [0.4]}), "`conditions`"),
        (lambda s: dj.log_likelihood(GROWTH, DATA, order=2, filter="kalman"), "Kalman filter needs"),
        (lambda s: dj.solve(GROWTH, order=4), "1, 2 or 3"),
        (lambda s: dj.solve(GROWTH, order=2, piecewise=True), "linear in each regime"),
        (lambda s: dj.simulate(s, 3, start={"kk": 1}), "Did you mean 'k'"),
        (lambda s: dj.welfare(s, habit, 1.0), r"must lie in \(0, 1\)"),
        (
            lambda s: dj.simulate(s, 10, shocks={"e": [0, 0, 2000]}, pruning=False),
            r"explodes in period \d.*pruning=True",
        ),
    ],
)
def test_what_needs_another_order_is_refused_by_name(call, name):
    with pytest.raises(dj.ModelError, match=name):
        call(dj.solve(GROWTH, order=2))


def test_a_model_too_large_for_its_order_is_refused_at_once():
    names = [f"x{i}" for i in range(800)]
    model = dj.Model(
        lambda lag, now, lead, shock, p: [lag[name] / 2 - now[name] for name in names], variables=names
    )
    with pytest.raises(dj.ModelError, match="need about 24,414 GiB"):
        dj.solve(model, order=3)


@pytest.mark.parametrize("shape", [(3,), (2, 4), (3, 2, 2, 4)])
def test_tensor_stein_equations_against_a_kronecker_product(shape):
    random = np.random.default_rng(len(shape))
    matrices, Q, whole = (
        [random.uniform(-1, 1, (n, n)) / n for n in shape],
        random.standard_normal(shape),
        np.eye(1),
    )
    for M in matrices:
        whole = np.kron(whole, M)
    assert_close(
        solve_tensor_stein(matrices, Q).ravel(), np.linalg.solve(np.eye(Q.size) - whole, Q.ravel()), 1e-12
    )
