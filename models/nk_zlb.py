"""A small nonlinear New Keynesian model whose policy rate has a lower bound.

Prices have Rotemberg's adjustment costs, and output is relative to its trend. The rule smooths the notional
rate, so a spell at the bound is made up for later. The calibration and the priors are conventional ones, not
from any paper. The observables and the bound are in percent a quarter.
"""

import jax.numpy as jnp

import dsgejax as dj
from dsgejax import Expression, Namespace


# fmt: off
def equations(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    gap, next_gap = now.infl / p.infl_target, lead.infl / p.infl_target
    discount, marginal_cost = p.beta * (now.c / lead.c) ** p.sigma, now.c**p.sigma * now.y * jnp.exp(now.u)
    target = p.phi_pi * jnp.log(gap) + p.phi_y * jnp.log(now.y)
    return {
        "Euler": discount * jnp.exp(now.d) * now.R / lead.infl - 1,
        "Phillips curve": p.kappa * (marginal_cost - 1) - (gap - 1) * gap
            + discount * (next_gap - 1) * next_gap * lead.y / now.y,
        "resources": now.c + (p.epsilon - 1) / p.kappa / 2 * (gap - 1) ** 2 * now.y - now.y,
        "policy rule": p.rho_r * jnp.log(lag.R_notional / p.R_bar) + (1 - p.rho_r) * target
            + p.s_r * shock.e_r - jnp.log(now.R_notional / p.R_bar),
        "lower bound": jnp.maximum(now.R_notional, 1 + p.bound / 100) - now.R,
        "risk premium": p.rho_d * lag.d + p.s_d * shock.e_d - now.d,
        "cost push": p.rho_u * lag.u + p.s_u * shock.e_u - now.u,
        "output growth": 100 * jnp.log(now.y / lag.y) + p.trend - now.dy,
        "observed inflation": 100 * (now.infl - 1) - now.obs_infl,
        "observed rate": 100 * (now.R - 1) - now.obs_rate,
    }


def derived(p: Namespace) -> dict[str, Expression]:
    beta, infl_target = 1 / (1 + p.real_rate / 100), 1 + p.infl_bar / 100
    return {"beta": beta, "infl_target": infl_target, "R_bar": infl_target / beta}


def steady_state(p: Namespace) -> dict[str, Expression]:
    return {
        "c": 1, "y": 1, "infl": p.infl_target, "R": p.R_bar, "R_notional": p.R_bar, "d": 0, "u": 0,
        "dy": p.trend, "obs_infl": p.infl_bar, "obs_rate": 100 * (p.R_bar - 1),
    }


model = dj.Model(
    equations,
    variables=["c", "y", "infl", "R", "R_notional", "d", "u", "dy", "obs_infl", "obs_rate"],
    shocks=["e_d", "e_u", "e_r"],
    parameters={
        "sigma": 2, "kappa": 0.02, "epsilon": 6, "phi_pi": 2, "phi_y": 0.125, "rho_r": 0.7,
        "rho_d": 0.85, "rho_u": 0.5, "s_d": 0.003, "s_u": 0.05, "s_r": 0.0015,
        "trend": 0.4, "infl_bar": 0.5, "real_rate": 0.4, "bound": 0.05,
    },
    derived=derived,
    steady_state=steady_state,
    observables=["dy", "obs_infl", "obs_rate"],
    priors={
        "sigma": dj.Gamma(2, 0.5), "kappa": dj.Gamma(0.02, 0.01),
        "phi_pi": dj.Gamma(2, 0.25), "phi_y": dj.Gamma(0.125, 0.05),
        **dict.fromkeys(["rho_r", "rho_d", "rho_u"], dj.Beta(0.6, 0.15)),
        **dict.fromkeys(["s_d", "s_r"], dj.InverseGamma(0.002, 0.004)), "s_u": dj.InverseGamma(0.05, 0.1),
        "trend": dj.Normal(0.4, 0.1), "infl_bar": dj.Gamma(0.5, 0.1), "real_rate": dj.Gamma(0.4, 0.1),
    },
    sample=dj.Sample("us_sw07"),
    labels={
        "y": "output", "obs_infl": "inflation", "obs_rate": "policy rate", "R_notional": "notional rate",
        "dy": "output growth", "e_d": "risk premium", "e_u": "cost push", "e_r": "monetary policy",
    },
    name="nk_zlb",
    description="A small New Keynesian model with a lower bound on the policy rate",
)
# fmt: on
