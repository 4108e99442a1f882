"""Solve the full nonlinear model when agents know the future, and set the linear path beside it.

  dsgejax foresight gk --shock e_xi=-1 --plot crisis.pdf
  dsgejax foresight nk_zlb --change infl_bar=0.5,0.5,1 --surprise 6:e_d=8
  dsgejax foresight rbc --initial k=5 --show 20

A change's last value stays for ever. A surprise's sequence counts from the period in which it is learnt.
"""

import argparse

from dsgejax.analysis import perfect_foresight
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import print_table, save
from dsgejax.core import ModelError
from dsgejax.model import Model
from dsgejax.solver.foresight.announcements import zero_size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    shared.add_variables(parser)
    shared.add_periods(parser, 200)
    shared.add_paths(parser, "--shock", "known in period 0, in standard deviations; repeat for each")
    shared.add_paths(parser, "--change", "a parameter's values from period 0; repeat for each")
    shared.add_initial(parser)
    add = parser.add_argument
    add(
        "--surprise",
        type=_surprise,
        action="append",
        default=[],
        metavar="PERIOD:NAME=1,0",
        help="a shock or a change that is learnt later",
    )
    add(
        "--show",
        type=options.whole_number(1),
        default=40,
        metavar="N",
        help="periods to print and draw (default: 40)",
    )
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    import pandas as pd

    if not (arguments.shock or arguments.change or arguments.initial or arguments.surprise):
        raise ModelError("Nothing happens. Give --shock, --change, --initial or --surprise.")
    model = options.model_from(arguments)
    names = shared.variables_from(arguments, model)
    _check_sizes(arguments, model)
    path = perfect_foresight(
        model,
        arguments.periods,
        shocks=shared.paths_from(arguments.shock),
        changes=shared.paths_from(arguments.change),
        initial=dict(arguments.initial),
        surprises={
            when: shared.paths_from([news for at, news in arguments.surprise if at == when]) or {}
            for when, _ in arguments.surprise
        },
    )
    ends = pd.DataFrame({"before": path.initial.array, "in the end": path.terminal.array}, list(path))
    print_table(ends.loc[list(names)].rename_axis("variable"), f"Levels of {model.name}")
    columns = {
        label: each[name] for name in names for label, each in ((name, path), (f"{name} linear", path.linear))
    }
    frame = shared.with_regimes(pd.DataFrame(columns).rename_axis("period"), path.regimes)
    print_table(frame.head(arguments.show), "The path under perfect foresight")
    save(arguments, frame, lambda: path.plot(variables=names, periods=arguments.show))


def _check_sizes(arguments: argparse.Namespace, model: Model) -> None:
    """Refuse a shock whose standard error is zero throughout, since its path would be all zeros."""
    news = [*arguments.shock, *arguments.change, *(each for _, each in arguments.surprise)]
    named = [name for name, _ in news]
    unchanged = {name: value for name, value in model.parameters.items() if name not in named}
    if size := zero_size(named, unchanged):
        raise ModelError(
            f"Shocks are given in standard deviations, and '{size}' is zero, so that shock moves nothing. "
            f"To give it in its own units, add `--set {size}=1`."
        )


def _surprise(text: str) -> tuple[int, tuple[str, list[float]]]:
    period, colon, news = text.partition(":")
    if not colon:
        raise argparse.ArgumentTypeError(f"expected PERIOD:NAME=VALUES, as in 4:e=1,1, not '{text}'")
    return options.whole_number(1)(period), shared.path_assignment(news)
