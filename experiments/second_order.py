"""Known parameters, recovered from second-order data by NUTS on the inversion filter.

The model is stochastic growth with high risk aversion and large shocks, so precautionary saving matters.
The same data are estimated at first order too, by the same filter. `miss` is the posterior mean less the
truth, in posterior standard deviations. The exit status is 1 if one exceeds 3 at second order.
"""

import argparse
import sys

import jax.numpy as jnp
import pandas as pd
from _common import Output, estimate, evidence, options, run

import dsgejax as dj
from dsgejax import Expression, Namespace
from dsgejax.core import charts

TRUTH = {"gamma": 5.0, "alpha": 0.33, "rho_a": 0.8, "s_a": 0.08, "rho_d": 0.6, "s_d": 0.1}
PERIODS = 200


def equations(
    lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace
) -> dict[str, Expression]:
    patience = p.beta * jnp.exp(lead.d - now.d)
    return {
        "production": now.y - jnp.exp(now.a) * lag.k**p.alpha,
        "Euler": patience * (now.c / lead.c) ** p.gamma * (p.alpha * lead.y / now.k + 1 - p.delta) - 1,
        "resources": now.c + now.k - now.y - (1 - p.delta) * lag.k,
        "technology": now.a - p.rho_a * lag.a - p.s_a * shock.e_a,
        "taste": now.d - p.rho_d * lag.d - p.s_d * shock.e_d,
    }


def steady_state(p: Namespace) -> dict[str, Expression]:
    k = (p.alpha / (1 / p.beta - 1 + p.delta)) ** (1 / (1 - p.alpha))
    return {"k": k, "y": k**p.alpha, "c": k**p.alpha - p.delta * k, "a": 0, "d": 0}


MODEL = dj.Model(
    equations,
    variables=["y", "c", "k", "a", "d"],
    shocks=["e_a", "e_d"],
    # The search starts at the priors' means, away from the truth.
    parameters={
        "beta": 0.96,
        "delta": 0.1,
        "gamma": 3,
        "alpha": 0.3,
        "rho_a": 0.6,
        "s_a": 0.05,
        "rho_d": 0.5,
        "s_d": 0.05,
    },
    steady_state=steady_state,
    observables=["y", "c"],
    priors={
        "gamma": dj.Gamma(3, 1.5),
        "alpha": dj.Beta(0.3, 0.05),
        "rho_a": dj.Beta(0.6, 0.2),
        "s_a": dj.Gamma(0.05, 0.04),
        "rho_d": dj.Beta(0.5, 0.2),
        "s_d": dj.Gamma(0.05, 0.04),
    },
)


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    data = dj.simulate(dj.solve(MODEL, TRUTH, order=2), PERIODS, observed=True).to_frame()
    posteriors = {
        f"order {order}": estimate(
            MODEL.replace(name=f"order_{order}"), data, arguments, order=order, filter="inversion"
        )
        for order in (2, 1)
    }
    truth, columns = pd.Series(TRUTH), {}
    for name, posterior in posteriors.items():
        summary = posterior.summary()[["mean", "std"]]
        columns[name] = summary.assign(miss=(summary["mean"] - truth) / summary["std"])
    table = pd.concat({"truth": truth.to_frame(""), **columns}, axis=1)
    output.table("estimates", f"Posteriors from {PERIODS} periods of second-order data", table)
    output.table("evidence", "The evidence for each order", evidence(posteriors))
    figure, axes = charts.panel_grid(list(TRUTH), columns=3)
    for axis, (name, value) in zip(axes, TRUTH.items(), strict=True):
        for number, (label, posterior) in enumerate(posteriors.items()):
            style = {"histtype": "step", "density": True, "color": charts.line_style(number)["color"]}
            axis.hist(posterior.draws[name].ravel(), 30, label=label, **style)
        axis.axvline(value, color="black", label="truth")
    charts.shared_legend(figure)
    output.figure("posteriors", figure)
    if columns["order 2"]["miss"].abs().max() > 3:
        sys.exit("The truth was not recovered.")


if __name__ == "__main__":
    run(experiment, options("second_order", __doc__, estimates=True))
