"""Files whose answer depends on a block, an option or a corner that is easily passed over."""

import re
import runpy

import numpy as np
import pytest
from references import assert_close

import dsgejax as dj
from dsgejax.dynare import convert

UNIT = "varexo e; shocks; var e = 1; end;"
RESTRICTED = """var y z; varexo e u; parameters rho; rho = 0.5;
model; y = rho*y(-1) + e + u; z = y(-1); end;
estimated_params; rho, uniform_pdf, , , 0, 1; end;
"""


@pytest.mark.parametrize(
    ("shocks", "block", "edge"),
    [
        ("", "irf_calibration; y(2), e, [0, 0.6]; end;", 0.6),
        ("", "irf_calibration; y(2:3), e, [0, 0.49]; y, e, +; end;", 0.7),
        # Dynare moves the one shock alone, whatever it is correlated with.
        ("var u = 4; corr e, u = 0.5;", "irf_calibration; y(2), e, [0, 0.6]; end;", 0.6),
        ("var u = 4; corr e, u = 0.5;", "irf_calibration(relative_irf); y(2), u, [0, 30]; end;", 0.3),
        ("", "moment_calibration; y, y, [0, 1/0.36]; end;", 0.8),
        ("", "moment_calibration; y, z(-(1:2)), [0, 0.125]; y, z(+1), [0.999, 2]; end;", 0.5),
    ],
)
def test_calibration_blocks_restrict_the_prior(load, write, tmp_path, shocks, block, edge):
    text = f"{RESTRICTED}shocks; var e = 1; {shocks} end;\n{block}"
    models = [load(text)]
    if "relative" in block or "z(" in block:
        (tmp_path / "converted.py").write_text(convert(write(text)))
        models.append(runpy.run_path(str(tmp_path / "converted.py"))["model"])
    for model in models:
        assert [dj.log_prior(model, {"rho": edge + step}) for step in (-1e-6, 1e-6)] == [0, -np.inf]


def test_a_file_of_prior_restrictions_is_named(write, load_warned):
    write("function x = m_prior_restrictions(M, oo, options, data, info)", "m_prior_restrictions.m")
    load_warned(RESTRICTED, "m_prior_restrictions.m: these restrictions on the prior are not applied")


def test_the_files_filter_is_the_samples(load_warned):
    text = f"var y; {UNIT} model; y = e; end; stoch_simul({{}});"
    assert load_warned(text.format("hp_filter=1600"), "hp_lambda=").sample.hp_lambda == 1600
    assert (
        load_warned(text.format("hp_filter=5); stoch_simul(hp_filter=0"), "hp_lambda=").sample.hp_lambda == 5
    )
    assert load_warned(text.format("bandpass_filter=[8 40]"), "band=").sample.band == (8, 40)


@pytest.mark.parametrize(
    ("equation", "levels", "impact"),
    [
        ("g = log(tax) - log(tax(-1))", "initval; tax = -0.02; end;", -0.5),
        ("g = log(tax) - log(tax(-1))", "", -0.5),
        (
            "g = log(tax) - log(-0.02)",
            "steady_state_model; tax = -0.02; g = log(tax) - log(-0.02); end;",
            -0.5,
        ),
        (
            "# l = log(tax); g = l - 0.25*log(tax(-1)) - 0.75*log(steady_state(tax))",
            "initval; tax = -0.01; end;",
            -0.5,
        ),
        ("g = tax^0.3/tax(-1)^0.3", "initval; tax = -0.02; end;", -0.15),
        ("g = sqrt(tax)*sqrt(tax(-1)) + exp(log(tax))", "initval; tax = -0.02; end;", 0.015),
    ],
)
def test_imaginary_parts_that_cancel(load_warned, responses, equation, levels, impact):
    text = f"var tax g; {UNIT} model; tax = -0.02 + 0.01*e; {equation}; end; {levels}"
    solution = dj.solve(load_warned(text, "The imaginary parts cancel"))
    assert responses(solution, 1)["e"]["g"][0] == pytest.approx(impact)


def test_imaginary_parts_that_stay_are_refused(load):
    model = load(
        f"var tax g; {UNIT} model; tax = -0.02 + 0.01*e; g = log(tax); end; initval; tax = -0.02; end;"
    )
    with pytest.raises(dj.ModelError, match=r"log.*'tax'.*-0\.02"):
        dj.solve(model)


def test_nocheck_linearizes_off_the_steady_state(load, responses):
    model = load(f"""var infl p; {UNIT} model; infl = 1 + 0.5*infl(-1) + e; p = p(-1) + infl; end;
        steady_state_model; infl = 2; end; steady(nocheck);""")
    with pytest.warns(dj.ModelWarning, match="do not hold: '2'"):
        assert_close(responses(dj.solve(model), 3)["e"]["p"], [1, 1.5, 1.75])


@pytest.mark.parametrize(
    ("equations", "warning"),
    [
        ("x = 0.75 + 0.5*x(-1) + e; y = min(x, 1.5) + x; end;", "kink of `min` in equation '2'"),
        ("x = 0.5*x(-1) + e; y = abs(x); end;", "kink"),
        ("x = 0.5*x(-1) + e; y = y(-1) + x; end; initval; x = 1; y = 3; end;", "'y'"),
    ],
)
def test_a_steady_state_with_more_than_one_answer_warns(load, equations, warning):
    with pytest.warns(dj.ModelWarning, match=re.escape(warning)):
        dj.solve(load(f"var x y; {UNIT} model; {equations}"))
