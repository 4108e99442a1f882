"""Whether the surrogate sampler's draws are right: on known shapes, beside NUTS, and by their ranks.

shapes: Neal's funnel and a banana, whose marginals are known. A `gap` is in Monte Carlo standard errors.
models: every bundled model that has data and priors. Gaps are from the mean and the spread of NUTS's ranks;
where even long chains do not weigh the modes, among the draws nearest the main one.
ranks: simulation-based calibration, as in sbc.py.

The exit status is 1 if an R-hat reaches 1.01, a gap exceeds 4.5, or the ranks are not uniform.
"""

import argparse
import sys
import warnings
from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
import sbc
from _common import Output, options, run
from scipy import stats

import dsgejax as dj
from dsgejax.catalog import bundled_models
from dsgejax.cli.options import whole_number
from dsgejax.inference.convergence import effective_size

PARTS = ("shapes", "models", "ranks")
LARGEST_GAP = 4.5  # chance exceeds it in one of 200 runs of this script
WIDTHS, FUNNEL_STD = ("a", "b", "c"), 1.5

# Each is a model whose one observation is zero, so that its likelihood has the wanted shape.
FUNNEL = dj.Model(
    lambda lag, now, lead, shock, p: [
        getattr(now, f"y_{n}") - getattr(p, n) - jnp.exp(p.v / 2) * getattr(shock, f"e_{n}") for n in WIDTHS
    ],
    variables=[f"y_{name}" for name in WIDTHS],
    shocks=[f"e_{name}" for name in WIDTHS],
    parameters=dict.fromkeys(["v", *WIDTHS], 0.0),
    steady_state=lambda p: {f"y_{name}": getattr(p, name) for name in WIDTHS},
    observables=[f"y_{name}" for name in WIDTHS],
    priors={"v": dj.Normal(0, FUNNEL_STD), **dict.fromkeys(WIDTHS, dj.Flat())},
    name="funnel",
)
BANANA = dj.Model(
    lambda lag, now, lead, shock, p: [now.y - p.b + p.a**2 - shock.e / 2],
    variables="y",
    shocks="e",
    parameters={"a": 0.0, "b": 0.0},
    steady_state=lambda p: {"y": p.b - p.a**2},
    observables="y",
    priors={"a": dj.Normal(0, 1), "b": dj.Flat()},
    name="banana",
)
# Functions of the draws that are standard normal.
NORMALS = {
    FUNNEL: lambda d: {"v": d["v"] / FUNNEL_STD, "a / exp(v/2)": d["a"] / np.exp(d["v"] / 2)},
    BANANA: lambda d: {"a": d["a"], "2 (b - a^2)": 2 * (d["b"] - d["a"] ** 2)},
}


def mean_and_error(series: np.ndarray, where: np.ndarray | bool = True) -> tuple[float, float]:
    mean = series.mean(where=where)
    influence = (series - mean) * where / np.mean(where)
    return mean, influence.std() / np.sqrt(effective_size(influence))


def shapes(output: Output) -> bool:
    rows = {}
    for model, normals in NORMALS.items():
        data = np.zeros((1, len(model.observables)))
        posterior = dj.estimate(model, data, sampler="surrogate", draws=10_000, progress=False)
        print(model.name, *posterior.notes, *posterior.problems, sep="\n")
        for name, z in normals(posterior.draws).items():
            tail = stats.norm.cdf(-2)
            errors = [mean_and_error(each) for each in (z, z**2 - 1, (z < -2) - tail, (z > 2) - tail)]
            rows[model.name, name] = {
                "mean": z.mean(),
                "std": z.std(),
                "% below -2": 100 * np.mean(z < -2),
                "% above 2": 100 * np.mean(z > 2),
                "largest gap": max(abs(mean) / error for mean, error in errors),
                "R-hat": posterior.summary()["r_hat"].max(),
            }
    table = pd.DataFrame(rows).T
    output.table("shapes", "Standard normal functions of the draws (2.28% in each tail)", table)
    return passes(table)


def has_mixed(posterior: dj.Posterior) -> bool:
    return bool(posterior.summary()["r_hat"].max() < 1.01)


def near_mode(mode: dj.Mode, runs: list[dj.Posterior]) -> list[np.ndarray]:
    """Which draws of each run are in the half that lies nearest the mode."""
    precision, centre = np.linalg.inv(mode.covariance.array), list(mode.parameters.values())
    offsets = [np.moveaxis(each.draws.array, 0, -1) - centre for each in runs]
    distances = [np.sum(each @ precision * each, axis=-1) for each in offsets]
    return [each < np.median(np.hstack(distances)) for each in distances]


def rank_gaps(runs: list[dj.Posterior], counted: list[np.ndarray]) -> list[float]:
    """The gaps between two runs' counted draws. Ranks keep heavy tails from spoiling the standard errors."""
    gaps = []
    for name in runs[0].draws:
        draws = [(each.draws[name], where) for each, where in zip(runs, counted, strict=True)]
        pooled = np.sort(np.concatenate([values[where] for values, where in draws]))
        for power in (1, 2):
            (first, one), (second, other) = (
                mean_and_error((pooled.searchsorted(values) / len(pooled) - 0.5) ** power, where)
                for values, where in draws
            )
            gaps.append((first - second) / np.hypot(one, other))
    return gaps


def beside_nuts(model: dj.Model, draws: int) -> dict[str, float]:
    data, presample = dj.load_data(model.sample.source, model), model.sample.presample
    sample = partial(dj.estimate, model, data, presample=presample, progress=False)
    runs = [sample(draws=draws), sample(sampler="surrogate", draws=5 * draws, seed=1)]
    if not all(map(has_mixed, runs)):  # chains that seldom cross between modes need longer
        runs = [sample(draws=8 * draws), sample(sampler="surrogate", draws=50 * draws, seed=1)]
    counted = [np.ones(each.statistics["lp"].shape, bool) for each in runs]
    if not has_mixed(runs[1]):  # so these runs cannot weigh the modes, and their errors do not show it
        counted = near_mode(dj.find_mode(model, data, presample=presample), runs)
    gaps = rank_gaps(runs, counted)
    if not has_mixed(runs[1]):
        runs[1] = sample(sampler="surrogate", draws=600 * draws, seed=1)
    nuts, surrogate = (each.summary() for each in runs)
    row = {
        "parameters": len(model.priors),
        "draws": runs[1].settings["draws"],
        "accepted": runs[1].statistics["acceptance_rate"].mean(),
        "% by NUTS": 100 * np.mean(runs[1].statistics["n_steps"] > 0),
        "R-hat": surrogate["r_hat"].max(),
        "ESS": surrogate["ess_bulk"].min(),
        "NUTS's draws": runs[0].settings["draws"],
        "NUTS's ESS": nuts["ess_bulk"].min(),
        "largest gap": np.abs(gaps).max(),
        "rms gap": np.sqrt(np.mean(np.square(gaps))),
        "evidence less NUTS's": runs[1].log_marginal_likelihood() - runs[0].log_marginal_likelihood(),
    }
    print(model.name, {key: round(float(value), 3) for key, value in row.items()}, flush=True)
    return row


def models(arguments: argparse.Namespace, output: Output) -> bool:
    loaded = [dj.load_model(name) for name in arguments.models or bundled_models()]
    rows = {
        each.name: beside_nuts(each, arguments.draws) for each in loaded if each.priors and each.sample.source
    }
    table = pd.DataFrame(rows).T
    output.table("models", "Four chains of the surrogate sampler, beside four of NUTS", table)
    return passes(table)


def passes(table: pd.DataFrame) -> bool:
    return bool((table["R-hat"] < 1.01).all() and (table["largest gap"] < LARGEST_GAP).all())


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    warnings.simplefilter("ignore", dj.ConvergenceWarning)  # the tables have the diagnostics
    warnings.simplefilter("ignore", dj.DataWarning)
    parts = {
        "shapes": lambda: shapes(output),
        "models": lambda: models(arguments, output),
        "ranks": lambda: sbc.ranks_are_uniform("surrogate", arguments.trials, output),
    }
    if failed := [name for name in arguments.parts if not parts[name]()]:
        sys.exit(f"These parts failed: {', '.join(failed)}.")


if __name__ == "__main__":
    parser = options("surrogate", __doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--models", nargs="+", metavar="MODEL", help="default: all that are bundled")
    parser.add_argument("--draws", type=whole_number(100), default=500, help="NUTS's (default: %(default)s)")
    parser.add_argument("--trials", type=whole_number(sbc.BINS), default=100, help="default: %(default)s")
    run(experiment, parser)
