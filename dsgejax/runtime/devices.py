"""Which devices this process computes on."""

import math
import os
import re
from pathlib import Path

import jax

from dsgejax.core import ModelError

GPU_INSTALL = 'pip install --upgrade "jax[cuda13]" (or "jax[cuda12]" with a driver older than 580)'
_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")

_chosen: list[jax.Device] = []


def use_device(name: str) -> None:
    """Choose where everything runs from now on. Without this call, a GPU is used if JAX has one.

    Args:
        name: `"cpu"`, `"gpu"` for all GPUs, or some of them as in `"gpu:0,1"`. The CPU can be chosen
            even where a GPU's backend is installed and cannot start.

    Raises:
        ModelError: if there is no such device. Nothing falls back to the CPU.

    Examples:
        >>> dj.use_device("cpu")
    """
    match = re.fullmatch(r"(cpu|gpu)(?::(\d+(?:,\d+)*))?", str(name).lower().replace(" ", ""))
    if not match:
        raise ModelError(f"There is no device {name!r}. Choose 'cpu', 'gpu', or some GPUs as in 'gpu:0,1'.")
    platform, numbers = match.groups()
    start_backends(cpu_suffices=platform == "cpu")
    present = devices_of(platform)
    if not present:
        raise ModelError(_why_missing(platform))
    places = list(dict.fromkeys(map(int, numbers.split(",")))) if numbers else range(len(present))
    if max(places) >= len(present):
        known = ", ".join(f"{platform}:{place}" for place in range(len(present)))
        raise ModelError(f"There is no device {platform}:{max(places)}. Choose from {known}.")
    _chosen[:] = [present[place] for place in places]
    jax.config.update("jax_default_device", _chosen[0])


def start_backends(*, cpu_suffices: bool = False) -> None:
    """Start JAX's backends. JAX gives up on all of them if one is installed and cannot start."""
    try:
        jax.devices()
    except RuntimeError as error:
        if not cpu_suffices:
            raise ModelError(
                f"JAX cannot start one of its backends, and says: {error}\n"
                "Repair it, or use the CPU, by `--device cpu` or `dj.use_device('cpu')`."
            ) from error
        jax.config.update("jax_platforms", "cpu")


def devices_of(platform: str) -> list[jax.Device]:
    """This process's devices of one platform; none if JAX cannot use it."""
    try:
        return list(jax.local_devices(backend=platform))
    except RuntimeError:
        return []


def local_devices() -> list[jax.Device]:
    """The devices that this process's work is spread over. `jax.default_device` is respected."""
    default = jax.config.values["jax_default_device"]
    if default is None or isinstance(default, str):
        return list(jax.local_devices(backend=default))
    return list(_chosen) if [default] == _chosen[:1] else [default]


def workers() -> list[jax.Device]:
    """The places where this process can run work at once.

    JAX sees all cores as one device unless told otherwise, so that device is listed once a core.
    """
    devices = local_devices()
    return devices * usable_cores() if len(devices) == 1 and devices[0].platform == "cpu" else devices


def usable_cores() -> int:
    """The cores that `taskset`, a scheduler or a container leave to this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = map(int, _CPU_QUOTA.read_text().split())
    except (OSError, ValueError):
        return cores
    return min(cores, math.ceil(quota / period))


def _why_missing(platform: str) -> str:
    problem = f"A {platform.upper()} was asked for, and JAX sees none."
    allowed = jax.config.values["jax_platforms"]
    hint = f" JAX_PLATFORMS is '{allowed}', which may hide it." if allowed else ""
    if platform == "cpu":
        return problem + hint
    return f"{problem}{hint} Check that `nvidia-smi` lists one, and install JAX for CUDA: {GPU_INSTALL}."
