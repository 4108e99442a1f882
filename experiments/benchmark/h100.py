"""What an NVIDIA H100 would run, by XLA's GPU compiler on a machine without a card. These are no times."""

import sys
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

from benchmark.contestants import RELEASE, Contestants
from benchmark.processes import BenchmarkError, Process, Program
from benchmark.results import Measurement

DEVICE = "h100-compile"
COUNTS = (
    "kernels",
    "launches",
    "loops that ask the host",
    "branches",
    "unbatched calls",
    "kB a draw",
    "CPU s to compile",
)
_DIFFERENTIABLE = (
    *("likelihood", "gaps", "diffuse", "order2", "order3", "welfare", "inversion"),
    *("foresight", "piecewise", "piecewise_inversion", "commitment", "discretion", "episodes", "volatility"),
)
# Each program, and the draws in its batch.
PROGRAMS = {"likelihood": 4096, **{f"{name}+gradient": 256 for name in _DIFFERENTIABLE}, "particle": 256}
_IN_RELEASE = ("likelihood", "likelihood+gradient")
RECIPE = (
    "pip install --no-deps --target {0} jax-cuda12-plugin=={1} jax-cuda12-pjrt=={1} nvidia-cuda-nvcc-cu12"
)


def count_programs(
    contestants: Contestants, folder: Path, names: Sequence[str] | None, cuda: Path
) -> Iterator[Measurement]:
    """Compile each program in a process of its own, and the likelihood with the release too."""
    if not (cuda / "jax_plugins").is_dir():
        recipe = RECIPE.format(cuda, version("jaxlib"))
        raise BenchmarkError(f"{cuda} does not hold JAX's CUDA plugin. Give --cuda, or install it: {recipe}")
    variables = {"JAX_PLATFORMS": "cpu", "DSGEJAX_CACHE": "off"}
    ours = Program(
        "The GPU's compiler", [sys.executable, "-m", "benchmark.h100_worker"], variables, [cuda.absolute()]
    )
    failures = []
    for name in names or PROGRAMS:
        programs = {name: ours}
        if name in _IN_RELEASE and (release := contestants.as_released(ours)):
            programs[f"{name}, {RELEASE}"] = release
        for label, program in programs.items():
            try:
                with Process(program, folder) as worker:
                    found = worker.ask("values", name, PROGRAMS[name])
            except BenchmarkError as error:
                failures.append(f"{label}: {error}")
                continue
            columns = {"draws": PROGRAMS[name]} | dict(zip(COUNTS, found, strict=True))
            yield Measurement("h100", label, {column: [value] for column, value in columns.items()})
    if failures:
        raise BenchmarkError("\n\n".join(failures))
