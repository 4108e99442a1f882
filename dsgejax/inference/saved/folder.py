"""The folder of a saved run. Every file in it is replaced atomically."""

import json
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import filelock
import numpy as np
import pandas as pd
import xarray as xr

from dsgejax.core import ModelError, listing
from dsgejax.inference.saved.netcdf import from_tree, record_from, scales_from
from dsgejax.inference.saved.record import FORMAT_VERSION, Record, completed
from dsgejax.runtime import write_atomically

RECORD = "run.json"
CHECKPOINT = "checkpoint.npz"
POSTERIOR = "posterior.nc"
SUMMARY = "summary.csv"
REPORT = "report.html"
_RESULTS = (REPORT, SUMMARY, POSTERIOR, CHECKPOINT)

State = TypeVar("State")


class OtherRunError(ModelError):
    """A folder holds something other than the run that was asked for."""


def read_run(
    folder: str | os.PathLike[str],
) -> tuple[np.ndarray, dict[str, np.ndarray], pd.DataFrame, Record, np.ndarray | None]:
    """Return a finished run's draws, statistics, data, record and scales, from its folder or its file."""
    path = Path(folder).expanduser()
    path = path if path.is_file() else path / POSTERIOR
    if not path.exists():
        if path.with_name(RECORD).exists():
            raise ModelError(f"The run in '{folder}' is unfinished. The command that began it continues it.")
        raise ModelError(f"There is no saved run in '{folder}'. Give the folder that `out=` or --out named.")
    with _reading(path), xr.open_datatree(path, engine="h5netcdf") as tree:
        record = completed(_supported(record_from(tree), path))
        return *from_tree(tree, record), record, scales_from(tree, record)


class RunFolder:
    """Where a run saves itself. Of several processes that share a run, only one `writes`."""

    def __init__(self, path: str | os.PathLike[str], writes: bool) -> None:
        self.path = Path(path).expanduser()
        self.writes = writes

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system lifts the lock if this process dies."""
        if not self.writes:
            yield
            return
        if self.path.exists() and not self.path.is_dir():
            raise ModelError(f"'{self.path}' is a file. A run needs a folder: choose another name.")
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise OtherRunError(
                f"Another run is writing to '{self.path}'. Wait for it, or choose another folder."
            ) from None
        except NotImplementedError:
            pass  # Some clusters' file systems have no locks.
        try:
            # A process that was killed while writing leaves its temporary file behind.
            for name in (RECORD, *_RESULTS):
                for leftover in self.path.glob(f".{Path(name).stem}.{'?' * 32}{Path(name).suffix}"):
                    leftover.unlink()
            yield
        finally:
            lock.release()

    def record(self) -> Record | None:
        """Return the record of the run in the folder, if there is one."""
        path = self.path / RECORD
        if not path.exists():
            if strangers := [name for name in _RESULTS if (self.path / name).exists()]:
                raise OtherRunError(
                    f"'{self.path}' holds {listing(strangers)} but no {RECORD}. Choose another folder, or "
                    "replace them with `overwrite=True` (--overwrite)."
                )
            return None
        with _reading(path):
            return completed(_supported(json.loads(path.read_text("utf-8")), path))

    def state(self, from_arrays: Callable[[dict[str, np.ndarray]], State]) -> State | None:
        """Return the sampler's last saved state, as `from_arrays` reads it, if there is one."""
        path = self.path / CHECKPOINT
        if not path.exists():
            return None
        with _reading(path), path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
            _supported({"format_version": int(arrays.pop("format_version"))}, path)
            return from_arrays(arrays)

    @property
    def finished(self) -> bool:
        """Whether the folder holds a finished run."""
        return (self.path / POSTERIOR).exists()

    def clear(self) -> None:
        """Remove the run. Its record goes last, so that no result is ever taken for another run's."""
        for name in (*_RESULTS, RECORD) if self.writes else ():
            (self.path / name).unlink(missing_ok=True)

    def save_record(self, record: Record) -> None:
        """Write what the run is a run of."""
        self._write_text(RECORD, json.dumps(record) + "\n")

    def save_state(self, arrays: dict[str, np.ndarray]) -> None:
        """Write the arrays of the sampler's state."""
        if self.writes:
            stored: dict[str, Any] = arrays | {"format_version": np.array(FORMAT_VERSION)}
            write_atomically(self.path / CHECKPOINT, lambda path: np.savez(path, **stored))

    def save_posterior(self, tree: xr.DataTree, summary: str) -> None:
        """Write the results. `posterior.nc` comes last, since it marks the run as finished."""
        if not self.writes:
            return
        (self.path / REPORT).unlink(missing_ok=True)  # It described fewer draws.
        self._write_text(SUMMARY, summary)
        # HDF5 crashes the process if a write to disk fails, so it writes to memory.
        content = tree.to_netcdf(engine="h5netcdf")
        write_atomically(self.path / POSTERIOR, lambda path: path.write_bytes(content))

    def _write_text(self, name: str, text: str) -> None:
        if self.writes:
            write_atomically(self.path / name, lambda path: path.write_text(text, "utf-8"))


def _supported(record: Record, path: Path) -> Record:
    """Return the record, or raise if a later release wrote it in a format that this one cannot read."""
    if record["format_version"] > FORMAT_VERSION:
        raise ModelError(
            f"'{path}' has format version {record['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade dsgejax."
        )
    return record


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn the errors of reading a damaged file into one that names it."""
    try:
        yield
    except (ModelError, PermissionError):
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise ModelError(
            f"'{path}' is damaged, or was not written by dsgejax ({error}). Restore it from a copy, or "
            "remove it and run the estimation again."
        ) from error
