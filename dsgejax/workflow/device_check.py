"""Whether a device gives the CPU's numbers, how fast, and what settings follow from that."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from dsgejax.core import ModelError
from dsgejax.inference import start_values
from dsgejax.inference.density import Density, evaluate_many
from dsgejax.runtime import local_devices, one_blas_thread, run_on_workers
from dsgejax.runtime.batches import fitting_batch_size, halving, takes_batches
from dsgejax.runtime.devices import devices_of

TOLERANCE = 1e-6

_BATCHES, _CPU_BATCHES = (16, 256, 4096), (16,)
_COMPARED = 256
_SECONDS = 1.0  # of timing for each size


class DeviceCheck(NamedTuple):
    """The rate and the largest relative error of each way to evaluate, and the verdict in words."""

    table: pd.DataFrame
    agrees: bool
    verdict: str


@one_blas_thread()
def check_device(density: Density) -> DeviceCheck:
    """Evaluate a posterior and its gradient near its start: on the CPU, and in the device's batches."""
    devices, cpus = local_devices(), devices_of("cpu")
    if not cpus:
        raise ModelError("The check compares with the CPU, which JAX_PLATFORMS hides. Add 'cpu' to it.")
    centre = np.pad(density.point(start_values(density.model)), (0, density.likelihood.latents))
    points = centre + 0.1 * np.random.default_rng(0).standard_normal((_COMPARED, len(centre)))
    gradient, wide = jax.value_and_grad(density), takes_batches(devices[0])
    batched = jax.jit(jax.vmap(gradient))

    def on_cores() -> tuple[np.ndarray, np.ndarray]:
        with jax.default_device(cpus[0]):
            return evaluate_many(density, points)

    def in_a_batch(size: int) -> tuple[np.ndarray, np.ndarray]:
        return jax.device_get(batched(jax.device_put(np.resize(points, (size, len(centre))), devices[0])))

    fits = fitting_batch_size(jax.make_jaxpr(gradient)(centre).jaxpr, devices, 2**62)
    sizes = sorted({min(size, fits) for size in _BATCHES}) if wide else _CPU_BATCHES
    # Compiling is most of the time, so all programs compile at once.
    tasks: list[Callable[[], tuple[np.ndarray, np.ndarray]]] = [
        on_cores,
        *(partial(halving, in_a_batch, size) for size in sizes),
    ]
    expected, *found = run_on_workers(lambda task, _: task(), tasks, tasks)
    if not np.isfinite(expected[0]).any():
        raise ModelError(
            f"'{density.model.name}' has no likelihood near its start. See why with `dsgejax check`."
        )
    errors = {len(each[0]): _error(each, expected) for each in found}
    rates = {size: size * _calls_a_second(partial(in_a_batch, size)) for size in errors}
    cpu_rate = _COMPARED * _calls_a_second(on_cores)

    rows = {"all cores, one at a time": (cpu_rate, np.nan)}
    rows |= {f"{devices[0].platform}, batches of {size}": (rates[size], errors[size]) for size in errors}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["draws a second", "largest error"])
    agrees = all(error < TOLERANCE for error in errors.values())
    return DeviceCheck(table, agrees, verdict(agrees, rates if wide else {}, cpu_rate, len(devices)))


def verdict(agrees: bool, rates: dict[int, float], cpu_rate: float, gpus: int) -> str:
    """What to use, given one GPU's draws a second at each batch size; none if there is no GPU."""
    if not agrees:
        return f"The batches differ from the CPU's results by more than {TOLERANCE:g}. Do not rely on them."
    on_cpu = "Estimate with --sampler surrogate or the default, and at least as many --chains as cores."
    if not rates:
        return f"No GPU is in use. Batches agree with single draws. {on_cpu}"
    # More chains than fill the device only lengthen the warm-up.
    size = min(size for size, rate in rates.items() if rate >= 0.8 * max(rates.values()))
    ratio = gpus * rates[size] / cpu_rate
    if ratio < 1.5:
        return (
            f"The GPU agrees with the CPU, but is only {ratio:.2g} times as fast. Use --device cpu. {on_cpu}"
        )
    chains = max(16, gpus * size)
    return (
        f"The GPU agrees with the CPU, and is {ratio:.3g} times as fast in batches of {size}. Estimate with "
        f"--sampler chees --chains {chains} --draws {max(100, 4000 // chains)}. "
        "Sweeps size their own batches."
    )


def _error(found: tuple[np.ndarray, ...], expected: tuple[np.ndarray, ...]) -> float:
    """The largest error of a value or a gradient, relative to its size; infinite if only one has a value."""
    count, errors = min(len(found[0]), _COMPARED), []
    solved = np.isfinite(expected[0][:count])
    for ours, theirs in zip(found, expected, strict=True):
        ours, theirs = (each[:count].reshape(count, -1)[solved] for each in (ours, theirs))
        errors.append(
            np.max(np.abs(ours - theirs) / (1 + np.abs(theirs).max(axis=1, keepdims=True)), initial=0)
        )
    return float(np.max(errors)) if (np.isfinite(found[0][:count]) == solved).all() else np.inf


def _calls_a_second(call: Callable[[], object]) -> float:
    began, calls = time.perf_counter(), 0
    while (seconds := time.perf_counter() - began) < _SECONDS:
        call()
        calls += 1
    return calls / seconds
