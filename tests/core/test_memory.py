"""Counts that cannot fit in memory are refused before any work, and all others are not."""

import numpy as np
import pytest

import dsgejax as dj
from dsgejax.cli import main
from dsgejax.core import memory
from dsgejax.core.arguments import checked_count

BILLION = 10**9


@pytest.fixture(autouse=True)
def limited(tmp_path, monkeypatch):
    """A container with 1.2 GB."""
    (tmp_path / "memory.max").write_text("1200000000\n")
    monkeypatch.setattr(memory, "_CONTAINER_LIMIT", tmp_path / "memory.max")


def test_the_limit_follows_from_the_memory():
    assert checked_count(15_000_000, "periods", each=10) == 15_000_000
    for count in (15_000_001, 1e9, np.int64(2**62), 10**400):
        with pytest.raises(dj.ModelError, match=r"`periods` is .* the limit of 15,000,000.* 1.2 GB"):
            checked_count(count, "periods", each=10)
    assert checked_count(2**40, "seed") == 2**40


def test_ulimit_is_a_limit(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (10**9, resource.RLIM_INFINITY))
    assert memory.memory_limit() == 10**9


@pytest.mark.parametrize(
    "call",
    [
        lambda model: dj.sample_prior(model, BILLION),
        lambda model: dj.prior_predictive(model, draws=BILLION),
        lambda model: dj.prior_predictive(model, draws=1000, periods=10**6),
        lambda model: dj.irf(dj.solve(model), peg=dj.Peg("r", shock="e_r", periods=BILLION)),
        lambda model: dj.grid(dict.fromkeys("abc", np.arange(1000))),
        lambda model: dj.sweep(lambda p: p["a"] * np.ones(10**4), {"a": np.arange(10**5)}),
    ],
)
def test_functions_name_the_limit(call):
    with pytest.raises(dj.ModelError, match="above the limit of"):
        call(dj.load_model("nk3"))


@pytest.mark.parametrize(
    "line",
    [
        "sweep nk3 --draws",
        "sweep nk3 --periods",
        "irf nk3 --periods",
        "irf nk3 --delay",
        "moments nk3 --lags",
        "decompose nk3 --horizons",
        "simulate nk3 --periods",
        "simulate nk3 --burn-in",
        "simulate nk3 --extended-path",
        "foresight nk3 --shock e_r=1 --periods",
    ],
)
def test_commands_name_the_limit(line, capsys):
    assert main([*line.split(), "1e9"]) == 1
    assert "1,000,000,000, above the limit of" in capsys.readouterr().err


def test_a_command_that_runs_out_of_memory_later_says_so(monkeypatch, capsys):
    monkeypatch.setattr("dsgejax.cli.modelling.models.run", lambda arguments: np.empty(2**58))
    assert main(["models"]) == 1
    assert "exceeds the 1.2 GB of memory" in capsys.readouterr().err
