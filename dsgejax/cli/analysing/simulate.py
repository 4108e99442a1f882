"""Simulate a model's variables in levels, from the steady state.

  dsgejax simulate rbc --periods 200 --seed 1 --plot paths.pdf
  dsgejax simulate sw07 --observed --burn-in 500 --table sample.csv
  dsgejax simulate nk3 --periods 12 --shock e_r=0,0,-1,-1 --announced

A table of --observed series can be read back with --data.
"""

import argparse

from dsgejax.analysis import simulate
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import deliver
from dsgejax.solver import solve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    shared.add_variables(parser)
    shared.add_periods(parser, 100)
    shared.add_observed(parser)
    add, count = parser.add_argument, options.whole_number(0)
    add("--seed", type=count, default=0, metavar="N", help="the same seed draws the same shocks")
    add("--burn-in", type=count, default=0, metavar="N", help="periods to run and drop first")
    add(
        "--shock",
        type=shared.path_assignment,
        action="append",
        default=[],
        metavar="NAME=1,0,-1",
        help="a path in standard deviations, in place of drawn shocks; repeat for each",
    )
    add("--announced", action="store_true", help="the given paths become known in the first period")
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    model = options.model_from(arguments)
    names = shared.variables_from(arguments, model, observed=arguments.observed)
    result = simulate(
        solve(model),
        arguments.periods,
        seed=arguments.seed,
        shocks=shared.paths_from(arguments.shock),
        announced=arguments.announced,
        burn_in=arguments.burn_in,
        variables=names,
        observed=arguments.observed,
    )
    deliver(arguments, result.to_frame(), f"Simulation of {model.name}", lambda: result.plot(variables=names))
