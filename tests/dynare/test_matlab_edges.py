"""The MATLAB subset at its edges: Octave's value or a refusal, on plain numbers and on traced ones."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.io

import dsgejax as dj
from dsgejax.dynare import convert
from dsgejax.dynare.matlab.datatypes import Unknown, numbers
from dsgejax.dynare.matlab.environment import Interpreter
from dsgejax.dynare.matlab.storage import Storage
from dsgejax.dynare.parse.functions import FUNCTIONS
from dsgejax.dynare.parse.source import Place
from dsgejax.model import structure_of

FILES = Path(__file__).parent / "files"


def variables_of(path):
    machine = Interpreter(Storage([path.parent]), Place(path, 1))
    machine.run(machine.storage.code(path))
    return machine.frame.variables


def test_edge_cases_agree_with_octave():
    results = variables_of(FILES / "edges.m")["results"].items.ravel()
    code = [line for line in (FILES / "edges.m").read_text().splitlines() if "{end+1}" in line]
    lines = (FILES / "edges.txt").read_text().splitlines()
    for statement, value, line in zip(code, results, lines, strict=True):
        kind, rows, columns, *expected = line.split()
        assert not isinstance(value, Unknown), value
        ours = "char" if isinstance(value, str) else "logical" if value.dtype == bool else "double"
        assert (ours, *numbers(value).shape) == (kind, int(rows), int(columns)), statement
        found = numbers(value).ravel("F")
        np.testing.assert_allclose(found, np.array(expected, float), 1e-14, err_msg=statement)


@pytest.mark.parametrize(
    ("expression", "reason"),
    [
        *((f"{name}(sqrt(-4))", "complex") for name in ("imag", "real", "abs", "isnan")),
        ("max(sqrt(-4), 1)", "complex"),
        ("(-8)^(1/3) > 0", "complex"),
        ("nanmean(log([1 -1]))", "complex"),
        ("nthroot(-4, 2)", "complex"),
        ("asin(2)", "complex"),
        ("gammaln(-2.5)", "negative"),
        ("normpdf(0, 0, -1)", "positive"),
        ("round(2.567, 2)", "too many arguments"),
        ("exp(1, 2)", "too many arguments"),
        ("var([1 2 3], [3 1 2])", "weights"),
        ("dot([1 2], 3)", "differ in size"),
        ("inv([1 2 3; 4 5 6])", "square"),
        ("zeros(2, [])", "empty"),
        ("size([1 2], 0)", "from 1"),
        ("sprintf('%x', 255)", "not supported"),
        ("num2str([1 2], 3)", "one number"),
        ("str2double('1_0')", "no plain number"),
    ],
)
def test_what_we_cannot_compute_as_octave_does_is_refused(write, expression, reason):
    assert reason in variables_of(write(f"x = {expression};", "s.m"))["x"].problem


@pytest.mark.parametrize("name", ["mod", "rem", "round"])
def test_traced_functions_agree_with_the_plain_ones(name):
    values = np.array([0, 0.1, 0.3, -0.3, 0.35, 0.49999999999999994, 2.5, -3, 5, 7])
    operands = np.meshgrid(values, values)[: FUNCTIONS[name].counts[0]]
    with np.errstate(all="ignore"):
        expected = FUNCTIONS[name].plain(*operands)
    np.testing.assert_allclose(jax.jit(FUNCTIONS[name].traced)(*operands), expected, atol=1e-15)


@pytest.mark.parametrize("mask", ["use = repmat(true, 1, 3);", "load masks", "load masks; use = kept.use;"])
def test_a_mask_picks_elements(load, tmp_path, mask):
    use = np.ones((1, 3), bool)
    scipy.io.savemat(tmp_path / "masks.mat", {"use": use, "kept": {"use": use, "root": 1j}})
    code = f"s = [5 6 7];\n{mask}\nset_param_value('w', sum(s(use)));"
    assert load(f"var y; parameters w;\n{code}\nmodel; y = w; end;").parameters["w"] == 18


def test_a_solver_steps_back_from_complex_numbers(write):
    assert variables_of(write("x = fsolve(@(x) log(x) + 5, 3);", "s.m"))["x"] == pytest.approx(np.exp(-5))


@pytest.fixture
def with_steady_state(write, load):
    """A model whose variable is a parameter that some MATLAB code computes as `b` from `a`."""

    def model(code, a):
        header = "function [ys, params, check] = m_steadystate(ys, exo, M, o)\ncheck = 0; a = M.params(1);"
        write(f"{header}\n{code}\nys = b; params = [a; b];", "m_steadystate.m")
        return load(f"var y; parameters a b; a = {a}; model; y = b; end;")

    return model


def steady(model, a):
    return structure_of(model).closed_forms({"a": a})["y"]


@pytest.mark.parametrize(
    ("formula", "at_four"),
    [
        ("imag(sqrt(a))", 0),
        ("real(sqrt(a))^2", 4),
        ("abs(sqrt(a))", 2),
        ("max(sqrt(a), 1)", 2),
        ("min(a^0.5, 3)", 2),
        ("dot(sqrt(a), sqrt(a))", 4),
    ],
)
def test_a_complex_value_leaves_no_steady_state(with_steady_state, formula, at_four):
    model = with_steady_state(f"b = {formula};", 4)
    np.testing.assert_allclose(
        jax.jit(jax.vmap(lambda a: steady(model, a)))(np.r_[4.0, -4.0]), [at_four, np.nan]
    )
    assert np.isnan(steady(with_steady_state(f"b = {formula};", -4), -4.0))


@pytest.mark.parametrize("test", ["sqrt(a) > -1", "isreal(sqrt(a))", "isnan(sqrt(a))"])
def test_a_test_of_a_complex_value_is_refused(with_steady_state, test):
    with pytest.raises(dj.ModelError, match="complex"):
        with_steady_state(f"if {test}, b = 1; else b = 2; end", -4)


def test_a_mask_stays_one_after_a_branch_on_the_parameters(with_steady_state):
    code = "if a > 0, use = true(1, 2); else use = true(1, 2); end; s = [5 6]; b = a * sum(s(use));"
    assert steady(with_steady_state(code, 1), 2.0) == 22


@pytest.mark.parametrize("start", ["[0.2/a 0.4/a]", "[0.4/a 0.2/a]", "0.3/a"])
def test_a_root_follows_its_bracket_or_guess(with_steady_state, tmp_path, start):
    model = with_steady_state(f"b = fzero(@(y) sin(10*a*y), {start});", 0.3)
    (tmp_path / "converted.py").write_text(convert(tmp_path / "m.mod"))
    written = runpy.run_path(str(tmp_path / "converted.py"))["model"]
    points = np.array([0.3, 0.9, 0.5])
    for each in (model, written):
        found, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda a: steady(each, a))))(points)  # noqa: B023
        np.testing.assert_allclose(found, np.pi / (10 * points), rtol=1e-13)
        np.testing.assert_allclose(slopes, -np.pi / (10 * points**2), rtol=1e-12)
    assert steady(model, 0.9) == pytest.approx(0.349066, abs=1e-6)


def test_a_bracket_without_a_change_of_sign_leaves_no_steady_state(with_steady_state):
    model = with_steady_state("b = fzero(@(y) y^2 - a, [0 2]);", 1)
    assert dj.solve(model, {"a": 2.0}).steady_state["y"] == pytest.approx(np.sqrt(2))
    assert dj.solve(model, {"a": 9.0}, check=False).status == dj.Status.NO_STEADY_STATE
