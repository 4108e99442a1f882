"""Say which parameters the observables identify, alone or only in combination.

  dsgejax identify sw07
  dsgejax identify paper.mod --free alpha beta rho --periods 120

For the parameters that a finished run's data barely moved, see `dsgejax posterior FOLDER identify`.
"""

import argparse

from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import deliver
from dsgejax.inference import identify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    shared.add_names(parser, "--free", "the parameters to tell apart (default: those with priors)")
    parser.add_argument(
        "--periods", type=options.whole_number(1), metavar="N", help="sample length (default: the data's)"
    )
    options.add_data_arguments(parser)
    options.add_output_arguments(parser, plot=False)


def run(arguments: argparse.Namespace) -> None:
    model = options.model_from(arguments)
    data = shared.data_if_any(arguments, model)
    found = identify(model, data, free=arguments.free, periods=arguments.periods)
    deliver(arguments, found.to_frame(), f"Identification of {model.name}")
    print(*found.findings, sep="\n")
