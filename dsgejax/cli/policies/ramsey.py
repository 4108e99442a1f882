"""Solve the model under the optimal policy with commitment, and set it beside the rule.

  dsgejax ramsey nk3 --without "policy rule" --loss "infl^2 + 0.25*x^2" --plot commitment.pdf
  dsgejax ramsey nk_zlb --without "policy rule" --utility "0 - 1/c - y^2/2"

Welfare is conditional on the steady state, from the timeless perspective and from zero multipliers.
"""

import argparse

from dsgejax.analysis import welfare
from dsgejax.cli import options
from dsgejax.cli.output import print_table
from dsgejax.cli.policies import planner_options as planner
from dsgejax.solver import solve
from dsgejax.workflow import ramsey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    planner.add_planner(parser)
    planner.add_objective(parser)
    options.add_order_argument(parser, 2)
    planner.add_responses(parser)


def run(arguments: argparse.Namespace) -> None:
    model, utility, discount = (
        options.model_from(arguments),
        planner.utility_from(arguments),
        arguments.discount,
    )
    solution = solve(
        ramsey(model, utility, without=arguments.without, discount=discount), order=arguments.order
    )
    print_table(solution.steady_state.to_frame(), "The planner's steady state")
    if (solution.parameters[discount] if isinstance(discount, str) else discount) < 1:
        print_table(welfare(solution, utility, discount).to_frame(), "Welfare", digits=9)
    planner.show_beside_rule(arguments, model, "commitment", solution)
