"""Del Negro and Schorfheide (2012), "Notes on New-Keynesian Models", section 4.

The real side of `dssw` with flexible prices and wages, and so without money or a nominal rate. The
defaults and the conventional priors are those of `dssw`, and the observables its four real ones.
"""

import dssw
import jax.numpy as jnp

from dsgejax import Expression, Namespace


def equations(
    lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace
) -> dict[str, Expression]:
    flexible = {
        "production (1.2.35)": now.k**p.alpha * now.L ** (1 - p.alpha) - p.Phi - now.y,
        "pricing (4.5)": (1 + now.lam_f) * now.mc - 1,
        "wage (4.9)": (1 + p.lam_w) * now.b * now.phi * now.L**p.nu_l / now.xi - now.w,
        "real bonds": p.beta * now.real_rate * lead.xi / jnp.exp(lead.z) - now.xi,
    }
    return dssw.real_economy(lag, now, lead, shock, p) | dssw.household_capital(now, lead, p) | flexible


def steady_state(p: Namespace) -> dict[str, Expression]:
    return dssw.steady_real_economy(p) | {"real_rate": jnp.exp(p.z_bar) / p.beta}


model = dssw.model.replace(
    equations=equations,
    variables=[*dssw.REAL_VARIABLES, "real_rate", *dssw.REAL_RATIOS],
    shocks=dssw.REAL_SHOCKS,
    parameters=dssw.REAL_PARAMETERS,
    derived=dssw.derived_real,
    steady_state=steady_state,
    observables=["dy", "dc", "di", "hours"],
    priors=dssw.REAL_PRIORS,
    labels=dssw.REAL_LABELS | {"real_rate": "real rate"},
    name="dssw_flex",
    description="The DSSW model with flexible prices and wages",
)
