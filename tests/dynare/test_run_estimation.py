"""`dj.run`'s commands that take data or estimate, against Dynare 5.3 and closed forms."""

import json

import jax
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.stats
from mod_runs import AR, COMMANDS, ran, run
from references import assert_close, central_difference

import dsgejax as dj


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
