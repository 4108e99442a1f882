"""Nonlinear models with closed-form solutions, which tests share so that they compile once."""

import json

import jax.numpy as jnp
from references import REFERENCE

import dsgejax as dj


def dynare_case(name):
    return json.loads((REFERENCE / "nonlinear" / f"{name}.json").read_text())


def _growth_steady_state(p):
    k = (p.alpha * p.beta) ** (1 / (1 - p.alpha))
    return {"k": k, "c": k**p.alpha - k, "a": 0}


# Brock and Mirman (1972): k = alpha beta exp(a) k(-1)^alpha, whatever the risk.
GROWTH = dj.Model(
    lambda lag, now, lead, shock, p: {
        "Euler": p.beta * p.alpha * jnp.exp(lead.a) * now.k ** (p.alpha - 1) * now.c / lead.c - 1,
        "resources": now.c + now.k - jnp.exp(now.a) * lag.k**p.alpha,
        "technology": now.a - p.rho * lag.a - p.sigma * shock.e,
    },
    variables="k c a",
    shocks="e",
    parameters={"alpha": 0.36, "beta": 0.95, "rho": 0.8, "sigma": 0.05},
    steady_state=_growth_steady_state,
    observables="c",
    name="growth",
)

# Burnside (1998): the ratio of price to dividend, when dividends grow at the rate x.
ASSET = dj.Model(
    lambda lag, now, lead, shock, p: {
        "price": p.beta * jnp.exp(p.theta * lead.x) * (1 + lead.v) - now.v,
        "dividends": (1 - p.rho) * p.mean + p.rho * lag.x + p.sigma * shock.e - now.x,
    },
    variables="v x",
    shocks="e",
    parameters={"beta": 0.9, "theta": -1.5, "rho": 0.5, "mean": 0.018, "sigma": 0.035},
    steady_state=lambda p: {"x": p.mean, "v": 1 / (jnp.exp(-p.theta * p.mean) / p.beta - 1)},
)

# A cubic in an AR(1), which third order holds exactly, and a second shock that is added to it.
CUBIC = dj.Model(
    lambda lag, now, lead, shock, p: {
        "state": p.rho * lag.x + p.sigma * shock.e - now.x,
        "output": now.x + p.a * now.x**2 + p.b * now.x**3 + p.noise * shock.u - now.y,
    },
    variables="x y",
    shocks="e u",
    parameters={"rho": 0.6, "sigma": 0.5, "a": 0.2, "b": 0.1, "noise": 0.4},
    steady_state={"x": 0, "y": 0},
    observables="y",
)

ZLB = dj.load_model("nk_zlb")
