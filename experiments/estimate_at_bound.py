"""A small New Keynesian model on US data from 1990 to 2019, with the lower bound and without.

Both runs use the inversion filter, so that the bound alone tells them apart. The funds rate counts as at the
bound where its target was 0 to 0.25% a year. The likelihood jumps a little where a spell changes its
length, so the sampler is Metropolis.
"""

import argparse

import pandas as pd
from _common import Output, Panel, draw, estimate, options, run, side_by_side

import dsgejax as dj
from dsgejax import transforms

MODEL = dj.load_model("nk_zlb")
HORIZON, PRESAMPLE = 24, 8


def us_data() -> pd.DataFrame:
    us, bound = dj.load_data("us_levels", None), MODEL.parameters["bound"]
    series = {
        "dy": transforms.growth(transforms.per_head(us.GDPC1, us.CNP16OV)),
        "obs_infl": transforms.growth(us.GDP / us.GDPC1),
        "obs_rate": (us.FEDFUNDS / 4).where(us.FEDFUNDS > 0.25, bound),
    }
    return pd.DataFrame(series).loc["1988Q1":"2019Q4"]


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    data, posteriors, histories = us_data(), {}, {}
    for name, piecewise in {"without": False, "with": HORIZON}.items():
        model = MODEL.replace(name=f"{name}_the_bound")
        how = {"presample": PRESAMPLE, "piecewise": piecewise, "filter": "inversion"}
        if arguments.draws:
            posteriors[name] = estimate(model, data, arguments, sampler="metropolis", warmup=4000, **how)
            point = posteriors[name].mean()
        else:
            point = dj.find_mode(model, data, **how).parameters
        histories[name] = dj.smooth(dj.solve(model, point, piecewise=piecewise), data, filter="inversion")
    if posteriors:
        output.table("posteriors", "Without the bound and with it", side_by_side(posteriors))
        mixing = {
            name: each.summary()[["ess_bulk", "r_hat"]].agg(["min", "max"])
            for name, each in posteriors.items()
        }
        output.table("convergence", "Convergence", pd.concat(mixing))
    notional = {name: 400 * (each.variables["R_notional"] - 1) for name, each in histories.items()}
    premium = {name: -400 * each.variables["d"] for name, each in histories.items()}
    panels = [
        Panel("notional rate", "% a year", notional),
        Panel("natural rate, less its mean", "% a year", premium),
    ]
    output.figure("history", draw(panels, "Without the bound and with it", columns=1, time=data.index))
    spell = pd.DataFrame(notional, data.index).loc["2009Q1":"2015Q4"]
    output.table("notional", "The notional rate in 2009 to 2015, % a year", spell.agg(["min", "mean"]))


if __name__ == "__main__":
    parser = options("estimate_at_bound", __doc__, estimates=True)
    parser.set_defaults(draws=5000)
    run(experiment, parser)
