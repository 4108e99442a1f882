"""`dj.run` against Dynare 5.3, on the files in commands/.

Where a file does not record its own JSON, `experiments/dynare_answer.py` has.
"""

import json
from pathlib import Path

import jax
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.stats
from references import assert_close, central_difference

import dsgejax as dj
from dsgejax.cli import main
from dsgejax.dynare_runner.commands.stochastic import one_sided_cycle

COMMANDS = Path(__file__).parent / "commands"
AR = """var y; varexo e; parameters rho; rho = 0.5;
model; y = rho*y(-1) + e; end;
shocks; var e; stderr 2; end;
"""


def run(path, **arguments):
    return dj.run(path, progress=False, **arguments)


def ran(name):
    return run(COMMANDS / f"{name}.mod"), json.loads((COMMANDS / f"{name}.json").read_text())


def covariance(moments):
    return np.asarray(moments.correlation.array) * np.outer(moments.std.array, moments.std.array)


@pytest.mark.filterwarnings("error")
def test_commands_in_order_with_changes_between_them():
    steps, expected = ran("sequence")
    assert [step.command for step in steps] == [
        "steady",
        "check",
        *["stoch_simul"] * 5,
        "forecast",
        "conditional_forecast",
    ]
    steady, _, first, low, high, second, _, forecast, conditional = steps
    assert_close(steady.steady_state.array, expected["steady"])
    assert_close([first.irf["e"]["y"], first.irf["u"]["c"]], expected["relative"])
    assert_close(covariance(first.moments), expected["variance"])
    shares = first.tables["Variance decomposition at horizon 4, in percent"].array
    assert_close(shares / 100, np.squeeze(expected["horizon"]))
    assert_close([covariance(step.moments)[0, 1] for step in (low, high)], expected["filtered"][4::2], 1e-6)
    assert_close(high.irf["e"]["c"], expected["response"])
    assert (low.line, low.model.parameters["rho"], high.model.parameters["rho"]) == (high.line, 0.5, 0.7)
    assert low.solution.model is high.solution.model
    assert_close(np.c_[second.moments.mean.array, covariance(second.moments)], expected["second"])
    mean, upper = np.transpose(expected["forecast"])
    assert_close(forecast.forecast.mean["c"], mean)
    # From the second period on, Dynare 5's bands leave out what the last period's shocks did to the states.
    assert_close(forecast.forecast.upper["c"][0], upper[0])
    responses = np.asarray(dj.irf(forecast.solution, 8, variables="c").array)
    assert_close(forecast.forecast.std["c"], np.sqrt(np.cumsum((responses**2).sum(axis=(0, 1)))))
    assert_close(conditional.forecast.mean["c"], expected["conditional"])
    assert steps.skipped == [("sequence.mod, lines 38 to 39", "MATLAB code after the last command")]


@pytest.mark.filterwarnings("ignore::dsgejax.ModelWarning")
@pytest.mark.parametrize(
    "case", json.loads((COMMANDS / "observed.json").read_text()), ids=lambda c: c["defines"]["OPTIONS"]
)
def test_the_filters_start_and_trends(case):
    (step,) = run(COMMANDS / "observed.mod", defines=case["defines"])
    assert step.log_posterior == pytest.approx(case["log_posterior"], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["wide", "steady"])
def test_the_filters_start_and_trends_from_python(start):
    model = dj.Model(
        lambda lag, now, lead, shock, p: [now.x - p.rho * lag.x - shock.e],
        variables=["x"],
        shocks=["e"],
        parameters={"rho": 0.8, "slope": 0.1, "noise": 0.5},
        observables=["x"],
        measurement_errors={"x": "noise"},
        observation_trends={"x": "slope"},
        filter_start=start,
    )
    data = np.sin(np.arange(12.0))

    def by_hand(point):
        (rho, slope, noise), mean, variance, total = point, 0, 10, 0
        for _ in range(200 * (start == "steady")):
            variance = rho**2 * variance * noise**2 / (variance + noise**2) + 1
        for t, x in enumerate(data, 1):
            error, spread = x - slope * t - mean, variance + noise**2
            total -= (np.log(2 * np.pi * spread) + error**2 / spread) / 2
            mean, variance = (
                rho * (mean + variance * error / spread),
                rho**2 * variance * noise**2 / spread + 1,
            )
        return total

    point = np.array([0.8, 0.1, 0.5])
    found = jax.value_and_grad(
        lambda x: dj.log_likelihood(model, data, dict(zip(model.parameters, x, strict=True)))
    )(point)
    assert_close(found[0], by_hand(point))
    assert_close(found[1], central_difference(by_hand, point), 1e-7)


@pytest.mark.slow
def test_the_mode_and_what_starts_from_it():
    (estimation, decomposition), expected = ran("history")
    assert_close(list(estimation.mode.parameters.values()), expected["mode"], 1e-5)
    assert estimation.posterior is None
    assert_close(estimation.forecast.mean["op"], expected["forecast"], 1e-5)
    assert_close(0.1 * estimation.smoothed.shocks["u"], expected["shocks"], 1e-5)
    assert_close(decomposition.decomposition["ox"]["both"], np.ravel(expected["decomposition"]), 1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning")
@pytest.mark.parametrize(
    "case", json.loads((COMMANDS / "matching.json").read_text()), ids=["two stages", "with priors"]
)
def test_method_of_moments_prints_its_estimates(case, capsys):
    (step,) = dj.run(COMMANDS / "matching.mod", defines=case["defines"])
    table, names = step.tables["Estimates"], ("rho", "mu", "stderr_e")
    assert_close([step.optimum.parameters[name] for name in names], case["estimates"], 1e-5)
    assert_close([table[name]["standard error"] for name in names], case["errors"], 1e-4)
    printed = capsys.readouterr().out.partition("Estimates")[2].splitlines()
    assert [float(line.split()[1]) for line in printed[2:5]] == pytest.approx(case["estimates"], rel=1e-4)


def test_identification_without_priors_is_at_the_starting_values(write):
    (step,) = run(write(AR + "varobs y; estimated_params; rho, 0.6; stderr e, 0.4; end; identification;"))
    frame = step.identification.to_frame()
    assert frame["value"].to_dict() == {"rho": 0.6, "stderr_e": 0.4}
    assert frame["std"]["rho"] == pytest.approx(np.sqrt((1 - 0.6**2) / 300), rel=1e-3)


@pytest.mark.slow
def test_a_weight_of_the_planners_objective_is_estimated(write):
    data = np.sin(np.arange(20.0))
    write("p\n" + "\n".join(map(str, data)), "d.csv")
    text = """var p x u; varexo e; parameters lam rho; lam = 0.25; rho = 0.5;
        model(linear); p = 0.99*p(+1) + 0.2*x + u; u = rho*u(-1) + e; end; shocks; var e; stderr 0.3; end;
        planner_objective p^2 + lam*x^2;
        discretionary_policy(planner_discount=0.99, instruments=(x), irf=0, nomoments);
        varobs p; estimated_params; lam, 0.4, gamma_pdf, 0.25, 0.1; end;
        estimation(datafile=d, mode_compute=0, mh_replic=0);"""
    _, step = run(write(text))
    size = 0.3 * 0.4 / (0.2**2 + 0.4 * (1 - 0.99 * 0.5))  # Clarida, Gali and Gertler's closed form
    first = scipy.stats.norm.logpdf(data[0], 0, size / np.sqrt(1 - 0.5**2))
    later = scipy.stats.norm.logpdf(data[1:], 0.5 * data[:-1], size).sum()
    assert step.log_posterior == pytest.approx(
        first + later + scipy.stats.gamma.logpdf(0.4, 6.25, scale=0.04)
    )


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


@pytest.mark.slow
def test_occbin_is_estimated_and_smoothed_by_inversion(write):
    data = np.round(2 * np.sin(np.arange(12.0) ** 2), 4)
    write("y\n" + "\n".join(map(str, data)), "d.csv")
    text = """var y r; varexo e; parameters rho; rho = 0.5;
        model; y = rho*y(-1) + 0.2*y(+1) - 0.3*r + e;
        [name='r', relax='c'] r = y; [name='r', bind='c'] r = -1; end;
        occbin_constraints; name 'c'; bind y < -1; end; steady_state_model; y = 0; r = 0; end;
        shocks; var e; stderr 2; end; varobs y; estimated_params; rho, 0.5; end;
        occbin_setup(likelihood_inversion_filter, smoother_inversion_filter);
        estimation(datafile=d, mode_compute=0); calib_smoother;"""
    estimation, smoother = run(write(text))
    assert estimation.log_posterior == pytest.approx(-24.0028, abs=1e-4)  # Dynare's
    assert_close(smoother.smoothed.variables["r"], np.maximum(data, -1))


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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dsgejax.ConvergenceWarning", "ignore:.*need draws")
def test_a_simulation_is_estimated_and_its_posterior_reported(write, tmp_path):
    text = (
        AR
        + """stoch_simul(order=1, periods=300, irf=0, nomoments);
        datatomfile('simulated', {'y'});
        varobs y; estimated_params; rho, beta_pdf, 0.5, 0.2; end;
        identification;
        estimation(datafile=simulated, mh_replic=400, bayesian_irf, irf=4, moments_varendo,
                   smoother, forecast=2);
        smoother2histval; forecast(periods=1);
        estimation(mode_file=m_mode, mode_compute=0, mh_replic=0, nograph);"""
    )
    simulation, identification, estimation, forecast, again = run(write(text), out=tmp_path / "out")
    y, mean = np.asarray(simulation.path["y"]), np.mean(estimation.posterior.draws["rho"])
    assert not identification.identification.not_identified
    assert mean == pytest.approx(y[1:] @ y[:-1] / (y[:-1] @ y[:-1]), abs=0.02)
    assert forecast.forecast.mean["y"][0] == pytest.approx(mean * y[-1])
    assert again.log_posterior == pytest.approx(float(estimation.mode.log_posterior))
    assert not (tmp_path / "simulated.m").exists()
    assert (tmp_path / "out/03_estimation/posterior/report.html").exists()


def test_a_sheet_a_range_logged_data_and_a_mode_file(write, tmp_path):
    book, x = openpyxl.Workbook(), np.sin(np.arange(9.0))
    sheet = book.create_sheet("second")
    for row in [["a note"], [7, "y"], *([7, value] for value in x), [7, "end"]]:
        sheet.append(row)
    book.save(tmp_path / "d.xlsx")
    scipy.io.savemat(tmp_path / "best.mat", {"xparam1": [[2.0], [0.5]], "hh": np.diag([4.0, 100])})
    text = """var y; varexo e; parameters rho; model; y = y(-1)^rho*exp(e); end;
        steady_state_model; y = 1; end; varobs y; estimated_params; rho, 0.1; stderr e, 1; end;
        estimation(datafile=d, xls_sheet=second, xls_range=B2:B11, loglinear, logdata, presample=1,
                   mode_file=best, mode_compute=0);"""
    expected = -np.sum(np.log(8 * np.pi) + (x[1:] - 0.5 * x[:-1]) ** 2 / 4) / 2
    (step,) = run(write(text))
    assert step.log_posterior == pytest.approx(expected)
    table = step.tables["Starting values, taken as the mode"]
    assert (table["rho"]["std"], table["stderr_e"]["std"]) == pytest.approx((0.1, 0.5))


@pytest.mark.parametrize(("first", "setting"), [("INIT__ = '1990Q1';", ""), ("", "set_time(1990Q1);")])
def test_the_data_command_counts_from_its_date(write, first, setting):
    write(f"{first}\ny = [1; 2; 3; 4; 5; 6];", "d.m")
    (step,) = run(write(f"{AR}varobs y; {setting} data(file=d, first_obs=1990Q3, nobs=3); calib_smoother;"))
    assert_close(step.smoothed.variables["y"], [3, 4, 5])


def test_options_parameters_and_stopping(write):
    path = write(AR + "stoch_simul(order=2, irf=9, hp_filter=1600);\nestimation;")
    (step,) = run(
        path, parameters={"rho": 0.8}, options={"irf": 2, "hp_filter": None}, stop_after="stoch_simul"
    )
    assert_close(step.irf["e"]["y"], [2, 1.6])
    assert_close(step.moments.std["y"], 2 / 0.6)
    for arguments, message in [
        ({"options": {"irff": 1}}, "Did you mean 'irf'"),
        ({"stop_after": "osr"}, "no command 'osr'"),
        ({"parameters": {"roh": 1}}, "no parameter 'roh'"),
        ({"parameters": {"corr_e_u": 0.5}, "stop_after": "stoch_simul"}, "no parameter 'corr_e_u'"),
    ]:
        with pytest.raises(dj.ModelError, match=message):
            run(path, **arguments)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mystery(1);\nsteady;", "line 4: `mystery\\(1\\)` .* may change the model"),
        ("if rand > 0\nsteady;\nend", "line 4: 'rand' .*`@#if`"),
        ("stoch_simul z;", "line 4: 'z' is not declared"),
        ("stoch_simul(irf=many);", "line 4: `irf` must be"),
        (
            "perfect_foresight_solver;",
            "line 4: `perfect_foresight_solver`: it needs `perfect_foresight_setup`",
        ),
        ("simul;", "line 4: `simul`: the number of periods"),
        ("varobs y; calib_smoother(datafile=none);", "line 4: `calib_smoother`: There is no file"),
        ("varobs y; calib_smoother(datafile=script);", "script.m, line 2: 'hpfilter' .*`save -v7"),
        ("osr;", "line 4: `osr`: it needs `osr_params`"),
        ("rho = 2;\nstoch_simul;", "line 5: `stoch_simul`: .*no stable solution"),
    ],
)
def test_refusals_name_the_line(write, text, message):
    write("x = [1; 2; 3];\ny = hpfilter(x);", "script.m")
    with pytest.raises((dj.ModelError, dj.DataError), match=message):
        run(write(AR + text))


@pytest.mark.filterwarnings("always:.*`bvar_density` is not run")  # the command prints it
def test_the_command_prints_writes_and_keeps_what_it_has(write, tmp_path, capsys):
    text = AR.replace("var y;", "var y (long_name='<script>');").replace("model;", "model; [name='=1+<b>']")
    text += "resid;\ndisp('x');\nstoch_simul(order=1, irf=3);\nbvar_density 2;\nrplot y;\nplot(y_e)\n"
    out = tmp_path / "out"
    assert main(["run", str(write(text)), "--out", str(out), "--option", "ar=2", "--set", "rho=0.6"]) == 0
    printed, page = capsys.readouterr(), (out / "report.html").read_text()
    assert "Theoretical moments\nvariable  mean  std  variance\ny            0  2.5      6.25" in printed.out
    skipped = printed.out.partition("Skipped:")[2]
    assert [f"m.mod, line {line}:" in skipped for line in range(4, 10)] == [
        False,
        True,
        False,
        True,
        True,
        True,
    ]
    assert "`bvar_density` is not run" in printed.err and "bvar_density" in page
    assert "<script>" not in page and "<b>" not in page and page.count("data:image/png") == 1
    assert "'=1+<b>" in (out / "01_resid/residuals_of_the_static_equations.csv").read_text()
    assert (out / "02_stoch_simul/responses_to_e.png").exists()

    assert main(["run", str(write(AR + "steady;\nsimul;")), "--out", str(out)]) == 1
    assert "error: m.mod, line 5" in capsys.readouterr().err
    assert all(words in (out / "report.html").read_text() for words in ("Steady state", "ended early"))
