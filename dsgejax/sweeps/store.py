"""A sweep's results on disk, written as they come, so that an interrupted sweep can continue."""

import hashlib
import json
import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
from filelock import FileLock, Timeout
from jaxtyping import PyTree
from numpy.lib.format import open_memmap

from dsgejax.core import ModelError
from dsgejax.runtime import local_devices, write_atomically
from dsgejax.runtime.traces import SOURCE_HASH
from dsgejax.sweeps.block_program import TracedFunction
from dsgejax.sweeps.outline import by_paths, outline_of, rebuilt

FORMAT = 1

_SECONDS_BETWEEN_RECORDS = 2.0
_CURE = "Choose another folder, or delete this one to start again."
# After an upgrade, so many stored rows must come out again, to this share of each array's largest entry.
_SAMPLE, _TOLERANCE = 256, 1e-6
_ROUNDING = 1e-13


def load_sweep(folder: str | os.PathLike[str]) -> PyTree:
    """Open what `sweep(out=)` saved, without its function.

    Args:
        folder: the folder. Its `draws.npy` has the draws.

    Returns:
        The results, nested and indexed by name as `sweep` returned them, and read from disk as they are
        used. A result that is not a table, such as a `Solution`, is a namespace of its arrays and tables.
        The first release stored no names of variables, so there a table has only its `.array`.

    Raises:
        ModelError: if the folder holds no sweep, or one that is unfinished, damaged or of a later format.

    Examples:
        >>> saved = dj.sweep(lambda p: {"twice": 2 * p["a"]}, {"a": [1.0, 2.0]}, out="runs/twice")
        >>> dj.load_sweep("runs/twice")["twice"].tolist()
        [2.0, 4.0]
    """
    path = Path(folder).expanduser()
    if not (path / "sweep.json").is_file():
        raise ModelError(
            f"There is no saved sweep in '{folder}'. Give the folder that `out=` or --out named."
        )
    saved = _description(path)
    with _reading(path):
        if not (done := _finished(path, saved["shape"])).all():
            raise ModelError(
                f"The sweep in '{folder}' is unfinished, with {done.sum():,} of {done.size:,} draws. The "
                "call that began it continues it."
            )
        files = [np.load(path / Path(name).name, mmap_mode="c") for name in saved["results"]]
        return (
            rebuilt(saved["outline"], files)
            if "outline" in saved
            else by_paths([*saved["results"].values()], files)
        )


class Store:
    """A folder with `sweep.json`, one `.npy` file for each array, and lists of the finished rows.

    Rows are listed only after they have reached the disk. Each process keeps a list of its own.
    """

    def __init__(
        self, folder: Path, traced: TracedFunction, columns: Mapping[str, np.ndarray], shape: tuple[int, ...]
    ) -> None:
        self._folder, self._shape = folder, shape
        paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(traced.result)]
        self._files = [folder / f"result-{place}.npy" for place in range(len(paths))]
        self._outputs, self._columns = traced.outputs, columns
        self._description: dict[str, PyTree] = {
            "format": FORMAT,
            "shape": list(shape),
            "draws": hash_of(columns),
            "function": traced.fingerprint,
            "libraries": [SOURCE_HASH.hex(), jax.__version__, local_devices()[0].platform],
            "results": {file.name: path for file, path in zip(self._files, paths, strict=True)},
            "outline": outline_of(traced.result),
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
        with _reading(self._folder):
            self._offsets = [array.offset for array in self.results()]
            self._spans = json.loads(self._record.read_text()) if self._record.exists() else []
            return _finished(self._folder, self._shape)

    def rows_in_doubt(self, done: np.ndarray) -> np.ndarray:
        """The finished rows that the function must reproduce, since it compiles to another program.

        An upgrade changes every program, and so a sample will do. Otherwise the function has changed,
        perhaps for rare draws alone.
        """
        rows = np.flatnonzero(done)
        if self._saved["function"] == self._description["function"]:
            return rows[:0]
        sample = np.unique(np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE)).astype(int))
        return rows[sample] if self._upgraded else rows

    def compare(self, rows: range, values: Sequence[np.ndarray]) -> None:
        """Refuse the function unless these are the stored rows, but for rounding."""
        tolerance, floor = (_TOLERANCE, _ROUNDING) if self._upgraded else (_ROUNDING, 0)
        for array, value in zip(self.results(), values, strict=True):
            old = array.reshape(np.prod(self._shape), *value.shape[1:])[rows.start : rows.stop]
            if value.dtype.kind in "fc":
                size = np.abs(old).max(
                    tuple(range(1, old.ndim)), keepdims=True, initial=0, where=np.isfinite(old)
                )
                same = np.isclose(value, old, 0, tolerance * size + floor, equal_nan=True).all()
            else:
                same = np.array_equal(value, old)
            if not same:
                raise ModelError(
                    f"'{self._folder}' holds a sweep of another function or model: this one does not give "
                    f"the stored results, which `dj.load_sweep` opens. {_CURE}"
                )

    def adopt(self) -> None:
        """Record that the folder's rows are those of this function and these libraries."""
        if not jax.process_index() and any(
            self._saved.get(key) != self._description[key] for key in ("function", "libraries")
        ):
            _write_json(self._folder / "sweep.json", self._description)

    @property
    def _upgraded(self) -> bool:
        return self._saved.get("libraries") != self._description["libraries"]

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

    def results(self) -> list[np.memmap]:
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
        if not (self._folder / "sweep.json").exists():
            raise ModelError(f"Not all processes see '{self._folder}'. Use a shared file system.")
        self._saved = _description(self._folder)
        problems = {
            "shape": "over other draws",
            "draws": "over other draws",
            "results": "of another function",
        }
        for key, problem in problems.items():
            if self._saved[key] != self._description[key]:
                raise ModelError(f"'{self._folder}' holds a sweep {problem}. {_CURE}")


def _description(folder: Path) -> dict[str, PyTree]:
    with _reading(folder):
        saved = dict(json.loads((folder / "sweep.json").read_text()))
        if saved["format"] > FORMAT:
            raise ModelError(
                f"'{folder}' holds a sweep in a format that this release cannot read. Upgrade dsgejax."
            )
        return saved | {key: saved[key] for key in ("shape", "draws", "results", "function")}


def _finished(folder: Path, shape: Sequence[int]) -> np.ndarray:
    done = np.zeros(shape, bool).ravel()
    for record in folder.glob("done-*.json"):
        for start, stop in json.loads(record.read_text()):
            done[start:stop] = True
    return done


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    except (FileNotFoundError, EOFError, ValueError, TypeError, LookupError) as error:
        raise ModelError(f"The sweep in '{folder}' is damaged ({error}). {_CURE}") from None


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


def _write_json(path: Path, content: PyTree) -> None:
    write_atomically(path, lambda temporary: temporary.write_text(json.dumps(content, indent=1)))


def _merged(spans: list[list[int]]) -> list[list[int]]:
    merged: list[list[int]] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], stop)
        else:
            merged.append([start, stop])
    return merged
