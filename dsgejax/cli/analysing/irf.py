"""Print the responses to shocks, by default of one standard deviation.

dsgejax irf sw07 --shocks e_r --variables y infl r --plot policy.pdf
dsgejax irf gk --percent --versus gk_frictionless --plot banks.pdf
dsgejax irf nk3 --versus phi_pi=3,rho_r=0 --versus kappa=0.3
dsgejax irf sims2016 --shocks e_G --percent Y C --peg i e_i 8
dsgejax irf nk_zlb --shocks e_d --size 8 --piecewise --plot bound.pdf
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dsgejax.analysis import ImpulseResponses, Peg, irf, plot_irfs
from dsgejax.catalog import load_model
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import print_table, save
from dsgejax.core import ModelError
from dsgejax.core.arguments import chosen
from dsgejax.model import Model
from dsgejax.solver import Solution, solve

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    shared.add_names(parser, "--shocks", "the shocks to show (default: all)")
    shared.add_variables(parser)
    shared.add_periods(parser, 40)
    add = parser.add_argument
    add(
        "--percent",
        nargs="*",
        metavar="NAME",
        help="in percent of the steady state: these, or all that can be",
    )
    add("--delay", type=options.whole_number(0), default=0, metavar="N", help="announce N periods ahead")
    add(
        "--peg", nargs=3, metavar=("VARIABLE", "SHOCK", "PERIODS"), help="hold a variable by announced shocks"
    )
    add(
        "--versus",
        action="append",
        default=[],
        metavar="OTHER",
        help="a model, or NAME=VALUE,... for this one",
    )
    add("--size", type=float, default=1.0, metavar="SD", help="the shock's size and sign (default: 1)")
    shared.add_initial(parser)
    options.add_method_arguments(parser)
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    model = options.model_from(arguments)
    others = {text: _variant(arguments, model, text) for text in arguments.versus}
    others |= {"linear": solve(model)} if arguments.piecewise else {}
    first = "baseline" if model.name in others else model.name
    solutions = {first: options.solution_from(arguments, model)} | others
    shocks = _asked(arguments.shocks, solutions, "shock") or model.shocks
    if not shocks:
        raise ModelError(f"The model '{model.name}' has no shocks, so it has no impulse responses.")
    if arguments.variables in (None, ["all"]):
        variables = shared.variables_from(arguments, model)
    else:
        variables = _asked(arguments.variables, solutions, "variable")
    _asked([*(arguments.percent or ()), *dict(arguments.initial)], solutions, "variable")
    results = {name: _responses(arguments, each, shocks, variables) for name, each in solutions.items()}
    frame = _side_by_side(results, shocks, variables) if others else results[first].to_frame()
    unit = ", as deviations of the level" if arguments.percent is None else ""
    size = "one standard deviation" if arguments.size == 1 else f"{arguments.size:g} standard deviations"
    for shock in shocks:
        regimes = results[first].regimes
        table = shared.part(frame, shock)
        print_table(table, f"Responses to {size} of {shock}{unit}")
        if regimes and shock in regimes and regimes[shock].array.any():
            print_table(regimes[shock].to_frame().astype(int), "Where a constraint has left its usual regime")
    lines = results if others else {"": results[first]}
    save(arguments, frame, lambda: plot_irfs(lines, shocks=shocks, variables=variables))


def _side_by_side(
    results: dict[str, ImpulseResponses], shocks: Sequence[str], variables: Sequence[str]
) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.concat({name: each.to_frame() for name, each in results.items()}, axis=1, names=["model"])
    frame = frame.reorder_levels([1, 2, 0, *range(3, frame.columns.nlevels)], axis=1)
    return frame[sorted(frame.columns, key=lambda label: (shocks.index(label[0]), variables.index(label[1])))]


def _variant(arguments: argparse.Namespace, model: Model, text: str) -> Solution:
    if "=" not in text or Path(text).is_file():
        return options.solution_from(arguments, load_model(text))
    return options.solution_from(arguments, model, shared.variant_from(text))


def _asked(names: list[str] | None, solutions: dict[str, Solution], kind: str) -> tuple[str, ...]:
    """The names, each of which some model must have."""
    known = dict.fromkeys(name for each in solutions.values() for name in getattr(each.model, f"{kind}s"))
    return chosen(names, list(known), kind) if names else ()


def _responses(
    arguments: argparse.Namespace, solution: Solution, shocks: Sequence[str], variables: Sequence[str]
) -> ImpulseResponses:
    model = solution.model
    own_shocks = [name for name in shocks if name in model.shocks]
    own_variables = [name for name in variables if name in model.variables]
    if not (own_shocks and own_variables):
        kind = "variables" if own_shocks else "shocks"
        raise ModelError(
            f"The model '{model.name}' has none of these {kind}. Name some of its own in --{kind}."
        )
    listed = [name for name in arguments.percent or () if name in model.variables]
    return irf(
        solution,
        arguments.periods,
        shocks=own_shocks,
        variables=own_variables,
        percent=listed or arguments.percent == [],
        delay=arguments.delay,
        size=arguments.size,
        start={name: level for name, level in arguments.initial if name in model.variables} or None,
        peg=_peg(*arguments.peg) if arguments.peg else None,
    )


def _peg(variable: str, shock: str, periods: str) -> Peg:
    if not periods.isdecimal():
        raise ModelError(
            f"--peg ends with a whole number of periods, as in `--peg r e_r 8`, not '{periods}'."
        )
    return Peg(variable, shock=shock, periods=int(periods))
