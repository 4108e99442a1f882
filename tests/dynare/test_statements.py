"""What is read, what is skipped, and what is refused."""

import math

import pytest

import dsgejax as dj
from dsgejax.dynare import read_mod

# Four lines, so that whatever follows starts on line 5.
BASE = """var y; varexo e; parameters rho mu;
rho = 0.5; mu = 1;
model; y = mu + rho*y(-1) + e; end;
shocks; var e; stderr 0.1; end;
"""


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16"])
def test_encodings_line_ends_and_comments(load, encoding, ending):
    text = """/* Galí; rho = 9; */ VAR y $y\\%_t$ (long_name='Produção; // real', sector='all'); // it's y
    varexo e; parameters rho; % rho = 8; \x85 rho = 7;
    rho /* here */ = // there
       0.5;;
    Model(linear, use_dll); [name='a;b']; y = rho*y(-1) % half
       + e; END;"""
    model = load(text.replace("\n", ending).encode(encoding))
    assert model.labels == {"y": "Produção; // real"}
    assert model.parameters == {"rho": 0.5, "stderr_e": 0}


@pytest.mark.parametrize(
    ("text", "rho"),
    [
        ("half = 0.5; quarter = half^2\nrho = quarter + pi*0;", 0.25),
        ("h = 2^3^2; g = -2^-2, k = ~0 && 1 ~= 2;\nrho = h/100 + g*k;", 0.39),
        ("h = 1 + ... and so on\n 2;\nrho = 1/h;", 1 / 3),
        ("set_param_value('rho', mu/4)", 0.25),
        ("set_param_value('mu', 3);\nrho = 1/mu;", 1 / 3),
        ("set_param_value('mu', 3);\nh = mu;\nrho = h/4;", 0.25),
        ("set_param_value('mu', 4);\nh = get_param_by_name('mu');\nrho = 1/h;", 0.25),
        ("rho = normcdf(norminv(0.3)) + round(-0.5) + mod(-1, 2);", 0.3),
        ("if mu > 1\nrho = 0.1;\nelseif mu == 1\nrho = 0.2;\nelse\nrho = 0.3;\nend", 0.2),
        ("if 0, load x; else h = 0.7; end\nrho = h;", 0.7),
        ("if 0\nstoch_simul;\nend\nrho = 0.1;", 0.1),
        ("for i = 1:3\nrho = i;\nend\nrho = 0.1;", 0.1),
        ("verbatim;\nh = 0.2;\n%{\nh = 0.9;\n%}\nif 1\nh = h*2;\nend\nend;\nrho = h;", 0.4),
        ("initval; y = 4; end;\nrho = 1/y;", 0.25),
        ("homotopy_setup; rho, 0.1, 0.9; end;\nsteady(homotopy_mode=1, homotopy_steps=5);", 0.9),
        ("stoch_simul(order=1) y;\nrho = 0.1;\nload x\nfor i = 1:2\nset_param_value('rho', i)", 0.5),
        ("M_.params(1) = 0.9;", 0.9),
        ("if 1 set_param_value('rho', 0.3)\nend", 0.3),
        ("for i = 1:3\nrho = i/10;\nstoch_simul;\nend", 0.1),
        ("h = 0;\nwhile h < 0.5, h = h + 0.3; end\nrho = h;", 0.6),
        ("h = [1 2]/10; h(1) += 0.2;\nrho = h(1);", 0.3),
        ("s.a = {0.2, 'x'};\nrho = s.a{1};", 0.2),
        ("h = fzero(@(x) x^2 - 0.49, [0 1]);\nrho = h;", 0.7),
        ("h = 0.4; save kept h\nclear h\nload kept\nrho = h;", 0.4),
        ("old = M_;\nrho = 0.9;\nM_ = old;", 0.5),
        ("steady_state_model; y = mu/(1 - rho); end;\nsteady;\nrho = 1/oo_.steady_state(1)^2;", 0.25),
        (
            "rho = 0.3;\nsave_params_and_steady_state('v.txt');\nrho = "
            "0;\nload_params_and_steady_state('v.txt');",
            0.3,
        ),
        ("info = stoch_simul(var_list_);\nrho = 0.1;", 0.5),
    ],
)
def test_parameter_values(load, text, rho):
    assert load(BASE + text).parameters["rho"] == pytest.approx(rho)


@pytest.mark.parametrize(
    "text",
    [
        "close all; clc\noptions_.nograph = 1; options_.qz_criterium = 1+1e-6;",
        "title_text = 'rho = 1; load x'; disp(['it''s ' title_text]); fprintf('%d;\\n', rho')",
        "names = {'a', ...\n 'b'\n 'c'};\nA = [1 2\n 3 4]'; [u, s] = svd(A); d = load('data');",
        "for i = 1:3\n  figure; plot(1:i)\nend",
        "if exist('x'), error('stop'); end",
        "resid(1); steady(maxit=9); check; model_diagnostics; write_latex_dynamic_model; periods 100;",
        "irf_calibration; y(1:4), e, [0, 1]; end;",
        "rho\nM_.params",
        "stoch_simul(irf=(20), conditional_variance_decomposition=[1 4:8]) y;\nplot(y_e(1:end",
    ],
)
@pytest.mark.filterwarnings("ignore:.*rest of the file")
def test_what_cannot_change_the_model_is_skipped(write, text):
    assert read_mod(write(BASE + text)).parameters == {"rho": 0.5, "mu": 1, "stderr_e": 0.1}


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("load values.mat", 5, "no file 'values.mat'.*parameters="),
        ("calibrate_model;", 5, "may change the model"),
        ("[a, M_] = f(1);", 5, "may change the model"),
        ("disp(evalc('rho = 1'))", 5, "may change the model"),
        ("set_param_value(name, 1)", 5, "may change the model"),
        ("load_params_and_steady_state('x.txt');", 5, "no file 'x.txt'"),
        ("if rand > 0.5\nshocks; var e = 1; end;\nend", 6, "@#if"),
        ("h = fzero(@f, 1);\n\nrho = h;", 5, "'rho' is unknown"),
        ("steady;\nrho = y;", 5, "`steady` finds 'y' numerically"),
        ("rho = sqrt(-1);", 5, "a value is complex"),
        ("rho = betta;", 5, "'betta' has no value"),
        ("rho = 2^3^2;", 5, "does not chain powers"),
        ("rho = 0.1\nmu = 2;", 6, "missing operator or semicolon"),
        ("check\nrho = 0.1;", 5, "lacks its semicolon"),
        ("steady\ninitval; y = 1; end;", 5, "lacks its semicolon"),
        ("steady\nshocks; var e = 1; end;", 6, "missing operator or semicolon"),
        ("rho = 0.1", 5, "semicolon"),
        ("y = 1;", 5, "declared by `var`"),
        ("/* open", 5, "never closed"),
        ("initval; y = 1;", 5, "no `end;`"),
        ("error('pick a case')", 5, "pick a case"),
        ("planner_objective y^2;\nramsey_model;", 6, "one equation fewer than variables"),
        ("discretionary_policy(instruments=(y));", 5, "needs a `planner_objective`"),
        (
            "var r; planner_objective y^2 + r^2; ramsey_model;\nsteady_state_model; mu = r; end;",
            6,
            "sets 'mu' from the planner's",
        ),
        ("M_.endo_nbr = 3;", 5, "may change the model"),
        ("h = 0; if rand > 0.5, h = 1; end\nrho = h;", 5, "'rand' has no value.*'rho' is unknown"),
        ("for i = 1:rand\nrho = i;\nend", 5, "whether the MATLAB `for` of line 5 runs"),
        pytest.param("while 1, end", 5, "limit of 1,000,000 steps", marks=pytest.mark.slow),
        ("irf_calibration; y, y, +; end;", 5, "needs a name from `varexo`"),
        ("shocks; var e; periods 1:3; values 1 2; end;", 5, "a value for each period"),
        ("parameters y;", 5, "declared by `parameters` here, and by `var` in m.mod, line 1"),
        ("var c\nvarexo u;", 6, "semicolon is missing"),
        ("var c; varobs c;", 3, "1 equations for 2 variables. No equation holds 'c'"),
        ("check\nstoch_simul;", 5, "lacks its semicolon"),
        ("options_.varobs = {'y'};", 5, "may change the model"),
        ("estimated_params; rho, 0.5;\nrho, 0.6; end;", 6, "lists 'rho' twice"),
        ("var c; model;\nc =\n  rhoo*y; end;", 7, "'rhoo' is not declared.*Did you mean 'rho'"),
        ("var c; model;\nc = rho(1 - y); end;", 6, r"write `\*`"),
        ("var c; model;\nc = mine(y); end;", 6, "no built-in function"),
        ("var c; model;\nc = max(y); end;", 6, "takes 2 arguments"),
        ("var c; model;\nc = (y; end;", 6, "parentheses do not match"),
        ("var c; model;\n# a = a; c = a; end;", 6, "in terms of itself"),
        ("var c; model;\nc = y(-5000); end;", 6, "limit of 1000"),
        ("var c; model;\nc = " + "exp(" * 200 + "y" + ")" * 200 + "; end;", 6, "limit of 150"),
        ("var c; model; [dynamic] c = y; end;", 3, "in pairs"),
        ("var c; parameters\nb; model; c = b; end;", 5, "'b' is unknown.*parameters="),
        ("b = 1;\nvar c; parameters b; model; c = b; end;", 5, "only a MATLAB variable"),
        ("steady_state_model;\n[y, z] = helper(mu); end;", 6, "steady_state=function"),
        ("steady_state_model;\ny = helper(mu); end;", 6, "steady_state=function"),
        ("steady_state_model;\ny = 2*y; end;", 6, "reads 'y' before"),
        ("shocks; var e = -1; end;", 5, "a variance cannot be negative, and this one is -1"),
        ("shocks; var y = 1; end;", 5, "varobs"),
        ("shocks; stderr 1; end;", 5, "in pairs"),
        ("varexo u; shocks; var u = 1; corr e, u = 2; end;", 5, "not positive semidefinite"),
        ("estimated_params; rho, betta_pdf, 0.5, 0.1; end;", 5, "Did you mean 'beta_pdf'"),
        ("estimated_params; rho, beta_pdf, 0.5, 0.9; end;", 5, "prior of 'rho'"),
        ("estimated_params; rho, uniform_pdf, 0.5, 0.1, 0, 1; end;", 5, "not both"),
        ("estimated_params; rho, 0.5, 0.1; end;", 5, "has the form"),
        ("steady_state_model; mu = 1; y = 2; end;\nestimated_params; mu, 1; end;", 6, "overwrites it"),
        ("estimation(nobs=many);", 5, "whole number"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_refusals_name_file_line_and_cure(write, text, line, message):
    with pytest.raises(dj.ModelError, match=rf"m\.mod, line {line}: .*{message}"):
        read_mod(write(BASE + text))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("stoch_simul(order=2);\nstoch_simul(order=3);", "line 5: `order=2` is not followed"),
        ("var c; model; c = y^2; end;\nstoch_simul;", "line 6: `stoch_simul`'s default `order=2`"),
        ("options_.loglinear = 1;", "`loglinear=1` is not followed"),
        ("shocks; var e; periods 1:2; values 0.1; end;\nsimul(periods=9);", "deterministic simulation"),
        ("endval; e = 1; end;", "the one that `endval` sets up"),
        ("h = 1; rho = 0.9;", "'rho' keeps its value"),
        ("rho.prior(shape=beta, mean=0.5, stdev=0.1);", "Use `estimated_params`"),
        ("stoch_simul;\nrho = 0.9;\nestimation;", "changes 'rho' between line 5 and `estimation`"),
        ("stoch_simul;\nestimated_params; rho, f(1); end;", "without priors"),
        ("var c; model(linear); c = y^2; end;", "line 5: `model(linear)` has nonlinear equations"),
        ("var c;", "no equation holds 'c': left out"),
        ("if exist('x')\nstoch_simul;\nend\nrho = 0.9;", "whether the MATLAB `if` of line 5 runs is unknown"),
        ("stoch_simul(order=1, brand_new=3);", "`brand_new=3` is not followed"),
        ("steady(brand_new);", "`brand_new` is not followed"),
        ("options_.risky_steadystate = 1;", "`risky_steadystate=1` is not followed"),
        ("brand_new_block;\ny, e, [0, 1];\nend;", "the block `brand_new_block` is unknown"),
        ("stoch_simul(order=1, hp_filter=1600);", "`dj.moments` needs `hp_lambda=model.sample.hp_lambda`"),
        ("histval; y(0) = 1; end;", "not from `histval`"),
        ("estimated_params; mu, weibull_pdf, 1, 0.2, 0.1; end;", "shifted Weibull"),
        ("var c; model; [mcp='c > 0'] c = y; end; stoch_simul;", "without the option `lmmcp`"),
        ("estimation(prior_trunc=0.01);", "only by its own bounds"),
        ("varobs y; estimation(prefilter=1);", "the steady state of 'y' is not zero"),
    ],
)
def test_differences_are_said_once(load_warned, text, note):
    steady = "steady_state_model; y = 2; end; " if "prefilter" in text else ""
    assert load_warned(BASE + steady + text, note).parameters["rho"] == 0.5


def test_bounds_do_not_rescale_a_uniform_prior(load):
    prior = load(BASE + "estimated_params; rho, 0.5, 0, 1, uniform_pdf, , , -1, 1; end;").priors["rho"]
    assert prior.bounds == (0, 1)
    assert prior.log_density(0.3) == pytest.approx(-math.log(2))


def test_a_computed_parameter_goes_stale_as_in_dynare(load_warned):
    text = BASE + "h = 1 - rho;\nmu = 4*h;\nestimated_params; rho, beta_pdf, 0.7, 0.1; end;"
    model = load_warned(text, "line 6: 'mu' is computed once from the estimated 'rho'")
    assert dj.solve(model, {"rho": 0.75}).steady_state["y"] == pytest.approx(2 / 0.25)


def test_defaults_that_mix_calibration_and_initial_values_are_noted(load, load_warned):
    text = BASE.replace("mu = 1;", "") + "estimated_params; mu, 2; rho, {}; end;"
    assert load(text.format(0.5)).parameters["mu"] == 2
    model = load_warned(text.format(0.9), "line 5: the file does not calibrate 'mu'")
    assert (model.parameters["rho"], model.parameters["mu"], model.start) == (0.5, 2, {"rho": 0.9})
    load_warned(text.format(0.5) + "stoch_simul;", "does not calibrate 'mu'")


def test_the_prior_of_an_idle_parameter_counts_as_in_dynare(load_warned):
    model = load_warned(
        BASE + "parameters r; estimated_params; r, uniform_pdf, , , 0, 4; end;", "is its prior"
    )
    assert dj.log_prior(model) == pytest.approx(-math.log(4))


def test_given_parameters_take_the_place_of_assignments(load):
    model = load(BASE + "mu = 4*rho;", parameters={"rho": 0.1, "stderr_e": 2})
    assert model.parameters == {"rho": 0.1, "mu": 0.4, "stderr_e": 2}
    assert load(BASE + "h = f(1);\nrho = h/2;", parameters={"h": 0.5}).parameters["rho"] == 0.25
    assert load(BASE + "rho = results.rho(1);", parameters={"rho": 0.2}).parameters["rho"] == 0.2
    with pytest.raises(dj.ModelError, match="no parameter 'roh'"):
        load(BASE, parameters={"roh": 0.1})
    with pytest.raises(dj.ModelError, match="set by the steady state"):
        load(BASE + "steady_state_model; mu = 1; y = 2; end;", parameters={"mu": 0.1})


def test_given_parameters_are_the_way_round_a_load(load, load_warned):
    text = BASE + "load values\nset_param_value('rho', rho);\nset_param_value('mu', mu);"
    with pytest.raises(dj.ModelError, match=r"line 5: .*'mu' is unknown"):
        load(text, parameters={"rho": 0.2})
    model = load_warned(text, "Check that the values", parameters={"rho": 0.2, "mu": 3})
    assert model.parameters == {"rho": 0.2, "mu": 3, "stderr_e": 0.1}


def test_a_steady_state_from_python_is_the_way_round_a_matlab_file(write, load, load_warned):
    write("function [ys, params, check] = m_steadystate(ys, exo, M_, options_)", "m_steadystate.m")
    text = BASE.replace("y(-1)", "y(-2)")
    with pytest.raises(dj.ModelError, match=r"m_steadystate\.m, line 1: .*steady_state=function"):
        load(text)
    model = load(text, steady_state=lambda p: {"y": 3.0, "mu": 3 * (1 - p.rho)})
    solution = dj.solve(model, {"rho": 0.9})
    assert "mu" not in model.parameters
    assert (solution.steady_state["y"], solution.parameters["mu"]) == pytest.approx((3, 0.3))
    assert load_warned(text, "If it sets parameters", guess={"y": 2}).guess == {"y": 2, "y_lag1": 2}


def test_a_steady_state_from_python_must_set_what_the_block_set(load):
    text = BASE + "steady_state_model; [y, mu] = helper(rho); end;"
    with pytest.raises(dj.ModelError, match="also sets 'mu'"):
        load(text, steady_state={"y": 2})
    with pytest.raises(dj.ModelError, match="'Y', which is no variable"):
        load(text, steady_state={"Y": 2})


def test_a_value_that_misses_the_steady_state_from_python_is_noted(load_warned):
    text = BASE + "steady;\nrho = mu/2;"
    load_warned(text, "line 6: 'rho' is computed from the file's own 'mu'", steady_state={"y": 4, "mu": 2})


@pytest.mark.parametrize("call", ["h = outer(1);", "if outer(1)\nend"])
def test_a_matlab_function_can_set_parameters_behind_another(write, load, call):
    write("function y = outer(x)\ny = inner(x/4);", "outer.m")
    write("function y = inner(x)\nglobal M_\nM_.params(1) = x; y = 1;", "inner.m")
    assert load(BASE + call).parameters["rho"] == 0.25
    write("function y = inner(x)\ny = mystery(x);\nset_param_value('rho', y)", "inner.m")
    with pytest.raises(dj.ModelError, match=r"inner\.m, line 2: 'mystery'.*'rho' is unknown"):
        load(BASE + call)


def test_a_users_own_matlab_function_is_not_mistaken_for_ours(write, load):
    write("function x = norminv(p)", "norminv.m")
    with pytest.raises(dj.ModelError, match="'rho' is unknown"):
        load(BASE + "rho = norminv(0.6);")


def test_other_ways_to_declare(load):
    model = load("""parameters c; change_type(var) c;
        model; [endogenous='y'] y = rho|p*y(-1) + e|x; c = y; end;
        rho = 0.5;""")
    assert (model.variables, model.shocks, model.parameters["rho"]) == (("c", "y"), ("e",), 0.5)


def test_occbin_gives_the_relaxed_regime(load_warned):
    text = BASE + "var r; model; [name='r', relax='zlb'] r = 2*y; [name='r', bind='zlb'] r = 0; end;"
    model = load_warned(text, "so it never does")
    zero = {"y": 0.0, "e": 0.0}
    assert model.equations(zero, {"y": 1.0, "r": 0.0}, zero, zero, model.parameters, zero)["r"] == -2


THREE = "var y; varexo a b c; model; y = a + 10*b + 100*c; end;\n"


@pytest.mark.parametrize("matrix", ["[4, 1 0; 9 (1 - 2); (2*8)]", "[4;\n1 9;\n0 -1 16]"])
def test_the_old_covariance_matrix(load, matrix):
    expected = {"stderr_a": 2, "stderr_b": 3, "stderr_c": 4, "cov_a_b": 1, "cov_b_c": -1}
    assert load(f"{THREE}Sigma_e = {matrix};").parameters == expected


def test_overwriting_shocks(load):
    model = load(
        THREE + "shocks; var a = 4; var b = 4; corr a, b = 0.5; end; shocks(overwrite); var b = 1; end;"
    )
    assert model.parameters == {"stderr_a": 0, "stderr_c": 0}


def test_a_given_standard_error_leaves_the_correlation_alone(load):
    text = THREE + "shocks; var a = 4; var b = 4; corr a, b = 0.5; end; stoch_simul;"
    assert load(text, parameters={"stderr_a": 8}).parameters["corr_a_b"] == 0.5


def test_perfectly_correlated_shocks(load):
    entries = "var a = 1; var b = 1; var c = 1; corr a, b = 1; corr a, c = 1; corr b, c = 1;"
    model = load(f"{THREE}shocks; {entries} end;")
    residual = model.equations({}, {"y": 0.0}, {}, {"a": 1.0, "b": 1.0, "c": 1.0}, model.parameters, {})["1"]
    assert residual == pytest.approx(-111, rel=1e-6)


def test_a_standard_error_follows_its_parameter_unless_that_changed_later(load):
    text = BASE + "parameters s; s = 0.2; shocks; var e; stderr 2*s; end;\n"
    assert load(text).derived({"s": 0.3}) == {"stderr_e": 0.6}
    assert load(text + "s = 5;").parameters["stderr_e"] == 0.4


def test_estimation_after_a_simulation(write, load):
    data = write("", "us.xlsx")
    model = load(f"""{BASE}varexo u; var c; model; c = y + u; end;
        stoch_simul(order=1);
        varobs y, c;
        shocks; var c; stderr 0.3; end;
        estimated_params; rho, 0.7, 0, 1; mu; stderr u, 0.2; stderr y, 0.4; end;
        estimated_params_init(use_calibration); end;
        estimation(datafile=us, first_obs=5, nobs=80, presample=4, prefilter=1);
        estimated_params; stderr e, 1; end;""")
    assert model.parameters == {
        "rho": 0.5,
        "mu": 1,
        "stderr_e": 0.1,
        "stderr_u": 0,
        "stderr_y": 0.4,
        "stderr_c": 0.3,
    }
    assert model.start == {"rho": 0.7, "stderr_u": 0.2}
    assert model.priors["rho"] == dj.Flat(lower=0, upper=1)
    assert list(model.priors) == ["rho", "mu", "stderr_u", "stderr_y"]
    assert model.measurement_errors == {"y": "stderr_y", "c": "stderr_c"}
    assert model.sample == dj.Sample(str(data), presample=4, first=5, length=80, demean=True)


def test_a_unit_root_stays_where_initval_puts_it(load):
    text = "var p g; varexo e; model(linear); p = p(-1) + g; g = 0.5*g(-1) + e; end; initval; p = 7; end;"
    steady = dj.solve(load(text)).steady_state
    assert (steady["p"], steady["g"]) == (7, 0)


@pytest.mark.parametrize(
    ("rest", "closed"),
    [
        ("# m = 2*mu; obs = -y + m - rho*(1 + y(-1)); end;", {"y": 0, "obs": 5.5, "y_lag1": 0}),
        ("obs = y + mu; end; steady_state_model; obs = mu; end;", {"y": 0, "obs": 3, "y_lag1": 0}),
        ("obs = y + mu; end; initval; e = 1; end;", None),
        ("obs = y + mu; end; initval; y = 1; end;", None),
        ("obs = rho*obs(-1) + mu; end;", None),
        ("obs = exp(y); end;", None),
    ],
)
def test_a_model_in_deviations_needs_no_search(load, rest, closed):
    model = load(
        f"var y obs; varexo e; parameters rho mu; rho = 0.5; mu = 3; model; y = rho*y(-2) + e; {rest}"
    )
    assert (model.steady_state and model.steady_state(model.parameters)) == closed


def test_a_byte_order_mark_before_latin_1(load):
    assert load(b"\xef\xbb\xbf" + (BASE + "// Galí").encode("latin-1")).variables == ("y",)


def test_long_sums_and_shared_locals_stay_small(load):
    doubling = "".join(f"# a{i + 1} = (a{i} + a{i})/2;" for i in range(60))
    model = load(f"var y; model; # a0 = y(-1); {doubling} y = EXPECTATION(-1)(a60){' + 1' * 3000}; end;")
    assert len(model.auxiliary) == 1
