"""Calibrate a term premium by gradient at third order: its mean to 100 basis points, and its std to 10."""

import argparse

import pandas as pd
from _common import Output, options, run

import dsgejax as dj

MODEL = dj.load_model("term_premium")


def premium(solution: dj.Solution) -> dict[str, dj.Expression]:
    moments = dj.moments(solution, lags=0, variables="premium")
    return {"mean": moments.mean["premium"], "std": moments.std["premium"]}


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    result = dj.calibrate(MODEL, premium, {"mean": 100, "std": 10}, free=["gamma", "s_v"], order=3)
    print(result.message)
    output.table("fit", "The term premium in basis points: target beside fit", result.to_frame())
    output.table("parameters", "Risk aversion and the size of shocks to volatility", result.summary())
    solutions = {f"order {order}": dj.solve(MODEL, result.parameters, order=order) for order in (1, 2, 3)}
    rows = {name: premium(each) for name, each in solutions.items()}
    output.table("orders", "The premium by order", pd.DataFrame(rows, dtype=float).T.round(6))
    first, *higher = (dj.euler_errors(each) for each in solutions.values())
    output.figure("accuracy", first.plot(*higher))
    shown = ["premium", "long_rate", "short_rate"]
    output.figure("volatility", dj.irf(solutions["order 3"], shocks="e_v", variables=shown).plot())


if __name__ == "__main__":
    run(experiment, options("term_premium", __doc__))
