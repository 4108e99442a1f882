"""The likelihood of models: its derivatives, unit roots, and what makes it singular."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from references import REFERENCE, assert_close, central_difference, with_gaps
from scipy import linalg, stats
from small_models import INDETERMINATE, NO_LAGS, TREND

import dsgejax as dj

NK3 = dj.load_model("nk3")
DATA = np.array(dj.load_data("us_sw07", NK3))[:30]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "sample"), [("sw07", with_gaps), ("sims2016", np.array)])
def test_gradient_and_hessian_against_finite_differences(name, sample):
    model = dj.load_model(name)
    data = sample(dj.load_data(model.sample.source, model))
    start = np.array([model.parameters[key] for key in model.priors])

    def value(scales):
        parameters = dict(zip(model.priors, start * scales, strict=True))
        return dj.log_likelihood(model, data, parameters, presample=model.sample.presample)

    along = jax.jit(lambda x, direction: jax.jvp(jax.value_and_grad(value), (x,), (direction,)))
    x = np.ones(len(start))
    differences = central_difference(lambda x: np.hstack(along(x, x)[0]), x)
    hessian = [along(x, direction)[1][1] for direction in np.eye(len(x))]
    assert_close(along(x, x)[0][1], differences[0], 1e-7)
    assert_close(hessian, differences[1:], 1e-7)


@pytest.mark.slow
def test_a_hessian_through_a_loop_over_samples():
    def total(x):
        return jax.lax.map(lambda y: dj.log_likelihood(NK3, y, {"kappa": x[0]}), DATA.reshape(2, 15, 3)).sum()

    along = jax.jit(lambda x: jax.jvp(jax.value_and_grad(total), (x,), (np.ones(1),)))
    x = np.array([0.1])
    assert_close(np.hstack(along(x)[1]), central_difference(lambda x: np.hstack(along(x)[0]), x, 1e-3)[:, 0])


def test_a_draw_without_a_solution_has_no_likelihood_and_a_zero_gradient():
    function = jax.value_and_grad(lambda p: dj.log_likelihood(NK3, DATA, p))
    values, gradients = jax.jit(jax.vmap(function))({"phi_pi": np.array([INDETERMINATE["phi_pi"], 1.5])})
    assert (values[0], gradients["phi_pi"][0]) == (-np.inf, 0)
    assert_close(values[1], dj.log_likelihood(NK3, DATA), 1e-12)
    assert dj.log_likelihood(NK3, DATA, INDETERMINATE) == -np.inf


@pytest.mark.slow
@pytest.mark.parametrize("sample", [np.array, with_gaps], ids=["complete", "gaps"])
@pytest.mark.parametrize("model", [NO_LAGS, TREND], ids=["no lags", "no leads"])
def test_value_gradient_and_solution_of_models_with_empty_blocks_in_one_program(model, sample):
    def function(x):
        value = dj.log_likelihood(model, sample(DATA[:12, : len(model.observables)]), {"s": x[0]})
        return value + dj.solve(model, {"s": x[0]}).decision_rule.array.sum()

    both = jax.jit(lambda x: (function(x), jax.grad(function)(x)))
    assert_close(both(np.ones(1))[1], central_difference(lambda x: both(x)[0], [1.0], 1e-3))


def test_traced_data_may_have_gaps():
    traced = jax.jit(lambda y: dj.log_likelihood(NK3, y))(with_gaps(DATA))
    assert_close(traced, dj.log_likelihood(NK3, with_gaps(DATA)), 1e-12)


def test_a_moving_average_that_hides_its_shocks():
    model = dj.Model(
        lambda lag, now, lead, shock, p: [now.u - shock.e, now.y - now.u - p.theta * lag.u],
        variables="u y",
        shocks="e",
        parameters={"theta": 0.5},
        steady_state={"u": 0, "y": 0},
        observables="y",
    )
    y, thetas = np.random.default_rng(0).normal(size=(100, 1)), np.array([0.5, 1.0, -1.0, 1.1, 3.0])
    variances = [linalg.toeplitz(np.r_[1 + theta**2, theta, np.zeros(98)]) for theta in thetas]
    expected = [stats.multivariate_normal.logpdf(y[:, 0], cov=variance) for variance in variances]
    assert_close(jax.vmap(lambda t: dj.log_likelihood(model, y, {"theta": t}))(thetas), expected, 1e-10)


@pytest.mark.slow
def test_a_model_with_many_states_against_its_autocovariances():
    """A sum of 64 autoregressions, which is enough for Chandrasekhar's recursions."""
    roots, names = np.linspace(-0.5, 0.9, 64), [f"x{i}" for i in range(64)]

    def equations(lag, now, lead, shock, p):
        each = [
            getattr(now, x) - p.scale * root * getattr(lag, x) - getattr(shock, f"e{x}")
            for x, root in zip(names, roots, strict=True)
        ]
        return [*each, now.y - sum(getattr(now, x) for x in names)]

    model = dj.Model(
        equations,
        variables=[*names, "y"],
        shocks=[f"e{x}" for x in names],
        parameters={"scale": 1.0},
        steady_state=dict.fromkeys([*names, "y"], 0),
        observables="y",
    )

    def expected(x):
        rho = x[0] * roots
        variance = linalg.toeplitz((rho ** np.arange(30)[:, None] / (1 - rho**2)).sum(axis=1))
        return stats.multivariate_normal.logpdf(DATA[:, 0], cov=variance)

    value, slope = jax.value_and_grad(lambda x: dj.log_likelihood(model, DATA[:, :1], {"scale": x}))(1.0)
    assert_close([value, slope], [expected([1.0]), *central_difference(expected, [1.0], 1e-4)], 1e-9)


def test_a_price_level_disturbs_neither_moments_nor_the_likelihood():
    model = NK3.replace(
        equations=lambda lag, now, *rest: (
            NK3.equations(lag, now, *rest) | {"prices": now.P - lag.P - now.infl}
        ),
        variables=[*NK3.variables, "P"],
        steady_state=lambda p: NK3.steady_state(p) | {"P": 0},
    )
    std, expected = (dj.moments(dj.solve(each)).std.array for each in (model, NK3))
    assert std[-1] == np.inf
    assert_close(std[:-1], expected)
    assert_close(dj.log_likelihood(model, DATA), dj.log_likelihood(NK3, DATA), 1e-10)


@pytest.mark.parametrize("sample", ["complete", "gaps"])
def test_the_diffuse_start_against_dynare(sample):
    model, data = (
        dj.load_model(REFERENCE / "diffuse" / "trend.mod"),
        pd.read_csv(REFERENCE / "diffuse" / f"{sample}.csv"),
    )
    for point in json.loads((REFERENCE / "diffuse" / "values.json").read_text())[sample]:
        assert_close(dj.log_likelihood(model, data, point["parameters"]), point["log_likelihood"])


def test_more_observables_than_shocks():
    with pytest.raises(dj.ModelError, match=r"4 observables .* 3 shocks.*measurement_errors=\{'x'"):
        dj.log_likelihood(NK3.replace(observables=[*NK3.observables, "x"]), np.ones((5, 4)))


@pytest.mark.parametrize(
    ("observables", "tied"),
    [
        ("dy r obs_rate", "'r' and 'obs_rate'"),
        ("r x dy", "'x' and 'dy'"),
        ("r obs_rate", "'r' and 'obs_rate'"),
    ],
)
def test_observables_tied_by_an_identity(observables, tied):
    model = NK3.replace(observables=observables)
    with pytest.raises(dj.ModelError, match=f"an identity ties the observables {tied}.*measurement error"):
        dj.log_likelihood(model, DATA[:, : len(model.observables)])
