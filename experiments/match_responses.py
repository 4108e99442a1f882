"""Recover parameters of sims2016 by matching its responses to a policy shock.

The targets are the responses at the defaults, first exact and then with noise of a known size, as
if a VAR had estimated them. Both searches start far from the truth.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from _common import Output, options, run

import dsgejax as dj

MODEL = dj.load_model("sims2016")
VARIABLES, PERIODS = ["Y", "C", "I", "w", "infl", "i"], 16
START = {"b": 0.7, "phi_p": 0.5, "phi_w": 0.8, "kappa": 2.0, "rho_i": 0.7, "s_i": 0.004}
NOISE = 0.1  # of each response's peak


def statistics(solution: dj.Solution) -> dict[str, Any]:
    return dict(dj.irf(solution, PERIODS, shocks="e_i", variables=VARIABLES)["e_i"])


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    truth = {name: np.asarray(path) for name, path in statistics(dj.solve(MODEL)).items()}
    std = {name: np.full(PERIODS, NOISE * np.abs(path).max()) for name, path in truth.items()}
    random, variances = np.random.default_rng(0), {name: size**2 for name, size in std.items()}
    noisy = {name: random.normal(path, std[name]) for name, path in truth.items()}
    exact, estimated = (
        dj.calibrate(MODEL, statistics, targets, free=list(START), parameters=START, covariance=variances)
        for targets in (truth, noisy)
    )
    print(estimated.message)
    columns = {
        "truth": MODEL.parameters,
        "start": START,
        "from exact responses": exact.parameters,
        "from noisy ones": estimated.parameters,
        "standard error": estimated.standard_errors or {},
    }
    table = pd.DataFrame({title: {name: each[name] for name in START} for title, each in columns.items()})
    output.table("parameters", "The parameters recovered", table)
    output.figure("fit", estimated.plot(xlabel="quarter", ylabel="level deviation"))


if __name__ == "__main__":
    run(experiment, options("match_responses", __doc__))
