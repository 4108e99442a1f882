"""The likelihood by period, the log posterior, and the state-space matrices, against filters by hand."""

import jax
import numpy as np
import pytest
import small_runs
from references import assert_close, central_difference, with_gaps
from scipy import stats
from small_runs import MODEL

import dsgejax as dj

Y = small_runs.data().to_numpy()

# A random walk, a cycle with two lags, correlated measurement errors, and a linear trend.
LEVELS = dj.Model(
    lambda lag, now, lead, shock, p: [
        now.w - p.root * lag.w - 0.3 * shock.e_w,
        now.c - 0.9 * lag.c + 0.2 * lag.before - p.s * shock.e_c,
        now.before - lag.c,
        now.y - 1 - 2 * now.w - now.c,
        now.gap - now.c - 0.5 * lag.c,
    ],
    variables="w c before y gap",
    shocks="e_w e_c",
    parameters={"root": 1.0, "s": 0.7, "error": 0.2, "corr": 0.4, "slope": 0.1},
    steady_state={"w": 0, "c": 0, "before": 0, "y": 1, "gap": 0},
    observables="y gap",
    measurement_errors={"y": "error", "gap": "error"},
    measurement_correlations={("y", "gap"): "corr"},
    observation_trends={"y": "slope"},
)
SERIES = with_gaps(np.random.default_rng(0).normal(size=(14, 2)).cumsum(axis=0))
FLAT = 1e9


def terms_by_hand(form, y):
    """Each row's log density by the textbook Kalman filter, with a large variance for a diffuse one."""
    m = {name: np.asarray(table.array) for name, table in vars(form).items()}
    x, P, terms = m["start_mean"], m["start_covariance"] + FLAT * m["start_diffuse"], []
    for t, row in enumerate(y):
        seen = ~np.isnan(row)
        Z = m["observation"][seen]
        error = (row - m["observation_intercept"] - t * m["observation_trend"])[seen] - Z @ x
        F = Z @ P @ Z.T + m["error_covariance"][np.ix_(seen, seen)]
        terms.append(-(np.linalg.slogdet(2 * np.pi * F)[1] + error @ np.linalg.solve(F, error)) / 2)
        gain = P @ Z.T @ np.linalg.inv(F)
        x = m["state_intercept"] + m["transition"] @ (x + gain @ error)
        P = m["transition"] @ (P - gain @ Z @ P) @ m["transition"].T + m["impact"] @ m["impact"].T
    return np.array(terms)


@pytest.mark.parametrize(
    ("start", "root"),
    [("unconditional", 0.8), ("wide_unit_roots", 1.0), pytest.param("steady", 0.8, marks=pytest.mark.slow)],
)
def test_the_matrices_give_the_likelihood_of_each_period(start, root):
    model = LEVELS.replace(filter_start=start, parameters={**LEVELS.parameters, "root": root})
    expected = terms_by_hand(dj.state_space(dj.solve(model)), SERIES)
    assert_close(dj.log_likelihood(model, SERIES, by_period=True), expected, 1e-10)
    assert_close(dj.log_likelihood(model, SERIES), expected.sum(), 1e-10)


@pytest.mark.parametrize("presample", [2, 4])
def test_a_diffuse_start_is_resolved_when_its_series_begins(presample):
    """The series with the unit root begins in row 3, so after one presample and within the other."""
    y = SERIES.copy()
    y[:3, 0] = np.nan
    expected = terms_by_hand(dj.state_space(dj.solve(LEVELS)), y)
    expected[3] += np.log(FLAT) / 2
    expected[:presample] = 0
    assert_close(dj.log_likelihood(LEVELS, y, presample=presample, by_period=True), expected, 1e-5)
    assert_close(dj.log_likelihood(LEVELS, y, presample=presample), expected.sum(), 1e-5)


def test_the_matrices_are_named_and_need_a_linear_solution_but_no_observables():
    form = dj.state_space(dj.solve(MODEL.replace(observables=[])))
    assert_close([form.transition["y"]["x"], form.transition["x"]["y"], form.impact["y"]["e"]], [0.7, 0, 0.5])
    assert_close(form.start_covariance["x"]["y"], 0.25 / 0.51)
    assert_close(form.to_frame().loc[("transition", "x", "x"), "value"], 0.7)
    with pytest.raises(dj.ModelError, match="`state_space` needs a linear"):
        dj.state_space(dj.solve(MODEL, order=2))


@pytest.mark.parametrize("filter", ["kalman", "inversion"])
def test_terms_and_their_scores_against_the_closed_form(filter):
    def closed_form(x):
        return np.r_[0, stats.norm.logpdf(Y[1:, 0] - 1, x[0] * (Y[:-1, 0] - 1), 0.5)]

    def terms(x):
        return dj.log_likelihood(MODEL, Y, {"rho": x[0]}, presample=1, filter=filter, by_period=True)

    found, scores = jax.jit(jax.vmap(lambda x: (terms(x), jax.jacrev(terms)(x))))(np.array([[0.6], [1.5]]))
    assert_close(found[0], closed_form([0.6]), 1e-12)
    assert_close(scores[0], central_difference(closed_form, [0.6]), 1e-7)
    np.testing.assert_array_equal(found[1], np.r_[0, np.full(79, -np.inf)])
    assert not scores[1].any()


def test_the_log_posterior_is_the_closed_form_and_flat_where_it_is_zero():
    model = MODEL.replace(restrictions={"calm": lambda solution: solution.parameters["sigma"] < 2})
    names = list(model.priors)
    function = jax.value_and_grad(lambda x: dj.log_posterior(model, Y, dict(zip(names, x, strict=True))))
    inside, *outside = points = np.array([[1.1, 0.6, 0.4], [1, -0.2, 0.5], [1, 1.2, 0.5], [1, 0.6, 2.5]])
    values, gradients = jax.jit(jax.vmap(function))(points)
    assert_close(values[0], small_runs.log_posterior(*inside), 1e-12)
    assert_close(gradients[0], central_difference(lambda x: small_runs.log_posterior(*x), inside), 1e-7)
    np.testing.assert_array_equal(values[1:], np.full(len(outside), -np.inf))
    assert not gradients[1:].any()
    assert dj.log_posterior(MODEL, Y, {"sigma": 0.0}) == -np.inf  # Singular, but outside the prior.
