"""What the commands about policy share."""

import argparse

from dsgejax.analysis import irf, moments, plot_irfs
from dsgejax.calibration.formulas import objective_of
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import print_table, save
from dsgejax.model import Model
from dsgejax.model.objective import Objective
from dsgejax.solver import Solution, solve


def add_planner(parser: argparse.ArgumentParser) -> None:
    """The model, `--without` and `--discount`."""
    options.add_model_arguments(parser)
    parser.add_argument(
        "--without",
        nargs="+",
        action="extend",
        required=True,
        metavar="EQUATION",
        help="the equations that the planner replaces",
    )
    shared.add_discount(parser)


def add_objective(parser: argparse.ArgumentParser) -> None:
    """`--utility` or `--loss`."""
    group = parser.add_mutually_exclusive_group(required=True)
    group.add_argument(
        "--utility", metavar="FORMULA", help="of one period, in variables, lags as in c(-1), and parameters"
    )
    group.add_argument("--loss", metavar="FORMULA", help="in its place, a loss")


def utility_from(arguments: argparse.Namespace) -> Objective:
    """`--utility`, or minus `--loss`."""
    given, sign = objective_of(arguments.utility or arguments.loss or ""), 1 if arguments.utility else -1
    return lambda lag, now, p: sign * given(lag, now, p)


def add_responses(parser: argparse.ArgumentParser) -> None:
    """What chooses the table's variables and the figure's responses, and where they go."""
    shared.add_names(parser, "--shocks", "the shocks to draw (default: all)")
    shared.add_variables(parser)
    shared.add_periods(parser, 20)
    options.add_output_arguments(parser)


def show_beside_rule(arguments: argparse.Namespace, model: Model, name: str, solution: Solution) -> None:
    """Print means and standard deviations, and draw responses, beside the rule's if that has a solution."""
    import pandas as pd

    rule, names = solve(model, order=solution.order, check=False), shared.variables_from(arguments, model)
    solutions = ({"rule": rule} if rule.ok else {}) | {name: solution}
    parts = {
        key: moments(each, lags=0, variables=names).to_frame()[["mean", "std"]]
        for key, each in solutions.items()
    }
    frame = pd.concat(parts, axis=1).swaplevel(axis=1)[["mean", "std"]]
    print_table(frame, f"Moments of {model.name}")
    save(
        arguments,
        frame,
        lambda: plot_irfs(
            {key: irf(each, arguments.periods) for key, each in solutions.items()},
            shocks=arguments.shocks,
            variables=names,
        ),
    )
