"""Trace the trade-off between two variables' volatility, under each regime of policy.

dsgejax frontier nk3 infl x --without "policy rule" --free phi_pi phi_x --plot frontier.pdf
"""

import argparse

from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import deliver
from dsgejax.cli.policies import planner_options as planner
from dsgejax.workflow import policy_frontier


def add_arguments(parser: argparse.ArgumentParser) -> None:
    planner.add_planner(parser)
    parser.add_argument("variables", nargs=2, metavar="VARIABLE", help="the two variables")
    shared.add_free(parser, required=False)
    parser.add_argument(
        "--points", type=options.whole_number(2), default=15, metavar="N", help="(default: 15)"
    )
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    model = options.model_from(arguments)
    choices = {name: getattr(arguments, name) for name in ("without", "discount", "free", "points")}
    frontier = policy_frontier(model, arguments.variables, bounds=dict(arguments.bounds), **choices)
    frame = frontier.to_frame().rename(index=lambda weight: round(weight, 3))
    deliver(
        arguments, frame, f"Standard deviations, by the weight on {arguments.variables[0]}", frontier.plot
    )
