"""Carry out the commands of a Dynare .mod file, and print the tables that they ask for.

With --out, the tables, the figures and one HTML page are written to a folder.
"""

import argparse
import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import jax

from dsgejax.cli.options import add_model_arguments, text_assignment
from dsgejax.dynare_runner.output_folder import PAGE
from dsgejax.dynare_runner.runner import carry_out, opened

# These run their programs often enough to repay an optimizing compile.
_SEARCHING = ("estimation", "method_of_moments", "osr", "extended_path")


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
    file = opened(arguments.model, dict(arguments.defines))
    one_off = not any(command.keyword in _SEARCHING for command in file.commands)
    with _one_off() if one_off else nullcontext():
        steps = carry_out(
            file, dict(arguments.set), options, arguments.stop_after, arguments.out, progress=True
        )
    if arguments.out:
        print(f"Wrote {arguments.out / PAGE}")
    elif any(step.figures or len(step.tables) > 1 for step in steps):
        print("Add --out FOLDER for the figures, the longer tables and a page with all of it.")


@contextmanager
def _one_off() -> Iterator[None]:
    """Compile in a tenth of the time, keep even small programs, and collect garbage seldom."""
    settings = {"jax_disable_most_optimizations": True, "jax_persistent_cache_min_compile_time_secs": 0}
    before, thresholds, flags = (
        {name: jax.config.values[name] for name in settings},
        gc.get_threshold(),
        os.environ.get("XLA_FLAGS"),
    )
    if jax.__version_info__[:2] == (0, 10) and flags is None:  # XLA aborts on a flag that it does not know
        os.environ["XLA_FLAGS"] = "--xla_cpu_use_fusion_emitters=false"
    gc.set_threshold(500_000)
    for name, value in settings.items():
        jax.config.update(name, value)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        for name, value in before.items():
            jax.config.update(name, value)
        if flags is None:
            os.environ.pop("XLA_FLAGS", None)
