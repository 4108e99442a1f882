"""Nearly all of the tests' time would go to optimizing programs that run a few times, so they do not.

`tests/cli/test_estimate.py` runs the main job with the settings that users have.
"""

import gc
import os
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test processes already fill the cores
os.environ.setdefault("MPLBACKEND", "Agg")
if version("jaxlib").startswith("0.10."):  # later versions refuse this flag
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")


@pytest.fixture(autouse=True)
def closed_figures():
    """Matplotlib warns of more than twenty open figures, in whichever test comes next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    """Each compiled kernel takes memory maps, and XLA crashes at Linux's limit of 65,530."""
    maps = Path("/proc/self/maps")
    if call.duration > 0.5 and maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        import jax

        jax.clear_caches()
        gc.collect()
    return (yield)
