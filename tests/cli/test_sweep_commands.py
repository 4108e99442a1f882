"""`dsgejax sweep`, `calibrate` and `devices`."""

import jax
import numpy as np
import pandas as pd
import pytest


def test_sweep_prints_shares_drivers_and_bands(run, tmp_path):
    pd.DataFrame({"y": [1.0, 3.0, 2.0, 4.0]}).to_csv("y.csv", index=False)
    files = "--table t.csv --plot m.png --plot-irfs r.png --out saved"
    status, out, _ = run(f"sweep price.py --draws 512 --method sobol --set rho=0.5 --data y.csv {files}")
    lines = [line.split() for line in out.splitlines()]
    assert status == 0
    assert next(float(line[2]) for line in lines if line[:1] == ["determinate"]) == pytest.approx(80, abs=0.3)
    assert ["indeterminate", "phi", "1"] in [line[:3] for line in lines]
    table = pd.read_csv("t.csv", index_col=[0, 1])
    assert table.loc[("mean", "y"), ["50%", "data"]].tolist() == pytest.approx([2, 2.5])
    assert table.loc[("autocorrelation", "y"), "95%"] == pytest.approx(0.5)
    assert all((tmp_path / name).exists() for name in ("m.png", "r.png", "saved/all/sweep.json"))


@pytest.mark.filterwarnings("default:The model's data are left out")
def test_sweep_goes_on_without_the_models_own_data(run, tmp_path):
    (tmp_path / "lost.py").write_text(
        "import dsgejax as dj\nfrom sweep_models import PRICE\n"
        "model = PRICE.replace(sample=dj.Sample('no.csv'))"
    )
    status, out, err = run("sweep lost.py --draws 10")
    assert status == 0 and "determinate" in out and "data are left out" in err


def test_sweep_maps_determinacy(run):
    status, out, _ = run("sweep price.py --map phi=0.25:1.75:4 rho=0:0.9:3 --table map.csv")
    assert status == 0 and "0.9 |II.." in out
    table = pd.read_csv("map.csv")
    np.testing.assert_array_equal(table["status"] == "OK", table["phi"] > 1)


def test_calibrate_prints_values_to_use_and_fails_if_it_must(run):
    status, out, _ = run("calibrate price.py --free a --target 2*y=6 --standard-errors 0.5 --table fit.csv")
    assert status == 0 and "--set a=1.5" in out and "0.125" in out
    assert pd.read_csv("fit.csv")["fit"].item() == pytest.approx(6)
    status, out, err = run("calibrate price.py --free a --target 2*y=6 --bounds a=:1.2")
    assert status == 1 and "Not converged" in err and "--set" not in out


def test_devices_lists_the_cpu(run):
    status, out, _ = run("devices")
    assert status == 0 and "cpu:0" in out


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without a GPU")
def test_a_missing_gpu_stops_a_command(run):
    status, out, err = run("sweep price.py --device gpu")
    assert (status, out) == (1, "") and "pip install" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep price.py --map phi=2:1 rho=0:1", "expected NAME=LOW:HIGH"),
        ("sweep price.py --map phi=1:2 phi=0:1", "needs two parameters"),
        ("sweep price.py --draws 0", "at least 1"),
        ("calibrate price.py --free a --target z=1", "no variable or parameter"),
        ("calibrate price.py --free a --target y=1 --target y=2", "two targets"),
        ("calibrate price.py --free a --target y=1 --weights 1 2", "one for each target"),
        ("calibrate price.py --free a --target y=1 --bounds a=1", "expected NAME=LOW:HIGH"),
    ],
)
def test_mistakes_are_explained(run, line, message):
    status, _, err = run(line)
    assert status in (1, 2) and message in err
