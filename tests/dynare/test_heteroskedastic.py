"""`heteroskedastic_shocks`, against Dynare 5.3. tests/reference/make_heteroskedastic.py writes its values."""

import json
import random
import re
import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from references import assert_close

import dsgejax as dj
from dsgejax.cli import main
from dsgejax.dynare import convert

FOLDER = Path(__file__).parent / "heteroskedastic"
VALUES = json.loads((FOLDER / "values.json").read_text())
# What results count as 1: the usual standard deviations, and the file's units for `n`, which has none.
UNITS = {"e": 0.1, "u": 0.25, "v": 0.15, "n": 1.0}
WARNINGS = {
    "cut_sample": ["'e' has no effect outside the sample, which is periods 3 to 10"],
    "beyond_the_data": ["'e' has no effect outside the sample, which is periods 1 to 12"],
    "first_period": ["'v' has its usual size in period 2"],
    "without_option": ["no effect without the option `heteroskedastic_filter`"],
}
PAIR = """var x y; varexo e u; parameters rho; rho = 0.5;
model; x = rho*x(-1) + e; y = u; end;
shocks; var e; stderr 2; var u; stderr 1; end; varobs x y;
"""
ESTIMATION = "estimated_params; rho, 0.5, 0, 1; end;\nestimation(heteroskedastic_filter, mode_compute=0, {});"


def cases(quick, slow):
    return [*quick.split(), *(pytest.param(name, marks=pytest.mark.slow) for name in slow.split())]


def of_case(function, name, **arguments):
    """Call `dj.run` or its like on a case's file, which must give just that case's warnings."""
    path = FOLDER / ("large.mod" if name == "large" else "small.mod")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = function(path, defines=VALUES[name]["defines"], **arguments)
    messages, patterns = [str(each.message) for each in caught], WARNINGS.get(name, [])
    assert len(messages) == len(patterns), messages
    assert all(pattern in message for pattern, message in zip(patterns, messages, strict=True)), messages
    return found


def log_posterior_at_start(model):
    data = dj.load_data(None, model)
    return float(dj.log_posterior(model, data, dict(model.start), presample=model.sample.presample))


def pair(entries, options="first_obs=1"):
    return f"{PAIR}heteroskedastic_shocks; {entries} end;\n{ESTIMATION.format(options)}"


def write_pair_data(write, rows=8, outlier=0.0):
    data = np.random.default_rng(1).normal(size=(rows, 2))
    data[[4, 5, 7], 1] += outlier
    frame = pd.DataFrame(data, pd.period_range("2019Q1", periods=rows, freq="Q", name="date"), ["x", "y"])
    write(frame.to_csv(), "d.csv")
    return data


@pytest.mark.parametrize(
    "name",
    cases(
        "cut_sample",
        "correlated without_variance zero beyond_the_data wide_correlated diffuse_correlated",
    ),
)
def test_a_run_gives_dynares_posterior_smoother_forecast_and_decomposition(name):
    case = VALUES[name]
    estimation, decomposition, calibrated = of_case(dj.run, name, progress=False)
    assert estimation.log_posterior == pytest.approx(case["log_posterior"], abs=1e-6)
    for variable, expected in case["variables"].items():
        assert_close(estimation.smoothed.variables[variable], expected, 1e-6, message=variable)
        assert_close(estimation.forecast.mean[variable], case["forecast"][variable], 1e-6, 0.1, variable)
    for shock, unit in UNITS.items():
        assert_close(unit * estimation.smoothed.shocks[shock], case["shocks"][shock], 1e-6, 0.1, shock)
    # Dynare dates a prediction by the period in which it is made.
    assert_close(estimation.tables["Predictions one period ahead"]["x"][1:], case["predictions"][:-1], 1e-6)
    for variable, expected in zip("xzw", case["decomposition"], strict=True):
        parts = [decomposition.decomposition[variable][source] for source in (*UNITS, "initial state")]
        assert_close(parts, expected, 1e-6, message=variable)
    assert_close(calibrated.smoothed.variables["x"], case["calibrated"], 1e-6)


@pytest.mark.parametrize(
    "name",
    cases(
        "named_twice",
        "overwrite without_option without_block beyond_the_data wide steady diffuse univariate large",
    ),
)
def test_a_loaded_model_has_dynares_posterior(name):
    found = log_posterior_at_start(of_case(dj.load_model, name))
    assert found == pytest.approx(VALUES[name]["log_posterior"], abs=1e-5)


@pytest.mark.parametrize("name", cases("scales_and_values", "correlated"))
def test_a_converted_model_keeps_the_episodes(name, write):
    model = runpy.run_path(str(write(of_case(convert, name), "converted.py")))["model"]
    assert model.episodes == of_case(dj.load_model, name).episodes
    assert log_posterior_at_start(model) == pytest.approx(VALUES[name]["log_posterior"], abs=1e-6)


@pytest.mark.slow
def test_a_large_model_with_a_swing_like_that_of_2020():
    case = VALUES["large"]
    (step,) = of_case(dj.run, "large", progress=False)
    assert step.log_posterior == pytest.approx(case["log_posterior"], abs=1e-5)
    for name, expected in case["variables"].items():
        assert_close(step.smoothed.variables[name], expected, 1e-6, message=name)
        assert_close(step.forecast.mean[name], case["forecast"][name], 1e-6, message=name)
    for name, expected in case["shocks"].items():
        assert_close((1.2 if name == "e_b" else 1) * step.smoothed.shocks[name], expected, 1e-6, message=name)


@pytest.mark.slow
def test_the_first_periods_scale_reaches_only_dynares_smoothed_shock_which_breaks_the_model():
    case = VALUES["first_period"]
    (step,) = of_case(dj.run, "first_period", progress=False, stop_after="estimation")
    assert step.log_posterior == pytest.approx(case["log_posterior"], abs=1e-6)
    # The model says `oq = v`. Dynare's first `v` is `oq` times the square of the scale.
    observed = case["variables"]["oq"]
    assert_close(case["shocks"]["v"], [9 * observed[0], *observed[1:]])
    assert_close(UNITS["v"] * step.smoothed.shocks["v"], observed)
    assert_close(step.smoothed.variables["x"], case["variables"]["x"], 1e-6)


def test_a_value_holds_while_the_standard_error_moves(load, write):
    data = write_pair_data(write)
    model = load(pair("var e; periods 3:4; values 5; var e; periods 6; scales 3;", "datafile=d"))
    for stderr in (0.5, 2.0):
        sizes = np.array([stderr / np.sqrt(0.75), stderr, 5, 5, stderr, 3 * stderr, stderr, stderr])
        surprises = data[:, 0] - 0.5 * np.append(0, data[:-1, 0])
        expected = -np.sum(np.log(2 * np.pi * sizes) + ((surprises / sizes) ** 2 + data[:, 1] ** 2) / 2)
        assert dj.log_likelihood(model, data, {"stderr_e": stderr}) == pytest.approx(expected)


def random_blocks(rng):
    """Return the text of some blocks, and the scale that they leave for each shock and period."""
    text, scales = "", {}
    for _ in range(rng.randint(1, 3)):
        overwrites = rng.random() < 0.3
        text += "heteroskedastic_shocks" + "(overwrite)" * overwrites + ";\n"
        scales = {} if overwrites else scales
        for shock in rng.sample(["e", "u"], rng.randint(1, 2)):
            periods, numbers = [], []
            for _ in range(rng.randint(1, 4)):
                first, more, scale = rng.randint(0, 14), rng.choice([0, 0, 1, 5]), rng.randint(0, 12) / 4
                periods.append(
                    rng.choice(["{}:{}", "{} : {}"]).format(first, first + more) if more else first
                )
                numbers.append(
                    rng.choice([f"{scale}", f"-{scale}", f"({2 * scale} * rho)", f"({scale + 1} - 1)"])
                )
                scales |= {(shock, period): scale for period in range(first, first + more + 1)}
            dates, sizes = (
                rng.choice([" ", ", ", "\n"]).join(map(str, items)) for items in (periods, numbers)
            )
            text += f"var {shock}; {rng.choice(['periods', 'PERIODS'])} {dates}; scales {sizes};\n"
        text += "end;\n"
    return text, scales


@pytest.mark.filterwarnings("ignore:.*(outside the sample|usual size in period|go stale)")
def test_random_blocks_give_each_row_its_last_scale(write):
    rng = random.Random(0)
    for _ in range(60):
        text, scales = random_blocks(rng)
        first, length = rng.randint(1, 4), rng.randint(2, 12)
        model = dj.load_model(write(PAIR + text + ESTIMATION.format(f"first_obs={first}, nobs={length}")))
        found = [
            ((shock, first + row), scale)
            for episode in model.episodes
            for shock, scale in episode.scales.items()
            for row in range(episode.first, episode.last + 1)
        ]
        expected = [(key, scale) for key, scale in scales.items() if first < key[1] < first + length]
        assert sorted(found) == sorted(expected), text


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("var e; periods 2:4; scales 2; var e; periods 4; values 1;", "both a scale and a value in period 4"),
        ("var e; periods 2 3; scales 2;", "one number for each period or range"),
        ("var e; periods 2:3; values ([1 2]);", "one number for each period or range"),
        ("var e; periods 3:2; scales 2;", "rising ranges"),
        ("var e; periods 2.5; scales 2;", "whole numbers"),
        ("var e; periods 2020Q1; scales 2;", "rows of the data file"),
        ("var e; periods 2; scales (1/0);", "not a finite real number"),
        ("var e; periods 2; scales (rand);", "is unknown"),
        ("var e; periods 2;", "and then `scales"),
        ("var e; stderr 2; periods 2;", "and then `scales"),
        ("var x; periods 2; scales 2;", "needs a name from `varexo`"),
        ("var ee; periods 2; scales 2;", "'ee' is not declared"),
    ],
)
def test_a_wrong_entry_is_refused_with_its_line(entries, message, write):
    with pytest.raises(dj.ModelError, match=f"line 4: .*{message}"):
        dj.load_model(write(pair(entries)))


@pytest.mark.parametrize(
    ("options", "sizes", "message"),
    [
        ("order=2", "stderr 2", "needs the Kalman filter.*--option heteroskedastic_filter="),
        ("diffuse_filter", "stderr 0", "no shock has a variance outside this block"),
    ],
)
def test_a_run_refuses_what_would_not_be_dynares_number(options, sizes, message, write):
    write_pair_data(write)
    text = pair("var e; periods 2; values 3;", f"datafile=d, {options}")
    with pytest.raises(dj.ModelError, match=message):
        dj.run(write(re.sub(r"stderr \d", sizes, text)), progress=False)


def test_a_scale_from_an_estimated_parameter_goes_stale(load_warned):
    model = load_warned(pair("var e; periods 2; scales (4*rho);"), "computed once from the estimated 'rho'")
    assert model.episodes == (dj.Episode(1, 1, scales={"e": 2}),)


def test_a_block_after_the_first_command_is_loaded_or_its_loss_is_named(load, load_warned):
    text = pair("var e; periods 2; scales 3;").replace(
        "heteroskedastic_shocks", "stoch_simul; heteroskedastic_shocks"
    )
    assert load(text).episodes == (dj.Episode(1, 1, scales={"e": 3}),)
    load_warned(text.replace("scales 3", "scales 3 4"), "loaded without this block", "may change the model")


def test_periods_count_from_the_start_of_a_data_commands_sample(write):
    write_pair_data(write)
    text = pair("var e; periods 2; scales 3;", "nograph").replace(
        "estimation(", "data(file='d.csv', first_obs=2019Q3);\nestimation("
    )
    (step,) = dj.run(write(text), progress=False)
    assert step.model.episodes == (dj.Episode(1, 1, scales={"e": 3}),)


@pytest.mark.slow
def test_outlying_data_get_a_block_that_cures_the_warning(write):
    write_pair_data(write, outlier=15)
    estimation = (
        "estimated_params; rho, beta_pdf, 0.5, 0.1; end;\nestimation(datafile=d, first_obs=2, mh_replic=0{});"
    )
    with pytest.warns(dj.DataWarning) as caught:
        dj.run(write(PAIR + estimation.format("")), progress=False)
    finding, cure = (str(each.message) for each in caught)
    assert re.search(r"m.mod, line 5: .* for 'y' in 2020Q1", finding)
    block = re.search(r"`(heteroskedastic_shocks;.*?)`", cure)[1]
    assert "periods 5:6 8;" in block
    assert "`heteroskedastic_filter`" in cure
    cured = PAIR + block.replace("NAME", "u") + estimation.format(", heteroskedastic_filter")
    with warnings.catch_warnings(action="error"):
        dj.run(write(cured), progress=False)


def test_other_rows_than_the_files_sample_are_refused(load, write, capsys):
    write_pair_data(write)
    text = pair("var e; periods 4; scales 3;", "datafile=d, first_obs=2, nobs=5")
    model = load(text)
    assert len(dj.load_data(None, model, start="2019Q2", end="2020Q1")) == 4
    for edges in ({"start": "2019Q1"}, {"start": "2019Q3"}, {"end": "2020Q3"}):
        with pytest.raises(dj.DataError, match="episodes count rows"):
            dj.load_data(None, model, **edges)
    assert main(["mode", str(write(text)), "--start", "2019Q3"]) != 0
    assert "episodes count rows" in capsys.readouterr().err
