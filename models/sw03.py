"""Smets and Wouters (2003), "An Estimated DSGE Model of the Euro Area", Journal of the EEA.

Log-linear, in percent, as derived in Beccarini and Mutschler's lecture slides (2012). The policy rule
sees the gap to a flexible-price twin (suffix `_f`) that has no markup or equity premium shocks. The
defaults are the posterior mode of the public replication files, and the shocks are scaled as there:
`mu`, `g`, `e_p` and `e_w` enter with a coefficient of one, and `e_q` moves investment one for one.

The euro area data are not bundled. The observables are detrended, so each has mean zero.
"""

import dsgejax as dj
from dsgejax import Expression, Namespace


def coefficients(p: Namespace) -> dict[str, Expression]:
    """The slopes of the log-linear equations."""
    wage_rigidity = 1 + (1 + p.lam_w) * p.sigma_l / p.lam_w
    return {
        "c_rate": (1 - p.h) / ((1 + p.h) * p.sigma_c),
        "resale": p.beta * (1 - p.tau),
        "slope_p": (1 - p.beta * p.xi_p) * (1 - p.xi_p) / p.xi_p,
        "slope_w": (1 - p.beta * p.xi_w) * (1 - p.xi_w) / (wage_rigidity * p.xi_w),
        "slope_e": (1 - p.beta * p.xi_e) * (1 - p.xi_e) / p.xi_e,
    }


# fmt: off
def equations(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    real_rate = now.r - lead.infl
    gap, last_gap = now.y - now.y_f, lag.y - lag.y_f
    marginal_cost = p.alpha * now.rk + (1 - p.alpha) * now.w - now.a
    wage_gap = p.sigma_l * now.l + p.sigma_c / (1 - p.h) * (now.c - p.h * lag.c) + now.labor - now.w
    return {
        "consumption": (p.h * lag.c + lead.c) / (1 + p.h) - p.c_rate * (real_rate - now.b) - now.c,
        "investment": (lag.i + p.beta * lead.i + now.q / p.adj) / (1 + p.beta) + now.mu - now.i,
        "value of capital": p.resale * lead.q + (1 - p.resale) * lead.rk - real_rate
            + (1 + p.beta) * p.adj * p.s_q * shock.e_q - now.q,
        "accumulation": (1 - p.tau) * lag.k + p.tau * lag.i - now.k,
        "Phillips curve": (p.beta * lead.infl + p.gamma_p * lag.infl + p.slope_p * marginal_cost)
            / (1 + p.beta * p.gamma_p) + p.s_p * shock.e_p - now.infl,
        "wages": (lag.w + p.beta * (lead.w + lead.infl) - (1 + p.beta * p.gamma_w) * now.infl
            + p.gamma_w * lag.infl + p.slope_w * wage_gap) / (1 + p.beta) + p.s_w * shock.e_w - now.w,
        "labor demand": (1 + 1 / p.util) * now.rk + lag.k - now.w - now.l,
        "resources": p.c_y * now.c + p.i_y * now.i + now.g - now.y,
        "production": p.phi * (now.a + p.alpha * (lag.k + now.rk / p.util) + (1 - p.alpha) * now.l) - now.y,
        "policy rule": p.rho * lag.r
            + (1 - p.rho) * (now.target + p.r_pi * (lag.infl - now.target) + p.r_y * gap)
            + p.r_dpi * (now.infl - lag.infl) + p.r_dy * (gap - last_gap) + p.s_r * shock.e_r - now.r,
        "employment": (lag.employment + p.beta * lead.employment + p.slope_e * (now.l - now.employment))
            / (1 + p.beta) - now.employment,

        "flexible consumption": (p.h * lag.c_f + lead.c_f) / (1 + p.h) - p.c_rate * (now.r_f - now.b)
            - now.c_f,
        "flexible investment": (lag.i_f + p.beta * lead.i_f + now.q_f / p.adj) / (1 + p.beta)
            + now.mu - now.i_f,
        "flexible value of capital": p.resale * lead.q_f + (1 - p.resale) * lead.rk_f - now.r_f - now.q_f,
        "flexible accumulation": (1 - p.tau) * lag.k_f + p.tau * lag.i_f - now.k_f,
        "flexible marginal cost": p.alpha * now.rk_f + (1 - p.alpha) * now.w_f - now.a,
        "flexible wages": p.sigma_l * now.l_f + p.sigma_c / (1 - p.h) * (now.c_f - p.h * lag.c_f)
            + now.labor - now.w_f,
        "flexible labor demand": (1 + 1 / p.util) * now.rk_f + lag.k_f - now.w_f - now.l_f,
        "flexible resources": p.c_y * now.c_f + p.i_y * now.i_f + now.g - now.y_f,
        "flexible production": p.phi * (now.a + p.alpha * (lag.k_f + now.rk_f / p.util)
            + (1 - p.alpha) * now.l_f) - now.y_f,

        "technology": p.rho_a * lag.a + p.s_a * shock.e_a - now.a,
        "preference": p.rho_b * lag.b + p.s_b * shock.e_b - now.b,
        "spending": p.rho_g * lag.g + p.s_g * shock.e_g - now.g,
        "labor supply": p.rho_l * lag.labor + p.s_l * shock.e_l - now.labor,
        "investment cost": p.rho_mu * lag.mu + p.s_mu * shock.e_mu - now.mu,
        "inflation target": p.rho_target * lag.target + p.s_target * shock.e_target - now.target,
    }


VARIABLES = [
    "y", "c", "i", "q", "k", "rk", "infl", "w", "l", "r", "employment",
    "y_f", "c_f", "i_f", "q_f", "k_f", "rk_f", "w_f", "l_f", "r_f",
    "a", "b", "g", "labor", "mu", "target",
]

PARAMETERS = {
    "beta": 0.99, "tau": 0.025, "alpha": 0.3, "c_y": 0.6, "i_y": 0.22, "lam_w": 0.5,
    "adj": 6.7711, "sigma_c": 1.3533, "h": 0.5732, "sigma_l": 2.3995, "phi": 1.4077, "xi_e": 0.5990,
    "util": 0.1690,  # the curvature of the utilization cost, psi''(1) / psi'(1)
    "xi_w": 0.7367, "xi_p": 0.9082, "gamma_w": 0.7627, "gamma_p": 0.4694,
    "r_pi": 1.6841, "r_dpi": 0.1398, "rho": 0.9613, "r_y": 0.0988, "r_dy": 0.1586,
    "rho_a": 0.8232, "rho_b": 0.8545, "rho_g": 0.9493, "rho_l": 0.8894, "rho_mu": 0.9273,
    "rho_target": 0.9238, "s_a": 0.5978, "s_b": 0.3361, "s_g": 0.3247, "s_l": 3.5197, "s_mu": 0.0851,
    "s_target": 0.0165, "s_r": 0.0808, "s_q": 0.6043, "s_p": 0.1602, "s_w": 0.2892,
}

SHOCK_SIZES = {
    "s_a": 0.4, "s_b": 0.2, "s_g": 0.3, "s_l": 1, "s_mu": 0.1,
    "s_target": 0.02, "s_r": 0.1, "s_q": 0.4, "s_p": 0.15, "s_w": 0.25,
}

LABELS = {
    "y": "output", "c": "consumption", "i": "investment", "q": "value of capital", "infl": "inflation",
    "w": "real wage", "l": "hours", "r": "policy rate", "employment": "employment",
    "e_a": "technology", "e_b": "preference", "e_g": "spending", "e_l": "labor supply",
    "e_mu": "investment", "e_target": "inflation target", "e_r": "monetary policy",
    "e_q": "equity premium", "e_p": "price markup", "e_w": "wage markup",
}
# fmt: on

PRIORS = {
    "adj": dj.Normal(4, 1.5),
    "sigma_c": dj.Normal(1, 0.375),
    "h": dj.Beta(0.7, 0.1),
    "sigma_l": dj.Normal(2, 0.75),
    "phi": dj.Normal(1.45, 0.25),
    "xi_e": dj.Beta(0.5, 0.15),
    "util": dj.Normal(0.2, 0.075),
    **dict.fromkeys(["xi_w", "xi_p"], dj.Beta(0.75, 0.05)),
    **dict.fromkeys(["gamma_w", "gamma_p"], dj.Beta(0.75, 0.15)),
    "r_pi": dj.Normal(1.7, 0.1),
    "r_dpi": dj.Normal(0.3, 0.1),
    "rho": dj.Beta(0.8, 0.1),
    "r_y": dj.Normal(0.125, 0.05),
    "r_dy": dj.Normal(0.0625, 0.05),
    **dict.fromkeys(["rho_a", "rho_b", "rho_g", "rho_l", "rho_mu", "rho_target"], dj.Beta(0.85, 0.1)),
    **{name: dj.InverseGamma(mean, 2) for name, mean in SHOCK_SIZES.items()},
}

model = dj.Model(
    equations,
    variables=VARIABLES,
    shocks=["e_a", "e_b", "e_g", "e_l", "e_mu", "e_target", "e_r", "e_q", "e_p", "e_w"],
    parameters=PARAMETERS,
    derived=coefficients,
    steady_state=lambda p: dict.fromkeys(VARIABLES, 0.0),
    observables=["y", "c", "i", "employment", "infl", "w", "r"],
    priors=PRIORS,
    labels=LABELS,
    name="sw03",
    description="Smets and Wouters (2003): the euro area, with ten shocks",
)
