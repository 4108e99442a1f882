"""Smets and Wouters (2007) with a random walk for technology.

This is section 8 of Del Negro and Schorfheide's "Notes on New-Keynesian Models". The trending
variables are divided by technology, whose growth is `z`; fixed costs and spending grow with it.
Measured against today's technology, they obey the equations of `sw07` unchanged.

The defaults and the priors are those of `sw07`. Technology has no stationary part, so `level` is
zero, and `rho_a` has no effect and no prior.
"""

from types import SimpleNamespace
from typing import cast

import sw07

from dsgejax import Expression, Namespace

TRENDING = {"y", "c", "i", "k", "k_serv", "w", "y_f", "c_f", "i_f", "k_f", "k_serv_f", "w_f"}
SHARED = [name for name in sw07.VARIABLES if name != "a"]
VARIABLES = [*SHARED[: SHARED.index("b")], "z", "level", *SHARED[SHARED.index("b") :]]


def against_today(dated: Namespace, technology: Expression) -> Namespace:
    """One period's variables over today's technology, given how far that period's lies above it."""
    values = {name: dated[name] + technology if name in TRENDING else dated[name] for name in SHARED}
    return cast(Namespace, SimpleNamespace(**values, a=0))


def equations(
    lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace
) -> dict[str, Expression]:
    periods = against_today(lag, -now.z), against_today(now, 0), against_today(lead, lead.z)
    return sw07.equations(*periods, shock, p) | {
        "technology": p.s_a * shock.e_a / (1 - p.alpha) - now.z,
        "stationary technology": now.level,
    }


def steady_state(p: Namespace) -> dict[str, Expression]:
    stationary = sw07.steady_state(p)
    return {name: stationary.get(name, 0.0) for name in VARIABLES}


model = sw07.model.replace(
    equations=equations,
    variables=VARIABLES,
    steady_state=steady_state,
    priors={name: prior for name, prior in sw07.PRIORS.items() if name != "rho_a"},
    labels=sw07.LABELS | {"z": "technology growth"},
    name="sw07_unit_root",
    description="Smets and Wouters (2007) with a random walk for technology",
)
