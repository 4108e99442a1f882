"""Run every diagnosis on a model and its data: names, steady state, roots, observables, priors, fit.

  dsgejax check paper.mod --data us.csv

The exit status is 1 if anything is an error, and 0 if there are only warnings.
"""

import argparse
from functools import partial

from dsgejax.cli import options
from dsgejax.cli.analysis_options import data_if_any
from dsgejax.workflow.checking import run_checks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    options.add_data_arguments(parser, presample=True)


def run(arguments: argparse.Namespace) -> int:
    read = partial(data_if_any, arguments)
    checkup = run_checks(
        partial(options.model_from, arguments), read, None, partial(options.presample_from, arguments)
    )
    print(checkup)
    return 0 if checkup.ok else 1
