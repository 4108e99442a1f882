"""Sample a model's posterior, print it beside the prior, and save the run.

The same command continues an interrupted run, and extends a finished one if --draws is larger.
"""

import argparse
import itertools
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from dsgejax.cli import options
from dsgejax.cli.output import save
from dsgejax.cli.saved_runs import print_posterior
from dsgejax.core import ConvergenceWarning
from dsgejax.inference import OtherRunError
from dsgejax.inference.samplers import SAMPLERS
from dsgejax.workflow import estimate

_SETTINGS = ("draws", "chains", "seed", "sampler", "warmup", "target_acceptance", "overwrite")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    options.add_data_arguments(parser, presample=True)
    options.add_method_arguments(parser, filters=True)
    parser.add_argument(
        "--out", type=Path, metavar="FOLDER", help="where to save (default: runs/MODEL, numbered if taken)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the run in that folder")
    for flag, meaning in (
        ("--draws", "draws kept of each chain"),
        ("--chains", "number of chains"),
        ("--seed", "the same seed gives the same draws"),
        ("--warmup", "tuning steps of each chain"),
    ):
        parser.add_argument(
            flag, type=options.whole_number(0), metavar="N", help=f"{meaning} (default: %(default)s)"
        )
    parser.add_argument(
        "--sampler",
        choices=tuple(SAMPLERS),
        help="surrogate suits long runs, chees a GPU, smc several modes (default: %(default)s)",
    )
    parser.add_argument(
        "--target-acceptance", type=float, metavar="RATE", help="higher is safer (default: %(default)s)"
    )
    options.add_output_arguments(parser, plot=False)
    parser.set_defaults(**{name: (estimate.__kwdefaults__ or {})[name] for name in _SETTINGS})


def run(arguments: argparse.Namespace) -> None:
    model = options.model_from(arguments)
    data, presample = options.data_from(arguments, model), options.presample_from(arguments, model)
    settings = {name: getattr(arguments, name) for name in _SETTINGS} | options.method_from(arguments)
    warnings.simplefilter("ignore", ConvergenceWarning)  # printed below the table instead
    for out in [arguments.out] if arguments.out else _default_folders(model.name):
        try:
            posterior = estimate(model, data, presample=presample, out=out, **settings)
            break
        except OtherRunError:
            if arguments.out:
                raise
    print_posterior(posterior)
    save(arguments, posterior.summary())
    print(f"The run is saved in {out}; open {out / 'report.html'} for the figures.")


def _default_folders(name: str) -> Iterable[Path]:
    stem = re.sub(r"[^\w-]+", "_", name)
    return (Path("runs") / (f"{stem}-{number}" if number > 1 else stem) for number in itertools.count(1))
