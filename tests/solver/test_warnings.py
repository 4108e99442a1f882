"""Steady states that need a warning, and those whose absence needs a cause."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr

import dsgejax as dj


def kinked(function):
    return dj.Model(
        lambda lag, now, lead, shock, p: {
            "state": p.c + 0.5 * lag.x + shock.e - now.x,
            "bent": function(now.x) + now.x - now.y,
        },
        variables="x y",
        shocks="e",
        parameters={"c": 0.75},
        steady_state=lambda p: {"x": 2 * p.c, "y": function(2 * p.c) + 2 * p.c},
        observables="y",
    )


KINKS = {
    "`min`": lambda x: jnp.minimum(x, 1.5),
    "`max`": lambda x: jax.nn.relu(x - 1.5),
    "`abs`": lambda x: jnp.abs(x - 1.5),
    "`sign`": lambda x: jnp.sign(x - 1.5),
    "a comparison": lambda x: jnp.where(x > 1.5, x, 1.5),
    "`(max|min)`": lambda x: jnp.clip(x * jnp.arange(1, 3), 0, 3).sum(),
}


@pytest.mark.parametrize("word", KINKS)
def test_a_kink_at_the_steady_state_is_named(word):
    model = kinked(KINKS[word])
    with pytest.warns(dj.ModelWarning, match=f"kink of {word} in equation 'bent'"):
        dj.solve(model)
    with warnings.catch_warnings(action="error"):
        dj.solve(model, {"c": 0.7})


@pytest.mark.parametrize("function", [lambda x: ndtr(x - 1.5), lambda x: (x - 1.5) * jnp.abs(x - 1.5)])
def test_a_smooth_function_with_branches_has_no_kink(function):
    with warnings.catch_warnings(action="error"):
        dj.solve(kinked(function))


def test_a_kink_is_named_under_a_transformation_and_in_a_likelihood():
    model = kinked(KINKS["`min`"])
    with pytest.warns(dj.ModelWarning, match="kink"):
        jax.eval_shape(lambda c: dj.solve(model, {"c": c}), 0.75)
    with pytest.warns(dj.ModelWarning, match="kink"):
        jax.eval_shape(lambda c: dj.log_likelihood(model, np.ones(3), {"c": c}), 0.75)


def prices(lag, now, lead, shock, p):
    return {"inflation": p.c + 0.5 * lag.infl + shock.e - now.infl, "prices": lag.p + now.infl - now.p}


PRICES = {"variables": "infl p", "shocks": "e"}


def test_a_level_that_the_search_chose_is_named():
    with pytest.warns(dj.ModelWarning, match="steady state of 'p' is not unique"):
        dj.solve(dj.Model(prices, parameters={"c": 0}, guess={"infl": 1, "p": 3}, **PRICES))


def test_an_unchecked_steady_state_is_used_and_named():
    model = dj.Model(prices, parameters={"c": 1}, steady_state={"infl": 2, "p": 0}, **PRICES)
    with pytest.raises(dj.ModelError, match="trend may have been left in: equation 'prices' makes 'p' grow"):
        dj.solve(model)
    with pytest.warns(dj.ModelWarning, match="do not hold: 'prices' by 2"):
        solution = dj.solve(model.replace(check_steady_state=False))
    np.testing.assert_allclose(dj.irf(solution, 3)["e"]["p"], [1, 1.5, 1.75])


@pytest.mark.parametrize(
    ("trend", "growth"),
    [
        (lambda lag, now: 1.02 * lag.a - now.a, "2%"),
        (lambda lag, now: jnp.log(now.a / lag.a) + 0.01, "-0.995%"),
        (lambda lag, now: lag.a + 0.3 - now.a, "0.3"),
    ],
)
def test_a_trend_is_named(trend, growth):
    model = dj.Model(
        lambda lag, now, lead, shock, p: [trend(lag, now), now.a**-0.3 + shock.e - now.w],
        variables="a w",
        shocks="e",
    )
    with pytest.raises(dj.ModelError, match=f"makes 'a' grow by {growth} in every period. Detrend"):
        dj.solve(model)


@pytest.mark.parametrize(
    ("closed", "message"),
    [
        (
            lambda p: {"tax": p.c, "g": 0},
            "equation 'growth' has the residual NaN, from the log of -0.02, where 'tax' is -0.02",
        ),
        (
            lambda p: {"tax": p.c, "g": p.c**0.5},
            "'g' is NaN or infinite, from -0.02 to the power 0.5, where 'c' is -0.02",
        ),
    ],
)
def test_an_undefined_operation_is_named(closed, message):
    model = dj.Model(
        lambda lag, now, lead, shock, p: {
            "tax": p.c + shock.e - now.tax,
            "growth": jnp.log(now.tax) - jnp.log(lag.tax) - now.g,
        },
        variables="tax g",
        shocks="e",
        parameters={"c": -0.02},
        steady_state=closed,
    )
    with pytest.raises(dj.ModelError, match=message):
        dj.solve(model)
