"""Deterministic simulations and planners in .mod files, against Dynare 5.3 and closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from references import assert_close

import dsgejax as dj
from dsgejax.cli import main

FOLDER = Path(__file__).parent / "paths"
DYNARE = json.loads((FOLDER / "values.json").read_text())
QUICK = {"edited_arrays", "differences", "decision_rule", "homotopies"}
FORWARD = "var y; varexo e;\nmodel; y = 0.5*y(+1) + e; end;\n"
LAGGED = "var y; varexo e;\nmodel; y = 0.5*y(-1) + 0.1*y(-3) + 0.1*y(+1) + e(-1); end;\n"
SIMULATE = "perfect_foresight_setup(periods=6);\nperfect_foresight_solver;"


def run(path, **arguments):
    return dj.run(path, progress=False, **arguments)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow]) for name in DYNARE]
)
def test_each_command_against_dynare(name):
    for step, expected in zip(run(FOLDER / f"{name}.mod"), DYNARE[name], strict=True):
        where = f"line {step.line}"
        if "path" in expected:
            assert_close(step.path.array[: len(expected["path"])], expected["path"], 1e-8, message=where)
        if "steady_state" in expected:
            assert_close(
                step.steady_state.array, np.ravel(expected["steady_state"]), 1e-8, floor=1, message=where
            )
            parameters = np.ravel(expected["parameters"])
            found = list(step.model.parameters.values())[: len(parameters)]
            assert found == pytest.approx(parameters, rel=1e-8), where
        if "welfare" in expected:
            welfare, conditional = step.welfare, expected["welfare"]["conditional"]
            assert welfare.unconditional == pytest.approx(expected["welfare"]["unconditional"]), where
            if isinstance(conditional, dict):
                assert welfare.zero_multipliers == pytest.approx(conditional["zero_initial_multiplier"]), (
                    where
                )
                conditional = conditional["steady_initial_multiplier"]
            assert welfare.conditional == pytest.approx(conditional), where


def test_a_restart_keeps_second_lags(write):
    text = """var y; varexo e; model; y = 0.5*y(-1) + 0.3*y(-2) + 0.1*y(+1) + e; end;
        shocks; var e; periods 1; values 1; end;
        perfect_foresight_setup(periods=60); perfect_foresight_solver;
        oo_.endo_simul(:, 1) = oo_.endo_simul(:, 4);
        oo_.exo_simul(:, 1) = 0;
        perfect_foresight_solver;"""
    first, second = run(write(text))
    assert second.path["y"][0] == pytest.approx(0.569389, abs=1e-6)
    assert_close(second.path["y"][:20], first.path["y"][3:23])


@pytest.mark.parametrize(
    "edit",
    [
        "endval; g = 2; end; steady;\nys0_(1) = 0.5*ys0_(1);",
        pytest.param(
            "endval; g = 2; end; steady;\noo_.initial_steady_state(1) = 2.5;", marks=pytest.mark.slow
        ),
        pytest.param("ys0_ = [2.5; 0];\noo_.exo_steady_state = 2;\nsteady;", marks=pytest.mark.slow),
    ],
)
def test_an_edited_start(write, edit):
    text = f"""var k c; varexo g; model; k = 0.8*k(-1) + g; c = 0.5*c(+1) + k; end;
        steady_state_model; k = 5*g; c = 2*k; end; initval; g = 1; end; steady;
        {edit}
        perfect_foresight_setup(periods=60); perfect_foresight_solver;"""
    assert_close(run(write(text))[-1].path.array[:, 0], [4, 10])


@pytest.mark.slow
def test_forward_differences_end_flat(write):
    text = """var y; varexo e; model; y = 0.9*y(+1) + e; end; model_options(differentiate_forward_vars);
        endval; e = 1; y = 0; end; simul(periods=10);"""
    assert_close(run(write(text))[0].path["y"], np.full(10, 10))


def test_a_homotopy_needs_its_mode(write):
    text = """var y; parameters a; a = 1; model; y = a; end; steady_state_model; y = a; end;
        homotopy_setup; a, 3; end; steady;"""
    with pytest.warns(dj.ModelWarning, match="no effect without the option `homotopy_mode`"):
        assert run(write(text))[0].steady_state["y"] == 1


@pytest.mark.slow
def test_a_homotopy_says_how_far_it_came(write):
    text = """var y; parameters a; a = 4; model; y^2 = a; end; steady_state_model; y = sqrt(a); end;
        homotopy_setup; a, -4; end; steady(homotopy_mode=1);"""
    with pytest.raises(dj.ModelError, match="the homotopy came 50% of the way"):
        run(write(text))


@pytest.mark.slow
def test_the_objective_along_a_path_at_the_bound(write):
    text = """var p x i; varexo rn; model; p = 0.99*p(+1) + 0.1*x; x = x(+1) - (i - p(+1) - rn); end;
        initval; rn = 0.01; i = 0.01; end; planner_objective p^2 + 0.1*x^2;
        ramsey_model(planner_discount=0.99); ramsey_constraints; i > 0; end;
        shocks; var rn; periods 1:5; values -0.01; end;
        perfect_foresight_setup(periods=40); perfect_foresight_solver(lmmcp); evaluate_planner_objective;"""
    assert run(write(text))[-1].welfare.conditional == pytest.approx(1.297598e-4, rel=1e-6)


def test_the_objective_after_a_history_and_a_first_shock(write):
    text = """var p x u; varexo e; model; p = 0.99*p(+1) + 0.2*x + u; u = 0.5*u(-1) + e; end;
        histval; u(0) = 0.5; end; shocks; var e; stderr 0.1; var e; periods 1; values 0.3; end;
        planner_objective -(p^2 + 0.25*(x - 0.1)^2); ramsey_model(planner_discount=0.99);
        evaluate_planner_objective;"""
    values = run(write(text))[-1].tables["Planner's objective"].array
    assert np.ravel(values)[1:] == pytest.approx([-2.996057, -2.990976], abs=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is not unique")  # the multiplier of the recursion has a unit root
def test_the_objective_after_correlated_shocks_is_that_of_its_recursion(write):
    # Dynare 5.3 is no reference here: with several shocks it pairs them with the wrong states.
    text = """var p x u W; varexo e v; model;
        p = 0.95*p(+1) + 0.2*(exp(x) - 1) + u + v; u = 0.5*u(-1) + 0.1*x(-1) + e*(1 + u(-1));
        W = -(p^2 + 0.25*(x - 0.1)^2 + p*u(-1)) + 0.95*W(+1); end;
        shocks; var e = 0.01; var v = 0.04; corr e, v = 0.4; var e; periods 1; values 0.2; end;
        planner_objective -(p^2 + 0.25*(x - 0.1)^2 + p*u(-1)); ramsey_model(planner_discount=0.95);
        histval; u(0) = 0.3; x(0) = -0.1; end;
        stoch_simul(order=2, irf=0, nomoments); evaluate_planner_objective;"""
    step = run(write(text))[-1]
    e, v = np.linalg.solve(np.linalg.cholesky([[0.01, 0.008], [0.008, 0.04]]), [0.2, 0])
    first = dj.simulate(step.solution, 1, shocks={"e": [e], "v": [v]}, start={"u": 0.3, "x": -0.1})
    assert step.welfare.conditional == pytest.approx(float(first["W"][0]), rel=1e-8)


def discounted(expected, terminal):
    """The first value of y = 0.5*y(+1) + e, for the expected shocks and their terminal value."""
    return np.polyval([2 * terminal, *expected[::-1]], 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "option"), [("", ", endval_steady"), ("options_.simul.endval_steady = 1;", "")]
)
def test_a_terminal_steady_state_and_factors_on_the_initial_level(write, code, option):
    text = f"""initval; e = 1; end; endval; e = 3; end;
        mshocks(relative_to_initval); var e; periods 2; values 5; end;
        mshocks; var e; periods 3; values 2; end;
        {code}
        perfect_foresight_setup(periods=4{option}); perfect_foresight_solver; steady;"""
    path, steady = run(write(FORWARD + text))
    e = [3, 5, 6, 3]
    assert_close(path.path["y"], [discounted(e[t:], 3) for t in range(4)])
    assert steady.steady_state["y"] == pytest.approx(6)


NEWS = """initval; e = 1; end;
shocks(learnt_in=1); var e; periods 2:4; values 2; end;
shocks(learnt_in=2); var e; periods 2; values 99; end;
shocks(learnt_in=2, overwrite); var e; periods 2; add 1; var e; periods 3; multiply 3; end;
endval(learnt_in=3); e += 1; end;
mshocks(learnt_in=3); var e; periods 4; values 4; end;
perfect_foresight_with_expectation_errors_setup(periods=4);
"""
TABLE = "variable,e,e,e\nlearnt in,1,2,3\n1,1,,\n2,2,3,\n3,2,6,2\n4,2,2,8\nterminal,1,1,2\n"
FROM_TABLE = "perfect_foresight_with_expectation_errors_setup(periods=4, datafile='news.csv');"


@pytest.mark.parametrize(
    "news", [pytest.param(NEWS, id="blocks"), pytest.param(FROM_TABLE, id="table", marks=pytest.mark.slow)]
)
def test_expectation_errors_against_their_closed_form(write, news):
    write(TABLE, "news.csv")
    (step,) = run(write(f"{FORWARD}{news}perfect_foresight_with_expectation_errors_solver;"))
    beliefs = [([1, 2, 2, 2], 1), ([3, 6, 2], 1), ([2, 8], 2), ([8], 2)]
    assert_close(step.path["y"], [discounted(*belief) for belief in beliefs])


@pytest.mark.filterwarnings("ignore:.*has not settled")
@pytest.mark.slow
def test_expectation_errors_of_constant_length_are_the_surprises_of_python(write):
    model = """var y k; varexo e; model; y = 0.5*y(+1) + k^2/4 + e(-1); k = 0.5*k(-2) + e(+1); end;
        steady_state_model; k = 2*e; y = k^2/2 + 2*e; end; shocks; var e = 1; end;"""
    news = """shocks; var e; periods 2 4; values 1 1; end;
        shocks(learnt_in=3); var e; periods 5; values -1; end;
        perfect_foresight_with_expectation_errors_setup(periods=6);
        perfect_foresight_with_expectation_errors_solver(constant_simulation_length);"""
    (step,) = run(write(model + news))
    expected = dj.perfect_foresight(
        dj.load_model(write(model)), 6, shocks={"e": [0, 1, 0, 1]}, surprises={2: {"e": [0, 1, -1]}}
    )
    assert step.path.array.shape == (2, 8)
    assert_close(step.path.array[:, :6], expected.array)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("histval; y(0) = 1; y(1) = 3; end;", r"line 3: `y\(1\) = 3` .* only period 0"),
        ("M_.endo_histval = 1;", "line 3: `M_.endo_histval = 1`"),
        ("M_.maximum_lag = 3;", "line 3: `M_.maximum_lag = 3`"),
        ("oo_.exo_det_simul = 1;", "line 3: .* changes Dynare's `oo_.exo_det_simul`"),
        ("oo_ = mystery(oo_);", "line 3: `oo_ = mystery"),
        ("estim_params_.np = 1;", "line 3: `estim_params_.np = 1`"),
        ("dataset_info = 1;", "line 3: `dataset_info = 1`"),
        ("ys0_(1) = 1;", r"line 3: `ys0_\(1\) = 1`"),
        ("oo_.steady_state(2) = 1;", "line 3: .* only the auxiliary variables"),
        ("options_.simul.brand_new = 1;", "line 3: `brand_new=1` is not followed"),
        ("options_.lmmcp.lb = 1;", "line 3: `lb=1` is not followed"),
        ("M_.det_shocks = struct('exo_det', 0, 'exo_id', 2);", "no exogenous variable number 2"),
        ("M_.det_shocks = rand;", "line 3: 'rand' .* `M_.det_shocks` is unknown"),
        ("shocks; var e; periods 7; values 1; end;", "period 7, and the simulation ends in period 6"),
        ("shocks; var e; periods 0; values 1; end;", "period 0, .* `histval`"),
        ("shocks; var e; periods 1; add 1; end;", r"line 3: `add 1` .* `shocks\(learnt_in"),
        ("shocks(learnt_in=3); var e; periods 2; values 1; end;", "cannot change an earlier period"),
        ("endval(learnt_in=3); e = 1; end;", "`perfect_foresight_with_expectation_errors_setup`"),
        ("mshocks(relative_to_initval); var e; periods 1; values 2; end;", "needs an `endval` block"),
        ("shock_paths; var e; periods 1:end; values 1; end;", "line 3: `shock_paths` .* Dynare 7's"),
        ("perfect_foresight_controlled_paths; exogenize y; end;", "line 3: .* Dynare 7's"),
        ("perfect_foresight_setup(last_simulation_period=2030Q1);", "line 3: .* Dynare 7's"),
        ("heterogeneity_dimension households;", "line 3: .* Dynare 7's"),
    ],
)
@pytest.mark.parametrize("parameters", [None, {"stderr_e": 1}], ids=["alone", "with values"])
@pytest.mark.filterwarnings("ignore:.*Check that the values you gave")
def test_what_would_change_a_path_is_refused(write, text, message, parameters):
    with pytest.raises(dj.ModelError, match=message):
        run(write(f"{LAGGED}{text}\n{SIMULATE}"), parameters=parameters)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("oo_.endo_simul(3, 1) = 1;", "only the auxiliary variables"),
        ("oo_.endo_simul = oo_.endo_simul(1, :);", "has 1 variables, and needs 4"),
        ("options_.periods = 5;", "do not both fit 5 periods"),
        ("oo_.exo_simul(2) = rand;", "line 4: 'rand' .* `oo_.exo_simul` is unknown"),
    ],
)
def test_arrays_that_cannot_be_followed_are_refused(write, edit, message):
    with pytest.raises(dj.ModelError, match=message):
        run(write(LAGGED + SIMULATE.replace("\n", f"\n{edit}\n")))


def test_an_edited_rule_stops_only_the_commands_that_read_it(write):
    path = write(f"{FORWARD}oo_.my_notes = 1;\noo_.dr.ghx = 0;\nsteady;\nforecast;")
    assert len(run(path, stop_after="steady")) == 1
    with pytest.raises(dj.ModelError, match=r"line 4: .* changes Dynare's `oo_\.dr`"):
        run(path)


@pytest.mark.filterwarnings("ignore:.*is not followed")
@pytest.mark.parametrize(
    ("code", "option", "band"),
    [
        ("options_.bandpass.passband = [8 40];", "", None),
        ("options_.bandpass.passband = [8 40];", "bandpass_filter", (8, 40)),
        ("options_.bandpass.passband = [8 40]; options_.bandpass.indicator = 1;", "", (8, 40)),
        ("options_.bandpass.indicator = 1; options_.bandpass.passband = [8 40];", "", (8, 40)),
        ("options_.bandpass.indicator = 1; options_.bandpass.indicator = 0;", "", None),
    ],
)
def test_the_band_and_the_switch_of_the_filter_are_apart(write, code, option, band):
    assert dj.load_model(write(f"{FORWARD}{code}\nstoch_simul({option});")).sample.band == band


@pytest.mark.slow
def test_a_rule_from_before_a_filter_is_not_read_after_it(write):
    write("y\n1\n2\n", "d.csv")
    text = """var y; varexo e; parameters rho; rho = 0.5; model; y = rho*y(-1) + e; end;
        shocks; var e = 1; end; varobs y; check; {}
        rho = oo_.dr.ghx/2;
        check;"""
    assert run(write(text.format("")))[-1].model.parameters["rho"] == pytest.approx(0.25)
    with pytest.raises(dj.ModelError, match="we do not have the field `dr`"):
        run(write(text.format("calib_smoother(datafile=d);")))


def test_a_reset_goes_back_to_the_last_seed(write):
    simulation = "stoch_simul(order=1, periods=5, drop=0, irf=0, nomoments);\n"
    seeds = "".join(f"set_dynare_seed({seed});\n{simulation}" for seed in ("57", "'reset'", "'default'"))
    chosen, reset, default = run(write(f"{FORWARD}shocks; var e = 1; end;\n{seeds}"))
    assert_close(reset.path["y"], chosen.path["y"])
    assert np.all(default.path["y"] != chosen.path["y"])


def test_the_extended_path_refuses_announced_paths(write):
    text = """var a; varexo e; varexo_det d; model; a = 0.5*a(-1) + e + d; end;
        shocks; var e = 1; var d; periods 1; values 1; end; extended_path(periods=3, order=0);"""
    with pytest.raises(dj.ModelError, match="the announced path of 'd' is not followed"):
        run(write(text))


RULE = """var y p; varexo e; parameters f; f = 1.5;
model(linear); y = y(+1) - (f*p - p(+1)) + e; p = 0.99*p(+1) + 0.1*y; end; shocks; var e = 1; end;
fs = [0.5 1.2 2];
for j = 1:3
set_param_value('f', fs(j));
{}
end
[least, j] = min(loss);
set_param_value('f', fs(j));
steady;"""
CALL = "[info, oo_, options_] = stoch_simul(M_, options_, oo_, var_list_);\n"
LOSS = "if info(1), loss(j) = Inf + info(1); else, loss(j) = oo_.var(2, 2); end"


def test_a_loop_goes_on_after_a_failure_that_it_looks_at(write):
    steps = run(write(RULE.format(f"options_.noprint = 1; options_.irf = 0;\n{CALL}{LOSS}")))
    assert [step.solution.ok for step in steps[:-1]] == [False, True, True]
    assert "`info` is 4" in steps[0].remarks[0]
    assert steps[-1].model.parameters["f"] == 2


@pytest.mark.slow
def test_a_failure_that_the_file_cannot_see_stops_it(write):
    with pytest.raises(dj.ModelError, match="indeterminate"):
        run(write(RULE.format(CALL + LOSS)))
    with pytest.warns(dj.ModelWarning, match="`info` is 4"):
        assert run(write(RULE.format(f"stoch_simul(noprint, irf=0);\n{LOSS}")))[-1].model.parameters["f"] == 2
    stale = RULE.replace("0.5 1.2", "1.2 0.5").format(
        f"options_.noprint = 1;\n{CALL}loss(j) = oo_.var(2, 2);"
    )
    with pytest.raises(dj.ModelError, match="we do not have the field `var`"):
        run(write(stale))


@pytest.mark.slow
def test_a_loop_over_conditional_welfare(write):
    text = """var c W a; varexo e; parameters f; f = 0.5;
        model; a = 0.8*a(-2) + e; c = exp((1 - f)*a) - 0.05*(f - 0.2)^2; W = -1/c + 0.95*W(+1); end;
        steady_state_model; a = 0; c = 1 - 0.05*(f - 0.2)^2; W = -20/c; end;
        shocks; var e; stderr 0.1; end;
        options_.irf = 0; options_.nomoments = 1;
        grid = 0:0.25:1;
        for j = 1:5
          set_param_value('f', grid(j));
          [info, oo_, options_, M_] = stoch_simul(M_, options_, oo_, var_list_);
          welfare(j) = oo_.dr.ys(2) + 0.5*oo_.dr.ghs2(ROW);
        end
        [top, j] = max(welfare);
        set_param_value('f', grid(j));
        steady;"""

    def by_hand(f):
        c, periods = 1 - 0.05 * (f - 0.2) ** 2, np.arange(1000)
        variances = 0.01 * (1 - 0.64 ** np.ceil(periods / 2)) / 0.36
        return -20 / c + (1 - f) ** 2 * (1 / c**2 - 2 / c**3) / 2 * (0.95**periods @ variances)

    best = max(np.linspace(0, 1, 5), key=by_hand)
    assert 0 < best < 1
    assert run(write(text.replace("ROW", "oo_.dr.inv_order_var(2)")))[-1].model.parameters["f"] == best
    with pytest.raises(dj.ModelError, match="another order than Dynare's"):
        run(write(text.replace("ROW", "4")))


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("y(+1)*x(+1) = 0; x = 0.5*x(-1) + y + e;", "equation '1' is dated wholly ahead"),
        pytest.param("y(-1) = 0; x = y + e;", "equation '1' is dated wholly behind", marks=pytest.mark.slow),
        pytest.param("x = e; x = y(-1);", "'y' is dated wholly behind", marks=pytest.mark.slow),
        pytest.param(
            "x = y + e; [mcp='y > -1'] 0 = x;", "sign of equation '2', .* bounds 'y'", marks=pytest.mark.slow
        ),
    ],
)
def test_a_path_that_fails_names_the_cause(write, equations, message):
    text = f"""var y x; varexo e; model; {equations} end;
        shocks; var e; periods 1; values 2; end; simul(periods=5, lmmcp);"""
    with pytest.raises(dj.ModelError, match=message):
        run(write(text))


@pytest.mark.slow
def test_a_constraint_that_binds_at_rest_is_named(write):
    text = """var x tax; varexo e; model; x = 0.5*x(-1) + 0.5 - tax + e;
        [name='cap', relax='cap'] tax = 0; [name='cap', bind='cap'] x = 0.9; end;
        occbin_constraints; name 'cap'; bind x > 0.9; relax tax < 0; end;
        shocks(surprise); var e; periods 1; values -0.3; end; occbin_setup; occbin_solver(simul_periods=9);"""
    with pytest.raises(dj.ModelError, match=r"'cap' binds in the steady state .* Swap the tags"):
        run(write(text))


@pytest.mark.slow
def test_a_shock_without_a_variance_is_named(write, capsys):
    path = write("var y; varexo g; model; y = 0.5*y(-1) + 0.1*y(+1) + g; end;")
    assert main(["foresight", str(path), "--shock", "g=1"]) == 1
    assert "`--set stderr_g=1`" in capsys.readouterr().err
    model = dj.load_model(path)
    with pytest.warns(dj.ModelWarning, match="'stderr_g' is zero"):
        dj.perfect_foresight(model, 20, shocks={"g": [1]})
    sized = dj.perfect_foresight(model, 20, {"stderr_g": 1}, shocks={"g": [1]})
    assert sized["y"][0] == pytest.approx(1.055728, abs=1e-6)
