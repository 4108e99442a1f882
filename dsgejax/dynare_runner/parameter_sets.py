"""The estimates that later commands start from, and Dynare's mode files."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dsgejax.core import ModelError
from dsgejax.dynare.matlab.datatypes import Value, cell, column, plain, texts
from dsgejax.dynare.translate.script.command_options import Options
from dsgejax.dynare.translate.script.state import Assigned, Key, ShockMoment, State
from dsgejax.dynare_runner.job import Job, Translated, require


def searches(options: Options) -> bool:
    """Return whether a command searches for the best parameters, or keeps the starting values."""
    return options.text("mode_compute") != "0" or any(options.numbers("additional_optimizer_steps"))


def by_key(job: Job, model: Translated, values: Mapping[str, float]) -> dict[Key, float]:
    """Return the estimates under the file's own names."""
    names = {key: model.translation.parametrization.name_of(key) for key in job.state.estimates}
    return {key: values[name] for key, name in names.items() if name in values}


def put(job: Job, state: State, estimates: Mapping[Key, float]) -> None:
    """Let estimates stand in a state. Correlations outlive the change of the standard errors."""
    for key, number in estimates.items():
        value = Assigned(number, job.command.place)
        if job.file.kinds[key[0]] == "parameters":
            state.values[key[0]] = value
        else:
            state.moments[key] = ShockMoment("corr" if key[1:] else "stderr", value)
    for key, moment in state.moments.items():
        sizes = [state.moments[name,].value.number if (name,) in state.moments else 0.0 for name in key]
        state.moments[key] = replace(moment, scale=math.prod(sizes)) if moment.kind == "corr" else moment


def _dynare_order(job: Job) -> dict[str, Key]:
    """The estimated entries by Dynare's names, in the order of its vector."""

    def rank(key: Key) -> int:
        kind = job.file.kinds[key[0]]
        return 4 if kind == "parameters" else 2 * len(key[1:]) + (kind == "var")

    return {
        f"corr {', '.join(key)}" if key[1:] else key[0]: key for key in sorted(job.state.estimates, key=rank)
    }


def keep_mode(job: Job, mode: Mapping[Key, float]) -> None:
    """Keep in memory what Dynare would write as its mode file, for a later `mode_file`."""
    order, stem = {name: key for name, key in _dynare_order(job).items() if key in mode}, job.file.path.stem
    saved: dict[str, Value] = {
        "xparam1": column([mode[key] for key in order.values()]),
        "parameter_names": cell(list(order)),
    }
    for name in (f"{stem}_mode.mat", f"{stem}/Output/{stem}_mode.mat"):
        job.script.storage.saved[job.script.storage.path(name)] = saved


def read_mode(job: Job, name: str) -> tuple[dict[Key, float], np.ndarray | None]:
    """Return a mode file's values and, if it has them all, minus its Hessian in the same order."""
    order = _dynare_order(job)
    try:
        found = job.script.storage.load(name, job.command.place)
        values = plain(found["xparam1"]).ravel().tolist()  # type: ignore[index]
        names = texts(found["parameter_names"]) if "parameter_names" in found else list(order)  # type: ignore[index]
        hessian = plain(found["hh"]) if "hh" in found else None  # type: ignore[index]
        places = {_spelling(key): place for place, (key, _) in enumerate(zip(names, values, strict=True))}
    except (LookupError, ValueError, TypeError) as error:
        raise ModelError(
            f"`mode_file={name}` gives no `xparam1` for these {len(order)} parameters ({error}). "
            f"Remove the option, or pass `options={{'mode_file': None}}`."
        ) from None
    kept = {key: places[_spelling(label)] for label, key in order.items() if _spelling(label) in places}
    if missing := [label for label, key in order.items() if key not in kept]:
        job.note(f"`mode_file` lacks {', '.join(missing)}, which keep their initial values.")
    rows = list(kept.values())
    mode = {key: values[place] for key, place in kept.items()}
    if missing or hessian is None or not hessian.shape == (len(rows),) * 2 == (len(values),) * 2:
        return mode, None
    return mode, hessian[np.ix_(rows, rows)]


def _spelling(label: str) -> frozenset[str]:
    return frozenset(label.replace(",", " ").split())


def at_parameter_set(job: Job, default: str) -> State:
    """Return the state at the option `parameter_set`, with nothing left to estimate."""
    state, known = job.state.snapshot(), job.memory.estimates
    wanted = job.options.text("parameter_set", default).lower()
    if wanted == "latest":
        wanted = next(
            (name for name in ("posterior_mean", "posterior_mode", "mle_mode") if name in known),
            "calibration",
        )
    if wanted == "prior_mean":
        model = job.model(estimating=True)
        means = {name: getattr(prior, "mean", math.nan) for name, prior in model.own.priors.items()}
        # Under maximum likelihood there is no prior, and the starting value takes the mean's place.
        means = {name: x if math.isfinite(x) else model.parameters[name] for name, x in means.items()}
        put(job, state, by_key(job, model, means))
    elif wanted != "calibration":
        require(
            wanted in known,
            f"`parameter_set={wanted}` is not at hand. Choose from "
            f"{', '.join([*known, 'prior_mean', 'calibration'])}.",
        )
        put(job, state, known[wanted])
    state.estimates = {}
    return state
