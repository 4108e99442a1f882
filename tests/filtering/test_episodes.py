"""Episodes and given scales in the filters, against one large normal that is conditioned by hand."""

from functools import cache
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from large_normal import MODEL, PARAMETERS, SHOCKS, LargeNormal, dated
from numpy.testing import assert_allclose

import dsgejax as dj

ROWS, AHEAD = 54, 6
SPELL = [2, 4, 3, 3, 1]
EPISODES = [
    dj.Episode(None, "2003Q2", parameters={"phi": "phi_before", "target": 1.2, "s_x": 0.4}),
    dj.Episode("2008Q1", "2009Q1", parameters={"held": 1}, expected=SPELL),
    dj.Episode(20, 22, scales={"e_d": "covid", "e_u": 2}),
    dj.Episode("2005", "2005Q3", scales={"e_d": 0.5}),
    dj.Episode("2013Q2", "2014Q1", parameters={"phi": 0.3}, expected=2, scales={"e_r": 3}),
    dj.Episode("2014Q3", parameters={"rate": 0.1}),
]


def by_hand(given, with_error, values=PARAMETERS):
    before = {"phi": values["phi_before"], "target": 1.2, "s_x": 0.4}
    regimes = dict.fromkeys(range(14), (before, None))
    regimes |= {32 + row: ({"held": 1}, expected) for row, expected in enumerate(SPELL)}
    regimes |= dict.fromkeys(range(53, 57), ({"phi": 0.3}, 2))
    regimes |= dict.fromkeys(range(58, 60), ({"rate": 0.1}, None))
    scales = np.ones((ROWS + AHEAD, 3))
    scales[:ROWS, 1] = given
    scales[20:23] *= [values["covid"] * 0.5, 2, 1]
    scales[53:57, 2] = 3
    return LargeNormal(ROWS + AHEAD, regimes, scales, with_error, values)


@cache
def case_of(with_error):
    """Without a measurement error, long stretches take the constant gain. With one, gaps are everywhere."""
    model = MODEL.replace(episodes=EPISODES, measurement_errors={"x": "s_x"})
    if not with_error:
        episodes = [
            dj.Episode(None, "2003Q2", parameters={"phi": "phi_before", "target": 1.2}),
            *EPISODES[1:],
        ]
        model = MODEL.replace(episodes=episodes)
    given = np.exp(np.random.default_rng(1).normal(0, 0.5, ROWS))
    normal = by_hand(given, with_error)
    y = normal.draw(ROWS, seed=2)
    y[32:37, 2] = np.nan
    y[np.random.default_rng(3).uniform(size=y.shape) < 0.15 * with_error] = np.nan
    y[17, 0] = np.nan
    in_sample = model.replace(episodes=model.episodes[:-1])
    return SimpleNamespace(
        model=in_sample,
        ahead=model,
        y=y,
        data=dated(y),
        scales={"e_u": given},
        normal=normal,
        error=with_error,
    )


@pytest.fixture(params=[False, True], ids=["square", "gaps and errors"])
def case(request):
    return case_of(request.param)


def test_the_likelihood_is_the_large_normals(case):
    value = dj.log_likelihood(case.model, case.data, scales=case.scales, presample=3)
    assert_allclose(value, case.normal.log_density(case.y) - case.normal.log_density(case.y[:3]), rtol=1e-10)


def test_the_smoother_and_the_decomposition_are_the_large_normals(case):
    solution = dj.solve(case.model)
    history = dj.smooth(solution, case.data, scales=case.scales)
    assert_allclose(history.variables.array.T, case.normal.variables_given(case.y)[0][:ROWS], atol=1e-9)
    noise, _ = case.normal.noise_given(case.y)
    assert_allclose(history.shocks.array.T, (case.normal.shocks @ noise)[:ROWS], atol=1e-9)

    parts = dj.historical_decomposition(solution, case.data, scales=case.scales)["infl"]
    only_demand = noise * np.isin(np.arange(len(noise)), 5 + 4 * np.arange(ROWS))
    assert_allclose(parts["e_d"], case.normal.loading[:ROWS, 1] @ only_demand, atol=1e-9)
    assert_allclose(parts["episodes"] + parts["steady state"], case.normal.mean[:ROWS, 1], atol=1e-9)
    assert_allclose(parts.array.sum(axis=0), history.variables["infl"], atol=1e-9)


def test_the_filter_and_its_errors_are_the_large_normals():
    case = case_of(True)
    found = dj.kalman_filter(dj.solve(case.model), case.data, scales=case.scales)
    for row in (1, 14, 21, 33, 37, 53):
        assert_allclose(
            found.variables.array[:, row], case.normal.variables_given(case.y[: row + 1])[0][row], atol=1e-9
        )
        mean, covariance = case.normal.noise_given(case.y[:row])
        assert_allclose(
            found.predictions.array[:, row],
            case.normal.mean[row] + case.normal.loading[row] @ mean,
            atol=1e-9,
        )
        loading = case.normal.observed[row]
        errors = case.y[row] - case.normal.mean[row, :3] - loading @ mean
        expected = errors / np.sqrt(np.diag(loading @ covariance @ loading.T) + 1e-300)
        assert_allclose(found.standardized_errors.array[:, row], expected, atol=1e-8)


def test_episodes_reach_into_a_forecast():
    case = case_of(True)
    found = dj.forecast(dj.solve(case.ahead), case.data, AHEAD, scales=case.scales)
    mean, std = case.normal.variables_given(case.y)
    assert_allclose(found.mean.array.T, mean[ROWS:], atol=1e-9)
    assert_allclose(found.std.array.T, std[ROWS:], atol=1e-9)


@pytest.mark.slow
def test_a_conditional_forecast_is_the_large_normal_with_more_cells():
    case = case_of(True)
    future = np.full((AHEAD, 3), np.nan)
    future[:5, 2] = [1, 0.5, np.nan, 0.8, 0.2]
    found = dj.forecast(
        dj.solve(case.ahead), case.data, AHEAD, scales=case.scales, conditions={"r": future[:5, 2]}
    )
    mean, std = case.normal.variables_given(np.vstack([case.y, future]))
    assert_allclose(found.mean.array.T, mean[ROWS:], atol=1e-8)
    assert_allclose(found.std.array.T, std[ROWS:], atol=1e-6)
    noise, _ = case.normal.noise_given(np.vstack([case.y, future]))
    assert_allclose(found.shocks.array.T, (case.normal.shocks @ noise)[ROWS:], atol=1e-8)


@pytest.mark.slow
def test_draws_of_the_past_and_the_future_have_the_large_normals_moments():
    case = case_of(True)
    past = dj.sample_smoothed(dj.solve(case.model), case.data, draws=4000, scales=case.scales).variables.array
    future = dj.sample_forecast(dj.solve(case.ahead), case.data, AHEAD, draws=4000, scales=case.scales).array
    draws = np.concatenate([past, future], axis=-1).transpose(0, 2, 1)
    mean, std = case.normal.variables_given(case.y)
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 4.5 * std / 4000**0.5 + 1e-6)
    assert_allclose(draws.std(axis=0), std, rtol=0.05, atol=1e-6)


@pytest.mark.slow
def test_each_rows_term_is_the_large_normals(case):
    terms = dj.log_likelihood(case.model, case.data, scales=case.scales, by_period=True)
    totals = [case.normal.log_density(case.y[:rows]) for rows in range(ROWS + 1)]
    assert_allclose(terms, np.diff(totals), atol=1e-8)


@pytest.mark.slow
def test_batched_gradients_in_parameters_and_scales_are_the_large_normals(case):
    names = ["phi", "phi_before", "covid", "floor", "rate", "rho_d"]

    def ours(point):
        scales = {"e_u": case.scales["e_u"] * jnp.exp(point[-1] * np.cos(np.arange(ROWS)))}
        return dj.log_likelihood(case.model, case.data, dict(zip(names, point, strict=False)), scales=scales)

    def theirs(point):
        given = case.scales["e_u"] * np.exp(point[-1] * np.cos(np.arange(ROWS)))
        return by_hand(given, case.error, PARAMETERS | dict(zip(names, point, strict=False))).log_density(
            case.y
        )

    point = np.array([1.6, 1.3, 3.0, 0.1, 0.5, 0.7, 0.2])
    indeterminate = point * [1, 0.5, 1, 1, 1, 1, 1]
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(ours)))(np.array([point, indeterminate]))
    differences = [(theirs(point + step) - theirs(point - step)) / 2e-5 for step in 1e-5 * np.eye(7)]
    assert_allclose(values[0], theirs(point), rtol=1e-10)
    assert_allclose(gradients[0], differences, rtol=1e-5, atol=1e-5)
    assert values[1] == -np.inf
    assert not gradients[1].any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_stretches_give_the_large_normals_likelihood(seed):
    random = np.random.default_rng(seed)
    rows, presample = random.integers(45, 70), random.integers(0, 20)
    first, second = np.sort(random.choice(np.arange(1, rows - 1), 2, replace=False))
    expected = int(random.integers(1, 4))
    model = MODEL.replace(
        episodes=[
            dj.Episode(
                0, first - 1, parameters={"target": 2, "rho": 0.2}, expected=expected if seed % 2 else None
            ),
            dj.Episode(second, parameters={"kappa": 0.3, "rate": 0}),
        ]
    )
    regimes = dict.fromkeys(range(first), ({"target": 2, "rho": 0.2}, expected if seed % 2 else None))
    regimes |= dict.fromkeys(range(second, rows), ({"kappa": 0.3, "rate": 0}, None))
    scales = np.exp(random.normal(0, 1, (rows, 3)))
    normal = LargeNormal(rows, regimes, scales, with_error=False)
    y = normal.draw(rows, seed)
    y[random.integers(rows), random.integers(3)] = np.nan
    value = dj.log_likelihood(model, y, scales=dict(zip(SHOCKS, scales.T, strict=True)), presample=presample)
    assert_allclose(value, normal.log_density(y) - normal.log_density(y[:presample]), rtol=1e-9)


def test_a_held_rate_may_be_given_at_its_value_and_no_other():
    case = case_of(False)
    data = case.data.copy()
    data.iloc[32:37, 2] = PARAMETERS["floor"]
    value = dj.log_likelihood(case.model, data, scales=case.scales)
    assert_allclose(value, case.normal.log_density(case.y), rtol=1e-10)
    data.iloc[34, 2] = 0.07
    message = "In 2008Q3, the episode from 2008Q1 to 2009Q1 holds 'r' at 0.05, and the data have 0.07"
    with pytest.raises(dj.ModelError, match=message):
        dj.log_likelihood(case.model, data, scales=case.scales)
    with pytest.raises(dj.ModelError, match=message):
        dj.smooth(dj.solve(case.model), data, scales=case.scales)
