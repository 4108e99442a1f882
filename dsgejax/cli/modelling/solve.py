"""Print a model's steady state, its derived parameters and its decision rule."""

import argparse

from dsgejax.cli.options import add_model_arguments, add_order_argument, add_output_arguments, model_from
from dsgejax.cli.output import deliver, print_table
from dsgejax.solver import solve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_order_argument(parser)
    add_output_arguments(parser, plot=False)


def run(arguments: argparse.Namespace) -> None:
    model = model_from(arguments)
    solution = solve(model, order=arguments.order)
    derived = solution.parameters.to_frame().drop(list(model.parameters))
    if len(derived):
        print_table(derived, "Derived parameters")
    frame = solution.to_frame()
    if solution.order > 1:  # there are far more products than variables
        frame.insert(1, "stochastic steady state", solution.stochastic_steady_state.array)
        frame = frame.T
    deliver(arguments, frame, f"Steady state and decision rule of {model.name}")
