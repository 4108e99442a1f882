"""A real business cycle model with variable hours, for teaching.

The weight on leisure is set so that households work a third of their time, and the steady state is
found numerically. The calibration and the priors are conventional ones, not from any paper.
"""

import jax.numpy as jnp

import dsgejax as dj
from dsgejax import Expression, Namespace


def equations(
    lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace
) -> dict[str, Expression]:
    return {
        "production": now.y - jnp.exp(now.a) * lag.k**p.alpha * now.n ** (1 - p.alpha),
        "Euler": lead.c / now.c - p.beta * (p.alpha * lead.y / now.k + 1 - p.delta),
        "labor supply": p.psi * now.c / (1 - now.n) - (1 - p.alpha) * now.y / now.n,
        "accumulation": now.k - (1 - p.delta) * lag.k - now.i,
        "resources": now.y - now.c - now.i,
        "technology": now.a - p.rho * lag.a - p.sigma * shock.e,
        "growth": now.dy - jnp.log(now.y / lag.y),
    }


model = dj.Model(
    equations,
    variables=["y", "c", "i", "k", "n", "a", "dy"],
    shocks=["e"],
    parameters={"alpha": 0.33, "beta": 0.99, "delta": 0.025, "hours": 1 / 3, "rho": 0.95, "sigma": 0.007},
    targets={"psi": lambda steady, p: steady.n - p.hours},
    guess={"y": 1, "c": 0.8, "i": 0.2, "k": 10, "n": 0.3, "a": 0, "dy": 0, "psi": 2},
    observables=["dy"],
    priors={"rho": dj.Beta(0.7, 0.15), "sigma": dj.InverseGamma(0.01, 0.02)},
    sample=dj.Sample("us_sims2016"),
    labels={
        "y": "output",
        "c": "consumption",
        "i": "investment",
        "k": "capital",
        "n": "hours",
        "a": "technology",
        "dy": "output growth",
        "e": "technology",
    },
    name="rbc",
    description="A real business cycle model with variable hours, for teaching",
)
