"""List the bundled models, or describe one: its parameters, priors, shocks and observables.

Examples:
    dsgejax models
    dsgejax models sw07
"""

import argparse
import textwrap

import pandas as pd

from dsgejax.catalog import bundled_models, load_model
from dsgejax.catalog.loading import BUNDLED
from dsgejax.cli.output import print_table
from dsgejax.model import Model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("model", metavar="MODEL", nargs="?", help="a bundled model, or a .py or .mod file")


def run(arguments: argparse.Namespace) -> None:
    """Print the list, or one model's description."""
    if arguments.model is None:
        _list_models()
    else:
        _describe(load_model(arguments.model))


def _list_models() -> None:
    models = [load_model(name) for name in bundled_models()]
    name_width = max(len(model.name) for model in models)
    print(f"{'model':{name_width}}  variables  shocks  {'data':11}  description")
    for model in models:
        sizes = f"{len(model.variables):9}  {len(model.shocks):6}"
        print(f"{model.name:{name_width}}  {sizes}  {model.sample.source or '-':11}  {model.description}")
    print(f"\n`dsgejax models NAME` describes one. Their files, to copy and change, are in {BUNDLED}")


def _describe(model: Model) -> None:
    print(f"{model.name}: {model.description}" if model.description else model.name)
    for kind in ("variables", "shocks", "observables"):
        names = ", ".join(_labelled(name, model) for name in getattr(model, kind))
        print("\n" + textwrap.fill(f"{kind.capitalize()}: {names or 'none'}", 100, subsequent_indent="  "))
    print()
    if model.parameters:
        priors = [str(model.priors.get(name, "-")) for name in model.parameters]
        index = pd.Index(list(model.parameters), name="parameter")
        defaults = [f"{value:.6g}" for value in model.parameters.values()]
        print_table(pd.DataFrame({"default": defaults, "prior": priors}, index))


def _labelled(name: str, model: Model) -> str:
    label = model.labels.get(name, name)
    return name if label == name else f"{name} ({label})"
