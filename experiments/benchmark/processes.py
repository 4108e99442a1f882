"""Starting a contestant's process on chosen cores, and talking to it."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self

from benchmark.protocol import MARK

HERE = Path(__file__).resolve().parent
CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
# A cache that the user has set for JAX would make a cold start warm.
_INHERITED = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}


class BenchmarkError(Exception):
    """Something that makes a figure meaningless."""


class Program(NamedTuple):
    """A command, its environment, and the folders in which Python looks first."""

    name: str
    command: Sequence[str]
    variables: Mapping[str, str] = {}
    paths: Sequence[Path] = ()

    def having(self, **variables: str) -> "Program":
        """The program with more variables in its environment."""
        return self._replace(variables={**self.variables, **variables})

    def uncached(self, parent: Path) -> "Program":
        """The program with a compilation cache of its own, which starts empty."""
        return self.having(DSGEJAX_CACHE=tempfile.mkdtemp(dir=parent))


class Usage(NamedTuple):
    """What a process took from its start to its end."""

    seconds: float
    peak_mib: float


class Process:
    """A running program, on one core or, by default, on all."""

    def __init__(self, program: Program, folder: Path, core: int | None = None) -> None:
        self.name = program.name
        self._files = Path(tempfile.mkdtemp(dir=folder))
        launcher = [sys.executable, "-I", "-S", str(HERE / "launcher.py"), str(self._files / "usage")]
        with (self._files / "errors").open("w") as errors:
            self._process: Any = subprocess.Popen(
                [*launcher, "" if core is None else str(core), *program.command],
                cwd=folder,
                env={
                    **_INHERITED,
                    "PYTHONPATH": os.pathsep.join(map(str, [*program.paths, HERE.parent])),
                    **program.variables,
                },
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                errors="replace",
            )

    def ask(self, verb: str, task: str, count: int) -> Any:
        """A worker's answer to one request."""
        self.send(verb, task, count)
        return self.receive()

    def send(self, verb: str, task: str, count: int) -> None:
        try:
            os.write(self._process.stdin.fileno(), f"{verb} {task} {count}\n".encode())
        except BrokenPipeError:
            raise self._failure() from None

    def receive(self) -> Any:
        for line in self._process.stdout:
            if line.startswith(MARK):
                return json.loads(line.removeprefix(MARK))
        raise self._failure()

    def finish(self) -> Usage:
        """End the input, and wait for the program to end."""
        self._process.communicate()
        if self._process.returncode:
            raise self._failure()
        return Usage(**json.loads((self._files / "usage").read_text()))

    def errors(self) -> str:
        """What the program has written to its standard error."""
        return (self._files / "errors").read_text(errors="replace")

    def _failure(self) -> BenchmarkError:
        last = self.errors().splitlines()[-15:]
        return BenchmarkError("\n".join([f"{self.name} stopped. Its last words:", *last]))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._process.returncode is None:
            self._process.communicate()
