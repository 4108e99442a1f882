"""Simulation-based calibration (Talts and others, 2018) of the whole pipeline, on a small model.

Each trial draws parameters from the priors, simulates data, and estimates them. If solving,
filtering and sampling are all right, the truth's rank among the posterior draws is uniform.
The exit status is 1 if a test rejects that at 1%, shared among the parameters.

With --volatility the shock has a latent scale, whose law is estimated too. Two of its scales are
ranked as well, and some cells are missing.
"""

import argparse
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from _common import Output, options, run
from scipy import signal, stats

import dsgejax as dj
from dsgejax.cli.options import whole_number
from dsgejax.core import charts

PERIODS, RANKS, BINS = 60, 100, 10


def equations(lag: Any, now: Any, lead: Any, shock: Any, p: Any) -> dict[str, Any]:
    return {
        "gap": p.rho * lag.x + p.sigma * shock.e - now.x,
        "Phillips curve": 0.99 * lead.infl + p.kappa * now.x - now.infl,
    }


MODEL = dj.Model(
    equations,
    variables=["x", "infl"],
    shocks=["e"],
    parameters={"rho": 0.6, "sigma": 1, "kappa": 0.3, "noise": 0.5},
    steady_state={"x": 0, "infl": 0},
    observables=["x", "infl"],
    measurement_errors={"infl": "noise"},
    priors={
        "rho": dj.Beta(0.6, 0.15),
        "sigma": dj.InverseGamma(1, 0.4),
        "kappa": dj.Normal(0.3, 0.2, lower=0),
        "noise": dj.Gamma(0.5, 0.2),
    },
)
LAWS = {
    "student": (dj.StudentT("degrees"), {"degrees": dj.Gamma(5, 2, lower=1)}),
    "stochastic": (
        dj.StochasticVolatility("persistence", "size"),
        {"persistence": dj.Beta(0.8, 0.1), "size": dj.Gamma(0.3, 0.1)},
    ),
}
# The second row's data are missing.
RANKED_ROWS = (20, 45)


def model_with(volatility: str | None) -> dj.Model:
    if volatility is None:
        return MODEL
    law, priors = LAWS[volatility]
    means = {name: prior.mean for name, prior in priors.items()}
    return MODEL.replace(
        volatility={"e": law}, parameters={**MODEL.parameters, **means}, priors={**MODEL.priors, **priors}
    )


def simulate_with_scales(truth: dict[str, float], seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return data and their shock's scales, simulated without the library."""
    random = np.random.default_rng([seed, 1954])

    def autoregression(persistence: float, size: float, innovations: np.ndarray) -> np.ndarray:
        before = size * random.standard_normal() / np.sqrt(1 - persistence**2)
        return signal.lfilter([size], [1, -persistence], innovations, zi=[persistence * before])[0]

    if "degrees" in truth:
        scales = np.sqrt(truth["degrees"] / random.chisquare(truth["degrees"], PERIODS))
    else:
        scales = np.exp(autoregression(truth["persistence"], truth["size"], random.standard_normal(PERIODS)))
    x = autoregression(truth["rho"], truth["sigma"], scales * random.standard_normal(PERIODS))
    infl = truth["kappa"] / (1 - 0.99 * truth["rho"]) * x + truth["noise"] * random.standard_normal(PERIODS)
    data = np.column_stack([x, infl])
    data[40:44, 0] = data[RANKED_ROWS[1]] = np.nan
    return data, scales


def ranks_of(model: dj.Model, truth: dict[str, float], seed: int, sampler: str) -> dict[str, int]:
    if model.volatility:
        data, scales = simulate_with_scales(truth, seed)
    else:
        data = dj.simulate(dj.solve(model, truth), PERIODS, seed=seed, burn_in=300, observed=True).to_frame()
    posterior = dj.estimate(model, data, draws=250, chains=2, seed=seed, sampler=sampler, progress=False)
    draws = posterior.to_frame()
    for row in RANKED_ROWS if model.volatility else ():
        truth = truth | {f"scale {row}": scales[row]}
        draws[f"scale {row}"] = posterior.scales["e"][..., row].ravel()
    thinned = draws.iloc[::5][: RANKS - 1]  # ranks are uniform only among independent draws
    return {name: int((thinned[name] < value).sum()) for name, value in truth.items()}


def ranks_are_uniform(sampler: str, trials: int, output: Output, volatility: str | None = None) -> bool:
    warnings.simplefilter("ignore", dj.ConvergenceWarning)  # the runs are short on purpose
    warnings.simplefilter("ignore", dj.DataWarning)  # Fat tails can take a sample far from the defaults.
    model = model_with(volatility)
    truths = pd.DataFrame(dj.sample_prior(model, trials)).to_dict("records")
    ranks = pd.DataFrame([ranks_of(model, truth, seed, sampler) for seed, truth in enumerate(truths)])
    counts = ranks.apply(lambda column: np.bincount(column * BINS // RANKS, minlength=BINS))
    table = counts.T.assign(p_value=stats.chisquare(counts).pvalue)
    output.table("ranks", f"Ranks of the truth in {trials} trials, by tenth", table)
    figure, axes = charts.panel_grid(list(counts), columns=4)
    for axis, name in zip(axes, counts, strict=True):
        axis.axhspan(*stats.binom.interval(0.99, trials, 1 / BINS), label="99% band", **charts.BAND)
        axis.stairs(counts[name], np.linspace(0, RANKS, BINS + 1), color="black")
        axis.set(xlabel="rank", ylabel="trials")
    charts.shared_legend(figure)
    output.figure("ranks", figure)
    return bool(table["p_value"].min() >= 0.01 / len(table))


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    if not ranks_are_uniform("nuts", arguments.trials, output, arguments.volatility):
        sys.exit("The ranks are not uniform.")


if __name__ == "__main__":
    parser = options("sbc", __doc__)
    parser.add_argument("--trials", type=whole_number(BINS), default=200, help="default: %(default)s")
    parser.add_argument("--volatility", choices=LAWS, help="the law of the shock's scale (default: none)")
    run(experiment, parser)
