"""The impact multiplier of spending in Sims (2016) at the zero lower bound, beside an interest-rate peg.

Households turn patient, which sends the rate to zero at once. The multiplier is the derivative of output over
that of spending, in a spending shock that comes at the same time.
"""

import argparse
from collections.abc import Callable

import jax
import jax.numpy as jnp
import pandas as pd
from _common import Output, options, run

import dsgejax as dj
from dsgejax import Expression, Namespace

SIMS, RULE, PERIODS = dj.load_model("sims2016"), "Taylor rule (70)", 400


def equations(lag: Namespace, now: Namespace, lead: Namespace, shock: Namespace, p: Namespace) -> dict:
    residuals = SIMS.equations(lag, now, lead, shock, p)
    return residuals | {RULE: jnp.maximum(residuals[RULE] + now.i, 0) - now.i}


MODEL = SIMS.replace(equations=equations, name="sims2016_bound")


def piecewise(slump: Expression, spending: Expression) -> dj.Simulation:
    shocks = {"e_nu": jnp.array([slump]), "e_G": jnp.array([spending])}
    return dj.simulate(dj.solve(MODEL, piecewise=True), 40, shocks=shocks)


def nonlinear(slump: Expression, spending: Expression) -> dj.Transition:
    return dj.perfect_foresight(
        MODEL, PERIODS, shocks={"e_nu": jnp.array([slump]), "e_G": jnp.array([spending])}
    )


def multiplier(method: Callable, slump: float) -> dict[str, float]:
    def levels(spending: Expression) -> tuple[Expression, Expression]:
        path = method(slump, spending)
        return jnp.array([path["Y"][0], path["G"][0]]), path.regimes[RULE]

    (output, spending), binds = jax.jacfwd(levels, has_aux=True)(0.0)
    quarters = int(binds.sum())
    assert binds[:quarters].all(), "a peg compares only with a spell that starts at once"
    return {
        "quarters at the bound": quarters,
        "multiplier": output / spending,
        "under a peg": pegged(quarters),
    }


def pegged(quarters: int) -> Expression:
    path = dj.irf(dj.solve(SIMS), 1, peg=dj.Peg("i", shock="e_i", periods=quarters))["e_G"]
    return path["Y"][0] / path["G"][0]


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    slumps = {piecewise: (0.0, -14.0, -18.0, -20.0), nonlinear: (0.0, -20.0, -30.0, -40.0)}
    rows = {(way.__name__, size): multiplier(way, size) for way, sizes in slumps.items() for size in sizes}
    table = pd.DataFrame(rows, dtype=float).T.rename_axis(["solution", "shock"])
    output.table("multiplier", "The impact multiplier, by the slump's size in standard deviations", table)
    output.figure("slump", nonlinear(-30.0, 0.0).plot(variables=["Y", "infl", "i"], periods=30))


if __name__ == "__main__":
    run(experiment, options("multiplier_at_bound", __doc__))
