"""Judge the model's rule, the best rule, discretion and commitment by one objective.

  dsgejax regimes nk3 --without "policy rule" --loss "infl^2 + 0.25*x^2 + 0.1*r^2" --free phi_pi phi_x
  dsgejax regimes nk_zlb --without "policy rule" --utility "0 - 1/c - y^2/2" --consumption c

--consumption is the variable that is consumption in --utility, or the --loss that 1% of it is worth.
"""

import argparse

from dsgejax.calibration.formulas import objective_of
from dsgejax.cli import analysis_options as shared
from dsgejax.cli import options
from dsgejax.cli.output import print_table, save
from dsgejax.cli.policies import planner_options as planner
from dsgejax.workflow import compare_policies


def add_arguments(parser: argparse.ArgumentParser) -> None:
    planner.add_planner(parser)
    planner.add_objective(parser)
    shared.add_free(parser, required=False)
    parser.add_argument("--consumption", type=shared.name_or_number, help="for consumption equivalents")
    planner.add_responses(parser)


def run(arguments: argparse.Namespace) -> None:
    model = options.model_from(arguments)
    names, kind = shared.variables_from(arguments, model), "utility" if arguments.utility else "loss"
    choices = {name: getattr(arguments, name) for name in ("without", "discount", "free", "consumption")}
    choices[kind] = objective_of(getattr(arguments, kind) or "")
    regimes = compare_policies(model, bounds=dict(arguments.bounds), variables=names, **choices)
    print_table(regimes.to_frame().T, f"Regimes of policy in {model.name}", digits=7)
    for note in regimes.notes:
        print(note)
    save(
        arguments,
        regimes.to_frame(),
        lambda: regimes.plot(shocks=arguments.shocks, variables=names, periods=arguments.periods),
    )
