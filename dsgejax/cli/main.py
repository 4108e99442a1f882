"""Choosing a command, and turning a user's mistake into a message."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from types import ModuleType

from jax.errors import JaxRuntimeError

from dsgejax.core import DataError, ModelError
from dsgejax.core.memory import is_out_of_memory, memory_limit
from dsgejax.runtime.devices import start_backends, use_device

# Each command is a module in the folder of its group. Only the chosen one is imported, for a quick start.
_GROUPS = {
    "modelling": {
        "models": "list the bundled models",
        "check": "run every diagnosis on a model and its data",
        "solve": "steady state and decision rule",
        "run": "carry out the commands of a Dynare .mod file",
        "convert": "write a Dynare .mod file as Python",
        "devices": "show the devices that JAX sees",
    },
    "analysing": {
        "irf": "impulse responses, also to announced shocks and under a peg",
        "moments": "exact moments, beside the data's",
        "decompose": "variance and historical shock decompositions",
        "simulate": "simulated paths",
        "smooth": "filtered and smoothed variables and shocks",
        "forecast": "forecasts with bands, also conditional ones",
        "sensitivity": "elasticities of results to every parameter",
        "foresight": "nonlinear paths under perfect foresight",
        "accuracy": "Euler errors, order beside order",
        "welfare": "expected utility, and consumption equivalents",
        "sweep": "prior-predictive check and determinacy map",
        "calibrate": "match steady-state and moment targets",
    },
    "policies": {
        "ramsey": "optimal policy under commitment",
        "discretion": "optimal policy under discretion",
        "optimize": "the best simple rule",
        "frontier": "the trade-off between two variables' volatility",
        "regimes": "rule, best rule, discretion and commitment side by side",
    },
    "estimating": {
        "identify": "which parameters the data can tell apart",
        "mode": "posterior mode or maximum likelihood",
        "estimate": "sample the posterior and save the run",
        "posterior": "results with credible bands from a saved run",
        "report": "write a saved run's HTML report",
        "compare": "marginal likelihoods and Bayes factors of saved runs",
    },
}
COMMANDS = {name: summary for commands in _GROUPS.values() for name, summary in commands.items()}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    argv = list(sys.argv[1:] if argv is None else argv)
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments = _parser(argv[0] if argv else None).parse_args(argv)
            if "device" in arguments:
                _choose_device(arguments.device)
            return int(arguments.run(arguments) or 0)
    except (ModelError, DataError) as error:
        print(f"error: {error}", file=sys.stderr)
    except (MemoryError, JaxRuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        limit = f"the {memory_limit() / 1e9:.1f} GB of memory that this process may use, or the GPU's"
        print(f"error: The work exceeds {limit}. Ask for fewer periods, particles or draws.", file=sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        problem = f"{error.strerror}: '{error.filename}'" if error.filename else error
        print(f"error: {problem}. Check the path, its permissions and the free space.", file=sys.stderr)
    except KeyboardInterrupt:
        print("\nInterrupted. If the work was being saved, the same command continues it.", file=sys.stderr)
        return 130
    return 1


def module_of(command: str) -> ModuleType:
    """The module with a command's `add_arguments` and `run`."""
    group = next(group for group, commands in _GROUPS.items() if command in commands)
    return importlib.import_module(f"dsgejax.cli.{group}.{command}")


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="dsgejax", description="Solve, analyse and estimate DSGE models.")
    parser.add_argument("--version", action="version", version=f"dsgejax {version('dsgejax')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # Abbreviations would stop working whenever a later release added an option.
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        if name == chosen:
            module = module_of(name)
            command.description = module.__doc__
            command.formatter_class = argparse.RawDescriptionHelpFormatter
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _choose_device(name: str | None) -> None:
    if name:
        use_device(name)
    else:
        start_backends()


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
