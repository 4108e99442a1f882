"""Commitment, discretion and simple rules against the textbook's closed forms."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from nonlinear_models import GROWTH, ZLB
from references import assert_close
from scipy import linalg, optimize

import dsgejax as dj

NK = dj.load_model("nk3")
PLANNER = {"without": "policy rule", "discount": "beta"}
BETA, KAPPA, RHO, SIZE, WEIGHT = 0.99, 0.1, 0.7, 0.15, 0.25


def loss(lag, now, p):
    return now.infl**2 + WEIGHT * now.x**2


def gain(*arguments):
    return -loss(*arguments)


@cache
def committed():
    return dj.ramsey(NK, gain, **PLANNER)


def test_commitment_targets_the_price_level():
    """Galí (2015), chapter 5."""
    a = WEIGHT / (WEIGHT * (1 + BETA) + KAPPA**2)
    root, prices = (1 - np.sqrt(1 - 4 * BETA * a**2)) / (2 * a * BETA), [0.0]
    for t in range(12):
        prices.append(root * prices[-1] + root / (1 - root * BETA * RHO) * SIZE * RHO**t)
    responses = dj.irf(dj.solve(committed()), 12)
    assert_close(responses["e_u"]["infl"], np.diff(prices), 1e-10)
    assert_close(responses["e_u"]["x"], -KAPPA / WEIGHT * np.array(prices[1:]), 1e-10)
    assert_close(responses["e_u"]["multiplier of Phillips curve"], 2 * np.array(prices[1:]) * -1, 1e-10)
    assert (
        committed().shocks == ("e_g", "e_u")
        and "phi_pi" not in committed().priors
        and "kappa" in committed().priors
    )


@pytest.mark.slow
def test_a_planner_without_past_promises_exploits_expectations():
    """With a target for output, welfare from zero multipliers is that of the path on which it is spent."""

    def ambitious(lag, now, p):
        return -(now.infl**2) - WEIGHT * (now.x - 1) ** 2

    model = dj.ramsey(NK, ambitious, **PLANNER)
    solution = dj.solve(model, {"s_u": 0})
    found = dj.welfare(solution, ambitious, "beta")
    path = dj.perfect_foresight(model, 3000, initial={"multiplier of Phillips curve": 0})
    assert found.conditional == pytest.approx(-WEIGHT / (1 - BETA))
    assert found.zero_multipliers == pytest.approx(
        BETA ** np.arange(3000) @ (-(path["infl"] ** 2) - WEIGHT * (path["x"] - 1) ** 2)
    )
    assert found.zero_multipliers > found.conditional + 0.1 and "zero_multipliers" in found.to_frame().index


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.slow
def test_the_planner_of_an_efficient_economy_chooses_its_equilibrium(closed):
    def conditional(p, steady):
        return {"a": 0, "c": steady.k**p.alpha - steady.k}

    known = {"instruments": "k", "steady_state": conditional} if closed else {}
    model = dj.ramsey(GROWTH, lambda lag, now, p: jnp.log(now.c), without="Euler", discount="beta", **known)
    planned, market = (
        dj.simulate(dj.solve(each, {"alpha": 0.3}, order=2), 8, seed=1) for each in (model, GROWTH)
    )
    assert_close([planned["k"], planned["c"]], [market["k"], market["c"]], 1e-10)


# Constraints that are nonlinear in leads, lags and shocks at once, so that every auxiliary variable is
# needed.
def tangled(lag, now, lead, shock, p):
    return {
        "price": 0.5 * lead.y * jnp.exp(0.3 * lag.u + 0.1 * shock.e) + now.u + 0.2 * lag.y * now.y - now.y,
        "rule": now.u - 0.1,
    }


@pytest.mark.slow
def test_commitment_is_the_best_sequence():
    def utility(lag, now, p):
        return -((now.y - 0.4) ** 2) - (now.u - 0.5 * lag.u) ** 2

    base, shocks = (
        dj.Model(tangled, variables="y u", shocks="e", guess={"y": 0.2, "u": 0.1}),
        np.r_[0, 2, 0, -1, np.zeros(56)],
    )
    model = dj.ramsey(base, utility, without="rule", discount=0.8)
    path = dj.perfect_foresight(model, 60, shocks={"e": shocks}, initial={"multiplier of price": 0})
    first, last = path.initial, path.terminal

    def around(x):
        y, u = jnp.r_[first["y"], x[:60], last["y"]], jnp.r_[first["u"], x[60:]]
        return y, u

    def value(x):
        y, u = around(x)
        return 0.8 ** np.arange(60) @ ((y[1:-1] - 0.4) ** 2 + (u[1:] - 0.5 * u[:-1]) ** 2)

    def constraints(x):
        y, u = around(x)
        return 0.5 * y[2:] * jnp.exp(0.3 * u[:-1] + 0.1 * shocks) + u[1:] + 0.2 * y[:-2] * y[1:-1] - y[1:-1]

    x = np.r_[path["y"], path["u"]]
    gradient, jacobian = jax.jit(jax.grad(value))(x), jax.jit(jax.jacfwd(constraints))(x)
    assert np.abs(constraints(x)).max() < 1e-11
    assert np.abs(gradient @ linalg.null_space(jacobian)).max() < 1e-5 * np.abs(gradient).max()


@pytest.mark.slow
def test_a_bound_stays_when_its_rule_goes():
    def utility(lag, now, p):
        return -1 / now.c - now.y**2 / 2

    notional = dj.ramsey(ZLB, utility, **PLANNER)
    path = dj.perfect_foresight(notional, 100, shocks={"e_d": [4]})
    bound = np.isclose(path["obs_rate"], 0.05)
    assert bound[:4].all() and path["obs_rate"].min() > 0.05 - 1e-10
    assert (
        np.all(np.abs(path["multiplier of Euler"][bound]) > 1e-6)
        and np.abs(path["multiplier of Euler"][~bound]).max() < 1e-10
    )


def test_bounds_on_an_instrument_are_kuhn_and_tuckers():
    path = dj.simulate(
        dj.solve(dj.ramsey(NK, gain, bounds={"r": (-0.5, None)}, **PLANNER), piecewise=True),
        30,
        shocks={"e_g": [-5]},
    )
    bound, multiplier = np.isclose(path["r"], -0.5), np.asarray(path["multiplier of IS curve"])
    natural = 2 * np.asarray(path["g"])
    assert bound.sum() > (natural < -0.5).sum()  # lower for longer
    assert (
        path["r"].min() > -0.5 - 1e-10
        and multiplier[bound].min() > 0
        and np.abs(multiplier[~bound]).max() < 1e-10
    )


CHOICE = dj.Model(
    lambda lag, now, lead, shock, p: {"effect": now.u + shock.e - now.y, "rule": now.u},
    variables="y u",
    shocks="e",
    guess={"y": 0, "u": 0},
)


def test_of_several_steady_states_the_best_maximum_is_taken():
    with pytest.warns(
        dj.ModelWarning, match=r"several steady states. The one taken has '.' = 1.012.*no maximum"
    ):
        model = dj.ramsey(
            CHOICE, lambda lag, now, p: 0.1 * now.y - (now.y**2 - 1) ** 2, without="rule", discount=0.9
        )
    assert dj.solve(model).steady_state["y"] == pytest.approx(np.roots([-4, 0, 4, 0.1]).max())


def test_a_minimum_is_warned_of():
    with pytest.warns(dj.ModelWarning, match="not a maximum"):
        dj.ramsey(CHOICE, lambda lag, now, p: now.y**2, without="rule", discount=0.9)


@pytest.mark.slow
def test_discretion_leans_against_the_wind_and_has_gradients():
    model = dj.discretion(NK, loss, **PLANNER)

    def impact(kappa):
        return dj.irf(dj.solve(model, {"kappa": kappa}), 1)["e_u"]["infl"][0]

    def textbook(kappa):
        return SIZE * WEIGHT / (kappa**2 + WEIGHT * (1 - BETA * RHO))

    assert_close(jax.value_and_grad(impact)(0.2), jax.value_and_grad(textbook)(0.2), 1e-9)
    with pytest.raises(dj.ModelError, match="answers only surprises"):
        dj.irf(dj.solve(model), delay=2)


def test_without_expectations_discretion_is_the_regulator():
    model = dj.Model(
        lambda lag, now, lead, shock, p: {
            "state": 1.1 * lag.y + 0.5 * lag.u + shock.e - now.y,
            "rule": now.u + now.y,
        },
        variables="y u",
        shocks="e",
    )
    planned = dj.discretion(
        model, lambda lag, now, p: now.y**2 + 0.3 * now.u**2, without="rule", discount=0.9
    )
    P = linalg.solve_discrete_are([[0.9**0.5 * 1.1]], [[0.9**0.5 * 0.5]], [[1]], [[0.3]])[0, 0]
    assert dj.solve(planned).decision_rule["u"]["e"] == pytest.approx(
        -0.9 * 0.5 * 1.1 * P / (0.3 + 0.9 * 0.25 * P)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dj.ramsey(NK, gain, without=[], discount="beta"), "`without` must name"),
        (lambda: dj.ramsey(NK, gain, without="policy rules", discount="beta"), "Did you mean 'policy rule'"),
        (lambda: dj.ramsey(NK, gain, instruments=["r", "g"], **PLANNER), "2 instruments.*takes out 1"),
        (
            lambda: dj.ramsey(NK, gain, without=["policy rule", "output growth"], discount="beta"),
            "holds 'dy'.*Too many",
        ),
        (
            lambda: dj.ramsey(NK, gain, without="policy rule", discount=1.01),
            r"is 1.01, and must lie in \(0, 1\]",
        ),
        (lambda: dj.discretion(NK, loss, without="policy rule", discount="sigma"), "factor 'sigma' is 2"),
        (lambda: dj.ramsey(NK, lambda lag, now, p: now.inflation, **PLANNER), "no variable 'inflation'"),
        (
            lambda: dj.ramsey(CHOICE, lambda lag, now, p: now.y, without="rule", discount=0.9),
            "no steady state",
        ),
        (
            lambda: dj.discretion(NK, lambda lag, now, p: now.x**4 + now.infl**2, **PLANNER),
            "not quadratic in 'x'",
        ),
        (
            lambda: dj.discretion(NK, lambda lag, now, p: (now.x - 1) ** 2, **PLANNER),
            "not lowest at that of 'x'",
        ),
        (
            lambda: dj.discretion(NK.replace(parameters={**NK.parameters, "rho_u": 1.2}), loss, **PLANNER),
            "does not converge",
        ),
    ],
)
def test_a_problem_that_is_ill_posed_is_refused(call, message):
    with pytest.raises(dj.ModelError, match=message):
        call()


def variances(solution):
    std = dj.moments(solution, lags=0).std
    return std["infl"] ** 2 + WEIGHT * std["x"] ** 2 + 0.1 * std["r"] ** 2


@pytest.mark.slow
def test_the_best_rule_is_scipys_and_follows_what_its_objective_reads():
    best = dj.optimize(NK, variances, free=["phi_pi", "phi_x"])
    value = jax.jit(lambda x: variances(dj.solve(NK, {"phi_pi": x[0], "phi_x": x[1]})))
    simplex = optimize.minimize(value, [3, 1], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-14})
    assert best.converged and not best.edges and best.value == pytest.approx(simplex.fun, rel=1e-10)
    assert_close([best.parameters["phi_pi"], best.parameters["phi_x"]], simplex.x, 1e-4)
    for goal in (2.0, 2.0 + 1e-3):
        found = dj.optimize(
            NK, lambda s, goal=goal: (s.parameters["phi_pi"] - goal) ** 2, free=["phi_pi"], starts=1
        )
        assert found.parameters["phi_pi"] == pytest.approx(goal, abs=1e-7)


def test_edges_are_named():
    with pytest.warns(dj.ModelWarning, match="on a bound of 'phi_pi'"):
        assert dj.optimize(NK, variances, free=["phi_pi"], bounds={"phi_pi": (1.1, 2)}).parameters == {
            "phi_pi": 2
        }
    with pytest.warns(dj.ModelWarning, match="edge of the region"):
        edge = dj.optimize(NK, lambda s: s.parameters["phi_pi"], free=["phi_pi"], starts=1)
    assert edge.edges == ("determinacy",) and edge.value == pytest.approx(
        1 - (1 - BETA) * 0.125 / KAPPA, abs=1e-4
    )
    with pytest.warns(dj.ConvergenceWarning, match="grows without limit"):
        assert not dj.optimize(
            NK, lambda s: -jnp.log(s.parameters["phi_pi"]), free=["phi_pi"], starts=1
        ).converged
    with pytest.raises(dj.ModelError, match=r"(?s)No start has a solution.*indeterminate"):
        dj.optimize(NK, variances, free=["phi_pi"], bounds={"phi_pi": (0.1, 0.5)})


def test_a_robust_rule_minimizes_the_mean_over_draws():
    draws = {"kappa": np.array([0.02, 0.3]), "phi_x": np.array([0.1, 0.5]), "phi_pi": np.array([9.0, 9.0])}
    with pytest.raises(dj.ModelError, match="fixes all that `draws` would vary"):
        dj.optimize(NK, variances, free=["phi_pi"], draws=draws, parameters=NK.parameters)
    best = dj.optimize(NK, variances, free=["phi_pi"], draws=draws, starts=1)

    def mean(phi):
        return np.mean(
            [
                variances(dj.solve(NK, {"kappa": k, "phi_x": x, "phi_pi": phi}))
                for k, x in ((0.02, 0.1), (0.3, 0.5))
            ]
        )

    assert best.parameters["phi_pi"] == pytest.approx(
        optimize.minimize_scalar(mean, bounds=(1.1, 9)).x, rel=1e-4
    )


def with_episodes(*episodes):
    return NK.replace(
        parameters={**NK.parameters, "phi_before": 1.2, "degrees": 5, "storm": 3},
        priors={**NK.priors, "phi_before": dj.Gamma(1.5, 0.25), "degrees": dj.Gamma(6, 2)},
        episodes=[dj.Episode(None, 9, parameters={"phi_pi": "phi_before"}, scales={"e_r": 2}), *episodes],
        volatility={"e_r": dj.StudentT("degrees"), "e_u": dj.StudentT(4)},
    )


SPELL = dj.Episode(20, 23, parameters={"rho_r": 1}, expected=2)


def test_a_planner_keeps_the_episodes_and_laws_that_outlive_the_rule():
    model = with_episodes(dj.Episode(10, parameters={"kappa": 0.2, "phi_x": 0}, scales={"e_u": "storm"}))
    planned = dj.ramsey(model, gain, **PLANNER)
    assert planned.episodes == (dj.Episode(10, parameters={"kappa": 0.2}, scales={"e_u": "storm"}),)
    assert dict(planned.volatility) == {"e_u": dj.StudentT(4)}
    assert planned.priors.keys() == committed().priors.keys()


@pytest.mark.parametrize(("planner", "objective"), [(dj.ramsey, gain), (dj.discretion, loss)])
def test_a_planner_refuses_an_expected_end(planner, objective):
    with pytest.raises(dj.ModelError, match="from row 20 to row 23, which has `expected`"):
        planner(with_episodes(SPELL), objective, **PLANNER)


@pytest.mark.slow
def test_regimes_are_compared_in_the_usual_times_and_at_the_shocks_true_variances():
    found = dj.compare_policies(with_episodes(SPELL), loss=loss, **PLANNER)
    sizes = {"s_u": SIZE * np.sqrt(2), "s_r": 0.25 * np.sqrt(5 / 3)}
    expected = dj.compare_policies(NK, loss=loss, parameters=sizes, **PLANNER)
    assert_close(found.to_frame(), expected.to_frame())
