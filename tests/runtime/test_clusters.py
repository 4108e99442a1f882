"""The same sweep and chains on several CPU devices, and in two processes that talk over loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import small_runs
from sweep_models import PRICE, exact_impact

import dsgejax as dj

pytestmark = pytest.mark.slow

CHAINS = """
import small_runs

def save_chains(name):
    def draws(sampler, draws, chains):
        options = {"sampler": sampler, "draws": draws, "chains": chains, "warmup": 20, "progress": False}
        return dj.estimate(small_runs.MODEL, small_runs.data(), **options).draws.array

    sizes = {"nuts": (10, 3), "surrogate": (10, 3), "chees": (4, 16), "smc": (50, 1)}
    np.savez(name, **{sampler: draws(sampler, *size) for sampler, size in sizes.items()})
"""

SWEEPS_ON_DEVICES = """
import jax
import numpy as np
import dsgejax as dj
from dsgejax.runtime import compiling, map_rows, run_on_workers, workers

jax.config.update("jax_num_cpu_devices", 3)  # fails if the import has started a backend
from sweep_models import PRICE, price_impact

assert workers() == jax.devices()
np.save("impact.npy", dj.sweep(price_impact, dj.sample_prior(PRICE, 1001), batch_size=2)["impact"])
on_one, keys = jax.device_put((np.arange(5000), jax.random.split(jax.random.key(0), 5000)), jax.devices()[1])
look_up = jax.jit(lambda row: on_one[row])
found = dj.sweep(lambda p: (on_one[p["i"]] + look_up(p["i"]), jax.random.bits(keys[p["i"]])), dict(i=on_one))
assert (found[0] == 2 * np.arange(5000)).all() and found[1][7] == jax.random.bits(keys[7])
assert map_rows(jax.numpy.add, on_one[1], on_one[:4]).tolist() == [1, 2, 3, 4]
with jax.default_device(jax.devices()[1]):
    assert run_on_workers(lambda *_: jax.numpy.ones(1).device.id, "ab", "ab") == [1, 1]
dj.use_device("cpu:2,1")
assert jax.numpy.ones(1).devices() == set(jax.devices()[2:])
assert dj.sweep(lambda p: -p["x"], dict(x=[1.0, 2.0, 3.0])).tolist() == [-1, -2, -3]
assert [[device.id for device in key[1]] for key in compiling._compiled] == [[0, 1, 2], [0, 1, 2], [2, 1]]
"""

CHAINS_ON_DEVICES = f"""
import jax
import numpy as np
import dsgejax as dj

jax.config.update("jax_num_cpu_devices", 3)
{CHAINS}
dj.use_device("cpu:2,1")
save_chains("chains-two.npz")
dj.use_device("cpu:2")
save_chains("chains-one.npz")
"""

JOIN = """
import os, signal, sys, time
import jax
import numpy as np
import pytest
import dsgejax as dj
from dsgejax.runtime import gather, my_share, processes

address, me = sys.argv[1], int(sys.argv[2])
jax.config.update("jax_num_cpu_devices", 1)
jax.distributed.initialize(
    address, 2, me, cluster_detection_method="deactivate", coordinator_bind_address=address,
    heartbeat_timeout_seconds=10,
)
"""

PROCESSES = (
    JOIN
    + """
from sweep_models import PRICE, price_impact

jax.devices()
time.sleep(60 * me)  # as a slow compilation would, past the 30 s that a first exchange waits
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
)
PROCESSES += CHAINS + 'save_chains(f"chains-{me}.npz")'

DYING = (
    JOIN
    + """
from dsgejax.cli.main import main
from dsgejax.inference.samplers.nuts import NUTS

advance = NUTS.advance

def fatal(sampler, density, state):
    if me and state.iteration >= 15:
        os.kill(os.getpid(), signal.SIGKILL)
    return advance(sampler, density, state)

NUTS.advance = fatal
sys.exit(main("estimate ar1.py --data y.csv --draws 10 --warmup 20 --chains 3 --out run".split()))
"""
)


def run_together(script, folder, arguments):
    """The exit status and the output of a process for each list of arguments."""
    inherited = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    path = os.pathsep.join(map(str, Path(__file__).parents[1:3]))  # the tests' models, and this package
    environment = inherited | {"PYTHONPATH": path, "JAX_PLATFORMS": "cpu"}
    # These programs run for less time than optimizing them would take.
    environment["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    options = {"cwd": folder, "env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    children = [subprocess.Popen([sys.executable, "-c", script, *each], **options) for each in arguments]
    try:
        outputs = [child.communicate(timeout=900)[0].decode() for child in children]
        return [(child.returncode, output) for child, output in zip(children, outputs, strict=True)]
    finally:
        for child in children:
            child.kill()
            child.wait()


def run_joined(script, folder):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    return run_together(script, folder, [[address, "0"], [address, "1"]])


@pytest.fixture(scope="module")
def on_devices(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    for status, output in run_together(CHAINS_ON_DEVICES, folder, [[]]):
        assert status == 0, output
    return folder


@pytest.fixture(scope="module")
def in_processes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("processes")
    for status, output in run_joined(PROCESSES, folder):
        assert status == 0, output
    return folder


def test_a_sweep_on_several_devices(tmp_path):
    ((status, output),) = run_together(SWEEPS_ON_DEVICES, tmp_path, [[]])
    assert status == 0, output
    expected = exact_impact(dj.sample_prior(PRICE, 1001))
    np.testing.assert_allclose(np.load(tmp_path / "impact.npy"), expected, rtol=1e-10)


def assert_same_draws(file, on_devices):
    with np.load(file) as found, np.load(on_devices / "chains-one.npz") as expected:
        assert len(expected) == 4
        for sampler, draws in expected.items():
            assert len(np.unique(draws[0])) > 20
            np.testing.assert_allclose(found[sampler], draws, rtol=1e-10, err_msg=sampler)


def test_every_sampler_on_several_devices(on_devices):
    assert_same_draws(on_devices / "chains-two.npz", on_devices)


def test_a_sweep_in_two_processes(in_processes):
    expected = exact_impact(dj.sample_prior(PRICE, 1001))
    for name in ("memory-0", "memory-1", "disk-0", "disk-1"):
        np.testing.assert_allclose(np.load(in_processes / f"{name}.npy"), expected, rtol=1e-10)
    assert len(list(in_processes.glob("saved/done-*.json"))) == 2


def test_every_sampler_in_two_processes_of_which_one_is_a_minute_late(in_processes, on_devices):
    for process in (0, 1):
        assert_same_draws(in_processes / f"chains-{process}.npz", on_devices)


@pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")
def test_a_process_that_dies_ends_the_job_with_a_message_and_a_run_that_resumes(tmp_path):
    (tmp_path / "ar1.py").write_text("from small_runs import MODEL as model")
    small_runs.data().to_csv(tmp_path / "y.csv")
    (status, output), (killed, _) = run_joined(DYING, tmp_path)
    assert killed == -9 and status != 0 and "error: Another process of this job has died" in output
    assert np.load(tmp_path / "run" / "checkpoint.npz")["iteration"] == 15
    options = {"draws": 10, "warmup": 20, "chains": 3, "progress": False}
    data = dj.load_data(tmp_path / "y.csv", small_runs.MODEL)
    resumed, unbroken = (
        dj.estimate(small_runs.MODEL, data, out=out, **options) for out in (tmp_path / "run", None)
    )
    np.testing.assert_allclose(resumed.draws.array, unbroken.draws.array, rtol=1e-8)
