"""Simulate a model's variables in levels, from the steady state.

  dsgejax simulate rbc --periods 200 --seed 1 --plot paths.pdf
  dsgejax simulate sw07 --observed --burn-in 500 --table sample.csv
  dsgejax simulate nk3 --periods 12 --shock e_r=0,0,-1,-1 --announced
  dsgejax simulate nk_zlb --periods 20 --shock e_d=8 --piecewise --plot bound.pdf

A table of --observed series can be read back with --data.
"""

import argparse

from dsgejax.analysis import extended_path, simulate
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import deliver
from dsgejax.core import ModelError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    shared.add_variables(parser)
    shared.add_periods(parser, 100)
    shared.add_observed(parser)
    add, count = parser.add_argument, options.whole_number(0)
    add("--seed", type=count, default=0, metavar="N", help="the same seed draws the same shocks")
    add("--burn-in", type=count, default=0, metavar="N", help="periods to run and drop first")
    shared.add_paths(
        parser, "--shock", "a path in standard deviations, in place of drawn shocks; repeat for each"
    )
    add("--announced", action="store_true", help="the given paths become known in the first period")
    shared.add_initial(parser)
    options.add_method_arguments(parser)
    add("--no-pruning", action="store_true", help="let higher-order terms feed on themselves")
    add(
        "--extended-path",
        type=options.whole_number(2),
        nargs="?",
        const=100,
        metavar="HORIZON",
        help="solve the nonlinear model anew in each period (default horizon: 100)",
    )
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    model = options.model_from(arguments)
    names = shared.variables_from(arguments, model, observed=arguments.observed)
    drawing, initial = (
        {"seed": arguments.seed, "shocks": shared.paths_from(arguments.shock)},
        dict(arguments.initial) or None,
    )
    if arguments.extended_path:
        if arguments.order > 1 or any(
            getattr(arguments, name) for name in ("piecewise", "announced", "observed", "burn_in")
        ):
            raise ModelError(
                "--extended-path takes none of --order, --piecewise, --announced, --observed and --burn-in."
            )
        result = extended_path(
            model, arguments.periods, initial=initial, horizon=arguments.extended_path, **drawing
        )
    else:
        result = simulate(
            options.solution_from(arguments, model),
            arguments.periods,
            announced=arguments.announced,
            burn_in=arguments.burn_in,
            variables=names,
            observed=arguments.observed,
            pruning=not arguments.no_pruning,
            start=initial,
            **drawing,
        )
    frame = shared.with_regimes(result.to_frame()[list(names)], result.regimes)
    deliver(arguments, frame, f"Simulation of {model.name}", lambda: result.plot(variables=names))
