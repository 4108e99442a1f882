"""A sweep's results on disk, written as they come, so that an interrupted sweep can continue."""

import hashlib
import json
import os
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from filelock import FileLock, Timeout
from numpy.lib.format import open_memmap

from dsgejax.core import ModelError
from dsgejax.runtime.atomic import write_atomically
from dsgejax.sweeps.block_program import Traced

FORMAT = 1

_SECONDS_BETWEEN_RECORDS = 2.0
_CURE = "Choose another folder, or delete this one to start again."


class Store:
    """A folder with `sweep.json`, one `.npy` file for each array, and lists of the finished rows.

    Rows are listed only after they have reached the disk. Each process keeps a list of its own.
    """

    def __init__(
        self, folder: Path, traced: Traced, columns: Mapping[str, np.ndarray], shape: tuple[int, ...]
    ) -> None:
        self._folder, self._shape = folder, shape
        paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(traced.result)]
        self._files = [folder / f"result-{place}.npy" for place in range(len(paths))]
        self._outputs, self._columns = traced.outputs, columns
        self._description = {
            "format": FORMAT,
            "shape": list(shape),
            "draws": hash_of(columns),
            "function": traced.fingerprint,
            "results": {file.name: path for file, path in zip(self._files, paths, strict=True)},
        }
        self._record = folder / f"done-{jax.process_index()}.json"
        self._owner, self._lock = FileLock(folder / "sweep.lock", timeout=0), threading.Lock()
        self._spans: list[list[int]] = []
        self._offsets: list[int] = []
        self._recorded = time.monotonic()

    def claim(self) -> None:
        """In the first process, take the folder, and lay it out if it is new."""
        if jax.process_index():
            return
        if self._folder.exists() and not self._folder.is_dir():
            raise ModelError(f"'{self._folder}' is a file. A sweep is saved in a folder: name one.")
        description = self._folder / "sweep.json"
        self._folder.mkdir(parents=True, exist_ok=True)
        others = [path for path in self._folder.glob("[!.]*") if path.name != "sweep.lock"]
        if others and not description.exists():
            raise ModelError(f"'{self._folder}' holds other files. Save the sweep in a new or empty folder.")
        try:
            self._owner.acquire()
        except Timeout:
            raise ModelError(f"Another sweep is writing to '{self._folder}'. Wait for it to end.") from None
        if not description.exists():
            _write_json(description, self._description)
        self._check()
        if not any(self._folder.glob("done-*.json")):
            columns = {name: column.reshape(self._shape) for name, column in self._columns.items()}
            write_atomically(self._folder / "draws.npy", lambda path: _save_records(path, columns))
            for file, output in zip(self._files, self._outputs, strict=True):
                open_memmap(file, "w+", output.dtype, (*self._shape, *output.shape))

    def finished(self) -> np.ndarray:
        """Whether each row is on disk already."""
        self._check()
        done = np.zeros(self._shape, bool).ravel()
        try:
            self._offsets = [array.offset for array in self.results()]
            for record in self._folder.glob("done-*.json"):
                spans = json.loads(record.read_text())
                self._spans = spans if record == self._record else self._spans
                for start, stop in spans:
                    done[start:stop] = True
        except (FileNotFoundError, EOFError, ValueError, TypeError) as error:
            raise ModelError(f"The sweep in '{self._folder}' is damaged ({error}). {_CURE}") from None
        return done

    def write(self, rows: range, values: Sequence[np.ndarray]) -> None:
        """Save some consecutive rows. Plain writes, unlike a memory map, leave nothing in memory."""
        with self._lock:
            for path, offset, value in zip(self._files, self._offsets, values, strict=True):
                with path.open("r+b") as file:
                    file.seek(offset + rows.start * value[:1].nbytes)
                    file.write(value.tobytes())
            self._spans.append([rows.start, rows.stop])
            if time.monotonic() - self._recorded > _SECONDS_BETWEEN_RECORDS:
                self.record()

    def record(self) -> None:
        """List the rows written so far as finished."""
        for path in self._files:
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        self._spans = _merged(self._spans)
        _write_json(self._record, self._spans)
        self._recorded = time.monotonic()

    def results(self) -> list[Any]:
        """The arrays, read from disk as they are used. Changing them leaves the files alone."""
        arrays = [np.load(file, mmap_mode="c") for file in self._files]
        for file, array, output in zip(self._files, arrays, self._outputs, strict=True):
            if (array.shape, array.dtype) != ((*self._shape, *output.shape), output.dtype):
                raise ValueError(f"{file.name} holds another array")
        return arrays

    def release(self) -> None:
        """Let other sweeps use the folder."""
        self._owner.release()

    def _check(self) -> None:
        try:
            saved = dict(json.loads((self._folder / "sweep.json").read_text()))
        except FileNotFoundError:
            raise ModelError(f"Not all processes see '{self._folder}'. Use a shared file system.") from None
        except (ValueError, TypeError):
            raise ModelError(f"The sweep in '{self._folder}' is damaged (sweep.json). {_CURE}") from None
        problems = {
            "format": "in a format that this version of dsgejax cannot read",
            "shape": "over other draws",
            "draws": "over other draws",
            "results": "of another function",
            "function": "of another function or model, or made with another version of dsgejax or JAX",
        }
        for key, problem in problems.items():
            if saved.get(key) != self._description[key]:
                raise ModelError(f"'{self._folder}' holds a sweep {problem}. {_CURE}")


def hash_of(columns: Mapping[str, np.ndarray]) -> str:
    """A hash of the draws' names and values."""
    digest = hashlib.sha256()
    for name, column in columns.items():
        digest.update(repr((name, column.dtype.str)).encode())
        digest.update(np.ascontiguousarray(column).data)
    return digest.hexdigest()


def _save_records(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    kinds = [(name, column.dtype) for name, column in columns.items()]
    records = open_memmap(path, "w+", kinds, next(iter(columns.values())).shape)
    for name, column in columns.items():
        records[name] = column
    records.flush()


def _write_json(path: Path, content: Any) -> None:
    write_atomically(path, lambda temporary: temporary.write_text(json.dumps(content, indent=1)))


def _merged(spans: list[list[int]]) -> list[list[int]]:
    merged: list[list[int]] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], stop)
        else:
            merged.append([start, stop])
    return merged
