"""Smets and Wouters (2007) on US data through 2022, with the pandemic untreated and treated in three ways.

The first run stops in 2019. The second takes all the data as they are. The others scale the pandemic's
shocks, give all shocks Student's t, and add the spells at the lower bound to the scales.
"""

import argparse

import numpy as np
import pandas as pd
from _common import Output, Panel, draw, estimate, evidence, options, responses, run, side_by_side, thinned

import dsgejax as dj

PRESAMPLE = 4
# At seed 0, one chain of this run sticks on a narrow ridge of far lower density, with a warning.
TUNING = {"scales": {"seed": 1}}
RESPONSES = {"y": "output", "infl": "inflation", "r": "policy rate"}


def models() -> dict[str, dj.Model]:
    sw07 = dj.load_model("sw07")
    at_bound = dj.load_model("sw07_2022")
    # Without the bound, the rule asks for a deep cut in 2020, so the policy shock must be scaled too.
    scaled = at_bound.replace(
        episodes=[
            dj.Episode("1979Q4", "1982Q3", scales={"e_r": "reserves"}),
            dj.Episode("2020Q1", "2021Q2", scales=dict.fromkeys(sw07.shocks, "pandemic")),
            dj.Episode("2020Q2", "2020Q3", scales=dict.fromkeys(sw07.shocks, "lockdown")),
        ]
    )
    variants = {
        "through 2019": sw07,
        "untreated": sw07,
        "scales": scaled,
        "Student's t": sw07.replace(volatility=dict.fromkeys(sw07.shocks, dj.StudentT(4))),
        "scales and bound": at_bound,
    }
    return {
        label: model.replace(name="_".join(label.replace("'", "").split()))
        for label, model in variants.items()
    }


def largest_error(posterior: dj.Posterior) -> float:
    """Return the largest standardized forecast error at the posterior mean, given any median scales."""
    scales = {shock: np.median(draws, axis=(0, 1)) for shock, draws in posterior.scales.items()}
    filtered = dj.kalman_filter(dj.solve(posterior.model, posterior.mean()), posterior.data, scales=scales)
    return float(np.abs(filtered.standardized_errors.array[:, PRESAMPLE:]).max())


def experiment(arguments: argparse.Namespace, output: Output) -> None:
    if not arguments.draws:
        return
    data = dj.load_data("us_sw07_2022", dj.load_model("sw07"))
    posteriors = {}
    for label, model in models().items():
        sample = data.loc[:"2019Q4"] if label == "through 2019" else data
        posteriors[label] = estimate(model, sample, arguments, PRESAMPLE, **TUNING.get(label, {}))
    output.table("posteriors", "Posterior means and standard deviations", side_by_side(posteriors))

    before = posteriors["through 2019"].summary()
    shifts = pd.DataFrame(
        {label: each.summary()["mean"] - before["mean"] for label, each in posteriors.items()}
    )
    structural = [name for name in before.index if not name.startswith("s_")]  # Student's t redefines those.
    shifts = shifts.loc[structural].div(before["std"][structural], axis=0).abs()
    fit = evidence(posteriors).assign(
        largest_error=[largest_error(each) for each in posteriors.values()], mean_shift=shifts.mean()
    )
    output.table("fit", "Fit, and the mean shift from 2019 in its standard deviations", fit)

    paths = {
        label: [responses(each.model, point)["e_r"] / point["s_r"] / 4 for point in thinned(each, 50)]
        for label, each in posteriors.items()
    }
    panels = [
        Panel(
            title,
            "%",
            {label: np.median([path[name] for path in each], axis=0) for label, each in paths.items()},
        )
        for name, title in RESPONSES.items()
    ]
    output.figure("policy_shock", draw(panels, "A policy shock of 1% a year, in usual times"))
    output.figure("scales", posteriors["Student's t"].scales.plot())


if __name__ == "__main__":
    run(experiment, options("recent_data", __doc__, estimates=True))
