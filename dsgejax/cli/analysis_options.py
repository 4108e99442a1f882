"""The options that the analysis commands share."""

import argparse
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from dsgejax.analysis.paths import shown
from dsgejax.cli.options import assignment, data_from, text_assignment, whole_number
from dsgejax.core import Axis, ModelError, Table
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


def add_paths(parser: argparse.ArgumentParser, option: str, purpose: str) -> None:
    """An option that takes `NAME=1,0,-1`, and can be repeated."""
    parser.add_argument(
        option, type=path_assignment, action="append", default=[], metavar="NAME=1,0,-1", help=purpose
    )


def add_initial(parser: argparse.ArgumentParser) -> None:
    """`--initial`."""
    purpose = "a variable's level before the first period; repeat for each"
    parser.add_argument(
        "--initial", type=assignment, action="append", default=[], metavar="NAME=LEVEL", help=purpose
    )


def add_free(parser: argparse.ArgumentParser, *, required: bool) -> None:
    """`--free` and `--bounds`."""
    add = parser.add_argument
    add(
        "--free",
        nargs="+",
        action="extend",
        required=required,
        metavar="NAME",
        help="the parameters that may move",
    )
    add(
        "--bounds",
        type=_bounds,
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="either may be empty",
    )


def name_or_number(text: str) -> str | float:
    """An argument type: a number if it reads as one."""
    try:
        return float(text)
    except ValueError:
        return text


def add_discount(parser: argparse.ArgumentParser) -> None:
    """`--discount`."""
    parser.add_argument(
        "--discount", type=name_or_number, default="beta", help="a parameter or a number (default: beta)"
    )


def how_to_use(parameters: Mapping[str, float]) -> str:
    """The sentence that gives found values as options."""
    return "To use these values: " + " ".join(
        f"--set {name}={value:.12g}" for name, value in parameters.items()
    )


def variant_from(text: str) -> dict[str, float]:
    """The parameters in `--versus NAME=VALUE,...`."""
    try:
        return dict(map(assignment, text.split(",")))
    except argparse.ArgumentTypeError as error:
        raise ModelError(f"--versus: {error}.") from None


def with_regimes(frame: "pd.DataFrame", regimes: Table | None) -> "pd.DataFrame":
    """Paths, and beside them which regime holds when."""
    return frame.join(regimes.to_frame().astype(int).add_prefix("regime of ")) if regimes else frame


def _bounds(text: str) -> tuple[str, tuple[float, float]]:
    name, limits = text_assignment(text)
    try:
        low, high = limits.split(":")
        return name, (float(low or -math.inf), float(high or math.inf))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected NAME=LOW:HIGH, not '{text}'") from None
