"""The commands of the nonlinear methods and of policy print what the library computes."""

import shlex

import numpy as np
import pandas as pd
import pytest

import dsgejax as dj
from dsgejax.cli import main

ZLB, NK = dj.load_model("nk_zlb"), dj.load_model("nk3")
RULE, LOSS = '--without "policy rule"', '--loss "infl^2 + 0.25*x^2 + 0.1*r^2"'


@pytest.fixture
def table(tmp_path):
    """The table that a command saves. Its figure must be written too."""

    def table(command, header=0, plot=True):
        figure = ["--plot", str(tmp_path / "f.png")] * plot
        assert main([*shlex.split(command), "--table", str(tmp_path / "t.csv"), *figure]) == 0
        assert (tmp_path / "f.png").exists() == plot
        return pd.read_csv(tmp_path / "t.csv", index_col=0, header=header)

    return table


def test_moments_take_the_files_filter(table, tmp_path):
    text = (
        "var y; varexo e; model; y = 0.9*y(-1) + e; end; shocks; var e=1; end; stoch_simul(hp_filter=1600);"
    )
    (file := tmp_path / "ar.mod").write_text(text)
    waves = np.linspace(0, np.pi, 20_001)
    gain = 1 / (1 + 1 / (6400 * (1 - np.cos(waves)) ** 2 + 1e-300))
    variance = np.trapezoid(gain**2 / (1.81 - 1.8 * np.cos(waves)), waves) / np.pi
    assert table(f"moments {file}")["std"]["y"] == pytest.approx(variance**0.5)
    assert table(f"moments {file} --hp-lambda 0")["std"]["y"] == pytest.approx(0.19**-0.5)


@pytest.mark.filterwarnings("default::dsgejax.ModelWarning")
@pytest.mark.parametrize(
    ("option", "line", "warns"),
    [
        ("order=1, hp_filter=1600", "decompose ar.mod", False),
        ("order=1, hp_filter=1600", "decompose ar.mod --horizons 2", True),
        ("order=2", "solve ar.mod --order 2", False),
        ("order=2", "solve ar.mod", True),
    ],
)
def test_only_an_option_that_the_command_leaves_out_gets_a_reminder(run, tmp_path, option, line, warns):
    model = "var y; varexo e; model; y = 0.9*y(-1) + e; end; shocks; var e=1; end;"
    (file := tmp_path / "ar.mod").write_text(f"{model} stoch_simul({option});")
    status, _, err = run(line.replace("ar.mod", str(file)))
    assert (status, "is not followed" in err) == (0, warns)


def test_foresight(table):
    frame = table("foresight nk_zlb --change infl_bar=0.5,1 --surprise 6:e_d=12 --variables y")
    path = dj.perfect_foresight(ZLB, 200, changes={"infl_bar": [0.5, 1]}, surprises={6: {"e_d": 12}})
    np.testing.assert_allclose(frame.T, [path["y"], path.linear["y"], path.regimes["lower bound"]])


@pytest.mark.parametrize("method", ["--piecewise", "--extended-path"])
def test_simulations_at_the_bound(table, method):
    frame = table(f"simulate nk_zlb --periods 8 --shock e_d=8 --variables obs_rate {method}")
    np.testing.assert_array_equal(frame["regime of lower bound"], np.isclose(frame.obs_rate, 0.05))
    assert frame["regime of lower bound"].sum() == 6


def test_higher_orders(table):
    solution = dj.solve(ZLB, order=2)
    responses = table(
        "irf nk_zlb --order 2 --size -3 --initial d=0.01 --shocks e_u --variables y", header=[0, 1]
    )
    np.testing.assert_allclose(
        responses["e_u", "y"], dj.irf(solution, size=-3, start={"d": 0.01})["e_u"]["y"]
    )
    assert table("moments nk_zlb --order 2").loc["y", "mean"] == pytest.approx(dj.moments(solution).mean["y"])
    errors = table("accuracy nk_zlb --orders 1 2 --periods 20", header=[0, 1])
    assert errors.loc["Euler", ("order 2", "log10 mean")] < errors.loc["Euler", ("order 1", "log10 mean")] - 1


@pytest.mark.slow
def test_the_rule_and_welfare_at_second_order(table):
    solution = dj.solve(ZLB, order=2)
    assert table("solve nk_zlb --order 2", plot=False).loc["d(-1)*e_u", "y"] == pytest.approx(
        solution.decision_rule["y"]["d(-1)*e_u"]
    )
    frame = table('welfare nk_zlb --utility "log(c - 0.5*c(-1))" --versus s_d=0 --consumption c', plot=False)
    np.testing.assert_allclose(
        frame.iloc[:, 2], 100 * np.expm1((frame["s_d=0"] - frame.baseline) * 0.004 / 1.004), atol=1e-9
    )


@pytest.mark.slow
def test_each_regimes_command_agrees_with_their_table(table):
    regimes = table(f"regimes nk3 {RULE} {LOSS} --free phi_pi phi_x --consumption 2")
    losses = regimes["conditional loss"]
    assert list(losses.index) == ["rule", "best rule", "discretion", "commitment"]
    assert losses["rule"] > losses["best rule"] > losses["commitment"] < losses["discretion"]
    np.testing.assert_allclose(
        regimes["cost, % of consumption"], (losses - losses["commitment"]) / 2, atol=1e-12
    )
    weighted = regimes[["std infl", "std x", "std r"]] ** 2 @ [1, 0.25, 0.1]
    np.testing.assert_allclose(regimes["unconditional loss"], weighted)
    for command, name in (("ramsey --order 1", "commitment"), ("discretion", "discretion")):
        frame = table(f"{command} nk3 {RULE} {LOSS}", header=[0, 1])
        assert frame.loc["infl", ("std", name)] == pytest.approx(regimes.loc[name, "std infl"])
    best = table(
        'optimize nk3 --free phi_pi phi_x --utility "0 - infl^2 - 0.25*x^2 - 0.1*r^2" --order 1',
        header=[0, 1],
    )
    assert best.loc["infl", ("std", "best rule")] == pytest.approx(
        regimes.loc["best rule", "std infl"], rel=1e-4
    )


@pytest.mark.slow
def test_the_frontier_slopes_down_and_commitment_lies_inside(table):
    frame = table(f"frontier nk3 infl x {RULE} --points 4 --free phi_pi --bounds phi_pi=1.1:5", header=[0, 1])
    assert np.all(np.diff(frame["commitment", "infl"]) < 0) and np.all(np.diff(frame["commitment", "x"]) > 0)
    weights = np.column_stack([frame.index, 1 - frame.index])
    losses = {
        name: ((frame[name] / frame["rule"]) ** 2 * weights).sum(axis=1)
        for name in ("best rule", "discretion", "commitment")
    }
    assert np.all(losses["commitment"] < np.minimum(losses["discretion"], losses["best rule"]))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("foresight rbc", "Nothing happens"),
        ("simulate rbc --extended-path --order 2", "takes none of"),
        ('welfare rbc --utility "log(c(+1))"', "a variable's lag"),
        (f'ramsey nk3 {RULE} --loss "inflation^2"', "'inflation' is no variable"),
        ("moments rbc --order 2 --hp-lambda 1600", "needs a linear"),
    ],
)
def test_mistakes_are_messages(command, message, capsys):
    assert main(shlex.split(command)) == 1
    assert message in capsys.readouterr().err
