"""Sims (2016), "Graduate Macro Theory II: A Medium-Scale New Keynesian DSGE Model".

Nonlinear, in levels, with trend inflation `infl_bar` allowed. `K` is the end-of-period stock, and the
equations carry the notes' numbers. The defaults are the posterior means of Table 3. The fixed cost
`F` takes all profit in the steady state; `fixed_cost = 0` switches it off.
"""

import jax.numpy as jnp

import dsgejax as dj
from dsgejax import Expression, Namespace

LOGGED = ["Y", "C", "I", "N", "w"]


# fmt: off
def equations(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    def depreciation(u: Expression) -> Expression:
        return p.delta0 + p.delta1 * (u - 1) + p.delta2 / 2 * (u - 1) ** 2

    growth, next_growth = now.I / lag.I, lead.I / now.I
    installed = 1 - p.kappa / 2 * (growth - 1) ** 2
    gross, last_gross, next_gross = 1 + now.infl, 1 + lag.infl, 1 + lead.infl
    price_drift = next_gross / gross**p.zeta_p
    wage_drift = next_gross / gross**p.zeta_w
    wage_ratio, reset_growth = now.w / now.w_reset, lead.w_reset / now.w_reset
    curvature = p.eps_w * (1 + p.chi)
    i_bar = (1 + p.infl_bar) / p.beta - 1
    return {
        "marginal utility (50)": now.nu / (now.C - p.b * lag.C)
            - p.beta * p.b * lead.nu / (lead.C - p.b * now.C) - now.lam,
        "utilization (51)": now.mu * (p.delta1 + p.delta2 * (now.u - 1)) - now.lam * now.R,
        "bonds (52)": p.beta * lead.lam * (1 + now.i) / next_gross - now.lam,
        "investment (53)": now.mu * now.Z * (installed - p.kappa * (growth - 1) * growth)
            + p.beta * lead.mu * lead.Z * p.kappa * (next_growth - 1) * next_growth**2 - now.lam,
        "capital (54)": p.beta * (lead.lam * lead.R * lead.u + lead.mu * (1 - depreciation(lead.u))) - now.mu,
        "wage numerator (55)": now.nu * now.psi * wage_ratio**curvature * now.N ** (1 + p.chi)
            + p.phi_w * p.beta * (wage_drift * reset_growth) ** curvature * lead.h1 - now.h1,
        "wage denominator (56)": now.lam * wage_ratio**p.eps_w * now.N
            + p.phi_w * p.beta * wage_drift ** (p.eps_w - 1) * reset_growth**p.eps_w * lead.h2 - now.h2,
        "reset wage (57)": p.eps_w / (p.eps_w - 1) * now.h1 / now.h2 - now.w_reset,
        "factor mix (58)": (1 - p.alpha) / p.alpha * now.K_serv / now.N - now.w / now.R,
        "marginal cost (59)": now.w / ((1 - p.alpha) * now.A * (now.K_serv / now.N) ** p.alpha) - now.mc,
        "price numerator (60)": now.lam * now.mc * now.Y
            + p.phi_p * p.beta * price_drift**p.eps_p * lead.x1 - now.x1,
        "price denominator (61)": now.lam * now.Y
            + p.phi_p * p.beta * price_drift ** (p.eps_p - 1) * lead.x2 - now.x2,
        "reset price (62)": p.eps_p / (p.eps_p - 1) * gross * now.x1 / now.x2 - 1 - now.infl_reset,
        "resources (63)": now.C + now.I + now.G - now.Y,
        "accumulation (64)": now.Z * installed * now.I + (1 - depreciation(now.u)) * lag.K - now.K,
        "production (65)": now.A * now.K_serv**p.alpha * now.N ** (1 - p.alpha) - p.F - now.Y * now.v_p,
        "capital services (66)": now.u * lag.K - now.K_serv,
        "price dispersion (67)": (1 - p.phi_p) * ((1 + now.infl_reset) / gross) ** -p.eps_p
            + p.phi_p * (gross / last_gross**p.zeta_p) ** p.eps_p * lag.v_p - now.v_p,
        "price index (68)": (1 - p.phi_p) * (1 + now.infl_reset) ** (1 - p.eps_p)
            + p.phi_p * last_gross ** (p.zeta_p * (1 - p.eps_p)) - gross ** (1 - p.eps_p),
        "wage index (69)": (1 - p.phi_w) * now.w_reset ** (1 - p.eps_w)
            + p.phi_w * (last_gross**p.zeta_w / gross * lag.w) ** (1 - p.eps_w) - now.w ** (1 - p.eps_w),
        "Taylor rule (70)": p.rho_i * lag.i + p.s_i * shock.e_i - now.i
            + (1 - p.rho_i) * (i_bar + p.phi_pi * (now.infl - p.infl_bar) + p.phi_y * jnp.log(now.Y / lag.Y)),

        "spending": p.rho_G * jnp.log(lag.G / p.G_bar) + p.s_G * shock.e_G - jnp.log(now.G / p.G_bar),
        "productivity": p.rho_A * jnp.log(lag.A) + p.s_A * shock.e_A - jnp.log(now.A),
        "investment efficiency": p.rho_Z * jnp.log(lag.Z) + p.s_Z * shock.e_Z - jnp.log(now.Z),
        "impatience": p.rho_nu * jnp.log(lag.nu) + p.s_nu * shock.e_nu - jnp.log(now.nu),
        "labor disutility": p.rho_psi * jnp.log(lag.psi / p.psi_bar) + p.s_psi * shock.e_psi
            - jnp.log(now.psi / p.psi_bar),

        # The observables have mean zero, as the data are demeaned.
        **{f"growth of {x}": jnp.log(now[x] / lag[x]) - now[f"d{x.lower()}"] for x in LOGGED},
        "observed inflation": now.infl - p.infl_bar - now.obs_infl,
        "observed rate": now.i - i_bar - now.obs_rate,
        **{f"log of {x}": jnp.log(now[x]) - now[f"log_{x}"] for x in LOGGED},
    }


def steady_state(p: Namespace) -> dict[str, Expression]:
    gross = 1 + p.infl_bar
    price_drift, wage_drift = gross ** (1 - p.zeta_p), gross ** (1 - p.zeta_w)
    price_erosion, wage_erosion = price_drift ** (p.eps_p - 1), wage_drift ** (p.eps_w - 1)
    curvature = p.eps_w * (1 + p.chi)
    x1_rate = 1 - p.phi_p * p.beta * price_erosion * price_drift
    x2_rate = 1 - p.phi_p * p.beta * price_erosion
    h1_rate = 1 - p.phi_w * p.beta * wage_drift**curvature
    h2_rate = 1 - p.phi_w * p.beta * wage_erosion

    R = p.delta1
    price_ratio = ((1 - p.phi_p * price_erosion) / (1 - p.phi_p)) ** (1 / (1 - p.eps_p))
    wage_ratio = ((1 - p.phi_w * wage_erosion) / (1 - p.phi_w)) ** (1 / (p.eps_w - 1))
    v_p = (1 - p.phi_p) * price_ratio**-p.eps_p / (1 - p.phi_p * price_erosion * price_drift)
    mc = (p.eps_p - 1) / p.eps_p * price_ratio * x1_rate / x2_rate
    K_N = (p.alpha * mc / R) ** (1 / (1 - p.alpha))
    gross_output_N = K_N**p.alpha
    w = (1 - p.alpha) * mc * gross_output_N
    F_N = p.fixed_cost * (1 - mc * v_p) * gross_output_N
    Y_N = (gross_output_N - F_N) / v_p
    C_N = (1 - p.g_share) * Y_N - p.delta0 * K_N
    lam_N = (1 - p.beta * p.b) / ((1 - p.b) * C_N)
    h1 = (p.eps_w - 1) / p.eps_w * lam_N * w / wage_ratio * wage_ratio**p.eps_w / h2_rate
    N = (h1 * h1_rate / (p.psi_bar * wage_ratio**curvature)) ** (1 / (1 + p.chi))
    K, Y, lam = K_N * N, Y_N * N, lam_N / N
    levels = {"Y": Y, "C": C_N * N, "I": p.delta0 * K, "N": N, "w": w}
    return {
        **levels, "K": K, "K_serv": K, "G": p.g_share * Y, "lam": lam, "mu": lam, "R": R, "mc": mc,
        "A": 1, "Z": 1, "nu": 1, "u": 1, "psi": p.psi_bar, "v_p": v_p, "w_reset": w / wage_ratio,
        "infl": p.infl_bar, "infl_reset": price_ratio * gross - 1, "i": gross / p.beta - 1,
        "x1": lam * mc * Y / x1_rate, "x2": lam * Y / x2_rate,
        "h1": h1, "h2": lam_N * wage_ratio**p.eps_w / h2_rate,
        **dict.fromkeys(OBSERVABLES, 0), **{f"log_{x}": jnp.log(levels[x]) for x in LOGGED},
        "F": F_N * N, "G_bar": p.g_share * Y,
    }


OBSERVABLES = ["dy", "dc", "di", "dn", "dw", "obs_infl", "obs_rate"]
VARIABLES = [
    "lam", "mu", "C", "i", "infl", "R", "u", "Z", "I", "nu", "psi", "w", "w_reset", "h1", "h2", "N",
    "K_serv", "K", "mc", "infl_reset", "x1", "x2", "Y", "G", "A", "v_p",
    *OBSERVABLES, *(f"log_{x}" for x in LOGGED),
]

PARAMETERS = {
    "beta": 0.995, "delta0": 0.025, "psi_bar": 6, "g_share": 0.2, "fixed_cost": 1,
    "eps_p": 10, "eps_w": 10, "infl_bar": 0,  # the notes do not state these three
    "alpha": 0.30, "b": 0.94, "phi_w": 0.60, "phi_p": 0.72, "zeta_w": 0.38, "zeta_p": 0.06,
    "chi": 1.66, "kappa": 4.05, "delta2": 0.02, "rho_i": 0.87, "phi_pi": 2.23, "phi_y": 1.06,
    "rho_A": 0.99, "rho_Z": 0.83, "rho_G": 0.98, "rho_nu": 0.31, "rho_psi": 0.96,
    "s_A": 0.0056, "s_Z": 0.0647, "s_G": 0.0109, "s_nu": 0.0758, "s_psi": 0.0962, "s_i": 0.0026,
    "s_w": 0.0061,
}

LABELS = {
    "Y": "output", "C": "consumption", "I": "investment", "N": "hours", "w": "real wage",
    "infl": "inflation", "i": "interest rate", "dy": "output growth", "dc": "consumption growth",
    "di": "investment growth", "dn": "hours growth", "dw": "wage growth", "obs_infl": "inflation",
    "obs_rate": "interest rate", "e_A": "productivity", "e_Z": "investment efficiency",
    "e_G": "spending", "e_i": "monetary policy", "e_nu": "impatience", "e_psi": "labor supply",
}
# fmt: on

PRIORS = {
    "alpha": dj.Normal(0.30, 0.05),
    "b": dj.Beta(0.70, 0.10),
    "phi_w": dj.Beta(0.66, 0.10),
    "phi_p": dj.Beta(0.66, 0.10),
    "zeta_w": dj.Beta(0.50, 0.15),
    "zeta_p": dj.Beta(0.50, 0.15),
    "chi": dj.Gamma(2.00, 0.75),
    "kappa": dj.Gamma(4.00, 0.20),
    "delta2": dj.Gamma(0.05, 0.10),
    "rho_i": dj.Beta(0.50, 0.20),
    "phi_pi": dj.Normal(1.70, 0.30, lower=1, upper=3),
    "phi_y": dj.Normal(0.40, 0.30, lower=0, upper=3),
    **dict.fromkeys(["rho_A", "rho_Z", "rho_G", "rho_nu", "rho_psi"], dj.Beta(0.50, 0.20)),
    "s_A": dj.InverseGamma(0.01, 0.01),
    "s_Z": dj.InverseGamma(0.005, 0.01),
    "s_G": dj.InverseGamma(0.005, 0.01),
    "s_nu": dj.InverseGamma(0.001, 0.01),
    "s_psi": dj.InverseGamma(0.0015, 0.01),
    "s_i": dj.InverseGamma(0.0015, 0.01),
    "s_w": dj.InverseGamma(0.01, 0.01),
}

model = dj.Model(
    equations,
    variables=VARIABLES,
    shocks=["e_A", "e_Z", "e_G", "e_i", "e_nu", "e_psi"],
    parameters=PARAMETERS,
    derived=lambda p: {"delta1": 1 / p.beta - 1 + p.delta0},  # makes utilization one
    steady_state=steady_state,
    observables=OBSERVABLES,
    measurement_errors={"dw": "s_w"},
    priors=PRIORS,
    sample=dj.Sample("us_sims2016"),
    labels=LABELS,
    name="sims2016",
    description="Sims (2016): medium-scale New Keynesian, nonlinear, with six shocks",
)
