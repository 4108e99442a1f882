"""The rows of a monthly model that sees output once a quarter, and their worker.

A bundled model's period is read as a month, and its data are simulated. As a program, this file is the
worker, and its arguments are the device and the model.
"""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jax
import numpy as np

import dsgejax as dj
from benchmark.contestants import OURS, Contestants
from benchmark.processes import CORES, Process
from benchmark.protocol import Task, repeated, serve, value_with_finite_gradient
from benchmark.results import Measurement
from benchmark.rounds import Entry, agreed_values, alternate
from benchmark.rows import LONGER, QUARTERLY, ROWS, Rows

# For each row, what is timed. For each column, the sample.
MONTHLY = {"likelihood_monthly": "likelihood", "gradient_monthly": "gradient"}
_SAMPLES = {OURS: "complete", QUARTERLY: "mixed", LONGER: "long"}
_MONTHS = 600
_POINTS = 16
_TURN_SECONDS = 0.1


def time_monthly(
    contestants: Contestants, folder: Path, model: str, rows: Rows, rounds: int
) -> Iterator[Measurement]:
    """Measure those of a model's rows that are monthly, once each sample agrees with the plain filter."""
    chosen = [row for row in rows if row in MONTHLY]
    if not chosen:
        return
    if model not in (able := ROWS[chosen[0]].models):
        raise ValueError(f"That row has no version for '{model}'. Choose {' or '.join(able)}.")
    with Process(contestants.own_worker("benchmark.monthly", model), folder, CORES[0]) as worker:
        for row in chosen:
            entries = {}
            for column, sample in _SAMPLES.items():
                entries[column] = Entry(worker, f"{MONTHLY[row]}_{sample}", _TURN_SECONDS)
                plain = Entry(worker, f"plain_{sample}", _TURN_SECONDS)
                agreed_values(
                    f"The row '{row}' of {model}", {column: entries[column], "the plain filter": plain}
                )
            times = alternate(entries, rounds)
            yield Measurement(row, model, {name: [1e3 * each for each in times[name]] for name in times})


def _model_and_data(model: dj.Model, sample: str) -> tuple[dj.Model, np.ndarray]:
    """Return the model as it is for a complete sample, and otherwise with output's growth by the quarter."""
    if sample != "complete":
        observables = ["quarterly" if name == "dy" else name for name in model.observables]
        model = model.replace(observables=observables, aggregates={"quarterly": dj.Aggregate("dy", "growth")})
    months = 10 * _MONTHS if sample == "long" else _MONTHS
    paths = dj.simulate(dj.solve(model), months)
    data = np.column_stack([paths[name] for name in model.observables])
    for name in model.aggregates:
        data[np.arange(months) % 3 < 2, model.observables.index(name)] = np.nan
    return model, data


def _task(bundled: dj.Model, name: str) -> Task:
    kind, _, sample = name.partition("_")
    model, data = _model_and_data(bundled, sample)
    defaults = np.array([model.parameters[each] for each in model.priors])
    points = defaults * np.random.default_rng(0).uniform(0.99, 1, (_POINTS, len(defaults)))

    def likelihood(x: jax.Array) -> jax.Array:
        parameters = dict(zip(model.priors, x, strict=True))
        presample = model.sample.presample
        return dj.log_likelihood(
            model, data, parameters, presample=presample, by_period=kind == "plain"
        ).sum()

    jitted = jax.jit(jax.value_and_grad(likelihood) if kind == "gradient" else likelihood)
    number = value_with_finite_gradient if kind == "gradient" else float
    return repeated(lambda x: jax.block_until_ready(jitted(x)), list(points), number)


if __name__ == "__main__":
    try:
        dj.use_device(sys.argv[1])
    except dj.ModelError as error:
        sys.exit(str(error))
    serve(partial(_task, dj.load_model(sys.argv[2])))
