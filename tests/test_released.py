"""What each release saved opens whole and continues, and its seeds keep their results."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from references import assert_close
from released_calls import LATER_RUNS, RUNS, SWEPT, seeded_results, swept
from small_runs import MODEL, by_quadrature, data, log_posterior

import dsgejax as dj

RELEASES = {"0415d51": RUNS, "dc4379a": LATER_RUNS}
FOLDER = Path(__file__).parent / "released"

pytestmark = [
    pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:The run began with other library versions"),
]


@pytest.fixture(params=RELEASES)
def release(request):
    return FOLDER / request.param


@pytest.fixture
def copy(tmp_path):
    return lambda folder: shutil.copytree(folder, tmp_path / folder.name)


def test_a_finished_run_opens_whole(release):
    posterior = dj.load_posterior(release / "nuts", model=MODEL)
    summary = pd.read_csv(release / "nuts" / "summary.csv", index_col=0)
    assert_close(posterior.summary().drop(columns="prior"), summary.drop(columns="prior"), 1e-12)
    assert posterior.priors == MODEL.priors and posterior.model is MODEL and posterior.notes == ()
    pd.testing.assert_frame_equal(posterior.data, data(), check_names=False)


def test_extending_a_run_keeps_its_draws_bit_for_bit(release, copy):
    folder, stored = copy(release / "nuts"), dj.load_posterior(release / "nuts")
    # Another processor would get other last bits from the unbounded points. This makes sure that we do.
    with np.load(folder / "checkpoint.npz") as file:
        arrays = dict(file)
    np.savez(folder / "checkpoint.npz", **arrays | {"points": arrays["points"] * (1 + 1e-14)})
    for draws in (30, 40, 45):
        longer = dj.estimate(MODEL, data(), out=folder, **{**stored.settings, "draws": draws})
        np.testing.assert_array_equal(longer.draws.array[..., :30], stored.draws.array)
        for name, values in stored.statistics.items():
            np.testing.assert_array_equal(longer.statistics[name][:, :30], values)
    assert {values.shape for values in dj.load_posterior(folder).statistics.values()} == {(2, 45)}


@pytest.mark.parametrize("name", [name for name, (_, stop) in RUNS.items() if stop > 0])
def test_an_interrupted_run_of_the_first_release_continues(copy, name):
    folder, settings = copy(FOLDER / "0415d51" / name), RUNS[name][0]
    with pytest.raises(dj.ModelError, match="unfinished"):
        dj.load_posterior(folder)
    with np.load(folder / "checkpoint.npz") as file:
        before = dict(file)
    posterior = dj.estimate(MODEL, data(), out=folder, progress=False, **settings)
    assert posterior.draws["rho"].shape == (settings["chains"], settings["draws"])
    assert_close(posterior.statistics["lp"], log_posterior(*posterior.draws.values()))
    mean, std, _ = by_quadrature()
    assert np.all(np.abs(posterior.summary()["mean"] - mean) < 0.7 * std)
    with np.load(folder / "checkpoint.npz") as after:
        assert set(after) >= {key for key in before if not key.startswith("window")}
        if "points" in before:
            np.testing.assert_array_equal(after["points"][:, : before["points"].shape[1]], before["points"])


def test_a_run_that_stopped_in_its_warm_up_goes_on_to_the_releases_draws(release, copy):
    posterior = dj.estimate(
        MODEL, data(), out=copy(release / "nuts-in-warmup"), **RELEASES[release.name]["nuts"][0]
    )
    assert_close(posterior.draws.array, dj.load_posterior(release / "nuts").draws.array, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, (_, stop) in LATER_RUNS.items() if stop > 0])
def test_every_sampler_goes_on_to_the_draws_of_the_second_release(copy, name):
    folder, settings = copy(FOLDER / "dc4379a" / name), LATER_RUNS[name][0]
    posterior = dj.estimate(MODEL, data(), out=folder, progress=False, **settings)
    if name in ("surrogate-in-warmup", "surrogate-in-learning"):
        # Learning amplifies the rounding of single precision, which differs between processors.
        assert "One draw in 100" in posterior.notes[-1]
        mean, std, _ = by_quadrature()
        assert np.all(np.abs(posterior.summary()["mean"] - mean) < 0.7 * std)
    else:
        assert_close(posterior.draws.array, np.load(folder / "unbroken.npy"), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["inversion", "particles"])
def test_a_run_by_a_nonlinear_filter_opens_with_its_likelihood_and_is_extended(copy, name):
    folder = copy(FOLDER / "dc4379a" / name)
    stored = dj.load_posterior(folder, model=MODEL)
    smoothed = stored.smooth(draws=4, progress=False).median.variables["y"]
    assert_close(smoothed, data().y, 1e-8)
    longer = dj.estimate(MODEL, data(), out=folder, progress=False, **{**stored.settings, "draws": 35})
    np.testing.assert_array_equal(longer.draws.array[..., :30], stored.draws.array)
    assert longer.draws["rho"].shape == (2, 35)


def test_a_sweep_opens_without_its_function(release):
    found, (rho, sigma) = dj.load_sweep(release / "sweep"), (SWEPT[name][:3] for name in SWEPT)
    assert_close(found["moments"].std.array[:3, :, 1], sigma / np.sqrt(1 - rho**2))
    assert_close(found["irf"].array[:3, :, 0, 1, 2], sigma * rho**2)
    rule = found["solution"].decision_rule  # The first release stored it without names.
    assert_close(getattr(rule, "array", rule)[:3, :, 0, 0], rho)
    np.testing.assert_array_equal(found["pair"][0], found["solution"].status)
    assert (found["solution"].status[3] == dj.Status.NO_STABLE_SOLUTION).all()
    with pytest.raises(dj.ModelError, match="unfinished, with 7 of 12"):
        dj.load_sweep(release / "sweep-interrupted")


@pytest.mark.parametrize(("name", "stored"), [("sweep", 12), ("sweep-interrupted", 7)])
def test_the_same_call_continues_a_sweep_and_another_is_refused(release, copy, name, stored):
    folder = copy(release / name)
    with pytest.raises(dj.ModelError, match="does not give the stored results"):
        dj.sweep(lambda p: swept(p | {"mu": 1.001}), SWEPT, out=folder)
    for place, leaf in enumerate(jax.tree.leaves(dj.sweep(swept, SWEPT, out=folder))):
        new, old = leaf.reshape(12, -1), np.load(release / "sweep" / f"result-{place}.npy").reshape(12, -1)
        np.testing.assert_array_equal(new[:stored], old[:stored])
        np.testing.assert_allclose(new, old, rtol=1e-10, atol=1e-12)
    assert_close(dj.load_sweep(folder)["irf"]["e"]["y"][0, :, 0], SWEPT["sigma"][0])  # now with names


def test_seeds_keep_their_results(release):
    expected = json.loads((release / "seeded.json").read_text())
    for name, values in seeded_results().items():
        assert_close(values, expected[name], 1e-10, message=name)
