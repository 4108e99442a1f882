"""Smets and Wouters (2007), "Shocks and Frictions in US Business Cycles", American Economic Review.

Log-linear, in percent. The policy rule sees the gap to a flexible-price twin (suffix `_f`). The
defaults are the posterior mode of the authors' replication files. The shocks `b`, `mu`, `lam_p` and
`lam_w` are scaled to enter their own equation with a coefficient of one.
"""

import dsgejax as dj
from dsgejax import Expression, Namespace


def coefficients(p: Namespace) -> dict[str, Expression]:
    """The balanced growth path's ratios, and the slopes that follow from them."""
    growth = 1 + p.trend / 100
    real_rate = (1 + p.beta_rate / 100) * growth**p.sigma_c
    disc = growth / real_rate
    rk_ss = real_rate - 1 + p.delta
    k_y = p.alpha / rk_ss  # the fixed cost takes all profit, so capital earns the share alpha
    i_k = 1 - (1 - p.delta) / growth
    i_y = i_k * growth * k_y
    c_y = 1 - p.g_share - i_y
    hg = p.h / growth
    c_rate = (1 - hg) / (p.sigma_c * (1 + hg))
    return {
        "real_rate": real_rate,
        "disc": disc,
        "rk_ss": rk_ss,
        "i_k": i_k,
        "i_y": i_y,
        "c_y": c_y,
        "hg": hg,
        "c_rate": c_rate,
        "c_hours": (p.sigma_c - 1) * (1 - p.alpha) / (c_y * p.phi_w * p.sigma_c * (1 + hg)),
        "cost": growth**2 * p.adj,
        "slope_p": (1 - p.xi_p) * (1 - disc * p.xi_p) / (p.xi_p * ((p.phi_p - 1) * p.curv_p + 1)),
        "slope_w": (1 - p.xi_w) * (1 - disc * p.xi_w) / (p.xi_w * ((p.phi_w - 1) * p.curv_w + 1)),
        "rate_bar": 100 * ((1 + p.infl_bar / 100) * real_rate - 1),
    }


# fmt: off
def equations(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    real_rate = now.r - lead.infl
    gap, last_gap = now.y - now.y_f, lag.y - lag.y_f
    wage_gap = p.sigma_l * now.l + (now.c - p.hg * lag.c) / (1 - p.hg) - now.w
    return {
        "resources (1)": p.c_y * now.c + p.i_y * now.i + p.alpha * now.u + now.g - now.y,
        "consumption (2)": (p.hg * lag.c + lead.c) / (1 + p.hg) + p.c_hours * (now.l - lead.l)
            - p.c_rate * real_rate + now.b - now.c,
        "investment (3)": (lag.i + p.disc * lead.i + now.q / p.cost) / (1 + p.disc) + now.mu - now.i,
        "value of capital (4)": (p.rk_ss * lead.rk + (1 - p.delta) * lead.q) / p.real_rate
            - real_rate + now.b / p.c_rate - now.q,
        "production (5)": p.phi_p * (p.alpha * now.k_serv + (1 - p.alpha) * now.l + now.a) - now.y,
        "capital services (6)": lag.k + now.u - now.k_serv,
        "utilization (7)": (1 - p.psi) / p.psi * now.rk - now.u,
        "accumulation (8)": (1 - p.i_k) * lag.k + p.i_k * (now.i + p.cost * now.mu) - now.k,
        "marginal cost (9)": p.alpha * now.rk + (1 - p.alpha) * now.w - now.a - now.mc,
        "Phillips curve (10)": (p.iota_p * lag.infl + p.disc * lead.infl + p.slope_p * now.mc)
            / (1 + p.disc * p.iota_p) + now.lam_p - now.infl,
        "rental rate (11)": now.w + now.l - now.k_serv - now.rk,
        "wages (12, 13)": (lag.w + p.disc * (lead.w + lead.infl) - (1 + p.disc * p.iota_w) * now.infl
            + p.iota_w * lag.infl + p.slope_w * wage_gap) / (1 + p.disc) + now.lam_w - now.w,
        "policy rule (14)": p.rho * lag.r + (1 - p.rho) * (p.r_pi * now.infl + p.r_y * gap)
            + p.r_dy * (gap - last_gap) + now.rm - now.r,

        "flexible resources": p.c_y * now.c_f + p.i_y * now.i_f + p.alpha * now.u_f + now.g - now.y_f,
        "flexible consumption": (p.hg * lag.c_f + lead.c_f) / (1 + p.hg) + p.c_hours * (now.l_f - lead.l_f)
            - p.c_rate * now.r_f + now.b - now.c_f,
        "flexible investment": (lag.i_f + p.disc * lead.i_f + now.q_f / p.cost) / (1 + p.disc)
            + now.mu - now.i_f,
        "flexible value of capital": (p.rk_ss * lead.rk_f + (1 - p.delta) * lead.q_f) / p.real_rate
            - now.r_f + now.b / p.c_rate - now.q_f,
        "flexible production": p.phi_p * (p.alpha * now.k_serv_f + (1 - p.alpha) * now.l_f + now.a) - now.y_f,
        "flexible capital services": lag.k_f + now.u_f - now.k_serv_f,
        "flexible utilization": (1 - p.psi) / p.psi * now.rk_f - now.u_f,
        "flexible accumulation": (1 - p.i_k) * lag.k_f + p.i_k * (now.i_f + p.cost * now.mu) - now.k_f,
        "flexible marginal cost": p.alpha * now.rk_f + (1 - p.alpha) * now.w_f - now.a,
        "flexible rental rate": now.w_f + now.l_f - now.k_serv_f - now.rk_f,
        "flexible wages": p.sigma_l * now.l_f + (now.c_f - p.hg * lag.c_f) / (1 - p.hg) - now.w_f,

        "technology": p.rho_a * lag.a + p.s_a * shock.e_a - now.a,
        "risk premium": p.rho_b * lag.b + p.s_b * shock.e_b - now.b,
        "spending": p.rho_g * lag.g + p.s_g * shock.e_g + p.rho_ga * p.s_a * shock.e_a - now.g,
        "investment efficiency": p.rho_mu * lag.mu + p.s_mu * shock.e_mu - now.mu,
        "policy shock": p.rho_r * lag.rm + p.s_r * shock.e_r - now.rm,
        "price innovation": p.s_p * shock.e_p - now.eta_p,
        "wage innovation": p.s_w * shock.e_w - now.eta_w,
        "price markup": p.rho_p * lag.lam_p + now.eta_p - p.ma_p * lag.eta_p - now.lam_p,
        "wage markup": p.rho_w * lag.lam_w + now.eta_w - p.ma_w * lag.eta_w - now.lam_w,

        "output growth": now.y - lag.y + p.trend - now.dy,
        "consumption growth": now.c - lag.c + p.trend - now.dc,
        "investment growth": now.i - lag.i + p.trend - now.di,
        "wage growth": now.w - lag.w + p.trend - now.dw,
        "observed hours": now.l + p.l_bar - now.hours,
        "observed inflation": now.infl + p.infl_bar - now.obs_infl,
        "observed rate": now.r + p.rate_bar - now.obs_rate,
    }


VARIABLES = [
    "y", "c", "i", "q", "k", "k_serv", "u", "rk", "mc", "infl", "w", "l", "r",
    "y_f", "c_f", "i_f", "q_f", "k_f", "k_serv_f", "u_f", "rk_f", "w_f", "l_f", "r_f",
    "a", "b", "g", "mu", "rm", "lam_p", "lam_w", "eta_p", "eta_w",
    "dy", "dc", "di", "dw", "hours", "obs_infl", "obs_rate",
]

PARAMETERS = {
    "delta": 0.025, "phi_w": 1.5, "g_share": 0.18, "curv_p": 10, "curv_w": 10,
    "adj": 5.4882, "sigma_c": 1.3952, "h": 0.7124, "xi_w": 0.7375, "sigma_l": 1.9199, "xi_p": 0.6563,
    "iota_w": 0.5920, "iota_p": 0.2284, "psi": 0.5472, "phi_p": 1.6150,
    "r_pi": 2.0295, "rho": 0.8153, "r_y": 0.0847, "r_dy": 0.2229,
    "infl_bar": 0.8180, "beta_rate": 0.1607, "l_bar": -0.1031, "trend": 0.4320, "alpha": 0.1928,
    "rho_a": 0.9588, "rho_b": 0.1824, "rho_g": 0.9762, "rho_mu": 0.7096, "rho_r": 0.1271,
    "rho_p": 0.9038, "rho_w": 0.9719, "ma_p": 0.7449, "ma_w": 0.8881, "rho_ga": 0.5261,
    "s_a": 0.4518, "s_b": 0.2425, "s_g": 0.5200, "s_mu": 0.4501, "s_r": 0.2398, "s_p": 0.1411, "s_w": 0.2444,
}

LABELS = {
    "y": "output", "c": "consumption", "i": "investment", "infl": "inflation", "w": "real wage",
    "l": "hours", "r": "policy rate", "dy": "output growth", "dc": "consumption growth",
    "di": "investment growth", "dw": "wage growth", "obs_infl": "inflation", "obs_rate": "policy rate",
    "e_a": "technology", "e_b": "risk premium", "e_g": "spending", "e_mu": "investment efficiency",
    "e_r": "monetary policy", "e_p": "price markup", "e_w": "wage markup",
}
# fmt: on

PERSISTENCE = dj.Beta(0.5, 0.2, lower=0.01, upper=0.9999)
VOLATILITY = dj.InverseGamma(0.1, 2, lower=0.01, upper=3)
PRIORS = {
    "adj": dj.Normal(4, 1.5, lower=2, upper=15),
    "sigma_c": dj.Normal(1.5, 0.375, lower=0.25, upper=3),
    "h": dj.Beta(0.7, 0.1, lower=0.001, upper=0.99),
    "xi_w": dj.Beta(0.5, 0.1, lower=0.3, upper=0.95),
    "sigma_l": dj.Normal(2, 0.75, lower=0.25, upper=10),
    "xi_p": dj.Beta(0.5, 0.1, lower=0.5, upper=0.95),
    "iota_w": dj.Beta(0.5, 0.15, lower=0.01, upper=0.99),
    "iota_p": dj.Beta(0.5, 0.15, lower=0.01, upper=0.99),
    "psi": dj.Beta(0.5, 0.15, lower=0.01, upper=1),
    "phi_p": dj.Normal(1.25, 0.125, lower=1, upper=3),
    "r_pi": dj.Normal(1.5, 0.25, lower=1, upper=3),
    "rho": dj.Beta(0.75, 0.1, lower=0.5, upper=0.975),
    "r_y": dj.Normal(0.125, 0.05, lower=0.001, upper=0.5),
    "r_dy": dj.Normal(0.125, 0.05, lower=0.001, upper=0.5),
    "infl_bar": dj.Gamma(0.625, 0.1, lower=0.1, upper=2),
    "beta_rate": dj.Gamma(0.25, 0.1, lower=0.01, upper=2),
    "l_bar": dj.Normal(0, 2, lower=-10, upper=10),
    "trend": dj.Normal(0.4, 0.1, lower=0.1, upper=0.8),
    "alpha": dj.Normal(0.3, 0.05, lower=0.01, upper=1),
    **dict.fromkeys(["rho_a", "rho_b", "rho_g", "rho_mu", "rho_r", "rho_p"], PERSISTENCE),
    "rho_w": dj.Beta(0.5, 0.2, lower=0.001, upper=0.9999),
    **dict.fromkeys(["ma_p", "ma_w"], PERSISTENCE),
    "rho_ga": dj.Normal(0.5, 0.25, lower=0.01, upper=2),
    "s_a": VOLATILITY,
    "s_b": dj.InverseGamma(0.1, 2, lower=0.025, upper=5),
    **dict.fromkeys(["s_g", "s_mu", "s_r", "s_p", "s_w"], VOLATILITY),
}


def steady_state(p: Namespace) -> dict[str, Expression]:
    means = {"hours": p.l_bar, "obs_infl": p.infl_bar, "obs_rate": p.rate_bar}
    return dict.fromkeys(VARIABLES, 0.0) | dict.fromkeys(["dy", "dc", "di", "dw"], p.trend) | means


model = dj.Model(
    equations,
    variables=VARIABLES,
    shocks=["e_a", "e_b", "e_g", "e_mu", "e_r", "e_p", "e_w"],
    parameters=PARAMETERS,
    derived=coefficients,
    steady_state=steady_state,
    observables=["dy", "dc", "di", "dw", "hours", "obs_infl", "obs_rate"],
    priors=PRIORS,
    sample=dj.Sample("us_sw07", presample=4),
    labels=LABELS,
    name="sw07",
    description="Smets and Wouters (2007): the US benchmark, with seven shocks",
)
