"""The tables and the panels of a report, as plain values for its template."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import PyTree

from dsgejax.analysis.paths import titled
from dsgejax.core import ModelError, listing
from dsgejax.core.charts import coordinates
from dsgejax.filtering.outliers import LARGEST_ERROR
from dsgejax.inference.bands.summary import Bands
from dsgejax.inference.identification import barely_moved_sentence, movement
from dsgejax.inference.posterior import Posterior, likelihood_record, outliers_of
from dsgejax.inference.samplers import sampler_class
from dsgejax.inference.saved.priors import density_for_figure
from dsgejax.model import Flat, Model, Prior
from dsgejax.report.drawing import Panel, Shape, band, bars, panel
from dsgejax.report.results import LEVEL, Results

Section = dict[str, Any]

COLOURS = 12
_MOST_CHAINS, _TRACE_POINTS = 6, 150
_BINS = 24
# A moment is missed if fewer than this percent of the simulated samples lie beyond the data's.
_RARE = 2.5


def estimates(results: Results) -> Section:
    """The summary, and the parameters that the data barely move."""
    posterior = results.posterior
    barely = np.array(posterior.draws.keys())[movement(posterior.priors, posterior.draws)[1]].tolist()
    return {
        "rows": posterior.summary().reset_index().to_dict("records"),
        "barely_moved": barely_moved_sentence(barely) if barely else None,
    }


def densities(results: Results) -> Section:
    """For each parameter, a histogram of the draws under the prior's density."""
    priors, draws = results.posterior.priors, results.posterior.draws
    return {"panels": [_density(name, priors[name], values.ravel()) for name, values in draws.items()]}


def _density(name: str, prior: Prior, values: np.ndarray) -> Panel:
    heights, edges = np.histogram(values, _BINS, tuple(np.quantile(values, [0.001, 0.999])), density=True)
    shapes = [bars("posterior", edges, np.zeros(_BINS), heights)]
    if not isinstance(prior, Flat):
        # As much of the prior as leaves the posterior a fifth of the width.
        (low, high), room = prior.quantile([0.02, 0.98]), 2 * (edges[-1] - edges[0])
        first, last = np.clip([low, high], [edges[0] - room, edges[-1]], [edges[0], edges[-1] + room])
        x = np.linspace(first, last, 80)
        density = density_for_figure(prior, x)
        shapes.append(Shape("prior", x, np.where(density < 3 * heights.max(), density, np.nan)))
    return panel(name, shapes, density=True)


def traces(results: Results) -> Section:
    """Each parameter's draws in order, a line for each chain."""
    posterior = results.posterior
    chains, length = posterior.statistics["lp"].shape
    kept = np.arange(0, length, step := -(-length // _TRACE_POINTS))
    series = [("log posterior", posterior.statistics["lp"]), *posterior.draws.items()]
    panels = [
        panel(
            name, [Shape(f"trace c{i}", kept, chain[kept]) for i, chain in enumerate(values[:_MOST_CHAINS])]
        )
        for name, values in series
    ]
    return {"panels": panels, "step": step, "chains": min(chains, _MOST_CHAINS)}


def responses(results: Results) -> Section:
    """For each shock, a panel for each of the main variables."""
    bands = results.bands("responses")
    periods, shocks = coordinates(bands.median.inner[0].labels), {}
    for shock in bands.median:
        shocks[shock] = [
            _with_band(title, periods, *(each[shock][name] for each in _edges(bands)))
            for name, title in _titles(bands.model, bands.median[shock]).items()
        ]
    return {"shocks": titled(bands.model, shocks), "order": results.order}


def _edges(bands: Bands) -> tuple[PyTree, ...]:
    return bands.lower, bands.median, bands.upper


def _with_band(
    title: str, time: np.ndarray, *edges: np.ndarray, wide: bool = False, guides: Iterable[float] = (0,)
) -> Panel:
    lower, median, upper = edges
    shapes = [*_guides(time, guides), band("band", time, lower, upper), Shape("median", time, median)]
    return panel(title, shapes, wide=wide)


def _guides(time: np.ndarray, heights: Iterable[float]) -> list[Shape]:
    """Return a thin, level line at each height."""
    return [Shape("zero", time[[0, -1]], np.full(2, height)) for height in heights]


def variance(results: Results) -> Section:
    """The shocks' shares of the unconditional variance."""
    return _shares(results.bands("variance"))


def forecast_errors(results: Results) -> Section:
    """The shocks' shares of the forecast error's variance at the last horizon."""
    return _shares(results.bands("forecast errors"))


def _shares(bands: Bands) -> Section:
    rows = {
        name: [
            [np.ravel(each[name][shock])[-1] for each in (bands.mean, bands.lower, bands.upper)]
            for shock in shares
        ]
        for name, shares in bands.mean.items()
    }
    shocks = _titles(bands.model, map(str, bands.mean.named[1].labels))
    return {"shocks": list(shocks.values()), "rows": titled(bands.model, rows)}


def history(results: Results) -> Section:
    """For each observable, the shocks' mean contributions, stacked."""
    bands = results.bands("history")
    middles = coordinates(bands.mean.inner[0].labels)
    half = np.mean(np.diff(middles)) / 2 if len(middles) > 1 else 0.5
    edges, panels = np.r_[middles - half, middles[-1] + half], []
    # The last source is the steady state.
    sources = list(_titles(bands.model, map(str, bands.mean.named[1].labels[:-1])).values())
    start = bands.mean.named[1].labels.index("initial state")
    styles = ["rest" if number == start else f"c{number % COLOURS}" for number in range(len(sources))]
    for name, title in _titles(bands.model, bands.mean).items():
        parts = bands.mean[name].array[:-1]
        upward, downward = np.cumsum(np.maximum(parts, 0), axis=0), np.cumsum(np.minimum(parts, 0), axis=0)
        tips = np.where(parts >= 0, upward, downward)
        shapes = [
            bars(f"part {style}", edges, tip - part, tip)
            for style, tip, part in zip(styles, tips, parts, strict=True)
        ]
        panels.append(panel(title, [*shapes, Shape("data", middles, parts.sum(axis=0))], wide=True))
    return {"panels": panels, "legend": list(zip(styles, sources, strict=True))}


def shocks(results: Results) -> Section:
    """The smoothed shocks, for a run whose filter is not Kalman's."""
    if not likelihood_record(results.posterior).nonlinear_filter:
        return {"panels": []}
    bands, time = results.bands("shocks"), coordinates(results.posterior.data.index)
    titles = _titles(bands.model, bands.median)
    return {
        "panels": [
            _with_band(title, time, *(each[name] for each in _edges(bands)), wide=True)
            for name, title in titles.items()
        ]
    }


def scales(results: Results) -> Section:
    """The path of each scale that has a law of volatility."""
    posterior = results.posterior
    if not len(posterior.scales):
        return {"panels": []}
    summary = posterior.scales.summary(level=LEVEL)
    time = coordinates(posterior.data.index)
    try:
        titles = _titles(posterior.model, posterior.scales)
    except ModelError:  # The draws need no model, which only has the long names.
        titles = {shock: shock for shock in posterior.scales}
    return {
        "panels": [
            _with_band(title, time, *summary.loc[shock].to_numpy().T, wide=True, guides=[1])
            for shock, title in titles.items()
        ]
    }


def errors(results: Results) -> Section:
    """Each observable's errors of prediction, in their own standard deviations."""
    bands = results.bands("errors")
    time = coordinates(results.posterior.data.index)
    panels = []
    for name, title in _titles(bands.model, bands.median).items():
        shapes = [
            *_guides(time, [-LARGEST_ERROR, 0, LARGEST_ERROR]),
            Shape("median", time, bands.median[name]),
        ]
        panels.append(panel(title, shapes, wide=True))
    return {"panels": panels}


def predictions(results: Results) -> Section:
    """Each observable, beside what the model expected of it a period earlier."""
    bands, posterior = results.bands("predictions"), results.posterior
    time, panels = coordinates(posterior.data.index), []
    for (name, title), expected in zip(_titles(bands.model, posterior.data).items(), bands.mean, strict=True):
        shapes = [Shape("data", time, posterior.data[name].to_numpy()), Shape("expected", time, expected)]
        panels.append(panel(title, shapes, wide=True))
    return {"panels": panels}


def replications(results: Results) -> Section:
    """The data's moments among those of simulated samples."""
    bands = results.bands("replications")
    frame = bands.to_frame().dropna(subset="percent below").reset_index()
    titles = _titles(bands.model, bands.model.observables) | {"": ""}
    frame["series"] = [
        ", ".join(filter(None, map(titles.get, pair)))
        for pair in zip(frame["variable"], frame["with"], strict=True)
    ]
    frame["missed"] = (frame["percent below"] - 50).abs() > 50 - _RARE
    pairs = frame["statistic"] == "correlation"
    return {
        "rows": frame[~pairs].to_dict("records"),
        "pairs": frame[pairs].to_dict("records"),
        "missed": int(frame["missed"].sum()),
        "count": len(frame),
        "coverage": 100 - 2 * _RARE,
    }


def facts(posterior: Posterior) -> Section:
    """What the head and the foot of the page say about the run."""
    summary, index = posterior.summary(), posterior.data.index
    dates = f", {index[0]} to {index[-1]}" if isinstance(index, pd.PeriodIndex) else ""
    diverging = posterior.statistics.get("diverging")
    return {
        "name": posterior.name,
        "settings": {name: value for name, value in posterior.settings.items() if value is not None},
        "wording": sampler_class(posterior.settings["sampler"]).wording,
        "nonlinear_filter": likelihood_record(posterior).nonlinear_filter,
        "problems": posterior.problems,
        "outliers": outliers_of(posterior),
        "notes": [note for note in posterior.notes if note != outliers_of(posterior)],
        "data": f"{len(index)} periods of {listing(posterior.data, 30)}{dates}" if len(index) else "no data",
        "missing": int(posterior.data.isna().to_numpy().sum()),
        "r_hat": summary["r_hat"].max(skipna=False),
        "ess": summary[["ess_bulk", "ess_tail"]].to_numpy().min(),
        "divergences": None if diverging is None else int(diverging.sum()),
        "evidence": posterior.marginal_likelihoods().dropna(how="all").reset_index().to_dict("records"),
        "versions": posterior.versions,
    }


def _titles(model: Model, names: Iterable[str]) -> dict[str, str]:
    return {name: title for title, name in titled(model, {name: name for name in names}).items()}
