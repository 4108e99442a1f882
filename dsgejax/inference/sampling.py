"""Taking a sampler from its start, or from a saved state, to a `Posterior`."""

import importlib
import sys
import time
import warnings
from types import ModuleType

import jax
import numpy as np
import pandas as pd

from dsgejax.core import ModelWarning, csv_table
from dsgejax.inference import convergence, evidence
from dsgejax.inference.density import Density
from dsgejax.inference.posterior import Posterior, load_posterior
from dsgejax.inference.run_settings import RunSettings
from dsgejax.inference.samplers import State
from dsgejax.inference.saved.folder import OtherRunError, RunFolder
from dsgejax.inference.saved.record import Record, differences, record_of, with_fingerprint
from dsgejax.model import Flat
from dsgejax.runtime import one_blas_thread, progress_bar
from dsgejax.runtime.processes import all_or_none

# Saving takes at most about this share of the time, however long the run grows.
_SAVING_SHARE = 0.02


@one_blas_thread()  # throughout, since another number of threads would round differently
def sample_posterior(
    density: Density,
    periods: pd.Index | None,
    settings: RunSettings,
    folder: RunFolder | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Posterior:
    """Sample, saving to the folder on the way. Whatever the folder holds of this run is not done again."""
    record, state, earlier = record_of(density, settings), None, None
    if folder:
        all_or_none(lambda: folder.clear() if overwrite else None)
        record, state, earlier = all_or_none(lambda: _resume(folder, density, record))
        if earlier and earlier.settings["draws"] == settings.draws:
            earlier.model = density.model
            return earlier
    sampler = importlib.import_module(f"dsgejax.inference.samplers.{settings.sampler}")
    if state is None:
        if progress and not jax.process_index():
            first = "drawing from the prior" if settings.sampler == "smc" else "finding the mode"
            print(f"Compiling {density.model.name} and {first}", file=sys.stderr)
        state, earlier = sampler.begin(density, settings), None
    record = with_fingerprint(
        record, density, state["point"][0] if "point" in state else state["particles"][0, 0]
    )
    if folder:
        folder.save_record(record)
    state = _advance_to_end(sampler, density, settings, state, folder, progress)
    values, statistics = _draws(density, settings, state, earlier)
    record |= _assessment(sampler, density, settings, state, values, statistics)
    index = periods if isinstance(periods, pd.PeriodIndex) else None
    data = pd.DataFrame(np.asarray(density.likelihood.y), index, list(density.model.observables))
    posterior = Posterior(values, statistics, data, record, None)
    posterior.model = density.model
    if folder:
        all_or_none(lambda: folder.save_posterior(posterior.to_xarray(), csv_table(posterior.summary())))
    return posterior


def _resume(
    folder: RunFolder, density: Density, asked: Record
) -> tuple[Record, State | None, Posterior | None]:
    """The record to go on with, the sampler's state, and the run as it last finished."""
    saved = folder.record()
    if saved is None:
        return asked, None, None
    found, draws = differences(saved, asked, density), asked["settings"]["draws"]
    finished = load_posterior(folder.path) if folder.finished and not found else None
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
    return saved | {"settings": asked["settings"]}, folder.state(), finished


def _advance_to_end(
    sampler: ModuleType,
    density: Density,
    settings: RunSettings,
    state: State,
    folder: RunFolder | None,
    show: bool,
) -> State:
    done, total = sampler.progress(settings, state)
    next_save, description = 0.0, f"{settings.sampler.upper()}, {settings.chains} chains"
    try:
        with progress_bar(description, total, show) as advance:
            advance(min(done, total))
            while done < total:
                if folder and (began := time.monotonic()) >= next_save:
                    folder.save_state(state)
                    next_save = began + (time.monotonic() - began) / _SAVING_SHARE
                state, before = sampler.advance(density, settings, state), done
                done = sampler.progress(settings, state)[0]
                advance(done - before)
    finally:
        if folder:
            folder.save_state(state)
    return state


def _draws(
    density: Density, settings: RunSettings, state: State, earlier: Posterior | None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The parameters by chain and draw, and the statistics. Those of an `earlier` end stay as they were."""
    kept = np.s_[:, : settings.draws]
    values, log_slopes = density.values(state["points"][kept])
    statistics = {name[5:]: array[kept] for name, array in state.items() if name.startswith("stat_")}
    statistics["lp"] = state["log_density"][kept] - log_slopes.sum(axis=-1)
    if earlier:  # another processor would round them differently
        stored = np.s_[:, : earlier.settings["draws"]]
        values[stored] = np.stack(earlier.draws.values(), axis=-1)
        statistics["lp"][stored] = earlier.statistics["lp"]
    return values, statistics


def _assessment(
    sampler: ModuleType,
    density: Density,
    settings: RunSettings,
    state: State,
    values: np.ndarray,
    statistics: dict[str, np.ndarray],
) -> Record:
    """The marginal likelihoods, the diagnostics, and what they mean in words."""
    points, log_density = (state[name][:, : settings.draws] for name in ("points", "log_density"))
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
    notes = convergence.edge_notes(statistics)
    if hasattr(sampler, "notes"):
        notes += sampler.notes(density, settings, state)
    return {"diagnostics": measures, "problems": problems, "notes": notes, "marginal_likelihoods": estimates}
