"""Rank saved runs on the same data by their marginal likelihood, with Bayes factors.

dsgejax compare runs/sw07 runs/sw07_unit_root --table factors.tex
"""

import argparse
from pathlib import Path

from dsgejax.cli import options
from dsgejax.cli.output import deliver
from dsgejax.core import ModelError
from dsgejax.inference import compare, load_posterior


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER", help="two or more saved runs")
    parser.add_argument(
        "--method", choices=["bridge", "harmonic", "smc"], default="bridge", help="(default: bridge)"
    )
    options.add_output_arguments(parser, plot=False)


def run(arguments: argparse.Namespace) -> None:
    runs = {str(folder): load_posterior(folder) for folder in arguments.folders}
    if len(runs) < 2:
        raise ModelError("A comparison needs two or more runs. Name their folders.")
    frame = compare(runs, method=arguments.method).to_frame()
    deliver(arguments, frame, f"Log marginal likelihoods ({arguments.method}), the best first")
