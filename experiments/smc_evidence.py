"""The marginal likelihood of a large model by SMC, from the prior, beside bridge sampling from other draws.

The exit status is 1 if they differ by more than four standard errors.
"""

import argparse
import sys

import numpy as np
import pandas as pd
from _common import Output, options, run

import dsgejax as dj
from dsgejax.cli.options import whole_number


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    model = dj.load_model(arguments.model)
    data, presample = dj.load_data(model.sample.source, model), model.sample.presample
    runs = {
        sampler: dj.estimate(
            model, data, presample=presample, sampler=sampler, draws=draws, out=arguments.out / sampler
        )
        for sampler, draws in (("smc", arguments.particles), ("surrogate", 2500))
    }
    table = pd.concat(
        {sampler: each.marginal_likelihoods() for sampler, each in runs.items()}, names=["draws"]
    )
    output.table("evidence", f"The evidence for {model.name}", table)
    smc, other = (each.summary() for each in runs.values())
    gap = ((smc["mean"] - other["mean"]) / other["std"]).abs().max()
    print(f"The means differ by at most {gap:.2f} standard deviations.")
    (first, one), (second, two) = table.loc["smc", "smc"], table.loc["surrogate", "bridge"]
    if abs(first - second) > 4 * np.hypot(one, two):
        sys.exit("SMC and bridge sampling disagree.")


if __name__ == "__main__":
    parser = options("smc_evidence", __doc__)
    parser.add_argument("--model", default="sw07", help="default: %(default)s")
    parser.add_argument(
        "--particles",
        type=whole_number(50),
        default=1000,
        help="of each of four populations (default: %(default)s)",
    )
    run(experiment, parser)
