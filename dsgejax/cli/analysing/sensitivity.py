"""Print the elasticity of statistics to every parameter, the most influential first.

  dsgejax sensitivity sw07 --plot elasticities.pdf
  dsgejax sensitivity rbc --of "std(c)/std(y)" k/y "irf(e, y, 4)" --hp-lambda 1600

A statistic is a formula in parameters, variables (for their steady state), log, exp, sqrt, mean(v), std(v),
autocorrelation(v), correlation(v, w), variance_decomposition(v, shock) and irf(shock, v, period).
By default they are the standard deviations of the main variables.
"""

import argparse

import jax

from dsgejax.analysis import moments, sensitivity
from dsgejax.analysis.paths import shown
from dsgejax.calibration.formulas import evaluate_formula
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import deliver, print_table
from dsgejax.core import Axis, Table
from dsgejax.solver import Solution


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    add = parser.add_argument
    add("--of", nargs="+", action="extend", metavar="STATISTIC", help="the statistics")
    shared.add_names(parser, "--free", "the parameters to vary (default: all)")
    add("--hp-lambda", type=float, metavar="LAMBDA", help="HP-filter the moments, as with 1600")
    add("--derivatives", action="store_true", help="tabulate derivatives, not elasticities")
    options.add_order_argument(parser)
    options.add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    model, hp_lambda = options.model_from(arguments), arguments.hp_lambda
    texts = list(dict.fromkeys(arguments.of or ()))
    names = shown(model, None, Axis("variable", model.variables))

    @jax.jit
    def numbers(solution: Solution) -> list[jax.Array]:
        if not texts:
            return moments(solution, hp_lambda=hp_lambda, variables=names).std.values()
        return [evaluate_formula(text, solution, hp_lambda=hp_lambda) for text in texts]

    labels = texts or [f"std({name})" for name in names]
    result = sensitivity(
        model,
        lambda each: dict(zip(labels, numbers(each), strict=True)),
        free=arguments.free,
        order=arguments.order,
    )
    elasticities = result.to_frame()
    order = elasticities.abs().max(axis=1).sort_values(ascending=False, kind="stable").index
    frame = result.derivative.to_frame().T if arguments.derivatives else elasticities
    assert isinstance(result.value, Table)
    print_table(result.value.to_frame(), f"Statistics of {model.name}")
    deliver(
        arguments, frame.loc[order], "Derivatives" if arguments.derivatives else "Elasticities", result.plot
    )
