"""A kink is honoured or refused by a piecewise solution, and any other solution warns when it crosses one."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import special
from nonlinear_models import ZLB
from references import assert_close

import dsgejax as dj


def model_of(*functions):
    """White noise `a`, and a variable for each function of it."""
    rules = {f"r{number}": function for number, function in enumerate(functions)}
    return dj.Model(
        lambda lag, now, lead, shock, p: [shock.e - now.a, *(f(now.a) - now[r] for r, f in rules.items())],
        variables=["a", *rules],
        shocks="e",
        steady_state=lambda p: {"a": 0, **{r: f(jnp.zeros(())) for r, f in rules.items()}},
    )


MOVES = np.array([1.0, -1.0, 0.1, -0.1])


def test_a_piecewise_solution_follows_each_form_of_max_and_min():
    functions = [
        lambda a: jnp.max(jnp.array([a, -0.3])),
        lambda a: jnp.array([[a, 0.5], [0.2, -a]]).min(axis=1).sum(),
        lambda a: lax.clamp(-0.3, a, 0.5),
        # These rest on their kinks.
        lambda a: jnp.maximum(a, 0.0),
        lambda a: jnp.minimum(0.0, a),
        lambda a: jnp.maximum(a, -2 * a),
    ]
    with warnings.catch_warnings(action="error"):
        path = dj.simulate(dj.solve(model_of(*functions), piecewise=3), 4, shocks={"e": MOVES})
    np.testing.assert_allclose(path.array[1:], [[f(a) for a in MOVES] for f in functions], atol=1e-12)


def test_at_rest_on_a_bound_the_usual_regime_has_the_rule_in_it():
    # At the bound for ever the model would be indeterminate. Above it, x = g / 2.5.
    model = dj.Model(
        lambda lag, now, lead, shock, p: [
            lead.x - now.r + shock.g - now.x,
            jnp.maximum(0, 1.5 * now.x) - now.r,
        ],
        variables="x r",
        shocks="g",
        steady_state={"x": 0, "r": 0},
    )
    path = dj.simulate(dj.solve(model, piecewise=3), 2, shocks={"g": [1, -1]})
    assert_close(path["x"], [0.4, -1], 1e-12)


def test_any_other_kink_is_refused_and_crossing_it_warns():
    model = model_of(lambda a: jnp.abs(a - 0.5))
    with pytest.raises(dj.ModelError, match="Equation '2' has a kink or a jump, from `abs`"):
        dj.solve(model, piecewise=True)
    solution = dj.solve(model)
    with pytest.warns(dj.ModelWarning, match="crosses a kink of `abs` in equation '2' in 1 of its 4 periods"):
        dj.simulate(solution, 4, shocks={"e": MOVES})
    with warnings.catch_warnings(action="error"):
        dj.simulate(solution, 4, shocks={"e": MOVES / 10})


def test_a_bound_inside_a_loop_is_refused():
    model = model_of(lambda a: lax.fori_loop(0, 2, lambda _, x: jnp.maximum(x, -0.3), a))
    with pytest.raises(dj.ModelError, match="inside a JAX loop"):
        dj.solve(model, piecewise=True)


def test_another_switch_inside_a_loop_gets_a_warning():
    model = model_of(lambda a: lax.fori_loop(0, 2, lambda _, x: jnp.abs(x - 0.4), a))
    with pytest.warns(dj.ModelWarning, match="Equation '2' has .* inside a JAX loop"):
        dj.solve(model, piecewise=True)


def test_smooth_functions_with_switches_inside_are_no_constraints():
    model = model_of(
        special.ndtr, lambda a: special.logsumexp(jnp.array([a, -0.3])), lambda a: jnp.hypot(a, 0.3)
    )
    with warnings.catch_warnings(action="error"):
        solution = dj.solve(model, piecewise=True)
        dj.simulate(solution, 4, shocks={"e": 3 * MOVES})
    assert not solution.piecewise


@pytest.mark.parametrize("order", [1, 2])
def test_rates_below_the_bound_are_counted(order):
    with pytest.warns(dj.ModelWarning, match="crosses a kink of `max` in equation 'lower bound'") as heard:
        path = dj.simulate(dj.solve(ZLB, order=order), 5000, burn_in=10)
    below = np.asarray(path["R_notional"] < 1.0005)
    assert f"in {below.sum()} of its 5,000 periods, first in period {below.argmax()}." in str(
        heard[0].message
    )


def test_responses_and_announced_shocks_warn_too():
    solution = dj.solve(ZLB)
    with warnings.catch_warnings(action="error"):
        dj.irf(solution, 8, shocks="e_d")
    with pytest.warns(dj.ModelWarning, match="The response to 'e_d' crosses"):
        dj.irf(solution, 8, shocks="e_d", size=9)
    with pytest.warns(dj.ModelWarning, match="The response to 'e_d' crosses"):
        dj.irf(solution, 8, shocks="e_d", size=20, delay=2)
    with pytest.warns(dj.ModelWarning, match="The path crosses"):
        dj.simulate(solution, 8, shocks={"e_d": [0, 0, 20]}, announced=True)
    with pytest.warns(dj.ModelWarning, match="first in period 0"):
        dj.simulate(solution, 8, shocks={"e_d": [0]}, start={"R_notional": 0.9})


def test_an_exploded_path_that_is_masked_out_leaves_the_gradient_finite():
    model = dj.Model(
        lambda lag, now, lead, shock, p: [p.rho * lag.x + lag.x**2 + shock.e - now.x],
        variables="x",
        shocks="e",
        parameters={"rho": 0.5},
        steady_state={"x": 0},
    )

    def total(rho):
        def second_period(size):
            path = dj.simulate(
                dj.solve(model, {"rho": rho}, order=2), 20, shocks={"e": [size]}, pruning=False
            )
            return jnp.where(path.status == dj.Status.OK, path["x"][1], 0)

        return jax.vmap(second_period)(jnp.array([0.1, 5])).sum()

    assert_close(jax.jit(jax.grad(total))(0.5), 0.1, 1e-12)
