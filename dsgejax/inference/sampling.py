"""Taking a sampler from its start, or from a saved state, to a `Posterior`."""

import sys
import time
import warnings
from typing import NamedTuple

import jax
import numpy as np

from dsgejax.core import ModelWarning, csv_table
from dsgejax.inference import convergence, evidence
from dsgejax.inference.density import Density, scale_draws
from dsgejax.inference.posterior import Posterior, at_best_draw, attach_likelihood, load_posterior
from dsgejax.inference.samplers.base import Draws, Sampler
from dsgejax.inference.samplers.state import Arrays, SamplerState
from dsgejax.inference.saved.folder import OtherRunError, RunFolder
from dsgejax.inference.saved.record import Record, differences, record_of, with_fingerprint
from dsgejax.model import Flat
from dsgejax.runtime import one_blas_thread, progress_bar
from dsgejax.runtime.processes import all_or_none

# Saving takes at most about this share of the time, however long the run grows.
_SAVING_SHARE = 0.02


class _SoFar(NamedTuple):
    """The record to go on with, the sampler's last saved state, and the run as it last finished."""

    record: Record
    state: SamplerState | None = None
    finished: Posterior | None = None


@one_blas_thread()  # Another number of threads would round differently.
def sample_posterior(
    density: Density,
    sampler: Sampler,
    folder: RunFolder | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Posterior:
    """Sample, saving to the folder on the way. Whatever the folder holds of this run is not done again."""
    sampler.check_memory(density.size)
    asked = record_of(density, sampler)
    record, state, earlier = _SoFar(asked)
    if folder:
        all_or_none(lambda: folder.clear() if overwrite else None)
        record, state, earlier = all_or_none(lambda: _resume(folder, density, sampler, asked))
    if earlier and earlier.settings["draws"] == sampler.draws:
        return attach_likelihood(earlier, density.likelihood)

    if state is None:
        if progress and not jax.process_index():
            print(f"Compiling {density.model.name} and {sampler.wording.first_task}", file=sys.stderr)
        state = sampler.begin(density)
        earlier = None
    record = with_fingerprint(record, density, sampler.some_point(state)[: len(density.names)])
    if folder:
        folder.save_record(record)
    state = _advance_to_end(sampler, density, state, folder, progress)

    values, statistics = _in_parameters(density, sampler.result(state), earlier)
    scales = scale_draws(density, sampler.result(state).points) if density.likelihood.latents else None
    record |= _assessment(sampler, density, state, values, statistics)
    record |= _assessment_of_scales(sampler, density, scales, record["problems"])
    posterior = Posterior(values, statistics, density.likelihood.data(), record, scales, density.model)
    attach_likelihood(posterior, density.likelihood)
    likelihood, parameters = at_best_draw(posterior)
    record["outliers"] = likelihood.outliers(parameters)
    if folder:
        all_or_none(lambda: folder.save_posterior(posterior.to_xarray(), csv_table(posterior.summary())))
    return posterior


def _resume(folder: RunFolder, density: Density, sampler: Sampler, asked: Record) -> _SoFar:
    """Return what the folder holds of the run that was asked for, or raise if it holds another run."""
    saved = folder.record()
    if saved is None:
        return _SoFar(asked)
    found = differences(saved, asked, density, may_extend=sampler.extendable)
    finished = load_posterior(folder.path, model=density.model) if folder.finished and not found else None
    if finished and finished.settings["draws"] == sampler.draws:
        return _SoFar(saved, None, finished)
    if finished and finished.settings["draws"] > sampler.draws:
        found.append(f"{finished.settings['draws']} draws, more than the {sampler.draws} asked for")
    if found:
        raise OtherRunError(
            f"The run in '{folder.path}' has {'; '.join(found)}. Choose another folder, or replace that "
            "run with `overwrite=True` (--overwrite)."
        )
    if saved["versions"] != asked["versions"]:
        message = "The run began with other library versions. Its draws are valid, but may differ."
        warnings.warn(message, ModelWarning, stacklevel=2)
    state = folder.state(sampler.state_class.from_arrays)
    return _SoFar(saved | {"settings": asked["settings"]}, state, finished)


def _advance_to_end(
    sampler: Sampler, density: Density, state: SamplerState, folder: RunFolder | None, show: bool
) -> SamplerState:
    """Return the finished state. It is saved now and then, at the end, and on any error or interruption."""
    done, total = sampler.progress(state)
    next_save = 0.0
    description = f"{sampler.name.upper()}, {sampler.chains} {sampler.wording.chain}s"
    try:
        with progress_bar(description, total, show) as advance_bar:
            advance_bar(min(done, total))
            while done < total:
                now = time.monotonic()
                if folder and now >= next_save:
                    folder.save_state(state.to_arrays())
                    next_save = now + (time.monotonic() - now) / _SAVING_SHARE
                state = sampler.advance(density, state)
                reached, _ = sampler.progress(state)
                advance_bar(reached - done)
                done = reached
    finally:
        if folder:
            folder.save_state(state.to_arrays())
    return state


def _in_parameters(density: Density, draws: Draws, earlier: Posterior | None) -> tuple[np.ndarray, Arrays]:
    """Return the draws as the parameters' own values, and the statistics with their log posterior, `lp`."""
    values, log_slopes = density.values(draws.points)
    log_posterior = draws.log_density - log_slopes.sum(axis=-1)
    if earlier:
        # Earlier draws stay as they were stored, since another processor would round them differently.
        stored = earlier.settings["draws"]
        values[:, :stored] = np.stack(earlier.draws.values(), axis=-1)
        log_posterior[:, :stored] = earlier.statistics["lp"]
    return values, draws.statistics | {"lp": log_posterior}


def _assessment(
    sampler: Sampler, density: Density, state: SamplerState, values: np.ndarray, statistics: Arrays
) -> Record:
    """Return the record's entries for the marginal likelihoods, the diagnostics, and what they mean."""
    draws = sampler.result(state)
    estimates = {}
    if not any(isinstance(prior, Flat) for prior in density.model.priors.values()):
        estimates["bridge"] = evidence.bridge_sampling(density, draws.points, draws.log_density, sampler.seed)
        if not density.likelihood.latents:
            estimates["harmonic"] = evidence.harmonic_mean(values, statistics["lp"])
    measures = convergence.diagnostics(values)
    return {
        "diagnostics": measures,
        "problems": sampler.problems(density, state, measures),
        "notes": sampler.notes(density, state),
        "marginal_likelihoods": estimates | sampler.marginal_likelihoods(state),
    }


def _assessment_of_scales(
    sampler: Sampler, density: Density, scales: np.ndarray | None, problems: list[str]
) -> Record:
    """Return the record's problems, with any in the mixing of each shock's mean log scale."""
    if scales is None:
        return {}
    names = [f"the scales of {shock}" for shock in density.model.volatility]
    measures = convergence.diagnostics(np.moveaxis(np.log(scales).mean(axis=-1), 0, -1))
    cure = sampler.wording.cure_for_disagreement
    return {"problems": problems + convergence.mixing_problems(names, measures, sampler.draws, cure)}
