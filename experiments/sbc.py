"""Simulation-based calibration (Talts and others, 2018) of the whole pipeline, on a small model.

Each trial draws parameters from the priors, simulates data, and estimates them. If solving,
filtering and sampling are all right, the truth's rank among the posterior draws is uniform.
The exit status is 1 if a test rejects that at 1%, shared among the parameters.
"""

import argparse
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from _common import Output, options, run
from scipy import stats

import dsgejax as dj
from dsgejax.cli.options import whole_number
from dsgejax.core import charts

PERIODS, RANKS, BINS = 60, 100, 10


def equations(lag: Any, now: Any, lead: Any, shock: Any, p: Any) -> dict[str, Any]:
    return {
        "gap": p.rho * lag.x + p.sigma * shock.e - now.x,
        "Phillips curve": 0.99 * lead.infl + p.kappa * now.x - now.infl,
    }


MODEL = dj.Model(
    equations,
    variables=["x", "infl"],
    shocks=["e"],
    parameters={"rho": 0.6, "sigma": 1, "kappa": 0.3, "noise": 0.5},
    steady_state={"x": 0, "infl": 0},
    observables=["x", "infl"],
    measurement_errors={"infl": "noise"},
    priors={
        "rho": dj.Beta(0.6, 0.15),
        "sigma": dj.InverseGamma(1, 0.4),
        "kappa": dj.Normal(0.3, 0.2, lower=0),
        "noise": dj.Gamma(0.5, 0.2),
    },
)


def ranks_of(truth: dict[str, float], seed: int, sampler: str) -> dict[str, int]:
    data = dj.simulate(dj.solve(MODEL, truth), PERIODS, seed=seed, burn_in=300, observed=True).to_frame()
    draws = dj.estimate(
        MODEL, data, draws=250, chains=2, seed=seed, sampler=sampler, progress=False
    ).to_frame()
    thinned = draws.iloc[::5][: RANKS - 1]  # ranks are uniform only among independent draws
    return {name: int((thinned[name] < value).sum()) for name, value in truth.items()}


def ranks_are_uniform(sampler: str, trials: int, output: Output) -> bool:
    warnings.simplefilter("ignore", dj.ConvergenceWarning)  # the runs are short on purpose
    truths = pd.DataFrame(dj.sample_prior(MODEL, trials)).to_dict("records")
    ranks = pd.DataFrame([ranks_of(truth, seed, sampler) for seed, truth in enumerate(truths)])
    counts = ranks.apply(lambda column: np.bincount(column * BINS // RANKS, minlength=BINS))
    table = counts.T.assign(p_value=stats.chisquare(counts).pvalue)
    output.table("ranks", f"Ranks of the truth in {trials} trials, by tenth", table)
    figure, axes = charts.panel_grid(list(counts), columns=len(counts.columns))
    for axis, name in zip(axes, counts, strict=True):
        axis.axhspan(*stats.binom.interval(0.99, trials, 1 / BINS), label="99% band", **charts.BAND)
        axis.stairs(counts[name], np.linspace(0, RANKS, BINS + 1), color="black")
        axis.set(xlabel="rank", ylabel="trials")
    charts.shared_legend(figure)
    output.figure("ranks", figure)
    return bool(table["p_value"].min() >= 0.01 / len(table))


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    if not ranks_are_uniform("nuts", arguments.trials, output):
        sys.exit("The ranks are not uniform.")


if __name__ == "__main__":
    parser = options("sbc", __doc__)
    parser.add_argument("--trials", type=whole_number(BINS), default=200, help="default: %(default)s")
    run(experiment, parser)
