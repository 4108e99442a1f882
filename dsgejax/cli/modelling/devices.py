"""Show the devices that JAX sees, and which of them work would be spread over.

With --check, compare the device with the CPU on a model's posterior, time it, and name the settings to use.
"""

import argparse
import sys

import jax
import pandas as pd

from dsgejax.catalog import load_model
from dsgejax.cli.options import add_device_argument
from dsgejax.cli.output import print_table
from dsgejax.core import DataError
from dsgejax.runtime.devices import GPU_INSTALL, devices_of, local_devices, usable_cores


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_device_argument(parser)
    parser.add_argument(
        "--check", nargs="?", const="sw07", metavar="MODEL", help="test the device on a model (default: sw07)"
    )


def run(arguments: argparse.Namespace) -> int:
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
    return _check(arguments.check) if arguments.check else 0


def _check(source: str) -> int:
    from dsgejax.data import load_data
    from dsgejax.filtering import likelihood_of
    from dsgejax.inference.density import Density
    from dsgejax.workflow.device_check import check_device

    model = load_model(source)
    if model.sample.source is None:
        raise DataError(
            f"The model '{model.name}' has no data of its own. Give it a `sample`, or leave it out."
        )
    print(f"Compiling {model.name}, which takes up to a minute", file=sys.stderr)
    data = load_data(model.sample.source, model)
    check = check_device(Density(likelihood_of(model, data, presample=model.sample.presample, sampled=True)))
    print_table(check.table, f"The posterior of {model.name} with its gradient")
    print(check.verdict)
    return int(not check.agrees)


def _describe(device: jax.Device) -> str:
    if device.platform == "cpu":
        return "1 core" if usable_cores() == 1 else f"{usable_cores()} cores"
    memory = (device.memory_stats() or {}).get("bytes_limit")
    return str(device.device_kind) + (f", {memory / 2**30:.1f} GiB for JAX" if memory else "")
