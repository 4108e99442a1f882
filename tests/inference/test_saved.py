"""Saved runs: continued, extended, refused, killed, and opened by others."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import arviz
import numpy as np
import pytest
import small_runs
from small_runs import MODEL, data

import dsgejax as dj
from dsgejax.inference.saved.folder import RunFolder

SHORT = {"draws": 120, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")

# Runs, and kills itself just before it would put the named file in place for the given time.
KILLED = """
import os, signal, sys
import dsgejax as dj
from dsgejax.inference import sampling
from small_runs import MODEL, data

name, times = sys.argv[1], int(sys.argv[2])

def hook(event, arguments):
    global times
    if event == "os.rename" and str(arguments[1]).endswith(name) and not (times := times - 1):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(hook)
sampling._SAVING_SHARE = 1
dj.estimate(MODEL, data(), draws=120, out="run", progress=False)
"""


def assert_unbroken(posterior, draws=120):
    np.testing.assert_array_equal(posterior.draws.array, small_runs.posterior().draws.array[..., :draws])


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "run"
    dj.estimate(MODEL, data(), out=folder, **SHORT)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
def test_a_run_that_is_killed_again_and_again_loses_nothing(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(Path(small_runs.__file__).parent)}
    folder, reached = tmp_path / "run", []
    for name, times in [("checkpoint.npz", 3), ("checkpoint.npz", 6), ("posterior.nc", 1)]:
        command = [sys.executable, "-c", KILLED, name, str(times)]
        process = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert process.returncode == -9, process.stderr
        reached.append(int(RunFolder(folder, writes=False).state(dict)["iteration"]))
        with pytest.raises(dj.ModelError, match="unfinished"):
            dj.load_posterior(folder)
    assert 0 < reached[0] < 200 <= reached[1] < reached[2] == 320
    assert_unbroken(dj.estimate(MODEL, data(), out=folder, **SHORT))
    expected = {".lock", "run.json", "checkpoint.npz", "posterior.nc", "summary.csv", "report.html"}
    assert set(contents(folder)) == expected


def test_a_finished_run_is_opened_and_more_draws_extend_it(folder):
    before = contents(folder)
    assert_unbroken(dj.estimate(MODEL, data(), out=folder, **SHORT))
    assert contents(folder) == before
    dj.estimate(MODEL, data(), out=folder, draws=175, progress=False)
    assert_unbroken(dj.load_posterior(folder), 175)


def other_equations(lag, now, lead, shock, p):
    return [now.x - p.rho * lag.x - 2 * p.sigma * shock.e, now.y - p.mu - now.x]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "seed 0, not 1"),
        ({"chains": 2}, "chains 4, not 2"),
        ({"draws": 50}, "120 draws, more than the 50"),
        ({"data": data().mask(np.arange(80)[:, None] == 6, 0)}, "other data: first in row 7 of 'y'"),
        ({"model": MODEL.replace(priors={**MODEL.priors, "mu": dj.Normal(1, 1)})}, "other priors for 'mu'"),
        ({"model": MODEL.replace(equations=other_equations)}, "its equations give another likelihood"),
    ],
)
def test_another_run_is_refused_by_name(folder, changes, message):
    before = contents(folder)
    with pytest.raises(dj.ModelError, match=message):
        dj.estimate(**{"model": MODEL, "data": data(), "out": folder} | SHORT | changes)
    assert contents(folder) == before


def test_a_run_is_replaced_only_when_asked_and_never_by_two_at_once(folder):
    with (
        RunFolder(folder, writes=True).locked(),
        pytest.raises(dj.ModelError, match="Another run is writing"),
    ):
        dj.estimate(MODEL, data(), out=folder, overwrite=True, **SHORT)
    dj.estimate(MODEL, data(), out=folder, overwrite=True, draws=10, seed=1, progress=False)
    assert dj.load_posterior(folder).settings["seed"] == 1


def test_damage_and_a_later_format_are_named(folder):
    (folder / "posterior.nc").write_bytes(b"half a file")
    with pytest.raises(dj.ModelError, match=r"posterior\.nc' is damaged"):
        dj.load_posterior(folder)
    (folder / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(dj.ModelError, match=r"format version 99.*Upgrade"):
        dj.estimate(MODEL, data(), out=folder, **SHORT)


def test_arviz_opens_the_run_and_agrees_on_the_diagnostics(finished):
    opened, summary = arviz.from_netcdf(finished / "posterior.nc"), dj.load_posterior(finished).summary()
    assert opened.sample_stats["diverging"].shape == (4, 120)
    tail = partial(arviz.ess, method="tail", prob=(0.05, 0.95))
    for column, measure in (("r_hat", arviz.rhat), ("ess_bulk", arviz.ess), ("ess_tail", tail)):
        theirs = measure(opened)
        np.testing.assert_allclose(
            summary[column], [float(theirs[name]) for name in summary.index], rtol=1e-8
        )


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_a_write_that_fails_names_the_file_and_keeps_the_old_one(folder):
    import resource

    before, tree = (folder / "posterior.nc").read_bytes(), dj.load_posterior(folder).to_xarray()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        with pytest.raises(OSError, match=r"posterior\.nc"):
            RunFolder(folder, writes=True).save_posterior(tree, "")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (folder / "posterior.nc").read_bytes() == before
