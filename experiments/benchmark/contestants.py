"""Finding the programs that take part."""

import io
import os
import platform
import re
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Collection
from importlib.metadata import version
from pathlib import Path

from benchmark.processes import CORES, HERE, Program

# Of gEconpy, SymbolicDSGE and dsgelab, the first has the fastest likelihood of sw07.
OURS, DYNARE, PEER = "dsgejax", "Dynare", "gEconpy"
RELEASE_COMMIT = "0415d51"
RELEASE = f"release {RELEASE_COMMIT}"
_OCTAVE = ["octave-cli", "--quiet", "--norc", "--no-history"]
PEER_RECIPE = "python3 -m venv .venv-peer && .venv-peer/bin/pip install geconpy==2.4.0 jax"


class Contestants:
    """The chosen workers that this machine can run, ours first. An absent one is skipped with a word."""

    def __init__(self, chosen: Collection[str], device: str, dynare: Path, peer: str) -> None:
        self._device, self._release = device, list[Path]()
        worker = [sys.executable, "-m", "benchmark.dsgejax_worker", device]
        self.programs = {OURS: Program(OURS, worker)}
        self._versions = {OURS: f"{version('dsgejax')} on JAX {version('jax')}"}

        if DYNARE in chosen:
            question = "addpath(getenv('DYNARE')); printf('%s under Octave %s', dynare_version(), version())"
            self._add(
                Program(
                    DYNARE, [*_OCTAVE, str(HERE / "dynare_worker.m")], {"DYNARE": str(dynare.absolute())}
                ),
                [*_OCTAVE, "--eval", question],
                f"Octave finds none in {dynare}. Give --dynare, or on Debian: apt-get install dynare",
            )
        if PEER in chosen:
            python = str(Path(shutil.which(peer) or peer).absolute())
            question = "print(version('geconpy'), 'on JAX', version('jax'))"
            self._add(
                Program(PEER, [python, "-m", "benchmark.peer_worker"], {"JAX_PLATFORMS": "cpu"}),
                [python, "-c", f"from importlib.metadata import version; {question}"],
                f"{peer} does not have it. Give --peer-python, or install it: {PEER_RECIPE}",
            )

    def command_line(self, *arguments: str) -> Program:
        """Our command, as a user types it."""
        command = [sys.executable, "-m", "dsgejax", *arguments, "--device", self._device]
        return Program(f"dsgejax {arguments[0]}", command)

    def own_worker(self, module: str, *arguments: str) -> Program:
        """A worker for rows in which nobody else takes part. Its first argument is the device."""
        return Program(OURS, [sys.executable, "-m", module, self._device, *arguments])

    def dynare_on(self, file: str) -> Program:
        """Dynare as a user runs it."""
        command = [*_OCTAVE, "--eval", f"addpath(getenv('DYNARE')); dynare {file} nolog"]
        return self.programs[DYNARE]._replace(command=command)

    def method_programs(self) -> dict[str, Program]:
        """The workers for the rows of `methods.py`."""
        commands = {
            OURS: [sys.executable, "-m", "benchmark.method_worker", self._device],
            DYNARE: [*_OCTAVE, str(HERE / "dynare_methods.m")],
        }
        return {
            name: self.programs[name]._replace(command=commands[name])
            for name in commands
            if name in self.programs
        }

    def find_release(self, given: Path | None, work: Path) -> None:
        """Take the release from a checkout, or else from this repository's history."""
        if given:
            if not (given / "dsgejax").is_dir():
                raise ValueError(
                    f"--release must be a checkout of {RELEASE_COMMIT}, and {given} has no dsgejax/."
                )
            self._release = [given.absolute()]
            return
        try:
            command = ["git", "archive", RELEASE_COMMIT, "dsgejax", "models"]
            archive = subprocess.run(command, cwd=HERE.parents[1], capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            print(f"Skipping {RELEASE}: git does not have it. Give --release.", file=sys.stderr)
        else:
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extraction_filter = getattr(tarfile, "data_filter", None)
                files.extractall(work / "release")
            self._release = [work / "release"]

    def as_released(self, program: Program) -> Program | None:
        """One of our programs, on the release's code if that is present."""
        return (
            program._replace(name=RELEASE, paths=[*self._release, *program.paths]) if self._release else None
        )

    def setting(self) -> str:
        """The hardware and the contestants' versions, in a sentence."""
        info = Path("/proc/cpuinfo")
        named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
        machine = f"{len(CORES)} cores of {named[1] if named else platform.machine()}"
        machine += "" if hasattr(os, "sched_setaffinity") else ", where no process can be held to one core"
        programs = "; ".join(f"{name} {version}" for name, version in self._versions.items())
        return f"{machine}, with dsgejax on `{self._device}`. {programs}."

    def _add(self, program: Program, version_command: list[str], cure: str) -> None:
        variables = {**os.environ, **program.variables}
        try:
            answer = subprocess.run(version_command, env=variables, capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            print(f"Skipping {program.name}: {cure}", file=sys.stderr)
        else:
            self.programs[program.name] = program
            self._versions[program.name] = answer.stdout.decode().strip()
