"""Show the devices that JAX sees, and which of them work would be spread over."""

import argparse

import jax
import pandas as pd

from dsgejax.cli.options import add_device_argument
from dsgejax.cli.output import print_table
from dsgejax.runtime.devices import GPU_INSTALL, devices_of, local_devices, usable_cores


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_device_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    used = local_devices()
    rows = {
        f"{platform}:{place}": (_describe(device), "yes" if device in used else "no")
        for platform in dict.fromkeys(["cpu", "gpu", used[0].platform])
        for place, device in enumerate(devices_of(platform))
    }
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["kind", "used"])
    print_table(frame.rename_axis("device"), f"Devices of JAX {jax.__version__}")
    if not devices_of("gpu"):
        print(f"JAX sees no GPU. For an NVIDIA card: {GPU_INSTALL}.")


def _describe(device: jax.Device) -> str:
    if device.platform == "cpu":
        return "1 core" if usable_cores() == 1 else f"{usable_cores()} cores"
    memory = (device.memory_stats() or {}).get("bytes_limit")
    return str(device.device_kind) + (f", {memory / 2**30:.1f} GiB for JAX" if memory else "")
