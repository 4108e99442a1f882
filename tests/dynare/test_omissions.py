"""What would change a number is done or refused by `dj.run`, and named by `load_model`."""

import pytest

import dsgejax as dj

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
