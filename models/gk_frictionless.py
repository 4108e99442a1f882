"""Gertler and Karadi (2011) without banks: households hold capital themselves.

Arbitrage takes the place of the bankers' equations (41) to (49), so the premium is zero. Everything
else, the conventional priors too, is that of `gk`.
"""

import gk

from dsgejax import Expression, Namespace


def equations(
    lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace
) -> dict[str, Expression]:
    return gk.economy(lag, now, lead, shock, p) | {"arbitrage (4)": lead.sdf * (lead.Rk - now.R)}


model = gk.model.replace(
    equations=equations,
    variables=gk.VARIABLES + gk.OBSERVABLES,
    shocks=gk.SHOCKS,
    parameters=gk.PARAMETERS,
    steady_state=lambda p: gk.steady_economy(p, Rk=1 / p.beta),
    priors=gk.PRIORS,
    labels=gk.LABELS,
    name="gk_frictionless",
    description="Gertler and Karadi (2011) without banks",
)
