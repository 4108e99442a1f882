"""Numerical steady states against closed forms."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from references import assert_close, dynare_values

import dsgejax as dj

SIMS = dj.load_model("sims2016")
ROUGH = dict.fromkeys(SIMS.variables, 1) | dict.fromkeys(["infl", "infl_reset", "i", *SIMS.observables], 0)


@cache
def stripped(guess):
    def fixed_cost(s, p):
        return p.F - p.fixed_cost * (1 - s.mc * s.v_p) * s.K_serv**p.alpha * s.N ** (1 - p.alpha)

    targets = {"F": fixed_cost, "G_bar": lambda s, p: s.G - p.g_share * s.Y}
    return SIMS.replace(steady_state=None, targets=targets, guess={"rough": ROUGH | {"K": 10}}.get(guess))


@pytest.mark.slow
@pytest.mark.parametrize("guess", ["none", "rough"])
def test_sims_without_its_closed_form(guess):
    solution, dynare = dj.solve(stripped(guess)), dynare_values("sims2016")
    for kind in ("steady_state", "parameters"):
        assert_close([getattr(solution, kind)[name] for name in dynare[kind]], list(dynare[kind].values()))


@pytest.mark.slow
def test_its_likelihood_and_gradient_are_the_closed_forms_over_the_prior():
    data, draws = dj.load_data("us_sims2016", SIMS), dj.sample_prior(SIMS, 40)
    draws["infl_bar"] = np.linspace(0, 0.004, 40)
    (values, gradients), (closed, closed_gradients) = (
        dj.sweep(jax.value_and_grad(lambda p, model=model: dj.log_likelihood(model, data, p)), draws)
        for model in (stripped("none"), SIMS)
    )
    assert np.isfinite(closed).mean() > 0.9
    np.testing.assert_allclose(values, closed, rtol=1e-8)
    for place in np.flatnonzero(np.isfinite(closed)):
        assert_close(
            *(
                [each[name][place] * draws[name][place] for name in draws]
                for each in (gradients, closed_gradients)
            ),
            1e-7,
        )


def capital_per_hour(p):
    return (p["alpha"] / (1 / p["beta"] - 1 + p["delta"])) ** (1 / (1 - p["alpha"]))


@pytest.mark.slow
def test_a_target_holds_far_from_the_defaults_and_has_second_derivatives():
    model, far = dj.load_model("rbc"), {"alpha": 0.7, "beta": 0.999, "delta": 0.002, "hours": 0.9}

    def capital(p):
        return dj.solve(model, p).steady_state["k"]

    for transform in (lambda f: f, jax.hessian):
        found, exact = (transform(f)(far) for f in (capital, lambda p: p["hours"] * capital_per_hour(p)))
        assert_close(jax.tree.leaves(found), jax.tree.leaves(exact))


def test_a_partial_closed_form():
    model = dj.load_model("rbc").replace(
        steady_state=lambda p: {"a": 0, "y": p.hours * capital_per_hour(p) ** p.alpha}
    )
    assert dj.solve(model, {"alpha": 0.4}).steady_state["n"] == pytest.approx(1 / 3)


def test_a_draw_without_a_steady_state_has_its_status():
    model = dj.Model(
        lambda lag, now, lead, shock, p: [jnp.exp(now.x) - p.a], variables="x", parameters={"a": 2}
    )
    solutions = jax.vmap(lambda a: dj.solve(model, {"a": a}))(np.array([3.0, -1.0, 0.0, 1e6]))
    assert solutions.status.tolist() == [0, dj.Status.NO_STEADY_STATE, dj.Status.NO_STEADY_STATE, 0]
    np.testing.assert_allclose(solutions.steady_state["x"], [np.log(3), np.nan, np.nan, np.log(1e6)])


def test_a_pole_is_no_steady_state():
    def equations(lag, now, lead, shock, p):
        return [0.99 * (0.3 * now.y / now.k + 0.9) - 1, now.y - lag.k**0.3]

    model = dj.Model(equations, variables="y k", steady_state={"y": 1e-13, "k": 1e-17})
    assert dj.solve(model, check=False).status == dj.Status.NO_STEADY_STATE
