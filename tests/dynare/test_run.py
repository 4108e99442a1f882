"""`dj.run` and its command: the order of a file's commands, options, refusals and output."""

import numpy as np
import pytest
from mod_runs import AR, covariance, ran, run
from references import assert_close

import dsgejax as dj
from dsgejax.cli import main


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
