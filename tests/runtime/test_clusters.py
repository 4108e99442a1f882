"""The same sweep and chains on several CPU devices, and in two processes that talk over loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sweep_models import PRICE, exact_impact

import dsgejax as dj

CHAINS = """
import small_runs

def save_chains(name):
    options = {"draws": 10, "warmup": 20, "chains": 3, "progress": False}
    posterior = dj.estimate(small_runs.MODEL, small_runs.data(), **options)
    np.save(name, [posterior.draws[name] for name in small_runs.TRUTH])
"""

DEVICES = f"""
import jax
import numpy as np
import dsgejax as dj
from dsgejax.runtime import compiling, run_on_workers, workers

jax.config.update("jax_num_cpu_devices", 3)  # fails if the import has started a backend
from sweep_models import PRICE, price_impact
{CHAINS}
assert workers() == jax.devices()
np.save("impact.npy", dj.sweep(price_impact, dj.sample_prior(PRICE, 1001), batch_size=2)["impact"])
with jax.default_device(jax.devices()[1]):
    assert run_on_workers(lambda *_: jax.numpy.ones(1).device.id, "ab", "ab") == [1, 1]
dj.use_device("cpu:2,1")
assert jax.numpy.ones(1).devices() == set(jax.devices()[2:])
assert dj.sweep(lambda p: -p["x"], dict(x=[1.0, 2.0, 3.0])).tolist() == [-1, -2, -3]
assert [[device.id for device in key[1]] for key in compiling._compiled] == [[0, 1, 2], [2, 1]]
save_chains("chains-two.npy")
dj.use_device("cpu:2")
save_chains("chains-one.npy")
"""

PROCESSES = """
import sys
import jax
import numpy as np
import pytest
import dsgejax as dj
from dsgejax.runtime import gather, my_share, processes

address, me = sys.argv[1], int(sys.argv[2])
jax.config.update("jax_num_cpu_devices", 1)
jax.distributed.initialize(
    address, 2, me, cluster_detection_method="deactivate", coordinator_bind_address=address
)
from sweep_models import PRICE, price_impact

assert my_share(5) == [range(3), range(3, 5)][me]
processes._MESSAGE_BYTES = 4000
draws = dj.sample_prior(PRICE, 1001)
np.save(f"memory-{me}.npy", dj.sweep(price_impact, draws)["impact"])
np.save(f"disk-{me}.npy", dj.sweep(price_impact, draws, out="saved")["impact"])
assert dj.sweep(lambda p: p["x"] > 0, {"x": [2.0]}).tolist() == [True]
assert gather({"x": np.array(my_share(3))}, 3)["x"].tolist() == [0, 1, 2]
with pytest.raises(dj.ModelError, match=["other draws", "Process 0 failed"][me]):
    dj.sweep(price_impact, dj.sample_prior(PRICE, 5), out="saved")
with pytest.raises(dj.ModelError, match="same draws"):
    dj.sweep(lambda p: p["x"], {"x": [1.0, 2.0 + me]})
"""
PROCESSES += CHAINS + 'save_chains(f"chains-{me}.npy")'


def run_together(script, folder, arguments):
    inherited = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment = inherited | {"PYTHONPATH": str(Path(__file__).parents[1]), "JAX_PLATFORMS": "cpu"}
    # These programs run for less time than optimizing them would take.
    environment["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    options = {"cwd": folder, "env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    children = [subprocess.Popen([sys.executable, "-c", script, *each], **options) for each in arguments]
    try:
        for child in children:
            output, _ = child.communicate(timeout=900)
            assert child.returncode == 0, output.decode()
    finally:
        for child in children:
            child.kill()
            child.wait()


@pytest.fixture(scope="module")
def on_devices(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    run_together(DEVICES, folder, [[]])
    return folder


@pytest.fixture(scope="module")
def in_processes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("processes")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    run_together(PROCESSES, folder, [[address, "0"], [address, "1"]])
    return folder


def test_a_sweep_on_several_devices(on_devices):
    expected = exact_impact(dj.sample_prior(PRICE, 1001))
    np.testing.assert_allclose(np.load(on_devices / "impact.npy"), expected, rtol=1e-10)


def test_chains_on_several_devices(on_devices):
    expected = np.load(on_devices / "chains-one.npy")
    assert expected.shape == (3, 3, 10) and len(np.unique(expected[0])) > 20
    np.testing.assert_allclose(np.load(on_devices / "chains-two.npy"), expected, rtol=1e-10)


def test_a_sweep_in_two_processes(in_processes):
    expected = exact_impact(dj.sample_prior(PRICE, 1001))
    for name in ("memory-0", "memory-1", "disk-0", "disk-1"):
        np.testing.assert_allclose(np.load(in_processes / f"{name}.npy"), expected, rtol=1e-10)
    assert len(list(in_processes.glob("saved/done-*.json"))) == 2


def test_chains_in_two_processes(in_processes, on_devices):
    expected = np.load(on_devices / "chains-one.npy")
    for process in (0, 1):
        np.testing.assert_allclose(np.load(in_processes / f"chains-{process}.npy"), expected, rtol=1e-10)
