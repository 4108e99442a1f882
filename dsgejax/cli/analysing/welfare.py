"""Print expected discounted utility, and what other parameter values are worth in consumption.

  dsgejax welfare rbc --utility "log(c) + psi*log(1 - n)" --versus sigma=0 --consumption c

Utility is a formula in variables, their lags as in c(-1), parameters, log, exp and sqrt.
"""

import argparse

from dsgejax.analysis import welfare
from dsgejax.calibration.formulas import objective_of
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import deliver
from dsgejax.solver import solve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    add = parser.add_argument
    add("--utility", required=True, metavar="FORMULA", help="of one period")
    shared.add_discount(parser)
    add(
        "--versus",
        action="append",
        default=[],
        metavar="NAME=VALUE,...",
        help="other parameter values; repeat for each",
    )
    add("--consumption", metavar="NAME", help="the variable in which to state what each is worth")
    options.add_order_argument(parser, 2)
    options.add_output_arguments(parser, plot=False)


def run(arguments: argparse.Namespace) -> None:
    import pandas as pd

    model, utility = options.model_from(arguments), objective_of(arguments.utility)
    cases = {"baseline": dict[str, float]()} | {text: shared.variant_from(text) for text in arguments.versus}
    found = {
        name: welfare(solve(model, p, order=arguments.order), utility, arguments.discount)
        for name, p in cases.items()
    }
    columns = {name: each.to_frame()["value"] for name, each in found.items()}
    for name in arguments.versus if arguments.consumption else ():
        gain = found[name].consumption_equivalent(found["baseline"], arguments.consumption)
        columns[f"gain from {name}, % of consumption"] = gain.to_frame()["value"][columns[name].index]
    deliver(arguments, pd.DataFrame(columns), f"Welfare in {model.name}", digits=9)
