"""Del Negro and Schorfheide (2012), "Notes on New-Keynesian Models", sections 1 and 6.

The model of Del Negro, Schorfheide, Smets and Wouters, after Christiano, Eichenbaum and Evans: money,
a unit root in technology (growth `z`) and investment-specific growth (`Upsilon`). Nonlinear and
detrended, with the notes' equation numbers. `k` is effective capital, `k_bar` the end-of-period stock
and `q` its price. The markup shock moves the desired markup and not the demand elasticity, which
makes price setting recursive and is exact to first order.

The notes give no values and no priors. The defaults are illustrative and fit the data badly; the
priors are conventional ones. `dssw_flex` and `dssw_bgg` are built from the blocks of this file.
"""

import jax.numpy as jnp

import dsgejax as dj
from dsgejax import Expression, Namespace


def payoff(dated: Namespace, p: Namespace) -> Expression:
    """What a unit of capital yields: its rent, less the cost of utilization, and its resale value."""
    return dated.rk * dated.u - utilization_cost(dated.u, p) + (1 - p.delta) * dated.q


def utilization_cost(u: Expression, p: Namespace) -> Expression:
    return p.rk_bar * (u - 1) + p.a2 / 2 * (u - 1) ** 2


def autoregression(
    lag: Namespace, now: Namespace, name: str, mean: Expression, rho: Expression, innovation: Expression
) -> Expression:
    """The residual of an AR(1) in the log of a variable."""
    return rho * jnp.log(lag[name] / mean) + innovation - jnp.log(now[name] / mean)


# fmt: off
def real_economy(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    """What all three variants share."""
    growth, next_growth, trend = jnp.exp(now.z), jnp.exp(lead.z), jnp.exp(p.z_bar)
    stock = lag.k_bar / (growth * p.Upsilon)
    pace, next_pace = now.i / lag.i * growth, lead.i / now.i * next_growth
    installed = 1 - p.S2 / 2 * (pace - trend) ** 2
    return {
        "marginal cost (1.2.2)": (now.w / (1 - p.alpha)) ** (1 - p.alpha) * (now.rk / p.alpha) ** p.alpha
            - now.mc,
        "factor mix (1.2.8)": p.alpha / (1 - p.alpha) * now.w / now.rk * now.L - now.k,
        "marginal utility (1.2.11)": now.b / (now.c - p.h * lag.c / growth)
            - p.beta * p.h * lead.b / (lead.c * next_growth - p.h * now.c) - now.xi,
        "effective capital (1.2.17)": now.u * stock - now.k,
        "accumulation (1.2.18)": (1 - p.delta) * stock + now.mu * installed * now.i - now.k_bar,
        "utilization (1.2.23)": p.rk_bar + p.a2 * (now.u - 1) - now.rk,
        "resources (1.2.34)": now.g * (now.c + now.i + utilization_cost(now.u, p) * stock) - now.y,
        "capital producers (6.5)": now.xi * now.q * now.mu * (installed - p.S2 * (pace - trend) * pace)
            + p.beta * lead.xi / next_growth * lead.q * lead.mu * p.S2 * (next_pace - trend) * next_pace**2
            - now.xi,

        "technology": p.z_bar + p.rho_z * (lag.z - p.z_bar) + p.s_z * shock.e_z - now.z,
        "labor disutility": autoregression(lag, now, "phi", p.phi_bar, p.rho_phi, p.s_phi * shock.e_phi),
        "price markup": autoregression(lag, now, "lam_f", p.lam_f_bar, p.rho_lam, p.s_lam * shock.e_lam),
        "investment efficiency": autoregression(lag, now, "mu", 1, p.rho_mu, p.s_mu * shock.e_mu),
        "impatience": autoregression(lag, now, "b", 1, p.rho_b, p.s_b * shock.e_b),
        "spending": autoregression(lag, now, "g", p.g_bar, p.rho_g, p.s_g * shock.e_g),

        # Measurement (1.2.81 to 1.2.88), in percent but for the labor share.
        **{f"growth of {x}": 100 * (jnp.log(now[x] / lag[x]) + now.z) - now[f"d{x}"] for x in "yci"},
        "observed hours": 100 * jnp.log(now.L / p.L_bar) - now.hours,
        **{f"{x} over output": 100 * jnp.log(now[x] / now.y) - now[f"coint_{x}"] for x in "ciw"},
        "labor share": now.w * now.L / now.y - now.labor_share,
    }


def nominal_economy(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    """Sticky prices and wages, money and monetary policy."""
    def price_drift(before: Namespace, after: Namespace) -> Expression:
        """The change in a relative price that is indexed and not reset."""
        return before.infl**p.iota_p * p.infl_bar ** (1 - p.iota_p) / after.infl

    def wage_drift(before: Namespace, after: Namespace) -> Expression:
        indexation = (before.infl * jnp.exp(before.z)) ** p.iota_w * nominal_trend ** (1 - p.iota_w)
        return indexation / (after.infl * jnp.exp(after.z)) * before.w / after.w

    eps_p, eps_w = (1 + p.lam_f_bar) / p.lam_f_bar, (1 + p.lam_w) / p.lam_w
    nominal_trend = p.infl_bar * jnp.exp(p.z_bar)
    drift_p, next_drift_p = price_drift(lag, now), price_drift(now, lead)
    drift_w, next_drift_w = wage_drift(lag, now), wage_drift(now, lead)
    response = p.psi1 * jnp.log(now.infl / p.infl_bar) + p.psi2 * jnp.log(now.y / p.y_bar)
    return {
        "price numerator (1.2.4)": now.xi * now.y * (1 + now.lam_f) * now.mc
            + p.zeta_p * p.beta * next_drift_p**-eps_p * lead.p1 - now.p1,
        "price denominator (1.2.4)": now.xi * now.y
            + p.zeta_p * p.beta * next_drift_p ** (1 - eps_p) * lead.p2 - now.p2,
        "reset price (1.2.4)": now.p1 / now.p2 - now.p_reset,
        "price index (1.2.6)": (1 - p.zeta_p) * now.p_reset ** (1 - eps_p)
            + p.zeta_p * drift_p ** (1 - eps_p) - 1,
        "money demand (1.2.12)": (now.chi * now.b * now.R / ((now.R - 1) * now.xi)) ** (1 / p.nu_m) - now.m,
        "bonds (1.2.13)": p.beta * now.R * lead.xi / (jnp.exp(lead.z) * lead.infl) - now.xi,
        "wage numerator (1.2.30)": (1 + p.lam_w) * now.b * now.phi * now.L ** (1 + p.nu_l)
            + p.zeta_w * p.beta * next_drift_w ** (-eps_w * (1 + p.nu_l)) * lead.w1 - now.w1,
        "wage denominator (1.2.30)": now.xi * now.w * now.L
            + p.zeta_w * p.beta * next_drift_w ** (1 - eps_w) * lead.w2 - now.w2,
        "reset wage (1.2.30)": now.w1 / now.w2 - now.w_reset ** (1 + eps_w * p.nu_l),
        "wage index (1.2.31)": (1 - p.zeta_w) * now.w_reset ** (1 - eps_w)
            + p.zeta_w * drift_w ** (1 - eps_w) - 1,
        "production (1.2.35)": now.k**p.alpha * now.L ** (1 - p.alpha) - p.Phi - now.y * now.disp_p,
        "price dispersion (1.2.37)": (1 - p.zeta_p) * now.p_reset**-eps_p
            + p.zeta_p * drift_p**-eps_p * lag.disp_p - now.disp_p,
        "Taylor rule (1.2.42)": autoregression(lag, now, "R", nominal_trend / p.beta, p.rho_R,
            (1 - p.rho_R) * response + p.s_R * shock.e_R),

        "taste for money": autoregression(lag, now, "chi", p.chi_bar, p.rho_chi, p.s_chi * shock.e_chi),

        # Wages and money are measured in nominal terms, and the rate in percent a year.
        "growth of w": 100 * (jnp.log(now.w / lag.w * now.infl) + now.z) - now.dw,
        "growth of m": 100 * (jnp.log(now.m / lag.m * now.infl) + now.z) - now.dm,
        "observed inflation": 100 * jnp.log(now.infl) - now.obs_infl,
        "observed rate": 400 * jnp.log(now.R) - now.obs_rate,
        "m over output": 100 * jnp.log(now.m / now.y) - now.coint_m,
    }


def household_capital(now: Namespace, lead: Namespace, p: Namespace) -> dict[str, Expression]:
    """Without entrepreneurs, households own the capital."""
    discount = p.beta * lead.xi / (now.xi * jnp.exp(lead.z))
    return {"capital (6.2)": discount * payoff(lead, p) / p.Upsilon - now.q}


def equations(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    arguments = lag, now, lead, shock, p
    return real_economy(*arguments) | household_capital(now, lead, p) | nominal_economy(*arguments)


def steady_real_economy(p: Namespace) -> dict[str, Expression]:
    """The disutility of work `phi_bar` is whatever makes hours `L_bar`."""
    growth, L, rk, y = jnp.exp(p.z_bar), p.L_bar, p.rk_bar, p.y_bar
    mc = 1 / (1 + p.lam_f_bar)
    k = p.alpha * mc * (y + p.Phi) / rk
    w = (1 - p.alpha) / p.alpha * rk * k / L
    k_bar = k * growth * p.Upsilon
    i = k_bar - (1 - p.delta) * k
    c = y / p.g_bar - i
    xi = (growth - p.h * p.beta) / ((growth - p.h) * c)
    phi = w * xi / ((1 + p.lam_w) * L**p.nu_l)
    return {
        "y": y, "c": c, "i": i, "k": k, "k_bar": k_bar, "rk": rk, "L": L, "w": w, "mc": mc, "xi": xi,
        "z": p.z_bar, "phi": phi, "g": p.g_bar, "lam_f": p.lam_f_bar, "b": 1, "mu": 1, "u": 1, "q": 1,
        **dict.fromkeys(["dy", "dc", "di"], 100 * p.z_bar), "hours": 0, "labor_share": w * L / y,
        "coint_c": 100 * jnp.log(c / y), "coint_i": 100 * jnp.log(i / y), "coint_w": 100 * jnp.log(w / y),
        "phi_bar": phi,
    }


def steady_state(p: Namespace) -> dict[str, Expression]:
    real = steady_real_economy(p)
    y, xi = real["y"], real["xi"]
    R = p.infl_bar * jnp.exp(p.z_bar) / p.beta
    m = (p.chi_bar * R / ((R - 1) * xi)) ** (1 / p.nu_m)
    return real | {
        "R": R, "infl": p.infl_bar, "m": m, "chi": p.chi_bar, "p_reset": 1, "disp_p": 1, "w_reset": 1,
        **dict.fromkeys(["p1", "p2"], xi * y / (1 - p.zeta_p * p.beta)),
        **dict.fromkeys(["w1", "w2"], xi * real["w"] * p.L_bar / (1 - p.zeta_w * p.beta)),
        **dict.fromkeys(["dw", "dm"], 100 * (p.z_bar + jnp.log(p.infl_bar))),
        "obs_infl": 100 * jnp.log(p.infl_bar), "obs_rate": 400 * jnp.log(R), "coint_m": 100 * jnp.log(m / y),
    }


def derived_real(
    p: Namespace, spread: Expression = 1, zeta_p: Expression = 0, zeta_w: Expression = 0
) -> dict[str, Expression]:
    """The balanced growth path, and the shocks' sizes as section 5 normalizes them.

    Capital earns `spread` times the safe return.
    """
    z_bar = p.gamma + p.alpha / (1 - p.alpha) * jnp.log(p.Upsilon)
    growth = jnp.exp(z_bar)
    rk_bar = spread * growth * p.Upsilon / p.beta - (1 - p.delta)
    k_L = (p.alpha / ((1 + p.lam_f_bar) * rk_bar)) ** (1 / (1 - p.alpha))
    return {
        "z_bar": z_bar, "rk_bar": rk_bar, "y_bar": k_L**p.alpha * p.L_bar - p.Phi,
        "s_lam_normalized": p.s_lam * (1 - zeta_p * p.beta) * (1 - zeta_p) * p.lam_f_bar / (1 + p.lam_f_bar),
        "s_mu_normalized": p.s_mu / ((1 + p.beta) * growth**2 * p.S2),
        "s_b_normalized": p.s_b * growth * (growth - p.h) / (growth**2 + p.h**2 * p.beta),
        "s_phi_normalized": p.s_phi * (1 - zeta_w * p.beta),
    }


def derived(p: Namespace, spread: Expression = 1) -> dict[str, Expression]:
    return derived_real(p, spread, p.zeta_p, p.zeta_w) | {"s_chi_normalized": p.s_chi / p.nu_m}


REAL_VARIABLES = [
    "y", "c", "i", "k", "k_bar", "u", "rk", "q", "L", "w", "mc", "xi", "z", "b", "phi", "mu", "g", "lam_f",
    "dy", "dc", "di", "hours",
]
NOMINAL_VARIABLES = [
    "R", "infl", "m", "chi", "p_reset", "p1", "p2", "disp_p", "w_reset", "w1", "w2",
    "dw", "obs_infl", "dm", "obs_rate",
]
REAL_RATIOS = ["labor_share", "coint_c", "coint_i", "coint_w"]
RATIOS = [*REAL_RATIOS, "coint_m"]
REAL_SHOCKS = ["e_z", "e_phi", "e_lam", "e_mu", "e_b", "e_g"]

REAL_PARAMETERS = {
    "alpha": 0.3, "delta": 0.025, "Upsilon": 1.001, "gamma": 0.004, "beta": 0.9975, "h": 0.7, "nu_l": 2,
    "S2": 4, "a2": 0.2, "lam_f_bar": 0.15, "lam_w": 0.3, "g_bar": 1.25, "L_bar": 1, "Phi": 0.1,
    "rho_z": 0.2, "rho_phi": 0.6, "rho_lam": 0.6, "rho_mu": 0.8, "rho_b": 0.6, "rho_g": 0.9,
    "s_z": 0.008, "s_phi": 0.04, "s_lam": 0.1, "s_mu": 0.03, "s_b": 0.015, "s_g": 0.005,
}
NOMINAL_PARAMETERS = {
    "zeta_p": 0.7, "iota_p": 0.3, "zeta_w": 0.7, "iota_w": 0.3, "nu_m": 20, "chi_bar": 0.1,
    "infl_bar": 1.0075, "psi1": 1.7, "psi2": 0.1, "rho_R": 0.75, "rho_chi": 0.95, "s_chi": 0.3, "s_R": 0.002,
}

REAL_LABELS = {
    "y": "output", "c": "consumption", "i": "investment", "L": "hours", "w": "real wage",
    "q": "price of capital", "k_bar": "capital", "labor_share": "labor share",
    "dy": "output growth", "dc": "consumption growth", "di": "investment growth",
    "e_z": "technology", "e_phi": "labor supply", "e_lam": "price markup", "e_mu": "investment efficiency",
    "e_b": "impatience", "e_g": "spending",
}
NOMINAL_LABELS = {
    "R": "policy rate", "infl": "inflation", "m": "real balances", "dw": "nominal wage growth",
    "dm": "money growth", "obs_infl": "inflation", "obs_rate": "policy rate",
    "e_chi": "money demand", "e_R": "monetary policy",
}
# fmt: on


def size_priors(defaults: dict[str, float]) -> dict[str, dj.InverseGamma]:
    """For each shock's size, a wide prior whose mean is the default."""
    return {name: dj.InverseGamma(size, 4 * size) for name, size in defaults.items() if name[:2] == "s_"}


PERSISTENCE = dj.Beta(0.6, 0.2)
REAL_PRIORS = {
    "alpha": dj.Beta(0.3, 0.05),
    "gamma": dj.Normal(0.004, 0.001),
    "beta": dj.Beta(0.9975, 0.001),
    "h": dj.Beta(0.7, 0.1),
    "nu_l": dj.Gamma(2, 0.75),
    "S2": dj.Gamma(4, 1.5),
    "a2": dj.Gamma(0.2, 0.1),
    "rho_z": dj.Beta(0.2, 0.1),
    **dict.fromkeys(["rho_phi", "rho_lam", "rho_mu", "rho_b", "rho_g"], PERSISTENCE),
    **size_priors(REAL_PARAMETERS),
}
NOMINAL_PRIORS = {
    **dict.fromkeys(["zeta_p", "zeta_w"], dj.Beta(0.66, 0.1)),
    **dict.fromkeys(["iota_p", "iota_w"], dj.Beta(0.5, 0.15)),
    "nu_m": dj.Gamma(20, 10),
    "infl_bar": dj.Normal(1.0075, 0.0025),
    "psi1": dj.Normal(1.7, 0.25, lower=1),
    "psi2": dj.Gamma(0.1, 0.05),
    "rho_R": dj.Beta(0.75, 0.1),
    "rho_chi": PERSISTENCE,
    **size_priors(NOMINAL_PARAMETERS),
}

model = dj.Model(
    equations,
    variables=REAL_VARIABLES + NOMINAL_VARIABLES + RATIOS,
    shocks=[*REAL_SHOCKS, "e_chi", "e_R"],
    parameters=REAL_PARAMETERS | NOMINAL_PARAMETERS,
    derived=derived,
    steady_state=steady_state,
    observables=["dy", "dc", "di", "hours", "dw", "obs_infl", "dm", "obs_rate"],
    priors=REAL_PRIORS | NOMINAL_PRIORS,
    sample=dj.Sample("us_dssw"),
    labels=REAL_LABELS | NOMINAL_LABELS,
    name="dssw",
    description="Del Negro, Schorfheide, Smets and Wouters: money and stochastic trends",
)
