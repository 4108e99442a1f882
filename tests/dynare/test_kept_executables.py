"""A later `dsgejax run` uses the programs that an earlier one compiled."""

import os
import subprocess
import sys
import zlib
from pathlib import Path

import pytest

import dsgejax as dj

AR = """var y; varexo e; parameters rho; rho = 0.5;
model; y = rho*y(-1) + e; end;
shocks; var e; stderr 2; end;
"""


def test_a_later_process_uses_kept_executables_only_where_they_fit(write, tmp_path):
    cache = tmp_path / "cache"

    def variance(rho, lag=1):
        text = AR.replace("0.5", str(rho)).replace("y(-1)", f"y(-{lag})") + "steady_state_model; y = 0; end;"
        command = [sys.executable, "-m", "dsgejax", "run", write(text + "stoch_simul(order=1, irf=0, ar=1);")]
        environment = os.environ | {
            "DSGEJAX_CACHE": str(cache),
            "PYTHONPATH": str(Path(dj.__file__).parents[1]),
        }
        lines = subprocess.run(
            command, env=environment, capture_output=True, text=True, check=True
        ).stdout.split("\n")
        return [line.split()[-1] for line in lines if line.startswith("y ")]

    assert variance(0.6) == ["6.25", "1", "0.6"]
    kept = {path: path.stat().st_mtime_ns for path in cache.glob("dsgejax-*")}
    assert variance(0.8) == ["11.1111", "1", "0.8"]
    assert kept and {path: path.stat().st_mtime_ns for path in cache.glob("dsgejax-*")} == kept
    for path in kept:
        path.write_bytes(zlib.compress(b"damaged"))
    assert variance(0.6) == variance(0.6) == ["6.25", "1", "0.6"]
    assert variance(1)[0] == "inf"
    assert variance(0.6, lag=2) == ["6.25", "1", "0"]


@pytest.mark.parametrize("order", [2, 3])
def test_kept_executables_beyond_first_order(write, tmp_path, order):
    text = AR + (
        "var w; model; w = y^2; end; steady_state_model; y = 0; w = 0; end; "
        f"stoch_simul(order={order}, irf=2) w;"
    )
    command = [sys.executable, "-m", "dsgejax", "run", write(text)]
    environment = os.environ | {
        "DSGEJAX_CACHE": str(tmp_path / "cache"),
        "PYTHONPATH": str(Path(dj.__file__).parents[1]),
    }
    cold, warm = (
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
        for _ in "12"
    )
    assert cold == warm and "\nw         5.33333 " in cold
