"""Each way in which a model fails to solve gets its own status and message."""

import jax.numpy as jnp
import pytest

import dsgejax as dj


def linear(equations, variables):
    return {
        "equations": equations,
        "variables": variables,
        "steady_state": dict.fromkeys(variables.split(), 0),
    }


def capital_dated_late(lag, now, lead, shock, p):
    return {
        "output": now.y - now.k**0.3 * jnp.exp(shock.e),
        "Euler": lead.c / now.c - 0.99 * (0.3 * lead.y / lead.k + 0.9),
        "resources": now.c + lead.k - now.y - 0.9 * now.k,
    }


CASES = {
    "wrong closed form": (
        {**linear(lambda lag, now, _, shock, p: {"mean": now.x - 1 - 0.5 * lag.x - shock.e}, "x")},
        "NO_STEADY_STATE",
        "closed-form steady state does not solve.*equation 'mean' has the residual -1",
    ),
    "no root": (
        {"equations": lambda lag, now, _, shock, p: {"square": now.x**2 + 1 + shock.e}, "variables": "x"},
        "NO_STEADY_STATE",
        "No steady state was found.*equation 'square' has the residual 1.*`guess`",
    ),
    "NaN": (
        {
            "equations": lambda lag, now, _, shock, p: {
                "a": now.x - shock.e,
                "b": now.y - jnp.log(-1 - now.x**2),
            },
            "variables": "x y",
        },
        "NO_STEADY_STATE",
        "equation 'b' has the residual NaN, from the log of -2, where 'x' is 1",
    ),
    "Walras": (
        linear(
            lambda lag, now, _, shock, p: {
                "income": now.y - 0.5 * lag.y - shock.e,
                "goods": now.y - now.c - now.s,
                "budget": 2 * (now.c + now.s - now.y),
            },
            "y c s",
        ),
        "SINGULAR",
        "equations '(goods|budget)' and '(goods|budget)' are collinear.*Walras",
    ),
    "passive policy": (
        linear(
            lambda lag, now, lead, shock, p: {
                "Fisher": now.i - lead.pi,
                "rule": now.i - 0.5 * now.pi - shock.e,
            },
            "i pi",
        ),
        "INDETERMINATE",
        "0 roots lie outside.*'pi'. need 1.*modulus 0.5, moves 'pi'",
    ),
    "debt": (
        linear(
            lambda lag, now, _, shock, p: {"budget": now.b - 1.02 * lag.b - now.g, "g": now.g - shock.e},
            "b g",
        ),
        "NO_STABLE_SOLUTION",
        "explosive.*1 roots lie outside.*modulus 1.02, moves 'b' most.*'budget'",
    ),
    "capital": (
        {"equations": capital_dated_late, "variables": "y c k", "guess": {"y": 1.5, "c": 1, "k": 4}},
        "INDETERMINATE",
        "moves 'k'.*production uses `lag.k`",
    ),
    "rank": (
        linear(lambda lag, now, lead, shock, p: [now.k - 2 * lag.k - shock.e, now.q - 2 * lead.q], "k q"),
        "RANK_FAILURE",
        "count of roots is right, but the rank condition fails.*moves 'k'",
    ),
    "kink": (
        linear(lambda lag, now, _, shock, p: {"a": now.x - shock.e, "root": now.y - jnp.sqrt(now.x)}, "x y"),
        "NOT_DIFFERENTIABLE",
        "Equation 'root' has no finite derivative",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_cause_is_named(case):
    arguments, status, message = CASES[case]
    model = dj.Model(**arguments, shocks="e")
    with pytest.raises(dj.ModelError, match=f"(?s){message}"):
        dj.solve(model)
    solution = dj.solve(model, check=False)
    assert solution.status == dj.Status[status]
    assert jnp.isnan(solution.decision_rule.array).all()
