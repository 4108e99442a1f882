"""Gertler and Karadi (2011), "A Model of Unconventional Monetary Policy", Journal of Monetary Economics.

Nonlinear, in levels, without credit policy. `K` is the end-of-period stock, and `R` the real rate
agreed today and paid next period. The equations carry the numbers of the authors' note "The model
equations". Shocks are positive: the paper's crisis is `e_xi = -1`, a 5% fall in capital quality.

The paper calibrates. The priors are conventional ones around its values, and the four observables
are our addition: fractions a quarter with mean zero, as in the data set `us_sims2016`.
"""

import jax.numpy as jnp

import dsgejax as dj
from dsgejax import Expression, Namespace


# fmt: off
def economy(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    """Everything but who holds the claims on capital."""
    capital = jnp.exp(now.xi) * lag.K
    growth, next_growth = (now.In + p.I_bar) / (lag.In + p.I_bar), (lead.In + p.I_bar) / (now.In + p.I_bar)
    adjustment_cost = p.eta_i / 2 * (growth - 1) ** 2
    drift, next_drift = now.infl / lag.infl**p.gamma_p, lead.infl / now.infl**p.gamma_p
    discount, i_bar = p.beta * lead.sdf, -jnp.log(p.beta)
    target_rate = i_bar + p.kappa_pi * jnp.log(now.infl) + p.kappa_x * jnp.log(now.X / p.X_bar)
    return {
        "marginal utility (1)": 1 / (now.C - p.h * lag.C) - p.beta * p.h / (lead.C - p.h * now.C) - now.muc,
        "discount factor (2)": now.muc / lag.muc - now.sdf,
        "Euler (3)": discount * now.R - 1,
        "labor market (5)": now.Pm * (1 - p.alpha) * now.Ym / now.L - p.chi * now.L**p.varphi / now.muc,
        "return on capital (6)": (now.Pm * p.alpha * now.Ym / lag.K + jnp.exp(now.xi) * (now.Q - now.dep))
            / lag.Q - now.Rk,
        "production (7)": jnp.exp(now.a) * (now.U * capital) ** p.alpha * now.L ** (1 - p.alpha) - now.Ym,
        "investment (8)": 1 + adjustment_cost + p.eta_i * (growth - 1) * growth
            - discount * p.eta_i * (next_growth - 1) * next_growth**2 - now.Q,
        "depreciation (9)": p.delta_c + p.b / (1 + p.zeta) * now.U ** (1 + p.zeta) - now.dep,
        "utilization (10)": now.Pm * p.alpha * now.Ym / now.U - p.b * now.U**p.zeta * capital,
        "net investment (11)": now.I - now.dep * capital - now.In,
        "accumulation (12)": capital + now.In - now.K,
        "resources (13)": now.C + now.I + now.G + adjustment_cost * (now.In + p.I_bar) - now.Y,
        "retail output (14)": now.Y * now.D - now.Ym,
        "price dispersion (15)": p.gamma * lag.D * drift**p.epsilon
            + (1 - p.gamma) * (now.infl_reset / now.infl) ** -p.epsilon - now.D,
        "markup (16)": 1 / now.X - now.Pm,
        "price numerator (17)": now.Y * now.Pm + p.gamma * discount * next_drift**p.epsilon * lead.F - now.F,
        "price denominator (18)": now.Y + p.gamma * discount * next_drift ** (p.epsilon - 1) * lead.Z - now.Z,
        "reset price (19)": p.X_bar * now.F / now.Z * now.infl - now.infl_reset,
        "price index (20)": p.gamma * lag.infl ** (p.gamma_p * (1 - p.epsilon))
            + (1 - p.gamma) * now.infl_reset ** (1 - p.epsilon) - now.infl ** (1 - p.epsilon),
        "Fisher (21)": jnp.log(now.R * lead.infl) - now.i,
        "policy rule (22)": p.rho_i * lag.i + (1 - p.rho_i) * target_rate + p.s_i * shock.e_i - now.i,
        "premium": lead.Rk - now.R - now.premium,

        "spending level": p.G_bar * jnp.exp(now.g) - now.G,
        "technology": p.rho_a * lag.a + p.s_a * shock.e_a - now.a,
        "capital quality": p.rho_xi * lag.xi + p.s_xi * shock.e_xi - now.xi,
        "spending": p.rho_g * lag.g + p.s_g * shock.e_g - now.g,

        "output growth": jnp.log(now.Y / lag.Y) - now.dy,
        "investment growth": jnp.log(now.I / lag.I) - now.di,
        "observed inflation": jnp.log(now.infl) - now.obs_infl,
        "observed rate": now.i - i_bar - now.obs_rate,
    }


def equations(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    discount = p.beta * lead.sdf
    return economy(lag, now, lead, shock, p) | {
        "value of assets (41)": discount * ((1 - p.theta) * (lead.Rk - now.R) + p.theta * lead.x * lead.nu)
            - now.nu,
        "value of net worth (42)": 1 - p.theta + discount * p.theta * lead.z * lead.eta - now.eta,
        "leverage (43)": now.eta / (p["lambda"] - now.nu) - now.leverage,
        "net worth growth (44)": (now.Rk - lag.R) * lag.leverage + lag.R - now.z,
        "asset growth (45)": now.leverage / lag.leverage * now.z - now.x,
        "balance sheet (46)": now.leverage * now.N - now.Q * now.K,
        "net worth (47)": now.Ne + now.Nn - now.N,
        "surviving bankers (48)": p.theta * now.z * lag.N * jnp.exp(p.s_N * shock.e_N) - now.Ne,
        "new bankers (49)": (1 - p.theta) * p.omega * now.Q * jnp.exp(now.xi) * lag.K - now.Nn,
    }


def steady_economy(p: Namespace, Rk: Expression) -> dict[str, Expression]:
    """The steady state of `economy` at a given return on capital. Utilization is one."""
    X = p.epsilon / (p.epsilon - 1) / p.tau_x
    b = Rk - 1 + p.delta
    K_L = (p.alpha / (X * b)) ** (1 / (1 - p.alpha))
    Y_L = K_L**p.alpha
    C_L = (1 - p.g_share) * Y_L - p.delta * K_L
    muc_L = (1 - p.beta * p.h) / ((1 - p.h) * C_L)
    L = ((1 - p.alpha) * Y_L / X * muc_L / p.chi) ** (1 / (1 + p.varphi))
    Y, K = Y_L * L, K_L * L
    Z = Y / (1 - p.beta * p.gamma)
    return {
        "Y": Y, "Ym": Y, "K": K, "L": L, "C": C_L * L, "I": p.delta * K, "G": p.g_share * Y,
        "muc": muc_L / L, "dep": p.delta, "X": X, "Pm": 1 / X, "F": Z / X, "Z": Z,
        "R": 1 / p.beta, "i": -jnp.log(p.beta), "Rk": Rk, "premium": Rk - 1 / p.beta,
        **dict.fromkeys(["sdf", "Q", "U", "D", "infl", "infl_reset"], 1),
        **dict.fromkeys(["In", "a", "xi", "g", *OBSERVABLES], 0),
        "b": b, "delta_c": p.delta - b / (1 + p.zeta),
        "G_bar": p.g_share * Y, "I_bar": p.delta * K, "X_bar": X,
    }


def steady_state(p: Namespace) -> dict[str, Expression]:
    # Equations (41) to (49) reduce to a quadratic in leverage.
    entry = (1 - p.theta) * p.omega
    exit_value = (1 - p.theta) * p.beta / p.theta
    square, linear = p["lambda"] * p.beta * entry, p["lambda"] * (1 - p.beta) + exit_value * entry
    leverage = 2 * exit_value / (linear + jnp.sqrt(linear**2 + 4 * square * exit_value))
    z = (1 - entry * leverage) / p.theta
    premium = (z - 1 / p.beta) / leverage
    eta = (1 - p.theta) / (1 - p.beta * p.theta * z)
    steady = steady_economy(p, Rk=1 / p.beta + premium)
    N = steady["K"] / leverage
    return steady | {
        "leverage": leverage, "z": z, "x": z, "eta": eta, "nu": p.beta * premium * eta,
        "N": N, "Ne": p.theta * z * N, "Nn": entry * steady["K"],
    }


OBSERVABLES = ["dy", "di", "obs_infl", "obs_rate"]
VARIABLES = [
    "Y", "Ym", "D", "K", "L", "I", "In", "C", "G", "Q", "dep", "U", "muc", "sdf", "Rk", "R", "Pm", "X",
    "infl_reset", "F", "Z", "infl", "i", "a", "xi", "g", "premium",
]
BANK_VARIABLES = ["N", "Ne", "Nn", "nu", "eta", "leverage", "z", "x"]
SHOCKS = ["e_a", "e_xi", "e_g", "e_i"]

PARAMETERS = {
    "beta": 0.99, "h": 0.815, "chi": 3.409, "varphi": 0.276, "alpha": 0.33, "delta": 0.025,
    "eta_i": 1.728, "zeta": 7.2, "g_share": 0.2, "epsilon": 4.167,
    "gamma": 0.779,  # the chance of keeping a price
    "gamma_p": 0.241, "tau_x": 1, "rho_i": 0.8, "kappa_pi": 1.5, "kappa_x": -0.125,
    "rho_a": 0.95, "rho_xi": 0.66, "rho_g": 0.95, "s_a": 0.01, "s_xi": 0.05, "s_g": 0.01, "s_i": 0.0025,
}
BANK_PARAMETERS = {
    "lambda": 0.381, "theta": 0.972, "s_N": 0.01,
    "omega": 0.002 / (1 - 0.972),  # for each new banker; the paper's 0.002 is (1 - theta) omega
}

LABELS = {
    "Y": "output", "C": "consumption", "I": "investment", "K": "capital", "L": "hours",
    "Q": "price of capital", "R": "real rate", "premium": "premium", "infl": "inflation", "i": "policy rate",
    "dy": "output growth", "di": "investment growth", "obs_infl": "inflation", "obs_rate": "policy rate",
    "e_a": "technology", "e_xi": "capital quality", "e_g": "spending", "e_i": "monetary policy",
}
# fmt: on

PRIORS = {
    "h": dj.Beta(0.8, 0.1),
    "varphi": dj.Gamma(0.3, 0.1),
    "eta_i": dj.Gamma(1.7, 0.5),
    "zeta": dj.Gamma(7.2, 1.5),
    "gamma": dj.Beta(0.75, 0.05),
    "gamma_p": dj.Beta(0.3, 0.15),
    "rho_i": dj.Beta(0.75, 0.1),
    "kappa_pi": dj.Normal(1.5, 0.25, lower=1),
    "kappa_x": dj.Normal(-0.125, 0.05),
    **dict.fromkeys(["rho_a", "rho_xi", "rho_g"], dj.Beta(0.7, 0.15)),
    **dict.fromkeys(["s_a", "s_xi", "s_g"], dj.InverseGamma(0.01, 0.02)),
    "s_i": dj.InverseGamma(0.0025, 0.005),
}
BANK_PRIORS = {
    "lambda": dj.Beta(0.381, 0.05),
    "theta": dj.Beta(0.972, 0.005),
    "s_N": dj.InverseGamma(0.01, 0.02),
}

model = dj.Model(
    equations,
    variables=VARIABLES + BANK_VARIABLES + OBSERVABLES,
    shocks=[*SHOCKS, "e_N"],
    parameters=PARAMETERS | BANK_PARAMETERS,
    steady_state=steady_state,
    observables=OBSERVABLES,
    priors=PRIORS | BANK_PRIORS,
    sample=dj.Sample("us_sims2016"),
    labels=LABELS | {"N": "net worth", "leverage": "leverage", "e_N": "net worth"},
    name="gk",
    description="Gertler and Karadi (2011): banks whose net worth limits their lending",
)
