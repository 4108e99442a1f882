"""Sweeps that are saved as they go, interrupted and continued."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from filelock import FileLock
from sweep_models import PRICE

import dsgejax as dj
from dsgejax.runtime import write_atomically
from dsgejax.sweeps.block_program import BlockProgram

DRAWS = {"x": np.arange(6000.0).reshape(2, 3000)}


def powers(p):
    return {"square": p["x"] ** 2, "pair": jnp.stack([p["x"], -p["x"]]), "odd": p["x"] % 2 == 1}


def assert_right(result):
    x = DRAWS["x"]
    np.testing.assert_array_equal(result["square"], x**2)
    np.testing.assert_array_equal(result["pair"], np.stack([x, -x], axis=-1))
    np.testing.assert_array_equal(result["odd"], x % 2 == 1)


def test_an_interrupted_sweep_computes_only_what_is_missing(tmp_path, monkeypatch):
    evaluate, seen, stop_at = BlockProgram.__call__, [], [3000]

    def watched(program, columns):
        if stop_at[0] in columns[0]:
            raise KeyboardInterrupt
        seen.extend(columns[0])
        return evaluate(program, columns)

    monkeypatch.setattr(BlockProgram, "__call__", watched)
    with pytest.raises(KeyboardInterrupt):
        dj.sweep(powers, DRAWS, out=tmp_path)
    assert 0 < len(seen) < 6000
    stop_at[0] = -1
    for batch_size in (5, None):
        assert_right(dj.sweep(powers, DRAWS, out=tmp_path, batch_size=batch_size))
        assert sorted(seen) == list(range(6000))


def test_the_folder_is_plain_numpy_and_results_cannot_change_it(tmp_path):
    dj.sweep(powers, DRAWS, out=tmp_path)["square"][:] = 0
    files = json.loads((tmp_path / "sweep.json").read_text())["results"]
    assert_right({path[2:-2]: np.load(tmp_path / file) for file, path in files.items()})
    np.testing.assert_array_equal(np.load(tmp_path / "draws.npy")["x"], DRAWS["x"])


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jitted"])
def test_other_draws_and_other_functions_are_refused(tmp_path, wrap):
    def function(last=1.0, key="y"):
        table = np.append(np.zeros(5000), last)
        scaled = wrap(lambda x: (x * table).sum())
        return lambda p: {key: scaled(p["x"])}

    draws = {"x": np.array([1.0, 2.0])}
    dj.sweep(function(), draws, out=tmp_path)
    for other in ({"x": np.array([1.0, 2.5])}, {"x": np.array([1.0, 2.0, 3.0])}, draws | {"z": 0.0}):
        with pytest.raises(dj.ModelError, match="over other draws"):
            dj.sweep(function(), other, out=tmp_path)
    for other in (function(last=1 + 1e-12), function(key="z")):
        with pytest.raises(dj.ModelError, match="of another function"):
            dj.sweep(other, draws, out=tmp_path)
    np.testing.assert_array_equal(dj.sweep(function(), draws, out=tmp_path)["y"], [1, 2])


def test_the_same_function_of_another_parameter_is_refused(tmp_path):
    draws = {"x": [1.0, 2.0], "y": [10.0, 20.0]}
    dj.sweep(lambda p: -p["x"], draws, out=tmp_path)
    with pytest.raises(dj.ModelError, match="of another function"):
        dj.sweep(lambda p: -p["y"], draws, out=tmp_path)


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("result-0.npy", None, "damaged"),
        ("result-1.npy", "", "damaged"),
        ("done-0.json", "[[", "damaged"),
        ("sweep.json", "{", "damaged"),
        ("sweep.json", '{"format": 2}', "format"),
        ("sweep.json", None, "holds other files"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, file, content, message):
    dj.sweep(powers, DRAWS, out=tmp_path)
    (tmp_path / file).unlink() if content is None else (tmp_path / file).write_text(content)
    with pytest.raises(dj.ModelError, match=message):
        dj.sweep(powers, DRAWS, out=tmp_path)


def test_a_file_or_a_folder_in_use_is_left_alone(tmp_path):
    with FileLock(tmp_path / "sweep.lock"), pytest.raises(dj.ModelError, match="Another sweep"):
        dj.sweep(powers, DRAWS, out=tmp_path)
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(dj.ModelError, match="is a file"):
        dj.sweep(powers, DRAWS, out=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_saved_sweep_opens_by_name_without_its_function(tmp_path):
    def results(p):
        solution = dj.solve(PRICE, p)
        return {
            "solution": solution,
            "path": dj.simulate(solution, 2),
            "moments": dj.moments(solution),
            "pair": (dj.irf(solution, 3), [p["rho"], None]),
        }

    made = dj.sweep(results, dj.grid({"rho": [0.1, 0.5, 1.5], "phi": [2, 3.0]}), out=tmp_path)
    found = dj.load_sweep(tmp_path)
    for read in (
        lambda r: r["solution"].status,
        lambda r: r["solution"].decision_rule["q"]["e"],
        lambda r: r["solution"].parameters["phi"],
        lambda r: r["moments"].std["q"],
        lambda r: r["pair"][0]["e"]["q"],
        lambda r: r["pair"][1][0],
        lambda r: r["path"].shocks["e"],
    ):
        np.testing.assert_array_equal(read(found), read(made), strict=True)
    assert (
        found["moments"].std.to_frame().equals(made["moments"].std.to_frame()) and found["pair"][1][1] is None
    )
    with pytest.raises(dj.ModelError, match="no saved sweep"):
        dj.load_sweep(tmp_path / "elsewhere")


def test_another_spelling_continues_and_a_change_for_one_draw_does_not(tmp_path):
    draws = {"x": np.arange(3000.0)}
    dj.sweep(lambda p: 2 * p["x"], draws, out=tmp_path)
    np.testing.assert_array_equal(dj.sweep(lambda p: p["x"] + p["x"], draws, out=tmp_path), 2 * draws["x"])
    with pytest.raises(dj.ModelError, match="another function"):
        dj.sweep(lambda p: 2 * p["x"] + (p["x"] == 1234), draws, out=tmp_path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail(path):
        path.write_text("half")
        raise OSError("full")

    write_atomically(tmp_path / "a.txt", lambda path: path.write_text("old"))
    with pytest.raises(OSError, match="full"):
        write_atomically(tmp_path / "a.txt", fail)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
