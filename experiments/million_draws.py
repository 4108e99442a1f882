"""A million draws from the priors of sw07: how many solve, what decides that, and the moments they imply.

The sweep is saved under --out as it goes, so an interrupted run continues.
"""

import argparse
import resource
import time

import pandas as pd
from _common import Output, options, run

import dsgejax as dj
from dsgejax.cli.options import whole_number
from dsgejax.sweeps.determinacy import share_frame


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    model, began = dj.load_model("sw07"), time.perf_counter()
    data, folder = dj.load_data("us_sw07", model), arguments.out / f"sweep_{arguments.draws}"
    check = dj.prior_predictive(model, data, draws=arguments.draws, shocks="e_r", out=folder)
    output.table("outcomes", f"{arguments.draws:,} prior draws of sw07", share_frame(check.status))
    output.table("drivers", "The parameters that decide the outcome", check.drivers)
    output.table("moments", "The observables' moments over the prior, and the data's", check.to_frame())
    output.figure("moments", check.plot())
    output.figure("responses", check.plot_irfs(variables=["y", "infl", "r"]))
    cost = {
        "seconds": time.perf_counter() - began,
        "peak GiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,  # Linux counts KiB
    }
    output.table("cost", "The whole experiment", pd.DataFrame({"value": cost}))


if __name__ == "__main__":
    parser = options("million_draws", __doc__)
    parser.add_argument("--draws", type=whole_number(1), default=1_000_000, help="default: %(default)s")
    run(experiment, parser)
