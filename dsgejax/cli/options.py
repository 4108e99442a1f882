"""The options that several commands share."""

import argparse
import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from dsgejax.catalog.loading import is_dynare_file, load_model
from dsgejax.core import DataError, DataWarning
from dsgejax.model import Model, Parameters

if TYPE_CHECKING:
    import pandas as pd

    from dsgejax.solver import Solution


def whole_number(least: int) -> Callable[[str], int]:
    """An argument type: a whole number of at least `least`, which may be written as `1e6`."""

    def parse(text: str) -> int:
        with suppress(ValueError):
            number = int(text) if text.isdecimal() else float(text)
            if number >= least and number % 1 == 0:
                return int(number)
        raise argparse.ArgumentTypeError(f"expected a whole number of at least {least}, not '{text}'")

    return parse


def text_assignment(text: str) -> tuple[str, str]:
    """An argument type: `NAME=TEXT`."""
    name, sign, value = text.partition("=")
    if not (name.strip() and sign):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not '{text}'")
    return name.strip(), value.strip()


def assignment(text: str) -> tuple[str, float]:
    """An argument type: `NAME=NUMBER`."""
    name, value = text_assignment(text)
    try:
        if math.isfinite(float(value)):
            return name, float(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number for '{name}', not '{value}'")


def add_model_arguments(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    """MODEL, `--set`, `-D` and `--device`. For a saved run, `--model` is `optional`."""
    if optional:
        parser.add_argument(
            "--model", metavar="FILE", help="the .py or .mod file, unless the model is bundled"
        )
    else:
        parser.add_argument("model", metavar="MODEL", help="a bundled model's name, or a .py or .mod file")
    parser.add_argument(
        "--set", type=assignment, action="append", default=[], metavar="NAME=VALUE", help="set a parameter"
    )
    parser.add_argument(
        "-D",
        dest="defines",
        type=lambda text: text_assignment(text if "=" in text else f"{text}=true"),
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="define a macro variable of a .mod file",
    )
    add_device_argument(parser)


def add_device_argument(parser: argparse.ArgumentParser) -> None:
    """`--device`, which `main` applies before the command runs."""
    parser.add_argument("--device", help="cpu, gpu, or some of the GPUs as in gpu:0,1")


def model_from(arguments: argparse.Namespace, source: str | None = None, *, filters: bool = False) -> Model:
    """Return the model that the arguments name, with `--set` as its defaults.

    There is no reminder of a .mod file's order if `--order` is above 1, nor of its HP or band-pass filter
    if the command `filters` its moments.
    """
    defines, parameters = dict(arguments.defines) or None, dict(arguments.set) or None
    source = source or arguments.model
    with warnings.catch_warnings():
        if is_dynare_file(source):  # other models need not wait for the reader's import
            from dsgejax.dynare.parse.omissions import FilterWarning, OrderWarning

            if filters:
                warnings.simplefilter("ignore", FilterWarning)
            if (getattr(arguments, "order", None) or 1) > 1:
                warnings.simplefilter("ignore", OrderWarning)
        return load_model(source, defines=defines, parameters=parameters)


def add_order_argument(parser: argparse.ArgumentParser, default: int = 1) -> None:
    """`--order`."""
    parser.add_argument(
        "--order",
        type=int,
        choices=(1, 2, 3),
        default=default,
        help=f"of the perturbation (default: {default})",
    )


def add_method_arguments(parser: argparse.ArgumentParser, *, filters: bool = False) -> None:
    """`--order` and `--piecewise`; with `filters`, also `--filter` and `--particles`."""
    add_order_argument(parser)
    parser.add_argument(
        "--piecewise",
        type=whole_number(1),
        nargs="?",
        const=True,
        default=False,
        metavar="N",
        help="honour max and min in the equations, for spells of up to N periods (default: 60)",
    )
    if filters:
        parser.add_argument(
            "--filter", choices=("kalman", "inversion", "particle"), help="(default: the first that can)"
        )
        parser.add_argument(
            "--particles", type=whole_number(2), metavar="N", help="of that filter (default: 5000)"
        )


def method_from(arguments: argparse.Namespace, *names: str) -> dict:
    """The keywords of those options that the command has and was given; only the `names`, if any."""
    given = {
        name: getattr(arguments, name, None)
        for name in names or ("order", "piecewise", "filter", "particles")
    }
    return {name: value for name, value in given.items() if value is not None}


def solution_from(
    arguments: argparse.Namespace, model: Model, parameters: Parameters | None = None
) -> "Solution":
    """The model solved by the method that the arguments ask for."""
    from dsgejax.solver import solve

    return solve(model, parameters, **method_from(arguments, "order", "piecewise"))


def add_data_arguments(parser: argparse.ArgumentParser, *, presample: bool = False) -> None:
    """`--data` and the options that say how to read it."""
    group = parser.add_argument_group("data")
    group.add_argument(
        "--data",
        action="append",
        metavar="FILE",
        help="a file or a bundled set; repeat it to join several (default: the model's own)",
    )
    group.add_argument(
        "--column",
        type=text_assignment,
        action="append",
        default=[],
        metavar="FILE_NAME=MODEL_NAME",
        help="take an observable from a column of another name",
    )
    group.add_argument("--start", metavar="DATE", help="the first period to use")
    group.add_argument("--end", metavar="DATE", help="the last period to use")
    group.add_argument("--sheet", metavar="NAME", help="which sheet of a workbook")
    group.add_argument("--encoding", metavar="NAME", help="a text file's encoding, such as cp1252")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    group.add_argument("--day-first", action=argparse.BooleanOptionalAction, help="whether 01/04 is 1 April")
    if presample:
        group.add_argument(
            "--presample",
            type=whole_number(0),
            metavar="N",
            help="first rows that only update the filter (default: the model's own)",
        )


def data_from(arguments: argparse.Namespace, model: Model) -> "pd.DataFrame":
    """The data that the arguments name, or else the model's own."""
    from dsgejax.data import load_data

    source = arguments.data or model.sample.source
    if source is None:
        raise DataError(f"The model '{model.name}' has no data of its own. Give a file with --data.")
    reading = {
        name: getattr(arguments, name)
        for name in ("start", "end", "sheet", "encoding", "decimal", "day_first")
    }
    read = partial(load_data, model=model, columns=dict(arguments.column) or None, **reading)
    if len(arguments.data or ()) > 1:
        # As with any other option, the last one overrides the others, if it is enough by itself.
        with suppress(DataError):
            data = read(source=source[-1])
            message = f"{source[-1]} has every observable, so the --data before it is not read."
            warnings.warn(message, DataWarning, stacklevel=1)
            return data
    return read(source=source)


def presample_from(arguments: argparse.Namespace, model: Model) -> int:
    """`--presample`, or else the model's own."""
    return model.sample.presample if arguments.presample is None else int(arguments.presample)


def add_output_arguments(parser: argparse.ArgumentParser, *, plot: bool = True) -> None:
    """`--table` and `--plot`, which `output.deliver` honours."""
    parser.add_argument("--table", type=Path, metavar="FILE", help="also save the table, as .csv or .tex")
    if plot:
        parser.add_argument("--plot", type=Path, metavar="FILE", help="save a figure, as .png, .pdf or .svg")
