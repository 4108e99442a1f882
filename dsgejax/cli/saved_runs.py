"""What the commands that show a run share."""

import argparse
import re
from pathlib import Path

from dsgejax.cli import options
from dsgejax.cli.output import print_table
from dsgejax.core import ModelError
from dsgejax.inference import Posterior, load_posterior

_HEADINGS = {
    "prior_mean": "prior mean",
    "prior_std": "prior sd",
    "std": "sd",
    "ess_bulk": "ESS",
    "r_hat": "R-hat",
}


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """FOLDER, and the options that say which model made it."""
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="a run that `estimate` saved")
    options.add_model_arguments(parser, optional=True)


def posterior_from(arguments: argparse.Namespace) -> Posterior:
    """The run that the arguments name."""
    if not arguments.model and (arguments.set or arguments.defines):
        raise ModelError("--set and -D say how to load --model. Give that too, or leave them out.")
    return load_posterior(arguments.folder, model=options.model_from(arguments) if arguments.model else None)


def print_posterior(posterior: Posterior, level: float = 0.9) -> None:
    """The summary, the marginal likelihood, and the verdict on convergence."""
    summary, settings = posterior.summary(level=level).drop(columns="ess_tail"), posterior.settings
    summary["ess_bulk"] = summary["ess_bulk"].map("{:.0f}".format)
    summary["r_hat"] = summary["r_hat"].map("{:.3f}".format)
    title = f"Posterior of {posterior.name}: {settings['chains']} chains of {settings['draws']} draws"
    print_table(summary.rename(columns=_HEADINGS), title)
    for method, (value, error) in posterior.marginal_likelihoods().dropna().iterrows():
        print(f"Log marginal likelihood ({method}): {value:.2f} +/- {error:.2f}")
    print_problems(posterior)
    if posterior.converged:
        print("The chains agree, no step diverged, and the effective sample is large enough.")


def print_problems(posterior: Posterior) -> None:
    """The run's problems and notes, with Python's `name=value` as the command line's `--name value`."""

    def flag(match: re.Match[str]) -> str:
        return f"--{match[1].replace('_', '-')} {match[2] or ''}".strip()

    for kind, sentences in (("warning:", posterior.problems), ("note:", posterior.notes)):
        for sentence in sentences:
            print(kind, re.sub(r'`(\w+)(?:="?([\w.]+)"?)?`', flag, sentence))
