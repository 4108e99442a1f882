"""Print a model's steady state, its derived parameters and its decision rule."""

import argparse

from dsgejax.cli.options import add_model_arguments, add_output_arguments, model_from
from dsgejax.cli.output import deliver, print_table
from dsgejax.solver import solve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_output_arguments(parser, plot=False)


def run(arguments: argparse.Namespace) -> None:
    model = model_from(arguments)
    solution = solve(model)
    derived = solution.parameters.to_frame().drop(list(model.parameters))
    if len(derived):
        print_table(derived, "Derived parameters")
    deliver(arguments, solution.to_frame(), f"Steady state and decision rule of {model.name}")
