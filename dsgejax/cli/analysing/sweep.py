"""Check what a model's priors imply, or map its determinacy over two parameters.

  dsgejax sweep sw07 --draws 100000 --plot moments.png --plot-irfs responses.png
  dsgejax sweep nk3 --map phi_pi=0:2 phi_x=0:1 --plot map.png

A parameter that --set gives is held there, and not drawn from its prior.
"""

import argparse
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from dsgejax.cli import options
from dsgejax.cli.output import deliver, print_table, save
from dsgejax.core import DataError, DataWarning, ModelError
from dsgejax.core.memory import check_fits
from dsgejax.model import Model
from dsgejax.solver import Status
from dsgejax.sweeps import DeterminacyMap, determinacy_map, prior_predictive
from dsgejax.sweeps.determinacy import in_words, share_frame
from dsgejax.sweeps.draws import METHODS, prior_draws
from dsgejax.sweeps.predictive import USUAL_TIMES, outside_episodes

_MARKS = ".0IXRSDA"
_POINTS = 101


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    add, count = parser.add_argument, options.whole_number
    add("--draws", type=count(1), default=10_000, metavar="N", help="draws from the priors (default: 10000)")
    add("--method", choices=METHODS, default="random", help="how to draw them (default: random)")
    add("--seed", type=count(0), default=0, help="the same seed gives the same draws")
    add("--periods", type=count(1), default=40, metavar="N", help="length of the responses (default: 40)")
    options.add_order_argument(parser)
    add("--shocks", nargs="+", metavar="NAME", help="the shocks of the responses")
    add("--variables", nargs="+", metavar="NAME", help="the variables of the responses, and further moments")
    add("--map", nargs=2, type=_axis, metavar="NAME=LOW:HIGH[:N]", help="map determinacy over a grid instead")
    add("--out", type=Path, metavar="FOLDER", help="save the sweep there, and continue it if it was begun")
    options.add_data_arguments(parser)
    options.add_output_arguments(parser)
    add("--plot-irfs", type=Path, metavar="FILE", help="save the responses' bands, as .png, .pdf or .svg")


def run(arguments: argparse.Namespace) -> None:
    model = options.model_from(arguments)
    if arguments.map:
        _map(arguments, model)
    else:
        _check(arguments, model)


def _check(arguments: argparse.Namespace, model: Model) -> None:
    data = _data(arguments, model)
    held = {name: value for name, value in arguments.set if name in model.priors}
    check_fits(arguments.draws, "--draws", len(model.priors))
    draws = prior_draws(model, arguments.draws, arguments.seed, arguments.method, held)
    chosen = {name: getattr(arguments, name) for name in ("periods", "shocks", "variables", "out")}
    check = prior_predictive(
        model, data, held, draws=draws, **chosen, **options.method_from(arguments, "order")
    )
    print_table(share_frame(check.status), f"{arguments.draws:,} draws from the priors of {model.name}")
    if len(check.drivers):
        print_table(
            check.drivers, "Parameters that decide a failure (distance: 0 is no effect, 1 decides alone)"
        )
    frame = check.to_frame()
    deliver(arguments, frame, "Moments of the determinate draws", check.plot)
    if model.episodes:
        print(USUAL_TIMES)
    save(argparse.Namespace(table=None, plot=arguments.plot_irfs), frame, check.plot_irfs)


def _data(arguments: argparse.Namespace, model: Model) -> pd.DataFrame | None:
    """The check needs no data, so it goes on without the model's own if those cannot be used."""
    if arguments.data or arguments.column or arguments.start or arguments.end:
        return options.data_from(arguments, model)
    if not model.sample.source:
        return None
    try:
        data = options.data_from(arguments, model)
        outside_episodes(model, data)
    except DataError as error:
        warnings.warn(f"The model's data are left out. {error}", DataWarning, stacklevel=2)
        return None
    return data


def _map(arguments: argparse.Namespace, model: Model) -> None:
    if arguments.plot_irfs:
        raise ModelError("A map has no responses. Leave out --map or --plot-irfs.")
    result = determinacy_map(model, dict(arguments.map), out=arguments.out)
    print_table(share_frame(result.status), f"Determinacy of {model.name}")
    print(_sketch(result))
    save(arguments, result.to_frame(), result.plot)


def _sketch(result: DeterminacyMap) -> str:
    """A coarse map in characters."""
    (across, x), (up, y) = result.axes.items()
    columns, rows = (
        np.linspace(0, len(v) - 1, min(len(v), n)).round().astype(int) for v, n in [(x, 60), (y, 11)]
    )
    lines = [
        f"{y[row]:>10.4g} |" + "".join(_MARKS[c] for c in result.status[columns, row]) for row in rows[::-1]
    ]
    key = ", ".join(f"{_MARKS[code]} {in_words(Status(code))}" for code in np.unique(result.status))
    return "\n".join(
        [f"{up:>10}", *lines, f"{'':12}{across} from {x[0]:.4g} to {x[-1]:.4g}", f"{'':12}{key}"]
    )


def _axis(text: str) -> tuple[str, np.ndarray]:
    name, limits = options.text_assignment(text)
    try:
        low, high, *rest = limits.split(":")
        (points,) = map(int, rest or [str(_POINTS)])
        if -math.inf < float(low) < float(high) < math.inf and 2 <= points <= 5000:
            return name, np.linspace(float(low), float(high), points)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"expected NAME=LOW:HIGH, or LOW:HIGH:N with 2 to 5000 points, not '{text}'"
    )
