"""A kept trace saves tracing and is never stale; and large models are warned of busy cores."""

import os
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

import dsgejax as dj
from dsgejax.runtime import busy, traces
from dsgejax.solver.programs import programs_of


@pytest.fixture
def folder(tmp_path):
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path / "traces"
    jax.config.update("jax_compilation_cache_dir", before)


def cubed(name, traced):
    """A new function each time, so that JAX remembers nothing of it. It notes when it is traced."""

    def function(x):
        traced.append(name)
        return [x**3]

    return jax.jit(lambda x: traces.kept_trace(function, function, lambda: name, [x], [x])[0])


def test_a_trace_serves_only_its_own_name_shapes_and_source(folder, monkeypatch):
    traced = []
    for name, x in (("a", 2.0), ("a", 3.0), ("b", 2.0), ("a", np.ones(2)), (None, 2.0), (None, 2.0)):
        np.testing.assert_array_equal(cubed(name, traced)(x), np.power(x, 3))
    monkeypatch.setattr(traces, "SOURCE_HASH", b"a later release")
    cubed("a", traced)(2.0)
    assert traced == ["a", "b", "a", None, None, "a"]


def test_a_torn_trace_is_replaced_and_old_ones_go(folder, monkeypatch):
    traced = []
    cubed("a", traced)(2.0)
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    assert [cubed("a", traced)(2.0) for _ in range(2)] == [8, 8]
    assert traced == ["a", "a"]
    monkeypatch.setattr(traces, "_KEPT_TRACES", 1)
    os.utime(file, (0, 0))
    cubed("b", traced)(2.0)
    assert not file.exists()


def test_transformations_go_through_a_kept_trace(folder):
    cubed("a", [])(2.0)
    assert jax.vmap(jax.hessian(cubed("a", [])))(np.array([1.0, 2.0])).tolist() == [6, 12]


def autoregression(scale=1.0, shape=jnp.tanh, **changes):
    return dj.Model(
        lambda lag, now, lead, shock, p: [now.y - p.rho * shape(lag.y) - scale * shock.e],
        variables="y",
        shocks="e",
        observables="y",
        **{"parameters": {"rho": 0.5}, "steady_state": {"y": 0}} | changes,
    )


def test_whatever_changes_a_likelihood_changes_the_fingerprint():
    trend = {"observation_trends": {"y": "rho"}}
    variants = [
        *({}, {"scale": 1 + 2e-16}, {"shape": jnp.sin}, {"parameters": {"rho": 1}}),
        *({"steady_state": {"y": 1e-9}}, {"steady_state": None}, {"steady_state": None, "guess": {"y": 0}}),
        *({"measurement_errors": {"y": "rho"}}, {"check_steady_state": False}, {"filter_start": "wide"}),
        *(trend, trend | {"sample": dj.Sample(demean=True)}),
    ]
    found = [programs_of(autoregression(**each)).fingerprint for each in variants]
    assert len(set(found) - {None}) == len(variants)
    assert programs_of(autoregression()).fingerprint == found[0]
    # A derivative of the user's own is in no graph.
    assert programs_of(autoregression(shape=jax.nn.relu)).fingerprint is None


def test_a_likelihood_from_a_kept_trace_reads_the_data_and_the_edited_model(folder):
    for scale, y in ((1.0, [0.3, 1.0]), (1.0, [-2.0, 0.1]), (2.0, [0.3, 1.0])):
        expected = stats.norm.logpdf([y[0], y[1] - y[0] / 2], 0, [scale / 0.75**0.5, scale]).sum()
        assert dj.log_likelihood(autoregression(scale), np.array(y)[:, None]) == pytest.approx(expected)
    assert len(list(folder.iterdir())) == 2


@pytest.mark.skipif(os.cpu_count() == 1, reason="BLAS has one thread")
def test_only_a_large_model_on_a_busy_machine_with_blas_threads_is_warned_and_only_once(monkeypatch):
    monkeypatch.setattr(busy, "_warned", [])

    def count(size, load, threads):
        monkeypatch.setattr(os, "getloadavg", lambda: (load, 0, 0), raising=False)
        with threadpool_limits(threads, "blas"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            busy.warn_of_busy_cores(size)
        return sum("OPENBLAS_NUM_THREADS=1" in str(each.message) for each in caught)

    cases = [(99, 999, 2), (100, 0, 2), (100, 999, 1), (100, 999, 2), (100, 999, 2)]
    assert [count(*each) for each in cases] == [0, 0, 0, 1, 0]
