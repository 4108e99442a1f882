"""What the library does to a process and its cache, seen from fresh processes."""

import os
import subprocess
import sys
import zlib
from pathlib import Path

import pytest

from dsgejax.runtime import cache

BLAS = """
import threading
import scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits
import dsgejax as dj
from dsgejax.runtime import one_blas_thread

def counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

before, entered, left = counts(), threading.Event(), threading.Event()

def outlast():
    with one_blas_thread():
        entered.set()
        left.wait()

with one_blas_thread():
    (other := threading.Thread(target=outlast)).start()
    entered.wait()
during = counts()
left.set()
other.join()
assert (during, counts()) == ({1}, before), (before, during, counts())

import small_runs
posterior = dj.estimate(small_runs.MODEL, small_runs.data(), draws=20, warmup=30, progress=False)
assert counts() == before
print(posterior.draws.array.tobytes().hex())
"""

COMPILE = """
import jax, dsgejax
print(jax.jit(lambda x: jax.numpy.sin(x) + 1)(0.0))
"""


def output_of(script, *options, **variables):
    path = os.pathsep.join(map(str, Path(__file__).parents[1:3]))  # the tests' models, and this package
    environment = os.environ | {"PYTHONPATH": path} | variables
    process = subprocess.run(
        [sys.executable, *options, "-c", script], env=environment, capture_output=True, text=True
    )
    assert process.returncode == 0, process.stderr
    return process.stdout


@pytest.mark.slow
def test_blas_gets_its_threads_back_and_their_number_changes_no_draw():
    assert output_of(BLAS, OPENBLAS_NUM_THREADS="2") == output_of(BLAS, OPENBLAS_NUM_THREADS="1")


@pytest.mark.slow
def test_a_torn_entry_of_the_cache_is_replaced(tmp_path):
    variables = {"DSGEJAX_CACHE": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    output_of(COMPILE, **variables)
    cache.tidy_cache(tmp_path)
    (entry,) = tmp_path.glob("*lambda*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    assert output_of(COMPILE, "-W", "error:Error reading", **variables) == "1.0\n"
    assert entry.stat().st_size > 100


def test_the_cache_loses_its_oldest_entries_and_no_other_file(tmp_path, monkeypatch):
    entry = zlib.compress(b"program")
    monkeypatch.setattr(cache, "MOST_BYTES", 2 * len(entry))
    new, middle, old = (f"jit_f-{digit * 64}-cache" for digit in "abc")
    for age, name in enumerate([new, middle, old, "my-cache"]):
        (tmp_path / name).write_bytes(entry)
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    cache.tidy_cache(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {new, middle, "my-cache", "checked.json"}


BROKEN_BACKEND = """
import sys
from jax.extend.backend import register_backend_factory
from dsgejax.cli import main

def start():
    raise RuntimeError("the driver is too old")

register_backend_factory("broken", start, priority=400, fail_quietly=False)
sys.stderr = sys.stdout
print("status", main({arguments}))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--device", "cpu"], ["infl", "status 0"]),
        (["--device", "gpu"], ["the driver is too old", "--device cpu", "status 1"]),
        ([], ["the driver is too old", "--device cpu", "status 1"]),
    ],
)
def test_a_backend_that_cannot_start_leaves_the_cpu(options, expected):
    output = output_of(BROKEN_BACKEND.format(arguments=["solve", "nk3", *options]), JAX_PLATFORMS="")
    assert all(part in output for part in expected), output
