"""Series of a lower frequency, against one large normal that is built from the model without them."""

from functools import cache, partial

import jax
import numpy as np
import pandas as pd
import pytest
import small_runs
from monthly_models import MONTHS, mixed_data, mixed_nk3
from references import assert_close, central_difference
from scipy import stats
from small_models import TREND, Joint

import dsgejax as dj

HORIZON = 10
# The first aggregates reach this far back before the sample.
EARLIER = 11
WEIGHTS = {
    "gdp": ("dy", np.array([1, 2, 3, 2, 1]) / 3),
    "obs_rate": ("obs_rate", np.ones(1)),
    "prices": ("obs_infl", np.ones(3)),
    "yearly": ("x", np.ones(12) / 12),
}


class ByHand:
    """The means and loadings on standard normals of nk3's `variables`, and of the `series` with errors."""

    def __init__(self):
        model, periods = dj.load_model("nk3"), len(MONTHS) + HORIZON
        joint = Joint(dj.solve(model), EARLIER + periods)
        errors = np.eye(4 * periods).reshape(periods, 4, -1) * np.array([0.3, 0, 0, 0.3])[:, None]
        series, means = [], []
        for name, weights in WEIGHTS.values():
            place = model.variables.index(name)
            past = [joint.variables[EARLIER - k :][:periods, place] for k in range(len(weights))]
            series.append(np.tensordot(weights, past, 1))
            means.append(weights.sum() * joint.steady[place])
        self.steady, self.means = joint.steady, np.array(means)
        self.variables = np.pad(joint.variables[EARLIER:], ((0, 0), (0, 0), (0, 4 * periods)))
        self.series = np.concatenate([np.stack(series, axis=1), errors], axis=2)

    def seen(self, data):
        present = ~np.isnan(data)
        return self.series[: len(data)][present], (data - self.means)[present]

    def log_density(self, data):
        loadings, values = self.seen(data)
        return stats.multivariate_normal.logpdf(values, cov=loadings @ loadings.T)

    def given(self, data):
        """The standard normals' mean, and a root of their variance."""
        loadings, values = self.seen(data)
        inverse = np.linalg.pinv(loadings)
        return inverse @ values, np.eye(len(inverse)) - inverse @ loadings


by_hand = cache(ByHand)


def test_the_likelihood_is_the_joint_density():
    values = mixed_data().to_numpy()
    expected = by_hand().log_density(values) - by_hand().log_density(values[:4])
    assert dj.log_likelihood(mixed_nk3(), mixed_data(), presample=4) == pytest.approx(expected, rel=1e-10)


def test_the_smoother_gives_the_months_that_nobody_saw():
    mean, _ = by_hand().given(mixed_data().to_numpy())
    found = dj.smooth(dj.solve(mixed_nk3()), mixed_data()).variables.to_frame()
    expected = by_hand().steady + by_hand().variables[: len(MONTHS)] @ mean
    assert list(found.columns[-3:]) == ["gdp", "prices", "yearly"]
    assert_close(found.iloc[:, :-3], expected, 1e-9)


def test_the_forecast_completes_the_current_quarter():
    mean, root = by_hand().given(mixed_data().to_numpy())
    found = dj.forecast(dj.solve(mixed_nk3()), mixed_data(), HORIZON, observed=True)
    ahead = by_hand().series[len(MONTHS) :]
    assert str(found.mean.to_frame().index[0]) == "2003-03"
    assert_close(found.mean.to_frame(), by_hand().means + ahead @ mean, 1e-9)
    assert_close(found.std.to_frame(), np.linalg.norm(ahead @ root, axis=-1), 1e-9)


@pytest.mark.slow
def test_an_episode_of_a_quarter_scales_the_shocks_of_its_three_months():
    model = mixed_nk3().replace(episodes=[dj.Episode("2001Q2", "2001Q2", scales={"e_g": 4})])
    scaled = np.array([month.asfreq("Q") == pd.Period("2001Q2") for month in MONTHS])
    loadings, values = by_hand().seen(mixed_data().to_numpy())
    shocks = Joint(dj.solve(dj.load_model("nk3")), EARLIER + len(MONTHS) + HORIZON).shocks
    loadings[:, shocks[EARLIER + np.flatnonzero(scaled), 0].argmax(axis=1)] *= 4
    expected = stats.multivariate_normal.logpdf(values, cov=loadings @ loadings.T)
    assert dj.log_likelihood(model, mixed_data()) == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
def test_a_batch_of_gradients_agrees_with_finite_differences():
    def likelihood(x):
        return dj.log_likelihood(mixed_nk3(), mixed_data(), {"kappa": x[0], "trend": x[1], "noise": x[2]})

    points = np.array([[0.1, 0.4, 0.3], [0.2, 0.3, 0.6]])
    for point, gradient in zip(points, jax.jit(jax.vmap(jax.grad(likelihood)))(points), strict=True):
        assert_close(gradient, np.ravel(central_difference(likelihood, point, 1e-5)), 1e-6)


@pytest.mark.slow
def test_an_aggregate_of_a_level_with_a_unit_root_is_smoothed_from_a_flat_start():
    model = TREND.replace(observables="level c", aggregates={"level": dj.Aggregate("y", "mean")})
    data = np.random.default_rng(2).normal([50, 0], 1, (12, 2))
    data[np.arange(12) % 3 < 2, 0] = np.nan
    cycle = 1 / np.sqrt(1 - 0.7**2)
    joint = Joint(dj.solve(TREND), 12, np.array([[1, 0], [0, cycle], [1, cycle]]), flat=1)
    averages = joint.variables[:, 2].reshape(4, 3, -1).mean(axis=1)
    mean, _ = joint.given(data * [np.nan, 1], averages, data[2::3, 0])
    found = dj.smooth(dj.solve(model), data).variables.to_frame()
    assert_close(found[list(TREND.variables)], joint.variables @ mean, 1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")
def test_a_saved_run_reopens_and_refuses_other_aggregates(tmp_path):
    def model_with(how):
        return small_runs.MODEL.replace(
            observables="yearly", aggregates={"yearly": dj.Aggregate("y", how, 4)}
        )

    quarters = small_runs.data().y
    data = quarters.rolling(4).mean().where(quarters.index.quarter == 4).to_frame("yearly")
    estimate = partial(dj.estimate, data=data, draws=40, out=tmp_path / "run", progress=False)
    made = estimate(model_with("mean"))
    reopened = dj.load_posterior(tmp_path / "run", model=model_with("mean"))
    assert reopened.model.aggregates["yearly"].how == "mean"
    np.testing.assert_array_equal(reopened.draws.array, made.draws.array)
    with pytest.raises(dj.ModelError, match="another model"):
        estimate(model_with("sum"))
    with pytest.raises(dj.ModelError, match="The run was made with"):
        dj.load_posterior(tmp_path / "run", model=model_with("sum")).irf()
