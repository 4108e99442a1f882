"""The options that the analysis commands share."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dsgejax.analysis.paths import shown
from dsgejax.cli.options import data_from, text_assignment, whole_number
from dsgejax.core import Axis, ModelError
from dsgejax.core.arguments import chosen
from dsgejax.model import Model

if TYPE_CHECKING:
    import pandas as pd

_DATA_OPTIONS = ("data", "column", "start", "end", "sheet", "encoding", "decimal")


def add_names(parser: argparse.ArgumentParser, option: str, purpose: str) -> None:
    """An option that takes names, at once or by repeating it."""
    parser.add_argument(option, nargs="+", action="extend", metavar="NAME", help=purpose)


def add_variables(parser: argparse.ArgumentParser) -> None:
    """`--variables`."""
    add_names(parser, "--variables", "the variables to show, or 'all' (default: the main ones)")


def variables_from(arguments: argparse.Namespace, model: Model, *, observed: bool = False) -> tuple[str, ...]:
    """The variables, or else the observables, that `--variables` asks for."""
    kind, known = ("observable", model.observables) if observed else ("variable", model.variables)
    if arguments.variables == ["all"] and "all" not in known:
        return tuple(known)
    if observed or arguments.variables:
        return chosen(arguments.variables, known, kind)
    return shown(model, None, Axis(kind, known))


def add_periods(parser: argparse.ArgumentParser, default: int) -> None:
    """`--periods`."""
    parser.add_argument(
        "--periods", type=whole_number(1), default=default, metavar="N", help=f"how many (default: {default})"
    )


def add_filters(parser: argparse.ArgumentParser) -> None:
    """`--hp-lambda` and `--band`."""
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--hp-lambda", type=float, metavar="LAMBDA", help="HP-filter first, as with 1600; 0 is none"
    )
    group.add_argument(
        "--band", type=float, nargs=2, metavar=("SHORTEST", "LONGEST"), help="keep these cycles, as with 6 32"
    )


def take_own_filter(arguments: argparse.Namespace, model: Model) -> None:
    """Without either option, use the model's own filter, as from `stoch_simul`. `--hp-lambda 0` is none."""
    if arguments.hp_lambda is None and arguments.band is None:
        arguments.hp_lambda, arguments.band = model.sample.hp_lambda, model.sample.band
    arguments.hp_lambda = arguments.hp_lambda or None


def filter_note(arguments: argparse.Namespace) -> str:
    """The end of a title, naming the filter."""
    if arguments.band:
        return ", cycles of {:g} to {:g} periods".format(*arguments.band)
    return "" if arguments.hp_lambda is None else f", HP-filtered with {arguments.hp_lambda:g}"


def add_observed(parser: argparse.ArgumentParser) -> None:
    """`--observed`."""
    parser.add_argument("--observed", action="store_true", help="the observables, with measurement errors")


def asks_for_data(arguments: argparse.Namespace) -> bool:
    """Whether any option about the data was given."""
    return any(getattr(arguments, option, None) for option in _DATA_OPTIONS)


def data_if_any(arguments: argparse.Namespace, model: Model) -> "pd.DataFrame | None":
    """The data that the arguments name, or else the model's own if it has some."""
    return data_from(arguments, model) if asks_for_data(arguments) or model.sample.source else None


def path_assignment(text: str) -> tuple[str, list[float]]:
    """An argument type: `NAME=1,0,-1`. An empty entry is NaN."""
    name, values = text_assignment(text)
    try:
        return name, [float(value.strip() or "nan") for value in values.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers as in {name}=1,0,-1, not '{values}'") from None


def paths_from(assignments: Sequence[tuple[str, list[float]]]) -> dict[str, list[float]] | None:
    """The paths of a repeated option, or `None` if it was not given."""
    names = [name for name, _ in assignments]
    for name in (name for name in names if names.count(name) > 1):
        raise ModelError(f"There are two paths for '{name}'. Give one, as in {name}=1,0,-1.")
    return dict(assignments) or None


def part(frame: "pd.DataFrame", name: str) -> "pd.DataFrame":
    """The columns under one name of the first level."""
    return frame.loc[:, frame.columns.get_level_values(0) == name].droplevel(0, axis=1)
