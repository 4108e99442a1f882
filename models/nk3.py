"""The three-equation New Keynesian model, for teaching. Log-linear, in percent a quarter.

It is determinate exactly where the Taylor principle holds:
`kappa (phi_pi - 1) + (1 - beta) phi_x > 0`. The calibration and the priors are conventional ones,
not from any paper. Potential output grows at a constant rate.
"""

import dsgejax as dj
from dsgejax import Expression, Namespace


def equations(
    lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace
) -> dict[str, Expression]:
    target_rate = p.phi_pi * now.infl + p.phi_x * now.x
    return {
        "IS curve": lead.x - (now.r - lead.infl) / p.sigma + now.g - now.x,
        "Phillips curve": p.beta * lead.infl + p.kappa * now.x + now.u - now.infl,
        "policy rule": p.rho_r * lag.r + (1 - p.rho_r) * target_rate + p.s_r * shock.e_r - now.r,
        "demand": p.rho_g * lag.g + p.s_g * shock.e_g - now.g,
        "cost push": p.rho_u * lag.u + p.s_u * shock.e_u - now.u,
        "output growth": now.x - lag.x + p.trend - now.dy,
        "observed inflation": now.infl + p.infl_bar - now.obs_infl,
        "observed rate": now.r + p.infl_bar + p.real_rate - now.obs_rate,
    }


def steady_state(p: Namespace) -> dict[str, Expression]:
    means = {"dy": p.trend, "obs_infl": p.infl_bar, "obs_rate": p.infl_bar + p.real_rate}
    return {**dict.fromkeys(["x", "infl", "r", "g", "u"], 0), **means}


# fmt: off
model = dj.Model(
    equations,
    variables=["x", "infl", "r", "g", "u", "dy", "obs_infl", "obs_rate"],
    shocks=["e_g", "e_u", "e_r"],
    parameters={
        "beta": 0.99, "sigma": 2, "kappa": 0.1, "phi_pi": 1.5, "phi_x": 0.125, "rho_r": 0.75,
        "rho_g": 0.8, "rho_u": 0.7, "s_g": 0.2, "s_u": 0.15, "s_r": 0.25,
        "trend": 0.4, "infl_bar": 0.9, "real_rate": 0.6,
    },
    steady_state=steady_state,
    observables=["dy", "obs_infl", "obs_rate"],
    priors={
        "sigma": dj.Gamma(2, 0.5), "kappa": dj.Gamma(0.1, 0.05),
        "phi_pi": dj.Gamma(1.5, 0.25), "phi_x": dj.Gamma(0.125, 0.05),
        **dict.fromkeys(["rho_r", "rho_g", "rho_u"], dj.Beta(0.6, 0.15)),
        **dict.fromkeys(["s_g", "s_u", "s_r"], dj.InverseGamma(0.25, 0.5)),
        "trend": dj.Normal(0.4, 0.1), "infl_bar": dj.Gamma(0.9, 0.25), "real_rate": dj.Gamma(0.6, 0.2),
    },
    sample=dj.Sample("us_sw07"),
    labels={
        "x": "output gap", "infl": "inflation", "r": "policy rate", "dy": "output growth",
        "obs_infl": "inflation", "obs_rate": "policy rate",
        "e_g": "demand", "e_u": "cost push", "e_r": "monetary policy",
    },
    name="nk3",
    description="The three-equation New Keynesian model, for teaching",
)
# fmt: on
