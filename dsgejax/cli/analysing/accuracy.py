"""Print how far each order's solution is from satisfying each equation, along one simulation.

  dsgejax accuracy rbc --plot errors.pdf

The table has base-10 logs of the expected residuals, in each equation's own units.
"""

import argparse

from dsgejax.analysis import euler_errors
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import deliver
from dsgejax.solver import solve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    shared.add_periods(parser, 500)
    add = parser.add_argument
    add("--orders", type=int, choices=(1, 2, 3), nargs="+", default=[1, 2, 3], help="(default: all)")
    add(
        "--seed",
        type=options.whole_number(0),
        default=0,
        metavar="N",
        help="the same seed draws the same shocks",
    )
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    import pandas as pd

    model = options.model_from(arguments)
    errors = {
        f"order {k}": euler_errors(solve(model, order=k), arguments.periods, seed=arguments.seed)
        for k in sorted(set(arguments.orders))
    }
    frame, (first, *others) = (
        pd.concat({name: each.summary() for name, each in errors.items()}, axis=1),
        errors.values(),
    )
    deliver(arguments, frame.round(2), f"Euler errors of {model.name}", lambda: first.plot(*others))
