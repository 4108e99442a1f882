"""The data of a command: the file that its options name, cut and transformed as they ask."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from dsgejax.core import DataError, listing
from dsgejax.data import load_data
from dsgejax.data.formats.excel import read_range
from dsgejax.data.formats.m_file import NotPlainScriptError
from dsgejax.dynare.matlab.datatypes import Unknown, Value
from dsgejax.dynare.matlab.environment import Interpreter
from dsgejax.dynare.matlab.storage import Storage
from dsgejax.dynare.parse.source import Place
from dsgejax.dynare.translate import observation
from dsgejax.dynare.translate.observation import Wanted
from dsgejax.dynare.translate.script.command_options import Options
from dsgejax.dynare_runner.job import Job, require
from dsgejax.model import Sample


def observed_data(job: Job) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the observables, in logs under `loglinear`, and the means that `prefilter` has removed."""
    state = job.state.snapshot()
    state.options = job.options
    options, sample = observation.data_options(state), observation.sample(state)
    require(job.file.observables, "it needs observables. List them after `varobs`.")
    require(
        "datafile" in options,
        "it needs data from a file. Add `datafile=...`; `dseries` objects are not read.",
    )
    whole = Wanted(job.file.observables, Sample())
    data = read_series(job, options.text("datafile"), options, whole)
    dates = state.blocks["data"].options if "datafile" not in job.options else {}
    if (isinstance(data.index, pd.PeriodIndex) and dates) or {
        "first_obs_date",
        "last_obs_date",
    } & options.values.keys():
        # The file's own dates come before those of `set_time`.
        data = load_data(data, whole, start=dates.get("first_obs"), end=dates.get("last_obs"))
        data.attrs, sample = {}, replace(sample, first=1, length=sample.length if "nobs" in dates else None)
    data = load_data(data, whole._replace(sample=replace(sample, demean=False)))
    if options.flag("loglinear") and not options.flag("logdata"):
        if wrong := [name for name in data if (data[name] <= 0).any()]:
            raise DataError(
                f"`loglinear` takes logs of the data, and {listing(wrong)} is not always positive. "
                "If the data are logs already, add `logdata`."
            )
        data = np.log(data)
    means = data.mean().to_numpy() if sample.demean else np.zeros(data.shape[1])
    return data - means, means


def read_series(job: Job, name: str, options: Options, wanted: Wanted | None) -> pd.DataFrame:
    """Some series, or all, from a file; or from what the file's MATLAB code has saved under that name."""
    storage = job.script.storage
    saved = [path for suffix in ("", ".m", ".mat") if (path := storage.path(name + suffix)) in storage.saved]
    path = saved[0] if saved else observation.data_path(storage.folders[0], name)
    path = path if saved or path.is_file() else storage.find(name, "", ".m", ".mat", ".csv") or path
    if saved:
        return load_data(_vectors(storage.saved[path], path, wanted), wanted)
    if path.suffix.lower() in (".xls", ".xlsx") and ("xls_range" in options or "xls_sheet" in options):
        sheet = options.text("xls_sheet", "1")
        rows = read_range(path, int(sheet) if sheet.isdecimal() else sheet, options.text("xls_range") or None)
        require(
            rows[1:], f"{path.name} has no data in this range. It must hold a row of names above the numbers."
        )
        return load_data(pd.DataFrame(rows[1:], columns=rows[0]), wanted)
    try:
        return load_data(path, wanted)
    except NotPlainScriptError:
        return _run_script(storage, path, wanted)


def _run_script(storage: Storage, path: Path, wanted: Wanted | None) -> pd.DataFrame:
    """Return the series that a MATLAB script computes."""
    machine = Interpreter(storage, Place(path, 1))
    machine.run(storage.code(path))
    if machine.lost:
        raise _refusal(machine.lost, "any series")
    return load_data(_vectors(machine.frame.variables, path, wanted), wanted)


def _refusal(reason: Unknown, what: str) -> DataError:
    return DataError(
        f"{reason.place}: {reason.problem}, so {what} is unknown. Run the script in MATLAB or "
        "Octave, `save -v7 data.mat`, and name that file."
    )


def _vectors(variables: dict[str, Value], path: Path, wanted: Wanted | None) -> dict[str, np.ndarray]:
    for name in wanted.observables if wanted else ():
        if isinstance(value := variables.get(name), Unknown):
            raise _refusal(value, f"'{name}'")
        if not isinstance(value, np.ndarray) or 1 not in value.shape or value.dtype == object:
            raise DataError(
                f"{path.name} sets no vector of numbers named '{name}'. Add it, or change `varobs`."
            )
    vectors = {
        name: x for name, x in variables.items() if isinstance(x, np.ndarray) and min(x.shape) == 1 < x.size
    }
    return {name: x.ravel() for name, x in vectors.items() if not wanted or name in wanted.observables}
