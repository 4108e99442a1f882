"""What ties a model to its data: the observables, the sample, the filter's start and the restrictions."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from dsgejax.core import listing
from dsgejax.dynare.parse.omissions import omit
from dsgejax.dynare.parse.source import exists
from dsgejax.dynare.translate.parametrization import Parametrization, Purpose
from dsgejax.dynare.translate.script.command_options import Options
from dsgejax.dynare.translate.script.state import State
from dsgejax.model import Sample
from dsgejax.model.restrictions import ResponseBounds

_SUFFIXES = (".csv", ".xlsx", ".xls", ".mat", ".m")
_STARTS = {1: "unconditional", 2: "wide", 3: "unconditional", 4: "steady", 5: "wide_unit_roots"}
_PER_YEAR = {"Y": 1, "A": 1, "Q": 4, "M": 12}


class Wanted(NamedTuple):
    """What `load_data` needs of a model."""

    observables: Sequence[str]
    sample: Sample


def arguments(state: State, parameters: Parametrization, purpose: Purpose) -> dict[str, object]:
    """These keyword arguments of `Model`. A command that only solves gets none."""
    if purpose.running and not purpose.estimating:
        return {"observables": state.file.observables} | _errors(parameters)
    options, file = state.options, state.file
    found: dict[str, object] = {"observables": file.observables, "sample": sample(state)} | _errors(
        parameters
    )
    if (start := options.count("lik_init", 1, 1)) not in _STARTS:
        raise options.error("lik_init", "a number from 1 to 5")
    if _STARTS[start] != "unconditional" and not is_diffuse(options):
        found["filter_start"] = _STARTS[start]
    if state.trends and purpose.in_logs == options.flag("loglinear"):
        found["observation_trends"] = {
            n: parameters.derive(f"trend_{n}", slope) for n, slope in state.trends.items()
        }
    restrictions = dict(state.restrictions)
    for name, bounds in restrictions.items():
        if isinstance(bounds, ResponseBounds):
            weights = parameters.impulse(bounds.shock, options.flag("relative_irf"))
            restrictions[name] = bounds._replace(weights=weights)
    beside = file.path.with_name(f"{file.path.stem}_prior_restrictions.m")
    if state.estimates and exists(beside):
        omit(
            file.notes,
            beside.name,
            "these restrictions on the prior are not applied. Give them in Python, as "
            "`model.replace(restrictions={...})`.",
            affects=("estimation", "method_of_moments"),
        )
    return found | {"restrictions": restrictions}


def note_constants(state: State, steady: Mapping[str, float], purpose: Purpose) -> None:
    """Warn if demeaned data meet observables whose closed forms are not zero."""
    zero = 1.0 if purpose.in_logs else 0.0
    means = [name for name in state.file.observables if abs(steady.get(name, zero) - zero) > 1e-9]
    # `method_of_moments` centres the model's moments too.
    if means and state.options.flag("prefilter") and "mom_method" not in state.options:
        state.file.notes.add(
            state.options.values["prefilter"].place,
            f"`prefilter` demeans the data, but the steady state of {listing(means)} is not zero. "
            "Dynare refuses that. Remove the option or the constants.",
        )


def is_diffuse(options: Options) -> bool:
    """Whether the file asks for the diffuse filter, under which Dynare does not check the steady state."""
    return options.flag("diffuse_filter") or options.count("kalman_algo", 0) > 2


def _errors(parameters: Parametrization) -> dict[str, object]:
    return {"measurement_errors": parameters.errors, "measurement_correlations": parameters.correlations}


def data_options(state: State) -> Options:
    """The options, with those of the `data` command in the place of `estimation`'s own."""
    command = state.blocks.get("data")
    if command is None or "datafile" in state.options:
        return state.options
    given: dict[str, str | None] = {"first_obs": None, "nobs": None, **command.options}
    given["datafile"], origin = given.pop("file", None), state.blocks.get("set_time")
    for name in ("first_obs", "last_obs"):
        dates = [_period(text or "") for text in (given.get(name), origin and origin.text)]
        if dates[0] is None or dates[1] is None:  # then the file's own dates decide
            given[f"{name}_date"], given[name] = given.get(name), None
        else:
            given[name] = str(dates[0] - dates[1] + 1)
    if last := given.pop("last_obs"):
        given["nobs"] = str(int(last) - int(given["first_obs"] or 1) + 1)
    return state.options.changed(given, command.place)


def _period(text: str) -> int | None:
    date = re.search(r"(\d{1,4})([YAQM])(\d{0,2})", text.upper())
    return int(date[1]) * _PER_YEAR[date[2]] + int(date[3] or 1) if date else None


def data_path(folder: Path, name: str) -> Path:
    """The file that a `datafile` means, which may leave off the suffix."""
    path = folder / name.replace("\\", "/")
    candidates = [path, *(Path(f"{path}{suffix}") for suffix in _SUFFIXES)]
    return next(filter(exists, candidates), path if path.suffix else candidates[1]).absolute()


def sample(state: State) -> Sample:
    """The data of `estimation` and how it cuts them, and the filter of `stoch_simul`."""
    options = data_options(state)
    return Sample(
        str(data_path(state.file.path.parent, options.text("datafile"))) if "datafile" in options else None,
        presample=options.count("presample", 0),
        first=options.count("first_obs", 1, 1),
        length=options.count("nobs", 0, 1) or None,
        demean=options.flag("prefilter"),
        hp_lambda=options.number("hp_filter", 0) or None,
        band=passband(options),
    )


def passband(options: Options) -> tuple[float, float] | None:
    """The cycles that `bandpass_filter` keeps."""
    if not options.flag("bandpass_filter"):
        return None
    band = options.numbers("bandpass_filter") or [6.0, 32.0]
    if len(band) != 2:
        raise options.error("bandpass_filter", "the shortest and the longest cycle")
    return band[0], band[1]
