"""The way that a GPU takes its work, run on the CPU: wide batches, halved when memory runs out."""

import jax
import numpy as np
import pytest
from lowering import assert_runs_on_cuda, host_calls
from references import assert_close
from small_runs import MODEL, assert_agrees_with_quadrature, data

import dsgejax as dj
from dsgejax.filtering import likelihood_of
from dsgejax.inference.density import Density, evaluate_many
from dsgejax.runtime import batches, map_rows
from dsgejax.sweeps.block_program import BlockProgram, TracedFunction
from dsgejax.workflow import device_check

FULL = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1 bytes.")


def scaled(factor, row):
    return {"product": factor * row["x"], "sum": row["x"].sum()}


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Sets how many rows fit in memory, and lists each batch that is tried, as its function and size."""

    def pretend(room):
        tried, lowered = [], set()

        def limited(program):
            def run(function, at_once, shared, rows, count):
                assert at_once
                if (kind := (function, getattr(shared, "kernel", None))) not in lowered:
                    lowered.add(kind)
                    assert_runs_on_cuda(jax.vmap(function, (None, 0)), shared, rows)
                tried.append((function, size := len(jax.tree.leaves(rows)[0])))
                if size > room:
                    raise FULL
                return program(function, at_once, shared, rows, count)

            return run

        monkeypatch.setattr(batches, "_PROGRAMS", {key: limited(p) for key, p in batches._PROGRAMS.items()})
        monkeypatch.setattr(batches, "takes_batches", lambda _: True)
        monkeypatch.setattr(batches, "workers", lambda: jax.devices()[:1])
        monkeypatch.setattr(batches, "_widest", {})
        return tried

    return pretend


@pytest.mark.parametrize("block", [1, 8])
def test_any_number_of_rows(block):
    for count in (1, 2, 7, 8, 9, 100):
        x = np.arange(3.0 * count).reshape(count, 3)
        found = map_rows(scaled, np.float64(2), {"x": x}, block=block)
        assert (found["product"] == 2 * x).all() and (found["sum"] == x.sum(axis=1)).all()


def test_a_batch_is_halved_until_it_fits_and_stays_so(as_on_a_gpu):
    tried, x = as_on_a_gpu(room=20), np.arange(100.0)[:, None]
    for _ in range(2):
        np.testing.assert_array_equal(map_rows(scaled, np.float64(2), {"x": x})["product"], 2 * x)
    assert [size for _, size in tried] == [128, 64, 32] + [16] * 14


def test_no_room_for_one_row_is_an_error_with_a_cure(as_on_a_gpu):
    as_on_a_gpu(room=0)
    with pytest.raises(dj.ModelError, match="Even one draw"):
        map_rows(scaled, np.float64(2), {"x": np.ones((4, 1))})


@pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"sampler": "nuts", "chains": 9, "draws": 5},
        {"sampler": "metropolis", "chains": 9, "draws": 5},
        {"sampler": "chees", "chains": 16, "draws": 5},
        {"sampler": "smc", "chains": 2, "draws": 50},
    ],
    ids=lambda options: options["sampler"],
)
@pytest.mark.slow
def test_samplers_give_the_same_draws_in_batches_that_must_shrink(as_on_a_gpu, options):
    expected = dj.estimate(MODEL, data(), warmup=20, progress=False, **options)
    tried = as_on_a_gpu(room=8)
    assert_close(
        dj.estimate(MODEL, data(), warmup=20, progress=False, **options).draws.array,
        expected.draws.array,
        1e-6,
    )
    assert len({function for function, size in tried if size > 8}) == 2


@pytest.mark.slow
def test_the_surrogate_sampler_runs_in_batches(as_on_a_gpu):
    as_on_a_gpu(room=64)  # 32-bit training rounds otherwise in batches, so only distributions can agree
    assert_agrees_with_quadrature(
        dj.estimate(MODEL, data(), sampler="surrogate", chains=8, draws=400, progress=False)
    )


@pytest.mark.slow
def test_the_check_of_a_device_sees_an_error_and_names_the_settings(monkeypatch):
    monkeypatch.setattr(device_check, "_SECONDS", 0.01)
    density = Density(likelihood_of(MODEL, data()))
    check = device_check.check_device(density)
    assert check.agrees and check.table["largest error"].max() < 1e-10 and "No GPU" in check.verdict
    monkeypatch.setattr(device_check, "evaluate_many", lambda d, points: evaluate_many(d, points + 1e-4))
    assert "Do not rely" in device_check.check_device(density).verdict
    rates = {16: 1e3, 256: 9e3, 4096: 1e4}
    assert "--sampler chees --chains 512" in device_check.verdict(True, rates, 3e3, gpus=2)
    assert "--device cpu" in device_check.verdict(True, rates, 8e3, gpus=1)


def test_a_sweep_halves_its_batch_too(monkeypatch):
    evaluate = BlockProgram.__call__

    def limited(program, columns):
        if program.step > 4:
            raise FULL
        return evaluate(program, columns)

    monkeypatch.setattr(BlockProgram, "__call__", limited)
    np.testing.assert_array_equal(
        dj.sweep(lambda p: -p["x"], {"x": np.arange(50)}, batch_size=16), -np.arange(50)
    )


def test_a_sweep_lowers_for_cuda():
    traced = TracedFunction(lambda p: dj.moments(dj.solve(MODEL, p)).std, {"rho": float})
    assert host_calls(BlockProgram(traced, jax.devices()[:1], 256).trace()) == []
