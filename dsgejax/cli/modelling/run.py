"""Carry out the commands of a Dynare .mod file, and print the tables that they ask for.

With --out, the tables, the figures and one HTML page are written to a folder.
"""

import argparse
from pathlib import Path

from dsgejax.cli.options import add_model_arguments, text_assignment
from dsgejax.workflow.running.runner import PAGE
from dsgejax.workflow.running.runner import run as run_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "--option",
        type=lambda text: text_assignment(text) if "=" in text else (text, True),
        action="append",
        default=[],
        metavar="NAME[=VALUE]",
        help="set one of Dynare's options in each command that has it; NAME= removes it",
    )
    parser.add_argument("--stop-after", metavar="COMMAND", help="end after the first such command")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="write tables, figures and a page there")


def run(arguments: argparse.Namespace) -> None:
    options = {name: value or None for name, value in arguments.option}
    steps = run_file(
        arguments.model,
        dict(arguments.defines),
        dict(arguments.set),
        options,
        arguments.stop_after,
        arguments.out,
    )
    if arguments.out:
        print(f"Wrote {arguments.out / PAGE}")
    elif any(step.figures or len(step.tables) > 1 for step in steps):
        print("Add --out FOLDER for the figures, the longer tables and a page with all of it.")
