"""Solve the model under the time-consistent policy for a quadratic loss, and set it beside the rule.

dsgejax discretion nk3 --without "policy rule" --loss "infl^2 + 0.25*x^2" --plot discretion.pdf
"""

import argparse

from dsgejax.calibration.formulas import objective_of
from dsgejax.cli import options
from dsgejax.cli.policies import planner_options as planner
from dsgejax.solver import solve
from dsgejax.workflow import discretion


def add_arguments(parser: argparse.ArgumentParser) -> None:
    planner.add_planner(parser)
    parser.add_argument(
        "--loss", required=True, metavar="FORMULA", help="of one period, quadratic in the variables"
    )
    planner.add_responses(parser)


def run(arguments: argparse.Namespace) -> None:
    model = options.model_from(arguments)
    planned = discretion(
        model, objective_of(arguments.loss), without=arguments.without, discount=arguments.discount
    )
    planner.show_beside_rule(arguments, model, "discretion", solve(planned))
