import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from references import assert_close
from small_models import INDETERMINATE, noisy_nk3, sample_case

import dsgejax as dj

PATH = np.array([0.5, np.nan, -1])


def assert_describes(result, levels, loadings):
    assert_close(result.mean.to_frame(), levels, 1e-10)
    assert_close(result.std.to_frame(), np.linalg.norm(loadings, axis=-1), 1e-10)


@pytest.mark.parametrize("case", ["stationary", "diffuse"])
def test_forecast_of_the_observables_is_their_conditional_distribution(case):
    solution, data, joint = sample_case(case, 15)
    model = solution.model
    frame = pd.DataFrame(data, pd.period_range("2000Q1", periods=10, freq="Q"), model.observables)
    result, (mean, root) = dj.forecast(solution, frame, 5, observed=True), joint.given(data)
    steady = joint.steady[[model.variables.index(name) for name in model.observables]]
    assert_describes(result, steady + joint.observables[10:] @ mean, joint.observables[10:] @ root)
    assert_close(result.upper.to_frame() - result.mean.to_frame(), 1.6448536270 * result.std.to_frame())
    assert list(map(str, result.to_frame().index[:2])) == ["2002Q3", "2002Q4"]
    assert_close(result.history.to_frame().to_numpy()[~np.isnan(data)], data[~np.isnan(data)])


def test_conditions_are_like_more_data():
    solution, data, joint = sample_case("stationary", 15)
    result = dj.forecast(solution, data, 5, conditions={"infl": PATH, "x": 2})
    mean, root = joint.given(data, joint.variables[[10, 12, 10], [1, 1, 0]], [0.5, -1, 2])
    assert_describes(result, joint.steady + joint.variables[10:] @ mean, joint.variables[10:] @ root)
    assert_close(result.shocks.to_frame(), joint.shocks[10:] @ mean, 1e-10)


def test_instruments_offset_the_other_shocks():
    solution, data, joint = sample_case("stationary", 15)
    options = {"conditions": {"r": PATH}, "instruments": "e_r"}
    (mean, root), rows, levers = joint.given(data), joint.variables[[10, 12], 2], joint.shocks[10:, 2].T
    correction = levers @ np.linalg.pinv(rows @ levers)
    mean, root = mean + correction @ ([0.5, -1] - rows @ mean), root - correction @ rows @ root
    levels, loadings = joint.steady + joint.variables[10:] @ mean, joint.variables[10:] @ root
    assert_describes(dj.forecast(solution, data, 5, **options), levels, loadings)

    draws = np.asarray(dj.sample_forecast(solution, data, 5, draws=20_000, **options).array).swapaxes(1, 2)
    std = np.linalg.norm(loadings, axis=-1)
    assert (np.abs(draws.mean(axis=0) - levels) < 4.5 * std / np.sqrt(20_000) + 1e-10).all()
    np.testing.assert_allclose(draws.std(axis=0), std, rtol=0.025, atol=1e-10)

    failed = dj.forecast(dj.solve(noisy_nk3(), INDETERMINATE, check=False), data, 5, **options)
    assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(failed))


def test_a_forecast_from_the_steady_state():
    result = dj.forecast(dj.solve(noisy_nk3()), None, 4, variables="g")
    assert_close(result.std.array, [0.2 * np.sqrt(np.cumsum(0.64 ** np.arange(4)))])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conditions": {"g": [1]}, "instruments": "e_r"}, r"\('e_r'\) cannot meet the conditions on 'g'"),
        ({"conditions": {"r": [1], "obs_rate": [1]}}, "cannot meet the conditions"),
        ({"conditions": {"rr": [1]}}, "Did you mean 'r'"),
        ({"conditions": {"r": [1, 1, 1]}}, "raise `periods`"),
        ({"instruments": "e_r"}, "meet `conditions`"),
        ({"level": 90}, "between 0 and 1"),
    ],
)
def test_bad_requests_are_explained(options, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.forecast(dj.solve(noisy_nk3()), None, 2, **options)


FLOORED = dj.Model(
    lambda lag, now, lead, shock, p: [now.a - 0.9 * lag.a - 0.01 * shock.e, now.r - jnp.maximum(now.a, -0.3)],
    variables="a r",
    shocks="e",
    steady_state={"a": 0, "r": 0},
    observables="a",
)


@pytest.mark.parametrize("order", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("function", "periods"),
    [
        (dj.smooth, "1 of its 2 periods, first in period 1"),
        (partial(dj.sample_smoothed, draws=2), "1 of its 2 periods, first in period 1"),
        (partial(dj.forecast, periods=3), "3 of its 3 periods"),
        (partial(dj.sample_forecast, periods=3, draws=2), "3 of its 3 periods"),
    ],
)
def test_a_path_beyond_an_ignored_bound_gets_a_warning(function, periods, order):
    solution = dj.solve(FLOORED, order=order)
    with warnings.catch_warnings(action="error"):
        function(solution, np.array([[0.0], [-0.1]]))
    with pytest.warns(dj.ModelWarning, match=f"crosses a kink .* in {periods}"):
        function(solution, np.array([[0.0], [-0.5]]))
