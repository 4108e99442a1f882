"""Sweeps against closed forms, however the work is divided."""

import logging
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from sweep_models import PRICE, exact_impact, price_impact

import dsgejax as dj
from dsgejax.runtime.batches import fitting_batch_size
from dsgejax.sweeps.block_program import TracedFunction


def square(p):
    return p["x"] ** 2


@pytest.mark.parametrize("batch_size", [None, 7])
def test_every_draw_keeps_its_place_and_status(batch_size):
    draws = dj.sample_prior(PRICE, 3001)
    draws["phi"][5] = np.nan
    result = dj.sweep(price_impact, draws, batch_size=batch_size)
    np.testing.assert_allclose(result["impact"], exact_impact(draws), rtol=1e-10)
    stable, active = draws["rho"] < 1, draws["phi"] > 1
    assert (result["status"][stable & active] == dj.Status.OK).all()
    assert (result["status"][stable & (draws["phi"] < 1)] == dj.Status.INDETERMINATE).all()
    assert (result["status"][~stable & active] == dj.Status.NO_STABLE_SOLUTION).all()
    assert result["status"][5] != dj.Status.OK


def test_results_keep_their_names_and_take_the_grids_axes():
    points = dj.grid({"a": [1, 2, 3], "b": [0.5, 4.0]})
    solutions = dj.sweep(lambda p: dj.solve(PRICE, p), points | {"phi": 3.0})
    np.testing.assert_allclose(solutions.steady_state["y"], np.outer([1, 2, 3], [0.5, 4]))
    np.testing.assert_allclose(solutions.decision_rule["q"]["e"], np.full((3, 2), 0.4))
    assert len(solutions.to_frame()) == 6


@pytest.mark.parametrize("batch_size", [1, 3, 2000])
def test_any_number_of_draws(batch_size):
    for count in [1, 2, 3, 1023, 1024, 1025, *np.random.default_rng(0).integers(4, 100_000, 3)]:
        x = np.arange(count, dtype=float)
        np.testing.assert_array_equal(dj.sweep(square, {"x": x}, batch_size=batch_size), x**2)


def test_draws_may_be_a_frame_a_list_or_seeds():
    np.testing.assert_array_equal(dj.sweep(square, pd.DataFrame({"x": [2.0, 3.0]})), [4, 9])
    np.testing.assert_array_equal(dj.sweep(square, {"x": [2.0, 3.0]}), [4, 9])
    noise = dj.sweep(lambda p: jax.random.bits(jax.random.key(p["seed"])), {"seed": np.arange(3)})
    assert noise[2] == jax.random.bits(jax.random.key(2))


def test_results_need_not_be_floats_or_depend_on_the_draw():
    flags, empty, one = dj.sweep(lambda p: (p["x"] > 1, jnp.zeros(0), 1), {"x": [1.0, 2.0]})
    assert (flags.tolist(), empty.shape, one.tolist()) == ([False, True], (2, 0), [1, 1])


def test_one_compilation_serves_all_draws_and_later_sweeps(caplog):
    def compilations(count):
        caplog.clear()
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            dj.sweep(lambda p: p["x"] * 17.25, {"x": np.ones(count)})
        return caplog.text.count("Finished XLA compilation")

    assert [compilations(5000), compilations(77)] == [1, 0]


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jitted"])
def test_a_function_sees_the_current_values_of_what_it_reads(wrap):
    for last in (1.0, 2.0):
        table = np.append(np.zeros(5000), last)
        scaled = wrap(lambda x, table=table: (x * table).sum())
        assert dj.sweep(lambda p, scaled=scaled: scaled(p["x"]), {"x": [3.0]}) == 3 * last


def test_functions_that_differ_only_in_the_parameter_they_read_are_told_apart():
    draws = {"x": [1.0, 2.0], "y": [10.0, 20.0]}
    for name, values in draws.items():
        np.testing.assert_array_equal(dj.sweep(lambda p, name=name: -p[name], draws), np.negative(values))


def test_a_sweep_can_be_differentiated():
    x = np.array([1.0, 2.0])
    np.testing.assert_allclose(jax.grad(lambda x: dj.sweep(square, {"x": x}).sum())(x), 2 * x)
    assert jax.grad(lambda c: dj.sweep(lambda p: c * p["x"], {"x": x}).sum())(1.0) == 3
    np.testing.assert_allclose(jax.jit(lambda c: c * dj.sweep(square, {"x": x}))(2.0), [2, 8])


def test_a_gpus_batch_fits_its_free_memory():
    traced = TracedFunction(
        lambda p: jax.jit(lambda x: jnp.sin(x * jnp.ones(2**17)).sum())(p["x"]), {"x": float}
    )

    def batch(free, count=10**6):
        memory = {"bytes_limit": 2**33, "bytes_in_use": 2**33 - free}
        return fitting_batch_size(
            traced.jaxpr.jaxpr, [SimpleNamespace(platform="gpu", memory_stats=lambda: memory)], count
        )

    assert 2**20 * batch(2**30) in (2**26, 2**27, 2**28)  # a draw needs a few arrays of 1 MiB
    assert batch(2**32) == 4 * batch(2**30)
    assert (batch(1000), batch(2**32, count=20)) == (1, 32)


@pytest.mark.parametrize(
    ("function", "draws", "message"),
    [
        (square, {"x": [1.0, 2.0], "y": [1.0]}, "need one shape"),
        (square, {"x": []}, "no draws"),
        (square, {}, "no draws"),
        (square, {"x": ["a"]}, "real numbers"),
        (square, [{"x": 1.0}], "must be a dict"),
        (PRICE, {"x": [1.0]}, "needs a function"),
        (lambda p: float(p["x"]), {"x": [1.0]}, "is compiled"),
        (lambda p: None, {"x": [1.0]}, "returns no numbers"),
        (price_impact, {"roh": [0.5]}, "Did you mean 'rho'"),
    ],
)
def test_bad_requests_are_explained(function, draws, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.sweep(function, draws)


def test_a_saved_sweep_tells_apart_the_data_of_two_likelihoods(tmp_path):
    def sweep(level, out=None):
        data = np.full((300, 1), level)
        return dj.sweep(lambda p: dj.log_likelihood(PRICE, data, p), {"rho": [0.5]}, out=out)[0]

    assert sweep(2.0, tmp_path) > sweep(3.0) + 30
    with pytest.raises(dj.ModelError, match="another folder"):
        sweep(3.0, tmp_path)
