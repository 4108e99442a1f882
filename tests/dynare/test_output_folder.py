"""The folder of `dsgejax run --out`, and a run that follows another."""

import json
import os
import subprocess
import sys
from pathlib import Path

import filelock
import pytest

import dsgejax as dj

AR = """var y; varexo e; parameters rho; rho = 0.5;
model; y = rho*y(-1) + e; end;
shocks; var e; stderr 2; end;
"""
STEADY = {"01_steady", "01_steady/steady_state.csv", "report.html"}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(write, out):
    return lambda commands: dj.run(write(AR + commands), out=out, progress=False)


def contents(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*")}


@pytest.mark.parametrize("was_listed", [True, False], ids=["with a list", "as released, without one"])
def test_a_run_replaces_the_last_and_leaves_the_users_files(run, write, out, was_listed):
    run("resid; stoch_simul(order=1, irf=2, nomoments);")
    assert "02_stoch_simul/responses_to_e.png" in contents(out)
    mine = {"notes.txt", "02_stoch_simul/mine.csv", "02_stoch_simul/mine.png"}
    for name in mine:
        (out / name).write_text("mine")
    if not was_listed:
        (out / ".written.json").unlink()
    run("steady;")
    assert contents(out) == STEADY | mine | {"02_stoch_simul"}


def test_a_table_that_the_user_has_edited_stays(run, out):
    run("resid;")
    (table,) = out.glob("01_resid/*")
    table.write_text("edited")
    run("steady;")
    assert table.read_text() == "edited"


def test_a_failed_run_is_replaced_too(run, out):
    with pytest.raises(dj.ModelError, match="osr_params"):
        run("resid; osr;")
    run("steady;")
    assert contents(out) == STEADY


def test_a_list_cannot_name_a_file_elsewhere(run, write, out):
    run("steady;")
    listing = json.loads((out / ".written.json").read_text())
    copy = write((out / "report.html").read_bytes(), "copy.html")
    listing["files"]["../copy.html"] = listing["files"]["report.html"]
    (out / ".written.json").write_text(json.dumps(listing))
    run("steady;")
    assert copy.exists()


def test_an_earlier_runs_draws_stay_and_are_named(run, out):
    draws = out / "01_estimation/posterior/posterior.nc"
    draws.parent.mkdir(parents=True)
    draws.write_text("hours of work")
    with pytest.warns(dj.ModelWarning, match="01_estimation.posterior' holds an earlier run's draws"):
        run("steady;")
    assert draws.exists()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (".written.json", '{"format_version": 2}', "format version 2"),
        (".written.json", "[", "is damaged"),
        ("report.html", "<html>another program's</html>", "is not the page of a .mod file's run"),
    ],
)
def test_a_folder_that_we_do_not_understand_is_left_alone(run, out, name, text, message):
    run("resid;")
    (out / name).write_text(text)
    before = contents(out)
    with pytest.raises(dj.ModelError, match=message):
        run("steady;")
    assert contents(out) == before and (out / name).read_text() == text


def test_a_folder_that_another_run_holds_is_left_alone(run, out):
    run("steady;")
    with filelock.FileLock(out / ".lock"), pytest.raises(dj.ModelError, match="Another run is writing"):
        run("resid;")
    assert contents(out) == STEADY


@pytest.mark.slow
def test_a_second_run_on_two_devices_gives_the_same(write, tmp_path):
    command = [sys.executable, "-m", "dsgejax", "run", write(AR + "check; stoch_simul(order=1, irf=2);")]
    environment = os.environ | {
        "DSGEJAX_CACHE": str(tmp_path / "cache"),
        "PYTHONPATH": str(Path(dj.__file__).parents[1]),
        "XLA_FLAGS": "--xla_force_host_platform_device_count=2",
    }
    first, second = (
        subprocess.run(
            command, env=environment, capture_output=True, text=True, check=True, timeout=600
        ).stdout
        for _ in range(2)
    )
    assert first == second and "5.33333" in first
