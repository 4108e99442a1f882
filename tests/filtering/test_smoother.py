import jax
import numpy as np
import pytest
import small_runs
from references import assert_close
from small_models import INDETERMINATE, NO_LAGS, noisy_nk3, sample_case

import dsgejax as dj

CASES = pytest.mark.parametrize("case", ["stationary", "diffuse"])


@CASES
def test_smoother_is_the_conditional_mean(case):
    solution, data, joint = sample_case(case, 10)
    history, (mean, _) = dj.smooth(solution, data), joint.given(data)
    assert_close(history.variables.to_frame(), joint.steady + joint.variables @ mean, 1e-10)
    assert_close(history.shocks.to_frame(), joint.shocks @ mean, 1e-10)
    (noisy,) = solution.model.measurement_errors
    frame, column = history.to_frame(), data[:, solution.model.observables.index(noisy)]
    assert_close((frame[noisy] + frame[f"error in {noisy}"])[~np.isnan(column)], column[~np.isnan(column)])


@CASES
def test_filter_is_the_mean_given_the_past(case):
    solution, data, joint = sample_case(case, 11)
    result = dj.kalman_filter(solution, data)
    variables, shocks, predictions = (
        t.to_frame() for t in (result.variables, result.shocks, result.predictions)
    )
    for t in range(1, 9):
        mean, _ = joint.given(data[: t + 1])
        assert_close(variables.loc[t], joint.steady + joint.variables[t] @ mean, 1e-10)
        assert_close(shocks.loc[t], joint.shocks[t] @ mean, 1e-10, floor=1)
        assert_close(predictions.loc[t + 1], joint.steady + joint.variables[t + 1] @ mean, 1e-10)
    assert np.abs(variables.loc[0]).max() < 10, "a level that nothing has shown yet stays at its steady state"


@CASES
def test_draws_have_the_conditional_distribution(case):
    solution, data, joint = sample_case(case, 10)
    mean, root = joint.given(data)
    draws = np.asarray(dj.sample_smoothed(solution, data, draws=20_000).variables.array).swapaxes(1, 2)
    std = np.linalg.norm(joint.variables @ root, axis=-1)
    errors = np.abs(draws.mean(axis=0) - joint.steady - joint.variables @ mean)
    assert (errors < 4.5 * std / np.sqrt(20_000) + 1e-10).all()
    np.testing.assert_allclose(draws.std(axis=0), std, rtol=0.025, atol=1e-10)


@CASES
def test_contributions_add_up_to_the_data(case):
    solution, data, joint = sample_case(case, 10)
    model, frame = solution.model, dj.historical_decomposition(solution, data).to_frame()
    totals = np.column_stack([frame[name].sum(axis=1) for name in model.observables])
    assert_close(totals[~np.isnan(data)], data[~np.isnan(data)], 1e-12)
    mean, _ = joint.given(data)
    for place, shock in enumerate(model.shocks):
        alone = mean * joint.shocks[:, place].sum(axis=0)
        assert_close(frame.xs(shock, axis=1, level="source"), joint.variables @ alone, 1e-10)


def test_a_trending_series_that_is_never_seen_leaves_the_rest_right():
    solution, data, _ = sample_case("diffuse", 10)
    data[:, 0] = np.nan
    seen, distance = ~np.isnan(data[:, 1]), abs(np.arange(10) - np.arange(10)[:, None])
    cycle = 0.7**distance / (1 - 0.49)
    expected = cycle[:, seen] @ np.linalg.solve((cycle + 0.64 * np.eye(10))[seen][:, seen], data[seen, 1])
    frame = dj.smooth(solution, data).to_frame()
    assert_close(frame["c"], expected, 1e-10)
    assert_close(frame["a"], np.zeros(10), 1e-10, floor=1)


def test_a_model_without_lags():
    solution, data = dj.solve(NO_LAGS), np.array([5, np.nan, -1])
    for function in (dj.smooth, dj.kalman_filter):
        assert_close(function(solution, data).shocks.array, [[1, 0, -1]])
    assert_close(dj.forecast(solution, data, 2).std.array, [[3, 3]])


def test_a_failed_solution_gives_nan():
    solution, data = dj.solve(noisy_nk3(), INDETERMINATE, check=False), np.ones((10, 2))
    for function in (dj.smooth, dj.kalman_filter, dj.historical_decomposition):
        assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(function(solution, data)))


@pytest.mark.parametrize("function", [dj.smooth, dj.kalman_filter, dj.historical_decomposition])
def test_observables_that_the_shocks_cannot_fit_are_explained(function):
    solution = dj.solve(noisy_nk3(), {"s_g": 0, "s_u": 0, "noise": 0})
    with pytest.raises(dj.ModelError, match="an identity ties"):
        function(solution, np.random.default_rng(0).normal(size=(10, 2)))


@pytest.mark.slow
def test_a_unit_root_that_the_defaults_lack_is_found_in_a_batch():
    y = np.array([[2.0], [np.nan], [4.0]])

    def results(rho):
        solution = dj.solve(small_runs.MODEL, {"rho": rho})
        return [
            dj.smooth(solution, y).variables["y"][1],
            dj.historical_decomposition(solution, y)["y"].array.sum(axis=0)[1],
            dj.kalman_filter(solution, y).variables["y"][1],
            dj.forecast(solution, y, 1).mean["y"][0],
            dj.sample_smoothed(solution, y).variables["y"][2],
        ]

    def closed_form(rho):
        """The deviations from the mean of one are 1 and 3."""
        between = 1 + 4 * rho / (1 + rho**2)
        return [between, between, 1 + rho, 1 + 3 * rho, 4]

    assert_close(np.transpose(jax.vmap(results)(np.array([0.5, 1.0]))), [closed_form(0.5), closed_form(1.0)])
    slope = jax.grad(lambda rho: dj.smooth(dj.solve(small_runs.MODEL, {"rho": rho}), y).variables["y"][1])(
        0.5
    )
    assert_close(slope, 4 * 0.75 / 1.25**2)
