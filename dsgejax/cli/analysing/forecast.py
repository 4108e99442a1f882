"""Forecast from the end of the data, with bands. By default it shows the observables.

  dsgejax forecast sw07 --periods 12 --plot fan.pdf
  dsgejax forecast sw07 --condition obs_rate=0.5,0.5,0.5,0.5 --instruments e_r
  dsgejax forecast gk --from-steady-state --variables Y

An empty entry of a condition, as in r=,,1, leaves that period free.
"""

import argparse

from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import print_table, save
from dsgejax.core import ModelError
from dsgejax.filtering import forecast


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    shared.add_variables(parser)
    shared.add_periods(parser, 12)
    shared.add_observed(parser)
    add = parser.add_argument
    shared.add_paths(
        parser, "--condition", "levels that a variable takes in the first periods; repeat for each"
    )
    shared.add_names(parser, "--instruments", "the shocks that meet the conditions (default: all)")
    add(
        "--level",
        type=float,
        default=0.9,
        metavar="P",
        help="the probability inside the band (default: 0.9)",
    )
    add("--from-steady-state", action="store_true", help="start there, and use no data")
    options.add_method_arguments(parser, filters=True)
    options.add_data_arguments(parser)
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.from_steady_state and shared.asks_for_data(arguments):
        raise ModelError("--from-steady-state uses no data. Leave out it, or the options about the data.")
    model, conditions = options.model_from(arguments), shared.paths_from(arguments.condition)
    data = None if arguments.from_steady_state else options.data_from(arguments, model)
    observables = arguments.observed or bool(model.observables and not arguments.variables)
    names = shared.variables_from(arguments, model, observed=observables)
    result = forecast(
        options.solution_from(arguments, model),
        data,
        arguments.periods,
        conditions=conditions,
        instruments=arguments.instruments,
        variables=names,
        # Without their trends, the observables would not continue the data.
        observed=arguments.observed or (observables and bool(model.observation_trends)),
        level=arguments.level,
        **options.method_from(arguments, "filter", "particles"),
    )
    print_table(result.to_frame(), f"Forecast of {model.name}, with {100 * result.level:g}% bands")
    if result.regimes:
        print_table(result.regimes.to_frame(), "The chance that a constraint has left its usual regime")
    if conditions:
        print_table(result.shocks.to_frame(), "Expected shocks, in standard deviations")
    save(arguments, result.to_frame(), lambda: result.plot(variables=names))
