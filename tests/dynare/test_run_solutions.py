"""`dj.run`'s commands that solve and simulate, against Dynare 5.3 and closed forms."""

import numpy as np
import pytest
from mod_runs import AR, ran, run
from references import assert_close

import dsgejax as dj
from dsgejax.dynare_runner.commands.stochastic import one_sided_cycle


@pytest.mark.slow
def test_long_leads_and_trends_are_exact_at_third_order():
    steps, expected = ran("leads")
    path = dj.simulate(steps[-1].solution, 12, shocks=expected["shocks"])
    for name, levels in expected["path"].items():
        assert_close(path[name], levels, 1e-8, message=name)


@pytest.mark.filterwarnings("ignore:.*has not settled")
@pytest.mark.parametrize("name", [pytest.param("transition", marks=pytest.mark.slow), "planner"])
def test_perfect_foresight_with_bounds(name):
    steps, expected = ran(name)
    for variable, levels in expected["path"].items():
        assert_close(steps[-1].path[variable], levels, 1e-7, floor=1, message=variable)
    assert np.min(steps[-1].path["i"]) == pytest.approx({"transition": 0.28, "planner": 0}[name], abs=1e-10)


def test_occbin_with_a_bound_that_only_its_own_regime_dates(write):
    text = """var x r; varexo e; model; x = 0.5*x(-1) + e;
        [name='rate', relax='floor'] r = x; [name='rate', bind='floor'] r = -1 + 0*r(-1); end;
        occbin_constraints; name 'floor'; bind x < -1; end;
        shocks(surprise); var e; periods 1, 4; values -3, -2; end;
        occbin_setup; occbin_solver(simul_periods=7);"""
    (step,) = run(write(text))
    x = np.convolve([-3, 0, 0, -2], 0.5 ** np.arange(7))[:7]
    assert_close(step.path["r"], np.maximum(x, -1))
    assert step.remarks == ["The constraint 'floor' binds in 4 periods."]


def test_a_nonlinear_occbin_condition_is_named(write):
    text = """var x r; varexo e; model; x = e; [name='r', relax='c'] r = x; [name='r', bind='c'] r = 0; end;
        occbin_constraints; name 'c'; bind exp(x) < 0.5; end;"""
    with pytest.warns(dj.ModelWarning, match="line 2: the condition of 'c' is not linear"):
        dj.load_model(write(text))


def test_a_planners_steady_state_file_reads_its_instruments(write):
    write(
        "function [ys, params, check] = m_steadystate(ys, exo, M_, options_)\nparams = M_.params; "
        "check = 0;\n"
        "x = ys(strmatch(options_.instruments{1}, M_.endo_names, 'exact')); ys(1) = 2*x;",
        "m_steadystate.m",
    )
    text = """var y x; varexo e; model; y = 2*x + e; end; planner_objective (y - 5)^2 + x^2;
        ramsey_model(instruments=(x));
        optimal_policy_discount_factor = 0.9; steady;"""
    (step,) = run(write(text))
    assert_close(step.steady_state.array, [4, 2])
    assert step.model.parameters["optimal_policy_discount_factor"] == 0.9


@pytest.mark.slow
def test_discretion_and_a_simple_rule_against_their_closed_forms(write):
    text = (
        "var p x; varexo u; parameters phi; phi = 1; shocks; var u = 1; end; model; p = 0.99*p(+1) + "
        "0.5*x + u;"
    )
    (step,) = run(
        write(
            text
            + (
                "end; planner_objective p^2 + 0.25*x^2; discretionary_policy(instruments=(x), "
                "planner_discount=0.9, irf=2);"
            )
        )
    )
    assert (step.irf["u"]["p"][0], step.irf["u"]["x"][0]) == pytest.approx((0.5, -1))
    assert step.welfare.unconditional == pytest.approx(0.5 / 0.1)
    best, after = run(
        write(text + "x = -phi*p; end; optim_weights; p 1; x 0.25; end; osr_params phi; osr(irf=0); check;")
    )
    assert (best.optimum.value, after.model.parameters["phi"]) == pytest.approx((0.5, 2), rel=1e-5)


def test_announced_paths_in_a_forecast(write):
    text = """var y; varexo e; varexo_det g; model; y = 0.5*y(+1) + g + e; end;
        initval; g = 1; end; shocks; var e = 1; var g; periods 3; values 5; end; forecast(periods=4);"""
    assert_close(run(write(text))[0].forecast.mean["y"], [3, 4, 6, 2])


def test_initial_values_from_files_and_from_matlab(write):
    write("y,e\n1,0\n2,0\n0,1\n0,0\n0,0\n", "v.csv")
    text = "var y; varexo e; model; y = y(-1) + 10*y(-2) + e; end;\n"
    assert_close(
        run(write(text + "initval_file(datafile='v.csv'); simul(periods=3);"))[0].path["y"], [13, 33, 163]
    )
    text += "histval_file(datafile='v.csv'); perfect_foresight_setup(periods=3);\n"
    text += "oo_.endo_simul(1, 1) = 3; oo_.exo_simul(3) = 2;\nperfect_foresight_solver;"
    assert_close(run(write(text))[0].path["y"], [13, 45, 175])


def test_the_extended_path_of_a_backward_model_is_its_simulation(write):
    (step,) = run(write(AR + "histval; y(0) = 3; end; extended_path(periods=5, solver_periods=3);"))
    y = np.r_[3, step.path["y"]]
    assert_close(y[1:] - 0.5 * y[:-1], 2 * step.path.shocks["e"])


def test_a_logged_variable_is_approximated_in_logs(write):
    text = (
        "var(log) y; varexo e; model; y = 2*sqrt(y(-1))*exp(e); end; initval; y = 3; end; shocks; var e "
        "= 0.01; end;"
    )
    (step,) = run(write(text + "stoch_simul(order=1, irf=3, nomoments) y LOG_y;"))
    assert_close([step.irf["e"]["LOG_y"], step.irf["e"]["y"] / 4], [[0.1, 0.05, 0.025]] * 2)


def test_the_one_sided_filter_is_the_last_point_of_the_two_sided():
    x = np.cumsum(np.random.default_rng(0).normal(size=40))
    second = np.diff(np.eye(40), 2, axis=0)
    assert one_sided_cycle(x, 100)[-1] == pytest.approx(
        (x - np.linalg.solve(np.eye(40) + 100 * second.T @ second, x))[-1], abs=1e-6
    )
