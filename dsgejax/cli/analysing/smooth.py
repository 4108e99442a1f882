"""Print the shocks, or the variables, that a model infers from data.

dsgejax smooth sw07 --plot shocks.pdf
dsgejax smooth sw07 --variables y c --filtered
dsgejax smooth sw07 --variables all --draws 100 --table draws.csv
"""

import argparse

from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import print_table, save
from dsgejax.core import ModelError
from dsgejax.filtering import (
    PARTICLES,
    FilterKind,
    filter_for,
    kalman_filter,
    particle_filter,
    sample_smoothed,
    smooth,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    shared.add_names(parser, "--variables", "show these variables, or 'all', and not the shocks")
    kind, count = parser.add_mutually_exclusive_group(), options.whole_number
    kind.add_argument("--filtered", action="store_true", help="use only the data up to each period")
    kind.add_argument(
        "--draws", type=count(2), metavar="N", help="draw paths; prints their standard deviation"
    )
    parser.add_argument(
        "--seed", type=count(0), default=0, metavar="N", help="the same seed gives the same draws"
    )
    options.add_method_arguments(parser, filters=True)
    options.add_data_arguments(parser)
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.draws and arguments.plot:
        raise ModelError("Draws have no figure. Save them with --table, or leave out --draws.")
    model = options.model_from(arguments)
    names = shared.variables_from(arguments, model) if arguments.variables or not model.shocks else None
    data, solution = options.data_from(arguments, model), options.solution_from(arguments, model)
    method = options.method_from(arguments, "filter", "particles") | {"seed": arguments.seed}
    if arguments.draws:
        history = sample_smoothed(solution, data, draws=arguments.draws, **method)
    else:
        history = kalman_filter(solution, data) if arguments.filtered else smooth(solution, data, **method)
    frame = history.variables.to_frame()[list(names)] if names else history.shocks.to_frame()
    subject = "variables, in levels" if names else "shocks, in standard deviations"
    if arguments.draws:
        print_table(frame.groupby("period").std(), f"Spread of {arguments.draws} draws of the {subject}")
    else:
        frame = shared.with_regimes(frame, history.regimes)
        print_table(frame, f"{'Filtered' if arguments.filtered else 'Smoothed'} {subject}")
    if filter_for(solution, data.to_numpy(), arguments.filter).kind is FilterKind.PARTICLE:
        noise = particle_filter(
            solution, data, seed=arguments.seed, particles=arguments.particles or PARTICLES
        )
        print_table(noise.to_frame(), "The particle filter's estimate, and the noise of one run")
    save(arguments, frame, lambda: history.plot(variables=names))
