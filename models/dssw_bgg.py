"""Del Negro and Schorfheide (2012), "Notes on New-Keynesian Models", section 7.

`dssw` with entrepreneurs, who buy capital with their net worth `n` and a Bernanke-Gertler-Gilchrist
loan. Each draws a lognormal return with dispersion `sigma`, and defaults if it is below `omega`.

The contract is calibrated by the default rate, the spread, and the spread's elasticity to leverage,
`zeta_sp_b`. The dispersion `sigma_bar` is the root that delivers that elasticity, and follows every
change of the three. The defaults are illustrative, and the priors conventional.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import dssw
import jax
import jax.numpy as jnp
from jax.scipy.special import erfc, erfinv
from jax.scipy.stats import norm

import dsgejax as dj
from dsgejax import Expression, Namespace


class Contract(NamedTuple):
    """How a loan divides the return on capital."""

    G: Expression  # the share that defaulters earn
    Gamma: Expression  # the lender's share, before monitoring costs
    hazard: Expression  # the slope of G in omega, over that of Gamma


def contract(omega: Expression, sigma: Expression) -> Contract:
    threshold = jnp.log(omega) / sigma + sigma / 2
    repaid, G = normal_cdf(-threshold), normal_cdf(threshold - sigma)
    return Contract(G, omega * repaid + G, norm.pdf(threshold) / (sigma * repaid))


def normal_cdf(x: Expression) -> Expression:
    return erfc(-x / 2**0.5) / 2


# fmt: off
def entrepreneurs(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    due, agreed = contract(now.omega, lag.sigma), contract(lead.omega, now.sigma)
    assets = lag.q * lag.k_bar
    debt, spread = assets - lag.n, lead.Rk / now.R
    return {
        "optimal contract (7.9)": (1 - agreed.Gamma) * spread
            + ((agreed.Gamma - now.mu_e * agreed.G) * spread - 1) / (1 - now.mu_e * agreed.hazard),
        "return on capital (7.15)": dssw.payoff(now, p) / (lag.q * p.Upsilon) * now.infl - now.Rk,
        "contract rate (7.17)": now.Rd * debt / assets - now.omega * now.Rk,
        "zero profit (7.18)": (due.Gamma - lag.mu_e * due.G) * now.Rk / lag.R - debt / assets,
        "equity (7.19)": (now.Rk * assets * (1 - lag.mu_e * due.G) - lag.R * debt)
            / (jnp.exp(now.z) * now.infl) - now.v,
        "net worth (7.20)": now.survival * now.v + p.transfer - now.n,
        "spread": 400 * jnp.log(spread) - now.spread,

        "risk": dssw.autoregression(lag, now, "sigma", p.sigma_bar, p.rho_sigma, p.s_sigma * shock.e_sigma),
        "monitoring cost": dssw.autoregression(lag, now, "mu_e", p.mu_e_bar, p.rho_mu_e,
            p.s_mu_e * shock.e_mu_e),
        "survival": dssw.autoregression(lag, now, "survival", p.survival_bar, p.rho_survival,
            p.s_survival * shock.e_survival),
    }


def equations(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    arguments = lag, now, lead, shock, p
    return dssw.real_economy(*arguments) | dssw.nominal_economy(*arguments) | entrepreneurs(*arguments)


def steady_contract(
    sigma: Expression, threshold: Expression, spread: Expression
) -> tuple[Expression, Expression]:
    """The cutoff that gives the default rate, and the monitoring cost that gives the spread."""
    omega = jnp.exp(sigma * threshold - sigma**2 / 2)
    G, Gamma, hazard = contract(omega, sigma)
    return omega, (1 - 1 / spread) / (hazard * (1 - Gamma) + G)


def leverage_elasticity(sigma: Expression, threshold: Expression, spread: Expression) -> Expression:
    """Equation (7.35): the spread's elasticity to leverage, along the optimal contracts."""
    omega, mu_e = steady_contract(sigma, threshold, spread)
    G, Gamma, hazard = contract(omega, sigma)
    lent = (Gamma - mu_e * G) * spread
    # The slopes of log spread and log leverage in log omega.
    spread_slope = spread * mu_e * (1 - Gamma) * hazard * (hazard - threshold / sigma)
    leverage_slope = ((Gamma - G) * (1 - mu_e * hazard) * spread + lent * spread_slope) / (1 - lent)
    return spread_slope / leverage_slope


def bisect(function: Callable[[Expression], Expression], start: Expression) -> Expression:
    """The root of an increasing function within a factor of 100 of `start`, or NaN."""
    def halve(step: Expression, x: Expression) -> Expression:
        return x * 100 ** (-jnp.sign(function(x)) / 2.0**step)

    root = jax.lax.fori_loop(1, 56, halve, start)
    return jnp.where(jnp.abs(function(root)) < 1e-9, root, jnp.nan)


def derived(p: Namespace) -> dict[str, Expression]:
    threshold = 2**0.5 * erfinv(2 * p.default_rate - 1)  # the normal quantile of the default rate

    def miss(sigma: Expression) -> Expression:
        return leverage_elasticity(sigma, threshold, p.spread_bar) / p.zeta_sp_b - 1

    # `custom_root` differentiates the root by the implicit function theorem. A steady-state target
    # would do too, but this search of one equation compiles several times sooner.
    sigma = jax.lax.custom_root(miss, 0.1, bisect, lambda slope, change: change / slope(1.0))
    omega, mu_e = steady_contract(sigma, threshold, p.spread_bar)
    return dssw.derived(p, p.spread_bar) | {"sigma_bar": sigma, "omega_bar": omega, "mu_e_bar": mu_e}


def steady_state(p: Namespace) -> dict[str, Expression]:
    """The steps of section 7.4."""
    steady = dssw.steady_state(p)
    k_bar, R, Rk = steady["k_bar"], steady["R"], p.spread_bar * steady["R"]
    omega, mu_e = p.omega_bar, p.mu_e_bar
    G, Gamma, _ = contract(omega, p.sigma_bar)
    debt = (Gamma - mu_e * G) * p.spread_bar * k_bar
    v = (Rk * k_bar * (1 - mu_e * G) - R * debt) / (jnp.exp(p.z_bar) * p.infl_bar)
    return steady | {
        "Rk": Rk, "Rd": omega * Rk * k_bar / debt, "omega": omega, "n": k_bar - debt, "v": v,
        "sigma": p.sigma_bar, "mu_e": mu_e, "survival": p.survival_bar, "spread": 400 * jnp.log(p.spread_bar),
        "transfer": k_bar - debt - p.survival_bar * v,
    }


VARIABLES = ["Rk", "Rd", "omega", "n", "v", "sigma", "mu_e", "survival", "spread"]

PARAMETERS = {
    "default_rate": 1 - 0.97**0.25,  # 3% a year
    "spread_bar": 1.02**0.25,  # Rk / R, 2% a year
    "zeta_sp_b": 0.05, "survival_bar": 0.99, "rho_sigma": 0.75, "rho_mu_e": 0.75, "rho_survival": 0.75,
    "s_sigma": 0.02, "s_mu_e": 0.05, "s_survival": 0.002,
}

LABELS = {
    "n": "net worth", "spread": "spread", "sigma": "risk",
    "e_sigma": "risk", "e_mu_e": "monitoring cost", "e_survival": "survival",
}
# fmt: on

PRIORS = {
    "spread_bar": dj.Normal(1.005, 0.0005, lower=1.002),
    "zeta_sp_b": dj.Beta(0.05, 0.005),
    **dict.fromkeys(["rho_sigma", "rho_mu_e", "rho_survival"], dssw.PERSISTENCE),
    **dssw.size_priors(PARAMETERS),
}
# With no spread among the observables, an unbounded prior lets risk move by 100% or more a quarter.
PRIORS["s_sigma"] = replace(PRIORS["s_sigma"], upper=0.25)

model = dssw.model.replace(
    equations=equations,
    variables=dssw.REAL_VARIABLES + dssw.NOMINAL_VARIABLES + VARIABLES + dssw.RATIOS,
    shocks=[*dssw.model.shocks, "e_sigma", "e_mu_e", "e_survival"],
    parameters={**dssw.model.parameters, **PARAMETERS},
    derived=derived,
    steady_state=steady_state,
    priors={**dssw.model.priors, **PRIORS},
    labels={**dssw.model.labels, **LABELS},
    name="dssw_bgg",
    description="The DSSW model with entrepreneurs, a credit spread and risk shocks",
)
