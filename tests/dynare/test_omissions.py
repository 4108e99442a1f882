"""What would change a number is done or refused by `dj.run`, and named by `load_model`."""

import pytest

import dsgejax as dj
from dsgejax.cli import main

AR = """var y; varexo e; parameters rho; rho = 0.5;
model; y = rho*y(-1) + e; end;
shocks; var e; stderr 2; end; varobs y;
"""


def run(path, **arguments):
    return dj.run(path, progress=False, **arguments)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("steady(brand_new);", "brand_new"),
        ("steady(brand_new=3);", "brand_new"),
        ("options_.risky_steadystate = 1;\nsteady;", "risky_steadystate"),
        ("options_.simul.brand_new = 1;\nsteady;", "brand_new"),
    ],
)
def test_an_option_that_is_not_followed_is_refused_until_it_is_removed(write, text, option):
    path = write(AR + text)
    with pytest.raises(dj.ModelError, match=rf"m\.mod, line 4: `{option}.* `--option {option}=`"):
        run(path)
    assert run(path, options={option: None})[0].steady_state["y"] == 0
    with pytest.warns(dj.ModelWarning, match=f"line 4: `{option}.* is not followed"):
        dj.load_model(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [("dsge_var=0.8", "`dsge_var=0.8` is not followed"), ("nobs=[3:4]", "`--option nobs=4`")],
)
def test_an_estimation_is_refused_before_it_starts(write, options, message):
    write("y\n1\n2\n3\n4\n", "d.csv")
    path = write(f"{AR}estimated_params; rho, 0.5; end; steady;\nestimation(datafile=d, {options});")
    with pytest.raises(dj.ModelError, match=f"line 5: .*{message}"):
        run(path)
    assert len(run(path, stop_after="steady")) == 1


ESTIMATED = "estimated_params; rho, 0.5; end;\n"
OCCBIN = """var y r; varexo e; parameters rho; rho = 0.5;
model; y = rho*y(-1) + e; [name='r', relax='c'] r = y; [name='r', bind='c'] r = 0; end;
occbin_constraints; name 'c'; bind y < -1; end; shocks; var e; stderr 2; end; varobs y;
"""
CURVED = """var y a; varexo e; varexo_det d; model; a = 0.5*a(-1) + e + d; y = exp(a); end;
steady_state_model; a = 0; y = 1; end; shocks; var e; stderr 0.1; var d; periods 1; values 0.6; end;
"""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (AR + "options_.Harvey_scale_factor = 0;\nsteady;", "`harvey_scale_factor=0` is not followed"),
        (AR + "options_.ramsey_policy = 0;\nsteady;", "`ramsey_policy=0` is not followed"),
        (AR + "calib_smoother(datafile=d, lik_init=5);", "smoother of `lik_init=5`"),
        (AR + ESTIMATED + "estimation(datafile=d, lik_init=5, forecast=2);", "smoother of `lik_init=5`"),
        (
            AR + "filter_initial_state; y(0) = 4; end;" + ESTIMATED + "estimation(datafile=d);",
            "line 4: `filter_initial_state` is left out",
        ),
        (AR + "identification(order=2);", "first order only"),
        (
            AR + "estimated_params; rho, beta_pdf, 0.5, 0.1; end;"
            "estimation(datafile=d, bayesian_irf, relative_irf);",
            "`relative_irf` is not followed",
        ),
        (OCCBIN + ESTIMATED + "estimation(datafile=d);", "`likelihood_inversion_filter`"),
        (OCCBIN + "calib_smoother(datafile=d);", "`smoother_inversion_filter`"),
        (OCCBIN + "shock_decomposition(datafile=d);", "shocks interact"),
        (CURVED + "stoch_simul(order=2, irf=0, nomoments); forecast;", "`--option order=1`"),
        (CURVED + "stoch_simul(order=2, irf=0, pruning, hp_filter=1600);", "no exact filtered moments"),
    ],
)
def test_a_method_that_we_lack_is_refused_by_name(write, text, message):
    write("y\n1\n2\n3\n4\n", "d.csv")
    with pytest.raises(dj.ModelError, match=message):
        run(write(text))


def test_a_file_of_prior_restrictions_refuses_only_the_estimation(write):
    write("y\n1\n2\n", "d.csv")
    write("function x = m_prior_restrictions(M, oo, options, data, info)", "m_prior_restrictions.m")
    path = write(f"{AR}{ESTIMATED}identification; estimation(datafile=d);")
    with pytest.raises(dj.ModelError, match=r"m_prior_restrictions\.m: these restrictions"):
        run(path)
    assert len(run(path, stop_after="identification")) == 1


def test_the_callers_own_option_is_refused_too(write):
    with pytest.raises(dj.ModelError, match=r"`dsge_var=0\.8` is not followed"):
        run(write(AR + "steady;"), options={"dsge_var": 0.8})


def test_a_further_result_is_named_and_refuses_nothing(write):
    write("y\n1\n2\n", "d.csv")
    with pytest.warns(dj.ModelWarning, match=r"`filter_step_ahead=\[1:2\]` asks for a further result"):
        (step,) = run(write(AR + "calib_smoother(datafile=d, filter_step_ahead=[1:2]);"))
    assert step.smoothed.shocks["e"][-1] == pytest.approx((2 - 0.5 * 1) / 2)


def test_a_model_that_matlab_code_calls_linear_is_solved_at_first_order(write):
    (step,) = run(write(CURVED + "options_.linear = 1;\nstoch_simul(order=2, irf=0, nomoments);"))
    assert step.solution.order == 1


def test_a_count_that_cannot_fit_names_the_limit(write):
    with pytest.raises(
        dj.ModelError, match="line 4: `stoch_simul`: `irf` is 1,000,000,000,000, above the limit"
    ):
        run(write(AR + "stoch_simul(nomoments, irf=1e12);"))


@pytest.mark.parametrize(
    ("options", "flags", "title"),
    [("order=1, hp_filter=1600", [], "HP-filtered with 1600"), ("order=2", ["--order", "2"], "Moments of m")],
)
def test_the_moments_command_does_not_warn_of_what_it_follows(write, capsys, options, flags, title):
    path = str(write(f"{AR}stoch_simul({options});"))
    assert main(["moments", path, *flags]) == 0
    printed = capsys.readouterr()
    assert title in printed.out and not printed.err
    with pytest.warns(dj.ModelWarning, match=f"`{options.split()[-1]}` is not followed"):
        dj.load_model(path)
