"""Find the parameters of the best simple rule, where the model is determinate.

  dsgejax optimize nk3 --free phi_pi phi_x --minimize "std(infl)^2 + 0.25*std(x)^2 + 0.1*std(r)^2"
  dsgejax optimize nk_zlb --free phi_pi --bounds phi_pi=1:3 --utility "0 - 1/c - y^2/2"

--minimize takes a statistic, as `calibrate` does. --utility maximizes conditional welfare at second order.
With --posterior, the objective is the mean over that run's draws. The exit status is 1 unless it converges.
"""

import argparse
import warnings
from pathlib import Path

from jaxtyping import Array

from dsgejax.analysis import welfare
from dsgejax.calibration import optimize
from dsgejax.calibration.formulas import evaluate_formula, objective_of
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import print_table
from dsgejax.cli.policies import planner_options as planner
from dsgejax.solver import Solution


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_arguments(parser)
    shared.add_free(parser, required=True)
    add, group = parser.add_argument, parser.add_mutually_exclusive_group(required=True)
    group.add_argument("--minimize", metavar="STATISTIC", help="a formula in moments")
    group.add_argument("--utility", metavar="FORMULA", help="of one period")
    shared.add_discount(parser)
    add("--order", type=int, choices=(1, 2, 3), help="of the perturbation (default: 1, or 2 with --utility)")
    add("--posterior", type=Path, metavar="FOLDER", help="a saved run, over whose draws to average")
    add("--starts", type=options.whole_number(1), default=4, metavar="N", help="(default: 4)")
    add("--seed", type=options.whole_number(0), default=0, metavar="N", help="scatters the starts")
    planner.add_responses(parser)


def run(arguments: argparse.Namespace) -> int:
    model, draws, parameters = options.model_from(arguments), None, dict(arguments.set)
    if arguments.posterior:
        from dsgejax.inference import load_posterior

        draws = load_posterior(arguments.posterior).draws

    def objective(solution: Solution) -> Array:
        if arguments.utility is None:
            return evaluate_formula(arguments.minimize, solution)
        return -welfare(solution, objective_of(arguments.utility), arguments.discount).conditional

    search = {name: getattr(arguments, name) for name in ("free", "starts", "seed")}
    order = arguments.order or (2 if arguments.utility else 1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The (optimum|objective|search)")  # the message is printed below
        best = optimize(
            model,
            objective,
            bounds=dict(arguments.bounds),
            order=order,
            parameters=parameters,
            draws=draws,
            **search,
        )
    print_table(best.to_frame(), f"The best rule, at which the objective is {best.value:.9g}")
    planner.show_beside_rule(arguments, model, "best rule", best.solution)
    print(best.message, shared.how_to_use(best.parameters))
    return 0 if best.converged else 1
