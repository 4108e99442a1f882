"""Find parameters at which statistics of a model match their targets.

  dsgejax calibrate gk --free lambda omega --target leverage=4 --target "40000*premium=100"
  dsgejax calibrate rbc --free delta sigma --target i/y=0.2 --target "std(y)/y=0.02"

A statistic is a formula in parameters, variables (for their steady state), log, exp, sqrt, mean(v), std(v),
autocorrelation(v), correlation(v, w), variance_decomposition(v, shock) and irf(shock, v, period).
The free parameters start at their defaults, or at --set. The exit status is 1 unless the targets
are met and pin the parameters down.
"""

import argparse
import sys
import warnings

from jaxtyping import Array

from dsgejax.calibration import calibrate
from dsgejax.calibration.formulas import evaluate_formula
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import print_table, save
from dsgejax.core import ConvergenceWarning, ModelError, listing
from dsgejax.solver import Solution


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    add, count = parser.add_argument, options.whole_number
    shared.add_free(parser, required=True)
    add(
        "--target",
        type=options.assignment,
        action="append",
        required=True,
        metavar="STATISTIC=VALUE",
        help="a target; repeat for each",
    )
    add("--weights", nargs="+", type=float, metavar="W", help="of each target's squared miss, in their order")
    add("--standard-errors", nargs="+", type=float, metavar="SE", help="of the targets, in their order")
    add("--hp-lambda", type=float, metavar="LAMBDA", help="HP-filter the moments, as with 1600")
    add("--starts", type=count(1), default=1, metavar="N", help="searches from scattered points (default: 1)")
    add(
        "--steps", type=count(1), default=2000, metavar="N", help="the most steps of a search (default: 2000)"
    )
    add("--seed", type=count(0), default=0, help="scatters the starts")
    options.add_order_argument(parser)
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    model, formulas = options.model_from(arguments), [formula for formula, _ in arguments.target]
    if twice := {formula for formula in formulas if formulas.count(formula) > 1}:
        raise ModelError(f"There are two targets for {listing(sorted(twice))}. Keep one.")
    errors = _by_target(formulas, arguments.standard_errors, "--standard-errors")

    def statistics(solution: Solution) -> dict[str, Array]:
        return {text: evaluate_formula(text, solution, hp_lambda=arguments.hp_lambda) for text in formulas}

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the message is printed below
        result = calibrate(
            model,
            statistics,
            dict(arguments.target),
            free=arguments.free,
            bounds=dict(arguments.bounds),
            weights=_by_target(formulas, arguments.weights, "--weights"),
            covariance=errors and {formula: error**2 for formula, error in errors.items()},
            starts=arguments.starts,
            steps=arguments.steps,
            seed=arguments.seed,
            order=arguments.order,
        )
    print_table(result.summary(), f"Calibration of {model.name}")
    print_table(result.to_frame())
    if result.converged:
        print(f"{result.message} {shared.how_to_use(result.parameters)}")
    else:
        print(f"Not converged. {result.message}", file=sys.stderr)
    save(arguments, result.to_frame(), result.plot)
    return 0 if result.converged else 1


def _by_target(formulas: list[str], values: list[float] | None, option: str) -> dict[str, float] | None:
    if values is None:
        return None
    if len(values) != len(formulas) or not all(0 <= value < 1e150 for value in values):
        raise ModelError(f"{option} needs {len(formulas)} numbers, one for each target, and none negative.")
    return dict(zip(formulas, values, strict=True))
