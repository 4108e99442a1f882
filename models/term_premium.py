"""Nominal bonds in an endowment economy with Epstein-Zin preferences and stochastic volatility.

Growth has a persistent part, as in Bansal and Yaron (2004), and inflation is high when that part is low, as
in Piazzesi and Schneider (2007). The long bond is a consol whose coupons decay. Its premium is its yield less
that of a risk-neutral investor, as in Rudebusch and Swanson (2012): zero at first order, constant at second,
and moving with volatility at third. The calibration is our own, for a quarter.

Utility and its certainty equivalent are in logs, over consumption. Risk lowers both by far more than a
polynomial in their levels would follow.
"""

import jax.numpy as jnp

import dsgejax as dj
from dsgejax import Expression, Namespace


# fmt: off
def equations(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    surprise = lead.value + lead.growth - now.certain
    discount = p.beta * jnp.exp((1 / p.psi - p.gamma) * surprise - lead.growth / p.psi - lead.infl)
    power, scale = 1 - 1 / p.psi, jnp.exp(now.volatility)
    return {
        "utility": 1 - p.beta + p.beta * jnp.exp(power * now.certain) - jnp.exp(power * now.value),
        "certainty equivalent": jnp.exp((1 - p.gamma) * surprise) - 1,
        "short rate": discount - jnp.exp(-now.short_rate / 400),
        "bond price": 1 + p.decay * discount * lead.price - now.price,
        "risk-neutral price": 1 + p.decay * jnp.exp(-now.short_rate / 400) * lead.neutral - now.neutral,
        "long rate": 400 * jnp.log(p.decay * now.price / (now.price - 1)) - now.long_rate,
        "term premium": 100 * (now.long_rate - 400 * jnp.log(p.decay * now.neutral / (now.neutral - 1)))
            - now.premium,
        "consumption growth": p.mu + now.x + p.s_c * scale * shock.e_c - now.growth,
        "long-run risk": p.rho_x * lag.x + p.s_x * scale * shock.e_x - now.x,
        "inflation": p.infl_bar - p.loading * now.x - now.infl,
        "volatility": p.rho_v * lag.volatility + p.s_v * shock.e_v - now.volatility,
    }


def steady_state(p: Namespace) -> dict[str, Expression]:
    power, rate = 1 - 1 / p.psi, p.mu / p.psi + p.infl_bar - jnp.log(p.beta)
    value = jnp.log((1 - p.beta) / (1 - p.beta * jnp.exp(power * p.mu))) / power
    price = 1 / (1 - p.decay * jnp.exp(-rate))
    return {
        "value": value, "certain": value + p.mu, "price": price, "neutral": price,
        "short_rate": 400 * rate, "long_rate": 400 * rate, "premium": 0,
        "growth": p.mu, "x": 0, "infl": p.infl_bar, "volatility": 0,
    }


model = dj.Model(
    equations,
    variables=[
        "value", "certain", "price", "neutral", "short_rate", "long_rate", "premium",
        "growth", "x", "infl", "volatility",
    ],
    shocks=["e_c", "e_x", "e_v"],
    parameters={
        "beta": 0.995, "psi": 1.5, "gamma": 10, "decay": 0.9848, "mu": 0.004, "infl_bar": 0.008,
        "loading": 2, "rho_x": 0.95, "rho_v": 0.95, "s_c": 0.004, "s_x": 0.0007, "s_v": 0.05,
    },
    steady_state=steady_state,
    observables=["growth", "short_rate"],
    priors={
        "rho_x": dj.Beta(0.9, 0.05),
        "s_c": dj.InverseGamma(0.004, 0.004), "s_x": dj.InverseGamma(0.001, 0.001),
    },
    labels={
        "short_rate": "short rate, % a year", "long_rate": "long rate, % a year",
        "premium": "term premium, basis points", "growth": "consumption growth", "infl": "inflation",
        "e_c": "consumption", "e_x": "long-run growth", "e_v": "volatility",
    },
    name="term_premium",
    description="Nominal bonds with recursive preferences and stochastic volatility",
)
# fmt: on
