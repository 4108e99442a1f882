"""Taking a sampler from its start, or from a saved state, to a `Posterior`."""

import importlib
import sys
import time
import warnings
from typing import Any

import jax
import numpy as np
import pandas as pd

from dsgejax.core import ModelWarning
from dsgejax.data import periods_of
from dsgejax.inference import convergence, evidence
from dsgejax.inference.density import Density
from dsgejax.inference.posterior import Posterior
from dsgejax.inference.record import Record, differences, record_of, witness
from dsgejax.inference.samplers import State
from dsgejax.inference.saved import OtherRunError, RunFolder
from dsgejax.inference.settings import Settings
from dsgejax.model import Flat, Model
from dsgejax.runtime import progress_bar
from dsgejax.runtime.processes import all_or_none

# Saving takes at most about this share of the time, however long the run grows.
_SAVING_SHARE = 0.02


def sample_posterior(
    model: Model, data: Any, settings: Settings, folder: RunFolder | None, overwrite: bool, progress: bool
) -> Posterior:
    """Sample, saving to the folder on the way. Whatever the folder holds of this run is not done again."""
    density = Density.of(model, data, settings.presample)
    record, state = record_of(density, settings), None
    if folder:
        all_or_none(lambda: folder.clear() if overwrite else None)
        record, state, finished = all_or_none(lambda: _resume(folder, density, record))
        if finished:
            finished.model = model
            return finished
    sampler = importlib.import_module(f"dsgejax.inference.samplers.{settings.sampler}")
    if state is None:
        if progress and not jax.process_index():
            first = "drawing from the prior" if settings.sampler == "smc" else "finding the mode"
            print(f"Compiling {model.name} and {first}", file=sys.stderr)
        state = sampler.begin(density, settings)
    if "witness" not in record:
        record["witness"] = witness(
            density, state["point"][0] if "point" in state else state["particles"][0, 0]
        )
    if folder:
        folder.save_record(record)
    state = _advance_to_end(sampler, density, settings, state, folder, progress)
    posterior = _posterior(density, settings, state, record, periods_of(data, model))
    if folder:
        all_or_none(lambda: folder.save_posterior(posterior))
    return posterior


def _resume(
    folder: RunFolder, density: Density, asked: Record
) -> tuple[Record, State | None, Posterior | None]:
    saved = folder.record()
    if saved is None:
        return asked, None, None
    found, draws = differences(saved, asked, density), asked["settings"]["draws"]
    finished = None if found else folder.posterior(density.model)
    if finished and finished.settings["draws"] == draws:
        return saved, None, finished
    if finished and finished.settings["draws"] > draws:
        found.append(f"{finished.settings['draws']} draws, more than the {draws} asked for")
    if found:
        raise OtherRunError(
            f"The run in '{folder.path}' has {'; '.join(found)}. Choose another folder, or replace that "
            "run with `overwrite=True` (--overwrite)."
        )
    if saved["versions"] != asked["versions"]:
        message = "The run began with other library versions. Its draws are valid, but may differ."
        warnings.warn(message, ModelWarning, stacklevel=2)
    return saved | {"settings": asked["settings"]}, folder.state(), None


def _advance_to_end(
    sampler: Any, density: Density, settings: Settings, state: State, folder: RunFolder | None, show: bool
) -> State:
    done, total = sampler.progress(settings, state)
    next_save, description = 0.0, f"{settings.sampler.upper()}, {settings.chains} chains"
    with progress_bar(description, total, show) as advance:
        advance(min(done, total))
        while done < total:
            if folder and (began := time.monotonic()) >= next_save:
                folder.save_state(state)
                next_save = began + (time.monotonic() - began) / _SAVING_SHARE
            state, before = sampler.advance(density, settings, state), done
            done = sampler.progress(settings, state)[0]
            advance(done - before)
    if folder:
        folder.save_state(state)
    return state


def _posterior(density: Density, settings: Settings, state: State, record: Record, periods: Any) -> Posterior:
    kept = np.s_[:, : settings.draws]
    points, log_density = state["points"][kept], state["log_density"][kept]
    values, log_slopes = density.values(points)
    statistics = {
        name.removeprefix("stat_"): array[kept] for name, array in state.items() if name.startswith("stat_")
    }
    statistics["lp"] = log_density - log_slopes.sum(axis=-1)

    estimates = {}
    if not any(isinstance(prior, Flat) for prior in density.model.priors.values()):
        estimates["bridge"] = evidence.bridge_sampling(density, points, log_density, settings.seed)
        estimates["harmonic"] = evidence.harmonic_mean(values, statistics["lp"])
    if "log_evidence" in state:
        estimates["smc"] = evidence.pooled(state["log_evidence"])

    measures = convergence.diagnostics(values)
    problems = convergence.problems(density.names, measures, statistics, settings)
    if "rival_points" in state:
        problems += convergence.missed_modes(points, state["rival_points"], state["rival_precisions"])
    record = record | {"diagnostics": measures, "problems": problems, "marginal_likelihoods": estimates}
    index = periods if isinstance(periods, pd.PeriodIndex) else None
    data = pd.DataFrame(np.asarray(density.likelihood.y), index, list(density.model.observables))
    posterior = Posterior(values, statistics, data, record, None)
    posterior.model = density.model
    return posterior
