"""Four regimes of monetary policy in Smets and Wouters (2007), and a rule for the whole posterior.

The loss weighs inflation, the output gap and changes of the rate, all in percent a year, by 1, 0.25 and 1.
The rule's own shocks are left out, since no planner would choose them.
"""

import argparse

import pandas as pd
from _common import Output, estimate, options, run

import dsgejax as dj
from dsgejax import Expression, Namespace

MODEL, SHOWN = dj.load_model("sw07"), ["infl", "y", "r"]
BOUNDS = {"rho": (0, 0.99), "r_pi": (1, 10), "r_y": (0, 5), "r_dy": (0, 5)}


def loss(lag: Namespace, now: Namespace, p: Namespace) -> Expression:
    return (4 * now.infl) ** 2 + 0.25 * (now.y - now.y_f) ** 2 + (4 * (now.r - lag.r)) ** 2


def mean_loss(solution: dj.Solution) -> Expression:
    beta = solution.parameters["disc"]
    return (1 - beta) * dj.welfare(solution, loss, "disc").conditional


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    point, draws = {}, None
    if arguments.draws:
        posterior = estimate(MODEL, dj.load_data("us_sw07", MODEL), arguments, presample=4)
        point, draws = posterior.mean(), posterior.to_frame()
    point |= {"s_r": 0.0}
    how = {"without": "policy rule (14)", "discount": "disc", "free": list(BOUNDS), "bounds": BOUNDS}
    regimes = dj.compare_policies(MODEL, loss=loss, variables=SHOWN, parameters=point, **how)
    output.table("regimes", "The mean loss, and standard deviations in percent a quarter", regimes.to_frame())
    output.figure("markup", regimes.plot(shocks="e_p", variables=SHOWN))
    rules = {"estimated": {name: regimes.solutions["rule"].parameters[name] for name in BOUNDS}}
    rules["best"] = regimes.best_rule.parameters
    if draws is not None:
        robust = dj.optimize(
            MODEL, mean_loss, free=list(BOUNDS), bounds=BOUNDS, parameters={"s_r": 0.0}, draws=draws, starts=1
        )
        rules["best over the posterior"] = robust.parameters
    output.table("rules", "The rules", pd.DataFrame(rules, list(BOUNDS), dtype=float))


if __name__ == "__main__":
    run(experiment, options("policy_regimes", __doc__, estimates=True))
