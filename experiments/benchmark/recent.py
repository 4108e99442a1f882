"""The rows of `sw07` on US data through 2022, with episodes and with volatility, and their worker.

As a program, this file is the worker, and its argument is the device.
"""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import dsgejax as dj
from benchmark.contestants import OURS, Contestants
from benchmark.processes import CORES, Process
from benchmark.protocol import Task, repeated, serve, value_with_finite_gradient
from benchmark.results import Measurement
from benchmark.rounds import Entry, agreed_values, alternate
from benchmark.rows import BOUND, BOUND_GAPS, BREAKS, HEADLINE, PEAK, SCALES, Rows

RECENT = ("gradient_episodes", "student_t", "stochastic_volatility")
_VARIANTS = {OURS: "constant", SCALES: "scales", BREAKS: "breaks", BOUND: "bound", BOUND_GAPS: "gaps"}
_PRESAMPLE = 4
_POINTS = 16
_TURN_SECONDS = 0.1
_WANTED_ESS = 400
_MOST_DRAWS = 5000


def time_recent(
    contestants: Contestants, folder: Path, model: str, rows: Rows, rounds: int
) -> Iterator[Measurement]:
    """Measure those of a model's rows that are on the recent data."""
    program = contestants.own_worker("benchmark.recent")
    for row in (row for row in rows if row in RECENT):
        if model != HEADLINE:
            raise ValueError(f"That row has no version for '{model}'. Choose {HEADLINE}.")
        if row == "gradient_episodes":
            with Process(program, folder, CORES[0]) as worker:
                yield Measurement(row, model, _gradient_times(worker, rounds))
            continue
        with Process(program.uncached(folder), folder) as worker:
            found = worker.ask("values", f"job_{row}", 1)
            seconds, peak = worker.finish()
        figures = dict(zip(["draws a chain", "ESS", "R-hat", "divergences"], found, strict=True))
        figures |= {"seconds": seconds, PEAK: peak}
        yield Measurement(row, model, {name: [figure] for name, figure in figures.items()})


def _gradient_times(worker: Process, rounds: int) -> dict[str, list[float]]:
    """Return each variant's milliseconds in each round, once it agrees with the plain filter."""
    entries = {}
    for column, variant in _VARIANTS.items():
        entries[column] = Entry(worker, f"gradient_{variant}", _TURN_SECONDS)
        plain = Entry(worker, f"plain_{variant}", _TURN_SECONDS)
        agreed_values(f"The variant '{variant}'", {column: entries[column], "the plain filter": plain})
    return {name: [1e3 * each for each in times] for name, times in alternate(entries, rounds).items()}


def _variant(name: str) -> tuple[dj.Model, pd.DataFrame]:
    """Return a model with episodes or volatility, and its data."""
    model = dj.load_model(HEADLINE)
    data = dj.load_data("us_sw07_2022", model)
    if name == "breaks":
        before = dj.Episode(None, "1979Q2", parameters={"r_pi": 1.3})
        after = dj.Episode("2008Q1", parameters={"trend": 0.3, "rho": 0.9})
        model = model.replace(episodes=[before, after])
    if name in ("bound", "gaps"):
        recent = dj.load_model("sw07_2022")
        model = recent.replace(
            episodes=[each for each in recent.episodes if each.expected], priors=model.priors
        )
    if name == "gaps":
        for spell in model.episodes:
            data.loc[spell.first : spell.last, "obs_rate"] = np.nan
    if name == "student_t":
        model = model.replace(volatility=dict.fromkeys(model.shocks, dj.StudentT(4)))
    if name == "stochastic_volatility":
        priors: dict[str, dj.Prior] = {}
        for shock in model.shocks:
            priors |= {f"persistence_{shock}": dj.Beta(0.85, 0.1), f"size_{shock}": dj.Gamma(0.15, 0.1)}
        model = model.replace(
            parameters={**model.parameters, **{name: prior.mean for name, prior in priors.items()}},
            priors={**model.priors, **priors},
            volatility={
                shock: dj.StochasticVolatility(f"persistence_{shock}", f"size_{shock}")
                for shock in model.shocks
            },
        )
    return model, data


def _whole_job(model: dj.Model, data: pd.DataFrame, _: int) -> list[float]:
    """Estimate, and extend the run until its smallest ESS is enough. Return its draws and its diagnostics."""
    with tempfile.TemporaryDirectory() as folder:
        for draws in range(1000, _MOST_DRAWS + 1, 500):
            posterior = dj.estimate(
                model, data, draws=draws, presample=_PRESAMPLE, out=folder, progress=False
            )
            summary = posterior.summary()
            ess = summary[["ess_bulk", "ess_tail"]].to_numpy().min()
            if ess >= _WANTED_ESS:
                break
    return [draws, float(ess), float(summary["r_hat"].max()), int(posterior.statistics["diverging"].sum())]


def _task(name: str) -> Task:
    kind, _, variant = name.partition("_")
    model, data = _variant(variant)
    if kind == "job":
        return Task(lambda _: np.nan, partial(_whole_job, model, data))
    random = np.random.default_rng(0)
    points = np.array([model.parameters[each] for each in model.priors])
    points = points * random.uniform(0.99, 1, (_POINTS, len(points)))
    if variant == "scales":  # They follow the parameters, and the gradient is in them too.
        points = np.hstack([points, random.lognormal(0, 0.3, (_POINTS, len(model.shocks) * len(data)))])

    def likelihood(x: jax.Array) -> jax.Array:
        values, given = jax.numpy.split(x, [len(model.priors)])
        parameters = dict(zip(model.priors, values, strict=True))
        scales = dict(zip(model.shocks, given.reshape(-1, len(data)), strict=False))
        by_period = kind == "plain"
        return dj.log_likelihood(
            model, data, parameters, presample=_PRESAMPLE, scales=scales or None, by_period=by_period
        ).sum()

    jitted = jax.jit(jax.value_and_grad(likelihood) if kind == "gradient" else likelihood)
    number = value_with_finite_gradient if kind == "gradient" else float
    return repeated(lambda x: jax.block_until_ready(jitted(x)), list(points), number)


if __name__ == "__main__":
    try:
        dj.use_device(sys.argv[1])
    except dj.ModelError as error:
        sys.exit(str(error))
    serve(_task)
