"""Mistakes in a model's definition, each named in the user's own words."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dsgejax as dj


def model_with(second=lambda now, p: now.y - p.mu - now.x, **changes):
    def equations(lag, now, lead, shock, p):
        return {"state": now.x - p.rho * lag.x - shock.e, "level": second(now, p)}

    arguments = {"variables": ["x", "y"], "shocks": ["e"], "parameters": {"rho": 0.5, "mu": 1.0}}
    return dj.Model(changes.pop("equations", equations), **arguments | changes)


def with_if(now, p):
    if now.x > 0:
        return now.y
    return -now.y


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variables": ["x", "y", "z"]}, "2 equations for 3 variables. No equation holds 'z'"),
        ({"variables": ["x"], "second": lambda now, p: now.x}, "2 equations for 1 variables.*Walras"),
        ({"second": lambda now, p: now.x}, "No equation holds 'y'"),
        ({"second": lambda now, p: now.yy}, "no variable 'yy'. Did you mean 'y'"),
        ({"second": lambda now, p: now.y - p.Rho}, "no parameter 'Rho'. Did you mean 'rho'"),
        ({"second": lambda now, p: now.y - now.mu}, "'mu' is a parameter.*`p.mu`"),
        ({"variables": ["x", "y", "x"]}, "'x' is declared twice"),
        ({"shocks": ["e", "rho"]}, "'rho' is declared twice, in `shocks` and `parameters`"),
        ({"observables": ["Y"]}, "Did you mean 'y'"),
        ({"second": with_if}, r"(?s)test_model.py, line \d+.*jnp.where.*if now.x > 0"),
        ({"second": lambda now, p: math.log(now.y)}, "`math.log` cannot.*`jnp.log`"),
        ({"second": lambda now, p: np.exp(now.y)}, "`np.exp` cannot.*`jnp.exp`"),
        ({"second": lambda now, p: max(now.y, 0)}, "jnp.maximum"),
        ({"second": lambda now, p: now.y == p.mu}, "'level' is a comparison"),
        ({"equations": lambda lag, now: []}, r"must take `\(lag, now, lead, shock, p\)`"),
        ({"parameters": {"rho": "high", "mu": 1}}, "'rho' in `parameters` must be a finite number"),
        ({"steady_state": lambda p: {"x": 0, "yy": 1}}, "returns 'yy'.*Did you mean 'y'"),
        ({"guess": {"yy": 1}}, "Did you mean 'y'"),
        ({"priors": {"rh": dj.Normal(0, 1)}}, "Did you mean 'rho'"),
        ({"second": lambda now, p: now.y, "priors": {"mu": dj.Normal(0, 1)}}, "'mu', which is unused"),
        ({"derived": lambda p: {"z": 2 * p.mu}, "priors": {"z": dj.Normal(0, 1)}}, "'z', which is derived"),
        ({"observables": ["y"], "measurement_errors": {"x": "mu"}}, "'x', which is not an observable"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(dj.ModelError, match=message):
        model_with(**changes)


def test_a_shock_that_appears_nowhere_is_named():
    with pytest.warns(dj.ModelWarning, match="No equation holds the shock 'u'"):
        model_with(shocks=["e", "u"])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"rh": 1}, "Did you mean 'rho'"),
        ({"twice": 1}, "'twice' is a derived parameter"),
        ({"rho": [0.1, 0.2]}, "jax.vmap"),
        ({"rho": "0.5"}, "must be a real number"),
        ({"rho": math.nan}, "'rho' is not finite"),
    ],
)
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.solve(DERIVED, parameters)


DERIVED = model_with(lambda now, p: now.y - p.twice, derived=lambda p: {"twice": 2 * p.mu}, guess={"y": 1})


def test_derived_parameters_follow_the_others():
    assert list(DERIVED.parameters) == ["rho", "mu"]
    assert dj.solve(DERIVED, {"mu": 4}).parameters["twice"] == 8
    assert jax.grad(lambda p: dj.solve(DERIVED, p).steady_state["y"])({"mu": 4.0})["mu"] == pytest.approx(2)


def test_any_name_is_allowed():
    model = dj.Model(
        lambda lag, now, lead, shock, p: [now.values - p["lambda"] * lag.values - p.index * shock.keys],
        variables=["values"],
        shocks=["keys"],
        parameters={"lambda": 0.5, "index": 2},
        steady_state={"values": 0},
    )
    np.testing.assert_allclose(dj.irf(dj.solve(model), 3)["keys"]["values"], [2, 1, 0.5])


def test_the_example_of_a_growth_model():
    def equations(lag, now, lead, shock, p):
        return {
            "output": now.y - jnp.exp(now.a) * lag.k**p.alpha,
            "Euler": lead.c / now.c - p.beta * (p.alpha * lead.y / now.k + 1 - p.delta),
            "resources": now.c + now.k - now.y - (1 - p.delta) * lag.k,
            "technology": now.a - p.rho * lag.a - p.sigma * shock.e,
        }

    parameters = {"alpha": 0.33, "beta": 0.99, "delta": 0.025, "rho": 0.9, "sigma": 0.01}
    model = dj.Model(equations, variables=["y", "c", "k", "a"], shocks=["e"], parameters=parameters)
    assert dj.solve(model).steady_state["k"] == pytest.approx((0.33 / (1 / 0.99 - 0.975)) ** (1 / 0.67))
    # With full depreciation, a constant share of output is saved.
    solution = dj.solve(model, {"delta": 1})
    assert solution.decision_rule["k"]["k(-1)"] == pytest.approx(0.33)
    assert solution.decision_rule["k"]["e"] == pytest.approx(0.01 * solution.steady_state["k"])
