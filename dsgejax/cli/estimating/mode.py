"""Find the posterior mode, or the maximum of the likelihood, with standard errors."""

import argparse
import math

from dsgejax.cli import options
from dsgejax.cli.output import deliver
from dsgejax.inference import find_mode


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    options.add_data_arguments(parser, presample=True)
    options.add_method_arguments(parser, filters=True)
    parser.add_argument(
        "--starts", type=options.whole_number(1), default=4, metavar="N", help="searches to make"
    )
    parser.add_argument(
        "--seed", type=options.whole_number(0), default=0, metavar="N", help="picks their starts"
    )
    parser.add_argument("--no-prior", action="store_true", help="maximize the likelihood alone")
    options.add_output_arguments(parser, plot=False)


def run(arguments: argparse.Namespace) -> None:
    model = options.model_from(arguments)
    data, presample = options.data_from(arguments, model), options.presample_from(arguments, model)
    prior = not arguments.no_prior
    mode = find_mode(
        model,
        data,
        presample=presample,
        starts=arguments.starts,
        seed=arguments.seed,
        prior=prior,
        **options.method_from(arguments),
    )
    deliver(
        arguments, mode.to_frame(), f"{'Posterior mode' if prior else 'Maximum likelihood'} of {model.name}"
    )
    print(f"Log-likelihood: {mode.log_likelihood:.4f}")
    if prior:
        print(f"Log posterior: {mode.log_posterior:.4f}")
    if not math.isnan(mode.log_marginal_likelihood):
        print(f"Log marginal likelihood (Laplace): {mode.log_marginal_likelihood:.3f}")
    if mode.other_modes:
        values = ", ".join(f"{value:.2f}" for value in mode.other_modes)
        print(f"Other starts reached lower modes, at {values}.")
