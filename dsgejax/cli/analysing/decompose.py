"""Print what each shock contributes: to variances, to forecast errors, or to the sample's history.

dsgejax decompose sw07 --hp-lambda 1600
dsgejax decompose sw07 --horizons 1 4 40 --plot horizons.pdf
dsgejax decompose sw07 --historical --variables dy --plot history.pdf
"""

import argparse

import jax

from dsgejax.analysis import forecast_error_decomposition, moments
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import print_table, save
from dsgejax.core import ModelError
from dsgejax.solver import Solution, solve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    shared.add_variables(parser)
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument(
        "--horizons",
        type=options.whole_number(1),
        nargs="+",
        metavar="N",
        help="of forecast errors; 1 is impact",
    )
    kind.add_argument("--historical", action="store_true", help="of the sample; any data option implies it")
    shared.add_filters(parser)
    shared.add_observed(parser)
    options.add_data_arguments(parser)
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    historical = arguments.historical or shared.asks_for_data(arguments)
    model = options.model_from(arguments, filters=not (historical or arguments.horizons))
    if not model.shocks:
        raise ModelError(f"The model '{model.name}' has no shocks, so there is nothing to decompose.")
    if sum(map(bool, (historical, arguments.horizons, shared.filter_note(arguments)))) > 1:
        raise ModelError("Choose one decomposition: with a filter, by --horizons, or --historical with data.")
    decompose = _history if historical else _forecast_errors if arguments.horizons else _variance
    decompose(arguments, solve(model))


def _variance(arguments: argparse.Namespace, solution: Solution) -> None:
    names = shared.variables_from(arguments, solution.model, observed=arguments.observed)
    shared.take_own_filter(arguments, solution.model)
    choices = {"hp_lambda": arguments.hp_lambda, "band": arguments.band, "observed": arguments.observed}
    shares = moments(solution, variables=names, **choices).variance_decomposition
    title = f"Percent of variance{shared.filter_note(arguments)}"
    print_table(shares.to_frame().round(2), title)
    save(arguments, shares.to_frame(), lambda: shares.plot(variables=names))


def _forecast_errors(arguments: argparse.Namespace, solution: Solution) -> None:
    import pandas as pd

    observed, horizons = arguments.observed, sorted(set(arguments.horizons))
    names = shared.variables_from(arguments, solution.model, observed=observed)
    shares = forecast_error_decomposition(solution, horizons[-1], variables=names, observed=observed)
    parts = {name: part.to_frame().loc[horizons] for name, part in jax.device_get(shares).items()}
    frame = pd.concat(parts, names=["variable"])
    print_table(frame.round(2), "Percent of the forecast error's variance")
    save(arguments, frame, lambda: shares.plot(variables=names))


def _history(arguments: argparse.Namespace, solution: Solution) -> None:
    from dsgejax.filtering import historical_decomposition

    data = options.data_from(arguments, solution.model)
    names = shared.variables_from(
        arguments, solution.model, observed=arguments.observed or not arguments.variables
    )
    contributions = historical_decomposition(solution, data, variables=names)
    frame = contributions.to_frame()
    for name in names:
        part = shared.part(frame, name)
        print_table(part.assign(**{"in all": part.sum(axis=1)}), f"Contributions to {name}")
    save(arguments, frame, lambda: contributions.plot(variables=names))
