"""Where episodes fall in the data, what they may be combined with, and the errors that name them."""

import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import small_runs
from large_normal import MODEL, PARAMETERS, VARIABLES, LargeNormal, dated, equations
from numpy.testing import assert_allclose
from scipy import stats

import dsgejax as dj
from dsgejax.filtering.calendars import calendar_for

DATA = dated(LargeNormal(24, {}, np.ones((24, 3)), with_error=False).draw(24, seed=0))
LARGER = {"e_d": 2}


def rows_of(episode, data=DATA):
    (span,) = calendar_for(MODEL.replace(episodes=[episode]), data, len(data)).spans
    return [row for row in range(len(data)) if row in span]


@pytest.mark.parametrize(
    ("first", "last", "rows"),
    [
        ("2001Q2", "2001Q3", [5, 6]),
        ("2001", "2001", [4, 5, 6, 7]),
        ("2001q2", 6, [5, 6]),
        (pd.Period("2001Q2"), pd.Timestamp("2001-09-30"), [5, 6]),
        (datetime.date(2001, 5, 1), "2001M07", [5, 6]),
        (np.int64(0), 0, [0]),
        (None, "2000Q2", [0, 1]),
        ("1990Q1", "2000Q1", [0]),
        ("2005Q3", None, [22, 23]),
        ("2005Q4", "2030Q1", [23]),
    ],
)
def test_an_episode_includes_both_its_edges(first, last, rows):
    assert rows_of(dj.Episode(first, last, scales=LARGER)) == rows


def test_a_quarter_covers_three_rows_of_monthly_data():
    monthly = DATA.set_axis(pd.period_range("2000-01", periods=24, freq="M"))
    assert rows_of(dj.Episode("2000Q2", "2000Q2", scales=LARGER), monthly) == [3, 4, 5]


@pytest.mark.parametrize(
    ("episodes", "message"),
    [
        (lambda: [dj.Episode("2001Q5", scales=LARGER)], "'2001Q5' is not a date"),
        (lambda: [dj.Episode(2001.25, scales=LARGER)], "`first` is 2001.25"),
        (lambda: [dj.Episode(-1, scales=LARGER)], "`first` is -1"),
        (lambda: [dj.Episode("2002Q1", "2001Q1", scales=LARGER)], "2002Q1 to 2001Q1 ends before it begins"),
        (lambda: [dj.Episode("2020Q1", scales=LARGER)], "2020Q1 on lies outside .* 2000Q1 to 2005Q4"),
        (lambda: [dj.Episode(None, "1979Q2", scales=LARGER)], "up to 1979Q2 lies outside"),
        (lambda: [dj.Episode(2001, 2002, scales=LARGER)], "rows 0 to 23.*write a year as '2001'"),
        (lambda: [dj.Episode(None, 2001, scales=LARGER)], "write a year as '2001'"),
        (lambda: [dj.Episode(24, 30, scales=LARGER)], "lies outside the sample, which has the rows 0 to 23"),
        (lambda: [dj.Episode(3, 4)], "row 3 to row 4 changes nothing"),
        (lambda: [dj.Episode(3, scales={"e_D": 2})], "'e_D', which is not a shock. Did you mean 'e_d'"),
        (lambda: [dj.Episode(3, scales={"e_d": "covd"})], "'covd', which is not a parameter"),
        (lambda: [dj.Episode(3, scales={"e_d": -2})], "scales 'e_d' by -2"),
        (lambda: [dj.Episode(3, scales={"e_d": [1, 2]})], "a finite number or a parameter's name"),
        (lambda: [dj.Episode(3, parameters={"fi": 2})], "'fi', which is not a parameter"),
        (lambda: [dj.Episode(3, parameters={"covid": 2})], "'covid', on which the solution does not depend"),
        (lambda: [dj.Episode(3, scales=LARGER, expected=2)], "has `expected`"),
        (lambda: [dj.Episode(3, 4, parameters={"held": 1}, expected=[2, 0])], "`expected` has 0"),
        (lambda: [dj.Episode(3, 4, parameters={"held": 1}, expected=2.5)], "`expected` has 2.5"),
        (lambda: [dj.Episode(3, 5, parameters={"held": 1}, expected=[2, 1])], "3 periods, and 2 expected"),
        (
            lambda: [dj.Episode(3, parameters={"phi": 2}), dj.Episode(None, 3, parameters={"rho": 0})],
            "from row 3 on and the episode up to row 3 overlap",
        ),
        (
            lambda: [
                dj.Episode("2001", "2002", parameters={"phi": 2}),
                dj.Episode(11, parameters={"rho": 0}),
            ],
            "2001 to 2002 and the episode from row 11 on overlap",
        ),
        (lambda: [("2001Q1", "2002Q1")], "must be a list of `dj.Episode`"),
    ],
)
def test_a_faulty_episode_is_named(episodes, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.log_likelihood(MODEL.replace(episodes=episodes()), DATA)


@pytest.mark.parametrize(
    ("scales", "message"),
    [
        ({"e_x": np.ones(24)}, "'e_x', which is not a shock"),
        ({"e_d": np.ones(23)}, r"shape \(23,\), and the data have 24 rows"),
        ({"e_d": np.r_[np.ones(23), np.nan]}, "nan in row 23"),
        ({"e_d": -np.ones(24)}, "-1.0 in row 0"),
        ({"e_d": pd.Series(1.0, DATA.index + 1)}, "other dates than the data"),
        (np.ones((24, 3)), "must be a dict"),
    ],
)
def test_faulty_scales_are_named(scales, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.log_likelihood(MODEL, DATA, scales=scales)


def test_dates_need_dated_data():
    with pytest.raises(dj.ModelError, match="2001Q1 on needs data with dates"):
        dj.log_likelihood(MODEL.replace(episodes=[dj.Episode("2001Q1", scales=LARGER)]), DATA.to_numpy())


@pytest.mark.parametrize("options", [{"order": 2}, {"filter": "inversion"}, {"filter": "particle"}])
def test_nonlinear_methods_are_refused_by_name(options):
    with pytest.raises(dj.ModelError, match="`episodes` cannot be combined with"):
        dj.log_likelihood(MODEL.replace(episodes=[dj.Episode(3, scales=LARGER)]), DATA, **options)
    with pytest.raises(dj.ModelError, match="`scales` cannot be combined with"):
        dj.log_likelihood(MODEL, DATA, scales={"e_d": np.ones(24)}, **options)


@pytest.mark.slow
def test_a_regime_without_a_solution_is_named_or_is_a_status():
    model = MODEL.replace(episodes=[dj.Episode(None, "2002Q2", parameters={"phi": "phi_before"})])
    message = "The episode up to 2002Q2 has no solution with phi = 0.5"
    with pytest.raises(dj.ModelError, match=message):
        dj.solve(model, {"phi_before": 0.5})
    assert dj.solve(model, {"phi_before": 0.5}, check=False).status == dj.Status.INDETERMINATE
    assert dj.log_likelihood(model, DATA, {"phi_before": 0.5}) == -np.inf
    faulty = model.replace(parameters=PARAMETERS | {"phi_before": 0.5})
    with pytest.raises(dj.ModelError, match=message):
        dj.log_likelihood(faulty, DATA)
    assert message in dj.check(faulty, DATA).problems[0]


def test_a_spell_whose_equations_are_singular_is_named():
    model = small_runs.MODEL.replace(
        equations=lambda lag, now, lead, shock, p: [
            p.mu * now.x - p.rho * lag.x - p.sigma * shock.e,
            now.y - now.x - p.mu,
        ],
        episodes=[dj.Episode(3, 5, parameters={"mu": 0}, expected=2)],
    )
    with pytest.raises(dj.ModelError, match=r"row 3 to row 5 has no solution with mu = 0\. .* not determine"):
        dj.solve(model)


@pytest.mark.slow
def test_a_scale_of_zero_that_leaves_too_few_shocks_is_named():
    model = MODEL.replace(episodes=[dj.Episode("2002Q1", "2002Q2", scales={"e_r": 0})])
    with pytest.raises(dj.ModelError, match="In 2002Q1, with the episode from 2002Q1 to 2002Q2, too few"):
        dj.log_likelihood(model, DATA)
    data = DATA.copy()
    data.iloc[8:10, 2] = np.nan
    scales = np.ones((24, 3))
    scales[8:10, 2] = 0
    expected = LargeNormal(24, {}, scales, with_error=False).log_density(data.to_numpy())
    value, gradient = jax.value_and_grad(lambda p: dj.log_likelihood(model, data, p))({"phi": 1.8})
    assert_allclose(value, expected, rtol=1e-10)
    assert np.isfinite(gradient["phi"])


@pytest.mark.slow
def test_a_spell_is_the_piecewise_solution_where_the_durations_agree():
    def bounded(lag, now, lead, shock, p):
        usual = equations(lag, now, lead, shock, p)
        return [*usual[:2], jnp.maximum(usual[2] + now.r, p.floor) - now.r, *usual[3:]]

    piecewise = dj.solve(MODEL.replace(equations=bounded), piecewise=True)
    shocks = np.random.default_rng(0).normal(0, 0.3, (3, 16))
    shocks[0, 3] = -6
    path = dj.simulate(piecewise, 16, shocks=dict(zip(MODEL.shocks, shocks, strict=True)))
    rows = np.flatnonzero(np.isclose(path["r"], PARAMETERS["floor"]))
    assert len(rows) > 2

    def duration(row):
        """How long the bound lasts from a row on, if no later shock comes."""
        known = dict(zip(MODEL.shocks, shocks * (np.arange(16) <= row), strict=True))
        return np.isclose(dj.simulate(piecewise, 16, shocks=known)["r"][row:], PARAMETERS["floor"]).argmin()

    spell = dj.Episode(rows[0], rows[-1], parameters={"held": 1}, expected=[duration(row) for row in rows])
    # Every variable is observed in the first row, so the shocks that follow are known.
    model = MODEL.replace(
        episodes=[spell], observables=["x", "infl", "r", "d"], measurement_errors={"d": "s_x"}
    )
    data = path.to_frame()[list(model.observables)]
    history = dj.smooth(dj.solve(model, {"s_x": 1e-4}), data)
    assert_allclose(history.variables.array[:, 1:], path.array[:, 1:], atol=1e-6)
    assert_allclose(history.shocks.array[:2, 2:], shocks[:2, 2:], atol=1e-6)
    assert list(path) == VARIABLES


@pytest.mark.slow
@pytest.mark.parametrize("start", ["unconditional", "wide", "steady"])
def test_a_break_in_every_row_is_the_model_with_those_parameters(start):
    changes = {"phi": 1.3, "target": 1.5, "s_d": 0.5}
    model = MODEL.replace(filter_start=start)
    broken = model.replace(episodes=[dj.Episode(None, parameters=changes)])
    assert_allclose(dj.log_likelihood(broken, DATA), dj.log_likelihood(model, DATA, changes), rtol=1e-10)


def test_a_forecast_without_data_starts_at_the_usual_steady_state():
    model = small_runs.MODEL.replace(
        equations=lambda lag, now, lead, shock, p: [
            now.y - p.mu - p.rho * (lag.y - p.mu) - p.sigma * shock.e,
            now.x,
        ],
        episodes=[dj.Episode(0, 1, parameters={"mu": 3})],
    )
    found = dj.forecast(dj.solve(model), None, 3).mean["y"]
    assert_allclose(found, [3 - 2 * 0.7, 3 - 2 * 0.49, 1 + 0.7 * (2 - 2 * 0.49)])


@pytest.mark.slow
def test_a_random_walk_keeps_its_diffuse_start_under_a_break_and_scales():
    model = dj.Model(
        lambda lag, now, lead, shock, p: [now.y - lag.y - p.sigma * shock.e],
        variables=["y"],
        shocks=["e"],
        parameters={"sigma": 1},
        steady_state={"y": 0},
        observables=["y"],
        episodes=[dj.Episode(5, parameters={"sigma": 2}), dj.Episode(10, 12, scales={"e": 3})],
    )
    sizes = np.r_[np.ones(5), np.full(25, 2)] * np.where(np.isin(np.arange(30), [10, 11, 12]), 3, 1)
    y = 500 + np.cumsum(sizes * np.random.default_rng(0).standard_normal(30))
    expected = stats.norm.logpdf(np.diff(y), 0, sizes[1:]).sum()
    assert_allclose(dj.log_likelihood(model, y, presample=1), expected, rtol=1e-9)
    errors = dj.kalman_filter(dj.solve(model), y).standardized_errors["y"]
    assert_allclose(errors[1:], np.diff(y) / sizes[1:], atol=1e-4)
    assert np.isnan(errors[0])


@pytest.mark.slow
def test_the_hessian_through_a_break_and_a_spell_is_that_of_differences():
    spell = dj.Episode(20, 22, parameters={"rho": 0.1, "rate": 0}, expected=3)
    model = MODEL.replace(episodes=[dj.Episode(0, 14, parameters={"phi": "phi_before"}), spell])
    gradient = jax.grad(lambda x: dj.log_likelihood(model, DATA, {"kappa": x[0], "phi_before": x[1]}))
    point = np.array([0.1, 1.4])
    differences = [(gradient(point + step) - gradient(point - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert_allclose(jax.jacfwd(gradient)(point), differences, rtol=1e-6)


def autoregression(equations, variables=("x",), **keywords):
    keywords = {"steady_state": dict.fromkeys(variables, 0), "parameters": {"rho": 0.5}} | keywords
    return dj.Model(equations, variables=variables, shocks=["e"], observables=["x"], **keywords)


@pytest.mark.slow
@pytest.mark.parametrize("keyword", ["derived", "steady_state"])
def test_derived_parameters_follow_a_spell_and_those_of_the_steady_state_do_not(keyword):
    forms = {"steady_state": {"x": 0}, "derived": lambda p: {"size": 2 * p.rho}}
    if keyword == "steady_state":
        forms = {"steady_state": lambda p: {"x": 0, "size": 2 * p.rho}}
    model = autoregression(
        lambda lag, now, lead, shock, p: [now.x - p.rho * lag.x - p.size * shock.e],
        episodes=[dj.Episode(1, parameters={"rho": 0.1}, expected=2)],
        **forms,
    )
    x = DATA.x.to_numpy()
    expected = stats.norm.logpdf(x[1:], 0.1 * x[:-1], 0.2 if keyword == "derived" else 1).sum()
    assert_allclose(dj.log_likelihood(model, x, presample=1), expected, rtol=1e-9)


@pytest.mark.slow
def test_a_spell_that_changes_nothing_keeps_the_likelihood_of_a_model_with_a_static_form():
    model = autoregression(
        lambda lag, now, lead, shock, p: {"walk": now.x - lag.x - 0.3 - p.rho * shock.e},
        static={"walk": lambda steady, p: steady.x},
    )
    spell = model.replace(episodes=[dj.Episode(2, 5, parameters={"rho": 0.5}, expected=2)])
    assert_allclose(dj.log_likelihood(spell, DATA), dj.log_likelihood(model, DATA), rtol=1e-10)


@pytest.mark.slow
def test_a_path_warns_of_the_kink_that_holds_in_a_break():
    model = autoregression(
        lambda lag, now, lead, shock, p: [
            now.x - p.rho * lag.x - shock.e,
            now.r - jnp.maximum(now.x, p.floor),
        ],
        variables=("x", "r"),
        parameters={"rho": 0.5, "floor": -1},
        episodes=[dj.Episode(0, parameters={"floor": -2})],
    )
    found = dj.forecast(dj.solve(model), None, 2, conditions={"x": [-1.5, -1.5]})
    assert_allclose(found.shocks["e"], [-1.5, -0.75])
    with pytest.warns(dj.ModelWarning, match="crosses a kink .* first in period 1"):
        dj.forecast(dj.solve(model), None, 2, conditions={"x": [-1.5, -3]})


@pytest.mark.slow
def test_a_missing_shock_that_shows_later_is_named():
    model = autoregression(
        lambda lag, now, lead, shock, p: [now.x - p.rho * lag.z, now.z - shock.e],
        variables=("x", "z"),
        episodes=[dj.Episode(2, 2, scales={"e": 0})],
    )
    with pytest.raises(dj.ModelError, match="In 2000Q4, with the episode from row 2 to row 2, too few"):
        dj.log_likelihood(model, DATA)
