"""`dsgejax estimate`, and the commands for the runs that it saves."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small_runs

import dsgejax as dj

COMMAND = "estimate ar1.py --data y.csv --draws 300 --chains 3 --seed 1"


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """One run in a process of its own, compiled as a user's is."""
    folder = tmp_path_factory.mktemp("job")
    (folder / "ar1.py").write_text("from small_runs import MODEL as model")
    small_runs.data().to_csv(folder / "y.csv")
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("XLA", "JAX_DIS"))
    }
    environment["PYTHONPATH"] = str(Path(small_runs.__file__).parent)
    command = [sys.executable, "-m", "dsgejax", *COMMAND.split()]
    return folder, subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.fixture
def saved(job, run):
    shutil.copytree(job[0], ".", dirs_exist_ok=True)
    return dj.load_posterior("runs/ar1")


def test_the_job_prints_prior_beside_posterior_and_saves_the_run(job):
    folder, process = job
    assert process.returncode == 0, process.stderr
    assert "finding the mode" in process.stderr
    assert "parameter prior prior mean prior sd mean sd 5% 95% ESS R-hat" in " ".join(process.stdout.split())
    assert {"posterior.nc", "summary.csv", "report.html"} < {
        path.name for path in (folder / "runs/ar1").iterdir()
    }
    summary = pd.read_csv(folder / "runs/ar1/summary.csv", index_col=0)
    mean, std, _ = small_runs.by_quadrature()
    assert np.abs((summary["mean"] - mean) / std).max() < 0.2


def test_another_run_is_refused_in_that_folder(run, saved):
    status, _, err = run(f"{COMMAND} --set sigma=2 --out runs/ar1")
    assert status == 1 and "other values of 'sigma'" in err and "--overwrite" in err
    np.testing.assert_array_equal(dj.load_posterior("runs/ar1").draws.array, saved.draws.array)


@pytest.mark.parametrize(
    "result",
    [
        "irf --periods 3 --shocks e --variables y",
        "moments",
        "variance-decomposition",
        "forecast-error-decomposition --periods 2",
        "historical-decomposition",
        "smooth --variables x",
        "forecast --periods 2",
        "predictive-check",
    ],
)
def test_each_result_has_a_table_of_bands_and_a_figure(run, saved, result):
    status, _, err = run(f"posterior runs/ar1 {result} --model ar1.py --draws 20 --table t.csv --plot p.png")
    assert (status, err) == (0, "")
    frame = pd.read_csv("t.csv")
    assert len(frame) and (frame["5%"] <= frame["95%"]).all() and Path("p.png").stat().st_size > 5000


def test_summary_report_and_comparison(run, saved):
    assert run("posterior runs/ar1 --level 0.5 --table t.tex")[0] == 0
    assert r"25\% & 75\%" in Path("t.tex").read_text()
    assert run("report runs/ar1 --model ar1.py --out page.html")[0] == 0
    assert "could not be made" not in Path("page.html").read_text()
    assert "Every parameter is identified" in run("posterior runs/ar1 identify --model ar1.py")[1]
    shutil.copytree("runs/ar1", "twin")
    assert run("compare runs/ar1 twin --table c.csv")[0] == 0
    assert pd.read_csv("c.csv").probability.tolist() == [0.5, 0.5]


@pytest.mark.slow
def test_mode_identify_and_check(run, saved):
    assert "Log marginal likelihood (Laplace)" in run("mode ar1.py --data y.csv --starts 1")[1]
    assert "combination of 'a' and 'b'" in run("identify price.py --free a b rho")[1]
    status, out, _ = run("check ar1.py --data y.csv")
    assert status == 0 and f"{dj.log_likelihood(small_runs.MODEL, small_runs.data()):.4f}" in out
    status, out, _ = run("check ar1.py --set rho=2 --data none.csv")
    assert status == 1 and "explosive" in out and "none.csv" in out


@pytest.mark.slow
def test_the_commands_take_the_order_and_the_filter(run, saved):
    expected = dj.find_mode(small_runs.MODEL, small_runs.data(), order=2, starts=1).log_likelihood
    assert f"{expected:.4f}" in run("mode ar1.py --data y.csv --starts 1 --order 2")[1]
    assert run("sweep ar1.py --draws 20 --order 2")[0] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("posterior runs/ar1 irf", "--model"),
        ("report runs/ar1", "--model"),
        ("posterior runs/ar1 irf --model price.py", "another model"),
        ("posterior runs/ar1 --periods 3", "--periods does not apply to summary"),
        ("posterior runs", "no saved run"),
        ("compare runs/ar1", "two or more"),
        ("estimate ar1.py --data y.csv --draws 2", "at least 4"),
        ("estimate ar1.py --data y.csv --out runs/ar1 --filter inversion", "filter kalman, not inversion"),
        ("mode ar1.py --data y.csv --filter particle --particles 50", "noisy"),
        ("estimate ar1.py --data y.csv --out y.csv", "is a file"),
    ],
)
def test_a_mistake_gets_a_message(run, saved, line, message):
    status, _, err = run(line)
    assert status == 1 and message in err
